"""The Python API. What `__all__` lists is public and stays; all else in the package may change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mpc.config.errors import InputError, suggest
from mpc.config.keys.control import MAX_HORIZON
from mpc.config.load import load_site
from mpc.config.site import Site
from mpc.physics.field import Field, FieldState, of_wells
from mpc.physics.hydraulics import flows_at_settings
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions
from mpc.planning.one_off import conditions_at, plan_once
from mpc.planning.plan import Binding, Certificate, GivenUp, PlanningError
from mpc.units import Array

__all__ = [
    "Binding",
    "Certificate",
    "GivenUp",
    "InputError",
    "Operation",
    "Plan",
    "PlanningError",
    "Site",
    "load_site",
    "plan",
    "simulate_flows",
    "simulate_settings",
]

_Table = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Operation:
    """SI units. The first axis of a table is the step.

    A setting above 1, or NaN, marks a flow that the pump cannot give.
    """

    flow: Array  # per well: of all its pumps
    setting: Array  # per well: the highest among its pumps, like the lift
    lift: Array
    head: Array  # per point
    energy_kwh: Array
    pump_flow: Array
    pump_setting: Array
    tank_volume: Array
    outlet_flow: Array
    pressure: Array  # per junction with a limit


@dataclass(frozen=True, eq=False)
class Plan(Operation):
    status: Literal["optimal", "local", "relaxed"]
    cost: float
    volume: Array | None  # in all tanks
    marginal_cost: Array | None
    certificate: Certificate
    given_up: tuple[GivenUp, ...]
    binding: tuple[Binding, ...]
    search_finished: bool
    conditions: Conditions  # not public, like the next
    iterations: int


def _operation(site: Site, state: FieldState, setting: Array, energy_kwh: Array) -> Operation:
    network = state.network
    return Operation(
        *of_wells(site, state.flow, setting, state.lift),
        head=state.head,
        energy_kwh=energy_kwh,
        pump_flow=state.flow,
        pump_setting=setting,
        tank_volume=network.volume,
        outlet_flow=network.outlet_flow,
        pressure=network.outputs.pressure,
    )


def plan(site: Site, start: datetime | None = None) -> Plan:
    """One checked plan with its certificate, from an aquifer at rest and all pumps off and free to start.

    Without `start`, lists begin at their first value and files at the present. A `start` without a time
    zone is in the site's.
    """
    made = plan_once(site, start)
    return Plan(
        **vars(_operation(site, made.state, made.setting, made.energy_kwh)),
        status=made.status,
        cost=made.cost,
        volume=made.volume.sum(axis=1) if site.tanks else None,
        marginal_cost=made.marginal_cost,
        certificate=made.certificate,
        given_up=made.given_up,
        binding=made.binding,
        search_finished=made.search_finished,
        conditions=made.conditions,
        iterations=made.iterations,
    )


def _table(site: Site, values: _Table, place: str, most: float) -> Array:
    names = [pump.name for pump in site.pumps]
    remedy = (
        f"Give one row per step with {len(names)} numbers, or a list of equal length for each well by name"
    )
    try:
        if isinstance(values, Mapping):
            for name in values:
                if name not in names:
                    raise InputError.at(place, f"there is no well '{name}'", suggest(str(name), names))
            table = np.array(
                np.broadcast_arrays(*(np.atleast_1d(values.get(n, 0.0)) for n in names)), float
            ).T
        else:
            table = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError.at(place, "this is not a table of numbers", remedy) from None
    if table.ndim != 2 or table.shape[1] != len(names):
        raise InputError.at(place, f"its shape is {table.shape}", remedy)
    if not 1 <= len(table) <= MAX_HORIZON:
        raise InputError.at(place, f"there are {len(table)} steps", f"Give from 1 to {MAX_HORIZON}")
    for step, well in np.argwhere(~((table >= 0) & (table <= most)))[:1]:
        cause = f"{names[well]} has {table[step, well]:g} in step {step + 1}"
        raise InputError.at(place, cause, f"Give numbers from 0 to {most:g}")
    return table


def _simulate(site: Site, start: datetime | None, table: Array, *, by_setting: bool) -> Operation:
    site = replace(site, control=site.control.model_copy(update={"horizon": len(table)}))
    field, boundary = Field(site), conditions_at(site, start).boundary
    try:
        state = field.state(flows_at_settings(field, boundary, table) if by_setting else table, boundary)
        field.network.check_balance(state.flow, boundary)
    except HydraulicsError as error:
        raise PlanningError(str(error)) from None
    setting = field.curves.setting(state.flow, state.lift)
    return _operation(
        site, state, table if by_setting else setting, field.energy_kwh(state, setting, boundary.seconds)
    )


def simulate_flows(site: Site, flow: _Table, start: datetime | None = None) -> Operation:
    """The heads, lifts, settings and energy that flows in m³/s give, from an aquifer at rest.

    `flow` is shaped (step, pump), or maps names to lists; a pump that is left out is off. A pump has its
    well's name, or WELL/TYPE where the well has several.
    """
    # Far beyond any curve, yet low enough to catch flows given in m³/h.
    table = _table(site, flow, "flow, in m³/s", 10 * max(pump.type.flow[-1] for pump in site.pumps))
    return _simulate(site, start, table, by_setting=False)


def simulate_settings(site: Site, setting: _Table, start: datetime | None = None) -> Operation:
    """The flows, heads, lifts and energy that settings from 0 to 1 give, from an aquifer at rest."""
    return _simulate(site, start, _table(site, setting, "setting", 1.0), by_setting=True)
