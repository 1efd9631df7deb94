"""Branching on the number of pumps that run, in a step whose demand must be met without a tank.

One multiplier on the demand lets a pump run for a part of the step at its best point, which no plan can do.
With the number of running pumps fixed, each number may have its own multiplier. The step then costs at least
the least, over the numbers, of the best bound for that number.
"""

import numpy as np

from mpc.units import Array

# The multipliers that are tried, as multiples of the plan's cost per unit of flow. The largest rule out
# numbers of pumps that cannot meet the demand.
MULTIPLES = np.append(np.linspace(0.0, 2.0, 41), [2.5, 3.0, 5.0, 10.0, 1000.0])


def least_by_count(none_running: Array, extra: Array) -> Array:
    """Each step's bound, from its Lagrangian with no pump running and what each pump adds to that.

    They are shaped (step, multiplier) and (step, multiplier, pump).
    """
    added = np.cumsum(np.sort(extra, axis=-1), axis=-1)
    by_count = none_running[..., None] + np.pad(added, ((0, 0), (0, 0), (1, 0)))
    return np.asarray(by_count.max(axis=1).min(axis=1))
