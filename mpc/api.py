"""The Python API. What `__all__` lists is public and stays; all else in the package may change."""

import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from mpc.config.coverage import has_files, require_cover
from mpc.config.errors import InputError, suggest
from mpc.config.keys.control import MAX_HORIZON
from mpc.config.load import load_site
from mpc.config.series import step_start, week_seconds
from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.simulation import Operation, from_flows, from_settings
from mpc.planning.conditions import Conditions, at_rest
from mpc.planning.plan import Binding, Certificate, GivenUp, Plan, PlanningError
from mpc.planning.planner import Planner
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


def _at_rest(site: Site, start: datetime | None) -> Conditions:
    if start is not None:
        return at_rest(site, (start if start.tzinfo else start.replace(tzinfo=site.zone)).timestamp())
    now = step_start(time.time(), site.control.step, site.zone)
    return at_rest(site, now if has_files(site) else now - week_seconds(now, site.zone), from_opening=True)


def plan(site: Site, start: datetime | None = None) -> Plan:
    """One checked plan with its certificate, from an aquifer at rest and all pumps off and free to start.

    Without `start`, lists begin at their first value and files at the present. A `start` without a time
    zone is in the site's.
    """
    conditions = _at_rest(site, start)
    require_cover(site, conditions.start, conditions.start + site.control.step * site.control.horizon)
    planner = Planner(site)
    return planner.certify(planner.plan(conditions))


def _table(site: Site, values: _Table, place: str, most: float) -> Array:
    names = [well.name for well in site.wells]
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


def _over(site: Site, steps: int) -> Site:
    return replace(site, control=site.control.model_copy(update={"horizon": steps}))


def simulate_flows(site: Site, flow: _Table, start: datetime | None = None) -> Operation:
    """The heads, lifts, settings and energy that flows in m³/s give, from an aquifer at rest.

    `flow` is shaped (step, well), or maps names to lists; a well that is left out is off.
    """
    # Far beyond any curve, yet low enough to catch flows given in m³/h.
    table = _table(site, flow, "flow, in m³/s", 10 * max(well.pump.flow[-1] for well in site.wells))
    site = _over(site, len(table))
    return from_flows(Field(site), table, _at_rest(site, start).free_head, site.outlet_head)


def simulate_settings(site: Site, setting: _Table, start: datetime | None = None) -> Operation:
    """The flows, heads, lifts and energy that settings from 0 to 1 give, from an aquifer at rest."""
    table = _table(site, setting, "setting", 1.0)
    site = _over(site, len(table))
    return from_settings(Field(site), table, _at_rest(site, start).free_head, site.outlet_head)
