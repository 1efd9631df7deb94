"""A history made ready for fitting: which rows are used, and which flow belongs to which head."""

from dataclasses import replace
from enum import Enum

import numpy as np

from mpc.commission.fit.history import History, held_flows
from mpc.commission.fit.memory import Memory
from mpc.commission.fit.model import Rows
from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.units import Array

MOST_ROWS = 5000
_MOST_PAIRS = 800_000  # rows times points times wells
_LEAST_PER_POINT = 100
_LEAST_HEADS = 4
_TEST_CHANGES = 12


class Timing(Enum):
    """Which flow a row's head goes with. Logs differ, so each is tried."""

    BEFORE = "the head is read just before the row's flow begins"
    AFTER = "the head is read just after the row's flow begins"
    SNAPSHOT = "the row's flow has held since the row before"


class Record:
    def __init__(self, site: Site, history: History, notes: list[str]) -> None:
        self.site = site
        self.flows, unseen = held_flows(site, history, notes)
        changes = (np.abs(np.diff(self.flows, axis=0)) > 0.1 * self.flows.max()).any(axis=1)
        self.is_test = bool(self.flows.any(axis=0).sum() == 1 and changes.sum() <= _TEST_CHANGES)
        self.is_constant_rate = self.is_test and changes.sum() + self.flows[0].any() == 1
        times = history.times
        if self.is_test and history.elapsed and self.flows[0].any() and 0 < times[0] < times[-1] / 4:
            notes.append("The first row comes after time 0; its flow is taken to have begun at time 0.")
            history, self.flows, unseen = (
                _from_zero(history),
                np.vstack([self.flows[0], self.flows]),
                np.append(False, unseen),
            )
        self.history = history
        measured = ~np.isnan(history.head)
        # Heads are of no use where it is not known what was pumped just before, unless little else is left.
        sure = measured & ~(unseen | np.roll(unseen, 1))[:, None]
        if sure.sum() < measured.sum() / 5:
            sure = measured
        if sure[1:].sum() < _LEAST_HEADS:
            cause = f"there are {sure[1:].sum()} measured heads after the first row, too few to fit"
            raise InputError.at(history.place, cause, "Add a column NAME.head_m, or name one with --map")
        self.chosen = _spread_rows(sure, min(MOST_ROWS, _MOST_PAIRS // (sure.shape[1] * len(site.wells))))
        self.head = np.where(sure[self.chosen], history.head[self.chosen], np.nan)
        self.memory = Memory(history.times)
        self._forward = self.memory.states(self.flows, self.chosen)

    def source_rows(self, timing: Timing) -> np.ndarray:
        """The rows whose flows and speeds go with the chosen rows' heads."""
        return np.maximum(self.chosen - 1, 0) if timing is Timing.BEFORE else self.chosen

    def rows(self, timing: Timing) -> Rows:
        states = (
            self.memory.states(self.flows[1:], self.chosen) if timing is Timing.SNAPSHOT else self._forward
        )
        flow = self.flows[self.source_rows(timing)]
        if timing is Timing.BEFORE and self.chosen[0] == 0:
            flow[0] = 0.0
        times = self.history.times[self.chosen]
        if self.history.elapsed:
            times = times + max(point.rest_head.opening(0.0) for point in self.site.points)
        return Rows(times, self.head, flow, states, self.memory.fading(self.chosen))

    def static_heads(self) -> Array:
        """Each point's head before any pumping; NaN where none was read."""
        before = self.history.head[: self.flows.any(axis=1).argmax() + 1]
        if self.flows[0].any():  # a pumped well's head at the very start may already hold its losses
            before = np.where(np.pad(self.flows[0] > 0, (0, len(self.site.monitors))), np.nan, before)
        read = [column[~np.isnan(column)] for column in before.T]
        return np.array([np.median(values) if len(values) else np.nan for values in read])


def _from_zero(history: History) -> History:
    def blank(values: Array) -> Array:
        return np.insert(values, 0, np.nan, axis=0)

    columns = {
        name: blank(getattr(history, name))
        for name in ("flow", "pump_flow", "speed", "head", "outlet_head", "level")
    }
    return replace(history, times=np.append(0.0, history.times), **columns)  # type: ignore[arg-type]


def _spread_rows(measured: np.ndarray, most: int) -> np.ndarray:
    """Rows from all through the record, and enough of each point's where it is seldom measured."""
    draw = np.random.default_rng(0)  # at even strides, a daily pattern could hide

    def some(rows: np.ndarray, count: int) -> np.ndarray:
        if len(rows) <= count:
            return rows
        return rows.take(((np.arange(count) + draw.random(count)) * len(rows) / count).astype(int))

    chosen = np.unique(some(np.flatnonzero(measured.any(axis=1)), max(most, _LEAST_PER_POINT)))
    for column in measured.T:
        if column[chosen].sum() < _LEAST_PER_POINT / 2:
            chosen = np.union1d(chosen, some(np.flatnonzero(column), _LEAST_PER_POINT))
    return chosen
