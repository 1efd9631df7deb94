"""A `Status` as the values of the operator's nodes."""

from datetime import UTC, datetime

from mpc.config.site import Site
from mpc.control.orders import Override
from mpc.control.status import Status
from mpc.opcua.operator.layout import NEVER, OVERRIDE_UNIT, well_node
from mpc.units import HOUR

Values = dict[str, object]


def _until(override: Override | None) -> datetime:
    return (
        NEVER if override is None or override.until is None else datetime.fromtimestamp(override.until, UTC)
    )


def override_value(override: Override) -> float:
    """In the operator's unit, without the dust that converting there and back leaves."""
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


def measured(site: Site, status: Status) -> Values:
    values: Values = {}
    scan = status.measurements
    for n, well in enumerate(site.wells):
        values[well_node(well.name, "Head")] = float(scan.head[n]) if scan else None
        values[well_node(well.name, "Flow")] = float(scan.flow[n]) * HOUR if scan else None
    return values


def decided(site: Site, status: Status) -> Values:
    plan = status.plan
    values: Values = {
        "RequestedMode": status.requested_mode,
        "Mode": status.mode,
        "Reason": status.reason,
        "Alarms": [f"{alarm.severity}: {alarm.text}" for alarm in status.alarms],
        "Cycle": status.cycle % 2**32,
        "Epsilon": plan.certificate.epsilon if plan else None,
        "SolveSeconds": status.solve_seconds,
        "Demand": float(status.demand) * HOUR,
        **demand_override(status.demand_override),
    }
    for n, well in enumerate(site.wells):
        values[well_node(well.name, "State")] = status.well_states[n]
        values[well_node(well.name, "PlannedFlow")] = float(plan.flow[0, n]) * HOUR if plan else None
        values[well_node(well.name, "PlannedSetting")] = float(plan.setting[0, n]) * 100 if plan else None
        values |= well_override(well.name, status.overrides.get(well.name))
    return values
