"""Eq. 23 and eq. 24: one head stays above another."""

from collections.abc import Iterator

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import HEAD_ALARM_MARGIN, HEAD_TOLERANCE, Kind, Limit, Quantity, Row
from mpc.planning.limits.rank import Rank


class HeadDifference(Kind):
    name, rank, unit = "head_difference", Rank.HEAD_DIFFERENCE, "m"
    missed = "The head difference of {name} is {amount} short"
    binds, eased_by = "The head difference of {name} is at its least", "1 m less"
    alarm = "head_difference_limit"
    alarm_text = "{name}: the head difference is {value:.2f} m, below its limit of {limit:.2f} m"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        points = now.site.points
        for pair in now.site.head_differences:
            name = f"{points[pair.higher].name} over {points[pair.lower].name}"
            row = Row(self, name, Quantity.HEAD, (pair.higher, pair.lower), (1.0, -1.0))
            margin = float(np.hypot(*now.margins.head[list(row.members)]))
            yield Limit(
                row, now.horizon.means(pair.minimum), HEAD_TOLERANCE, margin, alarm_margin=HEAD_ALARM_MARGIN
            )
