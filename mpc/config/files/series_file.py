"""Reads a price, demand, rest head or limit from a file as users download it."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.errors import InputError, Mistake
from mpc.config.files.tables.headings import (
    PRICE_WORDS,
    mentions_unit,
    plain,
    says,
    unit_in,
    unit_named,
    without_unit,
)
from mpc.config.files.tables.table import Table, read_table
from mpc.config.files.tables.times import TimeHints, Times, read_times
from mpc.config.files.tables.zones import local_text
from mpc.config.keys.base import shown
from mpc.config.recorded import Kind, Recorded, Source, fingerprint
from mpc.units import HOUR, UNITS, Array, Quantity

_QUANTITIES: dict[Kind, Quantity] = {
    "price": "price",
    "demand": "flow",
    "flow_limit": "flow",
    "rest_head": "head",
    "head_limit": "head",
}
_WORDS: dict[Quantity, str] = {
    "price": f"{PRICE_WORDS}|eur|dkk|sek|nok|gbp|usd",
    "flow": r"\w*flow|demand|consumption|forbrug|verbrauch",
    "head": "head|level",
}
_ENERGINET = re.compile(r"(?:spot|dayahead)price(?:eur|dkk)")  # published per MWh, without saying so
_LARGEST = 1e12
_HOUR_HEADING = re.compile(
    r"\d\d?:\d\d\b.*|\d\d? ?(?:[-–] ?\d\d?|[ap]m)|(?:hour|hr|he|stunde|kl)\W*\d\d?[ab]?"
)


def read_series(source: Source) -> tuple[Recorded, list[str]]:
    """The series, and notes on what was assumed."""
    keys, seen = source.keys, fingerprint(source.path)
    table = read_table(source.path, decimal=keys.decimal).where(keys.where)
    _refuse_hours_across(table, keys.column)
    zone = ZoneInfo(keys.timezone) if keys.timezone else None
    times = read_times(table, TimeHints(source.zone, keys.time_column, zone, keys.date_order))
    try:
        column = _value_column(table, times, source)
    except InputError as error:
        raise InputError([*error.mistakes, *_mixed_rows(table, times)]) from None
    values = table.numbers(column)
    if len(huge := np.flatnonzero(np.abs(values) > _LARGEST)):
        raise table.error(f"{values[huge[0]]:g} is too large", "Correct it, or leave the cell empty", huge[0])
    if _QUANTITIES[source.kind] == "flow" and (negative := values < 0).any():
        table.note(f"{negative.sum()} negative flows, from line {table.lines[negative][0]}, count as gaps")
        values[negative] = np.nan
    if np.isnan(values).all():
        raise table.error(f"the column {table.listed([column])} holds no values", "Name another with column")
    rows = _in_order(table, times, values)
    values = values[rows] * _unit(table, column, source) * keys.scale
    starts = times.start[rows]
    ends = _ends(starts, None if times.end is None else times.end[rows], source.kind)
    if times.named_ends:
        table.note("each time was read as the end of its interval")
        starts, ends = -_ends(-starts[::-1], None, "price")[::-1], starts
    known = ~np.isnan(values)
    return Recorded(starts[known], ends[known], values[known], source, seen), table.notes


def _refuse_hours_across(table: Table, chosen: str | None) -> None:
    """Any one column of a row for each day would pass for the whole day's value."""
    names = [without_unit(heading) for heading in table.headings]
    hours = [n for n, name in enumerate(names) if _HOUR_HEADING.fullmatch(name)]
    # Bare numbers may also be meters or wells, of which the user has chosen one.
    numbered = [n for n, name in enumerate(names) if re.fullmatch(r"[hpq]?\d\d?", name)]
    if len(hours) >= 4 or (len(numbered) >= 24 and chosen is None):
        raise table.error(
            f"a column for each time of day is not supported: {table.listed((hours or numbered)[:3])}, …",
            "Download or rearrange it with a row for each time, such as 2025-03-01 06:00, and its value",
        )


def _value_column(table: Table, times: Times, source: Source) -> int:
    if source.keys.column is not None:
        return table.find(source.keys.column, "column")
    quantity, names = _QUANTITIES[source.kind], table.headings
    found = [n for n in range(len(names)) if n not in times.columns and table.is_numeric(n)]
    found = [
        n for n in found if says(names[n], _WORDS[quantity]) or mentions_unit(names[n], quantity)
    ] or found
    if source.currency:
        found = [n for n in found if plain(source.currency) in plain(names[n])] or found
    if not found:
        raise table.error(
            "no column beside the times holds numbers", "Check the file, or name one with column"
        )
    if len(found) > 1:
        cause = f"several columns could hold the values: {table.listed(found)}"
        raise table.error(cause, f'Choose one, as in column = "{names[found[0]]}"')
    return found[0]


