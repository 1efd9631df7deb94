"""Reads a pump's curves from a data sheet: a column for each quantity, or a row."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpc.config.files.pump_curve import Curve, repair_curve
from mpc.config.files.summary import FileSummary, UsedColumn
from mpc.config.files.tables.headings import mentions_unit, plain, says, unit_in, unit_named
from mpc.config.files.tables.stated_unit import unit_texts
from mpc.config.files.tables.table import Table, read_table
from mpc.config.keys.base import Invalid, shown
from mpc.config.keys.field import PumpFileKeys
from mpc.units import DENSITY, GRAVITY, HOUR, UNITS, Array, Quantity

MAX_PUMP_BYTES = 4 * 2**20
_WORDS = {
    "efficiency": r"eff\w*|eta\d?|η\d?|wirkungsgrad|virkningsgrad|verkningsgrad|rendement",
    "flow": r"q|flow\w*|capacity|discharge|förderstrom|volumenstrom|fördermenge|ydelse|d[eé]bi\w*",
    "power": r"p[12]?|power|leistung\w*|effekt",
    "head": r"h|head|tdh|lift|pressure|förderhöhe|løftehøjde|hauteur|opvoerhoogte",
}


class _FileCurve(NamedTuple):
    """One curve, as it stands in the file."""

    label: str
    flows: Array
    values: Array


def read_pump_curve(path: Path, name: str, keys: PumpFileKeys) -> tuple[Curve, FileSummary]:
    """The repaired curve, and how the file was read."""
    named = (keys.flow_column, keys.head_column, keys.efficiency_column, *keys.where)
    table = read_table(path, keys, max_bytes=MAX_PUMP_BYTES, wanted=[heading for heading in named if heading])
    table = _one_pump(table.where(keys.where), name)
    flow_heading, curves = _curves(table, keys)
    if "head" not in curves:
        for n in (n for n in _text_columns(table) if says(table.headings[n], "quantity")):
            cause = f"these rows hold {', '.join(list(dict.fromkeys(table.cells(n)))[:12])}, but no head"
            raise table.error(cause, "Choose a pump's rows with where, or call its heads head_m")
        cause = f"none of {table.listed(range(len(table.headings)))} is known as a head"
        raise table.error(cause, "Name its column with head_column")
    label, flows, values = curves["head"]
    flow_unit = _unit(table, flow_heading, "flow", keys.flow_unit)
    head_unit = _unit(table, label, "head", keys.head_unit)
    to_m3_h = UNITS["flow"][flow_unit] * HOUR
    head = _points(flows * to_m3_h, values * UNITS["head"][head_unit])
    used = [
        UsedColumn.of("flow", flow_heading, flow_unit, flows),
        UsedColumn.of("head", label, head_unit, values),
    ]
    if not keys.efficiency and (meaning := next((m for m in ("efficiency", "power") if m in curves), None)):
        label, _, values = curves[meaning]
        unit = unit_in(label, "power") if meaning == "power" else "%" if _in_percent(values) else "fraction"
        used.append(UsedColumn.of(meaning, label, unit, values))
    try:
        efficiency = keys.efficiency or _efficiency(table, curves, to_m3_h, head)
        return repair_curve(head, efficiency), table.summary(used)
    except Invalid as invalid:
        raise table.error(invalid.cause, invalid.remedy) from None


def _meaning(label: str) -> str | None:
    if says(label, "npsh\\w*|drawdown"):
        return None
    if says(label, _WORDS["power"]) and mentions_unit(label, "power"):
        return "power"
    if mentions_unit(label, "flow"):
        return "flow"
    return next((meaning for meaning, words in _WORDS.items() if says(label, words)), None)


def _text_columns(table: Table) -> list[int]:
    return [n for n in range(len(table.headings)) if not table.is_numeric(n) and table.sample(n)]


def _one_pump(table: Table, name: str) -> Table:
    """Of a file with several pumps, the rows of the one with this name."""
    for column, heading in enumerate(table.headings):
        labels = list(dict.fromkeys(cell for cell in table.cells(column) if cell))
        is_label = says(heading, "id|pump\\w*|name|type|model|curve") and column in _text_columns(table)
        if len(labels) < 2 or not is_label or any(says(label, "head") for label in labels):
            continue
        if plain(name) not in map(plain, labels):
            cause = f"there are rows for several values of {heading}: {', '.join(labels[:12])}"
            raise table.error(cause, f'Choose one, as in where = {{ "{heading}" = "{labels[0]}" }}')
        table = table.where({heading: name})
    return table


def _curves(table: Table, keys: PumpFileKeys) -> tuple[str, dict[str, _FileCurve]]:
    """The flow's heading, and the curves by their meaning."""
    numeric = [n for n in range(len(table.headings)) if table.is_numeric(n)]
    flows = [n for n in numeric if _meaning(table.headings[n]) == "flow"]
    if keys.flow_column is not None:
        flows = [table.find(keys.flow_column, "flow_column")]
    if not flows:
        raise table.error(
            f"none of {table.listed(numeric)} is known as a flow", "Name its column with flow_column"
        )
    for column in _text_columns(table):
        values = [n for n in numeric if n not in flows]
        if len(values) == 1 and any(_meaning(cell) == "head" for cell in set(table.cells(column))):
            return table.headings[flows[0]], _by_row(table, column, flows[0], values[0])

    named = {"head": keys.head_column, "efficiency": keys.efficiency_column, "power": None}
    curves = {}
    for meaning, heading in named.items():
        found = [n for n in numeric if _meaning(table.headings[n]) == meaning]
        if heading is not None:
            found = [table.find(heading, f"{meaning}_column")]
        if len(found) > 1 and meaning != "power" and not (meaning == "efficiency" and keys.efficiency):
            raise table.error(
                f"several columns hold a {meaning}: {table.listed(found)}", f"Choose with {meaning}_column"
            )
        if found:
            # Each curve may have its own flows, in the nearest column of flows to its left.
            own = max((n for n in flows if n < found[0]), default=flows[0])
            scale = _relative(table, table.headings[own], table.headings[flows[0]])
            curves[meaning] = _FileCurve(
                table.headings[found[0]], table.numbers(own) * scale, table.numbers(found[0])
            )
    return table.headings[flows[0]], curves


