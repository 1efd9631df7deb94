"""From conditions to a task, and from its answer back to flows and money."""

import numpy as np

from mpc.config.units import Array
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed, obey
from mpc.planning.limits import Limits
from mpc.planning.ranking import penalties
from mpc.planning.stage import Scales
from mpc.planning.task import KWH_PER_M4, Solution, Task

TRICKLE = 2e-4  # of a typical pump's flow: less than this is the solver's way of writing zero
_LEAST_PRICE = 1e-3  # of the dearest: free power is still not to be wasted


def frame(field: Field, conditions: Conditions) -> Task:
    """Eq. 16 on the corrected `field`, with every pump free to give any flow from zero."""
    limits, wells = Limits(field.site, conditions), len(field.curves)
    price = conditions.price / dearest(conditions)
    # Without a tank, water pumped to earn a negative price has nowhere to go.
    earns = (price < -_LEAST_PRICE) & limits.has_tank
    upper = np.where(imposed(conditions) & np.isnan(conditions.fixed_setting), 0.0, field.max_flow)
    bound = limits.bound.copy()
    if not field.site.planner.idle_well_stops_field:
        # Stopping the whole field would not bring these wells back, so only their own pumps stop.
        lost = conditions.min_head[:, :wells] > conditions.free_head[:, :wells].max(axis=0)
        upper[lost] = 0.0
        for index, row in enumerate(limits.rows):
            if row.kind == "min_head" and row.points[0][0] < wells:
                bound[lost[:, row.points[0][0]], index] = -np.inf
    return Task(
        field=field,
        conditions=conditions,
        limits=limits,
        bound=bound,
        penalty=penalties(limits),
        price=np.where(earns, price, np.maximum(price, _LEAST_PRICE)),
        lower=np.zeros_like(upper),
        upper=upper,
    )


def dearest(conditions: Conditions) -> float:
    return float(np.abs(conditions.price).max()) or 1.0


def money(task: Task, scales: Scales) -> float:
    """What one unit of the solver's objective costs."""
    return dearest(task.conditions) * KWH_PER_M4 * task.limits.step * scales.flow * scales.head


def snapped(task: Task, solution: Solution) -> Array:
    """The flows with every trickle at exactly zero, and its water shared among the pumps that run."""
    flow, ours = solution.flow, ~imposed(task.conditions)
    tiny = ours & (task.lower == 0) & (flow < TRICKLE * task.field.max_flow.mean())
    spilled = (flow * tiny).sum(axis=1)
    takers = flow * (ours & ~tiny)
    if not task.limits.has_tank:  # a demand that is itself a trickle goes to one pump
        alone = np.flatnonzero(
            ~takers.any(axis=1)
            & (spilled > 0.99 * task.conditions.demand)
            & (task.conditions.demand > 0)
            & tiny.any(axis=1)
            & ~(flow * ~ours).any(axis=1)
        )
        takers[alone, (flow * tiny).argmax(axis=1)[alone]] = 1.0
    shares = takers / np.maximum(takers.sum(axis=1, keepdims=True), 1e-300)
    flow = np.minimum(
        np.where(tiny, 0.0, flow) + shares * spilled[:, None], np.where(ours, task.upper, np.inf)
    )
    return obey(task.field, task.conditions, flow)
