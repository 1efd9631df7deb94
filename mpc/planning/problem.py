"""One smooth problem to solve, and its answer."""

from dataclasses import dataclass, replace

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.table import VOLUME_TOLERANCE, Limits, tank_levels
from mpc.planning.nlp.ipopt import Iterate
from mpc.planning.nlp.smoothing import Shape
from mpc.units import DENSITY, GRAVITY, JOULES_PER_KWH, Array, Mask

TRICKLE = 2e-4  # of a typical pump's flow: less than this is the solver's way of writing zero
KWH_PER_M4 = DENSITY * GRAVITY / JOULES_PER_KWH  # to lift one m³ by one m


@dataclass(frozen=True)
class Form:
    """What a program is built for, besides its rows. All else is a parameter."""

    memory: int  # how much of the aquifer's memory IPOPT sees; 0 is none
    efficiency_curves: bool  # otherwise each pump's best efficiency


@dataclass(frozen=True, eq=False)
class Task:
    """SI units. Tables are shaped (step, well), or (step, row of `limits`)."""

    field: Field  # corrected
    conditions: Conditions
    limits: Limits
    bound: Array  # the limits' bounds, less what has been given up
    penalty: Array  # on each scaled slack
    price: Array  # per step, relative to the dearest
    lower: Array
    upper: Array  # 0 keeps a pump off
    forgiven: Array | float = 0.0  # m³ of demand, up to each step, that `bound` takes as never delivered
    shape: Shape = "real"
    real_pumps: bool = False  # efficiency curves and least speeds
    rounding: float = 0.5  # of an efficiency curve's corners; sharper is truer, and slower to solve
    network: bool = True  # False is eq. 21: no pipes and no capacity
    uncapped: Mask | None = None  # for a bound: no pump is stopped, and these have no capacity row

    def without_debt(self, flow: Array) -> "Task":
        """Water that an empty tank could not deliver under these flows is not owed later."""
        if not self.limits.has_tank:
            return self
        owed = np.cumsum(tank_levels(self.conditions, flow, self.limits.step)[1]) * self.limits.step
        if np.abs(owed - self.forgiven).max() < 0.1 * VOLUME_TOLERANCE:
            return self
        bound = self.bound - (owed - self.forgiven)[:, None] * self.limits.tank_signs
        return replace(self, bound=bound, forgiven=owed)


@dataclass(frozen=True, eq=False)
class Solution:
    """Each price is a multiplier in the task's own scale: the cost saved per SI unit that the limit eases."""

    flow: Array
    head: Array
    lift: Array
    stopped: Mask  # pumps that cannot lift against the others
    limit_price: Array
    capacity_price: Array
    flow_price: Array  # above 0 at the largest flow, below 0 at the least
    form: Form
    iterate: Iterate

    def scaled(self, factor: float) -> "Solution":
        """As a start for an objective `factor` times as large."""
        variables, on_bounds, on_rows = vars(self.iterate).values()
        return replace(self, iterate=Iterate(variables, factor * on_bounds, factor * on_rows))

    def shifted(self, steps: int) -> "Solution":
        """For a horizon that starts `steps` later. The last step repeats."""
        keep = np.minimum(np.arange(len(self.flow)) + steps, len(self.flow) - 1)
        iterate = Iterate(*(table[keep] for table in vars(self.iterate).values()))
        tables = {name: table[keep] for name, table in vars(self).items() if isinstance(table, np.ndarray)}
        return Solution(**tables, form=self.form, iterate=iterate)
