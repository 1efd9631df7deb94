"""The least cost of a schedule once its flows are chosen, from each step's reduced costs, by duality.

The dual is a path of water values, one per step, that can change only where the tank is full or empty. Its
best path is found by dynamic programming on a grid of values.
"""

import numpy as np

from mpc.planning.problem import Problem
from mpc.units import Array, Mask


def balanced_rows(problem: Problem) -> Mask:
    """The rows that the water balance stands for."""
    limits = problem.limits
    if problem.conditions.wants_all:
        return limits.of_kind("demand") & ~limits.on_surplus.any(axis=1)
    return np.asarray(limits.on_volumes.any(axis=1)) if problem.field.site.tanks else limits.of_kind("demand")


class WaterBalance:
    """All tanks count as one. Reduced costs are shaped (..., step, water value)."""

    def __init__(self, problem: Problem, rhs: Array, values: Array) -> None:
        now, limits = problem.conditions, problem.limits
        step = now.site.control.step
        self._has_tank = bool(now.site.tanks)
        if self._has_tank:
            of_tanks = limits.on_volumes.T[:, None]
            lowest, highest = (
                sign * np.where(of_tanks == sign, rhs, -np.inf).max(axis=-1) for sign in (1, -1)
            )
            drawn = np.cumsum(now.demand * now.seconds) - now.volume.sum()
            most = (highest.sum(axis=0) + drawn) / step
            least = np.minimum((lowest.sum(axis=0) + drawn) / step, most)
            self._empty, self._full = np.outer(least, values), np.outer(most, values)
            self._end = np.where(values > 0, self._empty[-1], self._full[-1])
        else:
            needed = rhs[:, balanced_rows(problem)].max(axis=1, initial=-np.inf) + now.demand * (
                not now.wants_all
            )
            self._worth = np.outer(np.maximum(needed, 0.0) * now.seconds / step, values)

    @staticmethod
    def _across(best_path: Array, rising: Array, falling: Array) -> Array:
        up = np.maximum.accumulate(best_path - rising, axis=-1) + rising
        down = np.maximum.accumulate((best_path - falling)[..., ::-1], axis=-1)[..., ::-1] + falling
        return np.asarray(np.maximum(up, down))

    def cost(self, reduced_costs: Array) -> Array:
        if not self._has_tank:
            return np.asarray((reduced_costs + self._worth).max(axis=-1).sum(axis=-1))
        best_path = reduced_costs[..., -1, :] + self._end
        for step in reversed(range(reduced_costs.shape[-2] - 1)):
            best_path = reduced_costs[..., step, :] + self._across(
                best_path, self._empty[step], self._full[step]
            )
        return np.asarray(best_path.max(axis=-1))

    def changes(self, reduced_costs: Array, others: Array) -> Array:
        """How the cost changes if one step alone has the reduced costs in `others`."""
        if self._has_tank:
            before, after = np.zeros_like(reduced_costs), np.zeros_like(reduced_costs)
            after[-1] = self._end
            for step in range(len(reduced_costs) - 1):
                before[step + 1] = self._across(
                    before[step] + reduced_costs[step], -self._full[step], -self._empty[step]
                )
                back = len(reduced_costs) - 2 - step
                after[back] = self._across(
                    after[back + 1] + reduced_costs[back + 1], self._empty[back], self._full[back]
                )
            rest = before + after
        else:
            rest = self._worth
        return np.asarray((others + rest).max(axis=-1) - (reduced_costs + rest).max(axis=-1))
