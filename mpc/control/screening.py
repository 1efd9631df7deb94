"""Sorts good measurements from bad: status, range, rate, and values that have frozen."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.config.units import Array, Mask
from mpc.control.alarms import Finding

_FAULTS = ("", "has no good value", "is out of range", "jumped further than it can", "is frozen")
_SCANS_TO_FREEZE = 4


class Sensors:
    """One kind of signal, at each place that has it.

    A sensor is judged against a `reference` that moves when the true value should: the model's head for a
    head, the speed for a flow. So a value that is rightly constant, or that rightly leaps, passes.
    """

    def __init__(
        self,
        signal: str,
        names: Sequence[str],
        expected: Mask,
        limits: tuple[Array | float, Array | float],
        *,
        jump: Array | float = np.inf,
        rate: Array | float = 0.0,
        frozen: Array | float = np.inf,
        scans_to_believe: float = np.inf,
    ) -> None:
        self.signal, self.names = signal, names
        self.expected = expected.copy()
        self._limits, self._jump, self._rate, self._frozen = limits, jump, rate, frozen
        self._scans_to_believe = scans_to_believe
        self._fault = np.zeros(len(names), dtype=int)
        self.bad_for = np.full(len(names), np.inf)  # infinite until the first good value
        self._good, self._reference_when_good = np.full((2, len(names)), np.nan)
        self._last, self._reference_when_changed = np.full((2, len(names)), np.nan)
        self._scans_behind, self._scans_jumped = np.zeros((2, len(names)))

    def forget(self) -> None:
        """After an outage, the last values say nothing about the next."""
        self._good = self._last = np.full(len(self.names), np.nan)

    def screen(self, value: Array, reference: Array, seconds: float) -> Array:
        """The values, with NaN for each that cannot be trusted."""
        self.expected |= np.isfinite(value)
        changed = value != self._last
        self._last = value
        self._reference_when_changed = np.where(changed, reference, self._reference_when_changed)
        behind = (np.abs(reference - self._reference_when_changed) > self._frozen) & (value != 0)
        self._scans_behind = np.where(behind, self._scans_behind + 1, 0)
        frozen = ~changed & ((self._scans_behind >= _SCANS_TO_FREEZE) | (self._fault == 4))

        unseen = np.nan_to_num(self.bad_for, posinf=0.0) + seconds
        allowed = self._jump + self._rate * unseen + 2 * np.abs(reference - self._reference_when_good)
        jumped = (np.abs(value - self._good) > allowed) & (self._fault != 4)
        self._scans_jumped = np.where(jumped, self._scans_jumped + 1, 0)
        jumped &= self._scans_jumped <= self._scans_to_believe

        outside = (value < self._limits[0]) | (value > self._limits[1])
        self._fault = np.select([~np.isfinite(value), outside, frozen, jumped], [1, 2, 4, 3], 0)
        good = self._fault == 0
        # A value that stands still may be freezing: the thaw is judged from where it stopped.
        self._good = np.where(good, value, self._good)
        self._reference_when_good = np.where(good & changed, reference, self._reference_when_good)
        self.bad_for = np.where(good, 0.0, self.bad_for + seconds)
        return np.where(good, value, np.nan)

    @property
    def bad(self) -> Mask:
        return np.asarray(self.expected & (self._fault > 0))

    def describe(self, index: int) -> str:
        place = f"{self.names[index]}: the" if self.names[index] else "The"
        return f"{place} {self.signal} {_FAULTS[self._fault[index]]}"

    def findings(self, consequence: str) -> Iterator[Finding]:
        for index in map(int, np.flatnonzero(self.bad)):
            kind = f"bad_{self.signal.replace(' ', '_')}"
            yield Finding(kind, self.names[index], "alarm", f"{self.describe(index)}; {consequence}")
