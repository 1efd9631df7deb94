"""A permit's account: what is used of it, what is left, and how fast the rest may be used."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.periods import Period, period_at
from mpc.config.site import Group, Permit, Site
from mpc.units import HOUR, WEEK, Array

RECENT = WEEK  # the use of this last span is expected to go on
_DEMAND_POINTS = 366  # in one period: a year is weighted day by day
_LEAST_DEMAND = 1e-9  # m³/s, so that time is the weight where there is no demand


@dataclass(frozen=True, eq=False)
class Cumulative:
    """A volume that grows in straight lines between `times`, and not at all outside them."""

    times: Array
    totals: Array

    def between(self, start: Array | float, end: Array | float) -> Array:
        first, last = (np.interp(time, self.times, self.totals) for time in (start, end))
        return np.asarray(last - first)


def horizon_seconds(site: Site) -> float:
    return site.control.step * site.control.horizon


def period_of(site: Site, permit: Permit, time: float) -> Period:
    """For a permit without a period, the horizon that ends at `time`."""
    if permit.period is None:
        return Period(time - horizon_seconds(site), time)
    return period_at(time, permit.period, site.zone, permit.start)


def demand_over(site: Site, period: Period) -> Cumulative:
    """The forecast demand of the period, and of the `RECENT` span before it."""
    interval = max(HOUR, period.seconds / _DEMAND_POINTS)
    count = math.ceil((period.seconds + RECENT) / interval)
    times = period.end - interval * np.arange(count, -1, -1)
    flows = np.maximum(site.demand.means(float(times[0]), interval, count), _LEAST_DEMAND)
    return Cumulative(times, np.append(0.0, np.cumsum(flows * interval)))


@dataclass(frozen=True, eq=False)
class Account:
    """One group's permit at `time`. Volumes are in m³."""

    group: Group
    permit: Permit
    time: float
    period: Period
    pumped: Cumulative  # by the group, since counting began
    demand: Cumulative  # see `demand_over`
    estimated: float = 0.0  # the part of `used` that no meter showed

    @classmethod
    def unmetered(cls, site: Site, group: Group, permit: Permit, time: float) -> Self:
        """Where counting begins now, as in a one-off plan."""
        period, nothing = period_of(site, permit, time), Cumulative(np.array([time]), np.zeros(1))
        return cls(group, permit, time, period, nothing, demand_over(site, period))

    @property
    def counted_since(self) -> float:
        return float(self.pumped.times[0])

    @property
    def used(self) -> float:
        before = self.permit.used if self.period.holds(self.counted_since) else 0.0
        return before + float(self.pumped.between(self.period.start, self.time))

    @property
    def left(self) -> float:
        return max(self.permit.volume - self.used, 0.0)

    def left_in_windows(self, volume: float, window: float, ends: Array, since: float = -np.inf) -> Array:
        """What may be pumped from now to each of `ends`, if no span of `window` may hold over `volume`."""
        return np.maximum(volume - self.pumped.between(np.maximum(ends - window, since), self.time), 0.0)

    def at_pace(self, window: float, ends: Array) -> Array:
        """What may be pumped from now to each of `ends`, if the permit is to last its period.

        What is left is spread over the demand that is left. That share holds for every span of `window`,
        past included, so a new plan cannot spend it afresh. What was saved earlier may be used at any time.
        """
        period, demand = self.period, self.demand
        since = max(self.time - window, period.start, self.counted_since)
        left_then = self.left + float(self.pumped.between(since, self.time))
        share = float(demand.between(since, since + window) / demand.between(since, period.end))
        in_windows = self.left_in_windows(share * left_then, window, ends, period.start)
        due = demand.between(period.start, ends) / demand.between(period.start, period.end)
        return np.asarray(np.maximum(in_windows, self.permit.volume * due - self.used))

    @property
    def _share_of_demand(self) -> float:
        """That the group has lately given."""
        since = max(self.time - min(RECENT, self.period.seconds), self.counted_since)
        if since >= self.time:
            return 0.0
        return float(self.pumped.between(since, self.time) / self.demand.between(since, self.time))

    @property
    def expected(self) -> float:
        """By the period's end, if the group keeps its recent share of the demand."""
        return self.used + self._share_of_demand * float(self.demand.between(self.time, self.period.end))

    @property
    def runs_out_at(self) -> float | None:
        """At that share; None if the permit lasts its period."""
        if self.expected <= self.permit.volume or not self._share_of_demand:
            return None
        demand = self.demand
        last = np.interp(self.time, demand.times, demand.totals) + self.left / self._share_of_demand
        return float(np.interp(last, demand.totals, demand.times))


def is_paced(site: Site, group: Group) -> bool:
    """Pacing moves pumping to other sources, so a permit on the only source has none."""
    return len(group.wells) < len(site.wells) or any(outlet.two_way for outlet in site.outlets)
