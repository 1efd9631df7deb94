"""Whether a set of pumps could keep the limits on sums of flows: least flows, blends and rates of change.

The estimate knows a set only at a few levels of flow, so it allows for what lies between and beside them.
"""

import numpy as np

from mpc.planning.problem import Problem
from mpc.planning.solution import Solution
from mpc.units import Array, Indexes


class FlowLimits:
    """A rate of change counts from the flows that the steps before and after have in `near`."""

    def __init__(self, problem: Problem, near: Solution, known_rows: Indexes) -> None:
        """`known_rows` are left out."""
        limits = problem.limits
        is_ours = ~limits.so_far & ~np.isin(limits.flow_rows, known_rows) & (not problem.conditions.wants_all)
        rhs, own = problem.rhs[:, limits.flow_rows], (limits.on_flows @ near.flow[:, :, None])[..., 0]
        from_before = rhs + limits.change * np.pad(own[:-1], ((1, 0), (0, 0)))
        from_after = np.pad((rhs - own)[1:], ((0, 1), (0, 0)), constant_values=-np.inf)
        self._rhs = np.hstack([from_before[:, is_ours], from_after[:, limits.change]])
        self._factors = np.hstack([limits.on_flows[:, is_ours], -limits.on_flows[:, limits.change]])

    def missed(self, steps: Indexes, flow: Array) -> Array | float:
        """(set, level), in m³/s over all rows. `flow` is shaped (set, level, pump)."""
        if not self._rhs.size:
            return 0.0
        factors, rhs = self._factors[steps], self._rhs[steps, None]
        value = flow @ factors.transpose(0, 2, 1)
        # Flow can be moved from the pumps that harm a row to those that help it.
        runs = flow.max(axis=1, keepdims=True) > 0
        mean = (factors * runs).sum(axis=-1, keepdims=True) / np.maximum(runs.sum(axis=-1, keepdims=True), 1)
        above_mean = (factors - mean).transpose(0, 2, 1)
        room_up, room_down = flow.max(axis=1, keepdims=True) - flow, flow - flow.min(axis=1, keepdims=True)
        at_best = value + room_up @ np.maximum(above_mean, 0.0) + room_down @ np.maximum(-above_mean, 0.0)
        between = np.abs(np.diff(value, axis=1)).max(axis=1, keepdims=True, initial=0.0)
        reached = np.minimum(at_best + between, at_best.max(axis=1, keepdims=True))
        return np.asarray(np.maximum(rhs - reached, 0.0).sum(axis=-1))
