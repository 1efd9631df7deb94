"""Watches the measured field against its limits, and against what the plan assumed."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.observer import Estimate
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan

# A plan may ride a limit, so noise alone must not raise an alarm.
_HEAD_MARGIN_M = 0.25
_SHARE_TO_CLEAR = 0.4  # of a margin, so that an alarm does not chatter
_TANK_MARGIN = 0.02
_FLOW_MARGIN = 0.1
_OUTLET_MARGIN_M = 1.0
_TANK_SURPRISE = 0.1


def broken_limits(
    site: Site, now: Estimate, conditions: Conditions, before: Iterable[Finding]
) -> list[Finding]:
    """`before` is what this returned at the last scan."""
    stood = {(finding.kind, finding.subject) for finding in before}
    return [
        finding
        for finding, margins in _beyond_limits(site, now, conditions)
        if margins > (_SHARE_TO_CLEAR if (finding.kind, finding.subject) in stood else 1.0)
    ]


def _beyond_limits(site: Site, now: Estimate, conditions: Conditions) -> Iterator[tuple[Finding, float]]:
    """Each with its excess, counted in margins."""
    head, low, high = now.measured.head, conditions.min_head[0], conditions.max_head[0]
    for index in np.flatnonzero((head < low) | (head > high)):
        name = site.points[index].name
        side, limit = ("below", low[index]) if head[index] < low[index] else ("above", high[index])
        text = f"{name}: the head is {head[index]:.2f} m, {side} its limit of {limit:.2f} m"
        yield Finding("head_limit", name, "alarm", text), abs(head[index] - limit) / _HEAD_MARGIN_M
    for pair, least in zip(site.head_differences, conditions.min_difference[0], strict=True):
        if (difference := head[pair.higher] - head[pair.lower]) < least:
            name = f"{site.points[pair.higher].name} over {site.points[pair.lower].name}"
            text = f"{name}: the head difference is {difference:.2f} m, below its limit of {least:.2f} m"
            yield Finding("head_difference_limit", name, "alarm", text), (least - difference) / _HEAD_MARGIN_M
    if (tank := site.storage) and (
        excess := max(tank.min_volume - now.volume, now.volume - tank.max_volume)
    ) > 0:
        text = (
            f"The tank holds {now.volume:.0f} m³, outside {tank.min_volume:.0f} to {tank.max_volume:.0f} m³"
        )
        yield Finding("tank_limit", "", "alarm", text), excess / (_TANK_MARGIN * tank.max_volume)


def outdated(site: Site, now: Estimate, plan: Plan) -> str | None:
    """What has moved so far from the plan's assumptions that it should be made again within the step."""
    conditions = plan.conditions
    largest = np.array([well.pump.flow[-1] for well in site.wells])
    if (
        conditions.uncontrolled & (np.abs(now.flow - conditions.fixed_flow[0]) > _FLOW_MARGIN * largest)
    ).any():
        return "uncontrolled flow"
    if abs(now.outlet_head - conditions.outlet_head) > _OUTLET_MARGIN_M:
        return "outlet head"
    if site.storage and conditions.volume is not None and plan.volume is not None:
        low, high = sorted((conditions.volume, float(plan.volume[0])))
        if max(low - now.volume, now.volume - high) > _TANK_SURPRISE * site.storage.max_volume:
            return "tank level"
    return None
