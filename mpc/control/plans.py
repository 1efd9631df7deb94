"""Which plan holds now, and when the next one is due."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mpc.control.alarms import Finding
from mpc.physics.field import Field
from mpc.planning.check import recheck
from mpc.planning.conditions import Conditions
from mpc.planning.plan import GivenUp, Plan, PlanningError

_RETRY_SCANS = 10


class Plans:
    """`tick` is real time from a monotonic clock."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._site = field.site
        self.current: Plan | None = None
        self.conditions: Conditions | None = None  # of the latest cycle
        self.solving = False
        self.failure: str | None = None
        self.solve_seconds: float | None = None
        self._last_good: Plan | None = None
        self._wanted: str | None = "start"
        self._retry_at = math.inf
        self._void = False

    def take_over(self, old: "Plans", plan: Plan | None) -> None:
        """`plan` counts only if nothing has voided the old plans since it was begun."""
        self.current = self._last_good = plan if old.current else None
        self.conditions = self.current.conditions if self.current else None
        self.solving, self.solve_seconds, self._wanted = False, old.solve_seconds, "reload"

    def want(self, cause: str) -> None:
        self._wanted = self._wanted or cause

    @property
    def pending(self) -> bool:
        return self.solving or self._wanted is not None

    def discard(self, cause: str) -> None:
        """What the plans so far rest on no longer holds, and that goes for one being solved."""
        self.current = self._last_good = self.failure = None
        self._void = self.solving
        self.want(cause)

    def shift(self, seconds: float) -> None:
        """The clock was stepped. The settings hold while a plan is made for the new time of day."""
        if plan := self.current:
            self.current = replace(
                plan, conditions=replace(plan.conditions, start=plan.conditions.start + seconds)
            )
        self._last_good, self._void = None, self.solving
        self.want("clock")

    def due(self, step_start: float, tick: float) -> str | None:
        if self.solving:
            return None
        if self.conditions is not None and abs(step_start - self.conditions.start) > 1e-3:
            return "step"
        return self._wanted or ("retry" if tick >= self._retry_at else None)

    def begin(self, conditions: Conditions) -> None:
        self.conditions, self.solving = conditions, True
        self._wanted, self._retry_at, self._void = None, math.inf, False

    def finish(self, plan: Plan, seconds: float) -> None:
        self.solving, self.failure, self.solve_seconds = False, None, seconds
        if not self._void:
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
        if self.current is not None and self.current.conditions is plan.conditions:
            self.current = replace(self.current, certificate=plan.certificate)

    def obstacle(self, time: float) -> str | None:
        if self.current is None:
            return self.failure or "Waiting for a plan"
        # The step before may linger while this one is solved, but no longer than that.
        if time - self.current.conditions.start > 2 * self._site.control.step:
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
