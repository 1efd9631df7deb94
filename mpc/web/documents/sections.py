"""Turns arrays into the sections of a document, which list wells, tanks and so on by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpc.config.series import Series
from mpc.config.site import Site
from mpc.control.quantities import JUNCTIONS, OUTLETS, POINTS, TANKS, Axis, Values

Document = dict[str, Any]


def plain(values: ArrayLike | None, digits: int = 3) -> Any:
    """A number, or lists of them, as JSON can hold it."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.round(digits) + 0.0, np.array(None)).tolist()


def outlet_demands(site: Site) -> list[int | None]:
    """Each outlet's place among the site's demands, if it has one."""
    places = {demand.outlet: place for place, demand in enumerate(site.demands)}
    return [places.get(outlet) for outlet in range(len(site.outlets))]


class Sections:
    """Collects the sections. Each keyword argument is a field, with one entry for each name on the axis."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.document: Document = {"wells": {}, "monitors": {}}
        for axis in (POINTS, TANKS, OUTLETS, JUNCTIONS):
            self.add(axis)

    def _entries(self, axis: Axis) -> list[Document]:
        if axis.section is None:
            return [self.document]
        names = axis.names(self._site)
        sections = [self.document.setdefault(axis.section, {})] * len(names)
        if axis is POINTS:
            sections[len(self._site.wells) :] = [self.document["monitors"]] * len(self._site.monitors)
        return [section.setdefault(name, {}) for section, name in zip(sections, names, strict=True)]

    def add(self, axis: Axis, **fields: Sequence[Any]) -> None:
        _fill(self._entries(axis), fields)

    def add_to_wells(self, **fields: Sequence[Any]) -> None:
        _fill(list(self.document["wells"].values()), fields)

    def add_to_pumps(self, **fields: Sequence[Any]) -> None:
        wells = list(self.document["wells"].values())
        pumps = (
            wells[pump.well].setdefault("pumps", {}).setdefault(pump.key, {}) for pump in self._site.pumps
        )
        _fill(list(pumps), fields)

    def add_quantities(self, values: Values) -> None:
        """Add named quantities, each shaped (its axis) or (time, its axis)."""
        for quantity, array in values.items():
            self.add(quantity.axis, **{quantity.field: plain(array.T * quantity.per_si_unit)})

    def add_limits(self, times: float | Sequence[float]) -> None:
        """Add the site's limits on heads and pressures, at one time or at several."""
        site = self._site

        def at(limit: Series | None) -> Any:
            if limit is None:
                return None
            return plain(
                [limit.at(time) for time in times] if isinstance(times, Sequence) else limit.at(times)
            )

        self.document["min_difference_m"] = [at(pair.minimum) for pair in site.head_differences]
        self.add(
            POINTS,
            min_head_m=[at(point.min_head) for point in site.points],
            max_head_m=[at(point.max_head) for point in site.points],
        )
        self.add(
            JUNCTIONS,
            min_pressure_m=[at(junction.min_pressure) for junction in site.junctions],
            max_pressure_m=[at(junction.max_pressure) for junction in site.junctions],
        )


def _fill(entries: Sequence[Document], fields: Mapping[str, Sequence[Any]]) -> None:
    for field, values in fields.items():
        for entry, value in zip(entries, values, strict=True):
            entry[field] = value
