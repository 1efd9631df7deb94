"""Keeps the plan in force, and decides when the next one is due."""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum

from mpc.control.alarms import Finding
from mpc.physics.field import Field
from mpc.planning.check import recheck
from mpc.planning.conditions import Conditions
from mpc.planning.plan import GivenUp, Plan, PlanningError
from mpc.units import SAME_TIME

_RETRY_SCANS = 10  # after a failed solve, at least, before the next attempt
_OLDEST_PLAN_STEPS = 2  # the last step's plan may hold while this one's is solved, but no longer


class Cause(StrEnum):
    """Why a cycle begins, as the log says it. The kind of a broken limit's alarm can be a cause too."""

    START = "start"
    STEP = "step"  # a new step has begun
    RETRY = "retry"  # the last solve failed
    RECOVERY = "recovery"  # from an outage
    CLOCK = "clock"  # it was stepped
    MODE = "mode"  # it was switched from or to off
    OPERATOR = "operator"  # gave an order
    RELOAD = "reload"  # of the site file
    SERIES = "series"  # one of their files has changed
    PUMP = "pump"  # one has tripped, returned or been switched by the PLC
    TRIM = "trim"  # it has switched a pump, or cannot hold a limit
    # These have moved far from what the plan assumed.
    UNCONTROLLED_FLOW = "uncontrolled flow"
    OUTLET_HEAD = "outlet head"
    TANK_LEVEL = "tank level"
    QUALITY = "quality"
    GROUP_FLOW = "flow"


class Plans:
    """The plan in force, and the state of the solve for the next. `tick` is real time, and monotonic."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._site = field.site
        self.current: Plan | None = None
        self.conditions: Conditions | None = None  # of the latest cycle
        self.solving = False
        self.failure: str | None = None
        self.solve_seconds: float | None = None
        self._last_good: Plan | None = None
        self._wanted: str | None = Cause.START
        self._retry_at = math.inf
        self._solve_is_outdated = False  # the result of the solve under way must not be used

    def take_over(self, old: "Plans", plan: Plan | None) -> None:
        """Carry on from `old` after a reload. `plan` is used only if `old` still has a plan in force."""
        self.current = self._last_good = plan if old.current else None
        self.conditions = self.current.conditions if self.current else None
        self.solving, self.solve_seconds, self._wanted = False, old.solve_seconds, Cause.RELOAD

    def want(self, cause: str) -> None:
        """Ask for a new plan. The first cause is the one that is logged."""
        self._wanted = self._wanted or cause

    @property
    def pending(self) -> bool:
        return self.solving or self._wanted is not None

    def discard(self, cause: str) -> None:
        """Drop all plans, also one that is being solved, because their assumptions no longer hold."""
        self.current = self._last_good = self.failure = None
        self._solve_is_outdated = self.solving
        self.want(cause)

    def shift(self, seconds: float) -> None:
        """Follow a step of the clock. The settings hold while a plan is made for the new time of day."""
        if plan := self.current:
            self.current = replace(
                plan, conditions=replace(plan.conditions, start=plan.conditions.start + seconds)
            )
        self._last_good, self._solve_is_outdated = None, self.solving
        self.want(Cause.CLOCK)

    def due(self, step_start: float, tick: float) -> str | None:
        """The cause for beginning a cycle now, if there is one."""
        if self.solving:
            return None
        if self.conditions is not None and abs(step_start - self.conditions.start) > SAME_TIME:
            return Cause.STEP
        return self._wanted or (Cause.RETRY if tick >= self._retry_at else None)

    def begin(self, conditions: Conditions) -> None:
        self.conditions, self.solving = conditions, True
        self._wanted, self._retry_at, self._solve_is_outdated = None, math.inf, False

    def finish(self, plan: Plan, seconds: float) -> None:
        self.solving, self.failure, self.solve_seconds = False, None, seconds
        if not self._solve_is_outdated:
            self.current = self._last_good = plan

    def fail(self, reason: str, seconds: float, tick: float) -> None:
        """Carry on with the last good plan, for a few steps, if it passes the check again."""
        assert self.conditions is not None
        self.solving, self.current, self.solve_seconds = False, None, seconds
        self.failure = f"No new plan: {reason}"
        self._retry_at = tick + max(_RETRY_SCANS * self._site.control.scan, seconds)
        if self._last_good is None:
            return
        age = round((self.conditions.start - self._last_good.conditions.start) / self._site.control.step)
        if age > self._site.safety.max_reused_steps:
            self.failure += f"; the last good one is {age} steps old"
            return
        try:
            self.current = recheck(self._field, self._last_good, self.conditions)
        except PlanningError as error:
            self.failure += f"; the last good one no longer holds ({error})"

    def certified(self, plan: Plan) -> None:
        """Add the certificate of `plan`, if that is still the plan in force."""
        if self.current is not None and self.current.conditions is plan.conditions:
            self.current = replace(self.current, certificate=plan.certificate)

    def obstacle(self, time: float) -> str | None:
        """Why there is no plan to control by, if there is none."""
        if self.current is None:
            return self.failure or "Waiting for a plan"
        if time - self.current.conditions.start > _OLDEST_PLAN_STEPS * self._site.control.step:
            return "The plan is out of date"
        return None

    def findings(self) -> Iterator[Finding]:
        if self.failure:
            reused = "; the last good one is used" if self.current else ""
            yield Finding("solve_failed", "", "alarm", self.failure + reused)
        first: dict[tuple[str, str | None], GivenUp] = {}
        for entry in reversed(self.current.given_up if self.current else ()):
            if (
                entry.limit != "permit_pace"
            ):  # that matters only if the permit runs out, which has its own warning
                first[entry.limit, entry.name] = entry
        for (limit, name), entry in first.items():
            yield Finding(
                f"given_up_{limit}", name or "", "alarm" if entry.step == 1 else "warning", entry.text
            )
