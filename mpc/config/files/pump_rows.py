"""Keeps those rows of a data sheet that are the points of one pump's curve at full speed."""

import re
from collections.abc import Mapping
from itertools import combinations, zip_longest

import numpy as np

from mpc.config.files.pump_columns import FileCurve, meaning_of, text_columns
from mpc.config.files.tables.headings import plain, says
from mpc.config.files.tables.layout import filled
from mpc.config.files.tables.numbers import is_missing, is_number
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.units import Array, Mask

SECTION = "section"  # the heading under which `where` finds the caption above each row
_SPEED = r"speed|\d*hz|\d*rpm|freq\w*|frekvens|drehzahl|omdr\w*|toerental|vitesse|1/min|min[-−]1|^n$"
_SIZE = r"impeller\w*|diameter|trim|laufrad\w*|stages|stufen"
_DUTY = r"duty|operating point|request\w*|required|design|betriebspunkt|driftspunkt"
_RATED_SPEEDS = (50.0, 100.0)  # Hz and %: a curve above one of these may be at overspeed
_SLIP = 0.01  # of the speed: steps this small are a motor's slip along one curve
_LARGEST_SLIP = 0.06  # of the speed, between no load and a small motor's full load
_TEST_TOLERANCE = 0.03  # of the highest head, by which two tests of one curve may differ


def with_column_for_each_quantity(table: Table) -> Table:
    """A catalogue gives flow, head and efficiency a row each."""
    rows = dict(zip(table.lines.tolist(), _rows(table), strict=True))
    labelled = [
        (" ".join(filled(cell for cell in row[:2] if not (is_number(cell) or is_missing(cell)))), row)
        for row in [table.headings, *(row for _, row in sorted({**table.left_out, **rows}.items()))]
    ]
    labelled = [(label, row) for label, row in labelled if sum(map(is_number, row)) > 1]
    flows = [row for label, row in labelled if meaning_of(label) == "flow"]
    if not flows or any(meaning_of(heading) == "flow" for heading in table.headings[1:]):
        return table
    table.note("the points run across the columns")
    first = next(n for n, cell in enumerate(flows[0]) if is_number(cell))
    points = list(zip_longest(*(row[first:] for _, row in labelled), fillvalue=""))
    columns = [(label, [point[n] for point in points]) for n, (label, _) in enumerate(labelled)]
    return table.rebuilt(columns, np.full(len(points), table.lines[0]))


def rows_of_pump(table: Table, name: str, where: Mapping[str, str]) -> Table:
    """Those that `where` asks for; of a file with several pumps, those of the one with this name."""
    table = _with_sections(_with_speeds_repeated(table)).where(where)
    for column, heading in enumerate(table.headings):
        labels = list(dict.fromkeys(cell for cell in table.cells(column) if cell))
        is_label = says(heading, "id|pump\\w*|name|type|model|curve") and column in text_columns(table)
        if len(labels) < 2 or not is_label or any(says(label, "head") for label in labels):
            continue
        if plain(name) not in map(plain, labels):
            raise _several(table, heading, labels)
        table = table.where({heading: name})
    return table


def rows_of_curve(table: Table, head: FileCurve) -> Table:
    """Without duty points and the curves of lower speeds. `head` is the head of every row."""
    flows = np.where(np.isnan(head.values), np.nan, head.flows)
    keep = ~_duty_points(table, flows)
    for column, heading in enumerate(table.headings):
        if meaning_of(heading) or not (heading == SECTION or says(heading, f"{_SPEED}|{_SIZE}")):
            continue
        cells = np.array(table.cells(column))
        curves = {
            label: own for label in dict.fromkeys(cells) if len(own := _given(flows[keep & (cells == label)]))
        }
        whole = {str(label): own for label, own in curves.items() if len(set(own)) > 1}
        if len(whole) > len(curves) / 2 and any(_overlap(*pair) for pair in combinations(whole.values(), 2)):
            keep &= np.isin(cells, _at_full_speed(table, heading, list(whole)))
        else:
            _warn_of_other_speeds(table, heading, list(map(str, curves)))
    _warn_of_second_curve(table, np.where(keep, flows, np.nan), head.values)
    return table.rows(keep)


def _rows(table: Table) -> list[tuple[str, ...]]:
    return list(zip(*map(table.cells, range(len(table.headings))), strict=True))


