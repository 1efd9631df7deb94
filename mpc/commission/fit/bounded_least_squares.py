"""Linear least squares with lower bounds on some of the unknowns."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from mpc.units import Array

_RIDGE = 1e-12  # keeps the scaled normal matrix positive definite under rounding


def bounded_solve(normal: Array, gradient: Array, lowest: Array) -> Array:
    """The least-squares step of at least `lowest`, from the normal equations."""
    scale = np.sqrt(np.diag(normal))
    root = np.linalg.cholesky(normal / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)))
    target = solve_triangular(root, gradient / scale, lower=True)
    step = solve_triangular(root.T, target)
    if (step < lowest * scale).any():
        # The unbounded ones come first and can match any choice of the others, which leaves a small problem.
        order = np.argsort(np.isfinite(lowest), kind="stable")
        rotation, upper = np.linalg.qr(root.T[:, order])
        target, cut = rotation.T @ target, int(np.isinf(lowest).sum())
        least = (lowest * scale)[order[cut:]]
        bounded = (
            least
            + nnls(upper[cut:, cut:], target[cut:] - upper[cut:, cut:] @ least, maxiter=100 * len(least))[0]
        )
        step[order] = np.append(
            solve_triangular(upper[:cut, :cut], target[:cut] - upper[:cut, cut:] @ bounded), bounded
        )
    return np.asarray(step / scale)
