"""One scan: read the plant, tell the controller, write what it commands."""

import asyncio

from mpc.control.controller import Controller
from mpc.control.link import LinkError, PlantLink
from mpc.daemon.clock import Clock, ClockStepDetector
from mpc.daemon.log import log

_MOST_SCANS_BETWEEN_TRIES = 8


class Scanner:
    def __init__(self, controller: Controller, link: PlantLink, clock: Clock) -> None:
        self.controller, self._link, self._clock = controller, link, clock
        self._steps = ClockStepDetector(clock)
        self.on_plant_clock = any(tag.signal == "clock" for tag in controller.site.tags or ())
        self._trouble: str | None = None
        self._down = asyncio.Event()
        self._connections = 0

    @property
    def reconnections(self) -> int:
        return max(self._connections - 1, 0)

    @property
    def time_known(self) -> bool:
        return self.controller.observer.estimate is not None or not self.on_plant_clock

    async def keep_connected(self) -> None:
        """Apart from the scans, which must go on reporting while an attempt waits."""
        scans = 1
        while True:
            try:
                await self._link.connect()
            except LinkError as error:
                self._trouble = str(error)
                scans = min(2 * scans, _MOST_SCANS_BETWEEN_TRIES)
            else:
                self._connections, scans = self._connections + 1, 1
                self._trouble = "The link to the PLC was lost"
                log.info("connected", reconnections=self.reconnections)
                self._down.clear()
                await self._down.wait()
            await asyncio.sleep(min(scans * self.controller.site.control.scan, 30.0))

    async def read(self) -> None:
        controller = self.controller
        now, step = self._steps.read()
        if step and not self.on_plant_clock:
            log.warning("clock_stepped", seconds=round(step, 1))
            controller.clock_stepped(step)
        time = controller.time if self.on_plant_clock else now
        if not self._link.connected:
            self._lose(self._trouble, time)
            return
        try:
            measurements = await self._link.read(now)
            # Any read may have looked the tags up again.
            controller.drives.resolution = self._link.resolution
            controller.scan(measurements, self._clock.tick())
        except LinkError as error:
            self._lose(str(error), time)

    async def write(self) -> None:
        controller = self.controller
        if (command := controller.command()) is None:
            return
        try:
            if controller.written(await self._link.write_settings(command.setting)):
                await self._link.write_heartbeat(command.heartbeat)
        except LinkError as error:
            self._lose(str(error), controller.time)

    def _lose(self, trouble: str | None, time: float) -> None:
        self.controller.lose_link(trouble and trouble.rstrip("."), time, self._clock.tick())
        if not self._link.connected:
            self._trouble = trouble
            self._down.set()
