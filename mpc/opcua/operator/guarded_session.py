"""A client's session on our server. Its writes and calls become orders, and never touch a node directly."""

import secrets
from typing import Protocol

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from mpc.opcua.operator.services.browsing import Browser
from mpc.opcua.operator.services.limits import check_count
from mpc.opcua.operator.services.reading import NodeReader
from mpc.opcua.operator.services.subscriptions import AllSubscriptions, Subscriptions
from mpc.opcua.security.logins import Login, Logins

_DENIED = ua.StatusCodes.BadUserAccessDenied


class OrderHandler(Protocol):
    """Takes a session's writes and calls."""

    async def write(self, items: list[ua.WriteValue], user: str) -> list[ua.StatusCode]: ...

    async def call(self, request: ua.CallMethodRequest, user: str | None) -> ua.CallMethodResult:
        """Answer a call. `user` is None for a session that may give no orders."""


class GuardedSession(InternalSession):  # type: ignore[misc]
    """One client's session. asyncua decodes each request, and calls the method of its name."""

    def __init__(
        self,
        server: InternalServer,
        name: str,
        logins: Logins,
        orders: OrderHandler,
        all_subscriptions: AllSubscriptions,
    ) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, external=True)
        # Left unregistered, the session cannot be found from another connection, whatever its token.
        server.unregister_external_session(self)
        self.auth_token = ua.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        self.login: Login | None = None
        self._logins = logins
        self._orders = orders
        self._reader = NodeReader(
            server.aspace, lambda: bool(self.login and self.login.account.role == "operator")
        )
        self.browser = Browser(server.aspace)
        self.subscriptions = Subscriptions(all_subscriptions, self._reader)

    async def close_session(self, delete_subs: bool = True) -> None:
        """Close the session and its subscriptions, which cannot be transferred to another."""
        self.subscriptions.close()
        await super().close_session(False)

    async def _operator(self) -> str | None:
        """The user's name, if that user may give orders now."""
        return self.login.name if self.login and await self._logins.may_order(self.login) else None

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        check_count(params.NodesToWrite, "MaxNodesPerWrite")
        if user := await self._operator():
            return await self._orders.write(params.NodesToWrite, user)
        known = (item.NodeId in self.aspace for item in params.NodesToWrite)
        return [ua.StatusCode(_DENIED if exists else "BadNodeIdUnknown") for exists in known]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        check_count(params, "MaxNodesPerMethodCall")
        user = await self._operator()
        return [await self._orders.call(request, user) for request in params]

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        return self._reader.read(params)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        return self.browser.browse(params)

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        check_count(params, "MaxNodesPerTranslateBrowsePathsToNodeIds")
        return [self._translate(path) for path in params]

    def _translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        if path.StartingNode not in self.aspace:
            return ua.BrowsePathResult(ua.StatusCode("BadNodeIdUnknown"))
        if not path.RelativePath.Elements:
            return ua.BrowsePathResult(ua.StatusCode("BadNothingToDo"))
        if not all(element.TargetName.Name for element in path.RelativePath.Elements):
            return ua.BrowsePathResult(ua.StatusCode("BadBrowseNameInvalid"))
        return self.iserver.view_service.translate_browsepaths_to_nodeids([path])[0]

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *_: object, **__: object
    ) -> ua.CreateSubscriptionResult:
        return self.subscriptions.create(params)

    def modify_subscription(self, params: ua.ModifySubscriptionParameters) -> ua.ModifySubscriptionResult:
        return self.subscriptions.modify(params)

    async def set_publishing_mode(self, params: ua.SetPublishingModeParameters) -> list[ua.StatusCode]:
        return self.subscriptions.set_publishing_mode(params)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        return self.subscriptions.delete(ids)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        return self.subscriptions.republish(params)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        return self.subscriptions.create_items(params)

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        return self.subscriptions.modify_items(params)

    async def set_monitoring_mode(self, params: ua.SetMonitoringModeParameters) -> list[ua.StatusCode]:
        return self.subscriptions.set_monitoring_mode(params)

    async def delete_monitored_items(self, params: ua.DeleteMonitoredItemsParameters) -> list[ua.StatusCode]:
        return self.subscriptions.delete_items(params)
