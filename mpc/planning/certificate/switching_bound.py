"""A lower bound for pumps with efficiency curves, least speeds and flows, run times and a cost per start.

Each pump is given its own copy u of its background lift U(q). With W = price/(best efficiency), the
Lagrangian is

    Σ price·q·lift/η  +  Σ starts' costs  +  Σ (W·q + μ)·(U(q) − u)  +  Σ y·(rhs − value(q))

Only (W·q + μ)·U(q) ties the pumps together. It lies above its tangent at any flows q̄, less κ·(q − q̄)². With
that in its place, each pump's least is found alone: over its operating points in each step (`pump_grid`), and
then over its schedules (`schedules`). The sum is a lower bound for any q̄ in range, any y ≥ 0, any
ν = W·q̄ + μ ≥ 0, and any shares of the peak charge (`prices`).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpc.physics.pump import LEAST_EFFICIENCY
from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.certificate.lifts import BackgroundLift, BackgroundTangent, OwnLift, Range
from mpc.planning.certificate.prices import Prices
from mpc.planning.certificate.pump_count import MULTIPLES, least_by_count
from mpc.planning.certificate.pump_grid import OperatingRange, PumpGrid, Spacing, Term, pump_grid
from mpc.planning.certificate.rows import LinearRows
from mpc.planning.certificate.schedules import Schedules
from mpc.planning.imposed import imposed
from mpc.units import Array

_LEAST_LIFT = 0.1  # m. Nearer to zero, a pump's operating points cannot be enclosed in a grid
_SEARCH_GRID = Spacing(flow=1 / 32, setting=0.025)
_PROOF_GRID = Spacing(flow=1 / 128, setting=0.006)  # its allowances are about 0.03 % of the cost
_MOST_PUMPS_COUNTED = 24  # among more, a part of one pump hardly matters
_LEAST_EXPONENT = -40.0  # below it a weight is lost in rounding
_FORBIDDEN = 100.0  # times the plan's cost: the charge for a state that a pump cannot be in


@dataclass(frozen=True, eq=False)
class DualPoint:
    flow: Array  # q̄, (step, pump)
    on_lift: Array  # ν, (step, pump): the cost of one more m of lift
    on_limits: Array  # y, (step, row)
    on_peak: Array  # in proportion to each step's share of the peak charge, and then to the share left unused


class _Separated(NamedTuple):
    """The Lagrangian at a dual point, as `constant` + Σ weights·terms."""

    constant: float
    weights: Array  # (pump, step, term)
    tangent: BackgroundTangent


class SwitchingBound:
    """The bound, which covers the same plans as `relaxation`. All costs are in money."""

    def __init__(self, relaxation: Relaxation, prices: Prices, deficit: Array) -> None:
        problem, plan = relaxation.problem, relaxation.plan
        self._field, self._plan = problem.field, plan
        self.prices, self._deficit = prices, deficit
        self.flows: Range = relaxation.flows
        self.weight: Array = np.outer(
            prices.of_power, [1 / curve.efficiencies.max() for curve in self._field.curves]
        )
        self._imposed = imposed(plan.conditions)
        self._closed = self._imposed | (self.flows.most <= 0)
        self._forbidden = _FORBIDDEN * plan.cost
        # `_extra` holds an imposed pump on by a credit, which is paid back.
        self._repaid = self._forbidden * int((self.flows.least > 0).sum())
        self._demand_row = np.flatnonzero(problem.limits.on_surplus.any(axis=1))
        self._background = BackgroundLift(self._field, plan.conditions)
        self._lifts = self._background.range(self.flows)
        self._pumps = [self._operating_range(pump) for pump in range(plan.flow.shape[1])]
        self._schedules = Schedules(plan)
        self._rows = LinearRows(problem)
        self.limited = self._rows.limited

    @property
    def applies(self) -> bool:
        return min(pump.least_lift for pump in self._pumps) > _LEAST_LIFT

    def _operating_range(self, index: int) -> OperatingRange:
        """Widened to hold the plan, which may use the check's tolerances."""
        curve, flow = self._field.curves[index], self._plan.flow[:, index]
        chosen = (flow > 0) & ~self._imposed[:, index]
        settings = curve.alone.setting(flow[chosen], self._plan.lift[chosen, index])
        return OperatingRange(
            curve=curve,
            own=OwnLift(self._field, index),
            least_setting=float(np.nanmin(settings, initial=curve.pump.min_speed)),
            most_setting=float(np.nanmax(settings, initial=1.0)),
            least_flow=float(flow[chosen].min(initial=curve.pump.min_flow)),
            largest_flow=float(self.flows.most[:, index].max()),
            background=Range(self._lifts.least[:, index], self._lifts.most[:, index]),
        )

    @cached_property
    def _search_grids(self) -> list[PumpGrid]:
        return [pump_grid(pump, _SEARCH_GRID) for pump in self._pumps]

    @cached_property
    def _not_chosen(self) -> Array:
        """(pump, step, end of the background lift's range, term), where it is off or its flow is imposed."""
        terms = np.zeros((*self.weight.T.shape, 2, len(Term)))
        for index, pump in enumerate(self._pumps):
            flow, background = self.flows.least[:, index, None], np.array(pump.background).T
            lift = background + pump.own.linear * flow + pump.own.nonlinear(flow).loss
            power = flow * lift / _best_efficiency(pump, flow, lift)
            terms[index] = np.stack(
                np.broadcast_arrays(power, flow, flow**2, background, flow * background), -1
            )
        return terms

    def _prices_at(self, point: DualPoint) -> Prices:
        return replace(self.prices, peak_shares=point.on_peak[:-1] / point.on_peak.sum())

    def _separated(self, point: DualPoint) -> _Separated:
        flow, tangent = point.flow, BackgroundTangent(self._background, point.flow)
        slope = self.weight * tangent.lift + tangent.gradient(point.on_lift)
        constant = (point.on_lift * tangent.lift - slope * flow - self._deficit * flow**2).sum()
        constant += (point.on_limits * self._rows.short_at_no_flow).sum()
        rows, prices = self._rows.weights(point.on_limits), self._prices_at(point)
        weights = np.empty((len(Term), *flow.shape))
        weights[Term.POWER] = prices.of_power[:, None]
        weights[Term.FLOW] = slope + 2 * self._deficit * flow + rows.on_flow
        weights[Term.FLOW_SQUARED] = rows.on_square - self._deficit
        weights[Term.BACKGROUND] = self.weight * flow - point.on_lift
        weights[Term.FLOW_BY_BACKGROUND] = -self.weight
        return _Separated(float(constant) - prices.already_paid, weights.T.copy(), tangent)

    def _extra(self, running: Array, not_chosen: Array) -> Array:
        """What running costs beyond `not_chosen`. All are shaped (step, pump)."""
        extra = np.where(self._closed, self._forbidden, np.minimum(running - not_chosen, self._forbidden))
        return np.where(self.flows.least > 0, -self._forbidden, extra)

    def lower_bound(self, point: DualPoint) -> float:
        constant, weights, _ = self._separated(point)
        # Without a tank, the demand's multiplier is varied too. The first column leaves it as it is.
        more = self._demand_multipliers(point)
        not_chosen = (self._not_chosen @ weights[..., None]).min(axis=(2, 3)).T
        running = np.empty((*more.shape, len(self._pumps)))
        for index, pump in enumerate(self._pumps):
            grid = pump_grid(pump, _PROOF_GRID)
            at_nodes = grid.lower_bounds(weights[index])
            for column, change in enumerate(more.T):
                running[:, column, index] = (at_nodes - np.outer(change, grid.terms[Term.FLOW])).min(axis=1)
        by_schedules = self._schedules.least(self._extra(running[:, 0], not_chosen)) + self._repaid
        constant += float(not_chosen.sum())
        if more.shape[1] == 1:
            return constant + by_schedules
        extra = np.where(self._closed[:, None], np.inf, running - not_chosen[:, None])
        extra[0] += self._schedules.start_cost * ~self._plan.conditions.running
        wanted = self._rows.short_at_no_flow[:, self._demand_row[0]] - self.flows.least.sum(axis=1)
        return constant + max(by_schedules, float(least_by_count(more * wanted[:, None], extra).sum()))

    def _demand_multipliers(self, point: DualPoint) -> Array:
        """(step, trial): changes to the demand's multiplier that leave it at or above zero."""
        price = self.prices.of_power
        if len(self._demand_row) != 1 or len(self._pumps) > _MOST_PUMPS_COUNTED:
            return np.zeros((len(price), 1))
        per_flow = price * self._plan.cost / (price @ self._plan.flow.sum(axis=1))
        return np.pad(np.outer(per_flow, MULTIPLES) - point.on_limits[:, self._demand_row], ((0, 0), (1, 0)))

    def smoothed(self, point: DualPoint, width: float) -> tuple[float, DualPoint]:
        """Nearly `lower_bound`, with every least value smoothed over `width`; and its gradient. No bound."""
        constant, weights, tangent = self._separated(point)
        not_chosen, shares = _soft_minimum((self._not_chosen @ weights[..., None])[..., 0], width)
        idle_terms = (shares[:, :, None] @ self._not_chosen)[:, :, 0]
        running, terms = np.empty_like(not_chosen), np.empty_like(weights)
        for index, grid in enumerate(self._search_grids):
            running[index], shares = _soft_minimum(grid.sums(weights[index]), width)
            terms[index] = shares @ grid.terms.T
        cost, share_on = self._schedules.smoothed(self._extra(running.T, not_chosen.T), width)
        mean = idle_terms.T + share_on * ~self._imposed * (terms - idle_terms).T
        move, lift_error = mean[Term.FLOW] - point.flow, tangent.lift - mean[Term.BACKGROUND]
        by_flow = tangent.gradient(self.weight * move) + tangent.gradient_rise(point.on_lift, move)
        by_share = np.append(
            self.prices.peak_charge * (mean[Term.POWER].sum(axis=1) - self.prices.paid_peak), 0
        )
        whole = point.on_peak.sum()
        return constant + float(not_chosen.sum()) + cost + self._repaid, DualPoint(
            flow=by_flow + 2 * self._deficit * move - self.weight * lift_error,
            on_lift=lift_error + tangent.rise(move),
            on_limits=self._rows.short(mean[Term.FLOW], mean[Term.FLOW_SQUARED]),
            on_peak=(by_share - by_share @ point.on_peak / whole) / whole,
        )


