"""Reads the list of records in a JSON document as lines of text, with a column for each field."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from mpc.config.errors import InputError, suggest
from mpc.config.files.tables.cells import SEPARATOR, text_of
from mpc.config.files.tables.headings import ZONE_WORDS
from mpc.config.files.tables.limits import MAX_ROWS, check_size, check_unpacked
from mpc.config.files.tables.stamps import split_stamp
from mpc.config.keys.base import shown

Record = dict[str, Any]

_MOST_VALUES = 10_000_000
_MOST_REMARKS = 100
_POSIX_DIGITS = 10  # at least, in any time since 2001
_REMARK_KEYS = re.compile(rf"unit|currency|time_?zone|^(?:{ZONE_WORDS})$", re.IGNORECASE)


@dataclass(frozen=True)
class RecordList:
    name: str  # its path in the document, such as data.prices
    remarks: list[str]  # the fields around the list, such as its unit
    headings: tuple[str, ...]
    lines: list[str]  # one for each record, with a cell for each heading


@dataclass
class _ListFinder:
    """Collects every list of records in a document, by its path."""

    path: Path
    lists: dict[str, list[Record]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def visit(self, node: Any, name: str, inherited: Record) -> None:
        if isinstance(node, list):
            self._visit_list(node, name, inherited)
        elif isinstance(node, dict) and (records := _records_of_object(node)) is not None:
            self._add(name, records, inherited)
            self._remark_on(node, inherited)
        elif isinstance(node, dict):
            self._remark_on(node, inherited)
            for key, child in node.items():
                self.visit(child, f"{name}.{key}".lstrip("."), inherited)

    def _remark_on(self, node: Record, inherited: Record) -> None:
        if not inherited and len(self.remarks) < _MOST_REMARKS:
            stating = (key for key, value in node.items() if isinstance(value, str))
            self.remarks += [f"{key}: {node[key]}" for key in stating if _REMARK_KEYS.search(key)]
            # "units": {"level": "ft"} names one for each field.
            for units in (node[key] for key in node if key.lower().endswith("units")):
                if isinstance(units, dict):
                    self.remarks += [
                        f"{name}\nunit: {unit}" for name, unit in islice(units.items(), _MOST_REMARKS)
                    ]

    def _visit_list(self, items: list[Any], name: str, inherited: Record) -> None:
        check_size(self.path, rows=len(items))
        if items and all(isinstance(item, list) for item in items):
            items = [{f"column {n}": cell for n, cell in enumerate(item, 1)} for item in items]
        records = []
        for item in (item for item in items if isinstance(item, dict)):
            records.append(record := dict(_fields(item)))
            # A record may hold a list of its own, as a tag holds its readings. They inherit its fields.
            for key, child in item.items():
                if isinstance(child, list | dict) and _holds_list(child):
                    check_size(self.path, columns=len(record))
                    self.visit(child, f"{name}.{key}".lstrip("."), inherited | record)
        self._add(name, records, inherited)

    def _add(self, name: str, records: list[Record], inherited: Record) -> None:
        # More than a few inherited fields describe the source, and would multiply the file's size.
        kept = dict(list(inherited.items())[:12])
        if records:
            self.lists.setdefault(name, []).extend(kept | record for record in records)


def is_json(text: str) -> bool:
    return re.match(r'\s*(?:\{\s*["}]|\[\s*[\[{\]])', text) is not None


def record_lines(path: Path, text: str, sheet: str | None, max_bytes: int) -> RecordList:
    # Parsed, JSON takes many times its size in memory, so it is measured first.
    if text.count("{") + text.count("[") > MAX_ROWS or text.count(",") > _MOST_VALUES:
        cause = f"the JSON holds more than the limit of {MAX_ROWS:,} records or {_MOST_VALUES:,} values"
        raise InputError.at(path, cause, "Use a shorter period, or save the table as CSV")
    search = _ListFinder(path)
    try:
        search.visit(_parsed(path, text), "", {})
    except RecursionError:
        raise InputError.at(path, "the JSON is nested too deeply", "Give a list of records") from None
    name, records = _chosen(path, search.lists, sheet)
    headings = list(dict.fromkeys(key for record in records for key in record))
    if not headings:
        raise InputError.at(path, "the records in the JSON hold no values", "Check what the service answered")
    check_size(path, rows=len(records), columns=len(headings))
    size = len(records) * len(headings)
    lines = []
    for record in records:
        check_unpacked(path, size, max_bytes)
        lines.append(SEPARATOR.join(text_of(record.get(key)) for key in headings))
        size += len(lines[-1])
    # A value for each time has its unit in the name of the whole: {"Flow (l/s)": {"2025-03-01": 20}}.
    remarks = [*search.remarks, text_of(name)] if headings == ["time", "value"] else search.remarks
    return RecordList(name, remarks, tuple(map(text_of, headings)), lines)


def _parsed(path: Path, text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
                raise
        check_size(path, rows=text.count("\n"))
        return json.loads("[" + re.sub(r"\}[ \t]*\n(?=\s*\{)", "},\n", text) + "]")  # a record on each line
    except ValueError as error:
        cause = f"the JSON is damaged or incomplete: {error}"
        raise InputError.at(path, cause, "Download it again, or correct it there") from None


def _holds_list(node: Any) -> bool:
    return isinstance(node, list) or (isinstance(node, dict) and any(map(_holds_list, node.values())))


def _fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key[:200]}.")
        elif not isinstance(value, list):
            yield f"{prefix}{key}", value


def _records_of_object(node: Record) -> list[Record] | None:
    """Records that are not written as a list of them: a list for each field, or a field for each time."""
    if node and all(map(split_stamp, node)) and not _holds_list(node):
        return [dict(_fields({"time": time, "value": value})) for time, value in node.items()]
    if (numbered := _numbered_records(node)) is not None:
        return numbered
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    names, rows = lists.get("columns"), lists.get("data") or lists.get("values") or lists.get("rows")
    if names and rows and all(isinstance(row, list) for row in rows):
        return [dict(_fields(dict(zip(map(str, names), row, strict=False)))) for row in rows]
    length = max(map(len, lists.values()), default=0)
    columns = {
        key: cells
        for key, cells in lists.items()
        if len(cells) == length and not any(isinstance(cell, list | dict) for cell in cells)
    }
    if len(columns) < 2 or length < 2:
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _numbered_records(node: Record) -> list[Record] | None:
    """As pandas writes a table: by row, or by column and then by row. A row has a number or a POSIX time."""

    def is_by_row(part: Any) -> bool:
        return isinstance(part, dict) and len(part) > 1 and all(map(str.isdecimal, part))

    rows: dict[str, Record] = {}
    if is_by_row(node):
        rows = {row: value if isinstance(value, dict) else {"value": value} for row, value in node.items()}
    elif all(map(is_by_row, node.values())):
        for name, column in node.items():
            for row, value in column.items():
                rows.setdefault(row, {})[name] = value
    if (
        not rows
        or _holds_list(node)
        or any(isinstance(v, dict) for row in rows.values() for v in row.values())
    ):
        return None
    return [{"time": row, **fields} if len(row) >= _POSIX_DIGITS else fields for row, fields in rows.items()]


def _chosen(path: Path, lists: dict[str, list[Record]], sheet: str | None) -> tuple[str, list[Record]]:
    if not lists:
        remedy = 'Check what the service answered; it should be like [{"time": …, "price": …}, …]'
        raise InputError.at(path, "the JSON holds no list of records", remedy)
    if sheet is not None:
        names = [sheet] if sheet in lists else [name for name in lists if name.endswith(f".{sheet}")]
        if not names:
            raise InputError.at(path, f"there is no list {shown(sheet)}", suggest(sheet, lists))
    else:
        longest = max(map(len, lists.values()))
        names = [name for name, records in lists.items() if len(records) > longest / 2]
    # Lists with the same fields, such as today's prices and tomorrow's, are one table.
    fields = lists[names[0]][0].keys()
    if any(lists[name][0].keys() != fields for name in names):
        cause = f"several lists could hold the table: {', '.join(map(shown, names[:12]))}"
        raise InputError.at(path, cause, 'Choose one with sheet = "NAME"')
    if sheet is None:
        names = [name for name in lists if lists[name][0].keys() == fields]
    if len(names) == 1:
        return names[0], lists[names[0]]
    records = [record | {"list": name.rpartition(".")[2]} for name in names for record in lists[name]]
    return ", ".join(names[:12]), records
