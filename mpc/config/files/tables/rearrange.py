"""Gives a table a row for each time and a column of dates, where the file has them elsewhere."""

import re
import unicodedata
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpc.config.files.tables.clock_parts import with_whole_clock
from mpc.config.files.tables.headings import plain, says, without_unit
from mpc.config.files.tables.limits import MAX_TABLE_BYTES, check_size, check_unpacked
from mpc.config.files.tables.numbers import is_missing
from mpc.config.files.tables.stamps import clock_start, counts_hours, period_number, split_stamp
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.times import clock_column, stamp_columns
from mpc.units import HOUR

_DATE_PARTS = (
    "year|yyyy|yr|jahr|år|jaar|año|ano|anno|année",
    "month|mm|mo|monat|måned|maand|mes|mese|mois",
    "day|dd|dy|tag|dag|día|dia|giorno|jour",
)
_DATE = re.compile(r"(?<![\d:])(?:\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})(?![\d:]|\W{1,3}\d\d?:\d\d|T\d)")
_OF_THE_EXPORT = r"export\w*|print\w*|creat\w*|generat\w*|issued?|publish\w*|updated?|download\w*|emisi\w+"
_MOST_LABELS = 200  # rows of one day's report; more are no quantities
_LEAST_HOUR_COLUMNS = 4  # fewer headings may look like times of day by chance


def with_row_for_each_time(table: Table, chosen: str | None = None) -> Table:
    """`chosen` is the column that the user asks for."""
    table = _with_dates_repeated(with_whole_clock(_with_date_parts_joined(table)))
    if hours := _hour_columns(table, chosen):
        return _unpivoted(table, hours)
    if stamp_columns(table) or (column := clock_column(table, [])) is None:
        return table
    if days := [n for n, heading in enumerate(table.headings) if _DATE.fullmatch(_without_midnight(heading))]:
        return _days_stacked(table, column, days)
    if any(_passes_midnight(*pair) for pair in pairwise(table.cells(column))):
        return table
    if (date := _date_in_title(table)) is None:
        return table
    return table.rebuilt([("Date", [date] * len(table.lines)), *table.named_cells()], table.lines)


def _passes_midnight(earlier: str, later: str) -> bool:
    """Between two times of day, or numbers of periods. The clock may be put back by an hour."""
    one, other = (clock_start(cell) or (period_number(cell) or 0) * HOUR for cell in (earlier, later))
    return other < one - HOUR


def _with_dates_repeated(table: Table) -> Table:
    """A report gives the date only in each day's first row, or in a merged cell."""
    found = stamp_columns(table)
    if not found or all(dates := table.cells(found[0])) or (clock := clock_column(table, found)) is None:
        return table
    for row, (earlier, later) in enumerate(pairwise(table.cells(clock)), 1):
        if not dates[row] and later and not _passes_midnight(earlier, later):
            dates[row] = dates[row - 1]
    table.note("rows without a date were given the one above them")
    columns = table.named_cells()
    columns[found[0]] = (table.headings[found[0]], dates)
    return table.rebuilt(columns, table.lines)


def _with_date_parts_joined(table: Table) -> Table:
    """Year, month and day in three columns."""
    is_bare = table.headings[:1] == ("column 1",) and len(table.headings) > 4
    if is_bare and re.fullmatch(
        r"20\d\d [01]?\d [0-3]?\d 0?1", " ".join(table.cells(n)[0] for n in range(4))
    ):
        table.note("the first four columns were read as year, month, day and period")
        table = replace(table, headings=("Year", "Month", "Day", "Period", *table.headings[4:]))
    names = [without_unit(heading) for heading in table.headings]

    def named(words: str) -> int:
        return next((n for n, name in enumerate(names) if re.fullmatch(words, name)), -1)

    parts = [named(words) for words in _DATE_PARTS]
    if min(parts) < 0 or stamp_columns(table):
        return table
    dates = ["-".join(cells) for cells in zip(*map(table.cells, parts), strict=True)]
    others = [column for n, column in enumerate(table.named_cells()) if n not in parts]
    return table.rebuilt([("Date", dates), *others], table.lines)


def _hour_label(heading: str) -> str | None:
    """A heading as a time of day or a period's number. The repeated hour may be 3A and 3B."""
    label = re.sub(r"(?<=\d) ?[abAB*]$|^[Kk]l\.? ?| ?[(\[].*", "", unicodedata.normalize("NFKC", heading))
    return label if label and (period_number(label) is not None or clock_start(label) is not None) else None


