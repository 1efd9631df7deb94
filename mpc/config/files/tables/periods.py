"""Markets' numbers for the hours, half hours or quarter hours of a day."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from mpc.config.files.tables.currencies import currencies_in
from mpc.config.files.tables.headings import says
from mpc.config.files.tables.stamps import LEAST_HOURS, period_number
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.zones import posix_times
from mpc.units import DAY, HOUR, MINUTE, Array

_HALF_HOURS, _QUARTER_HOURS = r"half[- _]?hour", r"isp|ptu|quarter[- _]?hour|viertelstunde"
_SETTLEMENT = r"settlement[ _]?period|sp"  # half an hour in Great Britain, and other lengths elsewhere
PERIOD_WORDS = rf"period[oe]?|período|période|mtu|interval|{_SETTLEMENT}|{_HALF_HOURS}|{_QUARTER_HOURS}"
_PER_DAY = np.array([24, 48, 96, 288])
_MOST_PERIODS = 300  # five minutes each, in a day of 25 hours


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row's start on the wall clock, and its offset from UTC where the wall clock does not tell it."""

    wall: Array
    offset: Array


def period_numbers(table: Table, column: int, *, ending: bool, has_one_day: bool) -> Array | None:
    """None if the column holds times of day, as hours from 0 do."""
    cells = table.cells(column)
    known = {cell: period_number(cell) for cell in set(cells)}
    if not all(known.values()):
        return None
    numbers = np.array([known[cell] for cell in cells], dtype=float)
    is_period = says(table.headings[column], PERIOD_WORDS)
    if (most := numbers.max()) > _MOST_PERIODS:
        return None
    if most <= _named_per_day(table, column) and has_one_day:
        return numbers
    if is_period and not any(most * 24 == count * hours for count in _PER_DAY for hours in (23, 24, 25)):
        cause = f"no day is complete, so the length of a period under {table.listed([column])} is not known"
        raise table.error(cause, "Download whole days, or give each row its time of day, such as 02:00")
    return numbers if most >= LEAST_HOURS or ending or cells[0][0].isalpha() else None


def _named_per_day(table: Table, column: int) -> int:
    """The periods in a day, where the heading names their length; else 0."""
    heading = table.headings[column]
    if says(heading, _QUARTER_HOURS):
        return 96
    is_british = set(currencies_in(" ".join([*table.headings, table.title]))) <= {"GBP"}
    return 48 if says(heading, _HALF_HOURS) or (says(heading, _SETTLEMENT) and is_british) else 0


def place_periods(table: Table, column: int, midnights: Array, numbers: Array, zone: tzinfo) -> Periods:
    days, day = np.unique(midnights, return_inverse=True)
    most = np.zeros(len(days))
    np.maximum.at(most, day, numbers)
    # Markets move to shorter periods and never back, so fewer on a later day are a part of that day.
    per_day = np.maximum.accumulate(_PER_DAY[np.searchsorted(_PER_DAY * 25 / 24, most)])
    # A single day may be cut short, so its highest number proves nothing.
    named = _named_per_day(table, column) if len(days) == 1 else 0
    per_day = np.maximum(per_day, named)
    length, begin, end = DAY / per_day, posix_times(days, zone).first, posix_times(days + DAY, zone).first
    if (too_long := most * length > np.maximum(end - begin, DAY)).any():
        cause = f"this day has {most[too_long][0]:g} periods, but the clock is not put back on it in {zone}"
        remedy = 'Set timezone to the market\'s zone, such as "Europe/Madrid"'
        raise table.error(cause, remedy, (too_long[day] & (numbers == most[day])).argmax())
    # A day of 23 or 25 hours is numbered straight through, unless an hour is skipped or comes twice.
    counted = np.isin(most * length, (DAY - HOUR, DAY + HOUR))
    counted |= (named > 0) & (most * length < DAY - HOUR)
    minutes = " and ".join(f"{seconds / MINUTE:g}" for seconds in dict.fromkeys(length.tolist()))
    table.note(f"the numbers were read as periods of {minutes} minutes, of which number 1 begins at 00:00")
    within = _part_of_hour(table) if (per_day == 24).all() else 0.0
    wall = midnights + (numbers - 1) * length[day] + within
    return Periods(wall, np.where(counted, days - begin, np.nan)[day])


def part_columns(table: Table) -> list[int]:
    """Columns that number the quarters within each hour."""
    named = (n for n, heading in enumerate(table.headings) if says(heading, "interval|quarter"))
    return [n for n in named if set(table.cells(n)) == {"1", "2", "3", "4"}]


def _part_of_hour(table: Table) -> Array | float:
    return next(((table.numbers(n) - 1) * HOUR / 4 for n in part_columns(table)), 0.0)
