"""The quality of each well's water, from its analyser where it has one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.estimate import Estimate
from mpc.units import Array


class WaterQuality:
    """An analyser counts only while its well runs, since standing water tells little.

    A stopped well keeps its last good reading. While an analyser fails, the higher of that and the site
    file's value is used.
    """

    def __init__(self, site: Site) -> None:
        self._names = [f"{site.wells[one.well].name}.{one.substance}" for one in site.analysers]
        self._last_good = np.full(len(self._names), np.nan)
        self._is_bad = np.zeros(len(self._names), dtype=bool)
        self.measured: dict[tuple[int, str], float] = {}  # by well and substance

    def scan(self, site: Site, now: Estimate) -> None:
        if not site.analysers:
            return
        reading, time = now.measured.quality, now.measured.time
        written = np.array(
            [site.wells[one.well].quality_of(one.substance).at(time) for one in site.analysers]
        )
        runs = np.array([now.running[list(site.wells[one.well].pumps)].any() for one in site.analysers])
        # An analyser without power reads 0, which would pass any blend.
        is_good = np.isfinite(reading) & ((reading > 0) | ((reading == 0) & (written == 0)))
        self._is_bad = np.where(runs, ~is_good, self._is_bad & ~is_good)
        self._last_good = np.where(runs & is_good, reading, self._last_good)
        used = np.where(self._is_bad, np.fmax(self._last_good, written), self._last_good)
        self.measured = {
            (one.well, one.substance): value
            for one, value in zip(site.analysers, used.tolist(), strict=True)
            if not np.isnan(value)
        }

    def blends(self, site: Site, flow: Array, time: float) -> Array:
        """The concentration in each of the site's blends at these flows; NaN where there is no flow."""
        found = []
        for group, most in site.blends:
            flows = np.array([flow[list(site.wells[well].pumps)].sum() for well in group.wells])
            qualities = [
                self.measured.get(
                    (well, most.substance), site.wells[well].quality_of(most.substance).at(time)
                )
                for well in group.wells
            ]
            found.append(flows @ qualities / flows.sum() if flows.sum() > 0 else np.nan)
        return np.array(found)

    def findings(self, site: Site) -> Iterator[Finding]:
        for index in np.flatnonzero(self._is_bad).tolist():
            one = site.analysers[index]
            used = self.measured[one.well, one.substance]
            text = f"{site.wells[one.well].name}: {one.substance} has no good value; {used:.4g} is used"
            yield Finding("bad_quality", self._names[index], "alarm", text)

    def saved(self) -> dict[str, Any]:
        pairs = zip(self._names, self._last_good.tolist(), strict=True)
        return {name: value for name, value in pairs if not np.isnan(value)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._last_good = np.array([saved.get(name, np.nan) for name in self._names], dtype=float)
