"""Restores the flows that a historian leaves out because they have not changed.

Such a log never repeats a value in the next row, and is silent in many of its spells of steady flow while
other tags go on. A silence stays a gap if anything shows that it was an outage.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from mpc.commission.fit.flow_log import (
    CHANGE,
    EVEN_SHARE,
    JITTER,
    LEAST_READINGS,
    LONG_WAIT,
    STOPPED,
    is_even,
)
from mpc.commission.fit.history import FLOWS, MISSED_ROW, Measure, Signal, is_logged
from mpc.config.site import Site
from mpc.units import Array, Indexes, Mask

_MOST_REPEATS = 0.02  # of the readings; a historian stores a value again when it restarts
_SILENT_ROWS = 3  # in a spell of steady flow; fewer may be lost readings
_LEAST_SILENT_SPELLS, _LEAST_SILENT_SHARE = 3, 0.25  # of the steady spells; outages hit fewer
_SHARED_TIMES = 0.9  # of a flow's readings: if heads are read at the same times, one scan reads both
_LONGEST_STEADY = 10.0  # times the wait that few of a running pump's readings exceed; longer is an outage
_SHORT_WAIT_QUANTILE, _LONG_WAIT_QUANTILE = 0.25, 0.95
_MOST_SCANS = 1_000_000  # in one silence, which bounds the memory where a time is mistyped
_HIDDEN_SWITCH = 0.5  # of the step in a well's head when its pump starts; neighbours cause less


@dataclass(frozen=True, eq=False)
class _Readings:
    """The values of one measurement from all files, in the order of time."""

    times: Array
    values: Array
    lost: Array


def unchanged_flows(site: Site, signals: Sequence[Signal]) -> list[Signal]:
    """The values that were left out; none unless the history stores only changes."""
    readings = _merged(signals)
    heads = {index: own for (measure, index), own in readings.items() if measure == "head"}
    flows = {key: own for key, own in readings.items() if key[0] in FLOWS and not _repeats(own)}
    if not heads or sum(len(flow.times) for flow in flows.values()) < LEAST_READINGS:
        return []
    rows = np.unique(np.concatenate([own.times for own in readings.values()]))
    head_times = np.unique(np.concatenate([head.times for head in heads.values()]))
    is_one_scan = is_even(rows) or any(
        is_logged(np.where(np.isin(rows, head.times), 0.0, np.nan)) for head in heads.values()
    )
    restored, spells, silent_spells = [], 0, 0
    for (measure, index), flow in flows.items():
        if scan := _scan_interval(flow.times):
            times = _missed_scans(flow.times, scan, rows, heads)
        elif is_one_scan and np.isin(flow.times, head_times).mean() >= _SHARED_TIMES:
            times = np.setdiff1d(rows[rows > flow.times[0]], flow.times)
        else:
            continue  # each change has a time of its own, and `flow_log` holds it until the next
        last = np.searchsorted(flow.times, times) - 1  # the reading before each
        head = heads.get(index if measure == "flow" else site.pumps[index].well)
        is_outage = _is_too_long(flow, rows[-1]) | _hides_switch(flow, head, rows[-1])
        lost = np.searchsorted(flow.lost, times, "right") > np.searchsorted(
            flow.lost, flow.times[last], "right"
        )
        held = ~is_outage[last] & ~lost
        restored.append(Signal(measure, index, times[held], flow.values[last[held]]))
        spell = np.append(0, np.cumsum(_is_change(flow)))
        silent = np.bincount(last[held], minlength=len(spell))
        spells += int((np.bincount(spell, silent + 1) > _SILENT_ROWS).sum())
        silent_spells += len(np.unique(spell[silent >= _SILENT_ROWS]))
    if silent_spells < max(_LEAST_SILENT_SPELLS, _LEAST_SILENT_SHARE * spells):
        return []
    return [signal for signal in restored if len(signal.times)]


def _merged(signals: Sequence[Signal]) -> dict[tuple[Measure, int], _Readings]:
    parts = defaultdict(list)
    for signal in signals:
        if signal.measure in (*FLOWS, "head"):
            parts[signal.measure, signal.index].append(signal)
    merged = {}
    for key, own in parts.items():
        values = np.concatenate([signal.values for signal in own])
        given = ~np.isnan(values)
        times, first = np.unique(np.concatenate([signal.times for signal in own])[given], return_index=True)
        if len(times):
            lost = np.sort(np.concatenate([signal.lost for signal in own]))
            merged[key] = _Readings(times, values[given][first], lost)
    return merged


def _repeats(flow: _Readings) -> bool:
    """Whether values come again in the next row. Many historians do store one again after some hours."""
    if not len(waits := np.diff(flow.times)):
        return False
    again = (np.diff(flow.values) == 0) & (waits < MISSED_ROW * np.median(waits))
    return bool(again.mean() > _MOST_REPEATS)


def _is_change(flow: _Readings) -> Mask:
    """Between each reading and the next."""
    return np.asarray(np.abs(np.diff(flow.values)) > CHANGE * np.abs(flow.values).max())


def _scan_interval(times: Array) -> float | None:
    """The interval at which a tag is read, if its waits are whole multiples of one."""
    if len(times) < LEAST_READINGS:
        return None
    waits = np.diff(times)
    scan = float(np.median(waits[waits < MISSED_ROW * np.quantile(waits, _SHORT_WAIT_QUANTILE)]))
    is_multiple = (np.abs(waits / scan - np.round(waits / scan)) < JITTER) & (waits > scan / 2)
    return scan if is_multiple.mean() > EVEN_SHARE else None


def _missed_scans(times: Array, scan: float, rows: Array, heads: dict[int, _Readings]) -> Array:
    """The scans that left no reading, but for those at which all tags are silent."""
    waits = np.diff(times, append=rows[-1] + scan)
    counts = np.maximum(np.round(waits / scan).astype(int) - 1, 0)
    head_waits = [float(np.median(np.diff(head.times))) for head in heads.values() if len(head.times) > 1]
    longest = LONG_WAIT * max(scan, min(head_waits, default=0.0))
    counts[counts > _MOST_SCANS] = 0
    last: Indexes = np.repeat(np.arange(len(times)), counts)
    missed = times[last] + scan * (np.arange(len(last)) - (np.cumsum(counts) - counts)[last] + 1)
    missed = missed[missed <= rows[-1]]
    after = np.searchsorted(rows, missed)
    return np.asarray(missed[(rows[after] == missed) | (rows[after] - rows[after - 1] <= longest)])


def _is_too_long(flow: _Readings, end: float) -> Mask:
    """For the silence after each reading: whether a running pump's flow is otherwise never steady so long."""
    waits, running = np.diff(flow.times, append=end), flow.values > STOPPED * flow.values.max()
    if not running.any():
        return np.asarray(running)
    return np.asarray(running & (waits > _LONGEST_STEADY * np.quantile(waits[running], _LONG_WAIT_QUANTILE)))


def _hides_switch(flow: _Readings, head: _Readings | None, end: float) -> Mask:
    """For the silence after each reading: whether the well's head steps in it, as at a start or a stop."""
    hides, changes = np.zeros(len(flow.times), dtype=bool), np.flatnonzero(_is_change(flow)) + 1
    if head is None or len(head.times) < LEAST_READINGS or not len(changes):
        return hides
    # Over two intervals, since a head may show a change of flow one row before or after the log does.
    level = median_filter(head.values, 3, mode="nearest")  # without spikes
    steps = np.abs(level[2:] - level[:-2])
    at = np.clip(np.searchsorted(head.times, flow.times[changes]) - 1, 0, len(steps) - 1)
    per_flow = np.median(steps[at] / np.abs(flow.values[changes] - flow.values[changes - 1]))
    large = np.flatnonzero(steps > _HIDDEN_SWITCH * per_flow * flow.values.max())
    margin = np.median(np.diff(head.times)) / 2  # tags of one scan may have slightly different times
    last = np.searchsorted(flow.times, head.times[large] - margin) - 1
    inside = (last >= 0) & (head.times[large + 2] + margin < np.append(flow.times[1:], end)[last])
    hides[last[inside]] = True
    return hides
