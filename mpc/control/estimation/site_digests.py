"""Digests of the parts of a site file, so that an edit resets only what was learned from the edited part."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mpc.config.file_series import FileSeries
from mpc.config.series import Series
from mpc.config.site import ResponseTable, Site


def _digest(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]


def _series(series: Series) -> object:
    """What identifies a series. A file that grows day by day is still the same series."""
    return series.source.identity if isinstance(series, FileSeries) else series


def _tags(site: Site, *fields: str) -> object:
    """The scaling and calibration of these signals. One that has moved to another node is still the same."""
    tags = [tag for tag in site.tags or () if tag.field in fields]
    return sorted((tag.label, tag.gain, tag.bias, tag.factor, str(tag.calibrated)) for tag in tags)


def _aquifer(site: Site) -> object:
    if isinstance(table := site.aquifer, ResponseTable):
        return hashlib.sha256(np.append(table.times, table.drawdown).tobytes()).hexdigest()
    return table, [(point.x, point.y) for point in site.points], [well.radius for well in site.wells]


@dataclass(frozen=True)
class SiteDigests:
    """A digest of each part of the site file that some learned state depends on."""

    layout: str  # the names and order on every axis
    step: str
    scaling: str  # of all that is measured
    heads: str
    lifts: str  # what sets the head that the pumps work against, and how it is measured
    demand: str

    @classmethod
    def of(cls, site: Site) -> "SiteDigests":
        axes = (site.points, site.pumps, site.tanks, site.outlets, site.junctions, site.demands)
        outlets = [(outlet.name, _series(outlet.head)) for outlet in site.outlets], _tags(site, "outlet_head")
        pipes = site.pipes, site.viscosity, [(one.name, one.elevation) for one in site.junctions]
        tanks = [(tank.name, tank.floor, tank.area) for tank in site.tanks if tank.area]
        losses = [(well.linear_loss, well.quadratic_loss) for well in site.wells]
        rest_heads = [(point.name, _series(point.rest_head)) for point in site.points]
        demands = [(demand.name, _series(demand.flow)) for demand in site.demands]
        return cls(
            layout=_digest([[one.name for one in axis] for axis in axes]),
            step=_digest(site.control.step),
            scaling=_digest(_tags(site, *(tag.field for tag in site.tags or () if tag.quantity))),
            heads=_digest(_aquifer(site), losses, rest_heads, _tags(site, "head", "flow")),
            lifts=_digest(pipes, outlets, tanks, _tags(site, "head", "flow", "speed", "pressure")),
            demand=_digest(demands, site.control.timezone, _tags(site, "demand")),
        )

    def saved(self) -> dict[str, Any]:
        return asdict(self)

    def unchanged(self, saved: dict[str, Any] | None) -> set[str]:
        """The names of the parts whose digests are as in `saved`.

        The first release stored no digests, so all of its parts count as unchanged.
        """
        return {name for name, digest in self.saved().items() if saved is None or saved.get(name) == digest}
