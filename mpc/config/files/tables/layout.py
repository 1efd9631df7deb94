"""Finds a table in a text: its separator, and its headings below whatever stands above them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, groupby, repeat, zip_longest

from mpc.config.files.tables.headings import NAME_FORMS, TIME_WORDS, is_unit, plain, says
from mpc.config.files.tables.numbers import is_missing, is_number
from mpc.config.files.tables.stamps import LEAST_HOURS, counts_hours, period_number, split_stamp

SAMPLE_LINES = 500  # searched for headings; loggers put a few hundred lines of settings first
_DATE_COLUMNS = 8  # dates are looked for in so many of a row's first numbers and times
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER_OR_TIME = re.compile(
    r"""['="(\s]*[-+−–]?\s?(?:[€$£]|kr\.?|EUR|DKK)?\s?[-−]?[.,]?\d(?![^\W\d]{1,2}\d*$(?<![mhsd]))"""
    r"|(?:[^\W\d]{2,9}\.?,? ){1,2}\d\d?(?:st|nd|rd|th|\.)?,? (?:[^\W\d]{3,9}\.? )?\d{4}"
)
# In the rows under the headings, but no units: Campbell's field types, USGS's field widths, and markers.
_FIELD_TYPE = re.compile(r"TS|RN|Smp|Avg|Tot|Min|Max|Std|\d+[sdn]|\\?[#*]|(?i:units?|einheit|enhed):?")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """Where a table stands in its file, and how its rows are split."""

    separator: str
    headings: tuple[str, ...]  # empty where the file has none
    title: str
    first_line: int  # the index of the first line of data
    key_column: int  # the column of dates, or else the first column of numbers
    heading_rows: tuple[tuple[str, ...], ...] = ()  # as they stand in the file: the names, then any units
    dated: bool = False
    size: int = 0  # its rows among the lines that were searched
    tables_above: tuple[int, ...] = ()  # the lines of their headings


def is_number_or_time(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return _NUMBER_OR_TIME.match(cell) is not None


def filled(row: Iterable[str]) -> tuple[str, ...]:
    return tuple(text for cell in row if (text := cell.strip()))


def names_all(headings: Sequence[str], wanted: Sequence[str]) -> bool:
    known = {form(heading) for heading in headings for form in NAME_FORMS}
    return all(plain(name) in known for name in wanted)


def is_heading(row: Row, width: int, *, after_blank: bool) -> bool:
    """Whether a row below some data begins another table, rather than remarks on this one."""
    cells = filled(row)
    if len(cells) < max(2, width - 1) or not _is_words(row) or row[0].startswith("#"):
        return False
    return after_blank or any(says(cell, TIME_WORDS) or cell.endswith((")", "]")) for cell in cells)


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row's cells, after the number of lines read so far."""
    if separator == " ":
        # The space inside a timestamp separates nothing.
        cell = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*(?: [AP]M)?)?)')
        for count, line in enumerate(lines, 1):
            yield count, [quoted or bare for quoted, bare in cell.findall(line)]
    else:
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
        for row in reader:
            yield reader.line_num, row


def find_layout(
    lines: list[str],
    separator: str | None = None,
    wanted: Sequence[str] = (),
    heading_line: int | None = None,
) -> Layout | None:
    """The first separator under which the headings match the rows; failing that, the rows alone."""
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    if declared and declared[1] in _SEPARATORS:
        separator = separator or declared[1]
    layouts = []
    for tried in [separator] if separator else _SEPARATORS:
        try:
            sample = _FirstLines(lines, tried, heading_line)
        except csv.Error:
            continue
        if layout := sample.layout(wanted):
            layouts.append(layout)
    # A title may hold another separator than the table. Spaces are found in any file, and prove nothing.
    most = max((layout.size for layout in layouts if layout.separator != " "), default=0)
    layouts = [layout for layout in layouts if layout.size >= most / 4]
    return next((layout for layout in layouts if layout.headings), layouts[0] if layouts else None)


def _is_date(cell: str) -> bool:
    # Eight digits are as likely to be a station's number.
    return is_number_or_time(cell) and not cell.isdecimal() and split_stamp(cell) is not None


def _numbers_the_hours(row: Row) -> bool:
    """Whether a row is like ";1;2;3;…;24", which is headings although it is numbers."""
    if len(row) <= LEAST_HOURS or is_number_or_time(row[0]):
        return False
    return counts_hours([number for cell in row if (number := period_number(cell)) is not None])


