"""A table's time column, or columns, as POSIX times."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Literal

import numpy as np

from mpc.config.files.tables.headings import says, zone_in
from mpc.config.files.tables.stamps import bare_interval, parse_clock, parse_date, split_interval, split_stamp
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.zones import by_row_order, readings
from mpc.config.keys.base import shown
from mpc.units import DAY, HOUR, Array, Mask

DateOrder = Literal["day_first", "month_first"]

_TIME_WORDS = "date|dato|datum|time|timestamp|datetime|tid|tidspunkt|zeit|hour|epoch|unix|posix|ts|utc|start"
_END_WORDS = "end|ending|to|till|until|bis|til|ende|slut"
# Of a column that stands alone. "To" has other meanings, unless it is the whole heading.
_ENDING = r"end(?:s|e|ed|ing|time|zeit)?|bis|slut(?:tid)?|until|he|hourending|^(?:to|till?)$"
_SPREADSHEET_EPOCH = 25569  # days from 1899-12-30 to 1970


@dataclass(frozen=True, eq=False)
class Times:
    start: Array
    end: Array | None  # where the rows are labelled with intervals
    skipped: Mask  # a local time that the clock change leaves out
    zone: tzinfo
    columns: frozenset[int]  # all that hold times, used or not
    named_ends: bool = False  # these times are the ends of their intervals


@dataclass(frozen=True)
class TimeHints:
    """What the user stated, and the site's own zone for when nothing else is known."""

    site_zone: tzinfo
    column: str | None = None
    zone: tzinfo | None = None
    date_order: DateOrder | None = None


def _holds_stamps(table: Table, column: int) -> bool:
    sample = table.sample(column)[:20]
    stamps = [split_stamp(cell) for cell in sample]
    return sum(bool(stamp and parse_clock(split_interval(stamp[1])[0])) for stamp in stamps) > len(sample) / 2


def _holds_counts(table: Table, column: int) -> bool:
    """A spreadsheet's days, or POSIX seconds or milliseconds."""
    sample = table.sample(column)[:20]
    return bool(sample) and all(re.fullmatch(r"([3-7]\d{4}|\d{9,10}|\d{12,13})([.,]\d+)?", c) for c in sample)


def stamp_columns(table: Table) -> list[int]:
    columns = range(len(table.headings))
    return [n for n in columns if _holds_stamps(table, n)] or [
        n for n in columns if says(table.headings[n], _TIME_WORDS) and _holds_counts(table, n)
    ]


def read_times(table: Table, hints: TimeHints) -> Times:
    found = stamp_columns(table)
    if hints.column is not None:
        column = table.find(hints.column, "time_column")
    elif found:
        column = min(
            found, key=lambda n: (says(table.headings[n], _END_WORDS), zone_in(table.headings[n]) != UTC)
        )
    else:
        cause = f"none of the columns {table.listed(range(len(table.headings)))} holds dates"
        raise table.error(
            cause, "Write times such as 2025-03-01 06:00, and name their column with time_column"
        )
    cells = _with_day_numbers_as_dates(table.cells(column))
    clock_column = _clock_column(table, [n for n in range(len(table.headings)) if n not in found], cells)
    if clock_column is None and found and column not in found and all(map(_is_clock, table.sample(column))):
        column, clock_column, cells = found[0], column, table.cells(found[0])
    heading = " ".join(table.headings[n] for n in (column, clock_column) if n is not None)
    stated = zone_in(heading)
    zone = UTC if stated == UTC else hints.zone or stated or _zone_in_title(table) or hints.site_zone
    used = frozenset(n for n in (*found, column, clock_column) if n is not None)
    if clock_column is None and _holds_counts(table, column) and not _holds_stamps(table, column):
        return _placed(*_counted(table, column), None, zone, used)

    ending = says(table.headings[column if clock_column is None else clock_column], _ENDING)
    if clock_column is not None:
        hours = table.cells(clock_column)
        if starts := _numbered_hours(table, hours, ending):
            hours, ending = starts, False
        cells = [f"{_date_of(day)} {clock}" for day, clock in zip(cells, hours, strict=True)]
    dates, clocks, ends = _split(table, cells)
    day_first = _is_day_first(table, dates, heading, hints.date_order)
    wall, offset = _walls(table, dates, clocks, day_first, cells)
    partner = [
        n for n in found if says(table.headings[n], _END_WORDS) and zone_in(table.headings[n]) == stated
    ]
    if not any(ends) and partner and column not in partner:
        ends = table.cells(partner[0])
    finish = None
    if all(ends):
        stamps = [split_stamp(end) or (day, end) for day, end in zip(dates, ends, strict=True)]
        finish = _walls(table, [day for day, _ in stamps], [clock for _, clock in stamps], day_first, ends)
    named_ends = finish is None and (ending or _runs_to_24(clocks))
    if named_ends:  # "00:00" may close the day whose date it bears
        closes = (np.diff(wall) <= -22 * HOUR) & (np.diff(wall) > -DAY) & (wall[1:] % DAY == 0)
        wall[1:] += DAY * closes
    return replace(_placed(wall, offset, finish, zone, used), named_ends=named_ends)


