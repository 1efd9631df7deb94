"""Moves the drives toward the plan without a bump, and notices those that do not obey."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.config.units import MINUTE, Array, Mask
from mpc.control.alarms import Finding
from mpc.control.observer import Estimate

_SCANS_TO_DOUBT = 3
_READ_BACK_TOLERANCE = 1e-3


class Drives:
    def __init__(self, site: Site) -> None:
        self._site = site
        wells = len(site.wells)
        self._min_speed = np.array([well.pump.min_speed for well in site.wells])
        self._min_run = np.array([well.pump.min_run for well in site.wells])
        self._min_rest = np.array([well.pump.min_rest for well in site.wells])
        # A start comes a little after its step begins. The planner is spared that rest of a least run time,
        # which would cost a whole step, and it is waited out here.
        self._slack = min(site.control.step / 10, 5 * MINUTE)
        self.resolution = np.zeros(wells)
        self.switched = False  # a pump has started or stopped since this was last cleared
        self._running: Mask | None = None
        self._held_for = np.full(wells, np.inf)
        self._available = np.ones(wells, dtype=bool)
        self._since_start = np.inf
        self._unspent = 0.0  # seconds of ramp that the next move may use: one scan's
        self.release()

    def release(self) -> None:
        """We are out of control. The next command starts from the measured speeds."""
        wells = len(self._site.wells)
        self._commanded: Array | None = None
        self._aim = np.zeros(wells)
        self.moving = False  # a ramp, start or stop is still to come
        self._refused: Mapping[int, str] = {}
        self._scans_astray, self._seconds_astray, self._scans_misread = np.zeros((3, wells))

    def watch(self, now: Estimate, seconds: float, *, unseen: bool) -> Mask:
        """Take in a scan. Returns the pumps that have started since the last."""
        switched = now.running != (now.running if self._running is None else self._running)
        # During an outage a pump may have switched at any time, so the latest is assumed.
        self._held_for = np.where(switched, 0.0 if unseen else seconds, self._held_for + seconds)
        self.switched |= bool(switched.any())
        self._running, self._available = now.running, now.available
        self._since_start += seconds
        if seconds or unseen:
            self._unspent = 0.0 if unseen else seconds
        if self._commanded is not None:
            off_by = np.abs(now.measured.speed - self._commanded) - self.resolution
            astray = now.available & (off_by > self._site.safety.follow_tolerance)
            self._scans_astray = np.where(astray, self._scans_astray + 1, 0)
            self._seconds_astray = np.where(astray, self._seconds_astray + seconds, 0.0)
            held = np.abs(now.measured.setting - self._commanded) <= self.resolution + _READ_BACK_TOLERANCE
            self._scans_misread = np.where(held | ~now.available, 0, self._scans_misread + 1)
        return np.asarray(switched & now.running)

    @property
    def held_for(self) -> Array:
        return np.asarray(self._held_for + self._slack)

    @property
    def _misread(self) -> Mask:
        return self._scans_misread >= _SCANS_TO_DOUBT

    @property
    def _is_refused(self) -> Mask:
        refused = np.zeros_like(self._available)
        refused[list(self._refused)] = True
        return refused & self._available

    @property
    def _astray(self) -> Mask:
        return (self._scans_astray >= _SCANS_TO_DOUBT) & (
            self._seconds_astray > self._site.safety.follow_time
        )

    @property
    def disobeying(self) -> Mask:
        return self._is_refused | self._misread | self._astray

    @property
    def uncontrolled(self) -> Mask:
        return ~self._available | self.disobeying

    def next_settings(self, planned: Array, direct: Array, now: Estimate) -> Array:
        """One scan's move. `direct` holds the operators' own settings, and `planned` NaN for no plan."""
        measured = np.where(now.running, np.clip(now.speed, self._min_speed, 1.0), 0.0)
        if self._commanded is None:
            self._commanded = self._aim = measured
        # A pump in other hands is tracked, so that it comes back without a bump.
        tracked = ~now.available | self._is_refused
        present = np.where(tracked, measured, self._commanded)
        # One that lags keeps its last aim: reaching it is the sign that it follows again.
        lagging = self._astray | self._misread
        aim = np.where(lagging, self._aim, np.where(np.isnan(planned), present, planned))
        left = np.where(present > 0, self._min_run, self._min_rest) - self._held_for
        waiting = ((aim > 0) != (present > 0)) & (left > 0) & (left <= self._slack)
        aim = np.where(np.isnan(direct), np.where(waiting, present, aim), direct)
        self._aim = np.where(tracked, measured, np.clip(aim, 0.0, 1.0))
        self._commanded = self._ramped(present, self._staggered(present, self._aim))
        self.moving = bool((self._commanded != self._aim).any() or (waiting & np.isnan(direct)).any())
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
        self._refused = refused

    def distrust(self) -> str | None:
        """Why too few drives obey to stay in control, if so."""
        disobeying, available = int(self.disobeying.sum()), int(self._available.sum())
        if disobeying > self._site.safety.max_bad_share * available:
            first = next(finding for finding in self.findings() if finding.kind != "pump_unavailable")
            return f"{disobeying} of {available} drives do not take their settings ({first.text})"
        return None

    def findings(self) -> Iterator[Finding]:
        for index in map(int, np.flatnonzero(self.uncontrolled)):
            name = self._site.wells[index].name
            if not self._available[index]:
                kind, cause = "pump_unavailable", "the pump is tripped or in local control"
            elif index in self._refused:
                kind, cause = "write_refused", f"the PLC refused its setting ({self._refused[index]})"
            elif self._misread[index]:
                kind, cause = "write_refused", "its setting does not read back as written"
            else:
                kind, cause = "not_following", "the drive does not follow its setting"
            yield Finding(kind, name, "alarm", f"{name}: {cause}")

    def saved(self) -> dict[str, Any]:
        if self._running is None:
            return {}
        return {
            well.name: {"running": bool(running), "held_for": min(float(held), 1e12)}
            for well, running, held in zip(self._site.wells, self._running, self._held_for, strict=True)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        if saved:
            known = [
                saved.get(well.name, {"running": False, "held_for": np.inf}) for well in self._site.wells
            ]
            self._running = np.array([bool(entry["running"]) for entry in known])
            self._held_for = np.array([float(entry["held_for"]) for entry in known])
