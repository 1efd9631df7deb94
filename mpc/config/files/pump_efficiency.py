"""A pump's efficiency from wire to water, out of the efficiencies and powers on its data sheet."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from mpc.config.files.pump_columns import FileCurve
from mpc.config.files.summary import UsedColumn
from mpc.config.files.tables.headings import says, unit_in
from mpc.config.files.tables.stated_number import stated_numbers
from mpc.config.files.tables.stated_unit import unit_texts
from mpc.config.files.tables.table import Table
from mpc.config.keys.base import shown
from mpc.config.keys.field import PumpFileKeys
from mpc.units import DENSITY, GRAVITY, HOUR, UNITS, Array

_MOTOR = r"mot(?:or\w*|eur)?|η_?m(?:ot)?"
_PUMP = r"pump\w*|pomp\w*|hydr\w*|bowl|η_?[ph]"
_WHOLE = r"overall|tot(?:al\w*)?|wire|w2w|system|combined|gesamt\w*|aggregat\w*|global|η_?(?:tot|gr|ges)"
_INPUT = r"p_?1|p_?el|input|ele[ck]tr\w*|mains|\w*aufnahme\w*|optage\w*"
_SHAFT = r"p_?2|shaft|brake|bhp|wellen\w*|\w*bedarf|aksel\w*"
_LEAST_MOTOR_LOSS = 0.03  # of its input: two efficiencies that differ by less are the same one
_LEAST_PERCENT = 1.5  # no pump or motor peaks below so many per cent, whatever the heading says


class _Covers(Enum):
    """The losses that an efficiency, or the efficiency that follows from a power, includes."""

    PUMP_AND_MOTOR = auto()
    UNSTATED = auto()
    PUMP = auto()
    MOTOR = auto()
    NEITHER = auto()  # a drive's efficiency, a rating, or the power in the water


def wire_to_water(
    table: Table, curves: Sequence[FileCurve], head: FileCurve, keys: PumpFileKeys
) -> tuple[FileCurve, list[UsedColumn]]:
    """The efficiency as a fraction, and the columns that it came from. Flows are in m³/h, and heads in m."""
    given = [curve for curve in curves if curve.meaning in ("efficiency", "power") and curve.points]
    motors = [curve for curve in given if _covers(curve) is _Covers.MOTOR]
    source, covers = _source(table, given, head, keys)
    efficiency, used = _fraction(table, source, head), [source]
    if source.meaning == "power":
        table.note(f"efficiency was worked out from {shown(source.label)}")
    if covers is _Covers.PUMP_AND_MOTOR:
        if keys.motor_efficiency:
            table.note(f"motor_efficiency is not used, as {shown(source.label)} includes the motor")
    elif motor := _motor(table, [m for m in motors if m is not source], source, covers, keys):
        label, factor = motor
        table.note(f"{shown(source.label)} was read as the pump's alone, and combined with {label}")
        efficiency = efficiency._replace(values=efficiency.values * factor)
        used += [] if keys.motor_efficiency else motors
    elif covers is _Covers.PUMP:
        table.note(
            f"{shown(source.label)} leaves out the motor's losses, so the energy comes out too low; "
            "set motor_efficiency, such as 0.85"
        )
    if others := [shown(curve.label) for curve in given if all(curve is not one for one in used)]:
        table.note(f"{shown(source.label)} was used, and not {', '.join(others)}")
    return efficiency, [UsedColumn.of(c.meaning, c.label, _unit(table, c), c.values) for c in used]


def _covers(curve: FileCurve) -> _Covers:
    label = curve.label
    if curve.meaning == "power":
        if says(label, r"rated|nominal|nenn\w*|hydr\w*|water|whp"):
            return _Covers.NEITHER
        if says(label, _SHAFT) or says(label, "pump input|motor output"):
            return _Covers.PUMP
        return _Covers.PUMP_AND_MOTOR if says(label, _INPUT) else _Covers.UNSTATED
    if says(label, rf"(?:without|excl\w*|ohne|uden)\W+(?:{_MOTOR})"):
        return _Covers.PUMP
    if says(label, _WHOLE) or (says(label, _MOTOR) and says(label, rf"{_PUMP}|with|in[ck]l\w*|mit|med")):
        return _Covers.PUMP_AND_MOTOR
    if says(label, _MOTOR):
        return _Covers.MOTOR
    if says(label, r"drive|vfd|vsd|inverter|converter|\w*umrichter\w*|volumetric"):
        return _Covers.NEITHER
    return _Covers.PUMP if says(label, _PUMP) else _Covers.UNSTATED


def _source(
    table: Table, given: list[FileCurve], head: FileCurve, keys: PumpFileKeys
) -> tuple[FileCurve, _Covers]:
    """One that is known to include the motor, if any; and an efficiency sooner than a power."""
    named = "efficiency" if keys.efficiency_column else "power" if keys.power_column else None
    if chosen := next((curve for curve in given if curve.meaning == named), None):
        return chosen, _covers_when_named(table, chosen, keys)
    usable = [c for c in given if _covers(c) not in (_Covers.MOTOR, _Covers.NEITHER)]
    # A power that is the same at every flow is the motor's rating.
    usable = [c for c in usable if c.meaning != "power" or len({v for _, v in c.points}) > 1] or usable
    usable = [c for c in usable if _unit(table, c)] or usable
    if not usable:
        beside = f" of the pump, only {', '.join(shown(c.label) for c in given)}" if given else ""
        remedy = "Set efficiency, or name a column with efficiency_column or power_column"
        raise table.error(f"the file gives no efficiency{beside}", remedy)

    def rank(curve: FileCurve) -> tuple[bool, bool, int]:
        return _covers(curve) is not _Covers.PUMP_AND_MOTOR, curve.meaning == "power", _covers(curve).value

    best = min(usable, key=rank)
    if len(alike := [curve for curve in usable if rank(curve) == rank(best)]) > 1:
        cause = f"several columns could give the {best.meaning}: {', '.join(shown(c.label) for c in alike)}"
        remedy = f"Choose the one that includes the motor with {best.meaning}_column"
        if best.meaning == "efficiency":
            raise table.error(cause, remedy)
        table.warn(f"{cause}; the first was used", remedy)
    if _covers(best) is _Covers.PUMP_AND_MOTOR:
        return best, _Covers.PUMP_AND_MOTOR
    return best, _covers_by_comparison(table, best, [c for c in usable if c is not best], head)


def _covers_when_named(table: Table, curve: FileCurve, keys: PumpFileKeys) -> _Covers:
    covers = _covers(curve)
    if covers in (_Covers.MOTOR, _Covers.NEITHER):
        cause = (
            f"by its heading, {shown(curve.label)} is not the pump's {curve.meaning}, but was used as that"
        )
        table.warn(cause, f"Remove {curve.meaning}_column, or name another")
    if covers in (_Covers.PUMP, _Covers.PUMP_AND_MOTOR):
        return covers
    return _Covers.PUMP if keys.motor_efficiency else _Covers.PUMP_AND_MOTOR


def _covers_by_comparison(table: Table, best: FileCurve, others: list[FileCurve], head: FileCurve) -> _Covers:
    """Where no heading says that it includes the motor, the other curves may show whether `best` does."""
    covers, own = _covers(best), _fraction(table, best, head)
    for other in others:
        points = [point for point in _fraction(table, other, head).points if min(point) > 0]
        if not points or not own.points:
            continue
        flows, values = np.array(points).T
        ratio = float(np.median(own.at(flows) / values))
        if ratio > 1 + _LEAST_MOTOR_LOSS:
            cause = f"{shown(other.label)} gives a lower efficiency than {shown(best.label)}, which was used"
            remedy = f'Choose the one that includes the motor, as in {other.meaning}_column = "{other.label}"'
            table.warn(cause, remedy)
        if covers is _Covers.UNSTATED and _covers(other) is _Covers.PUMP:
            covers = _Covers.PUMP if ratio > 1 - _LEAST_MOTOR_LOSS else _Covers.PUMP_AND_MOTOR
    return covers


def _motor(
    table: Table, motors: list[FileCurve], source: FileCurve, covers: _Covers, keys: PumpFileKeys
) -> tuple[str, Array | float] | None:
    """Where the motor's efficiency was found, and its value at the flows of `source`."""
    if keys.motor_efficiency:
        return "motor_efficiency", keys.motor_efficiency
    found: list[tuple[str, Array | float]] = [
        (shown(motor.label), motor._replace(values=_as_fraction(motor.values)).at(source.flows))
        for motor in motors
    ] or [
        (shown(stated.text), float(_as_fraction(np.array(stated.value))))
        for stated in stated_numbers(table, _MOTOR)
        if says(stated.label, r"eff\w*|eta|η\w*|\w*grad") and not says(stated.label, f"{_PUMP}|class")
        if stated.value > 0
    ]
    if len(found) > 1:
        cause = f"the motor has several efficiencies: {', '.join(label for label, _ in found)}"
        table.warn(f"{cause}; none was used", "Set motor_efficiency to the one at the usual load")
        return None
    if found and covers is _Covers.UNSTATED and source.meaning == "power":
        cause = f"{shown(source.label)} was read as the electrical input, but may be the power at the shaft"
        remedy = f'For the input, set power_column = "{source.label}"; for the shaft, set motor_efficiency'
        table.warn(cause, remedy)
        return None
    return found[0] if found else None


