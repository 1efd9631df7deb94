"""A well's flow as a function of time, from its log read under one timing."""

from collections.abc import Iterable

import numpy as np

from mpc.commission.fit.flow_log import CHANGE, STOPPED, FlowLog
from mpc.commission.fit.step_function import StepFunction
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.unlogged import Gaps
from mpc.units import Array

_LEAST_SWITCHES = 8  # fewer part flows may be chance
_BETWEEN = 0.02  # a mean within about this share of a step from either end is no part flow
_STEADY = 0.25  # of a step: the flow before and after it changes by less
_ROUNDING = 0.001  # s


def flow_steps(log: FlowLog, gaps: Gaps, timing: Timing, first: float) -> StepFunction:
    """The well's flow from the record's `first` time on, if the log is to be read so."""
    starts, flow = log.previous if timing.looks_back else log.times, log.flow
    times, values = [starts, gaps.start - timing.looks_back * gaps.row], [flow, gaps.flow]
    if timing.has_mean_flows:
        rows = switching_rows(log)
        earlier, later = flow[rows - 1], flow[rows + 1]
        share = (flow[rows] - later) / (earlier - later)
        values[0] = flow.copy()
        values[0][rows] = earlier
        times.append(starts[rows] + share * (starts[rows + 1] - starts[rows]))
        values.append(later)
    moments = np.concatenate(times)
    order = np.argsort(moments, kind="stable")
    return StepFunction(np.maximum(moments[order], first), np.concatenate(values)[order])


def shows_means(logs: Iterable[FlowLog]) -> bool:
    """Whether pumps mostly start and stop by way of a row with part of their flow, as only means do."""
    partial = switches = 0
    for log in logs:
        running = log.flow > STOPPED * log.flow.max()
        rows = switching_rows(log)
        partial += int((running[rows - 1] != running[rows + 1]).sum())
        switches += int(np.diff(running).sum())
    return partial >= max(_LEAST_SWITCHES, switches / 2)


def switching_rows(log: FlowLog) -> np.ndarray:
    """The rows whose mean lies between two steady flows, as when a pump starts or stops within the row."""
    flow: Array = np.pad(log.flow, 2, constant_values=np.nan)
    earliest, earlier, own, later, latest = (flow[n : len(flow) - 4 + n] for n in range(5))
    jump = np.abs(later - earlier)
    between = ((own - earlier) * (later - own) > _BETWEEN * jump**2) & (jump > CHANGE * log.flow.max())
    steady = (np.abs(earlier - earliest) < _STEADY * jump) & (np.abs(latest - later) < _STEADY * jump)
    stopped = np.minimum(earlier, later) < STOPPED * log.flow.max()
    # Of two such rows in turn, the first would undo the second's steady flow.
    found = between & (steady | stopped) & np.append(log.following[:-1] >= log.times[1:] - _ROUNDING, False)
    return np.flatnonzero(found & ~np.roll(found, 1))
