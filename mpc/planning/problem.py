"""Eq. 16 as one smooth problem, and its answer.

minimise    Σ_k price[k] · Σ_i ρ·g·Δt · q[k,i] · lift[k,i] / η[k,i]                         (eqs. 10, 11)
            + peak_price·peak + Σ penalty·slack
over        the flows q, with lower ≤ q ≤ upper; the peak, at least what is paid for; and slack ≥ 0
such that   lift[k,i] ≤ H_i(q[k,i]) for each running pump                                   (eq. 15)
            lift[k,i] ≥ what the pump gives at its least speed
            each step's power ≤ peak
            value[k,row] + slack[k,row] ≥ rhs[k,row] for each limit                         (eq. 12)
where       lift = V(q) − h(q), with V from the network (eqs. 3–5) and h from the aquifer (eq. 7).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpc.physics.boundary import Boundary
from mpc.physics.field import Field, FieldState
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import VOLUME_TOLERANCE
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.ipopt import Iterate
from mpc.planning.nlp.smoothing import Shape
from mpc.units import DENSITY, GRAVITY, HOUR, JOULES_PER_KWH, Array, Mask

TRICKLE = 2e-4  # of a typical pump's flow: less than this is the solver's way of writing zero
KWH_PER_M4 = DENSITY * GRAVITY / JOULES_PER_KWH  # to lift one m³ by one m
KW_PER_M4_S = KWH_PER_M4 * HOUR  # to lift one m³/s by one m


@dataclass(frozen=True)
class Form:
    """What a program is built for, besides its rows. All else is a parameter."""

    memory: int  # how much of the aquifer's memory IPOPT sees; 0 is none
    efficiency_curves: bool  # otherwise each pump's best efficiency


@dataclass(frozen=True, eq=False)
class Problem:
    """SI units. Tables are shaped (step, pump), or (step, row of `limits`)."""

    field: Field  # corrected
    conditions: Conditions
    limits: Limits
    rhs: Array  # the limits' own, with the margins, less what has been given up
    penalty: Array  # on each scaled slack
    price: Array  # per step, relative to the dearest, times the share of the step that is left
    peak_price: float  # on the highest Σ q·lift/η of any step, in the same scale
    lower: Array
    upper: Array  # 0 keeps a pump off
    unmet: Array  # (step, tank): the demand in m³, up to each step, that `rhs` takes as never delivered
    change_cost: float = 0.0  # on half the square of each scaled flow's change from the measured one
    shape: Shape = "real"
    real_pumps: bool = False  # efficiency curves and least speeds
    rounding: float = 0.5  # of an efficiency curve's corners; sharper is truer, and slower to solve
    network: bool = True  # False is eq. 21: no pipes and no capacity
    uncapped: Mask | None = None  # for a lower bound: no pump is stopped, and these have no capacity row

    @cached_property
    def boundary(self) -> Boundary:
        """A pipe that switches with a pump must not do so while the problem is solved."""
        now = self.conditions
        if all(pipe.open_while is None and pipe.closed_while is None for pipe in now.site.pipes):
            return now.boundary
        is_free = np.isnan(now.fixed_flow) & np.isnan(now.fixed_setting) & ~now.uncontrolled
        running = np.where(is_free, self.upper, np.fmax(now.fixed_flow, now.fixed_setting)) > 0
        return replace(now.boundary, running=running)

    @property
    def paid_peak(self) -> float:
        """As Σ q·lift/η."""
        return self.conditions.past.peak_kw / KW_PER_M4_S

    def state(self, flow: Array) -> FieldState:
        return self.field.state(flow, self.boundary)

    def with_unmet(self, unmet: Array) -> "Problem":
        """Water that an empty tank could not deliver is not owed later."""
        if np.abs(unmet - self.unmet).max(initial=0) < 0.1 * VOLUME_TOLERANCE:
            return self
        return replace(self, rhs=self.rhs - (unmet - self.unmet) @ self.limits.on_volumes.T, unmet=unmet)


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
