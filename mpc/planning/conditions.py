"""Everything that changes from one plan to the next."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpc.config.series import Series
from mpc.config.site import Site
from mpc.physics.field import Correction
from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Conditions:
    """SI units. The first axis of a table is the step; a limit that is absent is infinite."""

    start: float  # POSIX time of the first step
    free_head: Array  # b of eq. 7, (step, point): the head with no further pumping
    outlet_head: float
    demand: Array
    price: Array  # per kWh, with the surcharge
    min_head: Array  # (step, point)
    max_head: Array
    min_difference: Array  # (step, head difference)
    max_group_flow: Array  # (step, group)
    max_group_volume: Array  # (group,), over the horizon
    volume: float | None  # in the tank at the start; it may lie outside the tank's limits
    final_volume: float | None  # the least that the tank should hold at the horizon's end
    correction: Correction
    # (step, well), NaN where the planner is free. An imposed flow is obeyed as far as the pump can give it,
    # an imposed setting as it is; either outranks every limit and least run or rest time.
    fixed_flow: Array
    fixed_setting: Array
    # (well,): pumps that we do not command. Their `fixed_flow` is a fact, whatever their curve says.
    uncontrolled: Mask
    running: Mask  # (well,), just before the first step
    held_for: Array  # (well,): seconds since each pump last started or stopped
    # m³ that the plan keeps clear of both tank limits where it can. Using them up gives nothing up.
    tank_margin: float = 0.0


def at_rest(site: Site, start: float, *, from_opening: bool = False) -> Conditions:
    """An aquifer at rest, with all pumps off and free to start.

    With `from_opening`, repeating lists begin at their first value, whatever `start` is.
    """
    step, steps, wells = site.control.step, site.control.horizon, len(site.wells)

    def means(series: Series) -> Array:
        return series.means(series.opening(start) if from_opening else start, step, steps)

    def table(columns: Iterable[Series | None], absent: float) -> Array:
        values = [np.full(steps, absent) if series is None else means(series) for series in columns]
        return np.array(values).reshape(-1, steps).T

    return Conditions(
        start=start,
        free_head=table((point.rest_head for point in site.points), np.nan),
        outlet_head=site.outlet_head,
        demand=means(site.demand),
        price=means(site.tariff.price) + site.tariff.surcharge if site.tariff else np.ones(steps),
        min_head=table((point.min_head for point in site.points), -np.inf),
        max_head=table((point.max_head for point in site.points), np.inf),
        min_difference=table((pair.minimum for pair in site.head_differences), -np.inf),
        max_group_flow=table((group.max_flow for group in site.groups), np.inf),
        max_group_volume=np.array([np.inf if g.max_volume is None else g.max_volume for g in site.groups]),
        volume=site.storage.initial_volume if site.storage else None,
        final_volume=site.storage.final_volume if site.storage else None,
        correction=Correction.none(wells),
        fixed_flow=np.full((steps, wells), np.nan),
        fixed_setting=np.full((steps, wells), np.nan),
        uncontrolled=np.zeros(wells, dtype=bool),
        running=np.zeros(wells, dtype=bool),
        held_for=np.full(wells, np.inf),
    )
