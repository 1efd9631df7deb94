"""The planner: built once for a site, and warm from one call to the next."""

import time
from dataclasses import replace

import numpy as np

from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.capacity import without_tanks
from mpc.planning.certificate.certifier import Certifier, withheld
from mpc.planning.check import check_conditions
from mpc.planning.conditions import Conditions
from mpc.planning.explain import Savings, binding
from mpc.planning.limits.table import limits_of
from mpc.planning.margins import with_affordable_margins
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.smoothing import CurveShape
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.priorities import solve_ranked
from mpc.planning.problem import Problem, build_problem, money_per_objective
from mpc.planning.result import plan_from, without_negligible_flows
from mpc.planning.solution import Solution, Solved
from mpc.planning.switching.choice import ScheduleChoice, has_switching
from mpc.units import HOUR, Array

_SOLVE_SHARE = 0.9  # of the time limit, so that what is at hand then is not late
_SEARCH_SHARE = 0.5  # of the time limit, so that the best schedule found can still be finished


def _after(seconds: float) -> Deadline:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


class Planner:
    """Makes and certifies plans. It is not for use from two threads at once."""

    def __init__(self, site: Site) -> None:
        self.field = Field(site)
        self._keys = site.planner
        self._solver = SmoothSolver(self.field)
        self._certifier = Certifier(self.field, self._solver)
        self._last: Solved | None = None

    def plan(self, conditions: Conditions, *, time_limit: float | None = None) -> Plan:
        """A plan checked on the exact, corrected physics, with no bound yet; or else PlanningError."""
        seconds = self._keys.time_limit if time_limit is None else time_limit
        deadline, search_deadline = (
            _after(_SOLVE_SHARE * seconds),
            _after(min(self._keys.search_time, _SEARCH_SHARE * seconds)),
        )
        before = self._solver.iterations
        check_conditions(conditions)
        answers = {}

        def solve(now: Conditions) -> Plan:
            plan = self._solve(now, deadline, search_deadline)
            answers[plan] = self._last
            return plan

        plan = with_affordable_margins(self.field, conditions, solve)
        self._last = answers[plan]
        return replace(plan, iterations=self._solver.iterations - before)

    def _solve(self, conditions: Conditions, deadline: Deadline, search_deadline: Deadline) -> Plan:
        problem = build_problem(conditions.corrected(self.field), conditions)
        earlier = self._earlier(problem)
        self._last = None
        try:
            self._last, plan = self._attempt(problem, earlier, deadline, search_deadline)
        except PlanningError:
            if earlier is None or deadline():
                raise
            self._last, plan = self._attempt(problem, None, deadline, search_deadline)
        return plan

    def certify(self, plan: Plan, *, time_limit: float | None = None, abort: Deadline | None = None) -> Plan:
        """The same plan with its certificate, or with the reason why it has none. It never raises."""
        late = _after(self._keys.time_limit if time_limit is None else time_limit)
        solution = (
            self._last.solution if self._last and self._last.problem.conditions is plan.conditions else None
        )
        try:
            certificate = self._certifier.certificate(
                plan, solution, lambda: late() or bool(abort and abort())
            )
        except Exception as error:  # the plan is good without a bound, and may already be in use
            certificate = withheld(f"computing it failed ({error})")
        return replace(plan, certificate=certificate)

    def without_network(self, conditions: Conditions) -> Array:
        """Eq. 21: the best flows if there were no pipe losses and no pump curves. They are not checked."""
        problem = replace(build_problem(conditions.corrected(self.field), conditions), network=False)
        deadline = _after(self._keys.time_limit)
        return without_negligible_flows(
            *solve_ranked(self._solver, problem, self._solver.solve(problem, None, deadline), deadline)
        )

    def capacity(self, conditions: Conditions) -> Plan:
        """The plan that gives the most water within the head and group limits, with the tanks at their
        present levels.

        Its `binding` says what stops it from giving more.
        """
        now = without_tanks(conditions)
        return Planner(now.site).plan(now)

    def size(self, conditions: Conditions) -> tuple[int, int]:
        """Variables and constraints as the paper counts them: flows; and capacity and management limits."""
        flows = conditions.fixed_flow.size
        return flows, flows + int(np.isfinite(limits_of(self.field, conditions).rhs).sum())

    def _earlier(self, problem: Problem) -> Solution | None:
        """The last solution, shifted to this problem's start, if it can serve as a warm start."""
        if self._last is None or self._last.problem.limits.rows != problem.limits.rows:
            return None
        steps = round(
            (problem.conditions.start - self._last.problem.conditions.start) / self.field.site.control.step
        )
        return self._last.solution.shifted(max(steps, 0))

    def _attempt(
        self, asked: Problem, earlier: Solution | None, deadline: Deadline, search_deadline: Deadline
    ) -> tuple[Solved, Plan]:
        scales = Scales(self.field, asked.limits)
        search_finished = True
        try:
            if has_switching(asked.field, asked.conditions):
                search = ScheduleChoice(self._solver, asked, scales, deadline, search_deadline)
                problem, solution = search.choose(earlier)
                search_finished = search.finished
            else:
                # Eq. 19 first. Once a plan exists it is the better start for the real curves.
                earlier = earlier or self._solver.solve(
                    replace(asked, shape=CurveShape.RESTRICTED), None, deadline
                )
                first = self._solver.solve(asked, earlier, deadline)
                problem, solution = solve_ranked(self._solver, asked, first, deadline)
            plan = replace(plan_from(problem, solution), search_finished=search_finished)
        except (HydraulicsError, np.linalg.LinAlgError) as error:
            raise PlanningError(str(error)) from None
        solved = Solved(problem, solution)
        return solved, _with_what_binds(plan, solved, asked, scales)


def _with_what_binds(plan: Plan, solved: Solved, asked: Problem, scales: Scales) -> Plan:
    """The plan with its binding limits and, where the multipliers are prices, what each one costs."""
    problem, solution = solved
    # Where a limit gives way, room elsewhere buys a smaller miss rather than a saving. And a negative
    # price with no tank to fill is not the price that was solved for.
    unpriced = not problem.field.site.tanks and (problem.conditions.price < 0).any()
    if unpriced or not np.array_equal(problem.rhs, asked.rhs):
        return replace(plan, binding=binding(problem.field, plan, None))
    unit, limits = money_per_objective(problem, scales), problem.limits
    savings = Savings(
        solution.limit_multiplier * unit,
        solution.capacity_multiplier * unit,
        solution.flow_multiplier * unit,
    )
    network = problem.field.network.linearisation(plan.flow, problem.boundary)
    weights = limits.network_weights(-savings.of_limits, solution.lift_multiplier * unit)
    marginal = network.gradient(weights).demand / HOUR
    return replace(plan, binding=binding(problem.field, plan, savings), marginal_cost=marginal)
