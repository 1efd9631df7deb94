"""A client's session on our server. Its writes and calls become orders, and never touch a node directly."""

import secrets
from collections.abc import Iterable
from typing import Any, Protocol

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from mpc.opcua.security.logins import Login, Logins
from mpc.opcua.statuses import content

_FASTEST_PUBLISHING_MS = 100.0
_SLOWEST_PUBLISHING_MS = 3_600_000.0
_DENIED = ua.StatusCodes.BadUserAccessDenied
_VIEWERS_RIGHTS = {
    ua.AttributeIds.UserAccessLevel: ua.Variant(1, ua.VariantType.Byte),
    ua.AttributeIds.UserExecutable: ua.Variant(False),
}


class OrderTaker(Protocol):
    async def write(self, items: list[ua.WriteValue], user: str) -> list[ua.StatusCode]: ...

    async def call(self, request: ua.CallMethodRequest, user: str) -> ua.CallMethodResult: ...


class GuardedSession(InternalSession):  # type: ignore[misc]
    def __init__(self, server: InternalServer, name: str, logins: Logins, orders: OrderTaker) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, external=True)
        # Left unregistered, the session cannot be found from another connection, whatever its token.
        server.unregister_external_session(self)
        self.auth_token = ua.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        self.login: Login | None = None
        self._logins = logins
        self._orders = orders

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        if self.login and await self._logins.may_order(self.login):
            return await self._orders.write(params.NodesToWrite, self.login.name)
        return [ua.StatusCode(_DENIED) for _ in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        if self.login and await self._logins.may_order(self.login):
            return [await self._orders.call(request, self.login.name) for request in params]
        return [ua.CallMethodResult(StatusCode=ua.StatusCode(_DENIED)) for _ in params]

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        """HMIs grey out what their user may not do, if they are told."""
        values: list[ua.DataValue] = await super().read(params)
        if not (self.login and self.login.account.role == "operator"):
            for n, item in enumerate(params.NodesToRead):
                if item.AttributeId in _VIEWERS_RIGHTS and content(values[n]):
                    values[n] = ua.DataValue(_VIEWERS_RIGHTS[item.AttributeId])
        return values

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *args: Any, **more: Any
    ) -> Any:
        # The loop that publishes also scans the plant.
        asked = params.RequestedPublishingInterval
        params.RequestedPublishingInterval = min(max(_FASTEST_PUBLISHING_MS, asked), _SLOWEST_PUBLISHING_MS)
        return await super().create_subscription(params, *args, **more)

    def owns(self, subscriptions: Iterable[int]) -> bool:
        """False if any of them is another session's."""
        existing = self.subscription_service.subscriptions
        return all(existing[n].session_id == self.session_id for n in subscriptions if n in existing)
