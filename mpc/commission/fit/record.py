"""A history made ready for fitting: which rows are used, and which flow belongs to which head."""

from dataclasses import replace

import numpy as np

from mpc.commission.fit.flow_log import FlowLog, flow_logs, is_even
from mpc.commission.fit.flow_steps import flow_steps, shows_means, switching_rows
from mpc.commission.fit.history import History
from mpc.commission.fit.memory import Memory
from mpc.commission.fit.model import Condition, Rows
from mpc.commission.fit.steps import Steps
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.unlogged import Unlogged, during_gaps, gaps_in
from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.units import Array, Mask

MOST_ROWS = 2500
_MOST_PAIRS = 400_000  # rows times points times wells
_MOST_GAP_WORK = 60_000_000  # heads times the square of the flows that are sought in gaps
_HEADS_PER_GAP = 12
_LEAST_PER_POINT = 100
_LEAST_HEADS = 4
_TEST_CHANGES = 12


class Record:
    """`times` and `head` are those of the `chosen` rows of the history."""

    def __init__(self, site: Site, history: History, notes: list[str]) -> None:
        self.site, self.history, self.logs = site, history, flow_logs(site, history, notes)
        first = next(iter(self.logs.values()))
        self.changes = int((np.abs(np.diff(first.flow, prepend=0.0)) > 0.1 * first.flow.max()).sum())
        self.is_test = len(self.logs) == 1 and self.changes <= _TEST_CHANGES
        self.is_constant_rate = self.is_test and self.changes == 1
        times = history.times
        if self.is_test and first.flow[0] > 0:
            begun = float(first.times[0])
            if history.elapsed and begun == times[0] and 0 < begun < times[-1] / 4:
                notes.append("The first row comes after time 0; its flow is taken to have begun at time 0.")
                self.logs = {well: _from_zero(log) for well, log in self.logs.items()}
                times = np.append(0.0, times)
        self.start = float(times[0])
        self.gaps = {
            well: gaps_in(log, self.start, times[-1], is_test=self.is_test) for well, log in self.logs.items()
        }
        measured = ~np.isnan(history.head)
        # Heads are of no use where it is not known what was pumped just before, unless little else is left.
        sure = measured & ~self._in_gaps()[:, None]
        if sure.sum() < measured.sum() / 5:
            sure = measured
        if (count := sure[history.times > self.start].sum()) < _LEAST_HEADS:
            cause = f"there are {count} measured heads after the first row, too few to fit"
            raise InputError.at(history.place, cause, "Add a column NAME.head_m, or name one with --map")
        self.chosen = spread_rows(sure, min(MOST_ROWS, _MOST_PAIRS // (sure.shape[1] * len(site.wells))))
        self.times: Array = history.times[self.chosen]
        self.head = np.where(sure[self.chosen], history.head[self.chosen], np.nan)
        self.memory = Memory(times)
        # Added to a time, it gives that of the site's series.
        self.opening = max(point.rest_head.opening(0.0) for point in site.points) if history.elapsed else 0.0
        with_heads = history.times[measured.any(axis=1)]
        self._row = float(np.median(np.diff(with_heads if len(with_heads) > 1 else times)))
        self._has_even_heads = is_even(with_heads)
        self.conditions = self._well_conditions()

    def _well_conditions(self) -> np.ndarray:
        conditions = np.full(self.head.shape, Condition.MONITOR)
        conditions[:, : len(self.site.wells)] = Condition.RUNNING if self.is_test else Condition.IDLE
        for well, log in {} if self.is_test else self.logs.items():
            steps = Steps(log.times, log.flow)
            near = [steps.after(self.times + rows * self._row) for rows in (-0.99, 0, 1.01)]
            conditions[near[1] > 0.05 * log.flow.max(), well] = Condition.RUNNING
            conditions[np.ptp(near, axis=0) > 0.15 * log.flow.max(), well] = Condition.SWITCHING
        return conditions

    def _in_gaps(self) -> Mask:
        times, count = self.history.times, np.zeros(len(self.history.times) + 1, dtype=int)
        for gaps in self.gaps.values():
            np.add.at(count, np.searchsorted(times, gaps.start[gaps.hides_change]), 1)
            np.add.at(count, np.searchsorted(times, gaps.end[gaps.hides_change], side="right"), -1)
        return np.cumsum(count)[:-1] > 0

    def timings(self) -> list[Timing]:
        """Those that the history may have, and that differ for it."""
        even = [log for log in self.logs.values() if log.is_even]
        if self.is_test and (self.changes <= 2 or not even) and (self.history.elapsed or not even):
            return [Timing.BEFORE, Timing.AFTER]
        found = [Timing.BEFORE, Timing.AFTER, Timing.HELD]
        has_mean_rows = bool(even) and self._has_even_heads
        found += [Timing.SNAPSHOTS] * has_mean_rows
        if any(len(switching_rows(log)) for log in even):
            found += [Timing.MEANS] * has_mean_rows + [Timing.FLOW_MEANS_FROM, Timing.FLOW_MEANS_UNTIL]
        # In an uneven aquifer, a wrong timing can fit the heads better than the right one.
        return [timing for timing in found if timing.has_mean_flows] if shows_means(even) else found

    def rows(self, timing: Timing) -> Rows:
        times, ends, constants = self.times, self.times + self._row, self.memory.constants
        flow = np.zeros((len(times), len(self.site.wells)))
        square, states = flow.copy(), np.zeros((len(times), len(constants), len(self.site.wells)))
        for well, log in self.logs.items():
            steps = flow_steps(log, self.gaps[well], timing, self.start)
            # If a pump may have switched at any moment since the last row, a snapshot is on average a mean.
            if timing in (Timing.MEANS, Timing.SNAPSHOTS):
                flow[:, well], square[:, well] = steps.mean(times, ends), steps.mean(times, ends, 2)
                states[:, :, well] = steps.mean_lagged(times, ends, constants)
            else:
                flow[:, well] = steps.after(times) if timing is Timing.AFTER else steps.before(times)
                square[:, well], states[:, :, well] = flow[:, well] ** 2, steps.lagged(times, constants)
        middle = (times + ends) / 2 if timing in (Timing.MEANS, Timing.SNAPSHOTS) else times
        return Rows(middle, self.opening, self.head, self.conditions, flow, square, states)

    def during_gaps(self, timing: Timing) -> list[Unlogged]:
        heads = int((~np.isnan(self.head)).sum())
        shifted = {
            well: replace(
                own, start=own.start - timing.looks_back * own.row, end=own.end - timing.looks_back * own.row
            )
            for well, own in self.gaps.items()
        }
        return during_gaps(
            shifted, min(int(np.sqrt(_MOST_GAP_WORK / self.head.size)), heads // _HEADS_PER_GAP)
        )

    def static_heads(self) -> Array:
        """Each point's head before any pumping; NaN where none was read."""
        (well, log), history = next(iter(self.logs.items())), self.history
        begun = log.times[(log.flow > 0.1 * log.flow.max()).argmax()]
        before = history.head[history.times <= begun].copy()
        if begun == history.times[0]:  # a pumped well's head at the very start may already hold its losses
            before[:, well] = np.nan
        read = [column[~np.isnan(column)] for column in before.T]
        return np.array([np.median(values) if len(values) else np.nan for values in read])


def _from_zero(log: FlowLog) -> FlowLog:
    return replace(log, times=np.append(0.0, log.times[1:]), previous=np.append(0.0, log.previous[1:]))


def spread_rows(measured: np.ndarray, most: int) -> np.ndarray:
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
