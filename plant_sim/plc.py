"""The PLC's program: watchdog, its own control, and the protection that overrules everyone."""

import numpy as np

from mpc.units import HOUR, MINUTE, Array, Mask
from plant_sim.process import Process, well_keys

_REFILL_TIME = 6 * HOUR
_DRY_RUN_PAUSE = 30 * MINUTE
_TRIM_INTERVAL = MINUTE


class Plc:
    def __init__(self, process: Process) -> None:
        site, wells = process.site, len(process.site.wells)
        self._process = process
        # The tags that a controller writes.
        self.setting = np.zeros(wells)
        self.run = np.zeros(wells, dtype=bool)
        self.heartbeat = 0
        self.counter = 0
        self.halted = False  # the program has stopped, and its outputs hold
        self.watchdog_left = 0.0  # real seconds
        self.tripped = np.zeros(wells, dtype=bool)  # by motor protection
        self.local = np.full(wells, np.nan)  # the speed set by hand at the well; NaN in remote control
        started = {tag.owner for tag in site.tags or () if tag.signal == "run"}
        self._needs_bit = np.array([well.name in started for well in site.wells])
        levels = [keys.dry_run_head_m for keys in well_keys(site)]
        self._dry_head = np.array([-np.inf if level is None else level for level in levels])
        self._dry_until = np.full(wells, -np.inf)
        self._tank_full = False
        self._trimmed: tuple[float, bytes, float] = (-np.inf, b"", 0.0)

    @property
    def following(self) -> bool:
        return self.watchdog_left > 0

    @property
    def _stopped(self) -> Mask:
        return np.asarray(self.tripped | (self._process.truth.time < self._dry_until))

    @property
    def available(self) -> Mask:
        return np.asarray(~self._stopped & np.isnan(self.local))

    def beat(self, heartbeat: int) -> None:
        if heartbeat not in (self.heartbeat, 0):
            self.watchdog_left = self._process.site.safety.watchdog
        self.heartbeat = heartbeat

    def restart(self) -> None:
        """A cold start clears every tag, and that is no heartbeat."""
        self.setting, self.run = np.zeros_like(self.setting), np.zeros_like(self.run)
        self.heartbeat, self.counter, self.watchdog_left = 0, 0, 0.0

    def remote_reference(self) -> Array:
        return np.where(self.run | ~self._needs_bit, self.setting, 0.0)

    def own_reference(self, seconds: float) -> Array:
        """All available pumps at one speed, trimmed to the demand and toward a tank three quarters full."""
        truth, tank, running = self._process.truth, self._process.site.storage, self.available
        when, for_pumps, speed = self._trimmed
        if truth.time - when >= _TRIM_INTERVAL or for_pumps != running.tobytes():
            wanted = self._process.town.demand(truth.time, seconds)
            if tank:
                filled = (truth.volume - tank.min_volume) / (tank.max_volume - tank.min_volume)
                self._tank_full = filled > (0.6 if self._tank_full else 0.95)
                refill = (0.75 - filled) * (tank.max_volume - tank.min_volume) / max(_REFILL_TIME, seconds)
                wanted = 0.0 if self._tank_full else wanted + refill
            speed = self._process.speed_for(wanted, running, max(seconds, _TRIM_INTERVAL))
            self._trimmed = truth.time, running.tobytes(), speed
        return np.where(running, speed, 0.0)

    def protected(self, reference: Array) -> Array:
        return np.where(self._stopped, 0.0, np.where(np.isnan(self.local), reference, self.local))

    def watch_levels(self) -> None:
        truth = self._process.truth
        dry = truth.head[: len(self._dry_head)] < self._dry_head
        self._dry_until[dry] = truth.time + _DRY_RUN_PAUSE
