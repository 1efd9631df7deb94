"""A table's time column, or columns, as POSIX times."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal

import numpy as np

from mpc.config.files.tables.headings import TIME_WORDS, TOTAL_WORDS, says
from mpc.config.files.tables.periods import PERIOD_WORDS, part_columns, period_numbers, place_periods
from mpc.config.files.tables.stamps import (
    LEAST_HOURS,
    bare_interval,
    clock_start,
    parse_clock,
    parse_date,
    period_number,
    split_interval,
    split_stamp,
)
from mpc.config.files.tables.stated_zone import AEMO_HEADING, choose_zone, zone_column, zone_in
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.zones import by_row_order, posix_times, utc_offsets
from mpc.config.keys.base import shown
from mpc.config.keys.files import TimeMarks
from mpc.units import DAY, HOUR, Array, Mask

DateOrder = Literal["day_first", "month_first"]

_HOUR_WORDS = "hours?|time|stunde|uhrzeit|klokken|kl|he|hourending|hora|ora|heure|uur|timme|godzina|hodina"
_STARTING = r"start\w*|begin\w*|from|von|fra"
# "To" is no end in "from - to", "converted to local time" or "to the minute".
_TO = r"(?<!from )(?<!from-)(?<!from/)(?<!from - )(?<!ted )(?<!ded )(?<!ive )(?:to|till?|tot|hasta)(?! the )"
_END_WORDS = (
    r"end(?:s|e|ed|ing|time|date|zeit)?|until|bis|slut(?:tid)?|fin"
    rf"|{_TO}|(?:valid|date|time)to|to(?:date|time)"
)
_ENDING = f"{_END_WORDS}|he|hourending"  # of a column that stands alone
# A remark above or below the table. "Period ending 31 March" is none.
_ENDS_IN_WORDS = re.compile(
    r"(?:time|stamp).{0,40}\bend of (?:the |each )?(?:\S+ )?(?:interval|period|hour)"
    r"|\b(?:hour|interval)[- ]ending\b(?!\W*\d)",
    re.IGNORECASE,
)
_SPREADSHEET_EPOCH = 25569  # days from 1899-12-30 to 1970
_MOST_DAY_NUMBER = 1e5  # a spreadsheet's, in 2173; larger counts are POSIX times
_LEAST_MILLISECONDS = 1e11  # in 1973; as seconds, it would be in the year 5138
_LATEST_TIME = 7e9  # s, in 2191


@dataclass(frozen=True, eq=False)
class Times:
    start: Array
    end: Array | None  # where the rows are labelled with intervals
    skipped: Mask  # a local time that the clock change leaves out
    zone: tzinfo
    columns: frozenset[int]  # all that hold times, used or not
    heading: str
    has_offsets: bool  # each time states its own offset from UTC, so that `zone` was not needed
    named_ends: bool = False  # these times are the ends of their intervals
    are_starts: bool = False  # the file or the user says that they are not


@dataclass(frozen=True)
class TimeHints:
    """What the user stated, and the site's own zone for when nothing else is known."""

    site_zone: tzinfo
    column: str | None = None
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    marks: TimeMarks | None = None


def zone_remedy(times: Times) -> str:
    """For a time that the clock change leaves out."""
    winter = utc_offsets(times.start, times.zone).min()
    return (
        f'Set timezone to the zone of the file\'s times: "{timezone(timedelta(seconds=winter))}" for a clock '
        'that stays on winter time, or "UTC"'
    )


def _holds_stamps(table: Table, column: int) -> bool:
    sample = table.sample(column)[:20]
    stamps = [split_stamp(cell) for cell in sample]
    return sum(bool(stamp and parse_clock(split_interval(stamp[1])[0])) for stamp in stamps) > len(sample) / 2


def _holds_counts(table: Table, column: int) -> bool:
    """A spreadsheet's days, or POSIX time in seconds, or in milli-, micro- or nanoseconds."""
    sample = table.sample(column)[:20]
    return bool(sample) and all(
        re.fullmatch(r"([3-7]\d{4}|\d{9,10}|\d{12,13}|\d{16}|\d{19})([.,]\d+)?", c) for c in sample
    )


def stamp_columns(table: Table) -> list[int]:
    columns = range(len(table.headings))
    return [n for n in columns if _holds_stamps(table, n)] or [
        n for n in columns if says(table.headings[n], f"{TIME_WORDS}|^column 1$") and _holds_counts(table, n)
    ]


