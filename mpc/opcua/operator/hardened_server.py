"""An asyncua server that refuses unencrypted sessions, paces its clients, and offers only whole services.

These classes depend on asyncua's internals. pyproject.toml pins its version, and each refusal has a test.
"""

import asyncio
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from mpc.opcua.operator.guarded_session import GuardedSession, OrderHandler
from mpc.opcua.operator.pacing import RateLimit, RequestQueue
from mpc.opcua.operator.services import limits
from mpc.opcua.operator.services.monitored_items import Sources
from mpc.opcua.operator.services.subscriptions import AllSubscriptions
from mpc.opcua.security.certificates import Identity
from mpc.opcua.security.clients import TrustedClients
from mpc.opcua.security.logins import Login, Logins
from mpc.opcua.statuses import service_fault

_CHUNK_BYTES = 65535  # the largest chunk of a request
_REQUEST_CHUNKS = 4  # the most in one request
_UNSENT_BYTES = 2**23  # of answers that a client has not fetched, above which it is disconnected
_MOST_CONNECTIONS = 100
_DISCOVERY = ("GetEndpoints", "FindServers")
_SERVICES = (
    *("Read", "Write", "Call", "Browse", "BrowseNext", "TranslateBrowsePathsToNodeIds"),
    *("RegisterNodes", "UnregisterNodes", "CreateSubscription", "ModifySubscription", "DeleteSubscriptions"),
    *("SetPublishingMode", "Publish", "Republish", "SetMonitoringMode"),
    *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
)
_OFFERED = {
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*_DISCOVERY, "CreateSession", "ActivateSession", "CloseSession", *_SERVICES)
}


@dataclass(frozen=True)
class Admission:
    """Who is served, and how fast."""

    clients: TrustedClients
    logins: Logins
    anonymous: bool
    requests_per_second: float  # of each connection


class _InternalServer(InternalServer):  # type: ignore[misc]
    def __init__(self, admission: Admission, orders: OrderHandler) -> None:
        super().__init__(user_manager=self)
        self.admission, self.orders = admission, orders
        self.request_queue = RequestQueue()
        self.all_subscriptions = AllSubscriptions(Sources(self.aspace))
        self.allow_remote_admin = False
        self.max_connections = _MOST_CONNECTIONS

    def create_session(self, name: str, user: User | None = None, external: bool = False) -> GuardedSession:
        return GuardedSession(self, name, self.admission.logins, self.orders, self.all_subscriptions)

    def get_user(self, *_: object, **__: object) -> User:
        """Make everyone an ordinary user to asyncua. Rights come from `GuardedSession.login` alone."""
        return User(UserRole.User)


