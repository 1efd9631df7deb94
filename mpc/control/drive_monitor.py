"""Notices drives that do not obey, leaves them alone for a while, and then tries them again."""

import copy
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.observer import Estimate
from mpc.units import Array, Mask

_SCANS_ASTRAY = 3
_SCANS_TO_READ_BACK = 10  # a gateway or SCADA server may answer from a cache
_READ_BACK_TOLERANCE = 1e-3
_SAME_SPEED = 0.02  # of full speed: a step this small is within the error of a speed signal
_FIRST_REST_SCANS, _LONGEST_REST_SCANS = 60, 960


class DriveMonitor:
    """A drive that is `suspended` is planned around. Its alarm stands until it has obeyed for a while.

    A heartbeat makes the PLC follow every setting tag, also one that we could not write. So a tag is
    stale while it holds neither a setting of ours nor its pump's present speed, and the first heartbeat
    waits until none is. An instance lasts for one spell of control.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        pumps = len(site.pumps)
        self._written: deque[Array] = deque(maxlen=_SCANS_TO_READ_BACK)
        self._faults: dict[int, Finding] = {}
        self._rest_left, self._last_rest = np.zeros((2, pumps))
        self._scans_astray, self._seconds_astray, self._scans_misread = np.zeros((3, pumps))
        self._scans_obeyed, self._seconds_obeyed = np.zeros((2, pumps))
        self._stale = np.ones_like(self._rest_left, dtype=bool)
        self._last_harmless = np.full_like(self._rest_left, np.nan)
        self._heartbeat_sent = False

    def with_settings(self, site: Site) -> "DriveMonitor":
        """A copy that goes on under other settings."""
        other = copy.copy(self)
        other._site = site
        return other

    @property
    def suspended(self) -> Mask:
        return self._rest_left > 0

    @property
    def settings_confirmed(self) -> bool:
        """Whether the tags have been seen to hold settings that the PLC may follow."""
        return self._heartbeat_sent or not self._stale.any()

    def try_again(self) -> None:
        self._rest_left[:] = 0

    def written(self, setting: Array, refused: Mapping[int, str]) -> None:
        self._written.append(setting)
        for pump, status in refused.items():
            self._fail(pump, "write_refused", f"the PLC refused its setting ({status})")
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
        self._find_stale_tags(now, resolution)
        if not self._written:
            return
        safety = self._site.safety
        for pump in map(int, np.flatnonzero(~now.available)):  # that explains it, and has its own alarm
            self._acquit(pump)
        judged = now.available & ~self.suspended
        self._rest_left = np.maximum(self._rest_left - 1, 0)

        off_by = np.abs(now.measured.speed - self._written[-1]) - resolution
        astray = judged & ((off_by > safety.follow_tolerance) | now.flow_contradicts_setting)
        self._scans_astray = np.where(astray, self._scans_astray + 1, 0)
        self._seconds_astray = np.where(astray, self._seconds_astray + seconds, 0.0)
        held = np.abs(now.measured.setting - np.array(self._written)) <= resolution + _READ_BACK_TOLERANCE
        misread = judged & ~held.any(axis=0)
        self._scans_misread = np.where(misread, self._scans_misread + 1, 0)
        obeyed = judged & ~astray & ~misread
        self._scans_obeyed = np.where(obeyed, self._scans_obeyed + 1, 0)
        self._seconds_obeyed = np.where(obeyed, self._seconds_obeyed + seconds, 0.0)

        lagging = (self._scans_astray >= _SCANS_ASTRAY) & (self._seconds_astray > safety.follow_time)
        proven = (self._scans_obeyed > 2 * _SCANS_TO_READ_BACK) & (self._seconds_obeyed >= safety.ramp)
        for pump in map(int, np.flatnonzero(lagging | (self._scans_misread >= _SCANS_TO_READ_BACK))):
            if self._scans_misread[pump] >= _SCANS_ASTRAY:
                self._fail(pump, "write_refused", "its setting does not read back as written")
            else:
                self._fail(pump, "not_following", "the drive does not follow its setting")
        for pump in [pump for pump in self._faults if proven[pump]]:
            self._acquit(pump)

    def _fail(self, pump: int, kind: str, cause: str) -> None:
        name = self._site.pumps[pump].name
        self._faults[pump] = Finding(kind, name, "alarm", f"{name}: {cause}")
        if not self._rest_left[pump]:
            rest = np.clip(2 * self._last_rest[pump], _FIRST_REST_SCANS, _LONGEST_REST_SCANS)
            self._rest_left[pump] = self._last_rest[pump] = rest

    def _acquit(self, pump: int) -> None:
        self._faults.pop(pump, None)
        self._rest_left[pump] = self._last_rest[pump] = 0

    def obstacle(self, available: Mask) -> str | None:
        """Why the drives cannot be left to follow our settings, if so."""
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
