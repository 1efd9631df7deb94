"""Tells a table's rows of data from the remarks, totals and other tables between and below them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from mpc.config.errors import InputError
from mpc.config.files.tables.headings import TOTAL_WORDS, says
from mpc.config.files.tables.layout import (
    Layout,
    Row,
    filled,
    is_heading,
    is_number_or_time,
    names_all,
    split_rows,
)

_FOOTER_ROWS = 12  # of totals and credits, at most
_LONGEST_BREAK = 200  # rows without data that are held back to see what follows them


class TableBody:
    """The rows below the headings. Once they are read, `lines` and `remarks` say where they stood."""

    def __init__(
        self, path: Path, layout: Layout, width: int, wanted: Sequence[str], *, chosen: bool
    ) -> None:
        self._path, self._layout, self._width, self._wanted = path, layout, width, wanted
        self._chosen = chosen  # the user has said which table is meant
        self.lines: list[int] = []
        self.remarks: list[str] = []
        self.footer = ""
        self.left_out: dict[int, tuple[str, ...]] = {}  # remarks, totals and the footer, by line
        self._remarked: list[int] = []

    def rows(self, text: list[str]) -> Iterator[Row]:
        """Rows of equal width."""
        key_column, first = self._layout.key_column, self._layout.first_line
        line, held = first, list[tuple[int, Row]]()
        try:
            for count, row in split_rows(islice(text, first, None), self._layout.separator):
                line = first + count
                if not row or row[0].startswith("#"):
                    continue
                begins = len(row) > key_column and (
                    row[key_column][:1].isdigit() or is_number_or_time(row[key_column])
                )
                if not begins or (key_column and self._is_count(row)):
                    held += [(line, row)] if "".join(row).strip("-= \t\xa0") else []
                    if len(held) > _LONGEST_BREAK:
                        yield from self._data_among(held)
                    continue
                if held and self._ends_at(held, row, len(text) - line + 1):
                    break
                if held:
                    yield from self._data_among(held)
                self.lines.append(line)
                yield row if len(row) == self._width else self._fitted(line, row)
            else:
                yield from self._above_footer(held)
        except csv.Error as error:
            remedy = "Look for a quote that is not closed"
            raise InputError.at(f"{self._path}: line {line + 1}", str(error), remedy) from None
        if self._remarked:
            more = f", as were {len(self._remarked) - 1} more such lines" if self._remarked[1:] else ""
            self.remarks.append(f"line {self._remarked[0]} is no row of data, and was left out{more}")

    def _fitted(self, line: int, row: Row) -> Row:
        if "".join(row[self._width :]).strip():
            cause = f"there are {len(row)} cells under {self._width} headings"
            remedy = (
                f"Put quotes around cells that hold {self._layout.separator!r}, or add a heading; "
                "if the table begins elsewhere, set heading_line"
            )
            raise InputError.at(f"{self._path}: line {line}", cause, remedy)
        return (row + [""] * self._width)[: self._width]

    def _ends_at(self, held: list[tuple[int, Row]], following: Row, lines_left: int) -> bool:
        """Whether other headings stand above the data that follow."""
        if not self.lines or not self._layout.headings:
            return False
        own = self._layout.heading_rows
        for count, (line, row) in reversed(list(enumerate(held, 1))):
            if filled(row) == own[0]:  # files joined end to end, each with its title
                self.left_out |= {n: tuple(title) for n, title in held if filled(title) not in own}
                held.clear()
            elif filled(row) in own or not is_heading(
                row, len(filled(following)), after_blank=line - self.lines[-1] > count
            ):
                continue
            elif lines_left < len(self.lines) / 2 or self._chosen or not self._may_be_meant(row):
                self.remarks.append(f"the table with its headings in line {line} was left out")
                return True
            else:
                cause = f"another table begins here, with other headings than {', '.join(own[0][:4])}"
                remedy = "Choose one with heading_line = N, the line of its headings; or give both the same"
                raise InputError.at(f"{self._path}: line {line}", cause, remedy)
            break
        return False

    def _may_be_meant(self, headings: Row) -> bool:
        return names_all(headings, self._wanted)

    def _data_among(self, held: list[tuple[int, Row]]) -> Iterator[Row]:
        """A row that lacks its time but has values is kept, so that its reader can say what is wrong."""
        for line, row in held:
            cells = filled(row)
            if cells in self._layout.heading_rows:
                continue
            key_column = "".join(row[self._layout.key_column :][:1])
            is_labelled = self._layout.dated and key_column.rstrip().endswith(":")
            if (
                is_labelled
                or not any(map(is_number_or_time, cells))
                or says(cells[0], TOTAL_WORDS)
                or self._is_prose(row)
                or self._is_count(row)
            ):
                self._remarked.append(line)
                self.left_out[line] = tuple(row)
            else:
                self.lines.append(line)
                yield self._fitted(line, row)
        held.clear()

    def _is_count(self, row: Row) -> bool:
        """A label and a number where the time should stand, such as the count of rows that ends a log."""
        key_column = self._layout.key_column
        if not self._layout.dated or len(row) <= key_column or any(row[key_column + 1 :]):
            return False
        return bool(re.fullmatch(r"\d{1,7}(?: \w+)?", row[key_column]) and any(row[:key_column])) and not any(
            map(is_number_or_time, row[:key_column])
        )

    def _is_prose(self, row: Row) -> bool:
        return self._layout.dated and len(cells := filled(row)) == 1 and len(cells[0].split()) > 2

    def _above_footer(self, held: list[tuple[int, Row]]) -> Iterator[Row]:
        footer = len(held)
        while footer > len(held) - _FOOTER_ROWS and footer > 0:
            cells = filled(held[footer - 1][1])
            if is_number_or_time(cells[0]) and not (self._layout.dated and len(cells) == 1):
                break
            footer -= 1
        if footer < len(held):
            self.left_out |= {line: tuple(row) for line, row in held[footer:]}
            self.footer = "\n".join(" ".join(filled(row)) for _, row in held[footer:])
            self.remarks.append(f"the text below the table, from line {held[footer][0]}, was left out")
        yield from self._data_among(held[:footer])
