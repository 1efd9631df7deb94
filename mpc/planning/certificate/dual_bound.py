"""Eq. 20's lower bound, by weak duality on the exact physics.

Any flows and any multipliers of the right sign give a true bound, so nothing here trusts the solver: a poor
answer only makes the bound looser.
"""

from dataclasses import replace

import numpy as np

from mpc.physics.convolution import Convolution
from mpc.physics.field import Field
from mpc.planning.framing import dearest, frame
from mpc.planning.imposed import imposed
from mpc.planning.nlp.stage import Scales
from mpc.planning.plan import Plan
from mpc.planning.problem import KWH_PER_M4, Solution, Task
from mpc.units import Array

_GRID = np.linspace(0.0, 1.0, 65)


def _lift_range(task: Task, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """For any plan: each lift is at least `least` + `own`·q, and at most `most` while that pump is off."""
    field, now, limits = task.field, task.conditions, task.limits
    wells, paths = upper.shape[1], field.network.on_path
    pulse = field.pulse[:, :wells]
    static = now.outlet_head - now.free_head[:, :wells]
    demand = task.bound[:, [row.kind == "demand" for row in limits.rows]].sum(axis=1, keepdims=True)
    total = np.maximum(demand, lower.sum(axis=1, keepdims=True))
    in_pipes = np.maximum(total - upper @ (1 - paths), lower @ paths)
    faintest = pulse.min(axis=2, keepdims=True)
    least = static + field.network.pipe_losses(in_pipes) @ paths.T
    least += Convolution(np.maximum(faintest, 0)).apply(total)
    least += Convolution(np.minimum(faintest, 0)).apply(upper.sum(axis=1, keepdims=True))
    own = np.diagonal(pulse[0]) - faintest[0, :, 0] + field.linear_loss

    falling = np.maximum(pulse, 0)
    most = static + Convolution(falling).apply(upper) - np.diagonal(falling[0]) * upper
    for i in range(wells):
        most[:, i] += field.network.pipe_losses(upper @ paths - np.outer(upper[:, i], paths[i])) @ paths[i]
    return least, own, most


class Relaxation:
    """Holds every plan that imposes the same flows as `plan` and misses no limit by more."""

    def __init__(self, field: Field, plan: Plan, scales: Scales) -> None:
        fixed = imposed(plan.conditions)
        task = frame(field, plan.conditions)
        task = replace(task, bound=np.minimum(task.bound, task.limits.values(plan.flow, plan.head)))
        self._lower, upper = np.where(fixed, plan.flow, 0.0), np.where(fixed, plan.flow, task.upper)
        least, own, self._lift_when_off = _lift_range(task, self._lower, upper)
        # No pump gives more than where its curve meets the least lift that it can face.
        flows = _GRID[:, None] * field.max_flow
        spare = field.full_speed_heads(flows) - own * flows - field.quadratic_loss * flows**2
        reached = np.minimum((spare >= least[:, None]).sum(axis=1), len(_GRID) - 1)
        self._upper = np.where(fixed | (own < 0), upper, np.minimum(upper, _GRID[reached] * field.max_flow))
        self._scales = scales
        self.cannot_lift = ~fixed & (plan.flow == 0) & (plan.lift > field.full_speed_heads(0 * plan.flow))
        self.task = replace(task, shape="relaxed", upper=self._upper, uncapped=self.cannot_lift)

    def lower_bound(self, solution: Solution, margin: Array, *, may_stop: bool = True) -> float:
        """The least of the Lagrangian, given that the cost's curvature is at least `margin`.

        Without `may_stop` it leaves out plans that stop a further pump and raise the lift above its curve.
        """
        field, now, limits = self.task.field, self.task.conditions, self.task.limits
        wells, paths = len(field.curves), field.network.on_path
        flow = np.clip(solution.flow, self._lower, self._upper)
        head = field.heads(flow, now.free_head)
        lift = field.lifts(flow, head, now.outlet_head)
        weight = now.price[:, None] / self._scales.best_efficiency
        unit = dearest(now) * self._scales.flow * self._scales.head
        limited = np.isfinite(self.task.bound)
        on_limits = unit * solution.limit_price * limited
        on_capacity = unit * solution.capacity_price * (self._upper > self._lower)

        by_lift = weight * flow + on_capacity
        by_drawdown = on_limits @ limits.on_heads
        by_drawdown[:, :wells] += by_lift
        slope = weight * lift - limits.flow_gradient(on_limits)
        slope += field.response_gain * field.response.transposed(by_drawdown)
        slope += by_drawdown[:, :wells] * (field.linear_loss + 2 * field.quadratic_loss * flow)
        slope += (by_lift @ paths * field.network.pipe_slopes(flow @ paths)) @ paths.T
        tilt, intercept = self._lines_above(flow, slope / np.maximum(on_capacity, 1e-12 * unit))
        slope -= on_capacity * tilt

        value = (weight * flow * lift).sum() + (on_capacity * (lift - intercept - tilt * flow)).sum()
        value += (on_limits[limited] * (self.task.bound - limits.values(flow, head))[limited]).sum()
        move = np.clip(-slope / np.maximum(margin, 1e-200), self._lower - flow, self._upper - flow)
        running = slope * move + margin * move**2 / 2
        # A pump that is off may face more lift than its curve gives, so its capacity row is paid back.
        off = (
            -slope * flow
            + margin * flow**2 / 2
            - on_capacity * np.maximum(self._lift_when_off - intercept, 0)
        )
        value += np.where((self._lower > 0) | (not may_stop), running, np.minimum(running, off)).sum()
        return float(value * KWH_PER_M4 * limits.step)

    def _lines_above(self, flow: Array, wanted: Array) -> tuple[Array, Array]:
        """For each flow, a line on or above the pump's curve that touches its hull nearby."""
        tilt, intercept = np.empty_like(flow), np.empty_like(flow)
        for i, curve in enumerate(self.task.field.curves):
            slopes = np.diff(curve.hull) / np.diff(curve.flows)
            near = 0.03 * curve.flows[-1] / len(slopes)
            steep, gentle = (
                slopes[np.searchsorted(curve.flows[1:-1], flow[:, i] + side)] for side in (near, -near)
            )
            tilt[:, i] = np.clip(wanted[:, i], steep, gentle)
            intercept[:, i] = (curve.heads - np.outer(tilt[:, i], curve.flows)).max(axis=1)
        return tilt, intercept
