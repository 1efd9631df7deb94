"""What the operators have asked for: the mode, and the overrides in force."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mpc.config.site import Pump, Site
from mpc.control.orders import (
    Order,
    Override,
    OverrideDemand,
    OverrideWell,
    Refused,
    ReleaseDemand,
    ReleaseWell,
    RequestedMode,
    SetMode,
)
from mpc.planning.conditions import Conditions
from mpc.units import DAY, HOUR, MINUTE, Array

MAX_DURATION = 366 * DAY
FLOAT_TOLERANCE = 1e-6  # relative. An HMI's Float holds a limit only to seven digits


@dataclass(frozen=True)
class OperatorState:
    """The orders in force. It is immutable, so that a change can be stored before it takes effect."""

    mode: RequestedMode
    wells: Mapping[str, Override] = field(default_factory=dict)  # by the name of a well or of a pump
    demand: Override | None = None
    latch: str | None = None  # why control waits for an operator to ask for auto again

    def after(self, order: Order, user: str, time: float, site: Site) -> "OperatorState":
        """The state after this order. Raises `Refused` for what the equipment cannot do."""
        match order:
            case SetMode(mode):
                return replace(self, mode=mode, latch=None if mode == "auto" else self.latch)
            case OverrideWell(name, kind, value, duration):
                _check_range(_pumps(site, name), order)
                override = Override(kind, 0.0 if kind == "off" else value, user, time, _until(time, duration))
                return replace(self, wells={**self.wells, name: override})
            case ReleaseWell(name):
                _pumps(site, name)
                return replace(self, wells={key: kept for key, kept in self.wells.items() if key != name})
            case OverrideDemand(flow, duration):
                most = sum(well.max_flow for well in site.wells)
                if not 0 <= flow <= most * (1 + FLOAT_TOLERANCE):
                    raise Refused("out_of_range", f"The demand must be from 0 to {most * HOUR:.0f} m³/h")
                return replace(self, demand=Override("flow", flow, user, time, _until(time, duration)))
            case ReleaseDemand():
                return replace(self, demand=None)

    def expired(self, time: float) -> list[Order]:
        """The orders that release the overrides whose time is over."""
        due: list[Order] = [
            ReleaseWell(name) for name, override in self.wells.items() if _has_expired(override, time)
        ]
        return [*due, ReleaseDemand()] if self.demand and _has_expired(self.demand, time) else due

    def shifted(self, seconds: float) -> "OperatorState":
        """The state after the clock was stepped. Each override keeps the time that it had left."""

        def moved(override: Override) -> Override:
            return replace(override, until=None if override.until is None else override.until + seconds)

        wells = {name: moved(override) for name, override in self.wells.items()}
        return replace(self, wells=wells, demand=moved(self.demand) if self.demand else None)

    def imposed_on(self, conditions: Conditions, site: Site) -> Conditions:
        """The conditions with each override fixed in the steps that it lasts for."""
        steps = len(conditions.demand)

        def in_force(override: Override) -> slice:
            until = math.inf if override.until is None else override.until
            return slice(max(1, math.ceil(min((until - conditions.start) / site.control.step, steps))))

        flow, setting = conditions.fixed_flow.copy(), conditions.fixed_setting.copy()
        for index, override in enumerate(self.of_pumps(site)):
            if override:
                table = setting if override.kind == "setting" and override.value > 0 else flow
                table[in_force(override), index] = override.value
        demand = conditions.demand.copy()
        if self.demand:
            demand[in_force(self.demand)] = self.demand.value
        return replace(conditions, fixed_flow=flow, fixed_setting=setting, demand=demand)

    def of_pumps(self, site: Site) -> list[Override | None]:
        """Each pump's override. Its well's goes before its own: someone may be at work on the well."""
        return [
            self.wells.get(site.wells[pump.well].name) or self.wells.get(pump.name) for pump in site.pumps
        ]

    def direct_settings(self, site: Site) -> Array:
        """For each pump, an overriding setting that needs no plan; NaN where there is none."""
        overrides = self.of_pumps(site)
        return np.array([o.value if o and (o.kind != "flow" or o.value == 0) else np.nan for o in overrides])

    def saved(self, site: Site) -> dict[str, Any]:
        return {**asdict(self), "configured_mode": site.control.mode}

    @classmethod
    def restored(cls, saved: dict[str, Any], site: Site) -> "OperatorState":
        """An operator's choice of mode outlives a restart, unless the site file's has changed since."""
        names = {well.name for well in site.wells} | {pump.name for pump in site.pumps}
        return cls(
            mode=saved["mode"] if saved["configured_mode"] == site.control.mode else site.control.mode,
            wells={name: Override(**override) for name, override in saved["wells"].items() if name in names},
            demand=Override(**saved["demand"]) if saved["demand"] else None,
            latch=saved["latch"],
        )


def describe(order: Order) -> str:
    """An order in words, for the audit trail."""

    def lasting(duration: float | None) -> str:
        return "until released" if duration is None else f"for {duration / MINUTE:g} min"

    match order:
        case SetMode(mode):
            return f"requested mode {mode}"
        case OverrideWell(name, kind, value, duration):
            what = {"off": "off", "setting": f"setting {value:.1%}", "flow": f"flow {value * HOUR:.1f} m³/h"}
            return f"overrode {name}: {what[kind]}, {lasting(duration)}"
        case ReleaseWell(name):
            return f"released {name}"
        case OverrideDemand(flow, duration):
            return f"overrode the demand: {flow * HOUR:.1f} m³/h, {lasting(duration)}"
        case ReleaseDemand():
            return "released the demand"


def _has_expired(override: Override, time: float) -> bool:
    return override.until is not None and time >= override.until


def _pumps(site: Site, name: str) -> list[Pump]:
    """All pumps of the well with this name, or the one pump that has it."""
    if pumps := [pump for pump in site.pumps if name in (pump.name, site.wells[pump.well].name)]:
        return pumps
    raise Refused("unknown_well", f"There is no well named {name!r}")


def _until(time: float, duration: float | None) -> float | None:
    if duration is not None and not 0 < duration <= MAX_DURATION:
        raise Refused("out_of_range", "An override's time must be above 0 and at most a year")
    return None if duration is None else time + duration


def _check_range(pumps: list[Pump], order: OverrideWell) -> None:
    if order.kind == "off" or order.value == 0:
        return
    pump = pumps[0]
    if len(pumps) > 1:
        names = " or ".join(one.name for one in pumps)
        raise Refused("out_of_range", f"{order.well} has several pumps: switch it off, or override {names}")
    if pump.type.min_speed >= 1 and not (order.kind == "setting" and abs(order.value - 1) <= FLOAT_TOLERANCE):
        raise Refused("out_of_range", f"{pump.name} has a fixed speed: switch it off, or set it to 100%")
    if order.kind == "setting":
        low, high, allowed = pump.type.min_speed, 1.0, f"{pump.type.min_speed:.0%} to 100%"
    else:
        low, high = pump.type.min_flow, pump.max_flow
        allowed = f"{low * HOUR:.1f} to {high * HOUR:.1f} m³/h"
    if not low * (1 - FLOAT_TOLERANCE) <= order.value <= high * (1 + FLOAT_TOLERANCE):
        raise Refused("out_of_range", f"{pump.name}: the {order.kind} must be 0, or from {allowed}")
