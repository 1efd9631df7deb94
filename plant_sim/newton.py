"""Newton's method for flows that lie between bounds."""

from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from mpc.units import Array, Mask

_TOLERANCE = 1e-5  # m of head
_ROUNDING = 1e-14  # m³/s
_FULL_STEPS = 10  # iterations before a line search is used
_MOST_ITERATIONS, _MORE_PER_UNKNOWN = 500, 20

Matrix: TypeAlias = Array | sparse.csc_array


class Equations(Protocol):
    """The head that drives each flow higher. It falls as that flow rises, so there is one solution."""

    lower: Array
    upper: Array

    def surplus(self, flow: Array) -> Array: ...

    def slope(self, free: Mask) -> Matrix:
        """Minus the Jacobian among the free flows, where `surplus` was last evaluated."""


def solve(equations: Equations, guess: Array) -> Array:
    """The flows at which each surplus is zero, or presses its flow against a bound.

    `equations` is left evaluated at the result.
    """
    lower, upper = equations.lower, equations.upper
    nearly_lower, nearly_upper = lower + _ROUNDING, upper - _ROUNDING
    flow = np.minimum(np.maximum(guess, lower), upper)
    for iteration in range(_MOST_ITERATIONS + _MORE_PER_UNKNOWN * len(flow)):
        surplus = equations.surplus(flow)
        at_lower, at_upper = flow <= nearly_lower, flow >= nearly_upper
        free = ~((at_lower & (surplus <= 0)) | (at_upper & (surplus >= 0)))
        # Rounding grows with the flows, which are huge in a pipe without loss between two fixed heads.
        scale = 1.0 if iteration < _FULL_STEPS else max(1.0, float(np.abs(flow).max()))
        if np.abs(surplus * free).max() < _TOLERANCE * scale:
            return flow
        step = _newton_step(equations.slope(free), surplus, free, at_lower, at_upper)
        # Full steps are quickest, but can leap back and forth over a corner of a curve for ever.
        if iteration >= _FULL_STEPS:
            step *= _best_share(equations, flow, step)
        flow = flow + step
        flow = np.minimum(np.where(flow > nearly_lower, flow, lower), upper)
    raise ArithmeticError("the simulated plant's flows did not converge")


def solve_linear(matrix: Matrix, rhs: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.asarray(dgesv(matrix, rhs)[2])  # a third of the time of numpy's, when small
    options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
    return np.asarray(splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A", options=options).solve(rhs))


def _newton_step(slope: Matrix, surplus: Array, free: Mask, at_lower: Mask, at_upper: Mask) -> Array:
    """Newton's step. A flow that is at a bound, and that the step would take past it, is held."""
    while True:
        step = np.zeros(len(surplus))
        step[free] = solve_linear(slope, surplus[free])
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step
        kept = ~blocked[free]
        slope, free = slope[kept][:, kept], free & ~blocked


def _best_share(equations: Equations, flow: Array, step: Array) -> float:
    """An exact line search: the share of a step that brings the heads nearest to balance, within bounds."""

    def along_step(share: float) -> float:
        return float(equations.surplus(flow + share * step) @ step)

    moving = step != 0
    room = np.where(step > 0, equations.upper, equations.lower) - flow
    longest = float((room[moving] / step[moving]).min(initial=1.0))
    if along_step(0) > 0 > along_step(longest):
        return float(brentq(along_step, 0, longest, xtol=1e-300, maxiter=200, disp=False))
    return longest
