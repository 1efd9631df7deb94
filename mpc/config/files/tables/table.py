"""A file of rows and columns. Each column is kept as one text, so a large file costs little memory."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mpc.config.errors import InputError, suggest
from mpc.config.files.tables.headings import plain, without_unit
from mpc.config.files.tables.layout import Layout, find_layout, is_datum, split_rows
from mpc.config.files.tables.numbers import decimal_mark, is_missing, is_number, parse_numbers
from mpc.config.files.text import read_text
from mpc.config.keys.base import shown
from mpc.units import Array, Mask

MAX_TABLE_BYTES = 64 * 2**20
MAX_ROWS = 3_000_000
MAX_COLUMNS = 2000
_MAX_LINE_LENGTH = 200_000
_FOOTER_ROWS = 12
_JOINT = "\x00"  # no text file holds it


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: tuple[str, ...]
    title: str  # what stood above the headings
    separator: str
    columns: tuple[str, ...]
    lines: NDArray[np.int64]  # each row's line in the file
    notes: list[str]
    decimal: str | None = None  # as the user stated it

    def error(self, cause: str, remedy: str, row: int | np.integer | None = None) -> InputError:
        return InputError.at(
            self.path if row is None else f"{self.path}: line {self.lines[row]}", cause, remedy
        )

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}.")

    def listed(self, columns: Iterable[int]) -> str:
        names = [shown(self.headings[n]) for n in columns]
        return ", ".join(names[:12]) + (", …" if len(names) > 12 else "")

    def find(self, name: str, key: str) -> int:
        """The column that `key` names: by its whole heading, or by the heading without its unit."""
        for form in (str, plain, without_unit):
            found = [n for n, heading in enumerate(self.headings) if form(heading) in (name, plain(name))]
            if len(found) == 1:
                return found[0]
            if found:
                cause = f"{key} = {shown(name)} fits several columns: {self.listed(found)}"
                raise self.error(cause, "Give the whole heading, and let no two headings be the same")
        raise self.error(f"there is no column {shown(name)}, which {key} names", suggest(name, self.headings))

    def cells(self, column: int) -> list[str]:
        return [cell.strip() for cell in self.columns[column].split(_JOINT)]

    def sample(self, column: int) -> list[str]:
        """The first few hundred cells that hold anything."""
        cells = islice(re.finditer(r"(?<![^\x00])[^\x00\w]*\w[^\x00]*", self.columns[column]), 300)
        return [cell[0].strip() for cell in cells if not is_missing(cell[0])]

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return sum(map(is_number, sample)) > len(sample) / 2

    def numbers(self, column: int, *, skip_text: bool = False) -> Array:
        """NaN where a cell holds no value. Other text is refused, or with `skip_text` is NaN as well."""
        values = parse_numbers(self.columns[column], _JOINT, self._decimal_of(column))
        wrong = np.flatnonzero(np.abs(values) > 1e18)
        if len(wrong):
            what = (
                f"{shown(self.cells(column)[wrong[0]])} under {self.listed([column])} is not a finite number"
            )
            if not skip_text:
                raise self.error(what, "Correct it, or leave the cell empty", wrong[0])
            self.note(f"line {self.lines[wrong[0]]}: {what}; {len(wrong)} such cells count as not measured")
            values[wrong] = np.nan
        return values

    @cached_property
    def _proven_decimals(self) -> list[str | None]:
        return [decimal_mark(self.sample(n)) for n in range(len(self.columns))]

    def _decimal_of(self, column: int) -> str:
        text = self.columns[column]
        if self.decimal or not ("," in text or "." in text):
            return self.decimal or "."
        if proven := self._proven_decimals[column] or decimal_mark(set(text.split(_JOINT))):
            return proven
        if len(others := {mark for mark in self._proven_decimals if mark}) == 1:
            return others.pop()
        # Every mark is followed by three digits. Among whole numbers that suggests thousands.
        hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in self.cells(column))
        if "," not in text and not (hundreds and self.separator == ";"):
            return "."
        if "." not in text and not hundreds and self.separator == ";":
            return ","
        row, cell = next((n, cell) for n, cell in enumerate(self.cells(column)) if "," in cell or "." in cell)
        remedy = 'Set decimal = "," or decimal = ".", or save the file without thousands separators'
        raise self.error(f"the mark in {shown(cell)} may part decimals or thousands", remedy, row)

    def rows(self, keep: Mask) -> "Table":
        if keep.all():
            return self
        chosen = keep.tolist()
        columns = tuple(_JOINT.join(compress(text.split(_JOINT), chosen)) for text in self.columns)
        return replace(self, columns=columns, lines=self.lines[keep])

    def where(self, wanted: Mapping[str, str]) -> "Table":
        """The rows that hold these values. "DK2" also finds "BZN|DK2"."""
        table = self
        for name, text in wanted.items():
            cells = table.cells(table.find(name, "where"))
            distinct = dict.fromkeys(cells)
            fitting = {cell for cell in distinct if plain(text) in (plain(cell), plain(cell).split("|")[-1])}
            if not fitting:
                cause = f"no row has {name} = {shown(text)}, which where asks for"
                raise self.error(cause, suggest(text, islice(distinct, 200)))
            table = table.rows(np.array([cell in fitting for cell in cells]))
        return table


def read_table(path: Path, *, max_bytes: int = MAX_TABLE_BYTES, decimal: str | None = None) -> Table:
    notes: list[str] = []
    lines = _lines(path, read_text(path, max_bytes=max_bytes, notes=notes))
    layout = find_layout(lines)
    if layout is None:
        cause = "no table was found: no rows of numbers or times in two or more columns"
        raise InputError.at(path, cause, "Save it as CSV, with a row of headings and the values below")
    first_rows = split_rows(lines[layout.first_line :][:50], layout.separator)
    width = len(layout.headings) or max((len(row) for _, row in first_rows), default=0)
    width = max(width, layout.lead + 1)
    if width > MAX_COLUMNS:
        raise InputError.at(path, f"there are {width} columns, and the limit is {MAX_COLUMNS}", "Remove some")
    if footer := _cut_footer(lines, layout):
        notes.append(f"{path.name}: the text below the table, from line {footer}, was left out.")
    pieces: list[list[str]] = []
    numbers: list[int] = []
    rows = _data_rows(path, lines, layout, width, numbers)
    while chunk := list(islice(rows, 2000)):
        pieces.append([_JOINT.join(cells) for cells in zip(*chunk, strict=True)])
    if not pieces:
        raise InputError.at(path, "the table has no rows", "Put the values below the headings")
    columns = tuple(_JOINT.join(column) for column in zip(*pieces, strict=True))
    headings = tuple(name or f"column {n + 1}" for n, name in zip_longest(range(width), layout.headings))
    return Table(path, headings, layout.title, layout.separator, columns, np.array(numbers), notes, decimal)


def _lines(path: Path, text: str) -> list[str]:
    if text.count("\n") > MAX_ROWS:
        raise InputError.at(
            path, f"there are more rows than the limit of {MAX_ROWS:,}", "Use a shorter period"
        )
    lines = text.strip("\n").split("\n")
    if not text or text.isspace():
        raise InputError.at(path, "the file is empty", "Save it again")
    if lines[0].lstrip().startswith(("<", '{"', "[{")):
        raise InputError.at(
            path, "this is a web page, XML or JSON, not a table", "Download or save it as CSV"
        )
    if max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise InputError.at(path, f"a line is longer than {_MAX_LINE_LENGTH:,} characters", "Save it as CSV")
    # A spreadsheet that took each line for one cell saves it again in quotes.
    if all(re.fullmatch(r'"(?:[^"]|"")*";*', line) for line in lines[-5:]):
        lines = [re.sub(r'^"(.*)";*$', r"\1", line).replace('""', '"') for line in lines]
    return [""] * (len(text) - len(text.lstrip("\n"))) + lines


def _cut_footer(lines: list[str], layout: Layout) -> int | None:
    """Remove totals and credits from the end; the line where they began."""
    began = None
    for _ in range(_FOOTER_ROWS):
        while len(lines) > layout.first_line and not lines[-1].strip(f'{layout.separator} "\t'):
            lines.pop()
        if len(lines) <= layout.first_line + 1:
            break
        row = next(split_rows([lines[-1][:10_000]], layout.separator))[1]
        first_filled = next((cell for cell in row if cell.strip()), "")
        if is_datum(first_filled) or (len(row) > layout.lead and is_datum(row[layout.lead])):
            break
        began = len(lines)
        lines.pop()
    return began


def _data_rows(
    path: Path, lines: list[str], layout: Layout, width: int, numbers: list[int]
) -> Iterator[list[str]]:
    """Rows of equal width, without blanks, comments and repeated headings. Their lines go to `numbers`."""
    lead, line = layout.lead, layout.first_line
    try:
        for count, row in split_rows(islice(lines, layout.first_line, None), layout.separator):
            line = layout.first_line + count
            if not row or row[0].startswith("#"):
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    cause = f"there are {len(row)} cells under {width} headings"
                    remedy = f"Put quotes around cells that hold {layout.separator!r}, or add a heading"
                    raise InputError.at(f"{path}: line {line}", cause, remedy)
                row = (row + [""] * width)[:width]
            if not row[lead][:1].isdigit() and _is_filler(row, layout):
                continue
            numbers.append(line)
            yield row
    except csv.Error as error:
        raise InputError.at(
            f"{path}: line {line + 1}", str(error), "Look for a quote that is not closed"
        ) from None


def _is_filler(row: list[str], layout: Layout) -> bool:
    repeats_heading = (row[layout.lead].strip(),) == layout.headings[layout.lead : layout.lead + 1] != ("",)
    return repeats_heading or not "".join(row).strip("-= \t\xa0")
