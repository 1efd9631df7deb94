"""The rules by which conventional control keeps the limits of the works, the permits and the pumps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.periods import period_at
from mpc.config.series import step_start
from mpc.config.site import Group, Site
from mpc.planning.permits import horizon_seconds, is_paced
from mpc.units import DAY, HOUR, SAME_TIME, Array, Mask
from plant_sim.plant import Plant
from plant_sim.surroundings import mean

FLOW_MARGIN = 0.002  # share kept to a limit on a flow, a volume or a blend
_CHANGE_MARGIN = 0.03  # share kept to a rate of change, since flows drift as the wells draw down
_FORESEEN_RATE = 0.8  # of a rate of change, so that some is left for an error in the demand forecast
_LONGEST_RAMP = 12 * HOUR
_FLOWS_TRIED = 200
_LEAST_SLACK = 0.01 / HOUR  # m³/s
_SAME_STEP = 1e-2  # s. Steps whose starts are closer are the same step


@dataclass(frozen=True, eq=False)
class FlowBounds:
    """Each of `rows` weighs the pumps' flows, and has one bound. A miss within its `slack` is let be."""

    rows: Array
    bound: Array
    slack: Array

    @classmethod
    def of(cls, pumps: int, limits: list[tuple[Array, float]]) -> Self:
        limits = [limit for limit in limits if np.isfinite(limit[1])]
        bound = np.array([bound for _, bound in limits])
        rows = np.reshape([row for row, _ in limits], (len(limits), pumps))
        return cls(rows, bound, np.maximum(FLOW_MARGIN / 2 * bound, _LEAST_SLACK))


@dataclass
class _GroupMeter:
    group: Group
    pumps: Array  # 1 for each of the group's
    step_volume: float = 0.0
    last_step_flow: float | None = None
    used: float = 0.0  # of its permit, in the present period