def _is_words(row: Row) -> bool:
    data = (cell for cell in row if is_number_or_time(cell))
    return not any(is_number(cell) or _is_date(cell) for cell in data) or _numbers_the_hours(row)


def _is_units(row: Row) -> bool:
    cells = filled(row)
    units = sum(is_unit(cell) or _FIELD_TYPE.fullmatch(cell) is not None for cell in cells)
    if units == len(cells) or (any(row[1:]) and all(is_unit(cell) for cell in row[1:] if cell)):
        return True
    return units > len(cells) / 2 and not any(says(cell, TIME_WORDS) for cell in cells if not is_unit(cell))


@dataclass
class _Block:
    """Rows of data under one row of headings, by their indexes among the rows that are not blank."""

    header: int | None
    first: int
    size: int


class _FirstLines:
    """The first lines of a file, or those from a stated line of headings, split by one separator."""

    def __init__(self, lines: list[str], separator: str, heading_line: int | None) -> None:
        self.lines, self.separator, self.stated = lines, separator, heading_line is not None
        skipped = (heading_line or 1) - 1
        split = split_rows(lines[skipped : skipped + SAMPLE_LINES], separator)
        kept = [(skipped + end, [cell.strip() for cell in row]) for end, row in split if filled(row)]
        self.ends, self.rows = [end for end, _ in kept], [row for _, row in kept]

    def layout(self, wanted: Sequence[str]) -> Layout | None:
        data = {
            n: columns
            for n, row in enumerate(self.rows)
            if not (row[0].startswith("#") or _numbers_the_hours(row) or (self.stated and n == 0))
            and (columns := [column for column, cell in enumerate(row) if is_number_or_time(cell)])
        }
        wide = {n: columns for n, columns in data.items() if len(self.rows[n]) > 1}
        if len(wide) <= len(data) / 3:
            return None
        # Another table may have its dates in another column.
        words = (n for n, row in enumerate(self.rows) if wanted and n not in data and names_all(row, wanted))
        named = next(words, -1)
        key_column, dated = self._key_column({n: columns for n, columns in wide.items() if n > named} or wide)
        blocks = self._blocks(
            [self._is_data(n, data.get(n, []), key_column, dated) for n in range(len(self.rows))]
        )
        if not blocks:
            return None
        block = self._main(blocks, wanted)
        if block.header is None:
            begin = self.ends[block.first] - 1
            return Layout(
                self.separator, (), self._above(block.first), begin, key_column, (), dated, block.size
            )
        headings, last = self._headings(block)
        above = (self.ends[b.header] for b in blocks[: blocks.index(block)] if b.header is not None)
        return Layout(
            self.separator,
            headings,
            self._above(block.header),
            self.ends[last],
            key_column,
            tuple(map(filled, self.rows[block.header : last + 1])),
            dated,
            block.size,
            tuple(above),
        )

    def _above(self, row: int) -> str:
        return "\n".join(self.lines[: self.ends[row] - 1][-SAMPLE_LINES:])

    def _key_column(self, data: dict[int, list[int]]) -> tuple[int, bool]:
        """The column that every row of data fills, and whether it holds dates."""
        dates = Counter(
            next((column for column in columns[:_DATE_COLUMNS] if _is_date(self.rows[n][column])), None)
            for n, columns in data.items()
            if len(columns) > 1
        )
        undated = dates.pop(None, 0)
        if dates and max(dates.values()) > undated / 2:
            return dates.most_common(1)[0][0] or 0, True
        counts = Counter(column for columns in data.values() for column in columns)
        return min(column for column, count in counts.items() if count >= max(counts.values()) / 2), False

    def _is_data(self, index: int, columns: list[int], key_column: int, dated: bool) -> bool:
        row = self.rows[index]
        if key_column not in columns or not dated:
            return key_column in columns
        # A date beside nothing but words is a line of a log book.
        return _is_date(row[key_column]) and (len(columns) > 1 or all(map(is_missing, row[key_column + 1 :])))

    def _blocks(self, is_data: list[bool]) -> list[_Block]:
        runs = [list(run) for key, run in groupby(range(len(is_data)), is_data.__getitem__) if key]
        # Titles hold a number here and there: the data begin with three rows on end, if there are so many.
        begin = 0 if self.stated else next((n for n, run in enumerate(runs) if len(run) >= 3), None)
        if begin is None:
            begin = len(runs) - 1 if is_data[-1] else 0
        while begin and self._is_one_table(runs[begin - 1][-1], runs[begin][0]):
            begin -= 1
        blocks: list[_Block] = []
        for n, run in list(enumerate(runs))[begin:]:
            width = Counter(len(filled(self.rows[row])) for row in run[:20]).most_common(1)[0][0]
            since = runs[n - 1][-1] + 1 if blocks else 0
            if self.separator == " " and not blocks:
                self.rows[: run[0]] = [_spaced(self.lines[end - 1], width) for end in self.ends[: run[0]]]
            header = 0 if self.stated else self._header(since, run[0], width, is_data)
            if not blocks or (not self.stated and self._begins_another(header, since, width, blocks[-1])):
                blocks.append(_Block(header, run[0], 0))
            blocks[-1].size += len(run)
        return blocks

    def _is_one_table(self, above: int, below: int) -> bool:
        """Whether two rows of data are alike, with nothing but remarks between them."""
        one, other = ([*map(is_number_or_time, self.rows[n])] for n in (above, below))
        between = (len(filled(row)) for row in self.rows[above + 1 : below])
        return one == other and all(count < len(filled(self.rows[below])) for count in between)

    def _begins_another(self, header: int | None, since: int, width: int, previous: _Block) -> bool:
        if header is None or (
            previous.header is not None and self.rows[header] == self.rows[previous.header]
        ):
            return False
        after_blank = self.ends[header] - self.ends[since - 1] > header - since + 1
        return is_heading(self.rows[header], width, after_blank=after_blank)

    def _main(self, blocks: list[_Block], wanted: Sequence[str]) -> _Block:
        """The first table that has the wanted columns, and is not small beside a later one."""
        fitting = [b for b in blocks if b.header is not None and names_all(self._headings(b)[0], wanted)]
        blocks = fitting if wanted and fitting else blocks
        return next(block for block in blocks if block.size >= max(b.size for b in blocks) / 2)

    def _header(self, since: int, until: int, width: int, is_data: list[bool]) -> int | None:
        """The last row above the data that is wide enough to name its columns, by preference all words."""
        rows = self.rows
        counts = {n: len(filled(rows[n])) for n in range(since, until) if len(rows[n]) > 1}
        enough = [n for n, count in counts.items() if count >= max(width - 1, 1)]
        enough = [n for n in enough if counts[n] >= max(width, 2) or not rows[n][0]] or enough
        enough = [n for n in enough if not rows[n][0].startswith("#")] or enough
        enough = [n for n in enough if _is_words(rows[n])] or [n for n in enough if not is_data[n]] or enough
        if not enough:
            return None
        header = enough[-1]
        while counts.get(header - 1, 0) > 1 and _is_units(rows[header]):
            header -= 1
        # In files joined end to end, the headings come again.
        return rows.index(rows[header], since)

    def _headings(self, block: _Block) -> tuple[tuple[str, ...], int]:
        """The headings with the units that stand under them, and the last row that they take."""
        last = block.header or 0
        headings = self.rows[last]
        while last + 1 < block.first and _is_units(self.rows[last + 1]):
            last += 1
            headings = [
                f"{name} ({unit.strip('()[]')})" if unit and not _FIELD_TYPE.fullmatch(unit) else name
                for name, unit in zip_longest(headings, self.rows[last], fillvalue="")
            ]
        if block.header and len(self.rows[block.header - 1]) <= len(headings) + 1:
            headings = _told_apart(headings, self.rows[block.header - 1])
        return tuple(" ".join(name.split()) for name in [headings[0].lstrip("#"), *headings[1:]]), last


def _told_apart(headings: Row, above: Row) -> Row:
    """Headings that come twice may each stand under the name of a well, which spans its columns."""
    counts = Counter(filter(None, headings))
    cells: Iterator[str] = chain(above, repeat(""))
    groups: Iterator[str] = accumulate(cells, lambda left, cell: cell or left)
    names = [
        f"{group} {name}" if counts[name] > 1 else name for name, group in zip(headings, groups, strict=False)
    ]
    return names if len(set(filter(None, names))) == counts.total() else headings


def _spaced(line: str, width: int) -> Row:
    """Headings over columns that are parted by spaces may hold spaces themselves."""
    if "=" in line:  # a logger's setting
        return [line]
    for between in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        if len(headings := re.split(between, line.strip("# \t"))) == width:
            return [heading.strip('"') for heading in headings]
    return [line]
