"""Moves the drives toward their target settings without a bump, and tracks their run and rest times."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.drive_monitor import DriveMonitor
from mpc.control.estimation.estimate import Estimate
from mpc.control.signals import COARSEST_SETTING
from mpc.units import MINUTE, Array, Mask

_SLACK_SHARE, _MOST_SLACK = 0.1, 5 * MINUTE  # of a step, and in seconds: see `Drives.slack`
_LONGEST_SAVED = 1e12  # s. It stands for "always", since JSON has no infinity


class Drives:
    """Turns target settings into each scan's settings: ramped, with starts staggered."""

    def __init__(self, site: Site) -> None:
        self._site = site
        pumps = len(site.pumps)
        self._min_speed = np.array([pump.type.min_speed for pump in site.pumps])
        self._min_run = np.array([pump.type.min_run for pump in site.pumps])
        self._min_rest = np.array([pump.type.min_rest for pump in site.pumps])
        # A start comes a little after its step begins, so a least run time ends a little after a step does.
        # The planner ignores a remainder of up to `slack`, which would cost a whole step. It is kept here.
        self.slack = min(_SLACK_SHARE * site.control.step, _MOST_SLACK)
        self.resolution = np.zeros(pumps)  # the smallest step of each setting's tag
        self.switched = False  # a pump has started or stopped since this was last cleared
        self._running: Mask | None = None
        self._held_for = np.full(pumps, np.inf)
        self._available = np.ones(pumps, dtype=bool)
        self._since_start = np.inf
        self._ramp_seconds = 0.0  # that the next move may use, which is one scan's time
        self.release()

    def release(self) -> None:
        """Give up control. The next command starts from the measured speeds."""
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
            self._ramp_seconds = 0.0 if was_outage else seconds
        self.monitor.observe(now, seconds, self.resolution)
        return np.asarray(switched & now.running)

    @property
    def held_for(self) -> Array:
        """The seconds since each pump last started or stopped, plus the `slack`, as the planner gets them."""
        return np.asarray(self._held_for + self.slack)

    @property
    def seconds_held(self) -> Array:
        """The seconds since each pump last started or stopped, without the `slack`."""
        return self._held_for

    @property
    def time_left(self) -> Array:
        """The seconds left of each pump's least run or rest time; negative once it is over."""
        running = False if self._running is None else self._running
        return np.asarray(np.where(running, self._min_run, self._min_rest) - self._held_for)

    @property
    def uncontrolled(self) -> Mask:
        """The pumps that are tripped, in local control or suspended."""
        return ~self._available | self.monitor.suspended

    def next_settings(self, planned: Array, direct: Array, now: Estimate) -> Array:
        """The settings to write in this scan.

        `direct` holds the operators' own settings, which go before `planned`. Each is NaN where it has none.
        """
        measured = np.where(now.running, np.clip(now.speed, self._min_speed, 1.0), 0.0)
        # The setting of a pump that we do not control tracks its speed, so that it returns without a bump.
        tracked = ~now.available | (self.monitor.suspended & np.isnan(direct))
        present = measured if self._commanded is None else np.where(tracked, measured, self._commanded)
        target = np.where(np.isnan(planned), present, planned)
        left = np.where(present > 0, self._min_run, self._min_rest) - self._held_for
        waiting = ((target > 0) != (present > 0)) & (left > 0) & (left <= self.slack)
        target = np.where(np.isnan(direct), np.where(waiting, present, target), direct)
        target = np.where(tracked, measured, np.clip(target, 0.0, 1.0))
        confirmed = self.monitor.settings_confirmed  # until then the PLC does not follow a move
        self._commanded = self._ramped(present, self._staggered(present, target)) if confirmed else present
        self.moving = bool((self._commanded != target).any() or (waiting & np.isnan(direct)).any())
        if (self._commanded != present).any():
            self._ramp_seconds = 0.0
        return self._commanded

    def _staggered(self, present: Array, target: Array) -> Array:
        """The `target`, with starts held back so that they are `start_interval` apart."""
        interval = self._site.safety.start_interval
        starting = np.flatnonzero((present == 0) & (target > 0))
        if not interval or not len(starting):
            return target
        allowed = max(1, int(self._ramp_seconds // interval)) if self._since_start >= interval else 0
        if allowed:
            self._since_start = 0.0
        return np.where(np.isin(np.arange(len(target)), starting[allowed:]), 0.0, target)

    def _ramped(self, present: Array, target: Array) -> Array:
        """One scan's move toward `target`. The drive itself crosses the range below its least speed."""
        ramp = self._site.safety.ramp
        most = self._ramp_seconds / ramp if ramp else 1.0
        moved = np.clip(target, present - most, present + most)
        return np.where(moved >= self._min_speed, moved, np.where(target > 0, self._min_speed, 0.0))

    def written(self, refused: Mapping[int, str]) -> None:
        if self._commanded is not None:
            self.monitor.written(
                self._commanded, {i: why for i, why in refused.items() if self._available[i]}
            )

    def too_coarse(self) -> str | None:
        """Why a setting's tag is too coarse to control with, if one is."""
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
            pump.name: {"running": bool(running), "held_for": min(float(held), _LONGEST_SAVED)}
            for pump, running, held in zip(self._site.pumps, self._running, self._held_for, strict=True)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        if saved:
            known = [
                saved.get(pump.name, {"running": False, "held_for": np.inf}) for pump in self._site.pumps
            ]
            self._running = np.array([bool(entry["running"]) for entry in known])
            self._held_for = np.array([float(entry["held_for"]) for entry in known])
