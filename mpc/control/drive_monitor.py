"""Detects drives that do not follow their settings, suspends them for a while, and then tries them again."""

import copy
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.estimate import Estimate
from mpc.units import Array, Mask

_SCANS_TO_READ_BACK = 10  # a gateway or SCADA server may answer from a cache
_READ_BACK_TOLERANCE = 1e-3  # of full speed, beyond the tag's resolution
_SAME_SPEED = 0.02  # of full speed: a step this small is within the error of a speed signal
_FIRST_SUSPENSION, _LONGEST_SUSPENSION = 60, 960  # scans. The time doubles with each failed try
_SCANS_TO_CLEAR = 2 * _SCANS_TO_READ_BACK  # for which a drive must follow before its alarm clears
_SCANS_OFF_SETTING = 3  # in a row, so that a single late value is no fault


class DriveMonitor:
    """Checks that each setting reads back as written, and that the drive follows it.

    The planner takes a `suspended` drive's flow as given. Its alarm lasts until it has followed for a while.

    A heartbeat makes the PLC follow every setting tag, also one that we could not write. So a tag is stale
    while it holds neither a setting of ours nor its pump's present speed, and the first heartbeat waits until
    none is stale. A new instance is made each time that control is given up.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        pumps = len(site.pumps)
        self._written: deque[Array] = deque(maxlen=_SCANS_TO_READ_BACK)
        self._faults: dict[int, Finding] = {}
        self._suspended_scans, self._last_suspension = np.zeros((2, pumps))
        self._scans_off, self._seconds_off, self._scans_misread = np.zeros((3, pumps))
        self._scans_followed, self._seconds_followed = np.zeros((2, pumps))
        self._stale = np.ones_like(self._suspended_scans, dtype=bool)
        self._last_harmless = np.full_like(self._suspended_scans, np.nan)
        self._heartbeat_sent = False

    def with_settings(self, site: Site) -> "DriveMonitor":
        """A copy that continues under a reloaded site file."""
        other = copy.copy(self)
        other._site = site
        return other

    @property
    def suspended(self) -> Mask:
        return self._suspended_scans > 0

    @property
    def settings_confirmed(self) -> bool:
        """Whether the tags have been seen to hold settings that the PLC may follow."""
        return self._heartbeat_sent or not self._stale.any()

    def try_again(self) -> None:
        """End all suspensions. An operator's order does this, since the cause may have been mended."""
        self._suspended_scans[:] = 0

    def written(self, setting: Array, refused: Mapping[int, str]) -> None:
        """Record the settings that were sent, and suspend the pumps whose writes the PLC `refused`."""
        self._written.append(setting)
        for pump, status in refused.items():
            self._suspend(pump, "write_refused", f"the PLC refused its setting ({status})")
        self._heartbeat_sent = self.settings_confirmed

    def _find_stale_tags(self, now: Estimate, resolution: Array) -> None:
        held = now.measured.setting
        ours = np.array([*self._written, self._last_harmless])
        harmless = (np.abs(held - ours) <= resolution + _READ_BACK_TOLERANCE).any(axis=0)
        harmless |= np.abs(held - np.where(now.running, now.speed, 0.0)) <= resolution + _SAME_SPEED
        self._stale = now.available & ~harmless
        if self._heartbeat_sent:  # until then the PLC's own control may move the pump away from it
            self._last_harmless = np.where(harmless, held, self._last_harmless)

    def observe(self, now: Estimate, seconds: float, resolution: Array) -> None:
        """Compare a scan with the settings that were written. `resolution` is each setting tag's step."""
        self._find_stale_tags(now, resolution)
        if not self._written:
            return
        safety = self._site.safety
        for pump in map(int, np.flatnonzero(~now.available)):  # that explains it, and has its own alarm
            self._clear_fault(pump)
        checked = now.available & ~self.suspended
        self._suspended_scans = np.maximum(self._suspended_scans - 1, 0)

        off_by = np.abs(now.measured.speed - self._written[-1]) - resolution
        is_off = checked & ((off_by > safety.follow_tolerance) | now.flow_contradicts_setting)
        self._scans_off = np.where(is_off, self._scans_off + 1, 0)
        self._seconds_off = np.where(is_off, self._seconds_off + seconds, 0.0)
        held = np.abs(now.measured.setting - np.array(self._written)) <= resolution + _READ_BACK_TOLERANCE
        misread = checked & ~held.any(axis=0)
        self._scans_misread = np.where(misread, self._scans_misread + 1, 0)
        followed = checked & ~is_off & ~misread
        self._scans_followed = np.where(followed, self._scans_followed + 1, 0)
        self._seconds_followed = np.where(followed, self._seconds_followed + seconds, 0.0)

        lagging = (self._scans_off >= _SCANS_OFF_SETTING) & (self._seconds_off > safety.follow_time)
        proven = (self._scans_followed > _SCANS_TO_CLEAR) & (self._seconds_followed >= safety.ramp)
        for pump in map(int, np.flatnonzero(lagging | (self._scans_misread >= _SCANS_TO_READ_BACK))):
            if self._scans_misread[pump] >= _SCANS_OFF_SETTING:
                self._suspend(pump, "write_refused", "its setting does not read back as written")
            else:
                self._suspend(pump, "not_following", "the drive does not follow its setting")
        for pump in [pump for pump in self._faults if proven[pump]]:
            self._clear_fault(pump)

    def _suspend(self, pump: int, kind: str, cause: str) -> None:
        name = self._site.pumps[pump].name
        self._faults[pump] = Finding(kind, name, "alarm", f"{name}: {cause}")
        if not self._suspended_scans[pump]:
            scans = np.clip(2 * self._last_suspension[pump], _FIRST_SUSPENSION, _LONGEST_SUSPENSION)
            self._suspended_scans[pump] = self._last_suspension[pump] = scans

    def _clear_fault(self, pump: int) -> None:
        self._faults.pop(pump, None)
        self._suspended_scans[pump] = self._last_suspension[pump] = 0

    def obstacle(self, available: Mask) -> str | None:
        """Why control must be given up: too many drives are suspended, or a stale tag cannot be written."""
        suspended = np.flatnonzero(self.suspended & available)
        if len(suspended) > self._site.safety.max_bad_share * available.sum():
            example = self._faults[int(suspended[0])].text
            return f"{len(suspended)} of {available.sum()} drives do not take their settings ({example})"
        for pump in map(int, suspended):
            if self._stale[pump] and self._faults[pump].kind == "write_refused":
                return f"{self._faults[pump].text}, and the tag holds a value that would move the pump"
        return None

    def findings(self) -> Iterator[Finding]:
        yield from self._faults.values()
