"""Rounds of IPOPT, each with the parts that it does not see held as the last round left them.

IPOPT sees a sparse part of the aquifer. The rest lags a round behind, as a drawdown and a linear cost; so
does the linear model of a looped network. When none of these moves any more, the answer meets the full
problem's optimality conditions.
"""

from dataclasses import dataclass

import numpy as np

from mpc.physics.field import FieldState
from mpc.physics.network.base import Weights
from mpc.planning.imposed import imposed, with_imposed_flows
from mpc.planning.limits.kind import FLOW_TOLERANCE, HEAD_TOLERANCE
from mpc.planning.nlp.ipopt import Deadline, OutOfTimeError, Start
from mpc.planning.nlp.network_model import LinearModel, TreeModel, network_model
from mpc.planning.nlp.smoothing import CurveShape
from mpc.planning.nlp.transcription import Lagged, Transcription
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Problem
from mpc.planning.solution import NEGLIGIBLE_FLOW, Solution
from mpc.units import Array, Mask

# A row has settled once it moves by less than both of these shares.
_SETTLED_OF_TOLERANCE, _SETTLED_OF_SCALE = 0.2, 0.003
_LIFT_SETTLED = _SETTLED_OF_TOLERANCE * HEAD_TOLERANCE  # m
_GRADIENT_SETTLED = 1e-3  # of the largest marginal cost
_NETWORK_GRADIENT_SETTLED = 3e-3  # likewise. The cost's error is of its square
_BINDS = 1e-4  # a scaled multiplier that is more than the barrier's
# m of lift from a pump's shut-off head: within the first it is stopped, and beyond the second tried again.
_STOP_WITHIN, _RESTART_BEYOND = 0.02, 0.05
_MOST_RESTARTS = 2  # of one pump in one step, so that the rounds cannot cycle
_AT_LIMIT = 1e-3  # scaled: a row that an earlier answer came this near is in the program from the start
_NEAR_CAPACITY = 0.03  # scaled: a pump this near its curve feels how the corners are rounded
_FAR_BEYOND = 0.1  # scaled: after a new row was broken by this much, the last answer is no start
_FAR_FROM_SETTLED = 100.0  # in units of `Round.aquifer_error`


@dataclass(frozen=True, eq=False)
class Round:
    """One round's answer. The errors say how far the lagged parts moved; at 1 or less they have settled."""

    solution: Solution
    aquifer_error: float
    network_error: float
    rows_changed: bool  # the program grew, or a pump was stopped or restarted, so the errors tell little
    settled: bool


