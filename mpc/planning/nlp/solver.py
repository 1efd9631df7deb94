"""Solves a task in rounds. Where they do not settle, IPOPT is given more of the aquifer's memory."""

import numpy as np

from mpc.physics.field import Field
from mpc.planning.limits.table import Row
from mpc.planning.nlp.fixed_point import Rounds
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.transcription import MEMORIES, Model
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Form, Solution, Task

_ROUNDS = 30
_UNDAMPED = 12
_CALM = 50  # quick solves in a row, after which less memory is tried again


class Solver:
    """Keeps the programs that it has built."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._models: dict[tuple[tuple[Row, ...], Form], Model] = {}
        self._memory = 0
        self._calm = 0

    @property
    def iterations(self) -> int:
        """Of IPOPT, in all solves so far."""
        return sum(model.iterations for model in self._models.values())

    def _model(self, task: Task) -> Model:
        curved = task.real_pumps and any(np.ptp(curve.efficiencies) for curve in task.field.curves)
        key = (task.limits.rows, Form(self._memory, curved))
        if key not in self._models:
            self._models[key] = Model(self._field, task.limits, key[1])
        return self._models[key]

    def solve(self, task: Task, earlier: Solution | None, deadline: Deadline) -> Solution:
        """Warm from `earlier`, which must have the same rows of limits."""
        if self._calm >= _CALM:
            self._memory, self._calm = max(self._memory - 1, 0), 0
        while True:
            self._memory += self._model(task).is_blind
            earlier, settled = self._settle(task, earlier, deadline)
            if settled:
                return earlier
            if self._memory == len(MEMORIES) - 1:
                raise PlanningError("the aquifer's memory did not settle")
            self._memory, self._calm = self._memory + 1, 0

    def _settle(self, task: Task, earlier: Solution | None, deadline: Deadline) -> tuple[Solution, bool]:
        if earlier is None:
            share = task.upper / np.maximum(task.upper.sum(axis=1, keepdims=True), 1e-12)
            flow = share * task.conditions.demand[:, None]
        else:
            flow = earlier.flow
        model = self._model(task)
        rounds = Rounds(model, task, flow, earlier)
        last_resort = self._memory == len(MEMORIES) - 1
        distances: list[float] = []
        for count in range(_ROUNDS):
            solution, distance, settled = rounds.advance(deadline)
            if settled:
                self._calm = self._calm + 1 if count < 3 else 0
                return solution, True
            distances.append(distance)
            slow = count > 1 and distance > max(2, 0.15 * distances[-3]) and np.isfinite(distances[-3:]).all()
            if not last_resort and (model.is_blind or slow or (count >= _UNDAMPED - 1 and distance > 2)):
                break
            stuck = count > 2 and distance > max(1, 0.9 * distances[-3]) and np.isfinite(distances[-4:]).all()
            if rounds.damping or count >= _UNDAMPED - 1 or (last_resort and stuck):
                rounds.damping = min(max(4 * rounds.damping, 0.01), 1e5)
        return solution, False
