"""Finds a steady rise or fall in the heads that pumping does not explain, as in a drought."""

import numpy as np

from mpc.control.estimation.stored import Stored
from mpc.units import DAY, Array, Mask

_MOST_DAYS, _LEAST_DAYS = 12, 6  # of daily means that a trend is fitted to
_LEAST_STANDARD_ERRORS = 4.0  # by which a slope must differ from zero
LEAST_STEPS_PER_DAY = 2  # with longer steps, this many count as a day


def _line(times: Array, values: Array) -> tuple[float, float]:
    """The least-squares slope, and its standard error."""
    times, values = times - times.mean(), values - values.mean()
    slope = times @ values / (times @ times)
    scatter = np.sum((values - slope * times) ** 2) / (len(times) - 2)
    return float(slope), float(np.sqrt(scatter / (times @ times)))


def steady_slope(times: Array, values: Array) -> float:
    """The slope of the values, or zero unless both halves of the record show it.

    So a step, a cycle or noise gives no slope.
    """
    known = np.isfinite(values)
    times, values, half = times[known], values[known], int(known.sum()) // 2
    if len(times) < _LEAST_DAYS:
        return 0.0
    whole, error = _line(times, values)
    early, late = (_line(times[part], values[part])[0] for part in (slice(half), slice(half, None)))
    if abs(whole) <= _LEAST_STANDARD_ERRORS * error or min(early * whole, late * whole) <= 0:
        return 0.0
    return min(whole, early, late, key=abs)


class DailyMeans(Stored):
    """The daily means of some terms at each point. Today is the last row, and is not yet complete."""

    STORED = ("_sums", "_seconds", "_into_day")

    def __init__(self, points: int, terms: int, step: float) -> None:
        self.day = max(DAY, LEAST_STEPS_PER_DAY * step)
        self._sums = np.zeros((_MOST_DAYS + 1, points, terms))
        self._seconds = np.zeros((_MOST_DAYS + 1, points))
        self._into_day = 0.0

    def add(self, terms: Array, seen: Mask, seconds: float) -> None:
        """Add `terms`, shaped (point, term), which held for `seconds` at the points that were `seen`."""
        self._sums[-1, seen] += terms[seen] * seconds
        self._seconds[-1, seen] += seconds

    def pass_time(self, seconds: float) -> None:
        days, self._into_day = divmod(self._into_day + seconds, self.day)
        for _ in range(min(int(days), len(self._sums))):
            self._sums, self._seconds = np.roll(self._sums, -1, axis=0), np.roll(self._seconds, -1, axis=0)
            self._sums[-1] = self._seconds[-1] = 0.0

    def means(self) -> Array:
        """The completed days' means, shaped (day, point, term). NaN for a day that was mostly unmeasured."""
        seconds = np.where(self._seconds > self.day / 2, self._seconds, np.nan)
        return np.asarray(self._sums / seconds[..., None])[:-1]


def carried_forward(daily: Array, day: float, ahead: Array) -> Array:
    """The change at each (time ahead, point), if the steady trend in `daily` lasts as long as it has."""
    times = day * np.arange(len(daily), dtype=np.float64)
    slopes = np.array([steady_slope(times, values) for values in daily.T])
    return np.asarray(slopes * np.minimum(ahead[:, None], day * np.isfinite(daily).sum(axis=0)))
