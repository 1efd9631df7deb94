"""Named quantities, beyond the pumps' flows and the heads.

One that is listed in `QUANTITIES`, and given a value by `Controller.quantities`, shows in the store, the
export, `/api/status`, `/api/history` and `/metrics`. It needs no new schema.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpc.config.site import Site
from mpc.planning.plan import Plan
from mpc.units import HOUR, Array


@dataclass(frozen=True, eq=False)
class Axis:
    """The things of which a quantity has one value each."""

    section: str | None  # where the JSON lists them by name; None for the field as a whole
    label: str | None  # in the metrics
    names: Callable[[Site], Sequence[str]]


WHOLE_FIELD = Axis(None, None, lambda _: [""])
POINTS = Axis("wells", "well", lambda site: [point.name for point in site.points])
TANKS = Axis("tanks", "tank", lambda site: [tank.name for tank in site.tanks])
OUTLETS = Axis("outlets", "outlet", lambda site: [outlet.name for outlet in site.outlets])
JUNCTIONS = Axis("junctions", "junction", lambda site: [junction.name for junction in site.junctions])


@dataclass(frozen=True, eq=False)
class NamedQuantity:
    """Values are in SI units. All three names are public, and never change."""

    metric: str  # after `wellmpc_`; also its name in the store
    axis: Axis
    field: str  # in JSON and CSV, ending in the unit that it has there
    meaning: str
    per_si_unit: float = 1.0  # in JSON and CSV
    is_mean: bool = False  # a record holds its mean over time, and not its last value


Values = Mapping[NamedQuantity, Array]

TANK_LEVEL = NamedQuantity("tank_level_meters", TANKS, "level_m", "Level above the tank's floor.")
TANK_VOLUME = NamedQuantity("tank_volume_cubic_meters", TANKS, "volume_m3", "Water in the tank.")
OUTLET_FLOW = NamedQuantity(
    "outlet_flow_cubic_meters_per_second", OUTLETS, "flow_m3_h", "Flow into the outlet.", HOUR, is_mean=True
)
OUTLET_HEAD = NamedQuantity("outlet_head_meters", OUTLETS, "head_m", "Head at the outlet.", is_mean=True)
PRESSURE = NamedQuantity("pressure_meters", JUNCTIONS, "pressure_m", "Pressure head.", is_mean=True)

# In the order of the export's columns, so add to the end.
QUANTITIES = (TANK_LEVEL, TANK_VOLUME, OUTLET_FLOW, OUTLET_HEAD, PRESSURE)


class NetworkReading(Protocol):
    """Measurements, or an estimate."""

    @property
    def volume(self) -> Array: ...
    @property
    def outlet_flow(self) -> Array: ...
    @property
    def outlet_head(self) -> Array: ...
    @property
    def pressure(self) -> Array: ...


def tank_levels(site: Site, volume: Array) -> Array:
    """NaN for a tank that has no area."""
    return np.asarray(volume / np.array([tank.area or np.nan for tank in site.tanks]))


def of_network(site: Site, reading: NetworkReading) -> dict[NamedQuantity, Array]:
    return {
        TANK_LEVEL: tank_levels(site, reading.volume),
        TANK_VOLUME: reading.volume,
        OUTLET_FLOW: reading.outlet_flow,
        OUTLET_HEAD: reading.outlet_head,
        PRESSURE: reading.pressure,
    }


def of_plan(site: Site, plan: Plan) -> dict[NamedQuantity, Array]:
    """Each shaped (step, its axis)."""
    return {
        TANK_LEVEL: tank_levels(site, plan.volume),
        TANK_VOLUME: plan.volume,
        OUTLET_FLOW: plan.state.network.outlet_flow,
        OUTLET_HEAD: plan.conditions.outlet_head,
        PRESSURE: plan.state.network.outputs.pressure,
    }


def known(values: Values) -> Values:
    """Without the quantities that have no value at all."""
    return {quantity: array for quantity, array in values.items() if np.isfinite(array).any()}


def value_of(site: Site, quantity: NamedQuantity, values: Values) -> Array:
    """All NaN if it is not among `values`."""
    return values[quantity] if quantity in values else np.full(len(quantity.axis.names(site)), np.nan)


def table_of(site: Site, quantity: NamedQuantity, rows: Sequence[Values]) -> Array:
    """Shaped (row, the quantity's axis)."""
    absent = value_of(site, quantity, {})
    return np.reshape([values.get(quantity, absent) for values in rows], (len(rows), len(absent)))
