"""What the plant cannot influence: rest heads, the town's demand, and the limits it is judged by."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mpc.config.series import Constant, Series
from mpc.config.site import Site
from mpc.units import HOUR, SAME_TIME, Array


def mean(series: Series, start: float, seconds: float) -> float:
    return float(series.means(start, max(seconds, SAME_TIME), 1)[0])


class SeriesArray:
    """Several series that are read as one array. Constant ones are not evaluated again."""

    def __init__(self, series: Sequence[Series | None], absent: float = 0.0) -> None:
        self._fixed = np.array([one.value if isinstance(one, Constant) else absent for one in series])
        self._varying = [(n, one) for n, one in enumerate(series) if one and not isinstance(one, Constant)]

    def __len__(self) -> int:
        return len(self._fixed)

    def means(self, start: float, seconds: float) -> Array:
        values = self._fixed.copy()
        for position, series in self._varying:
            values[position] = mean(series, start, seconds)
        return values


class HeadLimits:
    """The limits on heads and head differences, by which the plant judges any control."""

    def __init__(self, site: Site) -> None:
        self._lowest = SeriesArray([point.min_head for point in site.points], -np.inf)
        self._highest = SeriesArray([point.max_head for point in site.points], np.inf)
        self._least = SeriesArray([difference.minimum for difference in site.head_differences])
        self._higher = np.array([difference.higher for difference in site.head_differences], dtype=int)
        self._lower = np.array([difference.lower for difference in site.head_differences], dtype=int)
        self._any = bool(site.head_differences) or any(p.min_head or p.max_head for p in site.points)

    def violation(self, head: Array, start: float, seconds: float) -> float:
        """By how many metres the worst head or head difference is beyond its limit; 0 if none is."""
        if not self._any:
            return 0.0
        beyond = (
            self._lowest.means(start, seconds) - head,
            head - self._highest.means(start, seconds),
            self._least.means(start, seconds) - head[self._higher] + head[self._lower],
        )
        return float(np.concatenate(beyond).max(initial=0.0))


@lru_cache(maxsize=8)
def _deviations(seed: int, day: int) -> Array:
    """One day's random deviations of the demand by hour, with a variance of 1. Half of it lasts all day."""
    draws = np.random.default_rng([seed, 2, abs(day)]).standard_normal(25)
    return np.asarray((draws[:24] + draws[24]) / np.sqrt(2))


class Town:
    """The true demands. They depend on the time and the seed alone, so every policy meets the same.

    A `total` replaces the sum of the site's profiles, which then only share it out.
    """

    def __init__(self, site: Site, total: Series | None = None) -> None:
        self._keys, self._total = site.simulator, total
        self._profiles = SeriesArray([demand.flow for demand in site.demands])
        # By tank or outlet, and demand: 1 where the demand is that one's.
        self.from_tanks = _members([demand.tank for demand in site.demands], len(site.tanks))
        self.at_outlets = _members([demand.outlet for demand in site.demands], len(site.outlets))
        self.demands = lru_cache(maxsize=8)(self._demands)

    def demand(self, start: float, seconds: float) -> float:
        """All demands together."""
        return float(self.demands(start, seconds).sum())

    def profiles(self, start: float, seconds: float) -> Array:
        """Each demand's mean, without noise."""
        flows = self._profiles.means(start, seconds)
        if self._total is not None and len(flows):
            weights = flows if flows.any() else np.ones(len(flows))
            flows = weights / weights.sum() * mean(self._total, start, seconds)
        return self._keys.demand_factor * flows

    def _demands(self, start: float, seconds: float) -> Array:
        flows = self.profiles(start, seconds)
        if self._keys.demand_noise:
            end = start + max(seconds, SAME_TIME)
            hours = range(int(start // HOUR), int(-(-end // HOUR)))
            deviation = sum(
                _deviations(self._keys.seed, hour // 24)[hour % 24]
                * (min(end, (hour + 1) * HOUR) - max(start, hour * HOUR))
                for hour in hours
            )
            flows *= max(0.0, 1 + self._keys.demand_noise * float(deviation) / (end - start))
        return flows


def _members(owners: Sequence[int | None], count: int) -> Array:
    table = np.array([[owner == n for owner in owners] for n in range(count)], dtype=float)
    return table.reshape(count, len(owners))