def _with_day_numbers_as_dates(cells: list[str]) -> list[str]:
    """A spreadsheet's whole days, which may have their hours in another column."""
    if not all(re.fullmatch(r"[3-7]\d{4}", cell) for cell in cells):
        return cells
    return [str(np.datetime64(int(cell) - _SPREADSHEET_EPOCH, "D")) for cell in cells]


def _runs_to_24(clocks: list[str]) -> bool:
    """Times of day from 01:00 to 24:00 can only be ends."""
    seconds = {clock.seconds for text in set(clocks) if (clock := parse_clock(text))}
    return len(seconds) >= 23 and DAY in seconds and 0 not in seconds


def _zone_in_title(table: Table) -> tzinfo | None:
    stated = re.search(r"(?:time ?zone|zeitzone|tidszone|times (?:are )?in)\b.*", table.title, re.IGNORECASE)
    return zone_in(stated[0]) if stated else None


def _date_of(cell: str) -> str:
    return (split_stamp(cell) or [cell])[0]


def _is_clock(cell: str) -> bool:
    return parse_clock((bare_interval(cell) or split_interval(cell))[0]) is not None


def _clock_column(table: Table, others: list[int], days: list[str]) -> int | None:
    """The time of day, where it stands in a column beside the date."""
    stamps = [split_stamp(day) for day in days[:200]]
    if not all(stamp and not stamp[1].strip("0:.") for stamp in stamps):
        return None
    for column in sorted(others, key=lambda n: says(table.headings[n], _END_WORDS)):
        sample = table.sample(column)[:30]
        named = says(table.headings[column], "hours?|time|stunde|uhrzeit|klokken|kl|he|hourending")
        marked = all(re.search(r":|\d ?[-–] ?\d", cell) for cell in sample)
        if sample and (named or marked) and all(map(_is_clock, sample)):
            return column
    return None


def _numbered_hours(table: Table, cells: list[str], ending: bool) -> list[str] | None:
    """Hours that are numbered 1 to 24 name their ends. These are their starts."""
    if not all(cell.isdecimal() and len(cell) < 3 for cell in cells) or min(hours := [*map(int, cells)]) == 0:
        return None
    if max(hours) > 24:
        cause = "a day has 25 numbered hours"
        raise table.error(cause, "Give each row its time of day, such as 02:00", hours.index(max(hours)))
    if max(hours) < 24 and not ending:
        return None
    table.note("the hours are numbered 1 to 24, and hour 1 was read as 00:00 to 01:00")
    return [str(hour - 1) for hour in hours]


