"""From conditions to a problem, and from its answer back to flows and money."""

import numpy as np

from mpc.physics.field import Field
from mpc.planning.check import checked, within_range
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed, obey
from mpc.planning.limits.distant_heads import is_distant
from mpc.planning.limits.kind import HEAD_TOLERANCE
from mpc.planning.limits.table import limits_of
from mpc.planning.nlp.scales import Scales
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.priorities import penalties
from mpc.planning.problem import KW_PER_M4_S, KWH_PER_M4, TRICKLE, Problem, Solution
from mpc.units import Array

_LEAST_PRICE = 1e-3  # of the dearest: free power is still not to be wasted
# In closed loop with a limit on a distant head: changing a flow by a tenth of its range costs a thousandth
# of what that pump does in a step.
_CHANGE_COST = 0.2
_SPARE_HEAD = 0.1  # m below its curve that a pump must be, to take on another's trickle
_TRICKLE_SIZES = (5, 1, 0.1, 0.01)  # tried in turn, in trickles


def frame(field: Field, conditions: Conditions) -> Problem:
    """Eq. 16 on the corrected `field`, with every pump free to give any flow from zero."""
    site, limits = field.site, limits_of(field, conditions)
    price = conditions.price / dearest(conditions)
    # Without a tank, water pumped to earn a negative price has nowhere to go.
    earns = (price < -_LEAST_PRICE) & bool(site.tanks)
    upper = np.where(imposed(conditions) & np.isnan(conditions.fixed_setting), 0.0, field.max_flow)
    rhs = limits.rhs + limits.margin
    if not site.planner.idle_well_stops_field:
        # Stopping the whole field would not bring these wells back, so only their own pumps stop.
        lost = conditions.min_head > conditions.free_head.max(axis=0)
        upper[lost[:, field.well_of]] = 0.0
        for index in np.flatnonzero(limits.of_kind("min_head")):
            if (point := limits.rows[index].members[0]) < len(site.wells):
                rhs[lost[:, point], index] = -np.inf
    is_damped = conditions.past.flow is not None and any(
        is_distant(row, len(site.wells)) for row in limits.rows
    )
    return Problem(
        field=field,
        conditions=conditions,
        limits=limits,
        rhs=rhs,
        penalty=penalties(limits),
        price=np.where(earns, price, np.maximum(price, _LEAST_PRICE))
        * conditions.seconds
        / site.control.step,
        peak_price=conditions.peak_price * KW_PER_M4_S / money_per_m4_s(conditions),
        lower=np.zeros_like(upper),
        upper=upper,
        unmet=np.zeros((len(upper), len(site.tanks))),
        change_cost=_CHANGE_COST * float(np.abs(price).mean()) if is_damped else 0.0,
    )


def dearest(conditions: Conditions) -> float:
    return float(np.abs(conditions.price).max()) or 1.0


def money_per_m4_s(conditions: Conditions) -> float:
    """What a step costs in which the relative price times flow times lift over efficiency is 1."""
    return dearest(conditions) * KWH_PER_M4 * conditions.site.control.step


def money(problem: Problem, scales: Scales) -> float:
    """What one unit of the solver's objective costs."""
    return money_per_m4_s(problem.conditions) * scales.flow * scales.head


def without_trickles(problem: Problem, solution: Solution) -> Array:
    """The flows with every trickle at exactly zero, and its water shared among the pumps that have room.

    A trickle that a limit cannot do without stays.
    """
    field, now, limits = problem.field, problem.conditions, problem.limits
    ours, exact = ~imposed(now), solution.flow
    allowed = 1.01 * np.maximum(limits.rhs - solution.values, 0.0) + 0.4 * limits.tolerance
    room = (field.full_speed_heads(exact) - solution.lift > _SPARE_HEAD) & (exact < 0.99 * problem.upper)
    for size in _TRICKLE_SIZES:
        tiny = ours & (problem.lower == 0) & (exact < size * TRICKLE * field.max_flow.mean())
        if not exact[tiny].any():
            break
        takers = exact * (ours & room & ~tiny)
        shares = takers / np.maximum(takers.sum(axis=1, keepdims=True), 1e-300)
        flow = obey(
            field, now, np.where(tiny, 0.0, exact) + shares * (exact * tiny).sum(axis=1, keepdims=True)
        )
        state = problem.state(flow)
        excess = state.lift - field.full_speed_heads(flow)
        lifted = not problem.network or (excess < 0.6 * HEAD_TOLERANCE)[ours & (flow > 0)].all()
        if lifted and (limits.rhs - limits.values(state) < allowed).all():
            return flow
    return exact


def finished(problem: Problem, solution: Solution) -> Plan:
    """The checked plan. PlanningError if there is none."""
    field, now, flow = problem.field, problem.conditions, without_trickles(problem, solution)
    try:
        return checked(field, now, flow)
    except PlanningError:
        # A fixed-speed pump on a rounded corner of its curve is a little off the true one.
        return checked(field, now, within_range(field, now, flow))
