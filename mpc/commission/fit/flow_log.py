"""One well's logged flow: its readings without spikes and noise, and the gaps between them."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from mpc.commission.fit.history import LEAST_SPEED, MISSED_ROW, History, forward_filled, is_logged
from mpc.commission.fit.meter_noise import usual_flow, without_noise
from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.units import HOUR, Array

LEAST_READINGS = 20  # fewer are a test sheet, whose flows hold until the next
LONG_WAIT = 6.0  # times the usual one: rows are missing, even where they come at uneven times
JITTER, EVEN_SHARE = 0.1, 0.7  # rows are even if this share of their intervals differ by less, relatively
_NEARBY_ROWS = 15  # that give the usual interval, which may change within a log
CHANGE = 0.1  # of a well's largest flow; a smaller step may be the meter's noise
STOPPED = 0.02  # of a well's largest flow; a meter at rest may read so much
# As multiples of the most that a well's pumps give:
_ZERO_ERROR = 0.05  # a meter at rest may read so far below zero
_IMPOSSIBLE = 1.5
_WRONG_UNIT = 3.0  # l/s and m³/h differ by 3.6


@dataclass(frozen=True, eq=False)
class FlowLog:
    """Each reading's row reaches from `previous` to `following`, unless that is the next reading's time.

    So a gap lies between a reading's `following` and the next one's time.
    """

    times: Array
    flow: Array
    previous: Array
    following: Array
    is_even: bool  # it has a reading at every interval, but for gaps
    noise: float  # what was averaged out, as a share of the flow


def flow_logs(site: Site, history: History, notes: list[str]) -> dict[int, FlowLog]:
    """The log of each well that has a flow, by its index."""
    flows = [
        _without_spikes(
            history, index, well.name, sum(site.pumps[n].type.flow[-1] for n in well.pumps), notes
        )
        for index, well in enumerate(site.wells)
    ]
    total = sum(np.nan_to_num(forward_filled(flow)) for flow in flows)
    logs = {
        index: _log(history.times, flow, history.head[:, index], total - flow)
        for index, flow in enumerate(flows)
        if (flow > 0).any()
    }
    unmetered = [well.name for well, flow in zip(site.wells, flows, strict=True) if np.isnan(flow).all()]
    for well, flow in zip(site.wells, flows, strict=True):
        if np.isnan(flow).all() and (history.speed[:, well.pumps] > LEAST_SPEED).any():
            remedy = (
                f"Add a column {well.name}.flow_m3_h. If the well has no meter, leave out --history: "
                "the daemon's own history has its estimated flow"
            )
            raise InputError.at(history.place, f"{well.name} has run, but no flow is given for it", remedy)
    if not logs:
        cause = "no well has any flow, so the heads say nothing of the aquifer"
        raise history.lacking(
            cause, 'Add a column NAME.flow_m3_h, or name one with --map "HEADING=NAME.flow"'
        )
    if unmetered:
        notes.append(f"No flow is given for {', '.join(unmetered)}: taken as not pumped.")
    return logs


def is_even(times: Array) -> bool:
    waits = np.diff(times)
    return len(times) >= LEAST_READINGS and bool(
        np.isclose(waits, np.median(waits), rtol=JITTER).mean() > EVEN_SHARE
    )


def _log(rows: Array, flow: Array, head: Array, others: Array) -> FlowLog:
    given = np.flatnonzero(~np.isnan(flow))
    times, even = rows[given], is_even(rows[given])
    if even or (is_logged(flow) and len(times) >= LEAST_READINGS):
        axis = times if even else rows
        waits = np.diff(axis)
        usual = median_filter(waits, _NEARBY_ROWS, mode="mirror")
        waits = np.where(waits > (MISSED_ROW if even else LONG_WAIT) * usual, usual, waits)
        at = np.searchsorted(axis, times)
        previous, following = times - np.append(0.0, waits)[at], times + np.append(waits, waits[-1])[at]
    else:
        previous, following = rows[np.maximum(given - 1, 0)], np.append(times[1:], np.inf)
    smoothed = without_noise(flow[given], head[given], others[given])
    return FlowLog(times, smoothed.flow, previous, following, even, smoothed.noise)


def _without_spikes(history: History, index: int, name: str, capacity: float, notes: list[str]) -> Array:
    flow = history.flow[:, index]
    if (flow < -_ZERO_ERROR * capacity).sum() > (flow > 0).sum():
        raise InputError.at(
            history.place, f"the flows of {name} are negative", "Give abstraction as positive"
        )
    if not (flow > 0).any():
        return np.maximum(flow, 0.0)
    usual = usual_flow(flow)
    if usual > _WRONG_UNIT * capacity:
        notes.append(f"{name} gives {usual * HOUR:.4g} m³/h, far beyond its pump's curve: check the unit.")
    most = max(capacity, usual)
    impossible = (flow > _IMPOSSIBLE * most) | (flow < -_ZERO_ERROR * most)
    if impossible.any():
        notes.append(f"{impossible.sum()} impossible flows of {name} count as not measured.")
    return np.where(impossible, np.nan, np.maximum(flow, 0.0))
