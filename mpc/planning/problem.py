"""The optimisation problem: eq. 16 and eq. 17 of the paper, with tanks, a peak and limits that give way.

minimise    Σ_k price[k] · Σ_i ρ·g·Δt · q[k,i] · lift[k,i] / η[k,i]                         (eq. 10, eq. 11)
            + peak_price·peak + Σ penalty·slack
over        the flows q, with lower ≤ q ≤ upper; the peak, at least what is paid for; and slack ≥ 0
such that   lift[k,i] ≤ H_i(q[k,i]) for each running pump                                   (eq. 15)
            lift[k,i] ≥ what the pump gives at its least speed
            each step's power ≤ peak
            value[k,row] + slack[k,row] ≥ rhs[k,row] for each limit                         (eq. 12)
where       lift = V(q) − h(q), with V from the network (eqs. 3–5) and h from the aquifer (eq. 7).

k is the step and i the pump. `build_problem` below gives the numbers. `nlp/stage.py` builds the expressions,
with one method for each line above, and `limits/` has one file for each kind of row. Which pumps run, and so
the cost of starts, is chosen outside this problem, in `switching/`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpc.physics.boundary import Boundary
from mpc.physics.field import Field, FieldState
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.planning.limits.distant_heads import is_distant
from mpc.planning.limits.kind import VOLUME_TOLERANCE
from mpc.planning.limits.table import Limits, limits_of
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.smoothing import SMOOTH, CurveShape
from mpc.units import DENSITY, GRAVITY, HOUR, JOULES_PER_KWH, Array, Mask

KWH_PER_M4 = DENSITY * GRAVITY / JOULES_PER_KWH  # to lift one m³ by one m
KW_PER_M4_S = KWH_PER_M4 * HOUR  # to lift one m³/s by one m
_LEAST_PRICE = 1e-3  # of the highest: free power is still not to be wasted
# In closed loop with a limit on a distant head: changing a flow by a tenth of its range costs a thousandth
# of what that pump does in a step.
_CHANGE_COST = 0.2
# On a scaled slack, where one pump's step costs about 1: for the lowest rank, the next, and all above. More
# grades would lose the cost in IPOPT's rounding.
_PENALTIES = (1e2, 1e3, 1e4)
_LAST_STEP_PENALTY = 0.98  # of the first step's
_SAME_UNMET = 0.1 * VOLUME_TOLERANCE  # m³: a smaller change is not worth another solve


@dataclass(frozen=True, eq=False)
class Problem:
    """SI units. Tables are shaped (step, pump), or (step, row of `limits`)."""

    field: Field  # corrected
    conditions: Conditions
    limits: Limits
    rhs: Array  # the limits' own, with the margins, less what has been given up
    penalty: Array  # on each scaled slack
    price: Array  # per step, relative to the highest, times the share of the step that is left
    peak_price: float  # on the highest Σ q·lift/η of any step, in the same scale
    lower: Array
    upper: Array  # 0 keeps a pump off
    unmet: Array  # (step, tank): the demand in m³, up to each step, that `rhs` takes as never delivered
    change_cost: float = 0.0  # on half the square of each scaled flow's change from the measured one
    shape: CurveShape = CurveShape.REAL
    real_pumps: bool = False  # efficiency curves and least speeds
    rounding: float = SMOOTH  # of an efficiency curve's corners; sharper is truer, and slower to solve
    network: bool = True  # False is eq. 21: no pipes and no capacity
    uncapped: Mask | None = None  # for a lower bound: no pump is stopped, and these have no capacity row

    @cached_property
    def boundary(self) -> Boundary:
        """The network's inputs. A pipe that switches with a pump keeps its state throughout a solve."""
        now = self.conditions
        if all(pipe.open_while is None and pipe.closed_while is None for pipe in now.site.pipes):
            return now.boundary
        is_free = np.isnan(now.fixed_flow) & np.isnan(now.fixed_setting) & ~now.uncontrolled
        running = np.where(is_free, self.upper, np.fmax(now.fixed_flow, now.fixed_setting)) > 0
        return replace(now.boundary, running=running)

    @property
    def paid_peak(self) -> float:
        """The peak that is already paid for, as Σ q·lift/η."""
        return self.conditions.past.peak_kw / KW_PER_M4_S

    def state(self, flow: Array) -> FieldState:
        return self.field.state(flow, self.boundary)

    def with_unmet(self, unmet: Array) -> "Problem":
        """Water that an empty tank could not deliver is not owed later."""
        if np.abs(unmet - self.unmet).max(initial=0) < _SAME_UNMET:
            return self
        return replace(self, rhs=self.rhs - (unmet - self.unmet) @ self.limits.on_volumes.T, unmet=unmet)


