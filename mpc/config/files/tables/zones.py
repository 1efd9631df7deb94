"""Between a local wall clock and POSIX time, through both clock changes."""

from collections import Counter
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from mpc.units import DAY, Array

_EPOCH = datetime.fromtimestamp(0, UTC)
_QUARTER = 900.0  # clocks change on a quarter of an hour


def _seconds(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


def local_text(time: float, zone: tzinfo) -> str:
    return f"{(_EPOCH + timedelta(seconds=time)).astimezone(zone):%Y-%m-%d %H:%M}"


def utc_offsets(times: Array, zone: tzinfo) -> Array:
    """How far the wall clock is ahead at each POSIX time."""
    quarters, index = np.unique(times // _QUARTER, return_inverse=True)
    moments = (_EPOCH + timedelta(seconds=quarter * _QUARTER) for quarter in quarters.tolist())
    return np.asarray(np.array([_seconds(moment.astimezone(zone)) for moment in moments])[index])


class PosixTimes(NamedTuple):
    """The two that a wall time may mean. They differ in the repeated hour, and swap in the skipped hour."""

    first: Array
    second: Array


def posix_times(wall: Array, zone: tzinfo) -> PosixTimes:
    def offsets(walls: Array, fold: int) -> Array:
        moments = (_EPOCH + timedelta(seconds=seconds) for seconds in walls.tolist())
        return np.array([_seconds(moment.replace(tzinfo=zone, fold=fold)) for moment in moments])

    days, index = np.unique(wall // DAY * DAY, return_inverse=True)
    at_midnight = offsets(days, 0)
    changing = (at_midnight != offsets(days + DAY, 1))[index]
    first, second = wall - at_midnight[index], wall - at_midnight[index]
    first[changing] = wall[changing] - offsets(wall[changing], 0)
    second[changing] = wall[changing] - offsets(wall[changing], 1)
    return PosixTimes(first, second)


def by_row_order(wall: Array, first: Array, second: Array) -> Array:
    """POSIX times, with the two passes through a repeated hour told apart by the order of the rows."""
    times = first.copy()
    repeated = np.flatnonzero(second > first)
    steps = np.diff(wall)
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    for day in np.unique(wall[repeated] // DAY):
        rows = repeated[wall[repeated] // DAY == day][:: -1 if newest_first else 1]
        turns = np.flatnonzero(np.diff(wall[rows]) <= 0)
        if len(turns) == 1:
            later = rows[turns[0] + 1 :].tolist()
        else:  # sorted by the wall clock, or in no order
            total, seen, later = Counter(wall[rows].tolist()), Counter[float](), []
            for row in rows:
                seen[wall[row]] += 1
                if seen[wall[row]] > (total[wall[row]] + 1) // 2:
                    later.append(row)
        times[later] = second[later]
    return times
