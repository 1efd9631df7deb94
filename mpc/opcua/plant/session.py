"""One OPC UA client session.

It is opened securely, every request is bounded in time, and it closes cleanly.
"""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from asyncua import ua
from cryptography import x509

from mpc.config.errors import InputError
from mpc.config.keys.plant import Security
from mpc.control.link import LinkError
from mpc.opcua.plant.conforming_client import ConformingClient
from mpc.opcua.plant.offers import MODES, POLICIES, Unacceptable, choose_endpoint
from mpc.opcua.security.certificates import PRODUCT_URI, Identity, parse_certificate, thumbprint
from mpc.opcua.security.trust import Trust
from mpc.opcua.statuses import in_words, plain_status

# Connecting may take this many times the timeout, however a server spreads that over the steps.
TIMEOUTS_TO_CONNECT = 4
# A PLC has few sessions, and an abandoned one holds its place for this long.
_SESSION_SECONDS = 30
_SECONDS_TO_CLOSE = 1.0
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


@dataclass(frozen=True)
class ConnectionSettings:
    """How to reach a server. `trust` is asked at each connection, so a new pin needs no restart."""

    endpoint: str
    timeout: float
    security: Security = "none"
    identity: Identity | None = None
    trust: Callable[[], Trust] | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    user_identity: Identity | None = None

    @property
    def token_type(self) -> ua.UserTokenType:
        if self.user_identity:
            return ua.UserTokenType.Certificate
        return ua.UserTokenType.UserName if self.user else ua.UserTokenType.Anonymous


def _cause(error: Exception) -> str:
    """Why a request failed, in words for an operator."""
    if isinstance(error, ua.UaStatusCodeError):
        return f"it answered {in_words(plain_status(error.code))}"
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
    return plain_status(error.code).name if isinstance(error, ua.UaStatusCodeError) else None


@asynccontextmanager
async def _time_limit(seconds: float) -> AsyncIterator[None]:
    async with asyncio.timeout(seconds):
        try:
            yield
        except asyncio.CancelledError as error:
            # When an answer comes just as time runs out, asyncua raises a subclass. Python 3.11's timeout
            # does not know that for its own, and would let it end the daemon.
            raise asyncio.CancelledError from error


async def _disconnect(client: ConformingClient) -> None:
    """Close the session if the server answers in time, and the socket in any case."""
    # A task of its own, because asyncua's teardown swallows cancellation.
    protocol = client.uaclient.protocol
    closing = asyncio.create_task(client.disconnect())
    try:
        await asyncio.wait([closing], timeout=_SECONDS_TO_CLOSE)
    finally:
        if protocol and protocol.transport:
            protocol.transport.abort()
    await asyncio.wait([closing], timeout=_SECONDS_TO_CLOSE)


async def _endpoints(endpoint: str, timeout: float) -> list[ua.EndpointDescription]:
    client = ConformingClient(endpoint, TIMEOUTS_TO_CONNECT * timeout)
    try:
        await client.connect_sessionless()
        endpoints = list(await client.get_endpoints())
        await client.disconnect_sessionless()
        return endpoints
    finally:
        client.abort()


def _certificate(offer: ua.EndpointDescription) -> x509.Certificate:
    return parse_certificate(offer.ServerCertificate or b"")


async def offered_certificate(endpoint: str, security: Security, timeout: float) -> x509.Certificate:
    """Fetch the certificate that a server shows, without checking it."""
    try:
        async with _time_limit(TIMEOUTS_TO_CONNECT * timeout):
            return _certificate(choose_endpoint(await _endpoints(endpoint, timeout), security))
    except Exception as error:
        raise LinkError(f"Cannot connect to {endpoint}: {_cause(error)}") from None


