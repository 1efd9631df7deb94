"""Lagged memory: IPOPT sees a sparse part of the aquifer, and the rest lags a round behind.

The lagged rest is a drawdown and a linear cost. When neither moves any more, the answer meets the full
problem's optimality conditions.
"""

import numpy as np

from mpc.planning.imposed import imposed, obey
from mpc.planning.limits.table import FLOW_TOLERANCE
from mpc.planning.nlp.ipopt import Deadline, OutOfTimeError
from mpc.planning.nlp.transcription import Model
from mpc.planning.plan import PlanningError
from mpc.planning.problem import TRICKLE, Solution, Task
from mpc.units import Array, Mask

_HEAD_SETTLED = 0.001  # m
_SLOPE_SETTLED = 1e-3  # of the largest marginal cost
_BINDS = 1e-4  # a scaled multiplier that is more than the barrier's


class Rounds:
    """One task's rounds on one model."""

    def __init__(self, model: Model, task: Task, flow: Array, earlier: Solution | None) -> None:
        self._model, self._task, self._wells = model, task, flow.shape[1]
        self._fixed = imposed(task.conditions)
        self._free = ~self._fixed & (task.upper > 0)
        self._flow = obey(task.field, task.conditions, np.clip(flow, task.lower, task.upper))
        self._lagged = self._lagging(self._flow)
        head, lift = self._exact(self._flow)
        self._margin = np.array(
            [curve.delta if task.shape == "restricted" else 0.0 for curve in task.field.curves]
        )
        self._least_head = task.field.full_speed_heads(task.lower) - self._margin
        self._may_stop = self._free & task.network & (task.uncapped is None)
        self._stopped = self._may_stop & (task.lower == 0) & (lift > self._least_head)
        self._stopped &= False if earlier is None else earlier.stopped
        # Above 0, each round is held near the last: the answer keeps its limits, but may not be the best.
        self.damping = 0.0
        self._restarts = np.zeros(flow.shape, dtype=int)
        iterate = earlier.iterate if earlier is not None and earlier.form == model.form else None
        self._iterate = model.guess(self._flow, task.bound - task.limits.values(self._flow, head), iterate)
        by_lift = task.price[:, None] * self._flow / (model.scales.flow * model.scales.best_efficiency)
        self._pull = self._pulling((by_lift + self._iterate.on_rows[:, : self._wells]) / model.scales.head)
        self._start = "cold" if iterate is None else "warm"
        self._near, self._was_cold = "warm", False
        if earlier is not None and iterate is None:
            model.admit(self._beyond(head, lift) + 1e-3)

    def _lagging(self, flow: Array) -> Array:
        return self._task.field.response_gain * self._model.remainder.apply(flow)

    def _exact(self, flow: Array) -> tuple[Array, Array]:
        field, conditions = self._task.field, self._task.conditions
        head = field.heads(flow, conditions.free_head)
        return head, field.lifts(flow, head, conditions.outlet_head)

    def _limit_prices(self) -> Array:
        return np.maximum(self._iterate.on_rows[:, self._model.limit_rows], 0.0) / self._model.scales.rows

    def _pulling(self, by_lift: Array) -> Array:
        """What each scaled flow costs later steps through the lagged drawdown."""
        model = self._model
        by_drawdown = self._limit_prices() @ self._task.limits.on_heads
        by_drawdown[:, : self._wells] += by_lift
        return self._task.field.response_gain * model.scales.flow * model.remainder.transposed(by_drawdown)

    def _capped(self) -> Mask:
        capped: Mask = self._free & ~self._stopped & self._task.network
        return capped if self._task.uncapped is None else capped & ~self._task.uncapped

    def _beyond(self, head: Array, lift: Array) -> Array:
        """How far each row is beyond its bound on the exact physics, scaled."""
        task, scales, capped = self._task, self._model.scales, self._capped()
        fast = np.where(capped, lift + self._margin - task.field.full_speed_heads(self._flow), -np.inf)
        slow = np.full(lift.shape, -np.inf)
        if task.real_pumps:
            slow[capped] = (task.field.slowest_heads(self._flow) - lift)[capped]
        missed = task.bound - task.limits.values(self._flow, head)
        return np.hstack([fast / scales.head, slow / scales.head, missed / scales.rows])

    def _ranges(self) -> tuple[Array, Array]:
        """Stops the pumps that cannot lift even with all at their least: then a solution exists."""
        while True:
            lower = np.where(self._fixed, self._flow, np.where(self._stopped, 0.0, self._task.lower))
            lift = self._exact(lower)[1] + (self._lagged - self._lagging(lower))[:, : self._wells]
            excess = np.where(self._may_stop & ~self._stopped, lift - self._least_head + _HEAD_SETTLED, 0.0)
            if excess.max() <= 0:
                return lower, np.where(self._fixed | self._stopped, lower, self._task.upper)
            self._stopped |= (excess > 0) & ((lower == 0) | (excess == excess.max(axis=1, keepdims=True)))

    def _reconsider(self, lift: Array) -> bool:
        """Stops a pump that gives nothing yet holds the pressure down; restarts one that can lift."""
        idle = self._may_stop & (self._task.lower == 0) & (self._flow < TRICKLE * self._model.scales.flow)
        holds_back = (self._iterate.on_rows[:, : self._wells] > _BINDS) & (lift > self._least_head - 0.02)
        stop = idle & ~self._stopped & holds_back
        restart = idle & self._stopped & (lift < self._least_head - 0.05) & (self._restarts < 2)
        self._restarts += restart
        self._stopped = (self._stopped | stop) & ~restart
        return bool(stop.any() or restart.any())

    def _head_error(self, drift: Array, beyond: Array) -> float:
        """A head that has drifted matters in a row that binds or is beyond its bound."""
        scales, lift = self._model.scales, drift[:, : self._wells]
        in_rows = np.abs(np.hstack([lift, lift, drift @ self._task.limits.on_heads.T]))
        size = np.r_[np.full(2 * self._wells, scales.head), scales.rows]
        binds = self._iterate.on_rows[:, : len(size)] > _BINDS
        error = np.where(binds & np.isfinite(beyond), in_rows, np.minimum(beyond * size, in_rows))
        return float((error / np.minimum(_HEAD_SETTLED, 0.003 * size)).max())

    def _solve(self, bounds: dict[str, Array], deadline: Deadline) -> Array:
        """A start that fails is tried again colder."""
        while not deadline():
            blunt = self._start == "cold"
            self._was_cold |= blunt
            parameters = self._model.parameters(
                self._task, self._flow, self._lagged, self._pull, blunt, self.damping
            )
            try:
                self._iterate, by_lift = self._model.solve(
                    self._start, self._iterate, parameters, bounds, deadline
                )
                return by_lift
            except PlanningError:
                if self._start == "careful":
                    raise
                if self._start == "warm":
                    # The answers are far apart here, so later rounds do not try so near a start either.
                    self._start, self._near = "tepid" if self._was_cold else "cold", "tepid"
                else:
                    self._start = self._near if self._start == "hot" else "careful"
        raise OutOfTimeError

    def advance(self, deadline: Deadline) -> tuple[Solution, float, bool]:
        """One round: its answer, the memory's distance (1 will do; NaN if rows changed), and if final."""
        model, task, scales, wells = self._model, self._task, self._model.scales, self._wells
        lower, upper = self._ranges()
        capped = self._capped()
        by_lift = self._solve(model.bounds(task, lower, upper, capped, self._lagged), deadline)
        chosen = np.clip(self._iterate.variables[:, :wells] * scales.flow, lower, upper)
        self._flow = obey(task.field, task.conditions, chosen)
        lagged, pull, prices = self._lagging(self._flow), self._pulling(by_lift), self._limit_prices()
        head, lift = self._exact(self._flow)
        drift, beyond = lagged - self._lagged, self._beyond(head, lift)

        slope = pull - self._pull
        slope += task.price[:, None] * drift[:, :wells] / (scales.head * scales.best_efficiency)
        tilt = 0.0 if self.damping else np.abs(slope)[upper > lower].max(initial=0)
        size = 1 + np.abs(task.limits.flow_gradient(prices)).max() * scales.flow
        distance = max(self._head_error(drift, beyond), tilt / (_SLOPE_SETTLED * size))
        imposed_moved = np.abs(self._flow - chosen).sum(axis=1).max() > 0.2 * FLOW_TOLERANCE
        self._lagged, self._pull = lagged, pull
        solution = Solution(
            flow=self._flow,
            head=head,
            lift=lift,
            stopped=self._stopped.copy(),
            limit_price=prices * np.isfinite(task.bound),
            capacity_price=np.maximum(self._iterate.on_rows[:, :wells], 0.0) * capped / scales.head,
            flow_price=np.where(upper > lower, self._iterate.on_bounds[:, :wells], 0.0) / scales.flow,
            form=model.form,
            iterate=self._iterate,
        )
        to_sharpen = self._start == "cold" and bool((beyond[:, :wells] > -0.03).any())
        grown = model.admit(beyond)
        changed = self._reconsider(lift) or grown
        if grown and beyond.max() > 0.1:
            self._start = "cold"
        else:
            self._start = self._near if changed or to_sharpen or distance > 100 else "hot"
        settled = distance <= 1 and not (changed or to_sharpen or imposed_moved)
        return solution, np.nan if changed else distance, settled
