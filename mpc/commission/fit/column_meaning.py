"""What the heading of a history's column means: which measurement, of what, and in which unit."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpc.commission.fit.history import Measure, Signal
from mpc.config.errors import InputError, suggest
from mpc.config.files.tables.headings import is_unit, mentions_unit, plain, says, unguarded, unit_in
from mpc.config.files.tables.numbers import NO_READING
from mpc.config.keys.base import shown
from mpc.config.site import Site
from mpc.units import UNITS, Array, Quantity

_MEASURE = re.compile(r"[._ :]+(flow|head|drawdown|depth|speed)(?![a-z])([^@]*)(?:@(-?\d+\.?\d*))?")
_WEATHER = r"(?:(rain|rainfall|precipitation)|evaporation)[_ (\[]+(?:mm|in)([_/](?:h|d))?[)\]]?"  # or a rate
_RIVER = r"river[._ :]+level[_ (\[]+(?:m|cm|ft)[)\]]?"
FORMS = "NAME.flow_m3_h, NAME.head_m, NAME.drawdown_m, NAME.depth_m@LEVEL or NAME.speed_pct"
_LARGEST_FRACTION = 1.5  # speeds with no unit that are mostly above this are percentages
_NOT_THE_READING = r"min|minimum|max|maximum|std|std?[ _]?dev|set[ _]?point|sp|limit"
_MINUTES = r"(?:/|\d|(?<![a-z])(?:per|l|ltr|gal|lit(?:er|re)s?))[ _]?min"  # as in l/min and 15 min
_USUAL_UNITS: dict[Quantity, str] = {"flow": "m3_h, l_s or gpm", "head": "m, cm or ft"}


@dataclass(frozen=True)
class Label:
    """A column's heading or a tag's name, with what --map and the rest of the file say of it."""

    text: str
    target: str | None
    unit_texts: Callable[[Quantity], list[str]]  # more than one if they disagree


@dataclass(frozen=True)
class Meaning:
    """A column's value in SI units is `level + factor · value`. A speed with no unit has no factor."""

    measure: Measure
    index: int
    factor: float | None
    level: float = 0.0
    stated_unit: str | None = None  # if the unit is the file's, and not the heading's or that of --map
    is_reading: bool = True  # and not a minimum, a maximum, a deviation or a set point

    def signal(self, times: Array, values: Array) -> Signal:
        values = np.where(np.isin(values, NO_READING), np.nan, values)
        factor = self.factor or (0.01 if (values > _LARGEST_FRACTION).sum() > (values > 0).sum() / 2 else 1.0)
        return Signal(self.measure, self.index, times, self.level + factor * values)


def _names(site: Site) -> list[str]:
    return [point.name for point in site.points] + [outlet.name for outlet in site.outlets]


def meaning_of(site: Site, label: Label) -> Meaning | None:
    text = unguarded(label.target or label.text)
    whole, names = plain(text), _names(site)
    if other := _other_meaning(site, label, whole):
        return other
    # A name may itself hold points or the word "head": the longest that fits counts, then the exact one.
    for index in sorted(range(len(names)), key=lambda n: (-len(names[n]), not text.startswith(names[n]))):
        name = plain(names[index])
        if whole.startswith(name) and (match := _MEASURE.fullmatch(whole[len(name) :])):
            return _of_point(site, label, index, match[1], match[2], match[3])
    if label.target is None or label.target == "ignore":
        return None
    match = _MEASURE.search(whole)
    is_misnamed = match and whole[: match.start()] not in map(plain, names)
    remedy = suggest(whole[: match.start()], names) if match and is_misnamed else f"Write {FORMS}"
    raise InputError.at("--map", f"{shown(label.target)} is no measurement of this site", remedy)


def _other_meaning(site: Site, label: Label, whole: str) -> Meaning | None:
    """The weather, a river's or a tank's level, or the flow or speed of one of several pumps in a well."""
    for index, pump in enumerate(site.pumps):
        well, name = site.wells[pump.well], plain(pump.name)
        match = _MEASURE.fullmatch(whole[len(name) :]) if whole.startswith(name) else None
        if len(well.pumps) > 1 and match and match[1] == "speed":
            return _speed(label, index, match[2])
        if len(well.pumps) > 1 and match and match[1] == "flow":
            return _in_its_unit(label, "pump_flow", index, match[2], f"{pump.name}.flow_UNIT")
    for index, tank in enumerate(site.tanks):
        match = re.fullmatch(re.escape(plain(tank.name)) + r"[._ :]+level(?![a-z])(.*)", whole)
        if match and (meaning := _if_unit_known(label, "level", index, match[1], "head")):
            return meaning
    if re.fullmatch(r"rain|rainfall|precipitation|evaporation|river[._ :]+level", whole):
        whole = plain(" ".join([whole, *label.unit_texts("head")]))
    # Their effect on heads is fitted, so their size does not matter.
    if match := re.fullmatch(_WEATHER, whole):
        return Meaning("rain" if match[1] else "evaporation", int(bool(match[2])), 1.0)
    return Meaning("river", 0, 1.0) if re.fullmatch(_RIVER, whole) else None


