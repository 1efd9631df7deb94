"""Limits give way in their order of rank, and only when they must.

A first solve charges every slack. If none is used, that is the optimum whatever the charges. Otherwise each
rank in turn is made as small as it can be with cost and lower ranks left out, and is then held there.
"""

from dataclasses import replace

import numpy as np

from mpc.planning.imposed import obey
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Problem, Solution
from mpc.units import Array, Mask

_TIE_BREAK = 1e-4  # the weight left on cost, to single out one of equally small misses
_RAISES, _RAISE = 2, 100.0  # how often, and by what factor, a charge that was too low is raised
_HIGHEST_PENALTY = 1e7  # beyond it, cost is lost in IPOPT's rounding


def penalties(limits: Limits) -> Array:
    """Graded, so that the first solve is usually the ranked answer already."""
    penalty = np.zeros(len(limits.rows))
    for height, rows in enumerate(reversed(limits.ranks.values())):
        penalty[rows] = 100.0 * 10 ** min(height, 2)
    return _sooner_first(limits) * penalty


def _sooner_first(limits: Limits) -> Array:
    """Of two equal misses the later one is better: it may yet be avoided."""
    return np.linspace(1.0, 0.98, len(limits.rhs))[:, None]


def _missed(problem: Problem, solution: Solution) -> Array:
    """In units of each row's tolerance."""
    return np.maximum(problem.rhs - solution.values, 0) / problem.limits.tolerance


def _missed_at_least(problem: Problem) -> Array:
    """As `_missed`, with every pump at its least flow."""
    flow = obey(problem.field, problem.conditions, problem.lower)
    return np.maximum(problem.rhs - problem.limits.values(problem.state(flow)), 0) / problem.limits.tolerance


def _is_better(missed: Array, before: Array) -> bool:
    return bool(missed.sum() < (1 - 1e-4) * before.sum() - 0.25 or missed.max() <= 0.5)


def _holding(
    solver: SmoothSolver, problem: Problem, held: Mask, start: Solution, deadline: Deadline
) -> Solution | None:
    """The problem's answer with the `held` rows kept, whatever charge that takes; None if it is not found."""
    solution = start
    for _ in range(_RAISES + 1):
        try:
            solution = solver.solve(problem, solution, deadline)
        except PlanningError:
            break
        broken = held & (_missed(problem, solution).max(axis=0) > 0.5)
        if not broken.any():
            return solution
        # The first rank that was broken, and those above it, are charged more than the rest.
        raised = np.zeros_like(held)
        for rows in problem.limits.ranks.values():
            raised |= rows
            if (rows & broken).any():
                break
        problem = replace(problem, penalty=problem.penalty * np.where(raised, _RAISE, 1.0))
    return None


def nearly_ranked(
    solver: SmoothSolver, problem: Problem, solution: Solution, deadline: Deadline
) -> tuple[Problem, Solution]:
    """Quicker than `solve_ranked`: a rank that may have given way for a lower one is charged more.

    One miss of a head can spare a tank's level in every later step, which outweighs the graded charges.
    """
    missed, above = _missed(problem, solution), np.zeros(len(problem.limits.rows), dtype=bool)
    for rows in problem.limits.ranks.values():
        above |= rows
        is_in_conflict = missed[:, rows].max() > 0.5 and missed[:, ~above].max(initial=0.0) > 0.5
        can_be_raised = problem.penalty[:, above].max() < _HIGHEST_PENALTY
        if is_in_conflict and can_be_raised and not problem.limits.needs_water[rows].all():
            raised = replace(problem, penalty=problem.penalty * np.where(above, _RAISE, 1.0))
            try:
                other = solver.solve(raised, solution, deadline)
            except PlanningError:
                break
            if _is_better(_missed(raised, other)[:, rows], missed[:, rows]):
                problem, solution, missed = raised, other, _missed(raised, other)
    return problem, solution


def solve_ranked(
    solver: SmoothSolver, problem: Problem, first: Solution, deadline: Deadline
) -> tuple[Problem, Solution]:
    """From `first`, the problem's own answer: the ranked answer, and the problem with what was given up."""
    limits, best = problem.limits, first
    held = np.zeros(len(limits.rows), dtype=bool)
    cheapest = True
    for rank, rows in limits.ranks.items():
        missed, needs_water = _missed(problem, best), limits.needs_water[rows].all()
        if missed[:, rows].max() > 0.5:
            alone = replace(
                problem,
                rhs=np.where(held | rows, problem.rhs, -np.inf),
                penalty=_sooner_first(limits) * np.where(held, 100.0, 1.0),
                price=_TIE_BREAK * problem.price,
                change_cost=_TIE_BREAK * problem.change_cost,
                peak_price=_TIE_BREAK * problem.peak_price,
            )
            start = best.scaled(1 / problem.penalty[0, rows].max()) if cheapest else best
            least = _holding(solver, alone, held, start, deadline)
            if (
                least is None
                and limits.limits_pumping[rows].any()
                and _is_better(_missed_at_least(problem)[:, rows], missed[:, rows])
            ):
                cause = "the solver ran out of time" if deadline() else "the solver failed"
                raise PlanningError(f"{cause} before it was known how far a {rank} limit must give way")
            # Keeping the answer at hand, where it is as good, saves solving for cost again.
            if least is not None and _is_better(_missed(problem, least)[:, rows], missed[:, rows]):
                best, cheapest = least, False
            if rank == "demand":
                before, problem = problem, problem.with_unmet(best.unmet)
                cheapest &= problem is before
            missed = _missed(problem, best)
            # A little more than the least, or no room would be left to solve in.
            granted = np.where(
                rows & (missed > 0.05),
                ((1.0005 if needs_water else 1) * missed + 0.05) * limits.tolerance,
                0.0,
            )
            problem = replace(problem, rhs=problem.rhs - granted)
        held |= rows
    if not cheapest:
        best = _holding(solver, problem, held, best, deadline) or best
    return problem, best
