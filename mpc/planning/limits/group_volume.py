"""The largest volume of a group of wells."""

from collections.abc import Iterator

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import (
    VOLUME_TOLERANCE,
    Kind,
    Limit,
    Quantity,
    Span,
    at_end,
    pumps_of,
)


class GroupVolume(Kind):
    name, rank, unit = "group_volume", "group", "m3"
    missed = "Group {name} has pumped {amount} more than its limit"
    binds, eased_by = "Group {name} has used its volume", "1 m³ more"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group in now.site.groups:
            if group.permit is not None:
                row = self.row(group.name, Quantity.FLOW, pumps_of(now, group.wells), -1.0, Span.SO_FAR)
                yield Limit(row, at_end(now, -group.permit.volume), VOLUME_TOLERANCE)