def _of_point(
    site: Site, label: Label, index: int, word: str, rest: str, level: str | None
) -> Meaning | None:
    """`index` counts wells, monitors and outlets. `rest` is what follows the `word` for the measurement."""
    name, is_well = _names(site)[index], index < len(site.wells)
    if word == "speed":
        pumps = site.wells[index].pumps if is_well else ()
        return _speed(label, pumps[0], rest) if len(pumps) == 1 else None
    if word == "flow":
        return _in_its_unit(label, "flow", index, rest, f"{name}.flow_UNIT") if is_well else None
    head = _in_its_unit(label, "head", index, rest, f"{name}.{word}_UNIT{'@LEVEL' * (word == 'depth')}")
    assert head.factor is not None
    if word == "depth" and level is None:
        raise InputError.at(
            f"the heading {shown(label.text)}",
            "it needs the level, in metres, that depth is measured from",
            f'Use --map "{label.text}={name}.depth_{unit_of("head", head.factor)}@LEVEL"',
        )
    if index >= len(site.points):
        return replace(head, measure="outlet_head", index=index - len(site.points), level=float(level or 0))
    if word == "head":
        return replace(head, level=float(level or 0))
    rest_head = site.points[index].rest_head
    return replace(
        head, factor=-head.factor, level=float(level) if level else rest_head.at(rest_head.opening(0))
    )


def _speed(label: Label, pump: int, rest: str) -> Meaning | None:
    if rest.strip() and not says(rest, "feedback") and not unit_in(rest, "setting"):
        return None
    return _if_unit_known(label, "speed", pump, rest, "setting") or Meaning("speed", pump, None)


def unit_of(quantity: Quantity, factor: float) -> str:
    return next(name for name, size in UNITS[quantity].items() if size == abs(factor))


def _texts_on_unit(label: Label, rest: str, quantity: Quantity) -> list[str]:
    if mentions_unit(rest, quantity):
        return [rest]
    return [text for text in label.unit_texts(quantity) if not _gives_an_amount(text)]


def _gives_an_amount(text: str) -> bool:
    """A title such as "Rated flow: 80 m3/h" does not say what the columns are in."""
    beside_figure = re.findall(r"(?<![\w^])\d[\d.,]* ?([^\s\d.,]\S*)|([^\s:=]+) ?[:=] ?\d", text)
    return any(is_unit((after or before).strip(".,;()[]")) for after, before in beside_figure)


def _if_unit_known(
    label: Label, measure: Measure, index: int, rest: str, quantity: Quantity
) -> Meaning | None:
    texts = _texts_on_unit(label, rest, quantity)
    if len(texts) != 1 or (unit := unit_in(texts[0], quantity)) is None:
        return None
    return Meaning(
        measure,
        index,
        UNITS[quantity][unit],
        stated_unit=None if texts == [rest] else unit,
        is_reading=not says(re.sub(_MINUTES, " ", rest), _NOT_THE_READING),
    )


def _in_its_unit(label: Label, measure: Measure, index: int, rest: str, form: str) -> Meaning:
    """A refusal shows `form` and guesses no unit, since a wrong one fits a wrong aquifer just as well."""
    quantity: Quantity = "head" if measure == "head" else "flow"
    if meaning := _if_unit_known(label, measure, index, rest, quantity):
        return meaning
    texts = _texts_on_unit(label, rest, quantity)
    option = f'--map "{label.text}={form}", with a UNIT such as {_USUAL_UNITS[quantity]}'
    if len(texts) > 1:
        cause = f"the file names several units for it: {', '.join(map(shown, texts))}"
        remedy = (
            f"If the unit changes, split the file there and give each part with --history; else use {option}"
        )
    elif texts:
        cause = f"its unit is not understood: {shown(texts[0].strip())}"
        remedy = f"Convert the column to a plain unit, and use {option}"
    else:
        cause, remedy = "it names no unit", f"Use {option}"
    raise InputError.at(f"the heading {shown(label.text)}", cause, remedy)
