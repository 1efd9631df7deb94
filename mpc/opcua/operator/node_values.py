"""Converts a `Status` to the values of the operator's nodes."""

from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np

from mpc.config.site import Site
from mpc.control.orders import Override
from mpc.control.quantities import (
    OUTLET_FLOW,
    OUTLET_HEAD,
    PRESSURE,
    TANK_LEVEL,
    TANK_VOLUME,
    NamedQuantity,
    of_network,
    of_plan,
    value_of,
)
from mpc.control.readiness import readiness
from mpc.control.status import Status, well_state
from mpc.opcua.operator.layout import (
    JUNCTIONS,
    NEVER,
    OUTLETS,
    OVERRIDE_UNIT,
    TANKS,
    network_nodes,
    well_node,
)
from mpc.units import HOUR, Array

Values = dict[str, object]

# The quantity behind each variable of a tank, an outlet and a junction.
_PRESENT = {
    (TANKS, "Level"): TANK_LEVEL,
    (TANKS, "Volume"): TANK_VOLUME,
    (OUTLETS, "Flow"): OUTLET_FLOW,
    (OUTLETS, "Head"): OUTLET_HEAD,
    (JUNCTIONS, "Pressure"): PRESSURE,
}
_PLANNED = {
    (TANKS, "PlannedLevel"): TANK_LEVEL,
    (TANKS, "PlannedVolume"): TANK_VOLUME,
    (OUTLETS, "PlannedFlow"): OUTLET_FLOW,
    (JUNCTIONS, "PlannedPressure"): PRESSURE,
}
_MEASURED = {TANKS: TANK_VOLUME, OUTLETS: OUTLET_FLOW, JUNCTIONS: PRESSURE}


def _until(override: Override | None) -> datetime:
    return (
        NEVER if override is None or override.until is None else datetime.fromtimestamp(override.until, UTC)
    )


def override_value(override: Override) -> float:
    """An override's value in the operator's unit, rounded to hide the error of converting it twice."""
    return round(float(override.value) / OVERRIDE_UNIT[override.kind], 9)


def well_override(well: str, override: Override | None) -> Values:
    return {
        well_node(well, "OverrideKind"): override.kind if override else "none",
        well_node(well, "OverriddenTo"): override_value(override) if override else 0.0,
        well_node(well, "OverriddenBy"): override.by if override else "",
        well_node(well, "OverrideUntil"): _until(override),
    }


def demand_override(override: Override | None) -> Values:
    return {
        "DemandOverrideActive": override is not None,
        "DemandOverriddenBy": override.by if override else "",
        "DemandOverrideUntil": _until(override),
    }


def pumps_by_name(site: Site) -> dict[str, list[int]]:
    """The pumps behind each name in `Wells`: all those of a well, or one of several."""
    own = {pump.name: [n] for n, pump in enumerate(site.pumps)}
    return own | {well.name: list(well.pumps) for well in site.wells}


def _of_network(
    site: Site, variables: Mapping[tuple[str, str], NamedQuantity], given: Mapping[NamedQuantity, Array]
) -> Values:
    values: Values = {}
    for (folder, variable), quantity in variables.items():
        shown = value_of(site, quantity, given) * quantity.per_si_unit
        values |= zip(network_nodes(site, folder, variable), shown.tolist(), strict=True)
    return values


def measured(site: Site, status: Status) -> Values:
    """The values that come from the plant, which are marked as uncertain while they are stale."""
    values = _of_network(site, _PRESENT, status.quantities)
    scan = status.measurements
    for folder, quantity in _MEASURED.items():
        reading = value_of(site, quantity, of_network(site, scan) if scan else {})
        values |= zip(network_nodes(site, folder, "Measured"), np.isfinite(reading).tolist(), strict=True)
    for n, well in enumerate(site.wells):
        values[well_node(well.name, "Head")] = float(scan.head[n]) if scan else None
    for name, pumps in pumps_by_name(site).items():
        values[well_node(name, "Flow")] = float(scan.flow[pumps].sum()) * HOUR if scan else None
    return values


def decided(site: Site, status: Status) -> Values:
    """The values that come from the controller: its mode, plan, overrides and alarms."""
    plan = status.plan
    values: Values = {
        "RequestedMode": status.requested_mode,
        "Mode": status.mode,
        "Reason": status.reason,
        "Alarms": [f"{alarm.severity}: {alarm.text}" for alarm in status.alarms],
        "Cycle": status.cycle % 2**32,
        "Epsilon": plan.certificate.epsilon if plan else None,
        "SolveSeconds": status.solve_seconds,
        "Readiness": readiness(site, status.quantities).text,
        "Demand": float(status.demand) * HOUR,
        **demand_override(status.demand_override),
    }
    for name, pumps in pumps_by_name(site).items():
        values[well_node(name, "State")] = well_state([status.pump_states[n] for n in pumps])
        values[well_node(name, "PlannedFlow")] = float(plan.flow[0, pumps].sum()) * HOUR if plan else None
        values[well_node(name, "PlannedSetting")] = (
            float(plan.setting[0, pumps].max()) * 100 if plan else None
        )
        values |= well_override(name, status.overrides.get(name))
    first_step = {quantity: steps[0] for quantity, steps in of_plan(site, plan).items()} if plan else {}
    return values | _of_network(site, _PLANNED, first_step)
