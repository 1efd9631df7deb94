"""Which of a site's limits a simulated plant broke, by its true meters.

To judge a new kind of limit, write a function that yields its `Excess`es, and add a row to `KINDS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpc.config.periods import period_at
from mpc.config.site import OUTLET, STORAGE, Site, Tank
from mpc.studies.meter_log import MeterLog
from mpc.studies.steps import Steps
from mpc.units import DAY, HOUR, MINUTE, Array

# A smaller miss is about what a field instrument cannot tell from none.
HEAD_TOLERANCE = 0.05  # m, of heads and pressures
FLOW_TOLERANCE, LEAST_FLOW_TOLERANCE = 0.01, 0.1 / HOUR  # a share of the limit; and m³/s
VOLUME_TOLERANCE = 0.005  # a share of a permitted volume, or of a tank's range
BLEND_TOLERANCE = 0.01  # a share of the limit
TIME_TOLERANCE = 1.0  # s
# Flows and pressures pass through wrong values while drives ramp, so a miss of theirs must last this long.
SETTLING_TIME = 5 * MINUTE

_PER_SI_UNIT = {
    "m": 1.0,
    "m3": 1.0,
    "m3/h": HOUR,
    "min": 1 / MINUTE,
    "h": 1 / HOUR,
    "%": 100.0,
    "starts": 1.0,
}


@dataclass(frozen=True)
class BrokenLimit:
    """One limit that was missed, with its worst miss."""

    limit: str  # its kind, named as in a plan's `given_up`
    name: str | None  # None for `[demand]` and `[storage]`
    amount: float  # the worst miss, in `unit`
    unit: str
    text: str


@dataclass(frozen=True, eq=False)
class Excess:
    """How far one limit is exceeded in each time step, in SI units; negative where there is room.

    A kind whose miss need not last may have steps or periods of its own.
    """

    name: str
    amount: Array
    tolerance: Array | float


@dataclass(frozen=True)
class JudgedLimit:
    """How one kind of limit is judged and worded."""

    limit: str
    unit: str
    words: str
    excesses: Callable[[Site, MeterLog], Iterator[Excess]]
    lasting: float = 0.0  # seconds for which a miss must last to count


def _of_flow(name: str, amount: Array, limit: Array | float) -> Excess:
    return Excess(name, amount, np.maximum(FLOW_TOLERANCE * limit, LEAST_FLOW_TOLERANCE))


def _of_tank(tank: Tank, amount: Array) -> Excess:
    return Excess(tank.name, amount, VOLUME_TOLERANCE * (tank.max_volume - tank.min_volume))


def _flow_of(site: Site, log: MeterLog, wells: tuple[int, ...]) -> Array:
    return np.asarray(log.flow[:, [pump.well in wells for pump in site.pumps]].sum(axis=1))


def _min_head(site: Site, log: MeterLog) -> Iterator[Excess]:
    for point, head in zip(site.points, log.head.T, strict=True):
        if point.min_head:
            yield Excess(point.name, log.means(point.min_head) - head, HEAD_TOLERANCE)


def _max_head(site: Site, log: MeterLog) -> Iterator[Excess]:
    for point, head in zip(site.points, log.head.T, strict=True):
        if point.max_head:
            yield Excess(point.name, head - log.means(point.max_head), HEAD_TOLERANCE)


def _head_difference(site: Site, log: MeterLog) -> Iterator[Excess]:
    for pair in site.head_differences:
        name = f"{site.points[pair.higher].name} over {site.points[pair.lower].name}"
        difference = log.head[:, pair.higher] - log.head[:, pair.lower]
        yield Excess(name, log.means(pair.minimum) - difference, HEAD_TOLERANCE)


def _group_flow(site: Site, log: MeterLog) -> Iterator[Excess]:
    for group in site.groups:
        if group.max_flow:
            limit = log.means(group.max_flow)
            yield _of_flow(group.name, _flow_of(site, log, group.wells) - limit, limit)


def _group_min_flow(site: Site, log: MeterLog) -> Iterator[Excess]:
    for group in site.groups:
        if group.min_flow:
            limit = log.means(group.min_flow)
            yield _of_flow(group.name, limit - _flow_of(site, log, group.wells), limit)


def _flow_change(site: Site, log: MeterLog) -> Iterator[Excess]:
    """From one control step's mean flow to the next. A group may go straight up to its least flow."""
    for group in site.groups:
        if group.max_change is not None:
            steps, most = Steps.covering(site, log.start, log.time), group.max_change * site.control.step
            flow = steps.means(_flow_of(site, log, group.wells))
            least = steps.means(log.means(group.min_flow))[1:] if group.min_flow else 0.0
            before, after = flow[:-1], flow[1:]
            miss = np.maximum(before - most - after, after - np.maximum(before + most, least))
            yield _of_flow(group.name, np.nan_to_num(miss), np.nan_to_num(np.maximum(before, after)))


