"""Measurements on one time axis, and the flows that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mpc.commission.fit.timing import Timing
from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.units import Array

Measure = Literal[
    "flow", "pump_flow", "speed", "head", "outlet_head", "level", "rain", "evaporation", "river"
]
STRESSES: tuple[Measure, ...] = ("rain", "evaporation", "river")  # what moves heads, besides the pumps
FLOWS: tuple[Measure, ...] = ("flow", "pump_flow")

_MOST_NAMED = 12  # headings in one message
MAX_CELLS = 60_000_000  # rows times the site's signals
MISSED_ROW = 1.5  # times the usual interval: in an even log, a longer wait means that a row is missing
_MOST_BLANKS = 0.4  # of a log's rows
LEAST_SPEED = 0.1  # of full speed; a pump that reads less stands still


@dataclass(frozen=True, eq=False)
class Signal:
    """One measured quantity in SI units. `index` is its well's, pump's, point's, outlet's or tank's."""

    measure: Measure
    index: int
    times: Array
    values: Array
    # The times from which a flow is known to be missing: it is marked as bad, or its file has ended.
    lost: Array = field(default_factory=lambda: np.empty(0))

    @property
    def is_rate(self) -> bool:
        """Rain and evaporation have index 0 as amounts in each row, and 1 as rates."""
        return bool(self.index)


@dataclass(frozen=True, eq=False)
class History:
    """Rows in the order of time; NaN is "not measured". Times are POSIX, or `elapsed` from a test's start."""

    place: str
    times: Array
    flow: Array  # per well
    pump_flow: Array  # per pump, like the next
    speed: Array
    head: Array  # per point
    outlet_head: Array  # per outlet
    level: Array  # per tank
    stresses: tuple[Signal, ...]  # on times of their own, which may begin long before the rows
    elapsed: bool
    notes: tuple[str, ...]  # what was assumed in reading it
    warnings: tuple[str, ...]
    unused: tuple[str, ...]  # the headings and tags that were not taken for a measurement
    timing: Timing | None = None  # where it is known how the rows were made

    def lacking(self, cause: str, remedy: str) -> InputError:
        """The refusal for a missing measurement, which may stand under a heading that was not understood."""
        unused = f"; not used: {listed(self.unused)}" if self.unused else ""
        return InputError.at(self.place, cause + unused, remedy)


def listed(headings: Sequence[str]) -> str:
    return ", ".join(headings[:_MOST_NAMED]) + (", …" if len(headings) > _MOST_NAMED else "")


def gather(site: Site, place: str, signals: Sequence[Signal], *, elapsed: bool = False) -> History:
    stresses = tuple(signal for signal in signals if signal.measure in STRESSES)
    signals = [signal for signal in signals if signal.measure not in STRESSES]
    if not signals:
        raise InputError.at(place, "there are neither flows nor heads", "Add their file with --history")
    axes = {id(signal.times): signal.times for signal in signals}
    times = np.unique(np.concatenate(list(axes.values())))
    widths = {"flow": len(site.wells), "head": len(site.points)}
    optional = {
        "pump_flow": site.pumps,
        "speed": site.pumps,
        "outlet_head": site.outlets,
        "level": site.tanks,
    }
    measures: set[str] = {signal.measure for signal in signals}
    widths |= {measure: len(parts) for measure, parts in optional.items() if measure in measures}
    if len(times) * sum(widths.values()) > MAX_CELLS:
        most = MAX_CELLS // sum(widths.values())
        cause = f"{len(times):,} rows are more than the limit of {most:,} for this site"
        raise InputError.at(place, cause, "Use a shorter period, or fewer rows an hour")
    rows = {key: np.searchsorted(times, axis) for key, axis in axes.items()}
    columns = {measure: np.full((len(times), width), np.nan, order="F") for measure, width in widths.items()}
    for signal in signals:
        given = ~np.isnan(signal.values)
        columns[signal.measure][rows[id(signal.times)][given], signal.index] = signal.values[given]
    for measure in optional.keys() - measures:
        columns[measure] = np.broadcast_to(np.nan, (len(times), len(optional[measure])))  # takes no memory
    for index, well in enumerate(site.wells):
        if np.isnan(columns["flow"][:, index]).all():
            columns["flow"][:, index] = _total(columns["pump_flow"][:, well.pumps])
    return History(
        place,
        times,
        stresses=stresses,
        elapsed=elapsed,
        notes=(),
        warnings=(),
        unused=(),
        timing=None,
        **columns,
    )


def _total(flows: Array) -> Array:
    """A well's flow from its pumps'. A pump with no column counts as not running."""
    metered = [flow for flow in flows.T if not np.isnan(flow).all()]
    if not metered:
        return flows[:, 0]
    total = np.sum(
        [flow if is_logged(flow) else np.nan_to_num(forward_filled(flow)) for flow in metered], axis=0
    )
    return np.where(np.isnan(flows).all(axis=1), np.nan, total)


def forward_filled(values: Array) -> Array:
    """Each blank takes the last value given before it, if any."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def is_logged(flow: Array) -> bool:
    """In a log, a blank is a lost reading; a test sheet gives a flow only where it changes."""
    return bool(np.isnan(flow).mean() < _MOST_BLANKS)
