"""What conventional control aims at: a total flow, and enough for each tank, outlet and junction."""

from dataclasses import dataclass

import numpy as np

from mpc.config.site import Site
from mpc.units import HOUR, Array
from plant_sim.hydraulics import Flows
from plant_sim.state import Truth
from plant_sim.surroundings import SeriesArray, Town

_RECOVERY_TIME = HOUR  # in which a tank is brought back to its lowest wanted level
_PRESSURE_MARGIN = 0.05  # m kept above a least pressure
_FLOW_PER_METRE = 0.01  # m³/s: weighs a lack of pressure against a lack of flow, and does not move the root


@dataclass(frozen=True, eq=False)
class Needs:
    """The least total flow, inflows and pressures that are needed. Each is minus infinity where none is."""

    total: float
    tank_inflow: Array
    outlet_flow: Array
    pressure: Array

    def surplus(self, flows: Flows) -> float:
        """By how many m³/s the least served need is exceeded. It rises with the pumps' speed."""
        return min(float(flows.flow.sum()) - self.total, self.local_surplus(flows))

    def local_surplus(self, flows: Flows) -> float:
        """The `surplus` of the tanks, outlets and junctions alone."""
        lacking = flows.withheld.sum()
        return float(self._each(flows).min(initial=-lacking if lacking > 0 else np.inf))

    def total_lack(self, flows: Flows) -> float:
        """What all tanks, outlets and junctions lack together, in m³/s."""
        return float(flows.withheld.sum() - np.minimum(self._each(flows), 0.0).sum())

    def _each(self, flows: Flows) -> Array:
        pressure = (flows.pressure - self.pressure) * _FLOW_PER_METRE
        return np.concatenate(
            [flows.tank_inflow - self.tank_inflow, flows.outlet_flow - self.outlet_flow, pressure]
        )


class Supply:
    """Works out the `Needs` from the demands and the tanks' levels."""

    def __init__(self, site: Site, town: Town) -> None:
        self._town = town
        self._least_pressure = SeriesArray([junction.min_pressure for junction in site.junctions], -np.inf)
        # Where all water goes to one place, the total says all.
        self._is_shared = len(site.outlets) + sum(1 for tank in site.tanks if tank.area) > 1
        self.has_local_needs = (
            self._is_shared
            or any(junction.min_pressure for junction in site.junctions)
            or any(demand.junctions for demand in site.demands)
        )
        self._no_tanks, self._no_outlets = (
            np.full(len(ends), -np.inf) for ends in (site.tanks, site.outlets)
        )

    def needs(self, truth: Truth, seconds: float, total: float, lowest_volume: Array) -> Needs:
        """The needs of the next `seconds`. No tank is to fall below its `lowest_volume`."""
        pressure = self._least_pressure.means(truth.time, seconds) + _PRESSURE_MARGIN
        if not self._is_shared:
            return Needs(total, self._no_tanks, self._no_outlets, pressure)
        town = self._town
        demand = town.demands(truth.time, seconds)
        refill = (lowest_volume - truth.volume) / max(seconds, _RECOVERY_TIME)
        at_outlets = town.at_outlets @ demand
        return Needs(
            total, town.from_tanks @ demand + refill, np.where(at_outlets > 0, at_outlets, -np.inf), pressure
        )

    def total_only(self, total: float) -> Needs:
        return Needs(total, self._no_tanks, self._no_outlets, np.full(len(self._least_pressure), -np.inf))
