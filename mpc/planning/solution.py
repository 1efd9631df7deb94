"""The answer to a smooth problem: its flows, its multipliers, and what a warm start needs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpc.planning.nlp.ipopt import Iterate
from mpc.planning.problem import Problem
from mpc.units import Array, Mask

NEGLIGIBLE_FLOW = 2e-4  # of a typical pump's flow: an interior-point solver never returns exactly zero


@dataclass(frozen=True)
class ProgramForm:
    """What a program is built for, besides its rows. All else is a parameter."""

    memory: int  # how much of the aquifer's memory IPOPT sees; 0 is none
    efficiency_curves: bool  # otherwise each pump's best efficiency


@dataclass(frozen=True, eq=False)
class Solution:
    """Each multiplier is in the problem's own scale: the cost saved per SI unit that its row eases."""

    flow: Array
    lift: Array
    values: Array  # of the limits' rows
    unmet: Array  # (step, tank), as in `NetworkState`
    stopped: Mask  # pumps that cannot lift against the others
    limit_multiplier: Array
    capacity_multiplier: Array
    flow_multiplier: Array  # above 0 at the largest flow, below 0 at the least
    peak_multiplier: Array  # (step,): what the peak charge adds to the problem's price
    lift_multiplier: Array  # the Lagrangian's slope in each lift
    form: ProgramForm
    iterate: Iterate

    def scaled(self, factor: float) -> "Solution":
        """As a start for an objective `factor` times as large."""
        variables, bound_multipliers, row_multipliers = vars(self.iterate).values()
        return replace(self, iterate=Iterate(variables, factor * bound_multipliers, factor * row_multipliers))

    def shifted(self, steps: int) -> "Solution":
        """For a horizon that starts `steps` later. The last step repeats."""
        keep = np.minimum(np.arange(len(self.flow)) + steps, len(self.flow) - 1)
        iterate = Iterate(*(table[keep] for table in vars(self.iterate).values()))
        tables = {name: table[keep] for name, table in vars(self).items() if isinstance(table, np.ndarray)}
        return Solution(**tables, form=self.form, iterate=iterate)


class Solved(NamedTuple):
    """A solution with its problem, which holds what had to be given up to reach it."""

    problem: Problem
    solution: Solution
