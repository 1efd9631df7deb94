"""The largest flow of a group of wells."""

from collections.abc import Iterator

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import FLOW_TOLERANCE, Kind, Limit, Quantity, pumps_of
from mpc.planning.limits.rank import Rank


class GroupFlow(Kind):
    name, rank, unit = "group_flow", Rank.GROUP, "m3/h"
    missed = "Group {name} pumps {amount} more than its limit"
    binds, eased_by = "Group {name} is at its largest flow", "1 m³/h more"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group in now.site.groups:
            if group.max_flow:
                row = self.row(group.name, Quantity.FLOW, pumps_of(now, group.wells), -1.0)
                yield Limit(row, -now.horizon.means(group.max_flow), FLOW_TOLERANCE)
