"""The limits' rows (eq. 12) on a tree, where they are linear in the flows and in the flows' squares.

The squares come from the wells' quadratic losses.
"""

from typing import NamedTuple

import numpy as np

from mpc.planning.problem import Problem
from mpc.units import Array, Mask


class RowWeights(NamedTuple):
    """Shaped (step, pump)."""

    on_flow: Array
    on_square: Array


class LinearRows:
    """Tables of rows are shaped (step, row)."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._no_flow = problem, np.zeros_like(problem.upper)
        field, limits = problem.field, problem.limits
        self._network = field.network.linearisation(self._no_flow, problem.boundary)
        self._by_square = -field.at_pumps(limits.on_heads) * field.quadratic_loss
        self.limited: Mask = np.isfinite(problem.rhs)
        self.short_at_no_flow = self.short(self._no_flow, self._no_flow)

    def short(self, flow: Array, square: Array) -> Array:
        """rhs − value, with `square` in place of flow²; 0 where there is no limit."""
        values = self._problem.limits.values(self._problem.state(flow))
        return np.where(
            self.limited, self._problem.rhs - values - (square - flow**2) @ self._by_square.T, 0.0
        )

    def weights(self, multiplier: Array) -> RowWeights:
        """The coefficients in Σ multiplier·(rhs − value)."""
        field, limits = self._problem.field, self._problem.limits
        by_heads = field.fall_gradient(multiplier @ limits.on_heads, self._no_flow)
        return RowWeights(
            by_heads - limits.flow_gradient(multiplier, self._network), -multiplier @ self._by_square
        )