class Session:
    """A session for one attempt. asyncua's own reconnection would keep stale namespace indexes."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self.settings = settings
        self.client = ConformingClient(settings.endpoint, TIMEOUTS_TO_CONNECT * settings.timeout)
        self.client.name = self.client.description = "wellmpc"
        self.client.product_uri = PRODUCT_URI
        self.client.application_uri = settings.identity.uri if settings.identity else f"{PRODUCT_URI}:daemon"
        self.client.session_timeout = 1000 * _SESSION_SECONDS
        self.is_open = False

    async def open(self, prepare: Callable[[], Awaitable[None]] | None = None) -> None:
        """Connect and log in, or raise `LinkError`. `prepare` makes the first requests, in the same time."""
        securing = logged_in = False
        try:
            async with _time_limit(TIMEOUTS_TO_CONNECT * self.settings.timeout):
                if self.settings.security != "none":
                    await self._secure()
                    securing = True
                self._log_in()
                await self.client.connect()
                securing, logged_in = False, True
                if prepare:
                    await prepare()
        except BaseException as error:
            if not logged_in:  # otherwise a proper close frees the session's place in the PLC
                self.client.abort()
            await _disconnect(self.client)
            if isinstance(error, LinkError) or not isinstance(error, Exception):
                raise
            message = (
                f"Cannot connect to {self.settings.endpoint}: {_cause(error)}{self._hint(error, securing)}"
            )
            raise LinkError(message, _status(error)) from None
        self.is_open = True

    async def close(self) -> None:
        if self.is_open:
            self.is_open = False
            await _disconnect(self.client)

    @asynccontextmanager
    async def exchange(self, timeouts: float = 1) -> AsyncIterator[None]:
        """Bound the requests made inside in time. Any failure closes the session, and is a `LinkError`."""
        try:
            async with _time_limit(timeouts * self.settings.timeout):
                yield
        except LinkError:
            await self.close()
            raise
        except Exception as error:  # asyncua raises nearly every kind
            if _status(error) is None:
                self.client.abort()  # the server would not answer a request to close
            await self.close()
            raise LinkError(f"Lost {self.settings.endpoint}: {_cause(error)}", _status(error)) from None

    async def _secure(self) -> None:
        """Choose the best endpoint, check its certificate, and set up the channel's security."""
        settings = self.settings
        assert settings.identity and settings.trust
        endpoints = await _endpoints(settings.endpoint, settings.timeout)
        offer = choose_endpoint(endpoints, settings.security, settings.token_type)
        policy, certificate = POLICIES[offer.SecurityPolicyUri], _certificate(offer)
        try:
            objection = settings.trust().objection(certificate)
        except InputError as error:
            objection = str(error)
        if objection:
            raise Unacceptable(objection)
        own = settings.identity
        secured = policy(certificate, own.certificate, own.private_key, MODES[settings.security])
        self.client.security_policy = secured
        self.client.uaclient.set_security(secured)

    def _log_in(self) -> None:
        if self.settings.user:
            self.client.set_user(self.settings.user)
            self.client.set_password(self.settings.password or "")
        if self.settings.user_identity:
            self.client.user_certificate = self.settings.user_identity.certificate
            self.client.user_private_key = self.settings.user_identity.private_key

    def _hint(self, error: Exception, securing: bool) -> str:
        """A likely remedy, to append to the message of a failed connection."""
        status = _status(error) or ""
        if isinstance(error, TimeoutError):
            allowed = TIMEOUTS_TO_CONNECT * self.settings.timeout
            return f". It had {allowed:g} s; a slow PLC needs a longer `timeout`"
        if status == "BadRequestNotAllowed" and self.settings.user:
            return ". After several failed logins, wait a minute"
        if status in _LOGIN_REFUSALS:
            return (
                ". Check the user and password" if self.settings.user else ". It needs a user that it knows"
            )
        insecure = status.startswith(("BadSecurity", "BadCertificate")) or "matching endpoints" in str(error)
        if securing and self.settings.identity and (insecure or isinstance(error, AssertionError | OSError)):
            ours = thumbprint(self.settings.identity.certificate)
            return f". It may not trust our certificate, thumbprint {ours}"
        return ". It may require security" if insecure and self.settings.security == "none" else ""
