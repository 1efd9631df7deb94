"""Sorts good measurements from bad: status, range, rate, and values that have frozen."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.control.alarms import Finding
from mpc.units import Array, Mask

_FAULTS = (
    "",
    "has no good value",
    "is out of range",
    "jumped further than it can",
    "is frozen",
    "is implausible",
)
_GOOD, _MISSING, _OUTSIDE, _JUMPED, _FROZEN, _IMPLAUSIBLE = range(len(_FAULTS))
_SCANS_TO_FREEZE = 4
# A jump is judged from a value that has shown itself alive, or else has stood for long.
_CHANGES_TO_PROVE, _SCANS_TO_PROVE = 3, 60


class Sensors:
    """One kind of signal, at each place that has it.

    A sensor is judged against a `reference` that moves when the true value should: the model's head for a
    head, the speed for a flow. So a value that is rightly constant, or that rightly leaps, passes. It may
    follow its reference as much as `lag` seconds late.
    """

    def __init__(
        self,
        signal: str,
        names: Sequence[str],
        expected: Mask,
        limits: tuple[Array | float, Array | float],
        *,
        lag: float = 1.0,
        jump: Array | float = np.inf,
        rate: Array | float = 0.0,
        frozen: Array | float = np.inf,
        scans_to_believe: float = np.inf,
    ) -> None:
        self.signal, self.names = signal, names
        self.expected = expected.copy()
        self._limits, self._jump, self._rate, self._frozen = limits, jump, rate, frozen
        self._lag, self._scans_to_believe = lag, scans_to_believe
        self._fault = np.zeros(len(names), dtype=int)
        self.bad_for = np.full(len(names), np.inf)  # infinite until the first good value
        self.scans_bad = np.zeros(len(names))
        self.forget()

    def forget(self) -> None:
        """After an outage, the last values say nothing about the next."""
        unknown, none = np.full((5, len(self.names)), np.nan), np.zeros((4, len(self.names)))
        (
            self._good,
            self._reference_when_good,
            self._late_reference,
            self._last,
            self._reference_when_changed,
        ) = unknown
        self._scans_behind, self._seconds_behind, self._scans_jumped, self._proof = none

    def screen(
        self, value: Array, reference: Array, seconds: float, implausible: Mask | bool = False
    ) -> Array:
        """The values, with NaN for each that cannot be trusted."""
        self.expected |= np.isfinite(value)
        if not self.expected.any():
            return value
        changed, self._last = value != self._last, value
        faults = {
            _MISSING: ~np.isfinite(value),
            _OUTSIDE: (value < self._limits[0]) | (value > self._limits[1]),
            _FROZEN: self._has_frozen(changed, reference, seconds),
            _IMPLAUSIBLE: implausible,
            _JUMPED: self._has_jumped(value, reference, seconds),
        }
        self._fault = np.full(len(value), _GOOD)
        for fault, found in reversed(faults.items()):
            self._fault = np.where(found, fault, self._fault)
        good = self._fault == _GOOD
        self._good = np.where(good, value, self._good)
        # A value that stands still may be freezing: the thaw is judged from where it stopped.
        self._reference_when_good = np.where(good & changed, reference, self._reference_when_good)
        self._proof = self._proof + good * np.where(changed, 1 / _CHANGES_TO_PROVE, 1 / _SCANS_TO_PROVE)
        self.bad_for = np.where(good, 0.0, self.bad_for + seconds)
        self.scans_bad = np.where(good, 0, self.scans_bad + 1)
        return np.where(good, value, np.nan)

    def _has_frozen(self, changed: Mask, reference: Array, seconds: float) -> Mask:
        self._reference_when_changed = np.where(changed, reference, self._reference_when_changed)
        behind = np.abs(reference - self._reference_when_changed) > self._frozen
        self._scans_behind = np.where(behind, self._scans_behind + 1, 0)
        self._seconds_behind = np.where(behind, self._seconds_behind + seconds, 0.0)
        overdue = (self._scans_behind >= _SCANS_TO_FREEZE) & (self._seconds_behind > self._lag)
        return np.asarray(~changed & (overdue | (self._fault == _FROZEN)))

    def _has_jumped(self, value: Array, reference: Array, seconds: float) -> Mask:
        late = np.where(np.isnan(self._late_reference), reference, self._late_reference)
        self._late_reference = reference + (late - reference) * np.exp(-seconds / self._lag)
        explained = 2 * np.maximum(np.abs(reference - self._reference_when_good), np.abs(reference - late))
        unseen = np.where(np.isinf(self.bad_for), 0.0, self.bad_for) + seconds
        leapt = np.abs(value - self._good) > self._jump + self._rate * unseen + explained
        jumped = leapt & (self._proof > 1) & (self._fault != _FROZEN) & (self._fault != _IMPLAUSIBLE)
        self._scans_jumped = np.where(jumped, self._scans_jumped + 1, 0)
        return np.asarray(jumped & (self._scans_jumped <= self._scans_to_believe))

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