def _given(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def _overlap(one: Array, other: Array) -> bool:
    return bool(one.min() < other.max() and other.min() < one.max())


def _several(table: Table, heading: str, labels: list[str]) -> Exception:
    cause = f"there are rows for several values of {heading}: {', '.join(labels[:12])}"
    return table.error(cause, f'Choose one, as in where = {{ "{heading}" = "{labels[0]}" }}')


def _with_speeds_repeated(table: Table) -> Table:
    """A speed may stand only in its curve's first row, or in a merged cell."""
    columns = table.named_cells()
    for heading, cells in columns:
        if says(heading, f"{_SPEED}|{_SIZE}") and not meaning_of(heading):
            for row in range(1, len(cells)):
                cells[row] = cells[row] or cells[row - 1]
    return table.rebuilt(columns, table.lines)


def _is_caption(row: tuple[str, ...]) -> bool:
    """A line such as "48 Hz" or "Speed;48", which the table reader takes for data."""
    cells = filled(row)
    is_labelled = len(cells) == 1 or (len(cells) == 2 and not all(map(is_number, cells)))
    return is_labelled and says(" ".join(cells), _SPEED)


def _with_sections(table: Table) -> Table:
    """Adds a column with the caption that each row stands under."""
    rows = dict(zip(table.lines.tolist(), _rows(table), strict=True))
    captions = {line: row for line, row in rows.items() if _is_caption(row)}
    captions |= {line: row for line, row in table.left_out.items() if line < table.lines[-1]}
    is_data = np.array([line not in captions for line in table.lines.tolist()])
    if not captions or not is_data.any() or SECTION in map(plain, table.headings):
        return table
    above = table.title.strip().rpartition("\n")[2].split(table.separator)
    texts = [" ".join(filled(above)) or "first", *(" ".join(filled(captions[n])) for n in sorted(captions))]
    table = table.rows(is_data)
    sections = [texts[n] for n in np.searchsorted(sorted(captions), table.lines)]
    return table.rebuilt([*table.named_cells(), (SECTION, sections)], table.lines)


def _duty_points(table: Table, flows: Array) -> Mask:
    """A single point under a caption of its own, unless it merely continues the curve."""
    found = np.zeros(len(flows), dtype=bool)
    sections = np.array(table.cells(table.headings.index(SECTION)) if SECTION in table.headings else [])
    for caption in dict.fromkeys(sections.tolist()):
        rows = np.flatnonzero((sections == caption) & ~np.isnan(flows))
        if len(rows) != 1:
            continue
        sides = [side for part in (flows[: rows[0]], flows[rows[0] + 1 :]) if len(side := _given(part)) > 1]
        if any(says(caption, _DUTY) or _overlap(flows[rows], side) for side in sides):
            found |= sections == caption
            table.note(f"the point under {shown(caption)} is not taken as part of the curve")
    return found


def _speed(heading: str, label: str) -> float:
    """NaN unless the label is a speed."""
    numbers = re.findall(r"(\d+(?:[.,]\d+)?) ?(?:hz|rpm|%|1/min|min[-−]1)", plain(label))
    numbers = numbers or re.findall(r"\d+(?:[.,]\d+)?", label)
    is_speed = says(f"{heading} {label}", _SPEED) or says(heading, _SPEED)
    return float(numbers[0].replace(",", ".")) if is_speed and len(numbers) == 1 else np.nan


def _at_full_speed(table: Table, heading: str, labels: list[str]) -> list[str]:
    """Among the labels of several curves, those of the rows to keep."""
    speeds = np.array([_speed(heading, label) for label in labels])
    is_full = speeds >= speeds.max() * (1 - _SLIP)
    if not is_full.any() or np.isin(speeds[~is_full], _RATED_SPEEDS).any():
        raise _several(table, heading, labels)
    if heading == SECTION and is_full.sum() > 1:  # the captions differ in more than speed
        raise _several(table, heading, labels)
    if is_full.all():
        return table.cells(table.headings.index(heading))
    top = labels[int(speeds.argmax())]
    table.note(
        f"of the curves for {', '.join(labels[:12])}, that for {top} was taken as full speed; "
        f'to choose another, set where = {{ "{heading}" = "{labels[int(speeds.argmin())]}" }}'
    )
    return [label for label, full in zip(labels, is_full, strict=True) if full]


def _warn_of_other_speeds(table: Table, heading: str, labels: list[str]) -> None:
    speeds = _given(np.array([_speed(heading, label) for label in labels]))
    if len(speeds) and speeds.min() < speeds.max() * (1 - _LARGEST_SLIP):
        cause = (
            f"the points are at speeds from {speeds.min():g} to {speeds.max():g}, but were read as one curve"
        )
        table.warn(cause, "Keep those at full speed, or convert the others by the affinity laws")


def _warn_of_second_curve(table: Table, flows: Array, heads: Array) -> None:
    """Where nothing labels them, two curves show as flows that start again, with other heads."""
    rows = np.flatnonzero(~np.isnan(flows))
    steps = np.sign(np.diff(flows[rows]))
    runs = np.split(rows, np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1)) + 1)
    if len(runs) < 2 or min(map(len, runs)) < 3:
        return
    first = runs[0][np.argsort(flows[runs[0]])]
    for run in runs[1:]:
        expected = np.interp(flows[run], flows[first], heads[first], left=np.nan, right=np.nan)
        if (np.abs(heads[run] - expected) > _TEST_TOLERANCE * heads[rows].max()).any():
            cause = f"the flows start again in {table.row_text(run[0])}, with other heads, and all were used"
            table.warn(cause, "Keep the curve of one pump, at full speed")
            return
