"""Where the plant fails to supply at one moment, for a scenario's `demand_met`."""

from collections.abc import Iterator
from typing import NamedTuple

from mpc.config.site import Site
from mpc.units import HOUR
from plant_sim.state import Truth


class Shortage(NamedTuple):
    """One place that is short of water, and what is wrong there in words."""

    place: str
    text: str


def places(site: Site) -> list[str]:
    """The names at which a shortage can be: tanks, outlets, limited junctions and demands."""
    kinds = site.tanks, site.outlets, site.junctions, site.demands
    return list(dict.fromkeys(part.name for parts in kinds for part in parts))


def shortages(site: Site, truth: Truth, tolerance: float) -> Iterator[Shortage]:
    """Each present shortage.

    `tolerance` is a share of a tank's size, a least pressure or the whole demand.
    """
    for tank, volume in zip(site.tanks, truth.volume, strict=True):
        if volume < tank.min_volume - tolerance * tank.max_volume:
            yield Shortage(tank.name, f"the tank {tank.name} is down to {volume:.0f} m³")
    for junction, pressure in zip(site.junctions, truth.pressure, strict=True):
        if junction.min_pressure and pressure < (1 - tolerance) * junction.min_pressure.at(truth.time):
            yield Shortage(junction.name, f"the pressure at {junction.name} is down to {pressure:.1f} m")
    for demand, unmet in zip(site.demands, truth.unmet, strict=True):
        if unmet > tolerance * truth.demand:
            yield Shortage(demand.name, f"{demand.name} is {unmet * HOUR:.1f} m³/h short of its demand")
    # With one outlet and no tank, more than the demand is as wrong as less.
    if not site.tanks and len(site.outlets) == 1 and truth.flow.sum() > (1 + tolerance) * truth.demand:
        text = f"{truth.flow.sum() * HOUR:.1f} m³/h flow against a demand of {truth.demand * HOUR:.1f}"
        yield Shortage(site.outlets[0].name, text)
