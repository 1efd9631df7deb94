"""Validates measurements by their status, range and rate, by freezing, and against other measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mpc.config.keys.control import SafetyKeys
from mpc.control.alarms import Finding
from mpc.control.estimation.stored import Stored
from mpc.units import Array, Mask, format_duration

_SCANS_TO_FREEZE = 4  # for which a value must stand still while its reference moves
_LAGGING_SHARE = 0.1  # of `frozen`: a reference that has moved further is beyond its noise
_JUMP_PER_REFERENCE = 2.0  # a value may move this many times as far as its reference, which is only a model
_SCANS_TO_COUNT_AS_BAD = 5  # toward `max_bad_share`, so that a brief glitch in many signals costs no control


class Fault(IntEnum):
    """Why a measurement is rejected. The numbers are saved in the store, so they must not change."""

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
_AFTER_CALIBRATION = ". If the sensor has been checked, give the date in its tag's key `calibrated`"
# A jump is judged only from a value that has changed this often, or else has been good for this many scans.
_CHANGES_TO_PROVE, _SCANS_TO_PROVE = 3, 60


@dataclass(frozen=True, eq=False)
class CrossCheck:
    """What other measurements say of each value. Where neither flag is set, they cannot tell."""

    contradicted: Mask | bool = False
    confirmed: Mask | bool = False


_NOT_CHECKED = CrossCheck()


class Sensors(Stored):
    """Validates one kind of signal, such as the heads, at each place that has it.

    A sensor is judged against a `reference` that moves when the true value should: the model's head for a
    head, the speed for a flow. So a value that is rightly constant, or that rightly jumps, passes.

    expected: the places that have a sensor. One that gives a value is added.
    limits: the least and the largest possible value.
    lag: the seconds by which a value may follow its reference late.
    jump, rate: how far a value may move beyond what its reference explains, at once and per second.
    frozen: how far the reference may move while the value stands exactly still.
    scans_to_believe: after this many scans, a value that has jumped is accepted.
    contradiction: the alarm's words for a value that fails its `CrossCheck`.
    grace: the seconds for which such a value is rejected without an alarm.
    may_rise_early: the places whose reference may itself be `lag` late when the value rises. For so long, a
        jump upward is rejected without an alarm.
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
        may_rise_early: Mask | bool = False,
    ) -> None:
        self.signal, self.names = signal, names
        self.expected = expected.copy()
        self._limits, self._jump, self._rate, self._frozen = limits, jump, rate, frozen
        self._lag, self._scans_to_believe, self._grace = lag, scans_to_believe, grace
        self._may_rise_early = may_rise_early
        self._words = {**_WORDS, Fault.CONTRADICTED: contradiction}
        self._fault = np.zeros(len(names), dtype=int)
        self.bad_for = np.full(len(names), np.inf)  # infinite until the first good value
        self.scans_bad = np.zeros(len(names))
        self.jumped = np.zeros(len(names), dtype=bool)  # at the last scan, whether or not it was accepted
        # At the last scan, the value stood still while its reference had moved: it may be freezing.
        self.lagging = np.zeros(len(names), dtype=bool)
        self._last = np.full(len(names), np.nan)
        self.reset_after_outage(0.0)

    def reset_after_outage(self, seconds: float) -> None:
        """Forget the last values. A sensor that was frozen must still move before it is accepted."""
        unknown, none = np.full((4, len(self.names)), np.nan), np.zeros((4, len(self.names)))
        self._good, self._reference_when_good, self._late_reference, self._reference_when_changed = unknown
        self._scans_behind, self._seconds_behind, self._scans_jumped, self._proof = none
        self.bad_for = self.bad_for + seconds

    def in_range(self, value: Array) -> Array:
        """The values, with NaN for each that is outside the limits."""
        return np.where((value < self._limits[0]) | (value > self._limits[1]), np.nan, value)

    def validate(
        self, value: Array, reference: Array, seconds: float, cross_check: CrossCheck = _NOT_CHECKED
    ) -> Array:
        """The values, with NaN for each that is rejected."""
        self.expected |= np.isfinite(value)
        if not self.expected.any():
            return value
        changed, self._last = value != self._last, value
        faults = {
            Fault.MISSING: ~np.isfinite(value),
            Fault.OUTSIDE: np.isnan(self.in_range(value)),
            Fault.FROZEN: self._has_frozen(changed, reference, seconds),
            Fault.CONTRADICTED: cross_check.contradicted,
            Fault.JUMPED: self._has_jumped(value, reference, seconds) & ~np.asarray(cross_check.confirmed),
        }
        self._fault = np.zeros(len(value), dtype=int)
        for fault, found in reversed(faults.items()):
            self._fault = np.where(found, fault.value, self._fault)
        good = self.has(Fault.NONE)
        self._good = np.where(good, value, self._good)
        # A value that stands still may be freezing: its next move is judged from where it stopped.
        renewed = good & (changed | np.isnan(self._reference_when_good))
        self._reference_when_good = np.where(renewed, reference, self._reference_when_good)
        self._proof = self._proof + good * np.where(changed, 1 / _CHANGES_TO_PROVE, 1 / _SCANS_TO_PROVE)
        self.bad_for = np.where(good, 0.0, self.bad_for + seconds)
        self.scans_bad = np.where(good, 0, self.scans_bad + 1)
        return np.where(good, value, np.nan)

    def _has_frozen(self, changed: Mask, reference: Array, seconds: float) -> Mask:
        renewed = changed | np.isnan(self._reference_when_changed)
        self._reference_when_changed = np.where(renewed, reference, self._reference_when_changed)
        moved = np.abs(reference - self._reference_when_changed)
        self.lagging, behind = moved > _LAGGING_SHARE * self._frozen, moved > self._frozen
        self._scans_behind = np.where(behind, self._scans_behind + 1, 0)
        self._seconds_behind = np.where(behind, self._seconds_behind + seconds, 0.0)
        overdue = (self._scans_behind >= _SCANS_TO_FREEZE) & (self._seconds_behind > self._lag)
        return np.asarray(~changed & (overdue | self.has(Fault.FROZEN)))

    def _has_jumped(self, value: Array, reference: Array, seconds: float) -> Mask:
        late = np.where(np.isnan(self._late_reference), reference, self._late_reference)
        self._late_reference = reference + (late - reference) * np.exp(-seconds / self._lag)
        moved = np.maximum(np.abs(reference - self._reference_when_good), np.abs(reference - late))
        explained = _JUMP_PER_REFERENCE * moved
        since_good = np.where(np.isinf(self.bad_for), 0.0, self.bad_for) + seconds
        jumped = np.abs(value - self._good) > self._jump + self._rate * since_good + explained
        self.jumped = jumped & (self._proof > 1) & ~self.has(Fault.FROZEN) & ~self.has(Fault.CONTRADICTED)
        self._scans_jumped = np.where(self.jumped, self._scans_jumped + 1, 0)
        return np.asarray(self.jumped & (self._scans_jumped <= self._scans_to_believe))

    def has(self, fault: Fault) -> Mask:
        return np.asarray(self._fault == fault.value)

    @property
    def bad(self) -> Mask:
        """The sensors that have an alarm."""
        excused = self.has(Fault.CONTRADICTED) & (self.bad_for <= self._grace)
        has_risen = self.has(Fault.JUMPED) & (self._last > self._good)
        excused |= has_risen & self._may_rise_early & (self.bad_for <= self._lag)
        return np.asarray(self.expected & ~self.has(Fault.NONE) & ~excused)

    def obstacle(self, needed: Mask, safety: SafetyKeys) -> str | None:
        """Why control cannot go on: a `needed` sensor has been bad for too long, or too many are bad."""
        bad = self.bad & needed
        for index in np.flatnonzero(bad & (self.bad_for > safety.substitute_for)):
            never_good = np.isinf(self.bad_for[index])
            span = "since the start" if never_good else f"for over {format_duration(safety.substitute_for)}"
            remedy = _AFTER_CALIBRATION if self.has(Fault.CONTRADICTED)[index] else ""
            return f"{self.describe(int(index))}, {span}{remedy}"
        count = (bad & (self.scans_bad >= _SCANS_TO_COUNT_AS_BAD)).sum()
        # However few sensors there are, one may be bad unless the share is set to 0.
        allowed = max(safety.max_bad_share * (self.expected & needed).sum(), safety.max_bad_share > 0)
        return f"{count} {self.signal} measurements are bad at once" if count > allowed else None

    def describe(self, index: int) -> str:
        place = f"{self.names[index]}: the" if self.names[index] else "The"
        return f"{place} {self.signal} {self._words[Fault(self._fault[index])]}"

    def findings(self, consequences: Sequence[str]) -> Iterator[Finding]:
        """An alarm for each bad sensor. `consequences` says for each place what is used instead."""
        for index in map(int, np.flatnonzero(self.bad)):
            kind = f"bad_{self.signal.replace(' ', '_')}"
            yield Finding(kind, self.names[index], "alarm", f"{self.describe(index)}; {consequences[index]}")
