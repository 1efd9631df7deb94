"""Runs the planner off the event loop, one solve at a time."""

import asyncio
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from mpc.daemon.clock import Clock
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner

# The planner is told to finish early, so that its check fits within the deadline too.
_SOLVING_SHARE = 0.8

_Result = TypeVar("_Result")


def _deadline(planner: Planner) -> float:
    site = planner.field.site
    return min(site.planner.time_limit, site.control.step / 2)


class SolverThread:
    def __init__(self, planner: Planner, clock: Clock) -> None:
        self.planner, self._clock = planner, clock
        self.turn = asyncio.Lock()  # held through a cycle, or while a changed site is tried
        self._job: Future[Any] | None = None
        self._hung_at = math.inf
        self._bound_unwanted = threading.Event()

    @property
    def busy(self) -> bool:
        return self._job is not None and not self._job.done()

    @property
    def hung(self) -> bool:
        """A thread cannot be killed: if it never returns, only a restart helps."""
        return self.busy and self._clock.tick() > self._hung_at

    def drop_bound(self) -> None:
        """A new plan, or the end, comes before the last plan's bound."""
        self._bound_unwanted.set()

    async def plan(self, conditions: Conditions, planner: Planner | None = None) -> Plan:
        """Raises `PlanningError` for every failure, lateness included."""
        self.drop_bound()
        chosen = planner or self.planner
        deadline = _deadline(chosen)
        return await self.run(lambda: chosen.plan(conditions, time_limit=_SOLVING_SHARE * deadline), deadline)

    async def certify(self, plan: Plan) -> Plan:
        self._bound_unwanted.clear()
        planner, deadline, unwanted = self.planner, _deadline(self.planner), self._bound_unwanted.is_set
        limit = _SOLVING_SHARE * deadline
        try:
            return await self.run(lambda: planner.certify(plan, time_limit=limit, abort=unwanted), deadline)
        except PlanningError:
            return plan

    async def run(self, work: Callable[[], _Result], deadline: float) -> _Result:
        """For all work with CasADi, which must not run in two threads at once. Raises `PlanningError`."""
        if self.busy:
            raise PlanningError("the solver is still busy with an earlier cycle")
        job: Future[_Result] = Future()
        self._job, self._hung_at = job, self._clock.tick() + 2 * deadline + 1.0
        job.set_running_or_notify_cancel()

        def run() -> None:
            try:
                job.set_result(work())
            except PlanningError as error:
                job.set_exception(error)
            except Exception as error:
                job.set_exception(PlanningError(f"the solver raised {type(error).__name__}: {error}"))

        # Not an executor's thread, which the interpreter would wait for at its exit.
        threading.Thread(target=run, name="solver", daemon=True).start()
        try:
            return await asyncio.wait_for(asyncio.wrap_future(job), deadline)
        except TimeoutError:
            raise PlanningError(f"the solve took more than {deadline:g} s") from None

    async def settle(self, seconds: float) -> None:
        """Give a running solve a moment to end."""
        self.drop_bound()
        if self._job is not None and self.busy:
            waited = asyncio.wrap_future(self._job)
            await asyncio.wait([waited], timeout=seconds)
            if not waited.cancel():
                waited.exception()  # taken, so that asyncio does not log it