class _Processor(UaProcessor):  # type: ignore[misc]
    """Checks each request of one connection before asyncua serves it."""

    iserver: _InternalServer
    session: GuardedSession | None

    def __init__(
        self, server: _InternalServer, transport: asyncio.BaseTransport, sizes: TransportLimits
    ) -> None:
        super().__init__(server, transport, sizes)
        self._rate = RateLimit(server.admission.requests_per_second)

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        await self._rate.wait()
        await self.iserver.request_queue.wait()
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
            raise service_fault("BadServiceUnsupported")
        if service == "CreateSession":
            await self._check_client()
            await super().close()  # one session to a connection
        elif service not in _DISCOVERY:
            session = self._own_session(header)
            if service == "ActivateSession":
                login = await self._identify(session, body.copy())
                answer = await super()._process_message(typeid, header, seq, body)
                session.login = login
                return answer
            if service != "CloseSession" and not session.is_activated():
                raise service_fault("BadSessionNotActivated")
            if service in ("Publish", "BrowseNext"):
                return self._serve(session, service, header, seq, body)
        try:
            return await super()._process_message(typeid, header, seq, body)
        except (ValueError, NotEnoughData):  # such as a number that is no member of its enumeration
            raise service_fault("BadDecodingError") from None

    def _serve(
        self, session: GuardedSession, service: str, header: ua.RequestHeader, seq: Any, body: Buffer
    ) -> bool:
        """Serve Publish and BrowseNext, which asyncua does not hand to the session."""
        self.session_last_activity = time.monotonic()
        session.touch()
        reply = partial(self.send_response, header.RequestHandle, seq)
        request = struct_from_binary(getattr(ua, f"{service}Parameters"), body)
        if service == "Publish":
            session.subscriptions.publish(request, header.TimeoutHint, reply)
        else:
            reply(ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(session.browser.browse_next(request))))
        return True

    async def _check_client(self) -> None:
        """Refuse an untrusted client, by the channel's certificate, whose key it has proved to hold."""
        offered = self._connection.security_policy.peer_certificate
        if not await self.iserver.admission.clients.admits(self.name[0], offered):
            raise service_fault("BadSecurityChecksFailed")  # Part 4 leaves the details to the log

    def _check_channel(self) -> None:
        """Refuse an unencrypted channel. One may open for discovery, and asyncua would serve all on it."""
        channel = self._connection
        if not channel.is_open() or channel.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise service_fault("BadSecurityModeInsufficient")

    def _own_session(self, header: ua.RequestHeader) -> GuardedSession:
        if self.session is None or header.AuthenticationToken != self.session.auth_token:
            raise service_fault("BadSessionIdInvalid")
        return self.session

    async def _identify(self, session: GuardedSession, body: Buffer) -> Login | None:
        """Check the user's password. asyncua's own hook cannot wait, so hashing would stall the scans."""
        token = struct_from_binary(ua.ActivateSessionParameters, body).UserIdentityToken
        if not isinstance(token, ua.UserNameIdentityToken):
            return None  # asyncua refuses it, unless it is anonymous and that is allowed
        if str(token.EncryptionAlgorithm).endswith("rsa-1_5"):  # its padding errors reveal what the key hides
            raise service_fault("BadIdentityTokenRejected")
        try:
            name, password = self.iserver.decrypt_user_token(session, token)
        except Exception:
            raise service_fault("BadIdentityTokenInvalid") from None
        return await self.iserver.admission.logins.admit(self.name[0], name or "", password or "")

    def _should_close_session_on_transport_loss(self) -> bool:
        return True

    async def close(self) -> None:
        self._transport.close()  # also when the session has timed out
        await super().close()


class _Protocol(OPCUAProtocol):  # type: ignore[misc]
    processor: UaProcessor | None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor is not None:
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)

    def data_received(self, data: bytes) -> None:
        """Disconnect a client that sends too large a chunk, or does not fetch its answers."""
        super().data_received(data)
        if len(self._buffer) > _CHUNK_BYTES or self.transport.get_write_buffer_size() > _UNSENT_BYTES:
            self.transport.abort()


class _Listener(BinaryServer):  # type: ignore[misc]
    def _make_protocol(self) -> _Protocol:
        return _Protocol(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class HardenedServer(Server):  # type: ignore[misc]
    """The server, with only signed and encrypted endpoints."""

    def __init__(self, identity: Identity, admission: Admission, orders: OrderHandler) -> None:
        super().__init__(iserver=_InternalServer(admission, orders))
        self.sources: Sources = self.iserver.all_subscriptions.sources
        self.iserver.certificate, self.iserver.private_key = identity.certificate, identity.private_key
        self.application_type = ua.ApplicationType.Server
        self.limits = TransportLimits(
            _CHUNK_BYTES, _CHUNK_BYTES, _REQUEST_CHUNKS, _REQUEST_CHUNKS * _CHUNK_BYTES
        )
        self.set_identity_tokens(
            [ua.UserNameIdentityToken, *([ua.AnonymousIdentityToken] if admission.anonymous else [])]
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
        await self._announce_limits()
        listener = _Listener(self.iserver, *self._get_bind_socket_info(), self.limits)
        listener.set_policies(self._policies)
        await listener.start()
        self.bserver = listener
        await self.iserver.start()

    async def _announce_limits(self) -> None:
        announced = {f"OperationLimits_{name}": most for name, most in limits.OPERATIONS.items()}
        variants = {name: ua.Variant(most, ua.VariantType.UInt32) for name, most in announced.items()}
        variants["MaxBrowseContinuationPoints"] = ua.Variant(
            limits.CONTINUATION_POINTS, ua.VariantType.UInt16
        )
        for name, variant in variants.items():
            node = ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
            await self.write_attribute_value(node, ua.DataValue(variant))

    async def stop(self) -> None:
        if clock := self.iserver.time_task:  # asyncua would wait out its tick
            self.iserver.time_task = None
            clock.cancel()
        for transport in list(self.iserver.asyncio_transports):
            transport.abort()
        await asyncio.sleep(0)  # lets the connections notice, so that their sessions are closed below
        await super().stop()
