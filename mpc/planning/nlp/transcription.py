"""A nonlinear program for one form of the problem, and how a task's tables map onto it."""

from dataclasses import replace

import numpy as np

from mpc.physics.convolution import Convolution
from mpc.physics.field import Field
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.ipopt import Deadline, Iterate, Program
from mpc.planning.nlp.reduced_aquifer import own_response, realise
from mpc.planning.nlp.smoothing import BLUNT, SHARP, head_corners
from mpc.planning.nlp.stage import Scales, Stage
from mpc.planning.problem import Form, Task
from mpc.units import Array, Mask

# For each amount of memory: the share of a well's own response that may lag, and the most states.
MEMORIES = ((1.0, 0), (0.05, 16), (0.001, 64))
_MONITOR_WEIGHT = 10.0  # a monitor's row has no large own response to hide an error behind
_NEAR = 0.03  # scaled; a row this near its bound joins the program with one that is beyond it


class Model:
    """Rows that hold heads are dense and most never bind, so each joins the program when it first must."""

    def __init__(self, field: Field, limits: Limits, form: Form) -> None:
        self._steps, points, wells = field.pulse.shape
        self.form, self.scales = form, Scales(field, limits)
        remote = [len(row.points) > 1 or any(p >= wells for p, _ in row.points) for row in limits.rows]
        self._remote = remote
        of_monitors = limits.on_heads * (_MONITOR_WEIGHT * self.scales.flow / self.scales.rows)[:, None]
        watched = np.vstack([np.eye(wells, points) / own_response(field)[:, None], of_monitors[remote]])
        self.memory = realise(field, watched, *MEMORIES[form.memory])
        self.remainder = Convolution(self.memory.remainder)
        self._stage = Stage(field, limits, self.memory, self.scales, form.efficiency_curves)
        self._shapes = {
            shape: np.concatenate([head_corners(curve, shape).T.ravel() for curve in field.curves])
            for shape in ("restricted", "real", "relaxed")
        }
        self.limit_rows = slice(2 * wells, 2 * wells + len(limits.rows))
        self.kept = np.arange(self._stage.height) >= 2 * wells
        self.kept[self.limit_rows] = ~limits.on_heads.any(axis=1)
        self._program: Program | None = None
        self.iterations = 0

    @property
    def is_blind(self) -> bool:
        """A monitor's head is nearly all memory, so its row is of no use to a program without any."""
        return (
            self.form.memory == 0 and self._steps > 1 and bool(self.kept[self.limit_rows][self._remote].any())
        )

    def admit(self, beyond: Array) -> bool:
        """Given how far each (step, row) is beyond its bound, scaled: whether the program had to grow."""
        worst, kept = beyond.max(axis=0), self.kept[: self.limit_rows.stop]
        if not (worst[~kept] > 0).any():
            return False
        kept |= worst > -_NEAR
        self._program = None
        return True

    def guess(self, flow: Array, missed: Array, earlier: Iterate | None) -> Iterate:
        x = flow / self.scales.flow
        summed = (np.cumsum(x, axis=0) - x) @ self._stage.sums.T
        slack = np.maximum(missed, 0.0) / self.scales.rows
        variables = np.hstack([x, slack, self.memory.states(flow) / self._stage.state_scale, summed])
        if earlier is None:
            return Iterate(variables, np.zeros_like(variables), np.zeros((len(flow), len(self.kept))))
        return replace(earlier, variables=variables)

    def parameters(
        self, task: Task, flow: Array, lagged: Array, pull: Array, blunt: bool, damping: float
    ) -> Array:
        field, wells = task.field, flow.shape[1]
        static_lift = task.conditions.outlet_head - (task.conditions.free_head - lagged)[:, :wells]
        linear_cost = pull - damping * flow / self.scales.flow
        return np.concatenate(
            [
                np.hstack([static_lift, task.price[:, None], linear_cost, task.penalty]).ravel(),
                [field.response_gain, damping, task.network, task.rounding, BLUNT if blunt else SHARP],
                field.linear_loss,
                [curve.head_factor for curve in field.curves],
                self._shapes[task.shape],
            ]
        )

    def bounds(self, task: Task, lower: Array, upper: Array, capped: Mask, lagged: Array) -> dict[str, Array]:
        room = ((task.conditions.free_head - lagged) @ task.limits.on_heads.T - task.bound) / self.scales.rows
        slack = np.where(np.isfinite(room) & self.kept[self.limit_rows], np.inf, 0.0)
        states = np.full((self._steps, self._stage.states), np.inf)
        states[0] = 0.0
        links = np.zeros_like(states)
        links[-1] = np.inf  # the last step leads nowhere
        speeds = np.where(np.hstack([capped, capped & task.real_pumps]), 0.0, np.inf)
        return {
            "lbx": np.hstack([lower / self.scales.flow, np.zeros_like(room), -states]),
            "ubx": np.hstack([upper / self.scales.flow, slack, states]),
            "lbg": np.hstack([np.full((self._steps, self.limit_rows.stop), -np.inf), -links])[:, self.kept],
            "ubg": np.hstack([speeds, room, links])[:, self.kept],
        }

    def solve(
        self, start: str, guess: Iterate, parameters: Array, bounds: dict[str, Array], deadline: Deadline
    ) -> tuple[Iterate, Array]:
        """As `Program.solve`, with a multiplier of zero for each row that is left out."""
        if self._program is None:
            self._program = Program(self._stage.functions(self.kept), self._stage.states, self._steps)
        before = self._program.iterations
        try:
            guess = replace(guess, on_rows=guess.on_rows[:, self.kept])
            answer, by_lift = self._program.solve(start, guess, parameters, bounds, deadline)
        finally:
            self.iterations += self._program.iterations - before
        on_rows = np.zeros((self._steps, len(self.kept)))
        on_rows[:, self.kept] = answer.on_rows
        return replace(answer, on_rows=on_rows), by_lift
