"""Solves a task by lagged memory: IPOPT sees a sparse part of the aquifer, and the rest lags a round.

The lagged rest is a drawdown and a linear cost. When neither moves any more, the answer meets the full
problem's optimality conditions. Where they do not settle, IPOPT is given more of the memory.
"""

from dataclasses import replace

import numpy as np

from mpc.config.units import Array, Mask
from mpc.physics.convolution import Convolution
from mpc.physics.field import Field
from mpc.planning.curves import head_coefficients
from mpc.planning.imposed import imposed, least_speeds, obey
from mpc.planning.limits import FLOW_TOLERANCE, Limits, Row
from mpc.planning.memory import own_response, realise
from mpc.planning.plan import PlanningError
from mpc.planning.program import Deadline, Iterate, OutOfTimeError, Program
from mpc.planning.stage import Form, Scales, Stage
from mpc.planning.task import Solution, Task

# For each amount of memory: the share of a well's own response that may lag, and the most states.
_MEMORIES = ((1.0, 0), (0.05, 16), (0.001, 64))
_MONITOR_WEIGHT = 10.0  # a monitor's row has no large own response to hide an error behind
_ROUNDS = 25
_HEAD_SETTLED = 0.001  # m
_SLOPE_SETTLED = 1e-3  # of the largest marginal cost in the step
_TRICKLE = 2e-4  # of a typical pump's flow


class _NotSettledError(PlanningError):
    def __init__(self, solution: Solution) -> None:
        super().__init__("the aquifer's memory did not settle")
        self.solution = solution


