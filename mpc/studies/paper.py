"""The paper's Tables 2 and 3, for any site."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpc.config.errors import InputError
from mpc.config.series import Constant
from mpc.config.site import OUTLET, Demand, Site
from mpc.physics.field import Field, FieldState
from mpc.physics.network.factory import make_network
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.conditions import Conditions, at_rest
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner
from mpc.units import HOUR, Array, Mask

# The paper's demands and horizons, as shares of its largest.
_DEMAND_SHARES = np.array([5, 8, 10, 12, 15, 16, 17, 18]) / 18
_HORIZON_SHARES = np.array([6, 10, 15, 20, 26, 31]) / 31
_OF_CAPACITY = 0.95  # the largest of the default demands
_HEAD_TOLERANCE = 1e-3  # m
_NO_CAPACITY = 0.01  # m³/h


@dataclass(frozen=True, eq=False)
class EffortRow:
    """A row of Table 3: one cold plan with its bound."""

    demand: float
    horizon: int
    variables: int
    constraints: int
    seconds: float
    plan: Plan


@dataclass(frozen=True, eq=False)
class EnergyRow:
    """A row of Table 2. Shares are fractions; they are None where nothing is pumped or there is no plan."""

    demand: float
    plan: Plan
    kwh_per_m3: float | None
    network_overhead: float | None
    blind: FieldState | None  # the flows of eq. 21, on the real network
    broken: Mask | None  # (step, well): where they ask more than the pump can give
    blind_energy_kwh: float = 0.0

    @property
    def extra_energy(self) -> float | None:
        energy = self.plan.energy_kwh.sum()
        return float(self.blind_energy_kwh / energy - 1) if self.blind and energy > 0 else None

    @property
    def broken_share(self) -> float | None:
        return None if self.broken is None else float(self.broken.mean())


@dataclass(frozen=True, eq=False)
class Study:
    """The rows of both tables, and notes on how to read them."""

    field: Field
    levels: tuple[EnergyRow, ...]
    solves: tuple[EffortRow, ...]
    notes: tuple[str, ...]

    @property
    def featured(self) -> list[EnergyRow]:
        return [self.levels[index] for index in _featured(len(self.levels))]


def _featured(count: int) -> list[int]:
    """A low, a middle and the highest demand: of the paper's eight, those of its Table 3."""
    return sorted({count // 5, (count - 1) // 2, count - 1})


def _steady(site: Site, demand: float, horizon: int, start: float) -> tuple[Planner, Conditions]:
    """The paper's setting: a steady demand, no tank, and energy as the cost."""
    if not isinstance(make_network(site), TreeNetwork) or len(site.pumps) > len(site.wells):
        cause = "the paper's tables are for a tree to one outlet, with one pump in each well"
        raise InputError.at(
            str(site.path), cause, "Use `wellmpc plan` and `wellmpc simulate` for this network"
        )
    control = site.control.model_copy(update={"horizon": horizon})
    site = replace(
        site, demands=(Demand(OUTLET, Constant(demand), outlet=0),), tariff=None, tanks=(), control=control
    )
    return Planner(site), at_rest(site, start, from_opening=True)


def default_demands(site: Site, start: float) -> list[float]:
    """Spread like the paper's, up to just under what the field can give in every step."""
    planner, conditions = _steady(site, 0.0, site.control.horizon, start)
    capacity = float(planner.capacity(conditions).flow.sum(axis=1).min())
    if capacity * HOUR < _NO_CAPACITY:
        raise PlanningError("the field can deliver nothing within its limits; `wellmpc check` says why")
    return [float(f"{flow * HOUR:.3g}") / HOUR for flow in _OF_CAPACITY * capacity * _DEMAND_SHARES]


def default_horizons(site: Site) -> list[int]:
    return sorted({max(round(share * site.control.horizon), 1) for share in _HORIZON_SHARES})


def _solve(site: Site, demand: float, horizon: int, start: float) -> tuple[Planner, EffortRow]:
    began = time.perf_counter()
    planner, conditions = _steady(site, demand, horizon, start)
    try:
        plan = planner.certify(planner.plan(conditions))
    except PlanningError as error:
        raise PlanningError(f"at {demand * HOUR:g} m³/h over {horizon} steps, {error}") from None
    seconds = time.perf_counter() - began
    return planner, EffortRow(demand, horizon, *planner.size(conditions), seconds, plan)


def _beyond_capacity(field: Field, flow: Array, lift: Array) -> Mask:
    most = field.curves.full_speed_head(flow)
    return (flow > 0) & (lift > most + _HEAD_TOLERANCE)


def _level(planner: Planner, solve: EffortRow) -> EnergyRow:
    field, plan, conditions = planner.field, solve.plan, solve.plan.conditions
    water, energy = float(plan.flow.sum()) * field.site.control.step, float(plan.energy_kwh.sum())
    if water <= 0 or energy <= 0:
        return EnergyRow(solve.demand, plan, None, None, None, None)
    in_pipes = field.power(
        plan.flow, plan.state.network.outputs.discharge - conditions.outlet_head, plan.setting
    ).sum()
    overhead = float(in_pipes / field.power(plan.flow, plan.lift, plan.setting).sum())
    level = EnergyRow(solve.demand, plan, energy / water, overhead, None, None)
    if plan.given_up:  # eq. 21 would deliver other water, and its energy say nothing
        return level
    blind = field.state(planner.without_network(conditions), conditions.boundary)
    blind_energy = field.energy_kwh(
        blind, field.curves.setting(blind.flow, blind.lift), conditions.seconds
    ).sum()
    broken = _beyond_capacity(field, blind.flow, blind.lift)
    return replace(level, blind=blind, broken=broken, blind_energy_kwh=float(blind_energy))


def study(
    site: Site,
    start: float,
    demands: Sequence[float],
    horizons: Sequence[int],
    on_progress: Callable[[float], None] = lambda _: None,
) -> Study:
    """Table 2 at each demand over the site's horizon; Table 3 at each horizon, for three of the demands."""
    demands, whole = sorted(set(demands)), site.control.horizon
    timed = [(demands[n], horizon) for n in _featured(len(demands)) for horizon in sorted(set(horizons))]
    cases = list(dict.fromkeys([*((demand, whole) for demand in demands), *timed]))
    solves, levels = {}, []
    for done, (demand, horizon) in enumerate(cases, 1):
        planner, solves[demand, horizon] = _solve(site, demand, horizon, start)
        if horizon == whole:
            levels.append(_level(planner, solves[demand, horizon]))
        on_progress(done / len(cases))
    return Study(Field(site), tuple(levels), tuple(solves[case] for case in timed), _notes(site, levels))


def _notes(site: Site, levels: Sequence[EnergyRow]) -> tuple[str, ...]:
    notes = []
    if site.tariff or site.tanks:
        notes.append("As in the paper, the demand is steady and the cost is energy: no tariff, and no tank.")
    reasons: dict[str, list[str]] = {}
    for level in levels:
        certificate, reason = level.plan.certificate, None
        if level.plan.given_up:
            reason = "not every limit can be met, so the figures are for what could be delivered."
        elif certificate.epsilon is None:
            reason = certificate.note
        if reason:
            reasons.setdefault(reason, []).append(f"{level.demand * HOUR:g}")
    return (*notes, *(f"At {', '.join(flows)} m³/h: {reason}" for reason, flows in reasons.items()))