def _in_percent(efficiencies: Array) -> bool:
    return bool((efficiencies > _LEAST_PERCENT).any())


def _as_fraction(efficiencies: Array) -> Array:
    return efficiencies / (100 if _in_percent(efficiencies) else 1)


def _unit(table: Table, curve: FileCurve) -> str | None:
    if curve.meaning == "efficiency":
        return "%" if _in_percent(curve.values) else "fraction"
    texts = [curve.label]
    if curve.label in table.headings:
        texts = unit_texts(table, table.headings.index(curve.label), "power")
    return unit_in(texts[0], "power") if len(texts) == 1 else None


def _fraction(table: Table, curve: FileCurve, head: FileCurve) -> FileCurve:
    """The efficiency that a curve gives, or that follows from its power."""
    if curve.meaning == "efficiency":
        return curve._replace(values=_as_fraction(curve.values))
    if (unit := _unit(table, curve)) is None:
        cause = f"{shown(curve.label)} names no unit of power that is understood"
        raise table.error(cause, "Write (kW), (W) or (hp) in its heading, or set efficiency")
    watts = np.where(curve.values > 0, curve.values, np.nan) * UNITS["power"][unit]
    return curve._replace(values=DENSITY * GRAVITY * curve.flows / HOUR * head.at(curve.flows) / watts)
