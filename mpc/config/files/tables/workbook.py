"""Reads one sheet of an .xlsx workbook as lines of text."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.tables.cells import SEPARATOR, line_of
from mpc.config.files.tables.headings import plain
from mpc.config.files.tables.layout import SAMPLE_LINES, find_layout, names_all
from mpc.config.files.tables.limits import check_size, check_unpacked
from mpc.config.keys.base import shown

_MOST_SHEETS_SEARCHED = 30
# The library gives such a cell as empty. A formula that has come out as empty text is marked t="str".
_FORMULA_WITHOUT_VALUE = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


@dataclass(frozen=True)
class Sheet:
    name: str
    lines: list[str]
    defects: tuple[Mistake, ...]


def read_sheet(path: Path, data: bytes, sheet: str | None, wanted: Sequence[str], max_bytes: int) -> Sheet:
    """Without `sheet`, it is the one that holds a table with `wanted`."""
    try:
        _check_archive(path, data, max_bytes)
        # The library warns of styles and extensions that it drops, none of which holds a value.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book,
        ):
            sheets = {page.title: page for page in book.worksheets}
            name = _sheet_with_table(path, sheets, wanted, max_bytes) if sheet is None else sheet
            name = next((title for title in sheets if plain(title) == plain(name)), name)
            if name not in sheets:
                raise InputError.at(path, f"there is no sheet {shown(name)}", suggest(name, sheets))
            return Sheet(name, list(_lines(path, sheets[name], max_bytes)), _defects(path, data))
    except InputError:
        raise
    except Exception as error:  # the library has no error class of its own for a damaged file
        cause = f"the workbook is damaged or incomplete: {shown(str(error))}"
        raise InputError.at(path, cause, "Download it again, or save it again as .xlsx") from None


def _check_archive(path: Path, data: bytes, max_bytes: int) -> None:
    """No part can unpack to more than the size that it declares: zipfile stops there."""
    with ZipFile(BytesIO(data)) as archive:
        parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        cause = "this is a zip archive, or a workbook of another kind than .xlsx"
        raise InputError.at(path, cause, "Unpack it, or save it as .xlsx or CSV")
    check_unpacked(path, sum(part.file_size for part in parts), max_bytes)


def _defects(path: Path, data: bytes) -> tuple[Mistake, ...]:
    with ZipFile(BytesIO(data)) as archive:
        sheets = (archive.read(part) for part in archive.infolist() if "worksheets/" in part.filename)
        if not any(b"</f>" in xml and _FORMULA_WITHOUT_VALUE.search(xml) for xml in sheets):
            return ()
    cause = "the workbook has formulas that were saved without their values, and count as empty"
    return (Mistake(str(path), cause, "Open it in a spreadsheet program, and save it again"),)


def _sheet_with_table(path: Path, sheets: dict[str, Any], wanted: Sequence[str], max_bytes: int) -> str:
    names = [name for name, page in sheets.items() if page.sheet_state == "visible"] or list(sheets)
    if 1 < len(names) <= _MOST_SHEETS_SEARCHED:
        tops = {name: list(islice(_lines(path, sheets[name], max_bytes), SAMPLE_LINES)) for name in names}
        layouts = {name: find_layout(top, SEPARATOR, wanted) for name, top in tops.items() if top}
        tables = {name: layout.headings for name, layout in layouts.items() if layout}
        names = [name for name in tables if names_all(tables[name], wanted)] or list(tables) or names[:1]
    if len(names) > 1:
        cause = f"several sheets could hold the table: {', '.join(map(shown, names[:12]))}"
        raise InputError.at(path, cause, 'Choose one with sheet = "NAME"')
    return names[0]


def _lines(path: Path, page: Any, max_bytes: int) -> Iterator[str]:
    page.reset_dimensions()  # some programs declare a wrong extent, which would cut rows off
    size = 0
    for count, row in enumerate(page.iter_rows(), 1):
        line = line_of(map(_value, row))
        # One long text may be stored once and stand in every cell.
        size += len(line) + len(row)
        check_unpacked(path, size, max_bytes)
        check_size(path, rows=count, columns=line.count(SEPARATOR) + 1)
        yield line


def _value(cell: Any) -> object:
    """A cell that shows 80 % holds 0.8. A per cent sign in quotes is only a label."""
    value = cell.value
    if type(value) in (int, float) and cell.number_format.endswith(("0%", "#%", "0 %", "0\\ %")):
        return f"{value * 100:.10f}%"
    return value