def _blend(site: Site, log: MeterLog) -> Iterator[Excess]:
    for group, most in site.blends:
        load = sum(
            _flow_of(site, log, (n,)) * log.means(site.wells[n].quality_of(most.substance))
            for n in group.wells
        )
        allowed = _flow_of(site, log, group.wells) * log.means(most.value)
        share = np.divide(load, allowed, out=np.zeros(len(allowed)), where=allowed > 0)
        yield Excess(most.name_in(group), share - 1, BLEND_TOLERANCE)


def _group_volume(site: Site, log: MeterLog) -> Iterator[Excess]:
    """In each of the permit's periods; without one, in every window of one horizon."""
    horizon, edges = site.control.step * site.control.horizon, np.append(log.start[0], log.time)
    for group in site.groups:
        if (permit := group.permit) is None:
            continue
        pumped = np.append(0.0, np.cumsum(_flow_of(site, log, group.wells) * log.seconds))
        if permit.period is None:  # the worst window begins or ends where a time step does
            ending = pumped[1:] - np.interp(log.time - horizon, edges, pumped)
            used = np.maximum(ending, np.interp(log.start + horizon, edges, pumped) - pumped[:-1])
        else:
            ends = [float(edges[0])]
            while ends[-1] < edges[-1]:
                ends.append(period_at(ends[-1], permit.period, site.zone, permit.start).end)
            used = np.diff(np.interp(ends, edges, pumped))
            used[0] += permit.used
        yield Excess(group.name, used - permit.volume, VOLUME_TOLERANCE * permit.volume)


def _well_flow(site: Site, log: MeterLog, *, several_pumps: bool) -> Iterator[Excess]:
    for n, well in enumerate(site.wells):
        if (len(well.pumps) > 1) == several_pumps:
            yield _of_flow(well.name, _flow_of(site, log, (n,)) - well.max_flow, well.max_flow)


def _min_flow(site: Site, log: MeterLog) -> Iterator[Excess]:
    for pump, flow, running in zip(site.pumps, log.flow.T, log.running.T, strict=True):
        yield _of_flow(pump.name, running * (pump.type.min_flow - flow), pump.type.min_flow)


def _demand(site: Site, log: MeterLog) -> Iterator[Excess]:
    for demand, unmet in zip(site.demands, log.unmet.T, strict=True):
        if unmet.any():
            yield _of_flow(demand.name, unmet, log.means(demand.flow))


def _storage_min(site: Site, log: MeterLog) -> Iterator[Excess]:
    for tank, volume in zip(site.tanks, log.volume.T, strict=True):
        yield _of_tank(tank, tank.min_volume - volume)


def _storage_max(site: Site, log: MeterLog) -> Iterator[Excess]:
    """A tank spills at its highest level, so the miss is all that has spilled."""
    for tank, overflow in zip(site.tanks, log.overflow.T, strict=True):
        yield _of_tank(tank, np.cumsum(overflow * log.seconds))


def _min_pressure(site: Site, log: MeterLog) -> Iterator[Excess]:
    for junction, pressure in zip(site.junctions, log.pressure.T, strict=True):
        if junction.min_pressure:
            yield Excess(junction.name, log.means(junction.min_pressure) - pressure, HEAD_TOLERANCE)


def _max_pressure(site: Site, log: MeterLog) -> Iterator[Excess]:
    for junction, pressure in zip(site.junctions, log.pressure.T, strict=True):
        if junction.max_pressure:
            yield Excess(junction.name, pressure - log.means(junction.max_pressure), HEAD_TOLERANCE)


def _too_short(site: Site, log: MeterLog, *, runs: bool) -> Iterator[Excess]:
    """Runs or rests whose beginning and end are both in the log."""
    for pump, running in zip(site.pumps, log.running.T, strict=True):
        switches = np.flatnonzero(np.diff(running)) + 1
        least, amount = pump.type.min_run if runs else pump.type.min_rest, np.zeros(len(running))
        amount[switches[1:]] = (running[switches[:-1]] == runs) * (least - np.diff(log.start[switches]))
        yield Excess(pump.name, amount, TIME_TOLERANCE)


def _max_starts(site: Site, log: MeterLog) -> Iterator[Excess]:
    """A start comes a little after its step begins, so the 24 hours are taken a little short."""
    for pump, running in zip(site.pumps, log.running.T, strict=True):
        if pump.type.max_starts:
            starts, amount = np.flatnonzero(np.diff(running, prepend=0) > 0), np.zeros(len(running))
            times = log.start[starts]
            counts = np.arange(1, len(times) + 1) - np.searchsorted(times, times - DAY + SETTLING_TIME)
            amount[starts] = counts - pump.type.max_starts
            yield Excess(pump.name, amount, 0.0)


