"""A daemon's history beside the baselines, which are simulated on its demand and prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpc.config.errors import InputError
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.series import Constant, Series
from mpc.config.site import Site
from mpc.control.quantities import OUTLET_FLOW, TANK_VOLUME, NamedQuantity, table_of
from mpc.control.records import CycleRecord
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError, demand_shares
from mpc.planning.conditions import at_rest
from mpc.studies.comparison import BaselineCase, Progress, compare
from mpc.studies.outcome import Comparison, Outcome, Trace
from mpc.units import Array
from plant_sim.plant import Plant
from plant_sim.surroundings import HeadLimits

_RUNNING_ABOVE = 0.02  # of a pump's largest flow
_REPLAY_ROUNDS = 3  # of correcting the settings towards the recorded flows
_SHORT_RUN = 0.95  # of the least run or rest time. Cycles do not begin on the second


@dataclass(frozen=True, eq=False)
class PiecewiseConstant(Series):
    """Each value holds from its time until the next one; the first and the last hold for ever."""

    times: Array
    values: Array

    def means(self, start: float, step: float, count: int) -> Array:
        edges = start + step * np.arange(count + 1)
        areas = np.concatenate([[0.0], np.cumsum(self.values[:-1] * np.diff(self.times))])
        index = np.maximum(np.searchsorted(self.times, edges, side="right") - 1, 0)
        return np.asarray(np.diff(areas[index] + self.values[index] * (edges - self.times[index])) / step)


def compare_history(
    site: Site, records: Sequence[CycleRecord], on_progress: Progress | None = None
) -> Comparison:
    """Compare the records with the baselines. Raises `InputError` if no cycle is completely measured."""
    usable = _usable(records)
    if not any(record.flow.sum() > 0 for record in usable):
        raise InputError.at("history", "no cycle has measured flows and energy", "Choose a longer period")
    recorded = _outcome(site, usable)
    trace, volumes = recorded.trace, _recorded(site, usable, TANK_VOLUME)
    # The tanks share the first cycle's gain as they share the water.
    at_start = volumes[0] * (1 - _tank_gains(trace)[0] / max(trace.volume[0], 1.0))
    tanks = tuple(
        replace(tank, initial_volume=float(np.clip(first, tank.min_volume, tank.max_volume)))
        if np.isfinite(first)
        else tank
        for tank, first in zip(site.tanks, at_start, strict=True)
    )
    simulated = replace(
        site,
        tanks=tanks,
        tariff=site.tariff
        and replace(site.tariff, price=PiecewiseConstant(trace.start, trace.price), surcharge=Constant(0.0)),
        simulator=SimulatorKeys(),
    )
    # The recorded demand may be a mere profile: it gives the shape, and the flow meters the amount.
    seconds = trace.end - trace.start
    shape = trace.demand if trace.demand.any() else np.ones_like(seconds)
    demand = PiecewiseConstant(trace.start, shape * recorded.delivered_m3 / (shape @ seconds))
    case = BaselineCase(simulated, demand, trace.start, trace.end)

    comparison = compare(case, recorded, on_progress)
    try:
        factor = _calibration(case, trace, volumes)
    except HydraulicsError as error:
        cause = f"the site's network cannot carry the recorded flows: {error}"
        raise InputError.at("history", cause, "Use the site file of that period") from None
    policies = {
        name: outcome if name == "mpc" else _scaled(outcome, factor)
        for name, outcome in comparison.policies.items()
    }
    notes = [
        "The baselines are simulated on the site file's model, with the recorded demand and prices. Their "
        f"energy is multiplied by {factor:.3f}: the recorded kWh/m³ over the model's at the same flows."
    ]
    if left_out := len(records) - len(usable):
        notes.append(f"{left_out} of {len(records)} cycles lack a measurement or overlap, and are left out.")
    return Comparison(policies, (*notes, *comparison.notes))


def _usable(records: Sequence[CycleRecord]) -> list[CycleRecord]:
    usable: list[CycleRecord] = []
    for record in records:
        known = np.isfinite([*record.flow, record.energy_kwh, record.demand, record.price]).all()
        if known and record.end - record.start >= 1 and (not usable or record.start > usable[-1].end - 0.5):
            usable.append(record)
    return usable


def _outcome(site: Site, records: Sequence[CycleRecord]) -> Outcome:
    def each(name: str) -> Array:
        return np.array([getattr(record, name) for record in records], dtype=float)

    trace = Trace(*map(each, ("start", "end", "price", "demand", "flow", "energy_kwh", "volume")))
    seconds, supplied = trace.end - trace.start, trace.flow.sum(axis=1)
    pumped, levels = float(supplied @ seconds), trace.volume[np.isfinite(trace.volume)]
    stored = float(np.nansum(_tank_gains(trace)))
    starts, limits = np.nansum(each("starts"), axis=0), HeadLimits(site)
    violations = [
        limits.violation(r.head, r.start, r.end - r.start) for r in records if np.isfinite(r.head).all()
    ]
    return Outcome(
        title="Controller",
        description="As recorded, in all modes.",
        cost=np.nan,
        energy_kwh=float(trace.energy_kwh.sum()),
        delivered_m3=max(pumped - stored, 0.0),
        shortfall_m3=float(_shortfall(site, records, trace) @ seconds),
        pumped_m3=pumped,
        final_storage_m3=float(levels[-1]) if len(levels) else None,
        worst_head_violation_m=max(violations, default=0.0),
        starts_by_pump=tuple(int(count) for count in starts),
        short_cycles=_short_cycles(site, trace),
        cost_adjustment=0.0,
        trace=trace,
        lowest_storage_m3=float(levels.min()) if len(levels) else None,
    ).billed(site, trace.price)


def _tank_gains(trace: Trace) -> Array:
    """The tanks' gain in each cycle. After a gap the first level is unknown, so the flows give it."""
    joined = np.append(False, trace.start[1:] - trace.end[:-1] < 1)
    balance = (trace.flow.sum(axis=1) - trace.demand) * (trace.end - trace.start)
    within_tanks = np.where(trace.volume > 0, np.minimum(balance, trace.volume), 0.0)
    return np.where(joined, np.diff(trace.volume, prepend=np.nan), within_tanks)


