"""Numbers that the text around a table gives under a label, such as "Multiplier: 0.1"."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpc.config.files.tables.headings import says
from mpc.config.files.tables.layout import filled, split_rows
from mpc.config.files.tables.numbers import decimal_mark, is_number, parse_numbers
from mpc.config.files.tables.table import Table

_LABEL_AND_NUMBER = re.compile(r"[#\s]*([^\W\d].*?)[\s:=]+[x×]?(-?\d[\d.,]*(?:[eE][-+]?\d+)?)\s?%?")


@dataclass(frozen=True)
class StatedNumber:
    label: str
    text: str  # the label and the number, as they are written
    value: float  # NaN where its mark may part decimals or thousands
    is_aligned: bool  # it stands in the column that was asked for, in a row with a number for each column


def stated_numbers(table: Table, words: str, column: int | None = None) -> list[StatedNumber]:
    """Those whose label holds one of `words`, a pattern."""
    found = []
    for line in table.surroundings.split("\n"):
        row = _cells(line, table.separator) if says(line, words) else []
        is_aligned = False
        if column and len(row) == len(table.headings) > 2 and any(row[2:]) and is_number(row[column] or "1"):
            row, is_aligned = [row[0], row[column]], True
        match = _LABEL_AND_NUMBER.fullmatch(" ".join(filled(row)))
        if match and says(match[1], words) and is_number(match[2]):
            found.append(StatedNumber(match[1], match[0], _value(table, match[2]), is_aligned))
    return list(dict.fromkeys(found))


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return [cell.strip() for _, row in split_rows([line], separator) for cell in row]
    return []


def _value(table: Table, text: str) -> float:
    cells = (cell for n in range(len(table.headings)) for cell in table.sample(n))
    decimal = decimal_mark([text]) or table.decimal or decimal_mark(cells)
    if decimal is None and re.search("[.,]", text):
        return np.nan
    return float(parse_numbers(text, "\n", decimal or ".")[0])
