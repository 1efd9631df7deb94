"""Where the wells and other nodes are, in metres. A map has no stated unit, and may be a mere sketch."""

import math
from dataclasses import dataclass
from statistics import median

from mpc.commission.epanet.graph import listed
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import FOOT, Findings, Model, Range
from mpc.commission.epanet.wells import DrawnWell

_DEGREE = 111_195.0  # m, along a meridian
_UNITS = {"metres": 1.0, "feet": FOOT, "degrees": _DEGREE}
_STATED = {"METERS": "metres", "FEET": "feet", "DEGREES": "degrees"}
_SPACING = 100.0  # m between wells whose place is a placeholder
_MIN_DISTANCE = 0.5  # m: wells closer than this are drawn on one spot
_MIN_SCALE_PIPE = 20.0  # m. Shorter pipes, inside a station, are drawn out of scale even on a true map.
# The median of a pipe's length over the distance between its ends. The stated unit is kept unless it is
# far off; another must fit closely, and may fit less well in degrees, which no other unit resembles.
_KEEPS_UNIT, _PROVES_UNIT, _PROVES_DEGREES = Range(0.5, 2.5), Range(0.95, 1.3), Range(0.95, 2.5)


@dataclass(frozen=True)
class _MapUnit:
    name: str
    fits_pipes: bool


@dataclass(frozen=True)
class Places:
    wells: dict[DrawnWell, complex]
    guessed: set[DrawnWell]  # those whose place is only a placeholder
    nodes: dict[str, complex]

    def keys(self, node: str) -> dict[str, float]:
        place = self.nodes.get(node)
        return {} if place is None else {"x_m": round(place.real, 2), "y_m": round(place.imag, 2)}


def find_places(model: Model, layout: Layout, findings: Findings) -> Places:
    drawn = {}
    for well in layout.wells:
        shared = sum(other.source is well.source for other in layout.wells) > 1
        ends = [well.pumps[0].link.start, well.pumps[0].link.end]
        for node in ends if shared else [well.source.id, *ends]:
            if (place := model.nodes[node].place) is not None:
                drawn[well] = place
                break

    nodes: dict[str, complex] = {}
    places: dict[DrawnWell, complex] = {}
    guessed: set[DrawnWell] = set()
    if drawn:
        centre = sum(drawn.values()) / len(drawn)
        found = _map_unit(model, layout, centre)
        unit = found.name
        origin = centre if unit == "degrees" else 0j
        for name, other in layout.nodes.items():
            if other.place is not None:
                nodes[name] = _in_metres(other.place - origin, unit, centre)
        for well, place in drawn.items():
            metres = _in_metres(place - origin, unit, centre)
            if all(abs(metres - other) > _MIN_DISTANCE for other in places.values()):
                places[well] = metres
        if found.fits_pipes or len(layout.wells) == 1:
            findings.assumed.append(f"The map's coordinates are in {unit}.")
        else:
            guessed.update(places)
            findings.to_fill_in.append(
                "wells.*.x_m and y_m: the map does not match the pipes' lengths, so it may be a sketch."
            )
    if lost := [well for well in layout.wells if well not in places]:
        last = max(places.values(), key=lambda place: place.real, default=0j)
        places |= {well: last + _SPACING * n for n, well in enumerate(lost, 1)}
        guessed.update(lost)
        findings.to_fill_in.append(
            f"x_m and y_m where the model has no coordinates of a well's own: {listed(w.id for w in lost)}."
        )
    return Places(places, guessed, nodes)


def _in_metres(place: complex, unit: str, centre: complex) -> complex:
    shrink = math.cos(math.radians(centre.imag)) if unit == "degrees" else 1.0
    return complex(place.real * shrink, place.imag) * _UNITS[unit]


def _map_unit(model: Model, layout: Layout, centre: complex) -> _MapUnit:
    usual = _STATED.get(model.map_unit, "feet" if model.length_unit == FOOT else "metres")
    spans = []
    for pipe in layout.links:
        start, end = model.nodes[pipe.start].place, model.nodes[pipe.end].place
        if start is not None and end is not None and start != end and pipe.length >= _MIN_SCALE_PIPE:
            spans.append((pipe.length, end - start))
    if not spans:
        return _MapUnit(usual, fits_pipes=True)

    def detour(unit: str) -> float:
        return median(length / abs(_in_metres(span, unit, centre)) for length, span in spans)

    if _KEEPS_UNIT.low <= detour(usual) <= _KEEPS_UNIT.high:
        return _MapUnit(usual, fits_pipes=True)
    on_globe = abs(centre.real) <= 360 and abs(centre.imag) < 90
    for unit in _UNITS:
        low, high = _PROVES_DEGREES if unit == "degrees" else _PROVES_UNIT
        if (unit != "degrees" or on_globe) and low <= detour(unit) <= high:
            return _MapUnit(unit, fits_pipes=True)
    return _MapUnit(usual, fits_pipes=False)
