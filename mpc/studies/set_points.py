"""Tank set points by time of day, as an operator who knows the prices would work them out each day."""

import math

import numpy as np

from mpc.config.site import Site
from mpc.control.trim.least_move import least_move
from mpc.studies.foresight import as_known, prices_known_until
from mpc.studies.works_rules import WorksRules
from mpc.units import DAY, HOUR, Array
from plant_sim.plant import Plant

_LOOK_AHEAD = 36 * HOUR  # from about noon, when prices come out, to the end of tomorrow
_CATCH_UP_TIME = 2 * HOUR  # in which a distance from the set point is made up
_LEAST_CAPACITY = 1 / HOUR  # m³/s, so that it can be divided by
_ROOM = 1e-3  # in hours of the field's capacity, so that a volume just within reach stays so
_ROUNDING = 1e-6  # of an interval


class SetPoints:
    """Set points for the volume in all tanks together, from published prices and yesterday's demand.

    The flow falls by `eagerness` % of the mean demand for each % by which the price is above its mean, and
    rises likewise, as far as the tanks, the field and the works allow.
    """

    def __init__(
        self, site: Site, works: WorksRules, eagerness: float, lowest: float, highest: float
    ) -> None:
        self._site, self.eagerness, self._lowest, self._highest = site, eagerness, lowest, highest
        self._works = works
        self._interval = float(np.clip(site.control.step, HOUR / 2, HOUR))
        self._made_for = (math.nan, math.nan)
        self._times = self._volumes = self._pumped = np.zeros(0)

    def are_due(self, time: float) -> bool:
        return self._made_for != self._knowledge(time)

    def _knowledge(self, time: float) -> tuple[float, float]:
        """A value that changes at midnight, and when tomorrow's prices come out."""
        site = self._site
        assert site.tariff is not None
        return (
            prices_known_until(time, 2 * DAY, site.zone),
            prices_known_until(time, site.tariff.published_at, site.zone),
        )

    def work_out(self, plant: Plant, capacity: float, end: float, closing_volume: float) -> None:
        """Make new set points.

        `capacity` is the field's largest flow, and at `end` the tanks hold `closing_volume`.
        """
        now, volume = plant.time, float(plant.truth.volume.sum())
        self._made_for, tariff = self._knowledge(now), as_known(self._site, now).tariff
        assert tariff is not None
        # Near the run's end, it is seen whole.
        is_last = end - now <= _LOOK_AHEAD + DAY / 2
        span = end - now if is_last else _LOOK_AHEAD
        count = max(math.ceil(span / self._interval - _ROUNDING), 1)
        interval = span / count
        self._times = now + interval * np.arange(count + 1)
        yesterday = now - DAY + (self._times[:-1] - now) % DAY
        demand = np.array([plant.process.town.demand(time, interval) for time in yesterday])
        price = tariff.whole_price.means(now, interval, count)
        wanted = demand.mean() * (1 - self.eagerness * (price - price.mean()) / (np.abs(price).mean() or 1.0))

        lowest, highest = np.full(count, self._lowest), np.full(count, self._highest)
        lowest[-1] = closing_volume if is_last else (self._lowest + self._highest) / 2
        highest[-1] = closing_volume if is_last else self._highest
        # A field is asked for the mean demand, even if it cannot give that.
        capacity = max(capacity, float(demand.mean()), _LEAST_CAPACITY)
        unit = capacity * interval
        drawn = np.cumsum(demand) * interval - volume
        least = np.minimum(self._works.least_total(now, interval, count) / capacity, 1.0)
        first = np.minimum(np.array(self._works.total_range) / capacity, 1.0)
        change = min(self._works.rate * interval / capacity, 1.0)
        flow = capacity * _nearest(
            wanted / capacity, least, (lowest + drawn) / unit, (highest + drawn) / unit, first, change
        )
        self._pumped = np.append(0.0, np.cumsum(flow) * interval)
        self._volumes = self._pumped - np.append(-volume, drawn)

    def flow(self, plant: Plant, seconds: float) -> float:
        """The flow that follows the set points for the next `seconds`."""
        now, left = plant.time, self._times[-1] - plant.time
        planned = np.diff(np.interp([now, now + seconds], self._times, self._pumped))[0] / seconds
        behind = np.interp(now, self._times, self._volumes) - plant.truth.volume.sum()
        return max(float(planned + behind / max(min(_CATCH_UP_TIME, left), seconds)), 0.0)


def _nearest(
    wanted: Array, least: Array, least_sum: Array, most_sum: Array, first: Array, change: float
) -> Array:
    """The values from `least` to 1 that are nearest to `wanted`, with their running sum within these bounds.

    They begin in the range `first`, and differ by at most `change`. Bounds on the sum give way first.
    """
    count, start = len(wanted), wanted.clip(least, 1.0)
    each, sums = np.eye(count), np.tri(count)
    steps = np.diff(each, axis=0)
    # By rank: the rows, and the least that they must come to.
    ranks = [
        (np.vstack([each[:1], -each[:1], steps, -steps]), [first[0], -first[1], *[-change] * 2 * len(steps)]),
        (np.vstack([sums[:-1], -sums[:-1]]), np.append(least_sum[:-1], -most_sum[:-1])),
        (np.vstack([sums[-1], -sums[-1]]), [least_sum[-1] - _ROOM, -most_sum[-1] - _ROOM]),
    ]
    rows, bounds = (np.concatenate(part) for part in zip(*ranks, strict=True))
    rank = np.repeat(np.arange(len(ranks)), [len(rows) for rows, _ in ranks])
    return np.asarray(start + least_move(rows, bounds - rows @ start, rank, least - start, 1.0 - start))
