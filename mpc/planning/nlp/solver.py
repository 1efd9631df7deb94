"""Solves a problem in rounds. Where they do not settle, IPOPT is given more of the aquifer's memory."""

import numpy as np

from mpc.physics.field import Field
from mpc.planning.limits.kind import Row
from mpc.planning.nlp.fixed_point import FixedPoint, Round
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.transcription import MEMORIES, Transcription
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Problem
from mpc.planning.solution import ProgramForm, Solution

_MOST_ROUNDS = 30  # with one amount of memory; most solves settle in two to five
_UNDAMPED_ROUNDS = 12  # after which the rounds are taken to oscillate
_QUICK_ROUNDS = 3  # within which a solve counts as quick
_QUICK_SOLVES = 50  # in a row, after which less memory is tried again
# Over two rounds, an error that does not fall to the first share is slow, and to the second is not falling.
_SLOW, _STALLED = 0.15, 0.9
_LARGE_ERROR = 2.0  # in units of `Round.aquifer_error`: a smaller one is not worth a larger program
# The weight on the scaled flows' distance from the last round, and its factor from round to round.
_FIRST_DAMPING, _DAMPING_GROWTH, _MOST_DAMPING = 0.01, 4.0, 1e5


class SmoothSolver:
    """Solves smooth problems, and keeps the programs that it has built for the next one."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._programs: dict[tuple[tuple[Row, ...], ProgramForm], Transcription] = {}
        self._memory = 0
        self._quick_solves = 0

    @property
    def iterations(self) -> int:
        """IPOPT's iterations in all solves so far."""
        return sum(program.iterations for program in self._programs.values())

    def _program(self, problem: Problem) -> Transcription:
        curved = problem.real_pumps and any(np.ptp(curve.efficiencies) for curve in problem.field.curves)
        key = (problem.limits.rows, ProgramForm(self._memory, curved))
        if key not in self._programs:
            self._programs[key] = Transcription(self._field, problem.limits, key[1])
        return self._programs[key]

    def solve(self, problem: Problem, earlier: Solution | None, deadline: Deadline) -> Solution:
        """The optimum, from a warm start at `earlier`, which must have the same rows of limits."""
        if self._quick_solves >= _QUICK_SOLVES:
            self._memory, self._quick_solves = max(self._memory - 1, 0), 0
        while True:
            self._memory += self._program(problem).needs_memory
            last = self._iterate(problem, earlier, deadline)
            if last.settled:
                return last.solution
            if last.network_error > max(last.aquifer_error, 1) and not self._program(problem).needs_memory:
                raise PlanningError("the network's flows did not settle")
            if self._memory == len(MEMORIES) - 1:
                raise PlanningError("the aquifer's memory did not settle")
            earlier, self._memory, self._quick_solves = last.solution, self._memory + 1, 0

    def _iterate(self, problem: Problem, earlier: Solution | None, deadline: Deadline) -> Round:
        """Rounds, until they settle or more memory would serve better."""
        if earlier is None:
            share = problem.upper / np.maximum(problem.upper.sum(axis=1, keepdims=True), 1e-12)
            flow = (
                problem.upper if problem.conditions.wants_all else share * problem.conditions.demand[:, None]
            )
        else:
            flow = earlier.flow
        program = self._program(problem)
        iteration = FixedPoint(program, problem, flow, earlier)
        has_all_memory = self._memory == len(MEMORIES) - 1
        rounds: list[Round] = []
        for count in range(1, _MOST_ROUNDS + 1):
            rounds.append(last := iteration.advance(deadline))
            if last.settled:
                self._quick_solves = self._quick_solves + 1 if count <= _QUICK_ROUNDS else 0
                break
            is_late = count >= _UNDAMPED_ROUNDS
            by_aquifer = last.aquifer_error > max(_LARGE_ERROR, last.network_error) and not last.rows_changed
            is_slow = by_aquifer and (is_late or _has_not_fallen(rounds[-3:], 3, _SLOW))
            if not has_all_memory and (program.needs_memory or is_slow):
                break
            only_damping_helps = has_all_memory or last.network_error > last.aquifer_error
            if (
                iteration.damping
                or is_late
                or (only_damping_helps and _has_not_fallen(rounds[-4:], 4, _STALLED))
            ):
                iteration.damping = float(
                    np.clip(_DAMPING_GROWTH * iteration.damping, _FIRST_DAMPING, _MOST_DAMPING)
                )
        return last


def _has_not_fallen(rounds: list[Round], needed: int, share: float) -> bool:
    """Whether the error is above `share` of what it was two rounds ago, with the same rows for `needed`
    rounds.
    """
    if len(rounds) < needed or any(one.rows_changed for one in rounds):
        return False
    before, now = (max(one.aquifer_error, one.network_error) for one in (rounds[-3], rounds[-1]))
    return now > max(1, share * before)