def _soft_minimum(costs: Array, width: float) -> tuple[Array, Array]:
    """Over the last axis, and its derivative by each cost."""
    least = costs.min(axis=-1, keepdims=True)
    # Far from the least, a cost counts for nothing; and the exponential is slow where it underflows.
    shares = np.exp(np.maximum((np.where(np.isinf(least), 0.0, least) - costs) / width, _LEAST_EXPONENT))
    total = shares.sum(axis=-1, keepdims=True)
    return (least - width * np.log(total))[..., 0], shares / total


def _best_efficiency(pump: OperatingRange, flow: Array, lift: Array) -> Array:
    """(step, 1): at this flow, between the two lifts of each step."""
    curve = pump.curve
    setting = curve.alone.setting(flow + 0 * lift, lift)
    at_full_speed = flow / np.where(setting > 0, setting, np.nan)
    least = np.nan_to_num(at_full_speed.min(axis=1, keepdims=True), nan=0.0)
    most = np.nan_to_num(at_full_speed.max(axis=1, keepdims=True), nan=curve.flows[-1])
    efficiency = np.interp(np.clip(curve.flows, least, most), curve.flows, curve.efficiencies)
    return np.asarray(np.maximum(efficiency.max(axis=1, keepdims=True), LEAST_EFFICIENCY))