def build_problem(field: Field, conditions: Conditions) -> Problem:
    """Eq. 16 on the corrected `field`, with every pump free to give any flow from zero."""
    limits, lost = limits_of(field, conditions), _wells_below_limit_at_rest(conditions)
    upper = _largest_flows(field, conditions, lost)
    return Problem(
        field=field,
        conditions=conditions,
        limits=limits,
        rhs=_right_hand_sides(limits, lost),
        penalty=_slack_penalties(limits),
        price=_relative_prices(conditions),
        peak_price=conditions.peak_price * KW_PER_M4_S / money_per_m4_s(conditions),
        lower=np.zeros_like(upper),
        upper=upper,
        unmet=np.zeros((len(upper), len(field.site.tanks))),
        change_cost=_change_cost(conditions, limits),
    )


def _wells_below_limit_at_rest(now: Conditions) -> Mask:
    """(step, well). Stopping the whole field would not bring these back, so only their own pumps stop."""
    lost = (now.min_head > now.free_head.max(axis=0))[:, : len(now.site.wells)]
    return np.asarray(lost & (not now.site.planner.idle_well_stops_field))


def _largest_flows(field: Field, now: Conditions, lost: Mask) -> Array:
    """Zero for a pump that must stay off, and for one whose flow is imposed."""
    is_closed = (imposed(now) & np.isnan(now.fixed_setting)) | lost[:, field.well_of]
    return np.where(is_closed, 0.0, field.max_flow)


def _right_hand_sides(limits: Limits, lost: Mask) -> Array:
    """Of eq. 12, with the margins."""
    rhs = limits.rhs + limits.margin
    for index in np.flatnonzero(limits.of_kind("min_head")):
        if (point := limits.rows[index].members[0]) < lost.shape[1]:
            rhs[lost[:, point], index] = -np.inf
    return rhs


def _slack_penalties(limits: Limits) -> Array:
    """Graded by rank, so that the first solve is usually the ranked answer already."""
    penalty = np.zeros(len(limits.rows))
    for height, rows in enumerate(reversed(limits.ranks.values())):
        penalty[rows] = _PENALTIES[min(height, len(_PENALTIES) - 1)]
    return step_weights(limits) * penalty


def step_weights(limits: Limits) -> Array:
    """(step, 1), on the penalties. Of two equal misses the later one is better: it may yet be avoided."""
    return np.linspace(1.0, _LAST_STEP_PENALTY, len(limits.rhs))[:, None]


def _relative_prices(now: Conditions) -> Array:
    """Of eq. 11."""
    price = now.price / highest_price(now)
    # Without a tank, water pumped to earn a negative price has nowhere to go.
    earns = (price < -_LEAST_PRICE) & bool(now.site.tanks)
    return np.where(earns, price, np.maximum(price, _LEAST_PRICE)) * now.seconds / now.site.control.step


def _change_cost(now: Conditions, limits: Limits) -> float:
    """A slow head would otherwise be held by large swings of flow from one plan to the next."""
    if now.past.flow is None or not any(is_distant(row, len(now.site.wells)) for row in limits.rows):
        return 0.0
    return _CHANGE_COST * float(np.abs(now.price / highest_price(now)).mean())


def highest_price(conditions: Conditions) -> float:
    return float(np.abs(conditions.price).max()) or 1.0


def money_per_m4_s(conditions: Conditions) -> float:
    """What a step costs in which the relative price times flow times lift over efficiency is 1."""
    return highest_price(conditions) * KWH_PER_M4 * conditions.site.control.step


def money_per_objective(problem: Problem, scales: Scales) -> float:
    """What one unit of the solver's objective costs."""
    return money_per_m4_s(problem.conditions) * scales.flow * scales.head