def _max_idle(site: Site, log: MeterLog) -> Iterator[Excess]:
    metered = np.cumsum(log.seconds)
    for n, well in enumerate(site.wells):
        if well.max_idle:
            ran_at = np.maximum.accumulate(np.where(_flow_of(site, log, (n,)) > 0, metered, 0.0))
            yield Excess(well.name, metered - ran_at - well.max_idle, SETTLING_TIME)


_ABOVE_LARGEST = "{name} pumped up to {amount} more than its largest flow"
KINDS = (
    JudgedLimit("min_head", "m", "The head in {name} was up to {amount} below its lowest", _min_head),
    JudgedLimit("max_head", "m", "The head in {name} was up to {amount} above its highest", _max_head),
    JudgedLimit(
        "head_difference", "m", "The head difference of {name} was up to {amount} short", _head_difference
    ),
    JudgedLimit(
        "group_flow", "m3/h", "Group {name} pumped up to {amount} too much", _group_flow, SETTLING_TIME
    ),
    JudgedLimit(
        "group_volume", "m3", "Group {name} pumped up to {amount} more than its permit", _group_volume
    ),
    JudgedLimit(
        "group_min_flow",
        "m3/h",
        "Group {name} gave up to {amount} too little",
        _group_min_flow,
        SETTLING_TIME,
    ),
    JudgedLimit(
        "flow_change", "m3/h", "The flow of group {name} changed by up to {amount} too much", _flow_change
    ),
    JudgedLimit(
        "blend", "%", "The blend of {name} was up to {amount} above its limit", _blend, SETTLING_TIME
    ),
    JudgedLimit("well_flow", "m3/h", _ABOVE_LARGEST, partial(_well_flow, several_pumps=True), SETTLING_TIME),
    JudgedLimit("max_flow", "m3/h", _ABOVE_LARGEST, partial(_well_flow, several_pumps=False), SETTLING_TIME),
    JudgedLimit(
        "min_flow", "m3/h", "{name} ran up to {amount} below its least flow", _min_flow, SETTLING_TIME
    ),
    JudgedLimit(
        "demand", "m3/h", "Supply{to_name} was up to {amount} short of demand", _demand, SETTLING_TIME
    ),
    JudgedLimit("storage_min", "m3", "{tank} was up to {amount} below its lowest level", _storage_min),
    JudgedLimit("storage_max", "m3", "{tank} overflowed by {amount} in all", _storage_max),
    JudgedLimit(
        "min_pressure", "m", "Pressure at {name} was up to {amount} too low", _min_pressure, SETTLING_TIME
    ),
    JudgedLimit(
        "max_pressure", "m", "Pressure at {name} was up to {amount} too high", _max_pressure, SETTLING_TIME
    ),
    JudgedLimit("min_run", "min", "A run of {name} was {amount} too short", partial(_too_short, runs=True)),
    JudgedLimit(
        "min_rest", "min", "A rest of {name} was {amount} too short", partial(_too_short, runs=False)
    ),
    JudgedLimit(
        "max_starts", "starts", "{name} went up to {amount} over its limit for 24 hours", _max_starts
    ),
    JudgedLimit("max_idle", "h", "{name} stood idle for up to {amount} too long", _max_idle),
)


def broken_limits(site: Site, log: MeterLog) -> tuple[BrokenLimit, ...]:
    """One entry for each limit that was missed by more than its tolerance, in the order of `KINDS`."""
    return tuple(
        _entry(kind, excess.name, worst)
        for kind in KINDS
        for excess in kind.excesses(site, log)
        if (worst := _worst(log, excess, kind.lasting)) > 0
    )


def _worst(log: MeterLog, excess: Excess, lasting: float) -> float:
    """The largest miss beyond the tolerance that was held for so long; 0 if there is none."""
    misses = np.where(excess.amount > excess.tolerance, excess.amount, 0.0)
    if not (lasting and misses.any()):
        return float(misses.max(initial=0.0))
    lasts = np.flatnonzero((misses > 0) & (log.time - log.start[0] >= lasting))
    firsts = np.searchsorted(log.time, log.time[lasts] - lasting + TIME_TOLERANCE)
    held = (float(misses[first : last + 1].min()) for first, last in zip(firsts, lasts, strict=True))
    return max(held, default=0.0)


def _entry(kind: JudgedLimit, name: str, worst: float) -> BrokenLimit:
    amount, unnamed = worst * _PER_SI_UNIT[kind.unit], name in (OUTLET, STORAGE)
    text = kind.words.format(
        name=name,
        to_name="" if unnamed else f" to {name}",
        tank="The tank" if unnamed else f"Tank {name}",
        amount=f"{amount:,.2f} {kind.unit.replace('3', '³')}",
    )
    return BrokenLimit(kind.limit, None if unnamed else name, amount, kind.unit, f"{text}.")
