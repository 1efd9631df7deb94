"""Eq. 20's lower bound, by weak duality on the exact physics, with each pump at its best efficiency.

Any flows and any multipliers of the right sign give a true bound, so nothing here trusts the solver: a poor
answer only makes the bound looser.
"""

from dataclasses import replace

import numpy as np

from mpc.physics.convolution import Convolution
from mpc.physics.field import LEAST_LIFT, Field
from mpc.planning.certificate.convexity import tree_of
from mpc.planning.certificate.lifts import Range
from mpc.planning.certificate.prices import Prices
from mpc.planning.imposed import imposed
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.smoothing import CurveShape
from mpc.planning.plan import Plan
from mpc.planning.problem import Problem, build_problem, money_per_objective
from mpc.planning.solution import Solution
from mpc.units import Array

_GRID = np.linspace(0.0, 1.0, 65)  # shares of a pump's largest flow, at which its curve is tried
_NEAR_CORNER = 0.03  # of a segment of the curve: a flow this near a corner may use either slope


def _lift_range(problem: Problem, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """For any plan: each lift is at least `least` + `own`·q, and at most `most` while that pump is off."""
    field, now, limits = problem.field, problem.conditions, problem.limits
    wells, tree = upper.shape[1], tree_of(field)
    paths = tree.on_path
    pulse = field.pulse[:, :wells]
    static = now.outlet_head - now.free_head[:, :wells]
    demand = (problem.rhs + now.demand[:, None])[:, limits.on_surplus.any(axis=1)].sum(axis=1, keepdims=True)
    total = np.maximum(demand, lower.sum(axis=1, keepdims=True))
    in_pipes = np.maximum(total - upper @ (1 - paths), lower @ paths)
    faintest = pulse.min(axis=2, keepdims=True)
    least = static + tree.head_loss.at(in_pipes).loss @ paths.T
    least += Convolution(np.maximum(faintest, 0), field.first_share).apply(total)
    least += Convolution(np.minimum(faintest, 0), field.first_share).apply(upper.sum(axis=1, keepdims=True))
    own = np.diagonal(pulse[0]) - faintest[0, :, 0] + field.linear_loss

    falling = np.maximum(pulse, 0)
    most = static + Convolution(falling, field.first_share).apply(upper) - np.diagonal(falling[0]) * upper
    for i in range(wells):
        most[:, i] += tree.head_loss.at(upper @ paths - np.outer(upper[:, i], paths[i])).loss @ paths[i]
    return least, own, most


class Relaxation:
    """Holds every plan that imposes the same flows as `plan` and misses no limit by more."""

    def __init__(self, field: Field, plan: Plan, scales: Scales) -> None:
        fixed = imposed(plan.conditions)
        problem = build_problem(field, plan.conditions)
        problem = replace(problem, rhs=np.minimum(problem.rhs, problem.limits.values(plan.state)))
        self._lower, upper = np.where(fixed, plan.flow, 0.0), np.where(fixed, plan.flow, problem.upper)
        least, own, self._lift_when_off = _lift_range(problem, self._lower, upper)
        # No pump gives more than where its curve meets the least lift that it can face.
        flows = _GRID[:, None] * field.max_flow
        spare = field.curves.full_speed_head(flows) - own * flows - field.quadratic_loss * flows**2
        reached = np.minimum((spare >= least[:, None]).sum(axis=1), len(_GRID) - 1)
        self._upper = np.where(fixed | (own < 0), upper, np.minimum(upper, _GRID[reached] * field.max_flow))
        # The plan may use the check's tolerances, and must be among those covered.
        self._upper, self.plan = np.maximum(self._upper, plan.flow), plan
        self.flows = Range(self._lower, self._upper)
        # A lift this small is not charged for.
        self._may_be_free = least + np.minimum(own, 0) * self._upper <= LEAST_LIFT
        self.scales = scales
        self.cannot_lift = (
            ~fixed & (plan.flow == 0) & (plan.lift > field.curves.full_speed_head(0 * plan.flow))
        )
        self.problem = replace(
            problem, shape=CurveShape.RELAXED, upper=self._upper, uncapped=self.cannot_lift
        )

    def lower_bound(
        self, solution: Solution, prices: Prices, margin: Array, *, may_stop: bool = True
    ) -> float:
        """The least of the Lagrangian, given that the cost's curvature is at least `margin`.

        Without `may_stop` it leaves out plans that stop a further pump and raise the lift above its curve.
        """
        field, now, limits = self.problem.field, self.problem.conditions, self.problem.limits
        flow = np.clip(solution.flow, self._lower, self._upper)
        state = field.state(flow, now.boundary)
        lift = state.lift
        weight = prices.of_power[:, None] / self.scales.best_efficiency
        unit = money_per_objective(self.problem, self.scales)
        limited = np.isfinite(self.problem.rhs)
        # A row that holds down the head in a well with a quadratic loss is not convex, and is left out.
        is_convex = (field.at_pumps(limits.on_heads) * field.quadratic_loss >= 0).all(axis=1)
        on_limits = unit * solution.limit_multiplier * limited * is_convex
        on_capacity = unit * solution.capacity_multiplier * (self._upper > self._lower)

        by_lift = weight * flow + on_capacity
        network = field.network.linearisation(flow, now.boundary)
        slope = weight * lift - limits.flow_row_gradient(on_limits)
        slope += field.fall_gradient(on_limits @ limits.on_heads + field.at_points(by_lift), flow)
        slope += network.gradient(limits.network_weights(-on_limits, by_lift)).flow
        line_slope, intercept = self._lines_above(flow, slope / np.maximum(on_capacity, 1e-12 * unit))
        slope -= on_capacity * line_slope

        value = (weight * flow * lift).sum() + (on_capacity * (lift - intercept - line_slope * flow)).sum()
        value += (on_limits[limited] * (self.problem.rhs - limits.values(state))[limited]).sum()
        move = np.clip(-slope / np.maximum(margin, 1e-200), self._lower - flow, self._upper - flow)
        running = slope * move + margin * move**2 / 2
        # A pump that is off may face more lift than its curve gives, so its capacity row is paid back.
        off = (
            -slope * flow
            + margin * flow**2 / 2
            - on_capacity * np.maximum(self._lift_when_off - intercept, 0)
        )
        value += np.where((self._lower > 0) | (not may_stop), running, np.minimum(running, off)).sum()
        value -= (weight * self._upper * LEAST_LIFT)[self._may_be_free].sum()
        return float(value) - prices.already_paid

    def _lines_above(self, flow: Array, wanted: Array) -> tuple[Array, Array]:
        """For each flow, a line on or above the pump's curve that touches its hull nearby."""
        line_slope, intercept = np.empty_like(flow), np.empty_like(flow)
        for i, curve in enumerate(self.problem.field.curves):
            slopes = np.diff(curve.hull) / np.diff(curve.flows)
            near = _NEAR_CORNER * curve.flows[-1] / len(slopes)
            steep, gentle = (
                slopes[np.searchsorted(curve.flows[1:-1], flow[:, i] + side)] for side in (near, -near)
            )
            line_slope[:, i] = np.clip(wanted[:, i], steep, gentle)
            intercept[:, i] = (curve.heads - np.outer(line_slope[:, i], curve.flows)).max(axis=1)
        planned = np.where(self.plan.flow > 0, self.plan.lift - line_slope * self.plan.flow, -np.inf)
        return line_slope, np.maximum(intercept, planned)
