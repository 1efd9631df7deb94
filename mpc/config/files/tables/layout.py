"""Finds a table in a text: its separator, and its headings below whatever stands above them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

from mpc.config.files.tables.headings import is_unit

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 300
_DATUM = re.compile(
    r"""['="(\s]*[-+−–]?\s?(?:[€$£]|kr\.?|EUR|DKK)?\s?[-−]?[.,]?\d(?![^\W\d]{1,2}\d*$(?<![mhsd]))"""
    r"|(?:[^\W\d]{2,9}\.?,? ){1,2}\d\d?(?:st|nd|rd|th|\.)?,? (?:[^\W\d]{3,9}\.? )?\d{4}"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: tuple[str, ...]  # empty where the file has none
    title: str
    first_line: int  # the index of the first line of data
    lead: int  # the first column of numbers or times


def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return _DATUM.match(cell) is not None


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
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


def find_layout(lines: list[str]) -> Layout | None:
    """The first separator under which the headings match the rows; failing that, the rows alone."""
    sample = lines[:_SAMPLE_LINES]
    declared = re.match(r'"?sep=(.)', sample[0], re.IGNORECASE)
    separators = [declared[1]] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    layouts = [layout for separator in separators if (layout := _layout(sample, separator))]
    return next((layout for layout in layouts if layout.headings), layouts[0] if layouts else None)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _layout(sample: list[str], separator: str) -> Layout | None:
    try:
        split = [(end, [cell.strip() for cell in row]) for end, row in split_rows(sample, separator)]
    except csv.Error:
        return None
    ends, rows = [end for end, row in split if any(row)], [row for _, row in split if any(row)]
    with_data = [row for row in rows if any(map(is_datum, row)) and not row[0].startswith("#")]
    wide = [row for row in with_data if len(row) > 1]
    if len(wide) <= len(with_data) / 3:
        return None
    counts = Counter(n for row in wide for n, cell in enumerate(row) if is_datum(cell))
    lead = min(n for n, count in counts.items() if count >= 0.5 * max(counts.values()))
    is_data = [len(row) > lead and is_datum(row[lead]) and not row[0].startswith("#") for row in rows]
    run = next((n for n in range(len(rows)) if all(is_data[n : n + 3])), is_data.index(True))
    width = Counter(map(_filled, rows[run:][:20])).most_common(1)[0][0]
    if separator == " ":
        rows[:run] = [_spaced_headings(sample[end - 1], width) for end in ends[:run]]
    header = _header(rows[:run], width)
    if header is None:
        return Layout(separator, (), "\n".join(sample[: ends[run] - 1]), ends[run] - 1, lead)
    headings, top = rows[header], header
    if header and _filled(rows[header - 1]) > 1 and all(is_unit(cell) for cell in headings[1:] if cell):
        pairs = zip_longest(rows[header - 1], headings, fillvalue="")
        headings, top = (
            [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs],
            header - 1,
        )
    last = header
    if last + 1 < run and all(is_unit(cell) for cell in rows[last + 1] if cell):
        pairs = zip_longest(headings, rows[last + 1], fillvalue="")
        headings, last = (
            [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs],
            last + 1,
        )
    headings = [" ".join(heading.split()) for heading in [headings[0].lstrip("#"), *headings[1:]]]
    return Layout(separator, tuple(headings), "\n".join(sample[: ends[top] - 1]), ends[last], lead)


def _header(above: list[list[str]], width: int) -> int | None:
    """The last row above the data that is wide enough to name its columns, by preference all words."""
    enough = [n for n, row in enumerate(above) if len(row) > 1 and _filled(row) >= max(width - 1, 1)]
    enough = [n for n in enough if _filled(above[n]) >= max(width, 2) or not above[n][0]] or enough
    enough = [n for n in enough if not above[n][0].startswith("#")] or enough
    words = [n for n in enough if not any(map(is_datum, above[n]))]
    # In files joined end to end, the headings come again.
    return above.index(above[(words or enough)[-1]]) if enough else None


def _spaced_headings(line: str, width: int) -> list[str]:
    """Headings over columns that are parted by spaces may hold spaces themselves."""
    for between in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        if len(headings := re.split(between, line.strip("# \t"))) == width:
            return [heading.strip('"') for heading in headings]
    return [line]
