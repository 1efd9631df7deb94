"""Compares the measured field with its limits, and with what the plan assumed."""

from collections.abc import Iterable

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import SHARE_TO_CLEAR, Finding
from mpc.control.estimation.estimate import Estimate
from mpc.control.plans import Cause
from mpc.planning.limits.table import Limits
from mpc.planning.plan import Plan

# How far each may move from what the plan assumed.
_FLOW_DEVIATION = 0.1  # of the pump's range
_OUTLET_DEVIATION = 1.0  # m
_TANK_DEVIATION = 0.1  # of the tank's size


def broken_limits(limits: Limits, now: Estimate, before: Iterable[Finding]) -> list[Finding]:
    """An alarm for each limit that the measurements break. `before` is the result of the last scan."""
    active = {(finding.kind, finding.subject) for finding in before}
    values = limits.values_now(now.measured.head, now.flow, now.volume, now.measured.pressure)
    beyond = (limits.rhs[0] - values).clip(0) / limits.alarm_margin
    findings = []
    for index in np.flatnonzero(beyond > SHARE_TO_CLEAR):
        row = limits.rows[index]
        if beyond[index] > 1 or (row.kind.alarm, row.name or "") in active:
            text = row.kind.alarm_words(row, values[index], limits.rhs[0, index])
            findings.append(Finding(row.kind.alarm, row.name or "", "alarm", text))
    return findings


def outdated(site: Site, now: Estimate, plan: Plan) -> Cause | None:
    """What has moved so far from the plan's assumptions that it should be made again within the step."""
    conditions = plan.conditions
    largest = np.array([pump.type.flow[-1] for pump in site.pumps])
    has_moved = np.abs(now.flow - conditions.fixed_flow[0]) > _FLOW_DEVIATION * largest
    if (conditions.uncontrolled & has_moved).any():
        return Cause.UNCONTROLLED_FLOW
    if (np.abs(now.outlet_head - conditions.outlet_head[0]) > _OUTLET_DEVIATION).any():
        return Cause.OUTLET_HEAD
    low, high = np.sort([conditions.volume, plan.volume[0]], axis=0)
    sizes = np.array([tank.max_volume for tank in site.tanks])
    if (np.maximum(low - now.volume, now.volume - high) > _TANK_DEVIATION * sizes).any():
        return Cause.TANK_LEVEL
    return None
