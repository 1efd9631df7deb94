"""Named quantities, beyond the pumps' flows and the heads.

One that is listed in `QUANTITIES`, and given a value by `Controller.quantities`, shows in the store, the
export, `/api/status`, `/api/history` and `/metrics`. It needs no new schema.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.prediction_errors import PredictionErrors
from mpc.planning.conditions import Margins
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
BLENDS = Axis("blends", "blend", lambda site: [most.name_in(group) for group, most in site.blends])
PERMITS = Axis("permits", "permit", lambda site: [group.name for group in site.groups if group.permit])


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

# An error is measured less predicted, one step ahead.
OF_HEAD_ERRORS = HEAD_ERROR, HEAD_ERROR_RMS, HEAD_ERROR_LARGEST, HEAD_MARGIN = (
    NamedQuantity("prediction_error_meters", POINTS, "prediction_error_m", "Measured less predicted head."),
    NamedQuantity("prediction_rms_meters", POINTS, "prediction_rms_m", "RMS of its recent errors."),
    NamedQuantity("prediction_largest_meters", POINTS, "prediction_largest_m", "Its largest recent error."),
    NamedQuantity("head_margin_meters", POINTS, "margin_m", "What plans keep clear of its limits."),
)
OF_VOLUME_ERRORS = VOLUME_ERROR, VOLUME_ERROR_RMS, VOLUME_ERROR_LARGEST, VOLUME_MARGIN = (
    NamedQuantity(
        "tank_prediction_error_cubic_meters", TANKS, "prediction_error_m3", "Measured less predicted volume."
    ),
    NamedQuantity(
        "tank_prediction_rms_cubic_meters", TANKS, "prediction_rms_m3", "RMS of its recent errors."
    ),
    NamedQuantity(
        "tank_prediction_largest_cubic_meters", TANKS, "prediction_largest_m3", "Its largest recent error."
    ),
    NamedQuantity("tank_margin_cubic_meters", TANKS, "margin_m3", "What plans keep clear of its limits."),
)
PREDICTION_SPAN = NamedQuantity(
    "prediction_span_seconds",
    WHOLE_FIELD,
    "prediction_span_h",
    "The time that the heads' errors cover.",
    1 / HOUR,
)

# A concentration keeps the unit that the site file's name for its substance says.
BLEND = NamedQuantity("blend_concentration", BLENDS, "concentration", "In the group's blend.", is_mean=True)
BLEND_LIMIT = NamedQuantity("blend_limit", BLENDS, "limit", "The highest concentration allowed.")
OF_PERMITS = PERMIT_USED, PERMIT_ALLOWED, PERMIT_EXPECTED = (
    NamedQuantity("permit_used_cubic_meters", PERMITS, "used_m3", "Pumped in the permit's period."),
    NamedQuantity("permit_allowed_cubic_meters", PERMITS, "allowed_m3", "What the permit allows in it."),
    NamedQuantity("permit_expected_cubic_meters", PERMITS, "expected_m3", "The use expected by its end."),
)
PEAK = NamedQuantity(
    "peak_power_watts", WHOLE_FIELD, "peak_kw", "This month's highest mean power over a step.", 1e-3
)

# In the order of the export's columns, so add to the end.
QUANTITIES = (
    *(TANK_LEVEL, TANK_VOLUME, OUTLET_FLOW, OUTLET_HEAD, PRESSURE),
    *(*OF_HEAD_ERRORS, *OF_VOLUME_ERRORS, PREDICTION_SPAN),
    *(BLEND, BLEND_LIMIT, *OF_PERMITS, PEAK),
)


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
        BLEND: _planned_blends(site, plan),
    }


def _planned_blends(site: Site, plan: Plan) -> Array:
    """NaN in a step without flow."""
    blends, well_of = np.empty((len(plan.flow), len(site.blends))), [pump.well for pump in site.pumps]
    for n, (group, most) in enumerate(site.blends):
        ours = np.isin(well_of, group.wells)
        flow, quality = plan.flow[:, ours], plan.conditions.quality(most.substance)[:, well_of][:, ours]
        total = flow.sum(axis=1)
        blends[:, n] = (flow * quality).sum(axis=1) / np.where(total > 0, total, np.nan)
    return blends


def of_predictions(site: Site, errors: PredictionErrors, margins: Margins) -> dict[NamedQuantity, Array]:
    head, volume = errors.head, errors.volume
    return {
        **dict(zip(OF_HEAD_ERRORS, (head.last, head.rms, head.largest, margins.head), strict=True)),
        **dict(zip(OF_VOLUME_ERRORS, (volume.last, volume.rms, volume.largest, margins.volume), strict=True)),
        PREDICTION_SPAN: np.array([head.steps * site.control.step]),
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
