"""A series file's values: without those that stand for a failed reading, and with the file's multiplier."""

import re
from typing import NamedTuple

import numpy as np

from mpc.config.file_series import SeriesKind, Source
from mpc.config.files.series_column import QUANTITIES
from mpc.config.files.tables.headings import without_unit
from mpc.config.files.tables.numbers import NO_READING
from mpc.config.files.tables.quality import QualityColumns
from mpc.config.files.tables.stated_number import StatedNumber, stated_numbers
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.units import Array

_LARGEST = 1e12  # no price, flow or head is so large in any unit
# What a display or a register shows when it is full. Any of these may also be a true reading.
_FULL_SCALE = (
    *(10.0**digits - last for digits in range(3, 9) for last in (1, 0.1, 0.01)),
    *(count / divisor for count in (2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1) for divisor in (1, 10, 100)),
)
_FULL_SCALE_RATIO = 3.0  # times the largest other value: beyond this, such a number is no reading
_SPIKE_RATIO, _USUAL_SHARE = 10.0, 0.9  # a demand so many times what this share of the rows stay under
_MULTIPLIER = r"multipl(?:ier|ikator|icateur|ication factor|y by)"
_FACTOR = rf"{_MULTIPLIER}|(?<!power )(?<!load )(?<!loss )factor|\w*faktor|scal(?:e|ing)|divisor|divide by"


def trusted_values(table: Table, column: int, quality: QualityColumns, kind: SeriesKind) -> Array:
    """As they stand in the file; NaN where there is none to trust."""
    if table.sample(column) and not table.is_numeric(column):
        numeric = [n for n in range(len(table.headings)) if table.is_numeric(n)]
        cause = f"the column {table.listed([column])} holds text, such as {shown(table.sample(column)[0])}"
        raise table.error(
            cause, f"Name one of numbers with column: {table.listed(numeric) or 'there is none'}"
        )
    values, trusted = np.full(len(table.lines), np.nan), ~quality.rejected(column)
    if trusted.any():
        values[trusted] = table.rows(trusted).numbers(column)
    elif len(trusted):
        raise table.error(
            "every row is marked as not good", 'Name the marks of good values with good_quality = ["MARK"]'
        )
    if len(huge := np.flatnonzero(np.abs(values) > _LARGEST)):
        raise table.error(f"{values[huge[0]]:g} is too large", "Correct it, or leave the cell empty", huge[0])
    impossible = values < 0 if QUANTITIES[kind] == "flow" else np.isin(values, NO_READING) & (kind != "price")
    impossible |= (values < 0) & (kind == "quality")
    if impossible.any():
        what = "negative flows" if QUANTITIES[kind] == "flow" else f"values such as {values[impossible][0]:g}"
        table.note(f"{impossible.sum()} {what}, from {table.row_text(impossible.argmax())}, count as gaps")
        values[impossible] = np.nan
    if np.isnan(values).all():
        raise table.error(f"the column {table.listed([column])} holds no values", "Name another with column")
    return _far_from_the_rest(table, values, kind)


def multiplier_columns(table: Table) -> list[int]:
    names = enumerate(map(without_unit, table.headings))
    return [n for n, name in names if re.fullmatch(_MULTIPLIER, name) and table.is_numeric(n)]


class StatedFactors(NamedTuple):
    """What a file says that a column's values must be multiplied by, other than 1."""

    columns: list[int]
    lines: list[StatedNumber]
    texts: list[str]  # of both, for a message


def stated_factors(table: Table, column: int) -> StatedFactors:
    columns = [n for n in multiplier_columns(table) if n != column and (table.numbers(n) != 1).any()]
    lines = [stated for stated in stated_numbers(table, _FACTOR, column) if stated.value != 1]
    texts = [*(f"the column {table.listed([n])}" for n in columns), *(shown(line.text) for line in lines)]
    return StatedFactors(columns, lines, texts)


def multiplier(table: Table, column: int, others: list[int], source: Source) -> Array:
    """For each row, from a column or a line around the table. `others` are the columns beside the times."""
    ones, named = np.ones(len(table.lines)), multiplier_columns(table)
    in_columns, in_lines, texts = stated_factors(table, column)
    if not texts:
        return ones
    if "scale" in source.keys.model_fields_set:
        table.note(f"scale was used in place of {', '.join(texts)}")
        return ones
    values = [n for n in others if n not in named and table.is_numeric(n) and not table.is_label(n)]
    if in_columns:
        factors, is_own = table.numbers(in_columns[0]), len(values) < 2
    else:
        # A "factor" may as well divide, or be the instrument's own, which it has applied.
        factors, is_own = ones * in_lines[0].value, in_lines[0].is_aligned or len(values) < 2
        is_own &= bool(re.fullmatch(rf"(?:value |unit )?{_MULTIPLIER}\W*", without_unit(in_lines[0].label)))
    if len(texts) == 1 and is_own and (factors > 0).all():
        table.note(f"the values were multiplied as {texts[0]} says; if they already are, set scale = 1")
        return factors
    table.warn(
        f"the file has {', '.join(texts)}, but the values were used as they stand",
        "Set scale to what they must be multiplied by, or to 1 if they are right",
    )
    return ones


def _far_from_the_rest(table: Table, values: Array, kind: SeriesKind) -> Array:
    """A limit of 9999 means no limit, and a price may reach it."""
    if kind in ("flow_limit", "head_limit"):
        return values
    is_full = np.isin(values, _FULL_SCALE)
    largest = np.nanmax(np.abs(values[~is_full]), initial=0.0)
    is_full &= (values > _FULL_SCALE_RATIO * largest) & (largest > 0)
    if is_full.any() and kind != "price":
        first = is_full.argmax()
        more = f", as do {is_full.sum() - 1} more such rows" if is_full.sum() > 1 else ""
        table.note(
            f"{values[first]:g} in {table.row_text(first)} counts as a failed reading{more}, "
            f"since no other value exceeds {largest:g}"
        )
        values, is_full = np.where(is_full, np.nan, values), np.zeros_like(is_full)
    doubtful = is_full
    if kind == "demand" and (values > 0).any():
        doubtful = values > _SPIKE_RATIO * np.quantile(values[values > 0], _USUAL_SHARE, method="lower")
    if doubtful.any():
        first = doubtful.argmax()
        cause = f"{values[first]:g} in {table.row_text(first)} is far above the other values, but was used"
        table.warn(cause, "If it is a failed reading, leave the cell empty")
    return values
