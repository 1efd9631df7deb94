"""The operator's address space, as the server and its client both know it. These names are public."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from asyncua import ua

from mpc.config.site import Site
from mpc.control.operator_state import MAX_DURATION
from mpc.units import HOUR, MINUTE

NAMESPACE = "urn:wellfield-mpc"
ROOT = "WellField"
WELLS, TANKS, OUTLETS, JUNCTIONS = "Wells", "Tanks", "Outlets", "Junctions"
NEVER = datetime(1601, 1, 1, tzinfo=UTC)  # OPC UA's empty time
LONGEST_MINUTES = round(MAX_DURATION / MINUTE)
# What one of an override's units is in SI: operators see a setting in % and a flow in m³/h.
OVERRIDE_UNIT = {"off": 1.0, "setting": 0.01, "flow": 1 / HOUR}
REFUSALS: dict[Literal["unknown_well", "out_of_range", "not_stored"], str] = {
    "unknown_well": "BadNotFound",
    "out_of_range": "BadOutOfRange",
    "not_stored": "BadResourceUnavailable",
}

_Type = ua.VariantType


@dataclass(frozen=True)
class Variable:
    """One of the operator's variables. `field` is its name in `wellmpc status --json`, if it is there."""

    type: ua.VariantType
    description: str
    field: str | None
    unit: str | None = None
    writable: bool = False
    is_list: bool = False


FIELD_VARIABLES = {
    "RequestedMode": Variable(_Type.String, "off, advisory or auto", "requested_mode", writable=True),
    "Mode": Variable(_Type.String, "off, advisory, auto or fallback", "mode"),
    "Reason": Variable(_Type.String, "Why the mode is what it is", "reason"),
    "Alarms": Variable(_Type.String, "The alarms that stand", "alarms", is_list=True),
    "Cycle": Variable(_Type.UInt32, "The number of the latest cycle", "cycle"),
    "Epsilon": Variable(_Type.Double, "How far the plan can be from the best, as a fraction", "epsilon", "1"),
    "SolveSeconds": Variable(_Type.Double, "The time that the latest plan took", "solve_s", "s"),
    "Readiness": Variable(_Type.String, "Whether prediction errors speak for auto", "readiness"),
    "Demand": Variable(_Type.Double, "The demand that is planned for now", "demand_m3_h", "m³/h"),
    "DemandOverride": Variable(_Type.Double, "The demand while overridden", None, "m³/h", writable=True),
    "DemandOverrideActive": Variable(_Type.Boolean, "Use DemandOverride", None, writable=True),
    "DemandOverriddenBy": Variable(_Type.String, "Who overrode the demand", "demand_overridden_by"),
    "DemandOverrideUntil": Variable(_Type.DateTime, "When that expires", "demand_override_until"),
}
WELL_VARIABLES = {
    "State": Variable(_Type.String, "Such as running, stopped, overridden or unavailable", "state"),
    "Head": Variable(_Type.Double, "Measured head", "head_m", "m"),
    "Flow": Variable(_Type.Double, "Measured flow", "flow_m3_h", "m³/h"),
    "PlannedFlow": Variable(_Type.Double, "Flow in the plan's first step", "planned_flow_m3_h", "m³/h"),
    "PlannedSetting": Variable(_Type.Double, "Setting in that step", "planned_setting_percent", "%"),
    "OverrideValue": Variable(_Type.Double, "For the next OverrideKind", None, "% or m³/h", writable=True),
    "OverrideMinutes": Variable(_Type.Double, "For the next OverrideKind; 0 is for ever", None, "min", True),
    "OverrideKind": Variable(_Type.String, "none, off, setting or flow", "override_kind", writable=True),
    "OverriddenTo": Variable(_Type.Double, "The value in force", "override_value", "% or m³/h"),
    "OverriddenBy": Variable(_Type.String, "Who made the override", "overridden_by"),
    "OverrideUntil": Variable(_Type.DateTime, "When the override expires", "override_until"),
}
# One of several pumps in a well. It is found under its well, and its node id has its name, WELL/TYPE.
PUMP_VARIABLES = {name: variable for name, variable in WELL_VARIABLES.items() if name != "Head"}
# The folders that a site has only if it has such parts, and the variables of each part.
NETWORK_VARIABLES = {
    TANKS: {
        "Level": Variable(_Type.Double, "Above the floor", "level_m", "m"),
        "Volume": Variable(_Type.Double, "Water in the tank", "volume_m3", "m³"),
        "Measured": Variable(_Type.Boolean, "False while Level and Volume are the model's", "measured"),
        "PlannedLevel": Variable(_Type.Double, "At the end of the plan's first step", "planned_level_m", "m"),
        "PlannedVolume": Variable(_Type.Double, "At the end of that step", "planned_volume_m3", "m³"),
    },
    OUTLETS: {
        "Flow": Variable(_Type.Double, "Into the outlet", "flow_m3_h", "m³/h"),
        "Head": Variable(_Type.Double, "Measured, or else the site file's", "head_m", "m"),
        "Measured": Variable(_Type.Boolean, "False while Flow is the model's", "measured"),
        "PlannedFlow": Variable(_Type.Double, "In the plan's first step", "planned_flow_m3_h", "m³/h"),
    },
    JUNCTIONS: {
        "Pressure": Variable(_Type.Double, "Head above the junction", "pressure_m", "m"),
        "Measured": Variable(_Type.Boolean, "False while Pressure is the model's", "measured"),
        "PlannedPressure": Variable(_Type.Double, "In the plan's first step", "planned_pressure_m", "m"),
    },
}

_WELL = ("Well", _Type.String, "A well's name, WELL/TYPE for one of its pumps, or empty for the demand")
METHODS = {
    "Override": (
        _WELL,
        ("Kind", _Type.String, "off, setting or flow"),
        ("Value", _Type.Double, "A setting in %, or a flow in m³/h"),
        ("Minutes", _Type.Double, "Until it expires; 0 is for ever"),
    ),
    "Release": (_WELL,),
}


def well_node(well: str, variable: str) -> str:
    return f"{WELLS}.{well}.{variable}"


def network_nodes(site: Site, folder: str, variable: str = "") -> list[str]:
    """The node of each part in the folder, or of this variable of each."""
    parts = getattr(site, folder.lower())
    return [f"{folder}.{part.name}.{variable}" if variable else f"{folder}.{part.name}" for part in parts]
