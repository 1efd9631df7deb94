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

_SOLVING_SHARE = 0.8  # of the deadline, so that the plan's check fits within it too
_HUNG_DEADLINES, _HUNG_SECONDS = 2, 1.0  # a job has hung after this many times its deadline, plus the seconds

_Result = TypeVar("_Result")


def _deadline(planner: Planner) -> float:
    """The seconds that a solve may take. At least half of the step is left for the plan to be used."""
    site = planner.field.site
    return min(site.planner.time_limit, site.control.step / 2)


class SolverThread:
    """Runs each job in a new thread, and gives up waiting for it at a deadline."""

    def __init__(self, planner: Planner, clock: Clock) -> None:
        self.planner, self._clock = planner, clock
        self.lock = asyncio.Lock()  # held through a cycle, or while a changed site is tried
        self._job: Future[Any] | None = None
        self._hung_at = math.inf
        self._abort_certificate = threading.Event()

    @property
    def busy(self) -> bool:
        return self._job is not None and not self._job.done()

    @property
    def hung(self) -> bool:
        """Whether a job is long past its deadline. A thread cannot be killed, so only a restart helps."""
        return self.busy and self._clock.tick() > self._hung_at

    def abort_certificate(self) -> None:
        """Stop working out the last plan's bound, since a new plan or the shutdown goes first."""
        self._abort_certificate.set()

    async def plan(self, conditions: Conditions, planner: Planner | None = None) -> Plan:
        """Make a plan. Raises `PlanningError` for every failure, lateness included."""
        self.abort_certificate()
        chosen = planner or self.planner
        deadline = _deadline(chosen)
        return await self.run(lambda: chosen.plan(conditions, time_limit=_SOLVING_SHARE * deadline), deadline)

    async def certify(self, plan: Plan) -> Plan:
        """The plan with its certificate, or as it was if that fails."""
        self._abort_certificate.clear()
        planner, deadline, abort = self.planner, _deadline(self.planner), self._abort_certificate.is_set
        limit = _SOLVING_SHARE * deadline
        try:
            return await self.run(lambda: planner.certify(plan, time_limit=limit, abort=abort), deadline)
        except PlanningError:
            return plan

    async def run(self, work: Callable[[], _Result], deadline: float) -> _Result:
        """Run `work`, or raise `PlanningError`. All use of CasADi goes here, since it is not thread-safe."""
        if self.busy:
            raise PlanningError("the solver is still busy with an earlier cycle")
        job: Future[_Result] = Future()
        self._job, self._hung_at = job, self._clock.tick() + _HUNG_DEADLINES * deadline + _HUNG_SECONDS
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

    async def wait_until_idle(self, seconds: float) -> None:
        """Give a running solve a moment to end."""
        self.abort_certificate()
        if self._job is not None and self.busy:
            waited = asyncio.wrap_future(self._job)
            await asyncio.wait([waited], timeout=seconds)
            if not waited.cancel():
                waited.exception()  # taken, so that asyncio does not log it
