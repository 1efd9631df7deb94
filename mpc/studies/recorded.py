"""A daemon's history beside the baselines, which are simulated on its demand and prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpc.config.errors import InputError
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.series import Constant, Series
from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from mpc.studies.comparison import Progress, Task, compare
from mpc.studies.metering import cost_of_starts
from mpc.studies.outcome import Comparison, Outcome, Trace
from mpc.units import Array
from plant_sim.plant import Plant
from plant_sim.surroundings import Limits


@dataclass(frozen=True, eq=False)
class Held(Series):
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
    """`InputError` if no cycle has its flows, energy, demand and price."""
    usable = _usable(records)
    if not any(record.flow.sum() > 0 for record in usable):
        raise InputError.at("history", "no cycle has measured flows and energy", "Choose a longer period")
    recorded = _outcome(site, usable)
    trace, tank = recorded.trace, site.storage
    if tank and np.isfinite(trace.volume[0]):
        tank = replace(tank, initial_volume=float(np.clip(trace.volume[0], tank.min_volume, tank.max_volume)))
    simulated = replace(
        site,
        tanks=(tank,) if tank else (),
        tariff=site.tariff
        and replace(site.tariff, price=Held(trace.start, trace.price), surcharge=Constant(0.0)),
        simulator=SimulatorKeys(),
    )
    # The recorded demand may be a mere profile: it gives the shape, and the flow meters the amount.
    seconds = trace.end - trace.start
    shape = trace.demand if trace.demand.any() else np.ones_like(seconds)
    demand = Held(trace.start, shape * recorded.delivered_m3 / (shape @ seconds))
    task = Task(simulated, demand, trace.start, trace.end)

    comparison = compare(task, recorded, on_progress)
    factor = _calibration(task, trace)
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
    joined = trace.start[1:] - trace.end[:-1] < 1
    stored = float(np.nansum(np.diff(trace.volume)[joined]))
    # With a tank, the town goes short only once it is empty.
    exposed = trace.volume <= 0 if site.storage else np.ones(len(records), dtype=bool)
    starts, limits = np.nansum(each("starts"), axis=0), Limits(site)
    violations = [
        limits.violation(r.head, r.start, r.end - r.start) for r in records if np.isfinite(r.head).all()
    ]
    return Outcome(
        title="Controller",
        description="As recorded, in all modes.",
        cost=float(trace.price @ trace.energy_kwh) + cost_of_starts(site, starts),
        energy_kwh=float(trace.energy_kwh.sum()),
        delivered_m3=max(pumped - stored, 0.0),
        shortfall_m3=float((np.maximum(trace.demand - supplied, 0.0) * exposed) @ seconds),
        pumped_m3=pumped,
        final_storage_m3=float(levels[-1]) if len(levels) else None,
        worst_head_violation_m=max(violations, default=0.0),
        starts_by_pump=tuple(int(count) for count in starts),
        short_cycles=_short_cycles(site, trace),
        cost_adjustment=0.0,
        trace=trace,
        lowest_storage_m3=float(levels.min()) if len(levels) else None,
    )


def _short_cycles(site: Site, trace: Trace) -> int:
    """Those that span whole cycles; the record shows nothing finer."""
    count = 0
    for flow, well in zip(trace.flow.T, site.wells, strict=True):
        running = flow > 0.02 * well.max_flow
        switches = np.flatnonzero(np.diff(running)) + 1
        least = np.where(running[switches[:-1]], well.pump.min_run, well.pump.min_rest)
        count += int((np.diff(trace.start[switches]) < 0.95 * least).sum())
    return count


def _calibration(task: Task, recorded: Trace) -> float:
    """The real field's energy per m³, as a multiple of the model's when that pumps the recorded flows."""
    field, wells = Field(task.site), len(task.site.wells)
    at_start = at_rest(task.site, task.start[0]).first_steps(1).boundary

    def replay(plant: Plant, period: int) -> Array:
        wanted, seconds = np.maximum(recorded.flow[period], 0.0), task.end[period] - task.start[period]
        setting = plant.truth.speed
        for _ in range(3):
            flows, head = plant.process.trial(setting, seconds)
            flow = flows.flow
            head = head[:wells] - field.pulse[0, :wells] @ (wanted - flow)
            head -= field.well_losses(wanted) - field.well_losses(flow)
            lift = field.network.state(wanted[None], at_start).outputs.discharge[0] - head
            setting = np.minimum(np.nan_to_num(field.settings(wanted, lift), nan=1.0), 1.0)
        plant.drive(setting)
        plant.advance(seconds)
        return plant.truth.flow

    modelled = task.run(replay).outcome("", "")
    if modelled.energy_kwh <= 0:
        return 1.0
    water = recorded.flow.sum(axis=1) @ (recorded.end - recorded.start)
    return float(recorded.energy_kwh.sum() / water / (modelled.energy_kwh / modelled.pumped_m3))


def _scaled(outcome: Outcome, factor: float) -> Outcome:
    return replace(
        outcome,
        cost=outcome.cost * factor,
        energy_kwh=outcome.energy_kwh * factor,
        cost_adjustment=outcome.cost_adjustment * factor,
        trace=replace(outcome.trace, energy_kwh=outcome.trace.energy_kwh * factor),
    )
