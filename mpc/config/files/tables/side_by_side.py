"""Trend exports give each signal a column of times of its own."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpc.config.files.tables.headings import TIME_WORDS, says
from mpc.config.files.tables.numbers import is_missing
from mpc.config.files.tables.table import Table
from mpc.config.files.tables.times import stamp_columns

_OTHER_TIMES = r"end|to|until|updated?|modified|created|publish\w*|received|export\w*|min|max"


def column_groups(table: Table) -> list[range]:
    """Each column of times with the values to its right; or all columns, if they share their times."""
    width, stamps = len(table.headings), stamp_columns(table)
    words = [word for word in TIME_WORDS.split("|") if stamps and says(table.headings[stamps[0]], word)]
    alike = "|".join([*words, r"^column \d+$"])
    starts = [
        n for n in stamps if says(table.headings[n], alike) and not says(table.headings[n], _OTHER_TIMES)
    ]
    groups = [range(begin, end) for begin, end in pairwise([*starts, width])]
    if len(groups) < 2 or not all(any(n not in stamps and table.is_numeric(n) for n in g) for g in groups):
        return [range(width)]
    if len({table.columns[n] for n in starts}) == 1:
        return [range(width)]
    return [range(groups[0].stop), *groups[1:]]


def part_of(table: Table, columns: range) -> Table:
    """The table of one group. A signal with fewer readings than the others ends in empty rows."""
    if len(columns) == len(table.headings):
        return table
    part = slice(columns.start, columns.stop)
    table = replace(table, headings=table.headings[part], columns=table.columns[part])
    table.note("each signal was read with the times to its left")
    rows = zip(*map(table.cells, range(len(columns))), strict=True)
    return table.rows(np.array([not all(map(is_missing, row)) for row in rows]))


def parts_of(table: Table) -> list[Table]:
    return [part_of(table, group) for group in column_groups(table)]