def _unit(table: Table, column: int, source: Source) -> float:
    quantity, heading = _QUANTITIES[source.kind], table.headings[column]
    choices = ", ".join(f'"{name}"' for name in UNITS[quantity])
    beside = [table.sample(n) for n, name in enumerate(table.headings) if says(name, "units?|enhed|einheit")]
    in_cell = [re.sub(r"(?<![^\W\d])\d", "", cell) for cell in table.sample(column)[:1]]
    texts = [heading, *in_cell, *(sample[0] for sample in beside if sample)]
    if quantity != "head":  # a lone "m" in a title may mean anything
        texts.append(table.title)
    naming = next((text for text in texts if mentions_unit(text, quantity)), "")
    stated = unit_in(naming, quantity)
    if source.keys.unit is not None:
        unit = unit_named(source.keys.unit, quantity)
        if unit is None:
            raise table.error(
                f"unit = {shown(source.keys.unit)} is no unit of {quantity}", f"Use one of {choices}"
            )
        if stated not in (None, unit):
            table.note(f"the file says {stated}, but it was read as {unit} because unit says so")
        return UNITS[quantity][unit]
    if naming and stated is None:
        remedy = f"Set unit to one of {choices}, and scale to any factor beside it, as in scale = 1000"
        raise table.error(f"the unit in {shown(naming)} is not understood", remedy)
    if stated is None and quantity == "price" and _ENERGINET.fullmatch(re.sub(r"[\W_]", "", plain(heading))):
        table.note(f"{heading} was read per MWh, as Energinet publishes it")
        stated = "per_mwh"
    if stated is None and quantity != "head":
        raise table.error(
            f"the heading {shown(heading)} names no unit that is supported",
            f"Set unit to one of {choices}, and scale if none fits",
        )
    return UNITS[quantity][stated or "m"]


def _mixed_rows(table: Table, times: Times) -> tuple[Mistake, ...]:
    """The mistake of rows for several areas or meters at the same times, if that is what they are."""
    distinct = len(np.unique(times.start))
    if distinct == len(times.start):
        return ()
    for column in sorted(set(range(len(table.headings))) - times.columns, key=table.is_numeric):
        cells = table.cells(column)
        labels = sorted(set(cells) - {""})
        if table.is_numeric(column) and not (
            all(map(str.isdecimal, labels)) and len(labels) < len(cells) / 10
        ):
            continue
        pairs = {(time, cell) for time, cell in zip(times.start.tolist(), cells, strict=True) if cell}
        if len(pairs) > distinct + 4 * table.is_numeric(column):
            heading = table.headings[column]
            cause = f"there are rows for several values of {heading}: {', '.join(labels[:12])}"
            return table.error(cause, f'Choose one, as in where = {{ "{heading}" = "{labels[0]}" }}').mistakes
    return ()


def _in_order(table: Table, times: Times, values: Array) -> np.ndarray:
    """One row for each time, the earliest first. Rows for the same time must agree."""
    rows = np.lexsort((times.skipped, np.isnan(values), times.start))
    again = np.append(False, np.diff(times.start[rows]) == 0)
    clashes = np.flatnonzero(again[1:] & (np.abs(np.diff(values[rows])) > 0))
    if len(clashes):
        if mixed := _mixed_rows(table, times):
            raise InputError(mixed)
        one, other = rows[clashes[0]], rows[clashes[0] + 1]
        if times.skipped[other]:
            cause = f"this time does not exist in {times.zone}, where the clock is put forward"
            raise table.error(cause, 'Set timezone to the zone of the file\'s times, such as "UTC"', other)
        when = local_text(times.start[one], times.zone)
        cause = f"{when} ({times.zone}) has another value in line {table.lines[one]}"
        remedy = 'Remove one; or, if the clock was put back then, set timezone, such as "Europe/Copenhagen"'
        raise table.error(cause, remedy, other)
    return np.asarray(rows[~again])


def _ends(starts: Array, labelled: Array | None, kind: Kind) -> Array:
    """A row holds until the next, unless rows are missing between them."""
    following = np.append(starts[1:], np.inf)
    if labelled is not None and (labelled > starts).all():
        # "00:00 - 00:59" leaves no gap.
        return np.where(following - labelled <= 60, following, labelled)
    if kind in ("head_limit", "flow_limit"):
        return following
    if len(starts) == 1:
        return starts + HOUR
    spacing = np.diff(starts)
    # Hourly rows may give way to quarter hours, so the usual spacing is taken from each side in turn.
    padded = np.pad(spacing, 5, constant_values=np.quantile(spacing, 0.5, method="lower"))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    before, after = medians[: len(spacing)], medians[6:]
    is_even = (np.isclose(spacing, before, rtol=0.11) | np.isclose(spacing, after, rtol=0.11)).mean() > 0.6
    is_gap = spacing > (1.5 if is_even else 10) * np.maximum(before, after)
    lengths = np.where(is_gap, before, spacing)
    return np.append(np.where(is_gap, starts[:-1] + lengths, starts[1:]), starts[-1] + lengths[-1])