class FixedPoint:
    """One problem's rounds on one transcription."""

    def __init__(
        self, program: Transcription, problem: Problem, flow: Array, earlier: Solution | None
    ) -> None:
        self._program, self._problem, self._pumps = program, problem, flow.shape[1]
        field, scales = problem.field, program.scales
        self._remainder = program.remainder.with_first_share(field.first_share)
        self._fixed = imposed(problem.conditions)
        self._free = ~self._fixed & (problem.upper > 0)
        state = problem.state(
            with_imposed_flows(field, problem.conditions, np.clip(flow, problem.lower, problem.upper))
        )
        self._delta = np.array(
            [curve.delta if problem.shape is CurveShape.RESTRICTED else 0.0 for curve in field.curves]
        )
        self._least_head = field.curves.full_speed_head(problem.lower) - self._delta
        self._may_stop = self._free & problem.network & (problem.uncapped is None)
        self._stopped = self._may_stop & (problem.lower == 0) & (state.lift > self._least_head)
        self._stopped &= False if earlier is None else earlier.stopped
        # Above 0, each round is held near the last: the answer keeps its limits, but may not be the best.
        self.damping = 0.0
        self._restarts = np.zeros(flow.shape, dtype=int)
        iterate = earlier.iterate if earlier is not None and earlier.form == program.form else None
        self._iterate = program.guess(problem, state, iterate)
        by_lift = self._prices() * state.flow / (scales.flow * scales.best_efficiency)
        self._lagged, self._network = self._lag(state, (by_lift + self._capacity_multipliers()) / scales.head)
        self._start = Start.COLD if iterate is None else Start.NEAR
        self._usual_start, self._was_cold = Start.NEAR, False
        if earlier is not None and iterate is None:
            program.admit(self._violation(state) + _AT_LIMIT)

    def _prices(self) -> Array:
        """(step, 1): of power, with what the peak charge adds."""
        return (self._problem.price + self._program.peak_multipliers(self._iterate))[:, None]

    def _capacity_multipliers(self) -> Array:
        return self._iterate.row_multipliers[:, : self._pumps]

    def _limit_multipliers(self) -> Array:
        return (
            np.maximum(self._iterate.row_multipliers[:, self._program.limit_rows], 0.0)
            / self._program.scales.rows
        )

    def _network_weights(self, by_lift: Array) -> Weights:
        return self._problem.limits.network_weights(-self._limit_multipliers(), by_lift)

    def _lagged_drawdown(self, flow: Array) -> Array:
        field = self._problem.field
        return field.response_gain * self._remainder.apply(field.per_well(flow))

    def _lag(self, state: FieldState, by_lift: Array) -> tuple[Lagged, TreeModel | LinearModel]:
        problem, program, field = self._problem, self._program, self._problem.field
        by_drawdown = self._limit_multipliers() @ problem.limits.on_heads + field.at_points(
            field.per_well(by_lift)
        )
        gradient = (
            field.response_gain
            * program.scales.flow
            * field.at_pumps(self._remainder.transposed(by_drawdown))
        )
        network = network_model(problem, program.scales, state, self._network_weights(by_lift))
        return Lagged(state.flow, self._lagged_drawdown(state.flow), gradient, network.parameters()), network

    def _capped(self) -> Mask:
        capped: Mask = self._free & ~self._stopped & self._problem.network
        return capped if self._problem.uncapped is None else capped & ~self._problem.uncapped

    def _violation(self, state: FieldState) -> Array:
        """How far each row is beyond its limit on the exact physics, scaled."""
        problem, scales, capped = self._problem, self._program.scales, self._capped()
        fast = np.where(
            capped, state.lift + self._delta - problem.field.curves.full_speed_head(state.flow), -np.inf
        )
        slow = np.full(fast.shape, -np.inf)
        if problem.real_pumps:
            slow[capped] = (problem.field.slowest_heads(state.flow) - state.lift)[capped]
        missed = problem.rhs - problem.limits.values(state)
        return np.hstack([fast / scales.head, slow / scales.head, missed / scales.rows])

    def _flow_ranges(self) -> tuple[Array, Array]:
        """Stops the pumps that cannot lift even with all at their least: then a solution exists."""
        problem, field = self._problem, self._problem.field
        while True:
            lower = np.where(self._fixed, self._lagged.flow, np.where(self._stopped, 0.0, problem.lower))
            head = field.heads(lower, problem.conditions.free_head)
            head += self._lagged_drawdown(lower) - self._lagged.drawdown
            lift = self._network.discharge(lower) - field.at_pumps(head)
            excess = np.where(self._may_stop & ~self._stopped, lift - self._least_head + _LIFT_SETTLED, 0.0)
            if excess.max() <= 0:
                return lower, np.where(self._fixed | self._stopped, lower, problem.upper)
            self._stopped |= (excess > 0) & ((lower == 0) | (excess == excess.max(axis=1, keepdims=True)))

    def _stop_or_restart(self, state: FieldState) -> bool:
        """Stops a pump that gives nothing yet holds the pressure down; restarts one that can lift."""
        idle = (
            self._may_stop
            & (self._problem.lower == 0)
            & (state.flow < NEGLIGIBLE_FLOW * self._program.scales.flow)
        )
        holds_back = (self._capacity_multipliers() > _BINDS) & (state.lift > self._least_head - _STOP_WITHIN)
        stop = idle & ~self._stopped & holds_back
        restart = idle & self._stopped & (state.lift < self._least_head - _RESTART_BEYOND)
        restart &= self._restarts < _MOST_RESTARTS
        self._restarts += restart
        self._stopped = (self._stopped | stop) & ~restart
        return bool(stop.any() or restart.any())

    def _row_error(self, of_lifts: Array, of_limits: Array, violation: Array) -> float:
        """A value that has drifted matters in a row that binds or is beyond its limit."""
        scales, speed_rows = self._program.scales, 2 * self._pumps
        drift = np.abs(np.hstack([of_lifts, of_lifts, of_limits]))
        size = np.r_[np.full(speed_rows, scales.head), scales.rows]
        tolerance = np.r_[np.full(speed_rows, HEAD_TOLERANCE), self._problem.limits.tolerance]
        binds = self._iterate.row_multipliers[:, : len(size)] > _BINDS
        error = np.where(binds & np.isfinite(violation), drift, np.minimum(violation * size, drift))
        return float((error / np.minimum(_SETTLED_OF_TOLERANCE * tolerance, _SETTLED_OF_SCALE * size)).max())

    def _gradient_error(self, residual: Array, of_lifts: Array, moving: Mask) -> float:
        """The largest error in a free flow's marginal cost, as a share of the largest marginal cost."""
        if self.damping:
            return 0.0
        problem, scales = self._problem, self._program.scales
        residual = residual + self._prices() * of_lifts / (scales.head * scales.best_efficiency)
        marginal = problem.limits.flow_gradient(self._limit_multipliers(), self._network.linearisation)
        return float(np.abs(residual)[moving].max(initial=0) / (1 + np.abs(marginal).max() * scales.flow))

    def _aquifer_error(self, lagged: Lagged, violation: Array, moving: Mask) -> float:
        drift = lagged.drawdown - self._lagged.drawdown
        of_lifts = self._problem.field.at_pumps(drift)
        return max(
            self._row_error(of_lifts, drift @ self._problem.limits.on_heads.T, violation),
            self._gradient_error(lagged.gradient - self._lagged.gradient, of_lifts, moving)
            / _GRADIENT_SETTLED,
        )

    def _network_error(
        self, state: FieldState, new: TreeModel | LinearModel, by_lift: Array, violation: Array, moving: Mask
    ) -> float:
        if not (isinstance(self._network, LinearModel) and isinstance(new, LinearModel)):
            return 0.0
        limits, (errors, of_volumes) = self._problem.limits, self._network.errors(state)
        of_limits = errors.pressure @ limits.on_pressures.T + errors.surplus @ limits.on_surplus.T
        # An empty tank's head does not follow its net volume, which the linear model cannot know.
        of_limits += (of_volumes * ~state.network.unmet.any(axis=0)) @ limits.on_volumes.T
        residual = new.gradient.flow - self._network.predicted_gradient(
            state.flow, self._network_weights(by_lift)
        )
        gradient_error = self._gradient_error(residual * self._program.scales.flow, errors.discharge, moving)
        return max(
            self._row_error(errors.discharge, of_limits, violation),
            gradient_error / _NETWORK_GRADIENT_SETTLED,
        )

    def _solve(self, ranges: dict[str, Array], deadline: Deadline) -> Array:
        """A start that fails is tried again with less reuse. Returns the Lagrangian's slope in each lift."""
        while not deadline():
            is_cold = self._start is Start.COLD
            self._was_cold |= is_cold
            parameters = self._program.parameters(self._problem, self._lagged, self.damping, smooth=is_cold)
            try:
                self._iterate, by_lift = self._program.solve(
                    self._start, self._iterate, parameters, ranges, deadline
                )
                return by_lift
            except PlanningError:
                if self._start is Start.ROBUST:
                    raise
                if self._start is Start.NEAR:
                    # The answers are far apart here, so later rounds do not try so near a start either.
                    self._start, self._usual_start = Start.FAR if self._was_cold else Start.COLD, Start.FAR
                else:
                    self._start = self._usual_start if self._start is Start.AT_ANSWER else Start.ROBUST
        raise OutOfTimeError

    def advance(self, deadline: Deadline) -> Round:
        """Solves once, and then brings the lagged parts up to date on the exact physics."""
        program, problem, scales, pumps = self._program, self._problem, self._program.scales, self._pumps
        lower, upper = self._flow_ranges()
        capped, moving = self._capped(), upper > lower
        by_lift = self._solve(program.ranges(problem, lower, upper, capped, self._lagged.drawdown), deadline)
        chosen = np.clip(self._iterate.variables[:, :pumps] * scales.flow, lower, upper)
        state = problem.state(with_imposed_flows(problem.field, problem.conditions, chosen))
        (lagged, network), violation = self._lag(state, by_lift), self._violation(state)
        aquifer_error = self._aquifer_error(lagged, violation, moving)
        network_error = self._network_error(state, network, by_lift, violation, moving)
        self._lagged, self._network = lagged, network
        solution = Solution(
            flow=state.flow,
            lift=state.lift,
            values=problem.limits.values(state),
            unmet=state.network.unmet,
            stopped=self._stopped.copy(),
            limit_multiplier=self._limit_multipliers() * np.isfinite(problem.rhs),
            capacity_multiplier=np.maximum(self._capacity_multipliers(), 0.0) * capped / scales.head,
            flow_multiplier=np.where(moving, self._iterate.bound_multipliers[:, :pumps], 0.0) / scales.flow,
            peak_multiplier=program.peak_multipliers(self._iterate),
            lift_multiplier=by_lift,
            form=program.form,
            iterate=self._iterate,
        )
        if network_error > 1:  # the tanks' states of the linear model are not the true ones
            self._iterate = program.guess(problem, state, self._iterate)

        on_smooth_curves = self._start is Start.COLD and bool((violation[:, :pumps] > -_NEAR_CAPACITY).any())
        grown = program.admit(violation)
        rows_changed = self._stop_or_restart(state) or grown
        error = max(aquifer_error, network_error)
        if grown and violation.max() > _FAR_BEYOND:
            self._start = Start.COLD
        elif rows_changed or on_smooth_curves or error > _FAR_FROM_SETTLED:
            self._start = self._usual_start
        else:
            self._start = Start.AT_ANSWER
        imposed_moved = np.abs(state.flow - chosen).sum(axis=1).max() > _SETTLED_OF_TOLERANCE * FLOW_TOLERANCE
        settled = error <= 1 and not (rows_changed or on_smooth_curves or imposed_moved)
        return Round(solution, aquifer_error, network_error, rows_changed, settled)
