"""What a table says of a column's unit and currency, wherever it says so."""

import re
from collections.abc import Iterator

from mpc.config.files.tables.currencies import currencies_in
from mpc.config.files.tables.headings import (
    PRICE_WORDS,
    is_unit,
    mentions_unit,
    plain,
    says,
    unit_in,
    without_unit,
)
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.units import Quantity

_UNIT_WORDS = (
    r"units?(?:symbol|name|code)?|uom|eng ?units?|enhe[dt]|einheit(?:en)?|eenheid|unité|unidad|unità"
)
_CURRENCY_WORDS = "currency|valuta|währung"
# "UNIT: ft", or the same in two lines
_UNIT_LINE = re.compile(
    rf"^((?:[^\W_]+[ _])*(?:{_UNIT_WORDS}))[ :=]*[ :=\n] *([^\s(\[]+)$", re.IGNORECASE | re.MULTILINE
)
_LINES_OF_A_CHANNEL = 3  # a logger names a channel, and gives its unit within so many lines


def unit_columns(table: Table, words: str = _UNIT_WORDS) -> list[int]:
    return [n for n, heading in enumerate(table.headings) if says(heading, words) and not table.is_numeric(n)]


def unit_texts(table: Table, column: int, quantity: Quantity) -> list[str]:
    """The texts nearest to a column that name its unit. More than one means that they disagree."""
    for texts in _places(table, column, quantity):
        if naming := {unit_in(text, quantity): text for text in texts if mentions_unit(text, quantity)}:
            return list(naming.values())
    return []


def unit_text(table: Table, column: int, quantity: Quantity) -> str:
    """The text that names a column's unit; empty if there is none."""
    texts = unit_texts(table, column, quantity)
    if len(texts) > 1:
        cause = f"the file names several units for {table.listed([column])}: {', '.join(map(shown, texts))}"
        raise table.error(
            cause, "Set unit to the right one; if it differs from row to row, choose with where"
        )
    return texts[0] if texts else ""


def currencies_of(table: Table, column: int) -> tuple[str, ...]:
    """The currencies that the file may mean for a column of prices."""
    beside = [cell for n in unit_columns(table, _CURRENCY_WORDS) for cell in table.sample(n)[:1]]
    near = [table.headings[column], *table.sample(column)[:1], *beside, *unit_texts(table, column, "price")]
    around = table.surroundings.split("\n")
    labelled = [line for words in (_CURRENCY_WORDS, PRICE_WORDS) for line in around if says(line, words)]
    return next(filter(None, map(currencies_in, [*near, *labelled])), ())


def _places(table: Table, column: int, quantity: Quantity) -> Iterator[list[str]]:
    """Where a unit may stand, from the nearest place to the farthest."""
    heading = table.headings[column]
    yield [heading]
    yield list(dict.fromkeys(re.sub(r"(?<![^\W\d])\d", "", cell) for cell in table.sample(column)))
    beside = unit_columns(table)
    for n in [column + 1] if column + 1 in beside else beside:
        yield [f"({cell.strip('()[]')})" for cell in list(dict.fromkeys(table.cells(n)))[:50]]
    rows = [line.split(table.separator) for line in table.title.split("\n")]
    # A list of channels has a line for each, such as "Channel 2;Flow;l/s".
    listed = ([cell.strip('"# ') for part in row for cell in part.split(":")] for row in rows)
    own = (row for row in listed if plain(heading) in map(plain, row))
    yield [f"({cell.strip('()[]')})" for row in own for cell in row if is_unit(cell)]
    aligned = [row[column].strip('" ') for row in rows[-5:] if len(row) == len(table.headings) > 1]
    yield [f"({cell.strip('()[]')})" for cell in aligned if is_unit(cell)]
    lines = [" ".join(filter(None, (cell.strip('"# ') for cell in row))) for row in rows]
    lines = _UNIT_LINE.sub(r"\1 (\2)", "\n".join([*lines, table.footer])).split("\n")
    yield list(_of_channel(heading, lines))
    yield [line for line in lines if says(line, _UNIT_WORDS)]
    # A lone "m" or "ft" in a title may mean anything, such as the depth of the well.
    said = r"\b(?:in|i|en) \w+\W*$|[(\[][^\d]*[)\]]" if quantity == "head" else ""
    yield [line for line in lines if (match := re.search(said, line)) and _has_no_figure(match, quantity)]


def _has_no_figure(match: re.Match[str], quantity: Quantity) -> bool:
    """Whether a line of the title speaks of the column: "Well depth (ft): 120" does not."""
    if quantity != "head":
        return True
    return mentions_unit(match[0], quantity) and not re.match(r"\W*\d", match.string[match.end() :])


def _of_channel(heading: str, lines: list[str]) -> Iterator[str]:
    """The lines above the table that describe this column."""
    name = re.findall(r"[^\W_]+", without_unit(heading))
    for n, line in enumerate(lines):
        words = re.findall(r"[^\W_]+", plain(line))
        if name and words[-len(name) :] == name:
            below = lines[n + 1 : n + 1 + _LINES_OF_A_CHANNEL]
            yield from [text for text in below if says(text, _UNIT_WORDS)][:1]
        elif name and words[: len(name)] == name and not re.search(r"\d", "".join(words[len(name) :][:3])):
            yield re.sub(r"^[\d\s]+", "", line)
