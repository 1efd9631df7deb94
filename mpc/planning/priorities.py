"""Limits give way in their order of rank, and only when they must.

A first solve charges every slack. If none is used, that is the optimum whatever the charges. Otherwise each
rank in turn is made as small as it can be with cost and lower ranks left out, and is then held there.
"""

from dataclasses import replace

import numpy as np

from mpc.planning.imposed import obey
from mpc.planning.limits.table import WATER, Limits
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.solver import Solver
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Solution, Task
from mpc.units import Array, Mask

_TIE_BREAK = 1e-4  # the weight left on cost, to single out one of equally small misses
_RAISES = 2


def penalties(limits: Limits) -> Array:
    """Graded, so that the first solve is usually the ranked answer already."""
    penalty = np.zeros(len(limits.rows))
    for height, rows in enumerate(reversed(limits.ranks.values())):
        penalty[rows] = 100.0 * 10 ** min(height, 2)
    return _sooner_first(limits) * penalty


def _sooner_first(limits: Limits) -> Array:
    """Of two equal misses the later one is better: it may yet be avoided."""
    return np.linspace(1.0, 0.98, len(limits.bound))[:, None]


def _missed(task: Task, solution: Solution) -> Array:
    """In units of each row's tolerance."""
    return (
        np.maximum(task.bound - task.limits.values(solution.flow, solution.head), 0) / task.limits.tolerance
    )


def _missed_at_least(task: Task) -> Array:
    """As `_missed`, with every pump at its least flow."""
    flow = obey(task.field, task.conditions, task.lower)
    head = task.field.heads(flow, task.conditions.free_head)
    return np.maximum(task.bound - task.limits.values(flow, head), 0) / task.limits.tolerance


def _is_better(missed: Array, before: Array) -> bool:
    return bool(missed.sum() < (1 - 1e-4) * before.sum() - 0.25 or missed.max() <= 0.5)


def _holding(solver: Solver, task: Task, held: Mask, start: Solution, deadline: Deadline) -> Solution | None:
    """The task's answer with the `held` rows kept, whatever charge that takes; None if it is not found."""
    solution = start
    for _ in range(_RAISES + 1):
        try:
            solution = solver.solve(task, solution, deadline)
        except PlanningError:
            break
        broken = held & (_missed(task, solution).max(axis=0) > 0.5)
        if not broken.any():
            return solution
        # The first rank that was broken, and those above it, are charged more than the rest.
        raised = np.zeros_like(held)
        for rows in task.limits.ranks.values():
            raised |= rows
            if (rows & broken).any():
                break
        task = replace(task, penalty=task.penalty * np.where(raised, 100.0, 1.0))
    return None


def solve_ranked(solver: Solver, task: Task, first: Solution, deadline: Deadline) -> tuple[Task, Solution]:
    """From `first`, the task's own answer: the ranked answer, and the task with what was given up."""
    limits, best = task.limits, first
    held = np.zeros(len(limits.rows), dtype=bool)
    cheapest = True
    for rank, rows in limits.ranks.items():
        missed = _missed(task, best)
        if missed[:, rows].max() > 0.5:
            alone = replace(
                task,
                bound=np.where(held | rows, task.bound, -np.inf),
                penalty=_sooner_first(limits) * np.where(held, 100.0, 1.0),
                price=_TIE_BREAK * task.price,
            )
            start = best.scaled(1 / task.penalty[0, rows].max()) if cheapest else best
            least = _holding(solver, alone, held, start, deadline)
            if (
                least is None
                and rank not in WATER
                and _is_better(_missed_at_least(task)[:, rows], missed[:, rows])
            ):
                cause = "the solver ran out of time" if deadline() else "the solver failed"
                raise PlanningError(f"{cause} before it was known how far a {rank} limit must give way")
            # Keeping the answer at hand, where it is as good, saves solving for cost again.
            if least is not None and _is_better(_missed(task, least)[:, rows], missed[:, rows]):
                best, cheapest = least, False
            if rank == "demand":
                before, task = task, task.without_debt(best.flow)
                cheapest &= task is before
            missed = _missed(task, best)
            # A little more than the least, or no room would be left to solve in.
            granted = np.where(
                rows & (missed > 0.05),
                ((1.0005 if rank in WATER else 1) * missed + 0.05) * limits.tolerance,
                0.0,
            )
            task = replace(task, bound=task.bound - granted)
        held |= rows
    if not cheapest:
        best = _holding(solver, task, held, best, deadline) or best
    return task, best
