"""The machine's wall clock and its monotonic clock."""

import time

_LEAST_STEP = 2.0  # seconds; smaller corrections are slewed, and harmless


class Clock:
    """Gives both times. `now` can be stepped by an administrator or a time server, and `tick` cannot."""

    def now(self) -> float:
        return time.time()

    def tick(self) -> float:
        return time.monotonic()


class ClockStepDetector:
    """Detects a step of the wall clock by comparing it with the monotonic one."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lead = clock.now() - clock.tick()

    def read(self) -> tuple[float, float]:
        """The time now, and by how much it was stepped since the last call."""
        now = self._clock.now()
        lead = now - self._clock.tick()
        step, self._lead = lead - self._lead, lead
        return now, step if abs(step) >= _LEAST_STEP else 0.0
