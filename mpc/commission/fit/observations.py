"""A history made ready for fitting: which rows are used, and which flow belongs to which head."""

from dataclasses import replace

import numpy as np

from mpc.commission.fit.flow_log import CHANGE, FlowLog, flow_logs, is_even
from mpc.commission.fit.flow_steps import flow_steps, shows_means, switching_rows
from mpc.commission.fit.head_model import FittedRows, NoiseClass
from mpc.commission.fit.history import History
from mpc.commission.fit.response_basis import ResponseBasis
from mpc.commission.fit.step_function import StepFunction
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.unlogged import UnloggedFlow, during_gaps, gaps_in
from mpc.config.site import Site
from mpc.units import Array, Mask

_MOST_ROWS = 2500  # more add time, but little precision, since errors are correlated
_MOST_PAIRS = 400_000  # rows times points times wells
_MOST_GAP_WORK = 60_000_000  # heads times the square of the flows that are sought in gaps
_HEADS_PER_GAP = 12  # for each flow that is sought in a gap
_LEAST_PER_POINT = 100  # heads kept of a point that is seldom measured
_LEAST_HEADS = 4  # one more than an aquifer has parameters
_TEST_CHANGES = 12  # of flow; one well with no more is a pumping test
_LATEST_FIRST_ROW = 0.25  # of a test's length; a later first row is no reading soon after the start
_LEAST_USABLE = 0.2  # of the heads; with fewer, those during gaps are used too
_RUNNING, _SWITCH = 0.05, 0.15  # of a well's largest flow: a flow, and a step, that add to its head's noise


class Observations:
    """`times` and `head` are those of the `chosen` rows of the history."""

    def __init__(self, site: Site, history: History, notes: list[str]) -> None:
        self.site, self.history, self.logs = site, history, flow_logs(site, history, notes)
        first = next(iter(self.logs.values()))
        self.changes = int((np.abs(np.diff(first.flow, prepend=0.0)) > CHANGE * first.flow.max()).sum())
        self.is_test = len(self.logs) == 1 and self.changes <= _TEST_CHANGES
        self.is_constant_rate = self.is_test and self.changes == 1
        times = history.times
        if self.is_test and first.flow[0] > 0:
            begun = float(first.times[0])
            if history.elapsed and begun == times[0] and 0 < begun < times[-1] * _LATEST_FIRST_ROW:
                notes.append("The first row comes after time 0; its flow is taken to have begun at time 0.")
                self.logs = {well: _from_zero(log) for well, log in self.logs.items()}
                times = np.append(0.0, times)
        self.start = float(times[0])
        self.gaps = {
            well: gaps_in(log, self.start, times[-1], is_test=self.is_test) for well, log in self.logs.items()
        }
        measured = ~np.isnan(history.head)
        # Heads are of no use where it is not known what was pumped just before, unless little else is left.
        usable = measured & ~self._in_gaps()[:, None]
        if usable.sum() < measured.sum() * _LEAST_USABLE:
            usable = measured
        if (count := usable[history.times > self.start].sum()) < _LEAST_HEADS:
            cause = f"there are {count} measured heads after the first row, too few to fit"
            remedy = (
                'Add a column NAME.head_m, or name one: with --map "HEADING=NAME.head" if it is a level '
                'above the datum, "HEADING=NAME.depth@LEVEL" if a depth below LEVEL, or '
                '"HEADING=NAME.head@LEVEL" if a height above a sensor at LEVEL'
            )
            raise history.lacking(cause, remedy)
        self.chosen = spread_rows(usable, min(_MOST_ROWS, _MOST_PAIRS // (usable.shape[1] * len(site.wells))))
        self.times: Array = history.times[self.chosen]
        self.head = np.where(usable[self.chosen], history.head[self.chosen], np.nan)
        self.basis = ResponseBasis(times)
        # Added to a time, it gives that of the site's series.
        self.time_offset = (
            max(point.rest_head.opening(0.0) for point in site.points) if history.elapsed else 0.0
        )
        with_heads = history.times[measured.any(axis=1)]
        self._interval = float(np.median(np.diff(with_heads if len(with_heads) > 1 else times)))
        self._has_even_heads = is_even(with_heads)
        self.noise_class = self._noise_classes()

    def _noise_classes(self) -> np.ndarray:
        noise_class = np.full(self.head.shape, NoiseClass.MONITOR)
        noise_class[:, : len(self.site.wells)] = NoiseClass.RUNNING if self.is_test else NoiseClass.IDLE
        for well, log in {} if self.is_test else self.logs.items():
            steps = StepFunction(log.times, log.flow)
            # The flow just within the row before, in this row, and in the next.
            near = [steps.after(self.times + rows * self._interval) for rows in (-0.99, 0, 1.01)]
            noise_class[near[1] > _RUNNING * log.flow.max(), well] = NoiseClass.RUNNING
            noise_class[np.ptp(near, axis=0) > _SWITCH * log.flow.max(), well] = NoiseClass.SWITCHING
        return noise_class

    def _in_gaps(self) -> Mask:
        times, count = self.history.times, np.zeros(len(self.history.times) + 1, dtype=int)
        for gaps in self.gaps.values():
            np.add.at(count, np.searchsorted(times, gaps.start[gaps.hides_change]), 1)
            np.add.at(count, np.searchsorted(times, gaps.end[gaps.hides_change], side="right"), -1)
        return np.cumsum(count)[:-1] > 0

    def timings(self) -> list[Timing]:
        """The timings that the history may have, and that make a difference for it."""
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

    def rows(self, timing: Timing) -> FittedRows:
        times, ends, time_constants = self.times, self.times + self._interval, self.basis.time_constants
        flow = np.zeros((len(times), len(self.site.wells)))
        square, states = flow.copy(), np.zeros((len(times), len(time_constants), len(self.site.wells)))
        for well, log in self.logs.items():
            steps = flow_steps(log, self.gaps[well], timing, self.start)
            # If a pump may have switched at any moment since the last row, a snapshot is on average a mean.
            if timing in (Timing.MEANS, Timing.SNAPSHOTS):
                flow[:, well], square[:, well] = steps.mean(times, ends), steps.mean(times, ends, 2)
                states[:, :, well] = steps.mean_lagged(times, ends, time_constants)
            else:
                flow[:, well] = steps.after(times) if timing is Timing.AFTER else steps.before(times)
                square[:, well], states[:, :, well] = flow[:, well] ** 2, steps.lagged(times, time_constants)
        middle = (times + ends) / 2 if timing in (Timing.MEANS, Timing.SNAPSHOTS) else times
        return FittedRows(middle, self.time_offset, self.head, self.noise_class, flow, square, states)

    def during_gaps(self, timing: Timing) -> list[UnloggedFlow]:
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
        begun = log.times[(log.flow > CHANGE * log.flow.max()).argmax()]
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
