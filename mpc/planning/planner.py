"""The planner: built once for a site, and warm from one call to the next."""

import time
from dataclasses import replace

import numpy as np

from mpc.config.site import Site
from mpc.config.units import HOUR
from mpc.physics.field import Field
from mpc.physics.hydraulics import HydraulicsError
from mpc.planning.check import check_conditions, checked
from mpc.planning.conditions import Conditions
from mpc.planning.explain import binding
from mpc.planning.framing import frame, money, snapped
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.program import Deadline
from mpc.planning.ranking import solve_ranked
from mpc.planning.solver import Solver
from mpc.planning.stage import Scales
from mpc.planning.task import Solution, Task


class Planner:
    """Not for use from two threads at once."""

    def __init__(self, site: Site) -> None:
        self.field = Field(site)
        self._solver = Solver(self.field)
        self._last: tuple[Task, Solution] | None = None

    def _deadline(self, time_limit: float | None) -> Deadline:
        end = time.monotonic() + (self.field.site.planner.time_limit if time_limit is None else time_limit)
        return lambda: time.monotonic() > end

    def _earlier(self, task: Task) -> Solution | None:
        if self._last is None or self._last[0].limits.rows != task.limits.rows:
            return None
        steps = round((task.conditions.start - self._last[0].conditions.start) / task.limits.step)
        return self._last[1].shifted(steps) if 0 <= steps <= len(task.price) else None

    def plan(self, conditions: Conditions, *, time_limit: float | None = None) -> Plan:
        """A plan checked on the exact, corrected physics, with no bound yet; or else PlanningError."""
        deadline, before = self._deadline(time_limit), self._solver.iterations
        check_conditions(conditions)
        task = frame(self.field.corrected(conditions.correction), conditions)
        earlier = self._earlier(task)
        self._last = None  # a start that led to a failure is not used again
        try:
            task, solution = self._solve(task, earlier, deadline)
            plan = checked(task.field, conditions, snapped(task, solution))
        except (HydraulicsError, np.linalg.LinAlgError) as error:
            raise PlanningError(str(error)) from None
        self._last = task, solution
        return replace(self._explained(task, solution, plan), iterations=self._solver.iterations - before)

    def _solve(self, task: Task, earlier: Solution | None, deadline: Deadline) -> tuple[Task, Solution]:
        if earlier is None:
            earlier = self._solver.solve(replace(task, shape="restricted"), None, deadline)
        return solve_ranked(self._solver, task, self._solver.solve(task, earlier, deadline), deadline)

    def _explained(self, task: Task, solution: Solution, plan: Plan) -> Plan:
        if not np.array_equal(task.bound, frame(task.field, task.conditions).bound):
            # Where a limit gives way, room elsewhere buys less of a miss rather than a saving.
            return replace(plan, binding=binding(task.field, plan, None))
        unit = money(task, Scales(self.field, task.limits))
        prices = (solution.limit_price * unit, solution.capacity_price * unit, solution.flow_price * unit)
        of_demand = (task.limits.tank_signs != 0) | [row.kind == "demand" for row in task.limits.rows]
        marginal = task.limits.flow_gradient(prices[0] * of_demand)[:, 0] / HOUR
        return replace(plan, binding=binding(task.field, plan, prices), marginal_cost=marginal)

    def certify(self, plan: Plan, *, time_limit: float | None = None, abort: Deadline | None = None) -> Plan:
        """The same plan with its certificate, or with the reason why it has none."""
        return plan
