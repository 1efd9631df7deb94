"""The simulated PLC's program: its watchdog, its own control, and the protection that overrules both."""

import numpy as np

from mpc.units import MINUTE, Array, Mask
from plant_sim.own_control import OwnControl
from plant_sim.process import Process, pump_keys

_DRY_RUN_PAUSE = 30 * MINUTE  # for which a pump stays off after its well has run dry


class Plc:
    """The PLC's memory and logic. It follows the controller's tags while the heartbeat keeps changing."""

    def __init__(self, process: Process) -> None:
        site, pumps = process.site, len(process.site.pumps)
        self._process = process
        # The tags that a controller writes.
        self.setting = np.zeros(pumps)
        self.run = np.zeros(pumps, dtype=bool)
        self.heartbeat = 0
        self.cleared = np.zeros(pumps, dtype=bool)  # its tag holds an initial value, not a written one
        self.counter = 0
        self.fallbacks = 0  # how often it has ceased to follow
        self.halted = False  # the program has stopped, and its outputs hold
        self.watchdog_left = 0.0  # real seconds
        self.tripped = np.zeros(pumps, dtype=bool)  # by motor protection
        self.local = np.full(pumps, np.nan)  # the speed set by hand at the well; NaN in remote control
        started = {tag.owner for tag in site.tags or () if tag.signal == "run"}
        self._needs_bit = np.array([pump.name in started for pump in site.pumps])
        with_setting = {tag.owner for tag in site.tags or () if tag.signal == "setting"}
        self._bit_only = self._needs_bit & [pump.name not in with_setting for pump in site.pumps]
        levels = [keys.dry_run_head_m for keys in pump_keys(site)]
        self._dry_head = np.array([-np.inf if level is None else level for level in levels])
        self._well_of = [pump.well for pump in site.pumps]
        self._dry_until = np.full(pumps, -np.inf)
        self._own_control = OwnControl(process)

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
        """Take in a heartbeat.

        A 0 means that the tags were cleared, so their settings must not be followed.
        """
        if heartbeat == 0:
            self.run_watchdog(self.watchdog_left)
        elif heartbeat != self.heartbeat:
            self.watchdog_left = self._process.site.safety.watchdog
        self.heartbeat = heartbeat

    def run_watchdog(self, real_seconds: float) -> None:
        self.fallbacks += 0 < self.watchdog_left <= real_seconds
        self.watchdog_left = max(self.watchdog_left - real_seconds, 0.0)

    def clear_block(self) -> None:
        """Put the controller's tags back to their initial values, as a download does."""
        self.setting, self.run = np.zeros_like(self.setting), np.zeros_like(self.run)
        self.cleared[:] = True
        self.beat(0)

    def restart(self) -> None:
        self.clear_block()
        self.counter = 0

    def remote_reference(self) -> Array:
        """The speeds that the controller's tags ask for."""
        return np.where(self.run | ~self._needs_bit, np.where(self._bit_only, 1.0, self.setting), 0.0)

    def own_reference(self, seconds: float) -> Array:
        return self._own_control.reference(self.available, seconds)

    def protected(self, reference: Array) -> Array:
        """The speeds after trips, dry-run protection and local control have overruled `reference`."""
        return np.where(self._stopped, 0.0, np.where(np.isnan(self.local), reference, self.local))

    def watch_levels(self) -> None:
        truth = self._process.truth
        dry = truth.head[self._well_of] < self._dry_head
        self._dry_until[dry] = truth.time + _DRY_RUN_PAUSE
