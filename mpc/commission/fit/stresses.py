"""What moves heads besides the pumps: rain, evaporation, a river, and a drift for what is not measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpc.commission.fit.history import MISSED_ROW, STRESSES, Signal
from mpc.commission.fit.step_function import StepFunction
from mpc.units import DAY, MINUTE, Array

DRIFT = "drift"
# A response is a sum of first-order lags with these time constants, each with a gain of at least 0.
_WEATHER_LAGS = np.array([0.5, 2.0, 8.0, 30.0, 120.0]) * DAY
_RIVER_LAGS = np.array([MINUTE, 0.25 * DAY, 2 * DAY, 15 * DAY])
_LIKELY_EFFECT = 2.0  # m, of one lag of a stress over the record
_LIKELY_MONTHLY_DRIFT = 0.5  # m; it grows with the root of time
_SHORTEST_STRETCH = 1.5 * DAY  # so that the drift cannot follow the daily round of the pumps
_MOST_STRETCHES = 36  # ten days each in a year, which is enough for seasons
_WELL_COVERED = 0.9  # of the heads; a stress that is given for fewer gets a note


@dataclass(frozen=True, eq=False)
class StressTerm:
    """Heads rise by a fitted multiple of `shape`, which has a value for each row."""

    cause: str
    shape: Array
    deviation: float  # of the multiple, about 0
    lowest: float
    point: int | None = None  # None: at all points alike


def drift_terms(times: Array) -> list[StressTerm]:
    """A rise in each of some equal stretches, counted back from the last row."""
    span = max(float(np.ptp(times)), 1.0)
    count = int(np.clip(span // _SHORTEST_STRETCH, 1, _MOST_STRETCHES))
    progress = (times - times[0]) / span * count
    deviation = _LIKELY_MONTHLY_DRIFT * np.sqrt(span / count / (30 * DAY))
    return [StressTerm(DRIFT, np.clip(progress - n, 0, 1) - 1, deviation, -np.inf) for n in range(count)]


def measured_terms(
    signals: Sequence[Signal], times: Array, points: Sequence[int], rest_row: int, notes: list[str]
) -> Iterator[StressTerm]:
    """Rest heads are those at `rest_row`. The weather acts on all points alike, and a river on each apart."""
    for measure in STRESSES:
        parts = [part for signal in signals if signal.measure == measure and (part := _rates(signal))]
        if not parts:
            continue
        moments, values = np.concatenate([p.times for p in parts]), np.concatenate([p.values for p in parts])
        order = np.argsort(moments, kind="stable")
        moments, values = moments[order], values[order]
        if (covered := ((times >= moments[0]) & (times <= moments[-1])).mean()) < _WELL_COVERED:
            notes.append(f"The {measure} is given for only {covered:.0%} of the heads.")
        # Where nothing is given, the weather is as on average, and the river as when last or first read.
        known, is_river = ~np.isnan(values), measure == "river"
        if is_river:
            steps = StepFunction(moments[known], values[known] - values[known][0])
        else:
            usual = np.average(values[known], weights=np.diff(moments, append=np.inf)[known] + 1e-9)
            steps = StepFunction(moments, np.nan_to_num(values - usual) * (1 if measure == "rain" else -1))
        for shape in steps.lagged(times, _RIVER_LAGS if is_river else _WEATHER_LAGS).T:
            if (size := np.ptp(shape)) > 1e-12:
                for point in points if is_river else [None]:
                    yield StressTerm(measure, (shape - shape[rest_row]) / size, _LIKELY_EFFECT, 0.0, point)


def _rates(signal: Signal) -> StepFunction | None:
    """A level, or an amount per second. It is NaN where the signal stops, and not yet sorted by time."""
    given = ~np.isnan(signal.values)
    times, first = np.unique(signal.times[given], return_index=True)
    if len(times) < 2:
        return None
    values, waits = signal.values[given][first], np.diff(times, append=np.inf)
    usual = float(np.median(waits[:-1]))
    stops = waits > MISSED_ROW * usual
    if signal.measure != "river" and not signal.is_rate:
        values = values / np.where(stops, usual, waits)
    # A list of rain with no dry row leaves the dry ones out.
    between = 0.0 if signal.measure == "rain" and values.all() else np.nan
    fill = np.append(np.full(stops.sum() - 1, between), np.nan)
    return StepFunction(np.append(times, times[stops] + usual), np.append(values, fill))
