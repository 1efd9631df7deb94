"""Reads a pump's curves from a data sheet: a column for each quantity, or a row for each value."""

import re
from pathlib import Path

import numpy as np

from mpc.config.errors import suggest
from mpc.config.files.pump_columns import FileCurve, meaning_of, text_columns
from mpc.config.files.pump_curve import Curve, Points, repair_curve
from mpc.config.files.pump_efficiency import wire_to_water
from mpc.config.files.pump_rows import SECTION, rows_of_curve, rows_of_pump, with_column_for_each_quantity
from mpc.config.files.summary import FileSummary, UsedColumn
from mpc.config.files.tables.headings import NAME_FORMS, mentions_unit, plain, says, unit_in, unit_named
from mpc.config.files.tables.stated_unit import unit_texts
from mpc.config.files.tables.table import Table, read_table
from mpc.config.keys.base import Invalid, shown
from mpc.config.keys.field import PumpFileKeys
from mpc.units import HOUR, UNITS, Quantity

MAX_PUMP_BYTES = 4 * 2**20


def read_pump_curve(path: Path, name: str, keys: PumpFileKeys) -> tuple[Curve, FileSummary]:
    """The repaired curve, and how the file was read."""
    named = (keys.flow_column, *_named(keys).values(), *keys.where)
    wanted = [heading for heading in named if heading and heading != SECTION]
    table = with_column_for_each_quantity(read_table(path, keys, max_bytes=MAX_PUMP_BYTES, wanted=wanted))
    table = rows_of_pump(table, name, keys.where)
    table = rows_of_curve(table, _head(table, _curves(table, keys)[1]))
    flow_heading, curves = _curves(table, keys)
    head = _head(table, curves)
    flow_unit = _unit(table, flow_heading, "flow", keys.flow_unit)
    head_unit = _unit(table, head.label, "head", keys.head_unit)
    used = [
        UsedColumn.of("flow", flow_heading, flow_unit, head.flows),
        UsedColumn.of("head", head.label, head_unit, head.values),
    ]
    to_m3_h = UNITS["flow"][flow_unit] * HOUR
    head = head._replace(flows=head.flows * to_m3_h, values=head.values * UNITS["head"][head_unit])
    efficiency: Points | float = keys.efficiency or []
    if not efficiency and head.points:
        curves = [curve._replace(flows=curve.flows * to_m3_h) for curve in curves]
        found, sources = wire_to_water(table, curves, head, keys)
        efficiency, used = found.points, used + sources
    try:
        return repair_curve(head.points, efficiency), table.summary(used)
    except Invalid as invalid:
        raise table.error(invalid.cause, invalid.remedy) from None


def _named(keys: PumpFileKeys) -> dict[str, str | None]:
    return {"head": keys.head_column, "efficiency": keys.efficiency_column, "power": keys.power_column}


def _head(table: Table, curves: list[FileCurve]) -> FileCurve:
    heads = [curve for curve in curves if curve.meaning == "head"]
    if len(heads) > 1:
        cause = f"several columns hold a head: {', '.join(shown(head.label) for head in heads[:12])}"
        raise table.error(cause, "Choose with head_column")
    if heads:
        return heads[0]
    for n in (n for n in text_columns(table) if says(table.headings[n], "quantity")):
        cause = f"these rows hold {', '.join(list(dict.fromkeys(table.cells(n)))[:12])}, but no head"
        raise table.error(cause, "Choose a pump's rows with where, or call its heads head_m")
    cause = f"none of {table.listed(range(len(table.headings)))} is known as a head"
    raise table.error(cause, "Name its column with head_column")


def _curves(table: Table, keys: PumpFileKeys) -> tuple[str, list[FileCurve]]:
    """The flow's heading, and every curve. Of a quantity whose column a key names, only that one."""
    numeric = [n for n in range(len(table.headings)) if table.is_numeric(n) and table.headings[n] != SECTION]
    flows = [n for n in numeric if meaning_of(table.headings[n]) == "flow"]
    if keys.flow_column is not None:
        flows = [table.find(keys.flow_column, "flow_column")]
    if not flows:
        raise table.error(
            f"none of {table.listed(numeric)} is known as a flow", "Name its column with flow_column"
        )
    values = [n for n in numeric if n not in flows]
    for column in (n for n in text_columns(table) if table.headings[n] != SECTION):
        if len(values) == 1 and any(meaning_of(cell) == "head" for cell in set(table.cells(column))):
            return table.headings[flows[0]], _by_row(table, column, flows[0], values[0], keys)

    curves = []
    for meaning, heading in _named(keys).items():
        found = [n for n in values if meaning_of(table.headings[n]) == meaning]
        if heading is not None:
            found = [table.find(heading, f"{meaning}_column")]
        for column in found:
            # Each curve may have its own flows, in the nearest column of flows to its left.
            own = max((n for n in flows if n < column), default=flows[0])
            scale = _relative(table, table.headings[own], table.headings[flows[0]])
            numbers = table.numbers(column, skip_text=meaning == "power" and heading is None)
            curves.append(FileCurve(table.headings[column], meaning, table.numbers(own) * scale, numbers))
    return table.headings[flows[0]], curves


def _relative(table: Table, heading: str, first: str) -> float:
    own, common = unit_in(heading, "flow"), unit_in(first, "flow")
    if heading != first and not (own and common) and all(mentions_unit(h, "flow") for h in (heading, first)):
        cause = f"the units of {shown(heading)} and {shown(first)} cannot be compared"
        raise table.error(cause, "Give all flows in one unit")
    return UNITS["flow"][own] / UNITS["flow"][common] if own and common else 1.0


def _by_row(table: Table, quantity: int, flow: int, value: int, keys: PumpFileKeys) -> list[FileCurve]:
    labels = table.cells(quantity)
    for column in text_columns(table):
        if says(table.headings[column], "units?"):
            labels = [f"{label} ({unit})" for label, unit in zip(labels, table.cells(column), strict=True)]
    flows, values, curves = table.numbers(flow), table.numbers(value), []
    distinct = list(dict.fromkeys(labels))
    for meaning, name in _named(keys).items():
        found = [label for label in distinct if meaning_of(label) == meaning]
        if name is not None and plain(name) not in (form(table.headings[value]) for form in NAME_FORMS):
            found = [label for label in distinct if plain(name) in (form(label) for form in NAME_FORMS)]
            if not found:
                cause = f"no row holds {shown(name)}, which {meaning}_column names"
                raise table.error(cause, suggest(name, distinct))
        for label in found:
            own = np.where(np.array(labels) == label, 1.0, np.nan)
            curves.append(FileCurve(label, meaning, flows * own, values * own))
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
