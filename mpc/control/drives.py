"""Moves the drives toward the plan without a bump, and keeps their run and rest times."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.drive_monitor import DriveMonitor
from mpc.control.estimation.observer import Estimate
from mpc.control.signals import COARSEST_SETTING
from mpc.units import MINUTE, Array, Mask


class Drives:
    def __init__(self, site: Site) -> None:
        self._site = site
        pumps = len(site.pumps)
        self._min_speed = np.array([pump.type.min_speed for pump in site.pumps])
        self._min_run = np.array([pump.type.min_run for pump in site.pumps])
        self._min_rest = np.array([pump.type.min_rest for pump in site.pumps])
        # A start comes a little after its step begins. The planner is spared that rest of a least run time,
        # which would cost a whole step, and it is waited out here.
        self.slack = min(site.control.step / 10, 5 * MINUTE)
        self.resolution = np.zeros(pumps)
        self.switched = False  # a pump has started or stopped since this was last cleared
        self._running: Mask | None = None
        self._held_for = np.full(pumps, np.inf)
        self._available = np.ones(pumps, dtype=bool)
        self._since_start = np.inf
        self._unspent = 0.0  # seconds of ramp that the next move may use: one scan's
        self.release()

    def release(self) -> None:
        """We are out of control. The next command starts from the measured speeds."""
        self._commanded: Array | None = None
        self.moving = False  # a ramp, start or stop is still to come
        self.monitor = DriveMonitor(self._site)

    def take_over(self, old: "Drives") -> None:
        self._commanded, self.moving = old._commanded, old.moving
        self._available, self._since_start = old._available, old._since_start
        self.resolution, self.monitor = old.resolution, old.monitor.with_settings(self._site)

    def observe(self, now: Estimate, seconds: float, *, was_outage: bool) -> Mask:
        """Take in a scan. Returns the pumps that have started since the last."""
        switched = now.running != (now.running if self._running is None else self._running)
        # During an outage a pump may have switched at any time, so the latest is assumed.
        self._held_for = np.where(switched, 0.0 if was_outage else seconds, self._held_for + seconds)
        self.switched |= bool(switched.any())
        self._running, self._available = now.running, now.available
        self._since_start += seconds
        if seconds or was_outage:
            self._unspent = 0.0 if was_outage else seconds
        self.monitor.observe(now, seconds, self.resolution)
        return np.asarray(switched & now.running)

    @property
    def held_for(self) -> Array:
        return np.asarray(self._held_for + self.slack)

    @property
    def seconds_held(self) -> Array:
        """Since each pump last started or stopped, without the `slack`."""
        return self._held_for

    @property
    def time_left(self) -> Array:
        """Of each pump's least run or rest time; negative once it is over."""
        running = False if self._running is None else self._running
        return np.asarray(np.where(running, self._min_run, self._min_rest) - self._held_for)

    @property
    def uncontrolled(self) -> Mask:
        return ~self._available | self.monitor.suspended

    def next_settings(self, planned: Array, direct: Array, now: Estimate) -> Array:
        """One scan's move. `direct` holds the operators' own settings, and `planned` NaN for no plan."""
        measured = np.where(now.running, np.clip(now.speed, self._min_speed, 1.0), 0.0)
        # A pump in other hands is tracked, so that it comes back without a bump.
        tracked = ~now.available | (self.monitor.suspended & np.isnan(direct))
        present = measured if self._commanded is None else np.where(tracked, measured, self._commanded)
        aim = np.where(np.isnan(planned), present, planned)
        left = np.where(present > 0, self._min_run, self._min_rest) - self._held_for
        waiting = ((aim > 0) != (present > 0)) & (left > 0) & (left <= self.slack)
        aim = np.where(np.isnan(direct), np.where(waiting, present, aim), direct)
        aim = np.where(tracked, measured, np.clip(aim, 0.0, 1.0))
        confirmed = self.monitor.settings_confirmed  # until then the PLC does not follow a move
        self._commanded = self._ramped(present, self._staggered(present, aim)) if confirmed else present
        self.moving = bool((self._commanded != aim).any() or (waiting & np.isnan(direct)).any())
        if (self._commanded != present).any():
            self._unspent = 0.0
        return self._commanded

    def _staggered(self, present: Array, aim: Array) -> Array:
        interval = self._site.safety.start_interval
        starting = np.flatnonzero((present == 0) & (aim > 0))
        if not interval or not len(starting):
            return aim
        allowed = max(1, int(self._unspent // interval)) if self._since_start >= interval else 0
        if allowed:
            self._since_start = 0.0
        return np.where(np.isin(np.arange(len(aim)), starting[allowed:]), 0.0, aim)

    def _ramped(self, present: Array, aim: Array) -> Array:
        """The drive itself crosses the range below the least speed."""
        ramp = self._site.safety.ramp
        most = self._unspent / ramp if ramp else 1.0
        moved = np.clip(aim, present - most, present + most)
        return np.where(moved >= self._min_speed, moved, np.where(aim > 0, self._min_speed, 0.0))

    def written(self, refused: Mapping[int, str]) -> None:
        if self._commanded is not None:
            self.monitor.written(
                self._commanded, {i: why for i, why in refused.items() if self._available[i]}
            )

    def too_coarse(self) -> str | None:
        for index in np.flatnonzero(self.resolution > COARSEST_SETTING):
            name, step = self._site.pumps[int(index)].name, self.resolution[index]
            return f"{name}: its setting tag moves in steps of {step:.0%}; give the tag's unit or scale"
        return None

    def obstacle(self) -> str | None:
        return self.monitor.obstacle(self._available)

    def findings(self) -> Iterator[Finding]:
        for index in np.flatnonzero(~self._available):
            name = self._site.pumps[int(index)].name
            yield Finding(
                "pump_unavailable", name, "alarm", f"{name}: the pump is tripped or in local control"
            )
        yield from self.monitor.findings()

    def saved(self) -> dict[str, Any]:
        if self._running is None:
            return {}
        return {
            pump.name: {"running": bool(running), "held_for": min(float(held), 1e12)}
            for pump, running, held in zip(self._site.pumps, self._running, self._held_for, strict=True)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        if saved:
            known = [
                saved.get(pump.name, {"running": False, "held_for": np.inf}) for pump in self._site.pumps
            ]
            self._running = np.array([bool(entry["running"]) for entry in known])
            self._held_for = np.array([float(entry["held_for"]) for entry in known])
