"""Notices drives that do not obey, leaves them alone for a while, and then tries them again."""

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
_FIRST_REST_SCANS, _LONGEST_REST_SCANS = 60, 960


class Obedience:
    """A drive that is `resting` is planned around. Its alarm stands until it has obeyed for a while."""

    def __init__(self, site: Site) -> None:
        self._site = site
        wells = len(site.wells)
        self._written: deque[Array] = deque(maxlen=_SCANS_TO_READ_BACK)
        self._faults: dict[int, Finding] = {}
        self._rest_left, self._last_rest = np.zeros((2, wells))
        self._scans_astray, self._seconds_astray, self._scans_misread = np.zeros((3, wells))
        self._scans_obeyed, self._seconds_obeyed = np.zeros((2, wells))

    @property
    def resting(self) -> Mask:
        return self._rest_left > 0

    def try_again(self) -> None:
        self._rest_left[:] = 0

    def written(self, setting: Array, refused: Mapping[int, str]) -> None:
        self._written.append(setting)
        for well, status in refused.items():
            self._fail(well, "write_refused", f"the PLC refused its setting ({status})")

    def watch(self, now: Estimate, seconds: float, resolution: Array) -> None:
        if not self._written:
            return
        safety = self._site.safety
        for well in map(int, np.flatnonzero(~now.available)):  # that explains it, and has its own alarm
            self._acquit(well)
        judged = now.available & ~self.resting
        self._rest_left = np.maximum(self._rest_left - 1, 0)

        off_by = np.abs(now.measured.speed - self._written[-1]) - resolution
        astray = judged & ((off_by > safety.follow_tolerance) | now.flow_belies_setting)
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
        for well in map(int, np.flatnonzero(lagging | (self._scans_misread >= _SCANS_TO_READ_BACK))):
            if self._scans_misread[well] >= _SCANS_ASTRAY:
                self._fail(well, "write_refused", "its setting does not read back as written")
            else:
                self._fail(well, "not_following", "the drive does not follow its setting")
        for well in [well for well in self._faults if proven[well]]:
            self._acquit(well)

    def _fail(self, well: int, kind: str, cause: str) -> None:
        name = self._site.wells[well].name
        self._faults[well] = Finding(kind, name, "alarm", f"{name}: {cause}")
        if not self._rest_left[well]:
            rest = np.clip(2 * self._last_rest[well], _FIRST_REST_SCANS, _LONGEST_REST_SCANS)
            self._rest_left[well] = self._last_rest[well] = rest

    def _acquit(self, well: int) -> None:
        self._faults.pop(well, None)
        self._rest_left[well] = self._last_rest[well] = 0

    def distrust(self, available: Mask) -> str | None:
        """Why too few drives obey to stay in control, if so."""
        resting = np.flatnonzero(self.resting & available)
        if len(resting) > self._site.safety.max_bad_share * available.sum():
            example = self._faults[int(resting[0])].text
            return f"{len(resting)} of {available.sum()} drives do not take their settings ({example})"
        return None

    def findings(self) -> Iterator[Finding]:
        yield from self._faults.values()