class _Model:
    """A program, and how a task's tables map onto it."""

    def __init__(self, field: Field, limits: Limits, form: Form) -> None:
        steps, points, wells = field.pulse.shape
        self.form, self.scales = form, Scales(field, limits)
        remote = np.array(
            [len(row.points) > 1 or any(p >= wells for p, _ in row.points) for row in limits.rows]
        )
        watched = np.vstack(
            [
                np.eye(wells, points) / own_response(field)[:, None],
                (limits.on_heads * (_MONITOR_WEIGHT * self.scales.flow / self.scales.rows)[:, None])[remote],
            ]
        )
        self.memory = realise(field, watched, *_MEMORIES[form.memory])
        self.remainder = Convolution(self.memory.remainder)
        self.stage = Stage(field, limits, self.memory, form, self.scales)
        self.program = Program(self.stage, steps)
        self.shapes = {
            shape: np.concatenate([head_coefficients(curve, shape) for curve in field.curves])
            for shape in ("restricted", "real", "relaxed")
        }
        self.limit_rows = slice(self.stage.pump_rows, self.stage.pump_rows + len(limits.rows))

    def guess(self, flow: Array, missed: Array, earlier: Iterate | None) -> Iterate:
        x = flow / self.scales.flow
        summed = (np.cumsum(x, axis=0) - x) @ self.stage.sums.T
        slack = np.maximum(missed, 0.0) / self.scales.rows
        variables = np.hstack([x, slack, self.memory.states(flow) / self.stage.state_scale, summed])
        if earlier is None:
            return Iterate(variables, np.zeros_like(variables), np.zeros((len(flow), self.program.height)))
        return replace(earlier, variables=variables)

    def parameters(self, task: Task, flow: Array, lagged: Array, pull: Array) -> Array:
        field, wells = task.field, flow.shape[1]
        static_lift = task.conditions.outlet_head - (task.conditions.free_head - lagged)[:, :wells]
        linear_cost = pull - task.damping * flow / self.scales.flow
        return np.concatenate(
            [
                np.hstack([static_lift, task.price[:, None], linear_cost, task.penalty]).ravel(),
                [field.response_gain, task.damping, task.network],
                field.linear_loss,
                [curve.head_factor for curve in field.curves],
                self.shapes[task.shape],
            ]
        )

    def bounds(self, task: Task, lower: Array, upper: Array, capped: Mask, lagged: Array) -> dict[str, Array]:
        steps, wells = lower.shape
        room = ((task.conditions.free_head - lagged) @ task.limits.on_heads.T - task.bound) / self.scales.rows
        first_states = np.full((steps, self.stage.states), np.inf)
        first_states[0] = 0.0
        links = first_states[::-1] == 0  # the last step leads nowhere
        links = np.where(links, np.inf, 0.0)
        pumps = np.tile(np.where(capped, 0.0, np.inf), self.stage.pump_rows // wells)
        return {
            "lbx": np.hstack([lower / self.scales.flow, np.zeros_like(room), -first_states]),
            "ubx": np.hstack([upper / self.scales.flow, np.where(np.isinf(room), 0.0, np.inf), first_states]),
            "lbg": np.hstack([np.full((steps, self.limit_rows.stop), -np.inf), -links]),
            "ubg": np.hstack([pumps, room, links]),
        }


class _Rounds:
    """One task's rounds on one model."""

    def __init__(self, model: _Model, task: Task, flow: Array, earlier: Solution | None) -> None:
        self.model, self.task = model, task
        self.fixed = imposed(task.conditions)
        self.free = ~self.fixed & (task.upper > 0)
        self.flow = obey(task.field, task.conditions, np.clip(flow, task.lower, task.upper))
        self.lagged = self._lagged(self.flow)
        head, lift = self._exact(self.flow)
        self.may_stop = self.free & task.network & (task.uncapped is None)
        self.least_head = task.field.full_speed_heads(task.lower)
        if task.shape == "restricted":
            self.least_head -= [curve.delta for curve in task.field.curves]
        self.stopped = self.may_stop & (task.lower == 0) & (False if earlier is None else earlier.stopped)
        self.stopped &= lift > self.least_head
        self.restarts = np.zeros(flow.shape, dtype=int)
        same = earlier is not None and earlier.form == model.form
        iterate = earlier.iterate if earlier and same else None
        self.iterate = model.guess(self.flow, task.bound - task.limits.values(self.flow, head), iterate)
        by_lift = task.price[:, None] * self.flow / (model.scales.flow * model.scales.best_efficiency)
        by_lift += self.iterate.on_rows[:, : flow.shape[1]]
        self.pull = self._pull(by_lift / model.scales.head)
        self.start = "warm" if same else "cold"

    def _lagged(self, flow: Array) -> Array:
        return self.task.field.response_gain * self.model.remainder.apply(flow)

    def _exact(self, flow: Array) -> tuple[Array, Array]:
        field, conditions = self.task.field, self.task.conditions
        head = field.heads(flow, conditions.free_head)
        return head, field.lifts(flow, head, conditions.outlet_head)

    def _pull(self, by_lift: Array) -> Array:
        """What each scaled flow costs later steps through the lagged drawdown."""
        model = self.model
        by_drawdown = (
            self.iterate.on_rows[:, model.limit_rows] / model.scales.rows @ self.task.limits.on_heads
        )
        by_drawdown[:, : by_lift.shape[1]] += by_lift
        return self.task.field.response_gain * model.scales.flow * model.remainder.transposed(by_drawdown)

    def _ranges(self) -> tuple[Array, Array]:
        """Stops the pumps that cannot lift even with all at their least: then a solution exists."""
        while True:
            lower = np.where(self.fixed, self.flow, np.where(self.stopped, 0.0, self.task.lower))
            lift = self._exact(lower)[1] + (self.lagged - self._lagged(lower))[:, : lower.shape[1]]
            excess = np.where(self.may_stop & ~self.stopped, lift - self.least_head + _HEAD_SETTLED, 0.0)
            if excess.max() <= 0:
                return lower, np.where(self.fixed | self.stopped, lower, self.task.upper)
            self.stopped |= (excess > 0) & ((lower == 0) | (excess == excess.max(axis=1, keepdims=True)))

    def _reconsider(self, lift: Array, capacity_price: Array) -> bool:
        """Stops a pump that gives nothing yet holds the pressure down; restarts one that can lift."""
        idle = self.may_stop & (self.task.lower == 0) & (self.flow < _TRICKLE * self.model.scales.flow)
        stop = idle & ~self.stopped & (capacity_price > 1e-4) & (lift > self.least_head - 0.02)
        restart = idle & self.stopped & (lift < self.least_head - 0.05) & (self.restarts < 2)
        self.restarts += restart
        self.stopped = (self.stopped | stop) & ~restart
        return bool(stop.any() or restart.any())

    def advance(self, deadline: Deadline) -> tuple[Solution, float, bool]:
        """One round: its answer, its distance from settled (1 is near enough), and if a pump changed."""
        model, task, scales = self.model, self.task, self.model.scales
        wells = self.flow.shape[1]
        lower, upper = self._ranges()
        capped = (
            self.free & ~self.stopped & task.network & (True if task.uncapped is None else ~task.uncapped)
        )
        parameters = model.parameters(task, self.flow, self.lagged, self.pull)
        bounds = model.bounds(task, lower, upper, capped, self.lagged)
        self.iterate, by_lift = model.program.solve(self.start, self.iterate, parameters, bounds, deadline)
        chosen = np.clip(self.iterate.variables[:, :wells] * scales.flow, lower, upper)
        moved = np.abs(chosen - self.flow) / scales.flow
        self.flow = obey(task.field, task.conditions, chosen)
        lagged, pull = self._lagged(self.flow), self._pull(by_lift)
        drift, on_rows = lagged - self.lagged, self.iterate.on_rows
        head, lift = self._exact(self.flow)

        # A head that drifts matters only in a row at or beyond its bound, or through the cost.
        row_drift = np.abs(drift @ task.limits.on_heads.T)
        tight = task.limits.values(self.flow, head) - task.bound < row_drift + _HEAD_SETTLED
        row_error = row_drift / np.minimum(_HEAD_SETTLED, 0.003 * scales.rows)
        lift_drift = np.abs(drift[:, :wells])
        at_limit = (lift + lift_drift + _HEAD_SETTLED > task.field.full_speed_heads(self.flow)) | (
            on_rows[:, :wells] > 1e-4
        )
        if model.form.least_speeds:
            at_limit |= ~(task.field.settings(self.flow, lift - lift_drift) > least_speeds(task.field))
        slope = (
            pull - self.pull + task.price[:, None] * drift[:, :wells] / (scales.head * scales.best_efficiency)
        )
        size = (
            1
            + np.abs(task.limits.flow_gradient(on_rows[:, model.limit_rows] / scales.rows)).max()
            * scales.flow
        )
        distance = max(
            row_error[tight].max(initial=0),
            lift_drift[capped & at_limit].max(initial=0) / _HEAD_SETTLED,
            (np.abs(slope) + task.damping * moved)[upper > lower].max(initial=0) / (_SLOPE_SETTLED * size),
            np.abs(self.flow - chosen).sum(axis=1).max() / (0.2 * FLOW_TOLERANCE),
        )
        self.lagged, self.pull = lagged, pull
        solution = Solution(
            flow=self.flow,
            head=head,
            lift=lift,
            stopped=self.stopped.copy(),
            limit_price=np.where(np.isinf(task.bound), 0.0, np.maximum(on_rows[:, model.limit_rows], 0.0))
            / scales.rows,
            capacity_price=np.where(capped, np.maximum(on_rows[:, :wells], 0.0), 0.0) / scales.head,
            flow_price=np.where(upper > lower, self.iterate.on_bounds[:, :wells], 0.0) / scales.flow,
            form=model.form,
            iterate=self.iterate,
        )
        changed = self._reconsider(lift, on_rows[:, :wells])
        self.start = "warm" if changed or distance > 100 else "hot"
        return solution, distance, changed


class Solver:
    """Keeps the programs that it has built."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._models: dict[tuple[tuple[Row, ...], Form], _Model] = {}
        self._memory = 0

    @property
    def iterations(self) -> int:
        """Of IPOPT, in all solves so far."""
        return sum(model.program.iterations for model in self._models.values())

    def _model(self, task: Task) -> _Model:
        field, conditions = task.field, task.conditions
        curved = task.real_pumps and any(np.ptp(curve.efficiencies) for curve in field.curves)
        slowest = least_speeds(field)
        floor = field.pump_heads(task.lower, np.where(slowest > 0, slowest, 1.0)) * (slowest > 0)
        static_lift = conditions.outlet_head - conditions.free_head[:, : len(slowest)]
        form = Form(
            self._memory, curved, task.real_pumps and bool((floor > static_lift)[task.upper > 0].any())
        )
        key = (task.limits.rows, form)
        if key not in self._models:
            self._models[key] = _Model(self._field, task.limits, form)
        return self._models[key]

    def solve(self, task: Task, earlier: Solution | None, deadline: Deadline) -> Solution:
        """Warm from `earlier`, which must have the same rows of limits."""
        while True:
            try:
                return self._settle(task, earlier, deadline)
            except OutOfTimeError:
                raise
            except PlanningError as error:
                if self._memory == len(_MEMORIES) - 1 or not isinstance(error, _NotSettledError):
                    raise
                self._memory += 1
                earlier = error.solution

    def _settle(self, task: Task, earlier: Solution | None, deadline: Deadline) -> Solution:
        if earlier is None:
            share = task.upper / np.maximum(task.upper.sum(axis=1, keepdims=True), 1e-12)
            flow = share * task.conditions.demand[:, None]
        else:
            flow = earlier.flow
        rounds = _Rounds(self._model(task), task, flow, earlier)
        last_resort = self._memory == len(_MEMORIES) - 1
        distances: list[float] = []
        for _ in range(_ROUNDS):
            solution, distance, changed = rounds.advance(deadline)
            if distance <= 1 and not changed:
                return solution
            distances = [] if changed else [*distances, distance]
            if not last_resort and len(distances) > 2 and distance > max(0.15 * distances[-3], 2):
                break
        raise _NotSettledError(solution)
