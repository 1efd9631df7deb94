"""One client session: opened securely, bounded in time, and closed without leaving anything behind."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from mpc.config.errors import InputError
from mpc.config.keys.plant import Security
from mpc.control.link import LinkError
from mpc.opcua.security.certificates import PRODUCT_URI, Identity, parse_certificate, thumbprint
from mpc.opcua.security.trust import Trust

# Best first. The older policies rest on SHA-1, and are never used.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyBasic256Sha256,
)
_MODES: dict[Security, ua.MessageSecurityMode] = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
# A PLC has few sessions, and an abandoned one holds its place for this long.
_SESSION_SECONDS = 30
_GOODBYE_SECONDS = 1.0
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


class _Unacceptable(Exception):
    """The server is not one that we may talk to."""


@dataclass(frozen=True)
class Access:
    """How to reach a server. `trust` is asked at each connection, so a new pin needs no restart."""

    endpoint: str
    timeout: float
    security: Security = "none"
    identity: Identity | None = None
    trust: Callable[[], Trust] | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    user_identity: Identity | None = None


def in_words(status: ua.StatusCode) -> str:
    return f"{status.name} ({status.doc.rstrip('.')})"


def _cause(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return f"it answered {in_words(ua.StatusCode(error.code))}"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, ConnectionError | AssertionError):  # asyncua asserts that a channel has opened
        return "the connection was closed"
    if isinstance(error, socket.gaierror):
        return "its host name is not known"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error).rstrip(".") or type(error).__name__


def _status(error: Exception) -> str | None:
    return ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else None


@asynccontextmanager
async def _time_limit(seconds: float) -> AsyncIterator[None]:
    async with asyncio.timeout(seconds):
        try:
            yield
        except asyncio.CancelledError as error:
            # When an answer comes just as time runs out, asyncua raises a subclass. Python 3.11's timeout
            # does not know that for its own, and would let it end the daemon.
            raise asyncio.CancelledError from error


def _abort(client: Client) -> None:
    """asyncua leaves the socket open once it has marked the link as lost."""
    if (protocol := client.uaclient.protocol) and protocol.transport:
        protocol.transport.abort()


async def _dispose(client: Client) -> None:
    # A task of its own, because asyncua's teardown swallows cancellation.
    protocol = client.uaclient.protocol
    goodbye = asyncio.create_task(client.disconnect())
    try:
        await asyncio.wait([goodbye], timeout=_GOODBYE_SECONDS)
    finally:
        if protocol and protocol.transport:
            protocol.transport.abort()
    await asyncio.wait([goodbye], timeout=_GOODBYE_SECONDS)


async def _endpoints(endpoint: str, timeout: float) -> list[ua.EndpointDescription]:
    client = Client(endpoint, timeout)
    try:
        await client.connect_sessionless()
        endpoints = list(await client.get_endpoints())
        await client.disconnect_sessionless()
        return endpoints
    finally:
        _abort(client)


def _choose(
    endpoints: list[ua.EndpointDescription], security: Security
) -> tuple[type[security_policies.SecurityPolicy], x509.Certificate]:
    for policy in _POLICIES:
        for offer in endpoints:
            if (offer.SecurityPolicyUri, offer.SecurityMode) == (policy.URI, _MODES[security]):
                return policy, parse_certificate(offer.ServerCertificate or b"")
    offers = {
        f"{e.SecurityMode.name.rstrip('_')}/{str(e.SecurityPolicyUri).split('#')[-1]}" for e in endpoints
    }
    raise _Unacceptable(
        f'it does not offer "{security}" with Basic256Sha256 or a newer policy, only '
        f"{', '.join(sorted(offers))}. Enable it in the server, or set `security`"
    )


async def offered_certificate(endpoint: str, security: Security, timeout: float) -> x509.Certificate:
    """The certificate that a server shows. Nothing vouches for it."""
    try:
        async with _time_limit(2 * timeout):
            return _choose(await _endpoints(endpoint, timeout), security)[1]
    except Exception as error:
        raise LinkError(f"Cannot connect to {endpoint}: {_cause(error)}") from None


class Session:
    """Used once. asyncua's own reconnection keeps stale namespace indexes, so each attempt gets a new one."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self.client = Client(access.endpoint, access.timeout, watchdog_intervall=max(access.timeout, 10))
        self.client.name = self.client.description = "wellmpc"
        self.client.product_uri = PRODUCT_URI
        self.client.application_uri = access.identity.uri if access.identity else f"{PRODUCT_URI}:daemon"
        self.client.session_timeout = 1000 * _SESSION_SECONDS
        self.is_open = False

    async def open(self) -> None:
        securing = False
        try:
            async with _time_limit(2 * self.access.timeout):
                if self.access.security != "none":
                    await self._secure()
                    securing = True
                self._log_in()
                await self.client.connect()
        except BaseException as error:
            _abort(self.client)
            await _dispose(self.client)
            if not isinstance(error, Exception):
                raise
            message = (
                f"Cannot connect to {self.access.endpoint}: {_cause(error)}{self._hint(error, securing)}"
            )
            raise LinkError(message, _status(error)) from None
        self.is_open = True

    async def close(self) -> None:
        if self.is_open:
            self.is_open = False
            await _dispose(self.client)

    @asynccontextmanager
    async def exchange(self, timeouts: float = 1) -> AsyncIterator[None]:
        """Requests made inside end in time. Any failure closes the session and becomes a `LinkError`."""
        try:
            async with _time_limit(timeouts * self.access.timeout):
                yield
        except LinkError:
            await self.close()
            raise
        except Exception as error:  # asyncua raises nearly every kind
            if _status(error) is None:
                _abort(self.client)  # nobody would hear a goodbye
            await self.close()
            raise LinkError(f"Lost {self.access.endpoint}: {_cause(error)}", _status(error)) from None

    async def _secure(self) -> None:
        access = self.access
        assert access.identity and access.trust
        policy, certificate = _choose(await _endpoints(access.endpoint, access.timeout), access.security)
        try:
            objection = access.trust().objection(certificate)
        except InputError as error:
            objection = str(error)
        if objection:
            raise _Unacceptable(objection)
        own = access.identity
        secured = policy(certificate, own.certificate, own.private_key, _MODES[access.security])
        self.client.security_policy = secured
        self.client.uaclient.set_security(secured)

    def _log_in(self) -> None:
        if self.access.user:
            self.client.set_user(self.access.user)
            self.client.set_password(self.access.password or "")
        if self.access.user_identity:
            self.client.user_certificate = self.access.user_identity.certificate
            self.client.user_private_key = self.access.user_identity.private_key

    def _hint(self, error: Exception, securing: bool) -> str:
        status = _status(error) or ""
        if status == "BadRequestNotAllowed" and self.access.user:
            return ". After several failed logins, wait a minute"
        if status in _LOGIN_REFUSALS:
            return ". Check the user and password" if self.access.user else ". It needs a user that it knows"
        insecure = status.startswith(("BadSecurity", "BadCertificate")) or "matching endpoints" in str(error)
        if securing and self.access.identity and (insecure or isinstance(error, AssertionError | OSError)):
            ours = thumbprint(self.access.identity.certificate)
            return f". It may not trust our certificate, thumbprint {ours}"
        return ". It may require security" if insecure and self.access.security == "none" else ""