def _split(table: Table, cells: list[str]) -> tuple[list[str], list[str], list[str]]:
    """Each cell's date, clock and the end of its interval."""
    dates, rests = [], []
    for row, cell in enumerate(cells):
        if (stamp := split_stamp(cell)) is None:
            raise table.error(f"{shown(cell)} is not a time", "Write it as 2025-03-01 06:00", row)
        dates.append(stamp[0])
        rests.append(stamp[1])
    bare = {rest: bare_interval(rest) for rest in set(rests)}
    # An offset from UTC takes at most two values, and follows a date that begins with its year.
    are_intervals = (
        len({interval[1] for interval in bare.values() if interval}) > 2 or not dates[0][:4].isdigit()
    )
    parts = {rest: (are_intervals and interval) or split_interval(rest) for rest, interval in bare.items()}
    return dates, [parts[rest][0] for rest in rests], [parts[rest][1] for rest in rests]


def _is_day_first(table: Table, dates: list[str], heading: str, stated: DateOrder | None) -> bool:
    if stated is not None:
        return stated == "day_first"
    if pattern := re.search(r"(?<![-/.a-z])(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]y", heading.lower()):
        return pattern[1].startswith("d")
    distinct = list(dict.fromkeys(dates))
    by_day, by_month = ([parse_date(d, day_first=first) for d in distinct] for first in (True, False))
    if by_day == by_month or by_day.count(None) != by_month.count(None):
        return by_day.count(None) <= by_month.count(None)
    if "." in distinct[0]:  # nobody writes the month first with points
        return True
    spans = [np.ptp([day for day in days if day is not None] or [0]) for days in (by_day, by_month)]
    unbroken = [span == (len(distinct) - 1) * DAY for span in spans]
    if len(dates) >= 4 * len(distinct) and unbroken[0] != unbroken[1]:
        table.note(
            f"dates were read with the {'day' if unbroken[0] else 'month'} first, which leaves no day out"
        )
        return bool(unbroken[0])
    unclear = next(day for day, one, other in zip(distinct, by_day, by_month, strict=True) if one != other)
    remedy = 'Set date_order = "day_first" or date_order = "month_first"'
    raise table.error(f"{shown(unclear)} may have the day or the month first", remedy, dates.index(unclear))


def _walls(
    table: Table, dates: list[str], clocks: list[str], day_first: bool, cells: list[str]
) -> tuple[Array, Array]:
    """Seconds on the wall clock, and the offset from UTC where the cell states one."""
    midnights = {text: parse_date(text, day_first=day_first) for text in set(dates)}
    times = {text: parse_clock(text) or (np.nan, np.nan) for text in set(clocks)}
    seconds, offset = np.array([times[text] for text in clocks]).T
    wall = np.array([midnights[text] for text in dates], dtype=float) + seconds
    if len(wrong := np.flatnonzero(np.isnan(wall))):
        raise table.error(f"{shown(cells[wrong[0]])} is not a time", "Write it as 2025-03-01 06:00", wrong[0])
    return wall, offset


def _counted(table: Table, column: int) -> tuple[Array, Array]:
    counts = table.numbers(column)
    if np.nanmedian(counts) < 1e5:
        wall, offset = np.round((counts - _SPREADSHEET_EPOCH) * DAY), np.nan
    else:
        wall, offset = counts / (1000 if np.nanmedian(counts) > 1e11 else 1), 0.0
    if len(wrong := np.flatnonzero(~((wall > 0) & (wall < 7e9)))):
        cause = f"{shown(table.cells(column)[wrong[0]])} is not a time"
        raise table.error(cause, "Write it as 2025-03-01 06:00", wrong[0])
    return wall, np.full(len(wall), offset)


def _placed(
    wall: Array, offset: Array, finish: tuple[Array, Array] | None, zone: tzinfo, columns: frozenset[int]
) -> Times:
    first, second = readings(wall, zone)
    local = np.isnan(offset)
    start = np.where(local, by_row_order(wall, first, second), wall - offset)
    end = None
    if finish is not None:
        end_wall, end_offset = finish
        end_wall = np.where(end_wall < wall - HOUR, end_wall + DAY, end_wall)  # "23:00 - 00:00"
        sooner, later = readings(end_wall, zone)
        stated = end_wall - np.where(np.isnan(end_offset), offset, end_offset)
        end = np.where(np.isnan(stated), np.where(sooner > start, sooner, later), stated)
    return Times(start, end, local & (first > second), zone, columns)
