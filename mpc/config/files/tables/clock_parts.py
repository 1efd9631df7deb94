"""Makes the time of day one column of times, where a report splits it or writes totals into it."""

import re
from itertools import pairwise

import numpy as np

from mpc.config.files.tables.headings import TOTAL_WORDS, says, without_unit
from mpc.config.files.tables.stamps import clock_start, split_stamp
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.times import clock_column, is_clock, stamp_columns
from mpc.config.keys.base import shown

_HOUR, _MINUTE = "hour|hh|hr|stunde", "minute|min|mn"
_PART_HEADINGS = f"(?:{_HOUR}|{_MINUTE}|second|sec|ss|time|quarter)s?"
_HALF_OF_DAY = re.compile(r"[ap]\.?m\.?", re.IGNORECASE)


def with_whole_clock(table: Table) -> Table:
    return _with_half_of_day_joined(_with_minutes_joined(_without_totals(table)))


def is_part_of_time(table: Table, column: int) -> bool:
    """Whether a column holds times of day, or their hours, minutes or AM and PM."""
    cells = set(table.sample(column))
    if re.fullmatch(_PART_HEADINGS, without_unit(table.headings[column])) and table.is_numeric(column):
        return True
    parts = [c for c in cells if _HALF_OF_DAY.fullmatch(c) or (":" in c and clock_start(c) is not None)]
    return len(parts) > len(cells) / 2


def _without_totals(table: Table) -> Table:
    """A row with a date, and "Total" or "Mean" in place of the time of day."""
    dates = stamp_columns(table)
    clock = None if any(_has_time_of_day(table, n) for n in dates[:1]) else clock_column(table, dates)
    column = next(iter(dates), None) if clock is None else clock
    if column is None or not re.search(r"[^\W\d]{3}", table.columns[column]):
        return table
    cells = table.cells(column)
    texts = {cell: cell if clock is not None else (split_stamp(cell) or ("", ""))[1] for cell in set(cells)}
    totals = {text for text in set(texts.values()) if text and not is_clock(text) and says(text, TOTAL_WORDS)}
    is_total = np.array([texts[cell] in totals for cell in cells])
    if (
        dates
        and clock is not None
        and (wrong := {t for t in texts if t and t not in totals and not is_clock(t)})
    ):
        row = min(map(cells.index, wrong))
        remedy = "Write it as 06:00, or remove the row"
        raise table.error(f"{shown(cells[row])} under {table.listed([clock])} is no time of day", remedy, row)
    if is_total.all() or not is_total.any():
        return table
    first = is_total.argmax()
    more = f", as were {is_total.sum() - 1} more such rows" if is_total.sum() > 1 else ""
    table.note(f"{table.row_text(first)} has {shown(cells[first])} for its time, and was left out{more}")
    return table.rows(~is_total)


def _with_half_of_day_joined(table: Table) -> Table:
    """AM and PM in a column of their own belong to the nearest time on their left, or else on their right."""
    for column in reversed(range(len(table.headings))):
        sample = table.sample(column)
        if not sample or not all(map(_HALF_OF_DAY.fullmatch, sample)):
            continue
        nearest = [*reversed(range(column)), *range(column + 1, len(table.headings))]
        clock = clock_column(table, stamp_columns(table))
        if (own := next((n for n in nearest if n == clock or _has_time_of_day(table, n)), None)) is not None:
            table = _joined(table, own, column, "{} {}")
    return table


def _has_time_of_day(table: Table, column: int) -> bool:
    return any(
        re.search(r"\d:\d\d", cell) and not cell.endswith(" 00:00:00") for cell in table.sample(column)
    )


def _with_minutes_joined(table: Table) -> Table:
    """Hour and minute in two columns."""
    names = [without_unit(heading) for heading in table.headings]
    found = [next((n for n, name in enumerate(names) if re.fullmatch(w, name)), -1) for w in (_HOUR, _MINUTE)]
    if min(found) < 0:
        return table
    hours, minutes = map(table.cells, found)
    # In a report with one row for each hour, "Min" is the hour's least value.
    is_hourly = sum(one == other for one, other in pairwise(hours)) < len(hours) / 4
    if names[found[1]] == "min" and is_hourly and len(set(minutes)) > 1:
        return table
    if not all(re.fullmatch(r"[0-5]?\d", cell) for cell in {*hours, *minutes}):
        return table
    return _joined(table, found[0], found[1], "{}:{:0>2}")


def _joined(table: Table, column: int, part: int, form: str) -> Table:
    columns = table.named_cells()
    pairs = zip(columns[column][1], columns[part][1], strict=True)
    columns[column] = (table.headings[column], [form.format(*pair).strip() for pair in pairs])
    del columns[part]
    return table.rebuilt(columns, table.lines)