def read_times(table: Table, hints: TimeHints) -> Times:
    found = stamp_columns(table)
    column, clock = _time_columns(table, found, hints.column)
    heading = " ".join(table.headings[n] for n in (column, clock) if n is not None)
    zone, zones = choose_zone(table, heading, hints.zone, hints.site_zone), zone_column(table)
    used = frozenset(
        n
        for n in (*found, column, clock, zones, *part_columns(table), *_posix_columns(table))
        if n is not None
    )
    ending = says(table.headings[column if clock is None else clock], _ENDING) or heading == AEMO_HEADING
    ending = ending or (_remarks_say_ends(table) and not says(heading, _STARTING))
    if clock is None and _holds_counts(table, column) and not _holds_stamps(table, column):
        times = _placed(*_counted(table, column), None, zone, used, heading)
        return replace(times, named_ends=_are_ends(table, ending, hints.marks))

    cells = _with_day_numbers_as_dates(table.cells(column))
    if clock is not None:
        cells = [_date_of(day) for day in cells]
        are_ends = ending or hints.marks == "end"
        numbers = period_numbers(table, clock, ending=are_ends, has_one_day=len(set(cells)) == 1)
        if numbers is not None:
            dates = _split(table, cells)[0]
            day_first = _is_day_first(table, dates, heading, hints.date_order)
            midnights = _walls(table, dates, [""] * len(dates), day_first, cells)[0]
            periods = place_periods(table, clock, midnights, numbers, zone)
            return replace(_placed(periods.wall, periods.offset, None, zone, used, heading), are_starts=True)
        cells = [f"{day} {hour}" for day, hour in zip(cells, table.cells(clock), strict=True)]
    dates, clocks, ends = _split(table, cells)
    if zones is not None:
        clocks = [f"{time or 0} {name}" for time, name in zip(clocks, table.cells(zones), strict=True)]
    day_first = _is_day_first(table, dates, heading, hints.date_order)
    wall, offset = _walls(table, dates, clocks, day_first, cells)
    ends = ends if any(ends) else _end_column(table, found, column, zone_in(heading)) or ends
    finish = None
    if all(ends):
        stamps = [split_stamp(end) or (day, end) for day, end in zip(dates, ends, strict=True)]
        finish = _walls(table, [day for day, _ in stamps], [time for _, time in stamps], day_first, ends)
    named_ends = finish is None and _are_ends(table, ending or _runs_to_24(clocks), hints.marks)
    if named_ends:  # "00:00" may close the day whose date it bears
        closes = (np.diff(wall) <= -22 * HOUR) & (np.diff(wall) > -DAY) & (wall[1:] % DAY == 0)
        wall[1:] += DAY * closes
    times = _placed(wall, offset, finish, zone, used, heading)
    if hints.zone and times.has_offsets and (utc_offsets(times.start, hints.zone) != offset).any():
        table.note(f"timezone says {hints.zone}, but the times have offsets of their own, which were used")
    are_starts = finish is not None or hints.marks == "start" or says(heading, _STARTING)
    return replace(times, named_ends=named_ends, are_starts=are_starts and not named_ends)


def _posix_columns(table: Table) -> list[int]:
    named = (n for n, heading in enumerate(table.headings) if says(heading, TIME_WORDS))
    return [n for n in named if _holds_counts(table, n) and re.match(r"\d{9}", table.sample(n)[0])]


def _remarks_say_ends(table: Table) -> bool:
    lines = table.surroundings.split("\n")
    return any(_ENDS_IN_WORDS.search(line) and not says(line, r"start\w*|begin\w*") for line in lines)


def _time_columns(table: Table, found: list[int], name: str | None) -> tuple[int, int | None]:
    """The column of dates, and that of the time of day if it has its own."""
    if name is not None:
        column = table.find(name, "time_column")
    elif found:
        # A database repeats the span of its query in every row.
        varying = [
            n for n in found if len(set(table.sample(n))) > 1 and not says(table.headings[n], _END_WORDS)
        ]
        in_utc = [n for n in _posix_columns(table) if zone_in(table.headings[n]) == UTC]
        column = min(
            [*(varying if varying and clock_column(table, found) is None else found), *in_utc],
            key=lambda n: (says(table.headings[n], _END_WORDS), zone_in(table.headings[n]) != UTC),
        )
    else:
        cause = f"none of the columns {table.listed(range(len(table.headings)))} holds dates"
        remedy = (
            "Write times such as 2025-03-01 06:00; name a column of POSIX times with time_column; "
            "or, if the table begins elsewhere, set heading_line"
        )
        raise table.error(cause, remedy)
    if found and column not in found and all(map(is_clock, table.sample(column))):
        return found[0], column
    stamps = [split_stamp(day) for day in _with_day_numbers_as_dates(table.sample(column))]
    is_date_alone = all(stamp and not stamp[1].strip("0:.") for stamp in stamps)
    return column, clock_column(table, found) if is_date_alone else None


