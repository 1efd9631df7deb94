"""Reads and writes in batches that the server accepts, whether or not it states its limits."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from mpc.opcua.plant.conforming_client import ConformingClient
from mpc.opcua.statuses import content, plain_status, status_of

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_ITEMS = 1000  # in a request
_SAFE_ITEMS = 8  # a connection that is lost under so few has another cause
_HEADER_BYTES = 256  # of a request, with room for a long session token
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


@dataclass
class LearnedSize:
    """How many items a request may hold, for a server that closes the connection on more without warning.

    It outlives a connection, since the next one would fail in the same way.
    """

    most: int = _MOST_ITEMS
    proven: int = _SAFE_ITEMS  # the largest batch that was answered

    def lost_connection_at(self, count: int) -> None:
        if count > self.proven:
            self.most = max(count // 2, self.proven)


class Batches:
    """Splits reads and writes to fit the server's limits, and halves a batch that it refuses as too large."""

    def __init__(self, client: ConformingClient, learned: Mapping[str, LearnedSize] | None = None) -> None:
        self._client = client
        self._learned = learned or learned_sizes()
        self._size = dict.fromkeys(_LIMITS, _MOST_ITEMS)

    async def learn_limits(self) -> None:
        """Read the limits that the server states."""
        for service, node in _LIMITS.items():
            stated = await self.read_optional(ua.NodeId(node))
            self._size[service] = (
                min(stated, _MOST_ITEMS) if isinstance(stated, int) and stated > 0 else _MOST_ITEMS
            )

    async def read_optional(self, node: ua.NodeId, index_range: str | None = None) -> object:
        """The value of a node that the server need not give us, or else None."""
        try:
            (value,) = await self._read([ua.ReadValueId(node, ua.AttributeIds.Value, index_range)])
        except ua.UaStatusCodeError:
            return None
        return content(value)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        """Read one attribute of each node.

        A node named twice, such as an array of several tags, is read once.
        """
        distinct = list(dict.fromkeys(nodes))
        values = await self._read([ua.ReadValueId(node, attribute) for node in distinct])
        by_node = dict(zip(distinct, values, strict=True))
        return [by_node[node] for node in nodes]

    async def _read(self, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        async def send(batch: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
            return list(await self._client.uaclient.read(ua.ReadParameters(NodesToRead=list(batch))))

        return await self._in_batches("read", items, send, status_of)

    async def write(self, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        async def send(batch: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
            try:
                statuses = await self._client.uaclient.write(ua.WriteParameters(list(batch)))
            except ua.UaStatusCodeError as error:
                if plain_status(error.code).value not in _WRITE_REFUSALS:
                    raise
                return [plain_status(error.code)] * len(batch)
            return [plain_status(status.value) for status in statuses]

        return await self._in_batches("write", items, send, lambda status: status)

    def _next_batch(self, service: str, items: Sequence[_Item]) -> Sequence[_Item]:
        batch = items[: min(self._size[service], self._learned[service].most)]
        room = self._client.max_request_bytes - _HEADER_BYTES
        sizes = accumulate(len(struct_to_binary(item)) for item in batch)
        return batch[: max(sum(size <= room for size in sizes), 1)]

    async def _in_batches(
        self,
        service: str,
        items: Sequence[_Item],
        send: Callable[[Sequence[_Item]], Awaitable[list[_Result]]],
        status: Callable[[_Result], ua.StatusCode],
    ) -> list[_Result]:
        results: list[_Result] = []
        learned = self._learned[service]
        while batch := self._next_batch(service, items[len(results) :]):
            try:
                answers = await send(batch)
                if len(answers) != len(batch):
                    raise ua.UaError(f"it gave {len(answers)} results for {len(batch)} nodes")
                if len(batch) > 1 and any(status(answer).value in _TOO_MANY for answer in answers):
                    raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
                results += answers
                learned.proven = max(learned.proven, len(batch))
            except ConnectionError:
                learned.lost_connection_at(len(batch))
                raise
            except ua.UaStatusCodeError as error:
                if not self._client.is_connected:
                    learned.lost_connection_at(len(batch))
                    raise
                if plain_status(error.code).value not in _TOO_MANY or len(batch) == 1:
                    raise
                self._size[service] = len(batch) // 2
        return results


def learned_sizes() -> dict[str, LearnedSize]:
    return {service: LearnedSize() for service in _LIMITS}


def write_item(node: ua.NodeId, value: ua.Variant, index_range: str | None = None) -> ua.WriteValue:
    # Most PLCs refuse a write that carries a status or a timestamp.
    return ua.WriteValue(node, ua.AttributeIds.Value, index_range, ua.DataValue(value, StatusCode=None))
