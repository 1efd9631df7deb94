"""An asyncua client that keeps to what the server announces, and never reads the server's clock.

It overrides internals of asyncua. pyproject.toml pins that version, and each override has a test.
"""

import asyncio
import math
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from asyncua import Client, ua
from asyncua.common.connection import MessageChunk, SecureConnection

from mpc.opcua.plant.offers import choose_token_policy, is_binary

_LARGEST_RESPONSE_BYTES = 2**26
_RENEWAL_SHARE = 0.75  # of a token's lifetime (Part 4, OpenSecureChannel)
_KEEP_ALIVES_PER_TIMEOUT = 3
_LEAST_PAUSE_SECONDS = 0.1  # against a server that states a lifetime of 0


class ConformingClient(Client):  # type: ignore[misc]
    """Each override's docstring says which behaviour of asyncua it corrects."""

    def __init__(self, endpoint: str, timeout: float) -> None:
        super().__init__(endpoint, timeout)
        self.max_request_bytes = math.inf
        self._max_chunks = 0
        self._token_received = 0.0
        self._endpoints: list[ua.EndpointDescription] = []

    @property
    def _channel(self) -> SecureConnection:
        return self.uaclient.protocol._connection

    def _limit_requests(self, size: int) -> None:
        """Lower the largest size of a request. A size of 0 means that there is no limit."""
        self.max_request_bytes = min(self.max_request_bytes, size or math.inf)

    async def send_hello(self) -> None:
        """Correct the limits. asyncua applies those on requests to responses, and swaps the two buffers."""
        await super().send_hello()
        limits = self._channel._limits
        self._limit_requests(limits.max_message_size)
        self._max_chunks = limits.max_chunk_count
        # Some servers swap the two as well, so each direction gets the size that is safe either way.
        sizes = sorted((limits.max_send_buffer, limits.max_recv_buffer))
        limits.max_send_buffer, limits.max_recv_buffer = sizes
        limits.max_message_size, limits.max_chunk_count = _LARGEST_RESPONSE_BYTES, 0

    async def create_session(self) -> ua.CreateSessionResult:
        """Create the session, and keep the limits and the endpoints that the server announces."""
        result = await super().create_session()
        policy = self.security_policy
        chunk = MessageChunk.max_body_size(
            policy.symmetric_cryptography, self._channel._limits.max_send_buffer
        )
        self._limit_requests(self._max_chunks * chunk)
        self._limit_requests(result.MaxRequestMessageSize)
        self._endpoints = [
            endpoint
            for endpoint in filter(is_binary, result.ServerEndpoints)
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy.URI, policy.Mode)
        ]
        return result

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        """Choose the best policy for the user's token. asyncua would take the first on offer."""
        best = choose_token_policy(self._endpoints, token_type, self.security_policy.Mode)
        return best or super().server_policy(token_type)

    async def open_secure_channel(self, renew: bool = False) -> None:
        """Date the outgoing token by our clock. asyncua judges its age by a date from the server's."""
        if renew:
            age = timedelta(seconds=time.monotonic() - self._token_received)
            self._channel.security_token.CreatedAt = datetime.now(UTC) - age
        await super().open_secure_channel(renew)
        self._token_received = time.monotonic()

    async def _renew_channel_loop(self) -> None:
        """Renew the channel by each token's own lifetime, and close it if that fails.

        asyncua keeps to the first token's lifetime, and carries on silently when a renewal fails.
        """
        try:
            while True:
                lifetime = self.secure_channel_timeout / 1000
                await asyncio.sleep(max(_RENEWAL_SHARE * lifetime, _LEAST_PAUSE_SECONDS))
                await self.open_secure_channel(renew=True)
                self.uaclient.revolve_security_token()
        except Exception:
            self.abort()

    async def _connection_supervisor(self) -> None:
        """Keeps the session alive between slow scans. Only a scan decides that the link is lost.

        asyncua drops the link unless it may read the server's state.
        """
        while not self.uaclient.is_disconnect_requested:
            pause = self.session_timeout / 1000 / _KEEP_ALIVES_PER_TIMEOUT
            await asyncio.sleep(max(pause, _LEAST_PAUSE_SECONDS))
            with suppress(Exception):
                await self.nodes.server_state.read_value()

    @property
    def is_connected(self) -> bool:
        protocol = self.uaclient.protocol
        return bool(protocol and protocol.transport and not protocol.transport.is_closing())

    def abort(self) -> None:
        """Close the socket, which asyncua leaves open once it has marked the link as lost."""
        if (protocol := self.uaclient.protocol) and protocol.transport:
            protocol.transport.abort()
