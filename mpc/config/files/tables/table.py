"""A file of rows and columns. Each column is kept as one text, so a large file costs little memory."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.summary import FileSummary, UsedColumn, UsedTimes
from mpc.config.files.tables.body import TableBody
from mpc.config.files.tables.cells import SEPARATOR
from mpc.config.files.tables.headings import NAME_FORMS, plain, says
from mpc.config.files.tables.json_records import RecordList, is_json, record_lines
from mpc.config.files.tables.layout import Row, find_layout, split_rows
from mpc.config.files.tables.limits import MAX_TABLE_BYTES, check_size
from mpc.config.files.tables.numbers import decimal_mark, is_missing, is_number, parse_numbers
from mpc.config.files.text import OLD_WORKBOOK, decode_text, read_bytes
from mpc.config.keys.base import shown
from mpc.config.keys.files import TableKeys
from mpc.units import Array, Mask

_MAX_LINE_LENGTH = 200_000
_LABEL_WORDS = r"(?:pt|pnode|node|meter)?id|no|nr|\w*nummer|number|code|zone|area|mpan|record|index|version"
_CELL_END = "\x00"  # no text file holds it
_SAMPLE_CELLS = 300  # tell what a column holds, at a cost that does not grow with the file
_LARGEST_NUMBER = 1e18  # beyond any measurement; text is parsed as infinity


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
    sheet: str | None = None  # of a workbook, or the list in a JSON document
    row_name: str = "line"
    warnings: list[Mistake] = field(default_factory=list)
    footer: str = ""  # what stood below the rows
    left_out: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # rows that are no data, by line
    defects: tuple[Mistake, ...] = ()  # of the file, which may lie behind any other mistake

    @property
    def surroundings(self) -> str:
        return f"{self.title}\n{self.footer}"

    def row_text(self, row: int | np.integer) -> str:
        """Where the user finds a row."""
        return f"{self.row_name} {self.lines[row]}"

    def error(self, cause: str, remedy: str, row: int | np.integer | None = None) -> InputError:
        place = str(self.path) if row is None else f"{self.path}: {self.row_text(row)}"
        return InputError([Mistake(place, cause, remedy), *self.defects])

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}.")

    def warn(self, cause: str, remedy: str) -> None:
        """Record what is probably wrong, but is no reason to refuse the file."""
        self.warnings.append(Mistake(self.path.name, cause, remedy))

    def summary(self, columns: Iterable[UsedColumn], times: UsedTimes | None = None) -> FileSummary:
        notes, warnings = tuple(dict.fromkeys(self.notes)), tuple(dict.fromkeys(self.warnings))
        return FileSummary(
            self.path.name, self.sheet, len(self.lines), tuple(columns), times, notes, warnings
        )

    def rebuilt(self, columns: Sequence[tuple[str, Iterable[str]]], lines: NDArray[np.int64]) -> "Table":
        """A table of other headings and cells, from the same file."""
        texts = tuple(_CELL_END.join(cells) for _, cells in columns)
        return replace(self, headings=tuple(name for name, _ in columns), columns=texts, lines=lines)

    def listed(self, columns: Iterable[int]) -> str:
        names = [shown(self.headings[n]) for n in columns]
        return ", ".join(names[:12]) + (", …" if len(names) > 12 else "")

    def find(self, name: str, key: str) -> int:
        """The column that `key` names: by its whole heading, or by the heading without its unit."""
        for form in (str, *NAME_FORMS):
            found = [n for n, heading in enumerate(self.headings) if form(heading) in (name, plain(name))]
            if len(found) == 1:
                return found[0]
            if found:
                cause = f"{key} = {shown(name)} fits several columns: {self.listed(found)}"
                raise self.error(cause, "Give the whole heading, and let no two headings be the same")
        remedy = suggest(name, self.headings)
        for number, line in enumerate(self.title.split("\n"), 1):
            if self.row_name == "line" and name in [cell.strip('" ') for cell in line.split(self.separator)]:
                remedy += f"; or, if the table's headings are in line {number}, set heading_line = {number}"
                break
        raise self.error(f"there is no column {shown(name)}, which {key} names", remedy)

    def cells(self, column: int) -> list[str]:
        return [cell.strip() for cell in self.columns[column].split(_CELL_END)]

    def named_cells(self) -> list[tuple[str, list[str]]]:
        """Every column, as `rebuilt` takes them."""
        return [(heading, self.cells(n)) for n, heading in enumerate(self.headings)]

    def sample(self, column: int) -> list[str]:
        """The first few hundred cells that hold anything."""
        cells = islice(re.finditer(r"(?<![^\x00])[^\x00\w]*\w[^\x00]*", self.columns[column]), _SAMPLE_CELLS)
        return [cell[0].strip() for cell in cells if not is_missing(cell[0])]

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return sum(map(is_number, sample)) > len(sample) / 2

    def is_label(self, column: int) -> bool:
        """Whether a column names or numbers things, whatever its cells look like."""
        heading = self.headings[column]
        return says(heading, _LABEL_WORDS) and all(cell.isdecimal() for cell in self.sample(column))

    def numbers(self, column: int, *, skip_text: bool = False) -> Array:
        """NaN where a cell holds no value. Other text is refused, or with `skip_text` is NaN as well."""
        values = parse_numbers(self.columns[column], _CELL_END, self._decimal_of(column))
        wrong = np.flatnonzero(np.abs(values) > _LARGEST_NUMBER)
        if len(wrong):
            what = (
                f"{shown(self.cells(column)[wrong[0]])} under {self.listed([column])} is not a finite number"
            )
            if not skip_text:
                raise self.error(what, "Correct it, or leave the cell empty", wrong[0])
            self.note(f"{self.row_text(wrong[0])}: {what}; {len(wrong)} such cells count as not measured")
            values[wrong] = np.nan
        return values

    @cached_property
    def _proven_decimals(self) -> list[str | None]:
        return [decimal_mark(self.sample(n)) for n in range(len(self.columns))]

    def _decimal_of(self, column: int) -> str:
        text = self.columns[column]
        if self.decimal or not ("," in text or "." in text):
            return self.decimal or "."
        if proven := self._proven_decimals[column] or decimal_mark(set(text.split(_CELL_END))):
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
        columns = tuple(_CELL_END.join(compress(text.split(_CELL_END), chosen)) for text in self.columns)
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


def read_table(
    path: Path, keys: TableKeys | None = None, *, max_bytes: int = MAX_TABLE_BYTES, wanted: Sequence[str] = ()
) -> Table:
    """The table in a text, a workbook or a JSON document. Of several, one with the headings `wanted`.

    The content tells the format, since downloads are often misnamed.
    """
    keys, notes, data = keys or TableKeys(), list[str](), read_bytes(path, max_bytes)
    if data.startswith(b"PK\x03\x04"):
        return _of_workbook(path, data, keys, wanted, max_bytes)
    if data.startswith(OLD_WORKBOOK):
        cause = "this is an old (.xls) or password-protected workbook"
        raise InputError.at(path, cause, "Save it as .xlsx without a password, or as CSV")
    text = decode_text(path, data, notes)
    del data
    if is_json(text):
        return _of_records(path, record_lines(path, text, keys.sheet, max_bytes), keys, notes)
    if keys.sheet is not None:
        notes.append(f"{path.name}: sheet is not used, as this is neither a workbook nor JSON.")
    lines = _lines(path, text)
    del text
    return _found(path, lines, None, keys, wanted, notes)


def _columns(path: Path, rows: Iterator[Row]) -> tuple[str, ...]:
    pieces: list[list[str]] = []
    while chunk := list(islice(rows, 2000)):
        pieces.append([_CELL_END.join(cells) for cells in zip(*chunk, strict=True)])
    if not pieces:
        raise InputError.at(path, "the table has no rows", "Put the values below the headings")
    return tuple(_CELL_END.join(column) for column in zip(*pieces, strict=True))


def _of_workbook(path: Path, data: bytes, keys: TableKeys, wanted: Sequence[str], max_bytes: int) -> Table:
    from mpc.config.files.tables.workbook import read_sheet  # its library is slow to import

    sheet = read_sheet(path, data, keys.sheet, wanted, max_bytes)
    try:
        if any(SEPARATOR in line for line in sheet.lines):
            table = _found(path, sheet.lines, SEPARATOR, keys, wanted, [])
        else:  # a CSV file that was opened as one column
            table = _found(path, [_unquoted(line) for line in sheet.lines], None, keys, wanted, [])
    except InputError as error:
        raise InputError([*error.mistakes, *sheet.defects]) from None
    for defect in sheet.defects:
        table.note(defect.cause)
    return replace(table, sheet=sheet.name, row_name="row", defects=sheet.defects)


def _of_records(path: Path, records: RecordList, keys: TableKeys, notes: list[str]) -> Table:
    return Table(
        path=path,
        headings=records.headings,
        title="\n".join(records.remarks),
        separator=SEPARATOR,
        columns=_columns(path, (line.split(SEPARATOR) for line in records.lines)),
        lines=np.arange(len(records.lines)) + 1,
        notes=notes,
        decimal=keys.decimal,
        sheet=records.name or None,
        row_name="record",
    )


def _found(
    path: Path,
    lines: list[str],
    separator: str | None,
    keys: TableKeys,
    wanted: Sequence[str],
    notes: list[str],
) -> Table:
    """The table among lines that may hold other things as well."""
    layout = find_layout(lines or [""], separator, wanted, keys.heading_line)
    if layout is None:
        cause = "no table was found: no rows of numbers or times in two or more columns"
        if keys.heading_line:
            raise InputError.at(path, f"{cause} below line {keys.heading_line}", "Correct heading_line")
        raise InputError.at(path, cause, "Give it a row of headings, and the values below")
    first_rows = split_rows(lines[layout.first_line : layout.first_line + 50], layout.separator)
    width = len(layout.headings) or max((len(row) for _, row in first_rows), default=0)
    width = max(width, layout.key_column + 1)
    check_size(path, columns=width)
    body = TableBody(path, layout, width, wanted, chosen=keys.heading_line is not None)
    table = Table(
        path=path,
        headings=tuple(name or f"column {n + 1}" for n, name in zip_longest(range(width), layout.headings)),
        title=layout.title,
        separator=layout.separator,
        columns=_columns(path, body.rows(lines)),
        lines=np.array(body.lines),
        footer=body.footer,
        left_out=body.left_out,
        notes=notes,
        decimal=keys.decimal,
    )
    for line in layout.tables_above:
        table.note(f"the table with its headings in line {line} was left out")
    for remark in body.remarks:
        table.note(remark)
    return table


def _unquoted(line: str) -> str:
    return re.sub(r'^"(.*)";*$', r"\1", line).replace('""', '"')


def _lines(path: Path, text: str) -> list[str]:
    check_size(path, rows=text.count("\n"))
    lines = text.strip("\n").split("\n")
    if not text or text.isspace():
        raise InputError.at(path, "the file is empty", "Save it again")
    if re.match(r"\s*<(?:[?!]|\w+[ :]|html>|\w+>\s*(?:<|$))", lines[0], re.IGNORECASE):
        cause = "this is a web page or XML, not a table"
        raise InputError.at(path, cause, "Download or save it as CSV, .xlsx or JSON")
    if any(re.fullmatch(r'\s*(?:\[\s*)?[{\[]\s*(?:".*)?', line) for line in lines[1:5]) and re.search(
        r'"\s*:', text[:999]
    ):
        raise InputError.at(path, "there is other text before the JSON", "Remove it")
    if max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise InputError.at(path, f"a line is longer than {_MAX_LINE_LENGTH:,} characters", "Save it as CSV")
    # A spreadsheet that took each line for one cell saves it again in quotes.
    if all(re.fullmatch(r'"(?:[^"]|"")*";*', line) for line in lines[-5:]):
        lines = [_unquoted(line) for line in lines]
    return [""] * (len(text) - len(text.lstrip("\n"))) + lines
