"""Measurements on one time axis, and the flows that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.control.records import Sample
from mpc.units import HOUR, Array, Mask

Measure = Literal["flow", "speed", "head", "outlet_head"]

MAX_CELLS = 60_000_000  # rows times the site's signals


@dataclass(frozen=True, eq=False)
class Signal:
    """One measured quantity in SI units. `index` is its well's or point's."""

    measure: Measure
    index: int
    times: Array
    values: Array


@dataclass(frozen=True, eq=False)
class History:
    """Rows in the order of time; NaN is "not measured". Times are POSIX, or `elapsed` from a test's start."""

    place: str
    times: Array
    flow: Array
    speed: Array
    head: Array
    outlet_head: Array
    elapsed: bool


def gather(site: Site, place: str, signals: Sequence[Signal], *, elapsed: bool = False) -> History:
    axes = {id(signal.times): signal.times for signal in signals}
    times = np.unique(np.concatenate(list(axes.values())))
    widths = {"flow": len(site.wells), "speed": len(site.wells), "head": len(site.points), "outlet_head": 1}
    if len(times) * sum(widths.values()) > MAX_CELLS:
        most = MAX_CELLS // sum(widths.values())
        cause = f"{len(times):,} rows are more than the limit of {most:,} for this site"
        raise InputError.at(place, cause, "Use a shorter period, or fewer rows an hour")
    rows = {key: np.searchsorted(times, axis) for key, axis in axes.items()}
    columns = {measure: np.full((len(times), width), np.nan, order="F") for measure, width in widths.items()}
    for signal in signals:
        given = ~np.isnan(signal.values)
        columns[signal.measure][rows[id(signal.times)][given], signal.index] = signal.values[given]
    return History(
        place,
        times,
        columns["flow"],
        columns["speed"],
        columns["head"],
        columns["outlet_head"][:, 0],
        elapsed,
    )


def from_samples(site: Site, place: str, samples: Sequence[Sample]) -> History:
    """The daemon's record: flows and speeds are means from a sample's start, and heads are at its end."""
    if not samples:
        raise InputError.at(
            place, "the daemon has recorded nothing yet", "Let it run, or name a file with --history"
        )
    starts, ends = np.array([(sample.start, sample.end) for sample in samples]).T
    signals: list[Signal] = []
    measures: tuple[tuple[Measure, Array], ...] = (("flow", starts), ("speed", starts), ("head", ends))
    for measure, times in measures:
        values = np.array([getattr(sample, measure) for sample in samples])
        signals += [Signal(measure, index, times, column) for index, column in enumerate(values.T)]
    return gather(site, place, signals)


def carried(values: Array) -> Array:
    """Each blank takes the last value given before it, if any."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def is_logged(flow: Array) -> bool:
    """In a log, a blank is a lost reading; a test sheet gives a flow only where it changes."""
    return bool(np.isnan(flow).mean() < 0.4)


def held_flows(site: Site, history: History, notes: list[str]) -> tuple[Array, Mask]:
    """Each well's flow from each row to the next, and the rows in which a flow changed unseen."""
    flows = np.zeros(history.flow.shape)
    unseen = np.zeros(len(flows), dtype=bool)
    for index, well in enumerate(site.wells):
        flow = _without_spikes(history, index, well.name, well.pump.flow[-1], notes)
        if np.isnan(flow).all():
            continue
        earlier, later = carried(flow), carried(flow[::-1])[::-1]
        if is_logged(flow):
            unseen |= np.abs(later - earlier) > 0.05 * np.nanmax(flow)
            earlier = np.where(np.isnan(earlier), later, earlier)
        flows[:, index] = np.nan_to_num(earlier)
    if not flows.any():
        cause = "no well has any flow, so the heads say nothing of the aquifer"
        raise InputError.at(history.place, cause, "Add a column NAME.flow_m3_h, or name one with --map")
    if unmetered := [
        well.name for well, flow in zip(site.wells, history.flow.T, strict=True) if np.isnan(flow).all()
    ]:
        notes.append(f"No flow is given for {', '.join(unmetered)}: taken as not pumped.")
    return flows, unseen


def _without_spikes(history: History, index: int, name: str, capacity: float, notes: list[str]) -> Array:
    flow = history.flow[:, index]
    if (flow < -0.05 * capacity).sum() > (flow > 0).sum():
        raise InputError.at(
            history.place, f"the flows of {name} are negative", "Give abstraction as positive"
        )
    if not (flow > 0).any():
        return np.maximum(flow, 0.0)
    usual = float(np.quantile(flow[flow > 0], 0.8))
    if usual > 3 * capacity:
        notes.append(f"{name} gives {usual * HOUR:.4g} m³/h, far beyond its pump's curve: check the unit.")
    most = max(capacity, usual)
    impossible = (flow > 1.5 * most) | (flow < -0.05 * most)
    if impossible.any():
        notes.append(f"{impossible.sum()} impossible flows of {name} count as not measured.")
    return np.where(impossible, np.nan, np.maximum(flow, 0.0))
