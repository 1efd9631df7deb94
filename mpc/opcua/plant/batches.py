"""Reads and writes in batches that the server accepts, whether or not it states its limits."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from asyncua import Client, ua

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST = 1000
_TOO_MANY = (
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadEncodingLimitsExceeded,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
)
# Some servers refuse a whole write with these, though the link is sound.
_WRITE_REFUSALS = (
    ua.StatusCodes.BadUserAccessDenied,
    ua.StatusCodes.BadNotWritable,
    ua.StatusCodes.BadWriteNotSupported,
    ua.StatusCodes.BadServiceUnsupported,
    ua.StatusCodes.BadSecurityModeInsufficient,
)
_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
}


def status_of(value: ua.DataValue) -> ua.StatusCode:
    """A status that is left out means Good."""
    return value.StatusCode or ua.StatusCode()


def content(value: ua.DataValue) -> object:
    """The value if its status is Good, or else None."""
    return value.Value.Value if value.Value and status_of(value).is_good() else None


class Batches:
    def __init__(self, client: Client) -> None:
        self._client = client.uaclient
        self._size = dict.fromkeys(_LIMITS, _MOST)

    async def learn_limits(self) -> None:
        for service, node in _LIMITS.items():
            (stated,) = map(content, await self.read([ua.NodeId(node)]))
            if isinstance(stated, int) and stated > 0:
                self._size[service] = min(stated, _MOST)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        async def send(batch: Sequence[ua.NodeId]) -> list[ua.DataValue]:
            return list(await self._client.read_attributes(list(batch), attribute))

        return await self._in_batches("read", nodes, send, status_of)

    async def write(self, items: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        async def send(batch: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
            # Most PLCs refuse a write that carries a status or a timestamp.
            values = [ua.DataValue(variant, StatusCode=None) for _, variant in batch]
            try:
                return list(await self._client.write_attributes([node for node, _ in batch], values))
            except ua.UaStatusCodeError as error:
                if error.code not in _WRITE_REFUSALS:
                    raise
                return [ua.StatusCode(error.code)] * len(batch)

        return await self._in_batches("write", items, send, lambda status: status)

    async def _in_batches(
        self,
        service: str,
        items: Sequence[_Item],
        send: Callable[[Sequence[_Item]], Awaitable[list[_Result]]],
        status: Callable[[_Result], ua.StatusCode],
    ) -> list[_Result]:
        results: list[_Result] = []
        while batch := items[len(results) : len(results) + self._size[service]]:
            try:
                answers = await send(batch)
                if len(answers) != len(batch):
                    raise ua.UaError(f"it gave {len(answers)} results for {len(batch)} nodes")
                if len(batch) > 1 and any(status(answer).value in _TOO_MANY for answer in answers):
                    raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
                results += answers
            except ua.UaStatusCodeError as error:
                if error.code not in _TOO_MANY or len(batch) == 1:
                    raise
                self._size[service] = len(batch) // 2
        return results
