"""Where the wells and other nodes are, in metres. A map has no stated unit, and may be a mere sketch."""

import math
from dataclasses import dataclass
from statistics import median

from mpc.commission.epanet.graph import listed
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import FOOT, Findings, Model
from mpc.commission.epanet.wells import DrawnWell

_DEGREE = 111_195.0  # along a meridian
_UNITS = {"metres": 1.0, "feet": FOOT, "degrees": _DEGREE}
_STATED = {"METERS": "metres", "FEET": "feet", "DEGREES": "degrees"}
_SPACING = 100.0  # of placeholders
_LEAST_DISTANCE = 0.5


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
        unit, to_scale = _map_unit(model, layout, centre)
        origin = centre if unit == "degrees" else 0j
        for name, other in layout.nodes.items():
            if other.place is not None:
                nodes[name] = _in_metres(other.place - origin, unit, centre)
        for well, place in drawn.items():
            metres = _in_metres(place - origin, unit, centre)
            if all(abs(metres - other) > _LEAST_DISTANCE for other in places.values()):
                places[well] = metres
        if to_scale or len(layout.wells) == 1:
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


def _map_unit(model: Model, layout: Layout, centre: complex) -> tuple[str, bool]:
    """The unit, and whether the pipes' lengths bear it out."""
    usual = _STATED.get(model.map_unit, "feet" if model.length_unit == FOOT else "metres")
    spans = []
    for pipe in layout.links:
        start, end = model.nodes[pipe.start].place, model.nodes[pipe.end].place
        # Short pipes inside a station are drawn out of scale even on a true map.
        if start is not None and end is not None and start != end and pipe.length >= 20:
            spans.append((pipe.length, end - start))
    if not spans:
        return usual, True

    def detour(unit: str) -> float:
        return median(length / abs(_in_metres(span, unit, centre)) for length, span in spans)

    if 0.5 <= detour(usual) <= 2.5:
        return usual, True
    on_globe = abs(centre.real) <= 360 and abs(centre.imag) < 90
    for unit in _UNITS:
        if (unit != "degrees" or on_globe) and 0.95 <= detour(unit) <= (2.5 if unit == "degrees" else 1.3):
            return unit, True
    return usual, False