def _relative(table: Table, heading: str, first: str) -> float:
    own, common = unit_in(heading, "flow"), unit_in(first, "flow")
    if heading != first and not (own and common) and all(mentions_unit(h, "flow") for h in (heading, first)):
        cause = f"the units of {shown(heading)} and {shown(first)} cannot be compared"
        raise table.error(cause, "Give all flows in one unit")
    return UNITS["flow"][own] / UNITS["flow"][common] if own and common else 1.0


def _by_row(table: Table, quantity: int, flow: int, value: int) -> dict[str, _FileCurve]:
    labels = table.cells(quantity)
    for column in _text_columns(table):
        if says(table.headings[column], "units?"):
            labels = [f"{label} ({unit})" for label, unit in zip(labels, table.cells(column), strict=True)]
    flows, values, curves = table.numbers(flow), table.numbers(value), {}
    for label in dict.fromkeys(labels):
        if (meaning := _meaning(label)) is not None:
            rows = np.array(labels) == label
            curves[meaning] = _FileCurve(label, flows[rows], values[rows])
    return curves


def _unit(table: Table, label: str, quantity: Quantity, stated: str | None) -> str:
    texts = unit_texts(table, table.headings.index(label), quantity) if label in table.headings else []
    texts = texts or [label]
    in_file = unit_in(texts[0], quantity) if len(texts) == 1 else None
    unit = in_file if stated is None else unit_named(stated, quantity)
    if unit and in_file not in (None, unit):
        table.note(f"the file says {in_file}, but it was read as {unit} because {quantity}_unit says so")
    is_bare = not re.search(r"[(\[]", label) and not mentions_unit(texts[0], quantity)
    if stated is None and quantity == "head" and is_bare:
        table.note(f"{shown(label)} names no unit, and was read in metres")
        unit = "m"
    if unit is None:
        cause = f"{shown(stated or label)} names no unit of {quantity} that is understood"
        remedy = (
            f"Set {quantity}_unit to one of {', '.join(UNITS[quantity])}; if none fits, convert the values"
        )
        raise table.error(cause, remedy)
    return unit


def _in_percent(efficiencies: Array) -> bool:
    """No pump peaks below 1.5 %, whatever the heading says."""
    return bool((efficiencies > 1.5).any())


def _points(flows: Array, values: Array) -> list[tuple[float, float]]:
    given = ~np.isnan(flows + values)
    return list(zip(flows[given].round(9).tolist(), values[given].tolist(), strict=True))


def _efficiency(
    table: Table, curves: dict[str, _FileCurve], to_m3_h: float, head: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    if "efficiency" in curves:
        _, flows, values = curves["efficiency"]
        return _points(flows * to_m3_h, values / (100 if _in_percent(values) else 1))
    if "power" in curves and head and (unit := unit_in(curves["power"].label, "power")):
        label, flows, power = curves["power"]
        table.note(f"efficiency was worked out from {shown(label)}")
        lifts = np.interp(flows * to_m3_h, *np.array(sorted(head)).T)
        watts = np.where(power > 0, power, np.nan) * UNITS["power"][unit]
        return _points(flows * to_m3_h, DENSITY * GRAVITY * flows * to_m3_h / HOUR * lifts / watts)
    raise Invalid("the file gives no efficiency", "Set efficiency, or name its column with efficiency_column")
