"""The least cost of a schedule once its flows are chosen, from each step's profits, by duality.

The dual is a path of water values, one per step, that can change only where the tank is full or empty. Its
best path is found by dynamic programming on a grid of values.
"""

import numpy as np

from mpc.planning.limits.table import Limits
from mpc.units import Array


class WaterBalance:
    """Profits are shaped (..., step, water value)."""

    def __init__(self, limits: Limits, bound: Array, values: Array) -> None:
        def tightest(*kinds: str) -> Array:
            return np.asarray(bound[:, [row.kind in kinds for row in limits.rows]].max(axis=1))

        self._has_tank = limits.has_tank
        if self._has_tank:
            most = -tightest("storage_max") / limits.step
            least = np.minimum(tightest("storage_min", "storage_final") / limits.step, most)
            self._empty, self._full = np.outer(least, values), np.outer(most, values)
            self._end = np.where(values > 0, self._empty[-1], self._full[-1])
        else:
            self._worth = np.outer(tightest("demand"), values)

    @staticmethod
    def _across(message: Array, rising: Array, falling: Array) -> Array:
        up = np.maximum.accumulate(message - rising, axis=-1) + rising
        down = np.maximum.accumulate((message - falling)[..., ::-1], axis=-1)[..., ::-1] + falling
        return np.asarray(np.maximum(up, down))

    def cost(self, profits: Array) -> Array:
        if not self._has_tank:
            return np.asarray((profits + self._worth).max(axis=-1).sum(axis=-1))
        message = profits[..., -1, :] + self._end
        for step in reversed(range(profits.shape[-2] - 1)):
            message = profits[..., step, :] + self._across(message, self._empty[step], self._full[step])
        return np.asarray(message.max(axis=-1))

    def changes(self, profits: Array, others: Array) -> Array:
        """How the cost changes if one step alone has the profits in `others` (..., step, water value)."""
        if self._has_tank:
            before, after = np.zeros_like(profits), np.zeros_like(profits)
            after[-1] = self._end
            for step in range(len(profits) - 1):
                before[step + 1] = self._across(
                    before[step] + profits[step], -self._full[step], -self._empty[step]
                )
                back = len(profits) - 2 - step
                after[back] = self._across(
                    after[back + 1] + profits[back + 1], self._empty[back], self._full[back]
                )
            rest = before + after
        else:
            rest = self._worth
        return np.asarray((others + rest).max(axis=-1) - (profits + rest).max(axis=-1))
