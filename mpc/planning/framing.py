"""From conditions to a task, and from its answer back to flows and money."""

import numpy as np

from mpc.physics.field import Field
from mpc.planning.check import checked, within_range
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed, obey
from mpc.planning.limits.table import HEAD_TOLERANCE, Limits
from mpc.planning.nlp.stage import Scales
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.priorities import penalties
from mpc.planning.problem import KWH_PER_M4, TRICKLE, Solution, Task
from mpc.units import Array

_LEAST_PRICE = 1e-3  # of the dearest: free power is still not to be wasted


def frame(field: Field, conditions: Conditions) -> Task:
    """Eq. 16 on the corrected `field`, with every pump free to give any flow from zero."""
    limits, wells = Limits(field.site, conditions), len(field.curves)
    price = conditions.price / dearest(conditions)
    # Without a tank, water pumped to earn a negative price has nowhere to go.
    earns = (price < -_LEAST_PRICE) & limits.has_tank
    upper = np.where(imposed(conditions) & np.isnan(conditions.fixed_setting), 0.0, field.max_flow)
    bound = limits.bound + limits.margin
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
    """The flows with every trickle at exactly zero, and its water shared among the pumps that have room.

    A trickle that a limit cannot do without stays.
    """
    field, now, limits = task.field, task.conditions, task.limits
    ours, exact = ~imposed(now), solution.flow
    missed = np.maximum(limits.misses(exact, solution.head), 0.0)
    room = (field.full_speed_heads(exact) - solution.lift > 0.1) & (exact < 0.99 * task.upper)
    for share in (5, 1, 0.1, 0.01):
        tiny = ours & (task.lower == 0) & (exact < share * TRICKLE * field.max_flow.mean())
        if not exact[tiny].any():
            break
        takers = exact * (ours & room & ~tiny)
        shares = takers / np.maximum(takers.sum(axis=1, keepdims=True), 1e-300)
        flow = obey(
            field, now, np.where(tiny, 0.0, exact) + shares * (exact * tiny).sum(axis=1, keepdims=True)
        )
        head = field.heads(flow, now.free_head)
        excess = field.lifts(flow, head, now.outlet_head) - field.full_speed_heads(flow)
        lifted = not task.network or (excess < 0.6 * HEAD_TOLERANCE)[ours & (flow > 0)].all()
        if lifted and (limits.misses(flow, head) < missed * 1.01 + 0.4 * limits.tolerance).all():
            return flow
    return exact


def finished(task: Task, solution: Solution) -> Plan:
    """The checked plan. PlanningError if there is none."""
    flow = snapped(task, solution)
    try:
        return checked(task.field, task.conditions, flow)
    except PlanningError:
        # A fixed-speed pump on a rounded corner of its curve is a little off the true one.
        return checked(task.field, task.conditions, within_range(task.field, task.conditions, flow))
