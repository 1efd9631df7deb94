"""Sorts good measurements from bad: by status, range, rate, freezing, and what other measurements say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mpc.control.alarms import Finding
from mpc.control.estimation.stored import Stored
from mpc.units import Array, Mask


class Fault(IntEnum):
    """The numbers are stored."""

    NONE = 0
    MISSING = 1
    OUTSIDE = 2
    JUMPED = 3
    FROZEN = 4
    CONTRADICTED = 5


_WORDS = {
    Fault.MISSING: "has no good value",
    Fault.OUTSIDE: "is out of range",
    Fault.JUMPED: "jumped further than it can",
    Fault.FROZEN: "is frozen",
}
_SCANS_TO_FREEZE = 4
# A jump is judged from a value that has shown itself alive, or else has stood for long.
_CHANGES_TO_PROVE, _SCANS_TO_PROVE = 3, 60


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """What other measurements say of each value. Where neither holds, they cannot tell."""

    contradicted: Mask | bool = False
    confirmed: Mask | bool = False


_NO_OPINION = CrossCheck()


class Sensors(Stored):
    """One kind of signal, at each place that has it.

    A sensor is judged against a `reference` that moves when the true value should: the model's head for a
    head, the speed for a flow. So a value that is rightly constant, or that rightly leaps, passes. It may
    follow its reference as much as `lag` seconds late. `contradiction` words a second opinion against it,
    which raises no alarm for the first `grace` seconds.
    """

    STORED = (
        *("expected", "_fault", "bad_for", "scans_bad", "_good", "_last", "_proof"),
        *("_reference_when_good", "_reference_when_changed", "_late_reference"),
        *("_scans_behind", "_seconds_behind", "_scans_jumped"),
    )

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
        contradiction: str = "",
        grace: float = -1.0,
    ) -> None:
        self.signal, self.names = signal, names
        self.expected = expected.copy()
        self._limits, self._jump, self._rate, self._frozen = limits, jump, rate, frozen
        self._lag, self._scans_to_believe, self._grace = lag, scans_to_believe, grace
        self._words = {**_WORDS, Fault.CONTRADICTED: contradiction}
        self._fault = np.zeros(len(names), dtype=int)
        self.bad_for = np.full(len(names), np.inf)  # infinite until the first good value
        self.scans_bad = np.zeros(len(names))
        self.leapt = np.zeros(len(names), dtype=bool)  # at the last scan, truly or not
        self._last = np.full(len(names), np.nan)
        self.after_outage(0.0)

    def after_outage(self, seconds: float) -> None:
        """The last values say nothing about the next. But what was frozen must still move to be believed."""
        unknown, none = np.full((4, len(self.names)), np.nan), np.zeros((4, len(self.names)))
        self._good, self._reference_when_good, self._late_reference, self._reference_when_changed = unknown
        self._scans_behind, self._seconds_behind, self._scans_jumped, self._proof = none
        self.bad_for = self.bad_for + seconds

    def in_range(self, value: Array) -> Array:
        return np.where((value < self._limits[0]) | (value > self._limits[1]), np.nan, value)

    def screen(
        self, value: Array, reference: Array, seconds: float, others: CrossCheck = _NO_OPINION
    ) -> Array:
        """The values, with NaN for each that cannot be trusted."""
        self.expected |= np.isfinite(value)
        if not self.expected.any():
            return value
        changed, self._last = value != self._last, value
        faults = {
            Fault.MISSING: ~np.isfinite(value),
            Fault.OUTSIDE: np.isnan(self.in_range(value)),
            Fault.FROZEN: self._has_frozen(changed, reference, seconds),
            Fault.CONTRADICTED: others.contradicted,
            Fault.JUMPED: self._has_jumped(value, reference, seconds) & ~np.asarray(others.confirmed),
        }
        self._fault = np.zeros(len(value), dtype=int)
        for fault, found in reversed(faults.items()):
            self._fault = np.where(found, fault.value, self._fault)
        good = self.has(Fault.NONE)
        self._good = np.where(good, value, self._good)
        # A value that stands still may be freezing: the thaw is judged from where it stopped.
        renewed = good & (changed | np.isnan(self._reference_when_good))
        self._reference_when_good = np.where(renewed, reference, self._reference_when_good)
        self._proof = self._proof + good * np.where(changed, 1 / _CHANGES_TO_PROVE, 1 / _SCANS_TO_PROVE)
        self.bad_for = np.where(good, 0.0, self.bad_for + seconds)
        self.scans_bad = np.where(good, 0, self.scans_bad + 1)
        return np.where(good, value, np.nan)

    def _has_frozen(self, changed: Mask, reference: Array, seconds: float) -> Mask:
        renewed = changed | np.isnan(self._reference_when_changed)
        self._reference_when_changed = np.where(renewed, reference, self._reference_when_changed)
        behind = np.abs(reference - self._reference_when_changed) > self._frozen
        self._scans_behind = np.where(behind, self._scans_behind + 1, 0)
        self._seconds_behind = np.where(behind, self._seconds_behind + seconds, 0.0)
        overdue = (self._scans_behind >= _SCANS_TO_FREEZE) & (self._seconds_behind > self._lag)
        return np.asarray(~changed & (overdue | self.has(Fault.FROZEN)))

    def _has_jumped(self, value: Array, reference: Array, seconds: float) -> Mask:
        late = np.where(np.isnan(self._late_reference), reference, self._late_reference)
        self._late_reference = reference + (late - reference) * np.exp(-seconds / self._lag)
        explained = 2 * np.maximum(np.abs(reference - self._reference_when_good), np.abs(reference - late))
        unseen = np.where(np.isinf(self.bad_for), 0.0, self.bad_for) + seconds
        leapt = np.abs(value - self._good) > self._jump + self._rate * unseen + explained
        self.leapt = leapt & (self._proof > 1) & ~self.has(Fault.FROZEN) & ~self.has(Fault.CONTRADICTED)
        self._scans_jumped = np.where(self.leapt, self._scans_jumped + 1, 0)
        return np.asarray(self.leapt & (self._scans_jumped <= self._scans_to_believe))

    def has(self, fault: Fault) -> Mask:
        return np.asarray(self._fault == fault.value)

    @property
    def bad(self) -> Mask:
        excused = self.has(Fault.CONTRADICTED) & (self.bad_for <= self._grace)
        return np.asarray(self.expected & ~self.has(Fault.NONE) & ~excused)

    def describe(self, index: int) -> str:
        place = f"{self.names[index]}: the" if self.names[index] else "The"
        return f"{place} {self.signal} {self._words[Fault(self._fault[index])]}"

    def findings(self, consequences: Sequence[str]) -> Iterator[Finding]:
        """`consequences` says for each place what is used instead."""
        for index in map(int, np.flatnonzero(self.bad)):
            kind = f"bad_{self.signal.replace(' ', '_')}"
            yield Finding(kind, self.names[index], "alarm", f"{self.describe(index)}; {consequences[index]}")
