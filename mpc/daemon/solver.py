"""Runs the planner off the event loop, one solve at a time."""

import asyncio
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future

from mpc.config.site import Site
from mpc.daemon.clock import Clock
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner

# The planner is told to finish early, so that its check fits within the deadline too.
_SOLVING_SHARE = 0.8


class Solver:
    def __init__(self, site: Site, planner: Planner, clock: Clock) -> None:
        self._planner, self._clock = planner, clock
        self.deadline = min(site.planner.time_limit, site.control.step / 2)
        self._job: Future[Plan] | None = None
        self._began = math.inf
        self._bound_unwanted = threading.Event()

    @property
    def busy(self) -> bool:
        return self._job is not None and not self._job.done()

    @property
    def hung(self) -> bool:
        """A thread cannot be killed: if it never returns, only a restart helps."""
        return self.busy and self._clock.tick() - self._began > 2 * self.deadline + 1.0

    def drop_bound(self) -> None:
        """A new plan, or the end, comes before the last plan's bound."""
        self._bound_unwanted.set()

    async def plan(self, conditions: Conditions) -> Plan:
        """Raises `PlanningError` for every failure, lateness included."""
        self.drop_bound()
        return await self._run(
            lambda: self._planner.plan(conditions, time_limit=_SOLVING_SHARE * self.deadline)
        )

    async def certify(self, plan: Plan) -> Plan:
        self._bound_unwanted.clear()
        limit, unwanted = _SOLVING_SHARE * self.deadline, self._bound_unwanted.is_set
        try:
            return await self._run(lambda: self._planner.certify(plan, time_limit=limit, abort=unwanted))
        except PlanningError:
            return plan

    async def _run(self, work: Callable[[], Plan]) -> Plan:
        if self.busy:
            raise PlanningError("the solver is still busy with an earlier cycle")
        job = self._job = Future()
        self._began = self._clock.tick()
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
            return await asyncio.wait_for(asyncio.wrap_future(job), self.deadline)
        except TimeoutError:
            raise PlanningError(f"the solve took more than {self.deadline:g} s") from None

    async def settle(self, seconds: float) -> None:
        """Give a running solve a moment to end."""
        self.drop_bound()
        if self._job is not None and self.busy:
            waited = asyncio.wrap_future(self._job)
            await asyncio.wait([waited], timeout=seconds)
            if not waited.cancel():
                waited.exception()  # taken, so that asyncio does not log it
