"""From a solver's answer to a checked plan."""

import numpy as np

from mpc.planning.check import checked, within_range
from mpc.planning.imposed import imposed, with_imposed_flows
from mpc.planning.limits.kind import HEAD_TOLERANCE
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.problem import Problem
from mpc.planning.solution import NEGLIGIBLE_FLOW, Solution
from mpc.units import Array

# A pump takes on another's negligible flow only if it is this far below its curve and its largest flow.
_SPARE_HEAD, _MOST_FLOW_SHARE = 0.1, 0.99  # m; share
_THRESHOLDS = (5, 1, 0.1, 0.01)  # times `NEGLIGIBLE_FLOW`, tried in turn
# What moving those flows may add to a miss, so that the check still passes: as a factor on the miss, as a
# share of the limit's tolerance, and in m of lift above a pump's curve.
_MISS_GROWTH, _TOLERANCE_SHARE, _EXCESS_LIFT = 1.01, 0.4, 0.6 * HEAD_TOLERANCE


def without_negligible_flows(problem: Problem, solution: Solution) -> Array:
    """The flows with every negligible one at exactly zero, and its water shared among the other pumps.

    A small flow that a limit cannot do without stays.
    """
    field, now, limits = problem.field, problem.conditions, problem.limits
    ours, exact = ~imposed(now), solution.flow
    allowed = (
        _MISS_GROWTH * np.maximum(limits.rhs - solution.values, 0.0) + _TOLERANCE_SHARE * limits.tolerance
    )
    room = (field.curves.full_speed_head(exact) - solution.lift > _SPARE_HEAD) & (
        exact < _MOST_FLOW_SHARE * problem.upper
    )
    for size in _THRESHOLDS:
        tiny = ours & (problem.lower == 0) & (exact < size * NEGLIGIBLE_FLOW * field.max_flow.mean())
        if not exact[tiny].any():
            break
        takers = exact * (ours & room & ~tiny)
        shares = takers / np.maximum(takers.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        flow = with_imposed_flows(
            field, now, np.where(tiny, 0.0, exact) + shares * (exact * tiny).sum(axis=1, keepdims=True)
        )
        state = problem.state(flow)
        excess = state.lift - field.curves.full_speed_head(flow)
        lifted = not problem.network or (excess < _EXCESS_LIFT)[ours & (flow > 0)].all()
        if lifted and (limits.rhs - limits.values(state) < allowed).all():
            return flow
    return exact


def plan_from(problem: Problem, solution: Solution) -> Plan:
    """The checked plan. PlanningError if there is none."""
    field, now, flow = problem.field, problem.conditions, without_negligible_flows(problem, solution)
    try:
        return checked(field, now, flow)
    except PlanningError:
        # A fixed-speed pump on a rounded corner of its curve is a little off the true one.
        return checked(field, now, within_range(field, now, flow))