def _end_column(table: Table, found: list[int], column: int, zone: tzinfo | None) -> list[str]:
    ends = [n for n in found if says(table.headings[n], _END_WORDS) and zone_in(table.headings[n]) == zone]
    # One end for all rows is that of the query.
    ends = [n for n in ends if len(set(table.sample(n))) > 1 or len(table.lines) == 1]
    return table.cells(ends[0]) if ends and column not in ends else []


def _are_ends(table: Table, by_file: bool, by_key: TimeMarks | None) -> bool:
    if by_file and by_key == "start":
        table.note(
            "the file's times look like the ends of intervals, but time_marks says that they are starts"
        )
    return by_key == "end" if by_key else by_file


def _with_day_numbers_as_dates(cells: list[str]) -> list[str]:
    """A spreadsheet's whole days, which may have their hours in another column."""
    if not all(re.fullmatch(r"[3-7]\d{4}", cell) for cell in cells):
        return cells
    return [str(np.datetime64(int(cell) - _SPREADSHEET_EPOCH, "D")) for cell in cells]


def _runs_to_24(clocks: list[str]) -> bool:
    """Times of day from 01:00 to 24:00 can only be ends."""
    seconds = {clock.seconds for text in set(clocks) if (clock := parse_clock(text))}
    return len(seconds) >= LEAST_HOURS and DAY in seconds and 0 not in seconds


def _date_of(cell: str) -> str:
    return (split_stamp(cell) or [cell])[0]


def is_clock(cell: str) -> bool:
    return clock_start(cell) is not None or period_number(cell) is not None


def clock_column(table: Table, dates: list[int]) -> int | None:
    """The time of day, or the number of a period, where it stands in a column of its own."""
    others = sorted(set(range(len(table.headings))) - {*dates, *part_columns(table)})
    for column in sorted(others, key=lambda n: says(table.headings[n], _END_WORDS)):
        sample, heading = table.sample(column)[:30], table.headings[column]
        # "Interval" may also head a length, which is the same in every row.
        named = says(heading, _HOUR_WORDS) or (
            says(heading, PERIOD_WORDS) and len(set(table.sample(column))) > 4
        )
        # A report has totals and remarks in a few rows.
        times = [cell for cell in sample if re.search(r"\d", cell) and not says(cell, TOTAL_WORDS)]
        sample = times if len(times) > len(sample) / 2 else sample
        marked = all(re.search(r":|\d\s?[-–]\s?\d|^H\d+Q", cell) for cell in sample)
        if sample and (named or marked) and all(map(is_clock, sample)):
            return column
    return None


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
    if re.match(r"\d{16}", table.sample(column)[0]):  # cut to milliseconds
        table = table.rebuilt([(table.headings[column], (c[:13] for c in table.cells(column)))], table.lines)
        column = 0
    counts = table.numbers(column)
    if np.nanmedian(counts) < _MOST_DAY_NUMBER:
        wall, offset = np.round((counts - _SPREADSHEET_EPOCH) * DAY), np.nan
    else:
        wall, offset = counts / (1000 if np.nanmedian(counts) > _LEAST_MILLISECONDS else 1), 0.0
    if len(wrong := np.flatnonzero(~((wall > 0) & (wall < _LATEST_TIME)))):
        cause = f"{shown(table.cells(column)[wrong[0]])} is not a time"
        raise table.error(cause, "Write it as 2025-03-01 06:00", wrong[0])
    return wall, np.full(len(wall), offset)


def _placed(
    wall: Array,
    offset: Array,
    finish: tuple[Array, Array] | None,
    zone: tzinfo,
    columns: frozenset[int],
    heading: str,
) -> Times:
    first, second = posix_times(wall, zone)
    local = np.isnan(offset)
    start = np.where(local, by_row_order(wall, first, second), wall - offset)
    end = None
    if finish is not None:
        end_wall, end_offset = finish
        end_wall = np.where(end_wall < wall - HOUR, end_wall + DAY, end_wall)  # "23:00 - 00:00"
        sooner, later = posix_times(end_wall, zone)
        stated = end_wall - np.where(np.isnan(end_offset), offset, end_offset)
        end = np.where(np.isnan(stated), np.where(sooner > start, sooner, later), stated)
    return Times(start, end, local & (first > second), zone, columns, heading, not local.any())
