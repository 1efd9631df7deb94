"""asyncua's server with its doors shut: which connection may ask for what.

These classes lean on asyncua's internals. pyproject.toml pins its version, and each door has a test.
"""

import asyncio
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from mpc.opcua.operator.guarded_session import GuardedSession, OrderTaker
from mpc.opcua.security.certificates import Identity
from mpc.opcua.security.logins import Login, Logins

_CHUNK_BYTES = 65535
_REQUEST_CHUNKS = 4
_UNSENT_BYTES = 2**23
_DISCOVERY = ("GetEndpoints", "FindServers")
_SERVICES = (
    *("Read", "Write", "Call", "Browse", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes"),
    *("CreateSubscription", "Publish"),
)
# asyncua lets any session change any subscription, so a viewer could silence the control room's alarms.
_ON_SUBSCRIPTIONS = (
    *("ModifySubscription", "DeleteSubscriptions", "SetPublishingMode", "Republish", "SetMonitoringMode"),
    *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
)
_OFFERED = {
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (
        *_DISCOVERY,
        "CreateSession",
        "ActivateSession",
        "CloseSession",
        *_SERVICES,
        *_ON_SUBSCRIPTIONS,
    )
}


def _fault(status: str) -> Exception:
    error: Exception = ua.UaStatusCodeError(ua.StatusCode(status).value)
    return error


class _Core(InternalServer):  # type: ignore[misc]
    def __init__(self, logins: Logins, orders: OrderTaker) -> None:
        super().__init__(user_manager=self)
        self.logins, self.orders = logins, orders
        self.allow_remote_admin = False
        self.max_connections = 100
        self.max_subscriptions = 200
        self.max_unacked_messages_per_subscription = 100
        self.max_monitored_item_queue_size = 1000

    def create_session(self, name: str, user: User | None = None, external: bool = False) -> GuardedSession:
        return GuardedSession(self, name, self.logins, self.orders)

    def get_user(self, *_: object, **__: object) -> User:
        """To asyncua everyone is an ordinary user. Rights come from `GuardedSession.login` alone."""
        return User(UserRole.User)


class _Processor(UaProcessor):  # type: ignore[misc]
    iserver: _Core
    session: GuardedSession | None

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        try:
            return bool(await super().process(header, body))
        except Exception:
            return False  # closes the connection; asyncua would carry on with a half-made channel

    async def _process_message(
        self, typeid: ua.NodeId, header: ua.RequestHeader, seq: Any, body: Buffer
    ) -> Any:
        service = _OFFERED.get(typeid)
        if service not in _DISCOVERY:
            self._check_channel()
        if service is None:
            raise _fault("BadServiceUnsupported")
        if service == "CreateSession":
            await super().close()  # one session to a connection
        elif service not in _DISCOVERY:
            session = self._own_session(header)
            if service == "ActivateSession":
                login = await self._identify(session, body.copy())
                answer = await super()._process_message(typeid, header, seq, body)
                session.login = login
                return answer
            if service != "CloseSession":
                _check_request(session, service, body.copy())
        return await super()._process_message(typeid, header, seq, body)

    def _check_channel(self) -> None:
        """An unencrypted channel must open, for discovery. asyncua then serves everything on it."""
        channel = self._connection
        if not channel.is_open() or channel.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise _fault("BadSecurityModeInsufficient")

    def _own_session(self, header: ua.RequestHeader) -> GuardedSession:
        if self.session is None or header.AuthenticationToken != self.session.auth_token:
            raise _fault("BadSessionIdInvalid")
        return self.session

    async def _identify(self, session: GuardedSession, body: Buffer) -> Login | None:
        """Done here because asyncua's own hook cannot wait, and a hash would stall the event loop."""
        token = struct_from_binary(ua.ActivateSessionParameters, body).UserIdentityToken
        if not isinstance(token, ua.UserNameIdentityToken):
            return None  # asyncua refuses it, unless it is anonymous and that is allowed
        if str(token.EncryptionAlgorithm).endswith("rsa-1_5"):  # its padding errors reveal what the key hides
            raise _fault("BadIdentityTokenRejected")
        try:
            name, password = self.iserver.decrypt_user_token(session, token)
        except Exception:
            raise _fault("BadIdentityTokenInvalid") from None
        return await self.iserver.logins.admit(self.name[0], name or "", password or "")

    def _should_close_session_on_transport_loss(self) -> bool:
        return True

    async def close(self) -> None:
        self._transport.close()  # also when the session has timed out
        await super().close()


def _check_request(session: GuardedSession, service: str, body: Buffer) -> None:
    if not session.is_activated():
        raise _fault("BadSessionNotActivated")
    if service in _ON_SUBSCRIPTIONS:
        params = struct_from_binary(getattr(ua, f"{service}Parameters"), body)
        named = params.SubscriptionIds if hasattr(params, "SubscriptionIds") else [params.SubscriptionId]
        if not session.owns(named or ()):
            raise _fault("BadSubscriptionIdInvalid")


class _Protocol(OPCUAProtocol):  # type: ignore[misc]
    processor: UaProcessor | None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor is not None:
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)

    def data_received(self, data: bytes) -> None:
        """asyncua would buffer a chunk of any announced size, and answers that nobody fetches."""
        super().data_received(data)
        if len(self._buffer) > _CHUNK_BYTES or self.transport.get_write_buffer_size() > _UNSENT_BYTES:
            self.transport.abort()


class _Listener(BinaryServer):  # type: ignore[misc]
    def _make_protocol(self) -> _Protocol:
        return _Protocol(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class GuardedServer(Server):  # type: ignore[misc]
    def __init__(self, identity: Identity, logins: Logins, orders: OrderTaker, *, anonymous: bool) -> None:
        super().__init__(iserver=_Core(logins, orders))
        self.iserver.certificate, self.iserver.private_key = identity.certificate, identity.private_key
        self.application_type = ua.ApplicationType.Server
        self.limits = TransportLimits(
            _CHUNK_BYTES, _CHUNK_BYTES, _REQUEST_CHUNKS, _REQUEST_CHUNKS * _CHUNK_BYTES
        )
        self.set_identity_tokens(
            [ua.UserNameIdentityToken, *([ua.AnonymousIdentityToken] if anonymous else [])]
        )
        self.set_security_policy(
            [
                ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
                ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
                ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
            ]
        )

    async def start(self) -> None:
        await self._setup_server_nodes()
        listener = _Listener(self.iserver, *self._get_bind_socket_info(), self.limits)
        listener.set_policies(self._policies)
        await listener.start()
        self.bserver = listener
        await self.iserver.start()

    async def stop(self) -> None:
        if clock := self.iserver.time_task:  # asyncua would wait out its tick
            self.iserver.time_task = None
            clock.cancel()
        for transport in list(self.iserver.asyncio_transports):
            transport.abort()
        await asyncio.sleep(0)  # lets the connections notice, so that their sessions are closed below
        await super().stop()
