"""What the heading of a history's column means: which measurement, of what, and in which unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpc.commission.fit.history import Measure, Signal
from mpc.config.errors import InputError, suggest
from mpc.config.files.tables.headings import mentions_unit, plain, says, unguarded, unit_in
from mpc.config.files.tables.numbers import NO_READING
from mpc.config.keys.base import shown
from mpc.config.site import Site
from mpc.units import UNITS, Array

_MEASURE = re.compile(r"[._ :]+(flow|head|drawdown|depth|speed)(?![a-z])([^@]*)(?:@(-?\d+\.?\d*))?")
_WEATHER = r"(?:(rain|rainfall|precipitation)|evaporation)[_ (\[]+(?:mm|in)([_/](?:h|d))?[)\]]?"  # or a rate
_RIVER = r"river[._ :]+level[_ (\[]+(?:m|cm|ft)[)\]]?"
FORMS = "NAME.flow_m3_h, NAME.head_m, NAME.drawdown_m, NAME.depth_m@LEVEL or NAME.speed_pct"
_LARGEST_FRACTION = 1.5  # speeds with no unit that are mostly above this are percentages


@dataclass(frozen=True)
class Meaning:
    """A column's value in SI units is `level + factor · value`. A speed with no unit has no factor."""

    measure: Measure
    index: int
    factor: float | None
    level: float = 0.0

    def signal(self, times: Array, values: Array) -> Signal:
        values = np.where(np.isin(values, NO_READING), np.nan, values)
        factor = self.factor or (0.01 if (values > _LARGEST_FRACTION).sum() > (values > 0).sum() / 2 else 1.0)
        return Signal(self.measure, self.index, times, self.level + factor * values)


def _names(site: Site) -> list[str]:
    return [point.name for point in site.points] + [outlet.name for outlet in site.outlets]


def meaning_of(site: Site, heading: str, mapping: Mapping[str, str]) -> Meaning | None:
    target = mapping.get(plain(heading))
    text = unguarded(target or heading)
    whole, names = plain(text), _names(site)
    if other := _other_meaning(site, heading, whole):
        return other
    # A name may itself hold points or the word "head": the longest that fits counts, then the exact one.
    for index in sorted(range(len(names)), key=lambda n: (-len(names[n]), not text.startswith(names[n]))):
        name = plain(names[index])
        if whole.startswith(name) and (match := _MEASURE.fullmatch(whole[len(name) :])):
            return _converted(site, heading, index, match[1], match[2], match[3])
    if target is None or target == "ignore":
        return None
    match = _MEASURE.search(whole)
    remedy = suggest(whole[: match.start()], names) if match else f"Write {FORMS}"
    raise InputError.at("--map", f"{shown(target)} is no measurement of this site", remedy)


def _other_meaning(site: Site, heading: str, whole: str) -> Meaning | None:
    """The weather, a river's or a tank's level, or the flow or speed of one of several pumps in a well."""
    for index, pump in enumerate(site.pumps):
        well, name = site.wells[pump.well], plain(pump.name)
        match = _MEASURE.fullmatch(whole[len(name) :]) if whole.startswith(name) else None
        if len(well.pumps) > 1 and match and match[1] in ("flow", "speed"):
            meaning = _converted(site, heading, pump.well, match[1], match[2], None, pump=index)
            return meaning and Meaning("speed" if match[1] == "speed" else "pump_flow", index, meaning.factor)
    for index, tank in enumerate(site.tanks):
        match = re.fullmatch(re.escape(plain(tank.name)) + r"[._ :]+level(?![a-z])(.*)", whole)
        if match and (unit := unit_in(match[1], "head")):
            return Meaning("level", index, UNITS["head"][unit])
    # Their effect on heads is fitted, so their size does not matter.
    if match := re.fullmatch(_WEATHER, whole):
        return Meaning("rain" if match[1] else "evaporation", int(bool(match[2])), 1.0)
    return Meaning("river", 0, 1.0) if re.fullmatch(_RIVER, whole) else None


def _converted(
    site: Site, heading: str, index: int, word: str, rest: str, level: str | None, pump: int | None = None
) -> Meaning | None:
    name = _names(site)[index]
    if word == "speed":
        unit = unit_in(rest, "setting")
        if index < len(site.wells) and len(site.wells[index].pumps) == 1:
            pump = site.wells[index].pumps[0]
        if pump is None or not (unit or not rest.strip() or says(rest, "feedback")):
            return None
        return Meaning("speed", pump, UNITS["setting"][unit] if unit else None)
    if word == "flow" and index >= len(site.wells):
        return None
    unit = unit_in(rest, "flow" if word == "flow" else "head")
    if unit is None and mentions_unit(rest, "flow" if word == "flow" else "head"):
        remedy = f"Convert the column to a plain unit, and call it {FORMS}; or give its unit with --map"
        raise InputError.at(f"the heading {shown(heading)}", "its unit is not understood", remedy)
    if unit is None or (word == "depth" and level is None):
        example = {"flow": "flow_m3_h", "depth": "depth_m@23.5"}.get(word, f"{word}_m")
        cause = "names no unit" if unit is None else "needs the level, in metres, that depth is measured from"
        raise InputError.at(
            f"the heading {shown(heading)}", f"it {cause}", f'Use --map "{heading}={name}.{example}"'
        )
    if word == "flow":
        return Meaning("flow", index, UNITS["flow"][unit])
    if index >= len(site.points):
        return Meaning("outlet_head", index - len(site.points), UNITS["head"][unit], float(level or 0))
    if word == "head":
        return Meaning("head", index, UNITS["head"][unit], float(level or 0))
    rest_head = site.points[index].rest_head
    return Meaning(
        "head", index, -UNITS["head"][unit], float(level) if level else rest_head.at(rest_head.opening(0))
    )