def _hour_columns(table: Table, chosen: str | None) -> dict[int, str]:
    hours = {n: label for n, heading in enumerate(table.headings) if (label := _hour_label(heading))}
    if any(re.fullmatch(r"[hpq]?\d+", label.lower()) for label in hours.values()):
        # Bare numbers may also be meters or wells.
        numbers = sorted({period_number(label) or 0 for label in hours.values()})
        is_chosen = any(plain(chosen or "") in (plain(table.headings[n]), hours[n]) for n in hours)
        if is_chosen or not counts_hours(numbers):
            return {}
    stamps = (split_stamp(cell) for n in stamp_columns(table)[:1] for cell in table.sample(n))
    has_times_of_day = any(stamp and stamp[1].strip("0:.") for stamp in stamps)
    return hours if len(hours) >= _LEAST_HOUR_COLUMNS and not has_times_of_day else {}


def _unpivoted(table: Table, hours: dict[int, str]) -> Table:
    """From a column for each hour, and a row for each day or for each quantity of one day."""
    check_size(table.path, rows=len(table.lines) * len(hours))
    labels, grid = list(hours.values()), np.array([table.cells(n) for n in hours], dtype=object).T
    others = [n for n in range(len(table.headings)) if n not in hours and table.sample(n)]
    # From "00:30" to "00:00", the columns are named by their ends.
    ends = clock_start(labels[-1]) == 0 != clock_start(labels[0])
    heading = "Hour ending" if ends or says(table.title, "hour ending") else "Hour"
    given = np.array([[not is_missing(cell) for cell in row] for row in grid])
    if not given.any():
        raise table.error("the columns of the hours hold no values", "Download it again")
    table.note("the hours run across the columns")
    if dated := [n for n in stamp_columns(table) if n in others]:
        rows, columns = np.nonzero(given)
        # A day's total or mean beside its hours is no value of any one of them.
        kept = [n for n in others if n in dated or not table.is_numeric(n) or table.is_label(n)]
        check_unpacked(table.path, sum(len(table.columns[n]) for n in kept) * len(hours), MAX_TABLE_BYTES)
        repeated = [(table.headings[n], np.array(table.cells(n), dtype=object)[rows]) for n in kept]
        unit = "".join(re.findall(r" ?[(\[（].*", table.headings[min(hours)]))
        values = [(heading, [labels[n] for n in columns]), (f"Value{unit}", grid[given])]
        return table.rebuilt([*repeated, *values], table.lines[rows])
    if (date := _date_in_title(table)) is None or len(grid) > _MOST_LABELS:
        cause = "the hours run across the columns, but neither a column nor the title gives their one date"
        raise table.error(cause, "Give each row its date, such as 2025-03-01, in a column of its own")
    names = table.cells(others[0]) if others else [f"row {n + 1}" for n in range(len(grid))]
    used = np.flatnonzero(given.any(axis=0))
    times = [("Date", [date] * len(used)), (heading, [labels[n] for n in used])]
    quantities = list(zip(names, grid[:, used], strict=True))
    return table.rebuilt([*times, *quantities], np.full(len(used), table.lines[0]))


def _days_stacked(table: Table, clock: int, days: list[int]) -> Table:
    """From a column for each day, and a row for each hour."""
    check_size(table.path, rows=len(table.lines) * len(days))
    table.note("the days run across the columns")
    values = [cell for n in days for cell in table.cells(n)]
    dates = [_without_midnight(table.headings[n]) for n in days for _ in table.lines]
    columns = [("Date", dates), ("Hour", table.cells(clock) * len(days)), ("Value", values)]
    stacked = table.rebuilt(columns, np.tile(table.lines, len(days)))
    given = np.array([not is_missing(cell) for cell in values])
    return stacked.rows(given) if given.any() else stacked


def _without_midnight(cell: str) -> str:
    """A workbook's date comes with a time of day."""
    return cell.removesuffix(" 00:00:00")


def _date_in_title(table: Table) -> str | None:
    """The one date above the table that is not that of the export."""
    dates = set()
    for line in table.title.split("\n"):
        cells = line.split(table.separator) if table.separator != " " else [line]
        for before, cell in pairwise(["", *cells]):
            if not says(cell, _OF_THE_EXPORT) and not (says(before, _OF_THE_EXPORT) and before.endswith(":")):
                dates |= set(_DATE.findall(_without_midnight(cell)))
    if len(dates) != 1:
        return None
    table.note(f"the date, {min(dates)}, was taken from above the table")
    return str(min(dates))
