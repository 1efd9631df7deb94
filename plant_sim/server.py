"""The simulated plant as an OPC UA server, in real time, accelerated, or in lock-step."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from asyncua import Server, ua

from mpc.config.errors import InputError
from mpc.config.site import Site
from plant_sim.faults import CUT_THE_LINK, Fault, Faults
from plant_sim.nodes import Nodes
from plant_sim.panel import Panel
from plant_sim.plant import Plant
from plant_sim.standard_nodes import CachingInternalServer
from plant_sim.tags import TagTable

_HELD_SCAN = 0.2  # s between readings of the sensors while process time stands still
_POLICIES = {
    "none": ua.SecurityPolicyType.NoSecurity,
    "sign": ua.SecurityPolicyType.Basic256Sha256_Sign,
    "sign_and_encrypt": ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
}
_SCANS_PER_CONTROLLER_SCAN = 2.5  # so that the controller sees the counter change every time
_SHORTEST_SCAN, _LONGEST_SCAN = 0.005, 0.2  # s
_MOST_CONNECTIONS = 1000


class _Link(Enum):
    UP = auto()
    CUT = auto()  # connections are closed and refused
    SILENT = auto()  # they stay open, and nothing is answered


@dataclass(frozen=True)
class Identity:
    """The files of the plant's certificate and key, and the application URI in that certificate."""

    certificate: Path
    private_key: Path
    uri: str


class CannotListen(Exception):
    """The plant's endpoint cannot be used."""


class PlantServer:
    """Serves a `Plant`. Its time runs `speed` times as fast as real time, and at 0 only by `advance`."""

    def __init__(
        self, site: Site, start: float, speed: float = 1.0, identity: Identity | None = None
    ) -> None:
        if site.plant is None:
            raise InputError.at(site.path, "there is no [plant] table", "Add one: it names the tags to serve")
        if site.plant.security != "none" and identity is None:
            raise ValueError("a plant that signs or encrypts needs an identity")
        self._policy, self._identity = _POLICIES[site.plant.security], identity
        self.site, self.endpoint, self.speed = site, site.plant.endpoint, speed
        self.plant = Plant(site, start)
        self.faults = Faults(self.plant)
        table = TagTable(self.plant, self.faults)
        self.received = table.received
        self._server = Server(CachingInternalServer())
        self._nodes = Nodes(self._server, site, table, self.faults)
        self._panel = Panel(self._server, self)
        self._scanned = self._shown = time.monotonic()
        self._restarting = False
        self._link = _Link.UP
        self._changing = asyncio.Lock()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        # asyncua logs every refused request and dropped link, and this plant causes those on purpose.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        server = self._server
        await server.init()
        server.set_endpoint(self.endpoint)
        server.set_server_name("wellfield-mpc simulated plant")
        server.set_security_policy([self._policy])
        server.allow_remote_admin(False)
        if self._identity:
            await server.set_application_uri(self._identity.uri)
            await server.load_certificate(self._identity.certificate)
            await server.load_private_key(self._identity.private_key)
        await self._nodes.build()
        await self._panel.build()
        server.iserver.attribute_service = self._nodes
        self.plant.advance(1e-3)
        await self._apply_faults()
        try:
            await server.start()
        except OSError as error:
            cause = f"Cannot listen on {self.endpoint}: {error.strerror}"
            raise CannotListen(f"{cause}. Set plant.endpoint to a free port on this machine.") from None
        self._scanned = time.monotonic()
        scans, owner = asyncio.create_task(self._scan_for_ever()), asyncio.current_task()
        # A plant whose physics has failed must not go on answering.
        scans.add_done_callback(lambda _: scans.cancelled() or (owner and owner.cancel()))
        try:
            yield
        finally:
            scans.cancel()
            server.iserver.max_connections = 0
            self._drop_clients()
            server.iserver.time_task.cancel()  # or stopping waits for its next second
            server.iserver.time_task = None
            await server.stop()
            if scans.done() and not scans.cancelled():
                scans.result()

    async def _scan_for_ever(self) -> None:
        while True:
            await self.advance(0.0)
            pause = self.site.control.scan / _SCANS_PER_CONTROLLER_SCAN
            await asyncio.sleep(min(max(pause, _SHORTEST_SCAN), _LONGEST_SCAN))

    async def advance(self, seconds: float) -> None:
        """Catch up with real time, and then move process time on by so much more."""
        before, self._scanned = self._scanned, time.monotonic()
        real, following = self._scanned - before, self.plant.following
        self.plant.advance(real * self.speed, real)
        if seconds:
            self.plant.advance(seconds)
        if (
            seconds
            or self.speed
            or following != self.plant.following
            or self._scanned > self._shown + _HELD_SCAN
        ):
            await self._publish()
        else:
            await self._nodes.publish(counter_only=True)

    async def _publish(self) -> None:
        self._shown = time.monotonic()
        await self._nodes.publish()
        await self._panel.publish()

    async def set_speed(self, speed: float) -> None:
        await self.advance(0.0)
        self.speed = speed
        await self._publish()

    async def inject(self, fault: Fault) -> None:
        self.faults.inject(fault)
        await self._apply_faults()

    async def clear(self, fault: Fault | None = None) -> None:
        self.faults.clear(fault)
        await self._apply_faults()

    def _drop_clients(self) -> None:
        for transport in list(self._server.iserver.asyncio_transports):
            transport.abort()

    async def _apply_faults(self) -> None:
        async with self._changing:
            has, inner = self.faults.has, self._server.iserver
            link = _Link.SILENT if has("link_silent") else _Link.UP
            link = _Link.CUT if any(map(has, CUT_THE_LINK)) else link
            if link != self._link:
                inner.max_connections = _MOST_CONNECTIONS if link is _Link.UP else 0
                if link is _Link.SILENT:
                    for transport in inner.asyncio_transports:
                        transport.pause_reading()
                else:
                    self._drop_clients()
                self._link = link
            if has("plc_restart") and not self._restarting:
                self.plant.plc.restart()
                await self._nodes.shift()
            self._restarting = has("plc_restart")
            await self._publish()