class WorksRules:
    """`update` reads the plant's meters and sets the bounds; `most` and `least` then hold for one interval.

    The tanks together are to stay between the volumes `lowest` and `highest`.
    """

    def __init__(self, site: Site, lowest: float, highest: float, least_flow: Array) -> None:
        self._site, self._lowest, self._highest, self._least_flow = site, lowest, highest, least_flow
        self._well_of = np.array([pump.well for pump in site.pumps])
        self._meters = [
            _GroupMeter(
                group, np.isin(self._well_of, group.wells).astype(float), used=permit.used if permit else 0.0
            )
            for group in site.groups
            for permit in (group.permit,)
        ]
        self._time = self._step = np.nan
        self._step_seconds = 0.0
        self._starts: list[list[float]] = [[] for _ in site.pumps]
        self._ran_at = np.full(len(site.wells), np.nan)
        self._yesterday: dict[int, float] = {}  # the demand of some steps, by their start
        self.rate = _rate_of_whole_field(site)
        self.looks_ahead = np.isfinite(self.rate) or any(group.min_flow for group in site.groups)
        # `lasting` is the part of `most` that does not depend on the present flow.
        self.most = self.least = self.lasting = FlowBounds.of(len(site.pumps), [])
        self.total_range = 0.0, np.inf  # of the whole field's flow
        self.capacity = np.inf  # the field's largest flow, which the baseline measures

    def started(self, pumps: Mask, time: float) -> None:
        for pump in np.flatnonzero(pumps):
            self._starts[pump] = [*(at for at in self._starts[pump] if time - at < DAY), time]

    def may_switch(self, plant: Plant, running: Mask) -> Mask:
        """Which pumps may switch. One with no start left may only if the tanks are at their end."""
        counts = [sum(plant.time - at < DAY - SAME_TIME for at in starts) for starts in self._starts]
        has_start = np.less(counts, [pump.type.max_starts or np.inf for pump in self._site.pumps])
        volume = plant.truth.volume.sum() if self._site.tanks else np.nan
        return np.asarray(has_start | np.where(running, volume >= self._highest, volume < self._lowest))

    def least_total(self, start: float, interval: float, count: int) -> Array:
        """A flow below which the whole field cannot go, in each of some intervals."""
        flows = [
            group.min_flow.means(start, interval, count) for group in self._site.groups if group.min_flow
        ]
        return np.asarray(np.max([np.zeros(count), *flows], axis=0))

    def update(self, plant: Plant, seconds: float) -> None:
        self._read_meters(plant)
        site, time, count = self._site, plant.time, len(self._well_of)
        blends = [(self._blend_row(meter, n, time, seconds), 0.0) for meter, n in self._blends()]
        lasting, most, least = [*blends], [], [(-row, 0.0) for row, _ in blends]
        supply, wanted_least, wanted_most = self._foreseen(plant, seconds)
        low, high = 0.0, np.inf
        for meter in self._meters:
            group, is_whole_field = meter.group, meter.pumps.all()
            largest = min(
                group.max_flow.at(time) if group.max_flow else np.inf, self._permitted(meter, seconds)
            )
            largest *= 1 - FLOW_MARGIN
            smallest = mean(group.min_flow, time, seconds) * (1 + FLOW_MARGIN) if group.min_flow else 0.0
            lasting.append((meter.pumps, largest))
            if group.max_change is not None and meter.last_step_flow is not None:
                change = group.max_change * site.control.step * (1 - _CHANGE_MARGIN)
                rise = max(meter.last_step_flow + change, smallest, supply if is_whole_field else 0.0)
                largest, smallest = min(largest, rise), max(smallest, meter.last_step_flow - change)
                most.append((meter.pumps, largest))
            smallest = min(smallest, largest)
            least.append((meter.pumps, smallest or np.inf))
            low, high = max(low, smallest), min(high, largest) if is_whole_field else high
        if self.looks_ahead:
            high = max(min(high, max(wanted_most, wanted_least)), low)
            low = min(max(low, wanted_least), high)
            most.append((np.ones(count), high))
            least.append((np.ones(count), low or np.inf))
        for n, well in enumerate(site.wells):
            # Two intervals early, in case its pumps may not start at once.
            if well.max_idle and time + 2 * seconds - self._ran_at[n] > well.max_idle:
                least.append((1.0 * (self._well_of == n), self._least_flow[list(well.pumps)].min()))
        self.total_range = low, high
        self.lasting, self.most = FlowBounds.of(count, lasting), FlowBounds.of(count, lasting + most)
        self.least = FlowBounds.of(count, least)

    def _blends(self) -> list[tuple[_GroupMeter, int]]:
        return [(meter, n) for meter in self._meters for n in range(len(meter.group.max_quality))]

    def _blend_row(self, meter: _GroupMeter, index: int, time: float, seconds: float) -> Array:
        """Σ (c/limit − 1)·q ≤ 0."""
        most, wells = meter.group.max_quality[index], self._site.wells
        limit, row = mean(most.value, time, seconds) * (1 - FLOW_MARGIN), np.zeros(len(wells))
        for well in meter.group.wells:
            row[well] = mean(wells[well].quality_of(most.substance), time, seconds) / limit - 1
        return np.asarray(row[self._well_of])

    def _permitted(self, meter: _GroupMeter, seconds: float) -> float:
        """The largest flow: what is left over the time left, or what was saved against an even use."""
        site, permit = self._site, meter.group.permit
        if permit is None:
            return np.inf
        if permit.period is None:
            return permit.volume / horizon_seconds(site)
        period = period_at(self._time + SAME_TIME, permit.period, site.zone, permit.start)
        left = max(permit.volume - meter.used, 0.0)
        if not is_paced(site, meter.group):
            return left / seconds
        due = permit.volume * min((self._time + seconds - period.start) / period.seconds, 1.0)
        return max(left / max(period.end - self._time, seconds), (due - meter.used) / seconds)

    def _read_meters(self, plant: Plant) -> None:
        site, before, time, flow = self._site, self._time, plant.time, plant.truth.flow
        seconds = 0.0 if np.isnan(before) else time - before
        runs = np.bincount(self._well_of, flow) > 0
        self._ran_at = np.where(runs | np.isnan(self._ran_at), time, self._ran_at)
        self._time, self._step_seconds = time, self._step_seconds + seconds
        step = step_start(time + SAME_TIME, site.control.step, site.zone)
        is_new_step = abs(step - self._step) > _SAME_STEP
        for meter in self._meters:
            volume, permit = float(meter.pumps @ flow) * seconds, meter.group.permit
            meter.step_volume += volume
            meter.used += volume
            if permit and permit.period and seconds:
                began = period_at(time + SAME_TIME, permit.period, site.zone, permit.start).start
                if began > before + SAME_TIME:
                    meter.used = volume * max(time - began, 0.0) / seconds
            if is_new_step:
                meter.last_step_flow, meter.step_volume = meter.step_volume / self._step_seconds, 0.0
        self._step, self._step_seconds = step, 0.0 if is_new_step else self._step_seconds

    def _foreseen(self, plant: Plant, seconds: float) -> tuple[float, float, float]:
        """The flow that supply needs at once; and the range from which a ramp can follow yesterday's demand.

        From a higher flow the tanks would overflow before it is down, and from a lower one run low.
        """
        if not self.looks_ahead:
            return 0.0, 0.0, np.inf
        site, town, time = self._site, plant.process.town, plant.time
        step = site.control.step
        count = max(int(_LONGEST_RAMP / step), 1)
        first = min(max(self._step + step - time, seconds), step)  # the flow holds until the step ends
        lengths = np.append(first, np.full(count, step))
        known, times = self._yesterday, [round(time + first - DAY + n * step) for n in range(count)]
        self._yesterday = {at: known[at] if at in known else town.demand(at, step) for at in times}
        demand = np.array([town.demand(time, first), *self._yesterday.values()])
        largest = min(self.capacity, sum(well.max_flow for well in site.wells))
        ramp = min(_FORESEEN_RATE * self.rate * step, largest) * np.arange(count + 1)
        if not site.tanks:
            return float(demand[0]), float((demand - ramp).max()), np.inf
        volume, drawn = float(plant.truth.volume.sum()), np.cumsum(demand * lengths)
        flows = np.linspace(0.0, largest, _FLOWS_TRIED)
        rising = np.minimum(flows[:, None] + ramp, largest)
        falling = np.maximum(flows[:, None] - ramp, self.least_total(time, step, count + 1))
        lows = volume + (np.cumsum(rising * lengths, axis=1) - drawn).min(axis=1)
        highs = volume + (np.cumsum(falling * lengths, axis=1) - drawn).max(axis=1)
        # Where no flow keeps a bound, the one that comes nearest does.
        least = flows[np.argmax(lows >= min(self._lowest, lows.max()))]
        most = flows[::-1][np.argmax(highs[::-1] <= max(self._highest, highs.min()))]
        return float(demand[0] - volume / first), float(least), float(most)


def _rate_of_whole_field(site: Site) -> float:
    """How fast its flow may change, in m³/s per second; infinite if some well's may jump."""
    rates = [(set(group.wells), group.max_change) for group in site.groups if group.max_change is not None]
    if len(set().union(*(wells for wells, _ in rates))) < len(site.wells):
        return np.inf
    return min([sum(rate for _, rate in rates), *(r for wells, r in rates if len(wells) == len(site.wells))])
