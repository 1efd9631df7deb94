"""Watches the measured field against its limits, and against what the plan assumed."""

from collections.abc import Iterator

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.observer import Estimate
from mpc.planning.conditions import Conditions

# A plan may ride a limit, so noise alone must not raise an alarm.
_HEAD_MARGIN_M = 0.25
_TANK_MARGIN = 0.02
_FLOW_MARGIN = 0.1
_OUTLET_MARGIN_M = 1.0


def broken_limits(site: Site, now: Estimate, conditions: Conditions) -> Iterator[Finding]:
    head, low, high = now.measured.head, conditions.min_head[0], conditions.max_head[0]
    for index in np.flatnonzero((head < low - _HEAD_MARGIN_M) | (head > high + _HEAD_MARGIN_M)):
        name = site.points[index].name
        side = f"below its limit of {low[index]:.2f}" if head[index] < low[index] else None
        side = side or f"above its limit of {high[index]:.2f}"
        yield Finding("head_limit", name, "alarm", f"{name}: the head is {head[index]:.2f} m, {side} m")
    for pair, least in zip(site.head_differences, conditions.min_difference[0], strict=True):
        if (difference := head[pair.higher] - head[pair.lower]) < least - _HEAD_MARGIN_M:
            name = f"{site.points[pair.higher].name} over {site.points[pair.lower].name}"
            text = f"{name}: the head difference is {difference:.2f} m, below its limit of {least:.2f} m"
            yield Finding("head_difference_limit", name, "alarm", text)
    if tank := site.storage:
        margin = _TANK_MARGIN * tank.max_volume
        if now.volume < tank.min_volume - margin or now.volume > tank.max_volume + margin:
            limits = f"{tank.min_volume:.0f} to {tank.max_volume:.0f} m³"
            text = f"The tank holds {now.volume:.0f} m³, outside {limits}"
            yield Finding("tank_limit", "", "alarm", text)


def series_gaps(site: Site, start: float) -> Iterator[Finding]:
    """Where the horizon from `start` rests on values that were filled in."""
    end = start + site.control.horizon * site.control.step
    every = {"demand": site.demand, "prices": site.tariff.price if site.tariff else None}
    for point in site.points:
        every |= {f"{point.name} {key}": getattr(point, key) for key in ("rest_head", "min_head", "max_head")}
    every |= {f"head difference {n}": pair.minimum for n, pair in enumerate(site.head_differences, 1)}
    every |= {f"{group.name} max_flow": group.max_flow for group in site.groups}
    for name, series in every.items():
        if series is not None and (gap := series.gap(start, end)):
            yield Finding("series_short", name, "warning", f"{name}: {gap}")


def outdated(site: Site, now: Estimate, conditions: Conditions) -> str | None:
    """What has moved so far from the plan's assumptions that it should be made again within the step."""
    largest = np.array([well.pump.flow[-1] for well in site.wells])
    if (
        conditions.uncontrolled & (np.abs(now.flow - conditions.fixed_flow[0]) > _FLOW_MARGIN * largest)
    ).any():
        return "uncontrolled flow"
    if abs(now.outlet_head - conditions.outlet_head) > _OUTLET_MARGIN_M:
        return "outlet head"
    return None
