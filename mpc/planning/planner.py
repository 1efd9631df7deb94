"""The planner: built once for a site, and warm from one call to the next."""

import time
from dataclasses import replace

import numpy as np

from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.hydraulics import HydraulicsError
from mpc.planning.certificate.certifier import Certifier, withheld
from mpc.planning.check import check_conditions
from mpc.planning.conditions import Conditions
from mpc.planning.explain import binding
from mpc.planning.framing import finished, frame, money, snapped
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.solver import Solver
from mpc.planning.nlp.stage import Scales
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.priorities import solve_ranked
from mpc.planning.problem import Solution, Task
from mpc.planning.switching.choice import Switching, has_switching
from mpc.units import HOUR, Array

_SOLVE_SHARE = 0.9  # of the time limit, so that what is at hand then is not late
_SEARCH_SHARE = 0.5  # of the time limit, so that the best schedule found can still be finished


def _after(seconds: float) -> Deadline:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


class Planner:
    """Not for use from two threads at once."""

    def __init__(self, site: Site) -> None:
        self.field = Field(site)
        self._keys = site.planner
        self._solver = Solver(self.field)
        self._certifier = Certifier(self.field, self._solver)
        self._last: tuple[Task, Solution] | None = None

    def plan(self, conditions: Conditions, *, time_limit: float | None = None) -> Plan:
        """A plan checked on the exact, corrected physics, with no bound yet; or else PlanningError."""
        seconds = self._keys.time_limit if time_limit is None else time_limit
        deadline, enough = (
            _after(_SOLVE_SHARE * seconds),
            _after(min(self._keys.search_time, _SEARCH_SHARE * seconds)),
        )
        before = self._solver.iterations
        check_conditions(conditions)
        task = frame(self.field.corrected(conditions.correction), conditions)
        earlier = self._earlier(task)
        self._last = None
        try:
            self._last, plan = self._attempt(task, earlier, deadline, enough)
        except PlanningError:
            if earlier is None or deadline():
                raise
            self._last, plan = self._attempt(task, None, deadline, enough)
        return replace(plan, iterations=self._solver.iterations - before)

    def certify(self, plan: Plan, *, time_limit: float | None = None, abort: Deadline | None = None) -> Plan:
        """The same plan with its certificate, or with the reason why it has none. It never raises."""
        late = _after(self._keys.time_limit if time_limit is None else time_limit)
        solution = self._last[1] if self._last and self._last[0].conditions is plan.conditions else None
        try:
            certificate = self._certifier.certificate(
                plan, solution, lambda: late() or bool(abort and abort())
            )
        except Exception as error:  # the plan is good without a bound, and may already be in use
            certificate = withheld(f"computing it failed ({error})")
        return replace(plan, certificate=certificate)

    def without_network(self, conditions: Conditions) -> Array:
        """Eq. 21: the best flows if there were no pipe losses and no pump curves. They are not checked."""
        task = replace(frame(self.field.corrected(conditions.correction), conditions), network=False)
        deadline = _after(self._keys.time_limit)
        return snapped(*solve_ranked(self._solver, task, self._solver.solve(task, None, deadline), deadline))

    def capacity(self, conditions: Conditions) -> Plan:
        """The plan that gives the most water within the head and group limits, with the tank left out.

        Its `binding` says what stops it from giving more.
        """
        site = self.field.site
        keys = self._keys.model_copy(update={"priorities": ["head", "head_difference", "group", "demand"]})
        ones = np.ones_like(conditions.demand)
        everything = replace(
            conditions, demand=1.01 * self.field.max_flow.sum() * ones, price=ones, volume=None
        )
        return Planner(replace(site, planner=keys)).plan(everything)

    def size(self, conditions: Conditions) -> tuple[int, int]:
        """Variables and constraints as the paper counts them: flows; and capacity and management limits."""
        flows = conditions.fixed_flow.size
        return flows, flows + int(np.isfinite(Limits(self.field.site, conditions).bound).sum())

    def _earlier(self, task: Task) -> Solution | None:
        if self._last is None or self._last[0].limits.rows != task.limits.rows:
            return None
        steps = round((task.conditions.start - self._last[0].conditions.start) / task.limits.step)
        return self._last[1].shifted(max(steps, 0))

    def _attempt(
        self, asked: Task, earlier: Solution | None, deadline: Deadline, enough: Deadline
    ) -> tuple[tuple[Task, Solution], Plan]:
        scales = Scales(self.field, asked.limits)
        try:
            if has_switching(asked.field, asked.conditions):
                task, solution = Switching(self._solver, asked, scales, deadline, enough).choose(earlier)
            else:
                # Eq. 19 first. Once a plan exists it is the better start for the real curves.
                earlier = earlier or self._solver.solve(replace(asked, shape="restricted"), None, deadline)
                first = self._solver.solve(asked, earlier, deadline)
                task, solution = solve_ranked(self._solver, asked, first, deadline)
            plan = finished(task, solution)
        except (HydraulicsError, np.linalg.LinAlgError) as error:
            raise PlanningError(str(error)) from None
        # Where a limit gives way, room elsewhere buys a smaller miss rather than a saving. And a negative
        # price with no tank to fill is not the price that was solved for.
        unpriced = not task.limits.has_tank and (task.conditions.price < 0).any()
        if unpriced or not np.array_equal(task.bound, asked.bound):
            return (task, solution), replace(plan, binding=binding(task.field, plan, None))
        unit, limits = money(task, scales), task.limits
        prices = (solution.limit_price * unit, solution.capacity_price * unit, solution.flow_price * unit)
        of_demand = (limits.tank_signs != 0) | [row.kind == "demand" for row in limits.rows]
        marginal = limits.flow_gradient(prices[0] * of_demand)[:, 0] / HOUR
        return (task, solution), replace(
            plan, binding=binding(task.field, plan, prices), marginal_cost=marginal
        )
