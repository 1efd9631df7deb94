"""What a treatment works' filters need of a group's flow: a least one, which changes slowly."""

from collections.abc import Iterator

import numpy as np

from mpc.config.site import Group
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import FLOW_TOLERANCE, Kind, Limit, Quantity, Span, pumps_of
from mpc.planning.limits.rank import Rank


class GroupMinFlow(Kind):
    """Q[k] ≥ the least flow."""

    name, rank, unit = "group_min_flow", Rank.STEADY_FLOW, "m3/h"
    missed = "Group {name} is {amount} below its least flow"
    binds, eased_by = "Group {name} is at its least flow", "1 m³/h less"
    needs_water = True

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group in now.site.groups:
            if group.min_flow:
                row = self.row(group.name, Quantity.FLOW, pumps_of(now, group.wells), 1.0)
                yield Limit(row, now.horizon.means(group.min_flow), FLOW_TOLERANCE)


class FlowChange(Kind):
    """|Q[k] − Q[k−1]| ≤ rate·Δt, as one row for a rise and one for a fall."""

    name, rank, unit = "flow_change", Rank.STEADY_FLOW, "m3/h"
    missed = "The flow of group {name} changes by {amount} more than its limit"
    binds, eased_by = "The flow of group {name} changes as fast as it may", "1 m³/h more in a step"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group in now.site.groups:
            if group.max_change is None:
                continue
            pumps = pumps_of(now, group.wells)
            most = group.max_change * now.site.control.step
            margin = np.append(0.0, np.full(len(now.demand) - 1, now.margins.ramp * most))
            for sign, first in zip((1.0, -1.0), _first_range(now, group, most), strict=True):
                rhs = np.append(sign * first, np.full(len(now.demand) - 1, -most))
                row = self.row(group.name, Quantity.FLOW, pumps, sign, Span.CHANGE)
                yield Limit(row, rhs, FLOW_TOLERANCE, margin)


def _first_range(now: Conditions, group: Group, most: float) -> tuple[float, float]:
    """The least and the largest flow of the first step: within `most` of each of the group's recent flows.

    So several plans in one step cannot add up their changes. The flow at which the step began stays allowed,
    whatever has happened since, and a group below its least flow may go straight to that.
    """
    if now.past.flow is None:
        return -np.inf, np.inf
    recent = np.array([*now.past.earlier_flows, now.past.flow])[:, list(pumps_of(now, group.wells))].sum(
        axis=1
    )
    recent = recent.clip(recent[0] - most, recent[0] + most)
    least = now.horizon.means(group.min_flow)[0] if group.min_flow else 0.0
    return float(recent.max() - most), float(max(recent.min() + most, least))
