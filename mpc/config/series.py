"""Values that vary in time: demand, prices, rest heads and limits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from mpc.units import DAY, WEEK, Array

_FIRST_MONDAY = 4 * DAY  # 1970-01-05
# Where lists begin: a Monday with no clock change in the weeks after it. It is a wall-clock time.
LIST_START = datetime.fromisoformat("2024-01-01T00:00")


def wall_seconds(time: float, zone: ZoneInfo) -> float:
    """Seconds since the start of 1970 as the local wall clock shows them."""
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return time + (offset.total_seconds() if offset else 0.0)


def week_seconds(time: float, zone: ZoneInfo) -> float:
    """Seconds since Monday 00:00 as the local wall clock shows them."""
    return (wall_seconds(time, zone) - _FIRST_MONDAY) % WEEK


def step_start(time: float, step: float, zone: ZoneInfo) -> float:
    """The start of the step that holds `time`. Steps are counted from Monday 00:00 local time."""
    return time - week_seconds(time, zone) % step


class Series(ABC):
    """A value in SI units at every POSIX time."""

    @abstractmethod
    def means(self, start: float, step: float, count: int) -> Array:
        """The mean over each of `count` steps from `start`."""

    def at(self, time: float) -> float:
        return float(self.means(time, 1.0, 1)[0])

    def opening(self, now: float) -> float:
        """Where a plan begins in this series when the user names no start."""
        return now

    def gap(self, start: float, end: float) -> str | None:
        """In words, which part of this span is filled in rather than known; None if all is known."""
        return None


@dataclass(frozen=True)
class Constant(Series):
    """The same value at all times."""

    value: float

    def means(self, start: float, step: float, count: int) -> Array:
        return np.full(count, self.value)


@dataclass(frozen=True)
class Repeating(Series):
    """One value per `interval` of the local wall clock, from `first` on that clock, over and over."""

    values: tuple[float, ...]
    interval: float
    zone: ZoneInfo
    first: datetime = LIST_START

    def means(self, start: float, step: float, count: int) -> Array:
        values = np.array(self.values)
        clock = np.array([wall_seconds(start + k * step, self.zone) for k in range(count)])
        since_first = clock - self.first.replace(tzinfo=UTC).timestamp()
        begin = since_first % (len(values) * self.interval) / self.interval
        end = begin + step / self.interval
        # A step inside one interval gets its value to the last digit.
        inside, own = end <= np.floor(begin) + 1, values[begin.astype(int) % len(values)]
        if inside.all():
            return np.asarray(own)
        totals = np.concatenate([[0.0], np.cumsum(values)])

        def integral(position: Array) -> Array:
            turns, rest = np.divmod(position, len(values))
            return np.asarray(turns * totals[-1] + np.interp(rest, np.arange(len(totals)), totals))

        return np.asarray(np.where(inside, own, (integral(end) - integral(begin)) / (end - begin)))

    def opening(self, now: float) -> float:
        return self.first.replace(tzinfo=self.zone).timestamp()


@dataclass(frozen=True)
class Total(Series):
    """The sum of any number of series. A site without demands has the sum of none."""

    parts: tuple[Series, ...]

    def means(self, start: float, step: float, count: int) -> Array:
        return sum((part.means(start, step, count) for part in self.parts), np.zeros(count))

    def opening(self, now: float) -> float:
        return self.parts[0].opening(now) if self.parts else now


def total(parts: Sequence[Series]) -> Series:
    return parts[0] if len(parts) == 1 else Total(tuple(parts))
