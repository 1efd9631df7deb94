"""Limits give way in their order of rank, and only when they must.

A first solve charges every slack. If none is used, that is the optimum whatever the charges. Otherwise each
rank in turn is made as small as it can be with cost and lower ranks left out, and is then held there.
"""

from dataclasses import replace

import numpy as np

from mpc.planning.imposed import with_imposed_flows
from mpc.planning.limits.rank import Rank
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import PlanningError
from mpc.planning.problem import Problem, step_weights
from mpc.planning.solution import Solution, Solved
from mpc.units import Array, Mask

_TIE_BREAK = 1e-4  # the weight left on cost, to single out one of equally small misses
_RAISES, _RAISE = 2, 100.0  # how often, and by what factor, a charge that was too low is raised
_HIGHEST_PENALTY = 1e7  # beyond it, cost is lost in IPOPT's rounding
_HELD_PENALTY = 100.0  # on the ranks above the one that is being made small, whose penalty is 1
# Misses are counted in each row's tolerance.
_KEPT = 0.5  # a row that is missed by no more than this holds
_LEAST_GAIN, _LEAST_GAIN_SHARE = 0.25, 1e-4  # by which a rank's misses must fall to count as smaller
# A little more than the least miss is granted, or no room would be left to solve in: so many tolerances, and
# this factor on a shortage.
_ROOM, _SHORTAGE_FACTOR = 0.05, 1.0005


def _missed(problem: Problem, solution: Solution) -> Array:
    """By how much each row is missed, in units of its tolerance."""
    return np.maximum(problem.rhs - solution.values, 0) / problem.limits.tolerance


def _missed_at_least(problem: Problem) -> Array:
    """As `_missed`, with every pump at its least flow."""
    flow = with_imposed_flows(problem.field, problem.conditions, problem.lower)
    return np.maximum(problem.rhs - problem.limits.values(problem.state(flow)), 0) / problem.limits.tolerance


def _is_better(missed: Array, before: Array) -> bool:
    return bool(missed.sum() < (1 - _LEAST_GAIN_SHARE) * before.sum() - _LEAST_GAIN or missed.max() <= _KEPT)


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
        broken = held & (_missed(problem, solution).max(axis=0) > _KEPT)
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


def nearly_ranked(solver: SmoothSolver, problem: Problem, solution: Solution, deadline: Deadline) -> Solved:
    """Quicker than `solve_ranked`: a rank that may have given way for a lower one is charged more.

    One miss of a head can spare a tank's level in every later step, which outweighs the graded charges.
    """
    missed, above = _missed(problem, solution), np.zeros(len(problem.limits.rows), dtype=bool)
    for rows in problem.limits.ranks.values():
        above |= rows
        is_in_conflict = missed[:, rows].max() > _KEPT and missed[:, ~above].max(initial=0.0) > _KEPT
        can_be_raised = problem.penalty[:, above].max() < _HIGHEST_PENALTY
        if is_in_conflict and can_be_raised and not problem.limits.needs_water[rows].all():
            raised = replace(problem, penalty=problem.penalty * np.where(above, _RAISE, 1.0))
            try:
                other = solver.solve(raised, solution, deadline)
            except PlanningError:
                break
            if _is_better(_missed(raised, other)[:, rows], missed[:, rows]):
                problem, solution, missed = raised, other, _missed(raised, other)
    return Solved(problem, solution)


def solve_ranked(solver: SmoothSolver, problem: Problem, first: Solution, deadline: Deadline) -> Solved:
    """From `first`, the problem's own answer: the ranked answer, and the problem with what was given up."""
    limits, best = problem.limits, first
    held = np.zeros(len(limits.rows), dtype=bool)
    cheapest = True
    for rank, rows in limits.ranks.items():
        missed, needs_water = _missed(problem, best), limits.needs_water[rows].all()
        if missed[:, rows].max() > _KEPT:
            alone = replace(
                problem,
                rhs=np.where(held | rows, problem.rhs, -np.inf),
                penalty=step_weights(limits) * np.where(held, _HELD_PENALTY, 1.0),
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
            if rank is Rank.DEMAND:
                before, problem = problem, problem.with_unmet(best.unmet)
                cheapest &= problem is before
            missed = _missed(problem, best)
            granted = np.where(
                rows & (missed > _ROOM),
                ((_SHORTAGE_FACTOR if needs_water else 1) * missed + _ROOM) * limits.tolerance,
                0.0,
            )
            problem = replace(problem, rhs=problem.rhs - granted)
        held |= rows
    if not cheapest:
        best = _holding(solver, problem, held, best, deadline) or best
    return Solved(problem, best)
