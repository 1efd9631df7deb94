"""Decides the actual mode from the requested one, and always gives a reason."""

import copy
import math

from mpc.config.keys.control import SafetyKeys
from mpc.control.operator_state import OperatorState
from mpc.control.status import Mode
from mpc.units import format_duration

_SECONDS_TO_TAKE_CONTROL = 60.0  # that the first take-over may need before being out of control is an alarm


class Modes:
    """The mode logic: when to fall back to the PLC, when to resume, and when to wait for an operator.

    `tick` is real time from a monotonic clock.
    """

    def __init__(self, safety: SafetyKeys) -> None:
        self._safety = safety
        self.mode: Mode = "off"
        self.reason = "Starting"
        self._auto_since = math.inf  # when auto was requested, if it has not been reached since
        self.fell_back = False  # as opposed to not having had control yet
        self._had_control = False
        self.fallback_ages: list[float] = []  # real seconds since each recent fallback
        self._tick = 0.0
        self._blocked_at = self._heartbeat_at = -math.inf
        self._cause = ""

    def with_settings(self, safety: SafetyKeys) -> "Modes":
        """A copy that continues under a reloaded site file."""
        other = copy.copy(self)
        other._safety = safety
        return other

    def heartbeat_sent(self, tick: float) -> None:
        """Record that a heartbeat has been sent, so that the PLC follows us."""
        self._heartbeat_at = tick
        self._had_control, self.fell_back, self._auto_since = True, False, math.inf

    def requested(self) -> None:
        """Forget the recent fallbacks, because an operator has set the mode."""
        self.fallback_ages, self.fell_back, self._blocked_at = [], False, -math.inf

    def decide(
        self,
        operator_state: OperatorState,
        obstacle: str | None,
        tick: float,
        *,
        retry: bool,
        plan_pending: bool,
    ) -> str | None:
        """Set `mode` and `reason`. Returns a reason to latch the fallback, if one has just arisen.

        `obstacle` is why control is not possible now, if it is not.
        With `retry`, the obstacle shows only while we write, so the next try waits as after a fallback.
        """
        self.age_fallbacks(tick - self._tick if self._tick else 0.0)
        self._tick = tick
        latch, who_controls = None, "The PLC has control"
        if tick - self._heartbeat_at < self._safety.watchdog:
            who_controls = f"The PLC takes over within {format_duration(self._safety.watchdog)}"
        if operator_state.mode != "auto":
            self.mode, self._had_control, self._auto_since = operator_state.mode, False, math.inf
            idle = (
                "Planning only: nothing is written" if operator_state.mode == "advisory" else "Switched off"
            )
            self.reason = f"{idle}. {who_controls}"
            return None
        self._auto_since = min(self._auto_since, tick) if tick else math.inf
        if obstacle:
            if self._had_control:
                self._cause, latch = obstacle, self._count_fallback(obstacle)
            if self.fell_back or retry:
                self._blocked_at = tick
                if not self.fell_back:
                    self._cause = obstacle
        wait = self._blocked_at + self._safety.resume_after - tick
        if held := latch or operator_state.latch:
            self.mode, self.reason = "fallback", f"{held}. {who_controls}, until an operator requests auto"
        elif obstacle:
            self.mode, self.reason = "fallback", f"{obstacle}. {who_controls}"
        elif wait > 0:
            self.mode = "fallback"
            self.reason = f"Taking control again in {math.ceil(wait)} s, after: {self._cause}"
        elif plan_pending and self.mode != "auto":
            self.mode, self.reason = "fallback", f"Waiting for a plan. {who_controls}"
        else:
            self.mode, self.reason = "auto", "In control"
        self._had_control &= self.mode == "auto"
        return latch

    def overdue(self, tick: float) -> bool:
        """Whether being out of control deserves an alarm."""
        return self.mode == "fallback" and (
            self.fell_back or tick - self._auto_since > _SECONDS_TO_TAKE_CONTROL
        )

    def age_fallbacks(self, seconds: float) -> None:
        ages = (age + seconds for age in self.fallback_ages)
        self.fallback_ages = [age for age in ages if age < self._safety.fallback_window]

    def _count_fallback(self, obstacle: str) -> str | None:
        """Record a fallback. Returns the reason if control must now wait for an operator."""
        safety = self._safety
        self.fell_back = True
        self.fallback_ages = [*self.fallback_ages, 0.0]
        if safety.resume == "manual":
            return f"Fell back, and resuming is manual: {obstacle}"
        if len(self.fallback_ages) >= safety.max_fallbacks:
            window = format_duration(safety.fallback_window)
            return f"Fell back {len(self.fallback_ages)} times within {window}, last because: {obstacle}"
        return None