def _recorded(site: Site, records: Sequence[CycleRecord], quantity: NamedQuantity) -> Array:
    return table_of(site, quantity, [record.quantities for record in records])


def _demands(site: Site, start: float, end: float, whole: float) -> Array:
    """The recorded `whole`, shared as in the site file."""
    shares = demand_shares(np.array([[one.flow.means(start, end - start, 1)[0] for one in site.demands]]))
    return np.asarray(whole * shares[0])


def _shortfall(site: Site, records: Sequence[CycleRecord], trace: Trace) -> Array:
    """The flow that was lacking in each cycle: that of the whole field, or of its outlets if that is more."""
    # With tanks, the demand goes short only once one of them is empty.
    exposed = (_recorded(site, records, TANK_VOLUME) <= 0).any(axis=1) if site.tanks else True
    whole = np.maximum(trace.demand - trace.flow.sum(axis=1), 0.0) * exposed
    wanted = np.array([_demands(site, record.start, record.end, record.demand) for record in records])
    received, at_outlets = _recorded(site, records, OUTLET_FLOW), np.zeros(len(records))
    for n, demand in enumerate(site.demands):
        if demand.outlet is not None:
            at_outlets += np.fmax(wanted[:, n] - received[:, demand.outlet], 0.0)
    return np.asarray(np.maximum(whole, at_outlets))


def _short_cycles(site: Site, trace: Trace) -> int:
    """How many runs and rests were too short. The record shows only those that span whole cycles."""
    count = 0
    for flow, pump in zip(trace.flow.T, site.pumps, strict=True):
        running = flow > _RUNNING_ABOVE * pump.max_flow
        switches = np.flatnonzero(np.diff(running)) + 1
        least = np.where(running[switches[:-1]], pump.type.min_run, pump.type.min_rest)
        count += int((np.diff(trace.start[switches]) < _SHORT_RUN * least).sum())
    return count


def _calibration(case: BaselineCase, recorded: Trace, volumes: Array) -> float:
    """The real field's energy per m³, as a multiple of the model's when that pumps the recorded flows."""
    site = case.site
    field, wells = Field(site), len(site.wells)
    at_start = at_rest(site, case.start[0]).first_steps(1).boundary

    def replay(plant: Plant, period: int) -> Array:
        start, end = case.start[period], case.end[period]
        wanted, seconds = np.maximum(recorded.flow[period], 0.0), end - start
        # Small errors must not add up in the tanks' levels, which are part of the lift.
        before = volumes[max(period - 1, 0)]
        plant.process.set_volume(np.where(np.isfinite(before), before.clip(0), plant.truth.volume))
        boundary = replace(
            at_start,
            seconds=np.array([seconds]),
            outlet_head=plant.truth.outlet_head[None],
            demand=_demands(site, start, end, (case.demand or site.demand).means(start, seconds, 1)[0])[None],
            volume=plant.truth.volume,
        )
        discharge = field.network.state(wanted[None], boundary).outputs.discharge[0]
        setting, from_wells = plant.truth.speed, field.per_well(wanted)
        for _ in range(_REPLAY_ROUNDS):
            flows, head = plant.process.trial(setting, seconds)
            tried = field.per_well(flows.flow)
            head = head[:wells] - field.pulse[0, :wells] @ (from_wells - tried)
            head -= field.well_losses(from_wells) - field.well_losses(tried)
            setting = np.minimum(
                np.nan_to_num(field.curves.setting(wanted, discharge - field.at_pumps(head)), nan=1.0), 1.0
            )
        plant.drive(setting)
        plant.advance(seconds)
        return plant.truth.flow

    modelled = case.run(replay).outcome("", "")
    if modelled.energy_kwh <= 0:
        return 1.0
    water = recorded.flow.sum(axis=1) @ (recorded.end - recorded.start)
    return float(recorded.energy_kwh.sum() / water / (modelled.energy_kwh / modelled.pumped_m3))


def _scaled(outcome: Outcome, factor: float) -> Outcome:
    return replace(
        outcome,
        cost=(outcome.cost - outcome.start_cost) * factor + outcome.start_cost,
        peak_cost=outcome.peak_cost * factor,
        peak_kw=outcome.peak_kw * factor,
        energy_kwh=outcome.energy_kwh * factor,
        cost_adjustment=outcome.cost_adjustment * factor,
        trace=replace(outcome.trace, energy_kwh=outcome.trace.energy_kwh * factor),
    )
