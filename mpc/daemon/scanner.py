"""Carries one scan between the link and the controller, and keeps the link connected."""

import asyncio

from mpc.control.controller import Controller
from mpc.control.link import LinkError, PlantLink
from mpc.daemon.clock import Clock, ClockStepDetector
from mpc.daemon.log import log

_MOST_SCANS_BETWEEN_TRIES = 8  # to connect. The pause doubles with each failed attempt
_MOST_SECONDS_BETWEEN_TRIES = 30.0


class Scanner:
    """The only reader of the plant, and the only writer to it."""

    def __init__(self, controller: Controller, link: PlantLink, clock: Clock) -> None:
        self.controller, self._link, self._clock = controller, link, clock
        self._clock_steps = ClockStepDetector(clock)
        self.on_plant_clock = any(tag.signal == "clock" for tag in controller.site.tags or ())
        self._failure: str | None = None
        self._down = asyncio.Event()
        self._connections = 0

    @property
    def reconnections(self) -> int:
        return max(self._connections - 1, 0)

    @property
    def time_known(self) -> bool:
        """Whether the process's time is known. A plant's clock tag must have been read first."""
        return self.controller.observer.estimate is not None or not self.on_plant_clock

    async def keep_connected(self) -> None:
        """Connect whenever the link is down. It is a task of its own, so that the scans go on meanwhile."""
        scans = 1
        while True:
            try:
                await self._link.connect()
            except LinkError as error:
                self._failure = str(error)
                scans = min(2 * scans, _MOST_SCANS_BETWEEN_TRIES)
            else:
                self._connections, scans = self._connections + 1, 1
                self._failure = "The link to the PLC was lost"
                log.info("connected", reconnections=self.reconnections)
                self._down.clear()
                await self._down.wait()
            await asyncio.sleep(min(scans * self.controller.site.control.scan, _MOST_SECONDS_BETWEEN_TRIES))

    async def read(self) -> None:
        """Give the controller a scan, or tell it that the link is lost."""
        controller = self.controller
        now, step = self._clock_steps.read()
        if step and not self.on_plant_clock:
            log.warning("clock_stepped", seconds=round(step, 1))
            controller.clock_stepped(step)
        time = controller.time if self.on_plant_clock else now
        if not self._link.connected:
            self._lose(self._failure, time)
            return
        try:
            measurements = await self._link.read(now)
            # Any read may have looked the tags up again.
            controller.drives.resolution = self._link.resolution
            controller.scan(measurements, self._clock.tick())
        except LinkError as error:
            self._lose(str(error), time)

    async def write(self) -> None:
        """Write the controller's settings, and then its heartbeat if it still vouches for them."""
        controller = self.controller
        if (command := controller.command()) is None:
            return
        try:
            if controller.written(await self._link.write_settings(command.setting)):
                await self._link.write_heartbeat(command.heartbeat)
        except LinkError as error:
            self._lose(str(error), controller.time)

    def _lose(self, failure: str | None, time: float) -> None:
        self.controller.lose_link(failure and failure.rstrip("."), time, self._clock.tick())
        if not self._link.connected:
            self._failure = failure
            self._down.set()
