"""Finds the shortest move that meets linear limits, or else misses them least in their order of rank."""

import numpy as np
from scipy.optimize import nnls

from mpc.units import Array, Indexes

_MOVE_WEIGHT = 0.01  # against a miss of the same length, so that a limit within reach is all but met
_ROOM = 1e-6  # left beside a limit that is held, against rounding
_NO_EFFECT = 1e-12  # a row with a smaller norm cannot be moved
_ITERATIONS_PER_ROW = 10


def shortest(rows: Array, least: Array) -> Array:
    """The shortest z with rows·z ≥ least, by Lawson and Hanson's least-distance method."""
    matrix, unit = np.vstack([rows.T, least]), np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        residual = matrix @ nnls(matrix, unit, maxiter=_ITERATIONS_PER_ROW * len(least))[0] - unit
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    if residual[-1] > -_NO_EFFECT:
        raise np.linalg.LinAlgError("the limits contradict each other")
    return np.asarray(-residual[:-1] / residual[-1])


def least_move(slopes: Array, needed: Array, rank: Indexes, low: Array, high: Array) -> Array:
    """The shortest move from `low` ≤ 0 to `high` ≥ 0 for which slopes·move ≥ needed.

    Rank 0 gives way last.
    """
    size, length = len(low), np.linalg.norm(slopes, axis=1)
    worst, best = np.sort([slopes * low, slopes * high], axis=0).sum(axis=2)
    matter = (needed > worst) & (length > _NO_EFFECT)
    slopes, rank = slopes[matter] / length[matter, None], rank[matter]
    needed = np.minimum(needed, best)[matter] / length[matter]
    held, least = np.vstack([np.eye(size), -np.eye(size)]), np.concatenate([low, -high])
    move = np.zeros(size)
    for level in np.unique(rank):
        rows, wanted = slopes[rank == level], needed[rank == level]
        if (rows @ move < wanted - _ROOM).any():
            with_misses = np.block(
                [[held, np.zeros((len(held), len(rows)))], [rows, _MOVE_WEIGHT * np.eye(len(rows))]]
            )
            move = shortest(with_misses, np.concatenate([least, wanted]))[:size].clip(low, high)
        held = np.vstack([held, rows])
        least = np.minimum(np.concatenate([least, wanted]), held @ move - _ROOM)
    return move
