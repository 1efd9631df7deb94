"""The largest flow of a well that has several pumps. For one pump, it is the end of that pump's range."""

from collections.abc import Iterator

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import FLOW_TOLERANCE, Kind, Limit, Quantity
from mpc.planning.limits.rank import Rank


class WellFlow(Kind):
    name, rank, unit = "well_flow", Rank.HEAD, "m3/h"
    missed = "The pumps of {name} give {amount} more than the well's largest flow"
    binds, eased_by = "{name} is at its largest flow", "1 m³/h more"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for well in now.site.wells:
            if well.max_flow < field.max_flow[list(well.pumps)].sum() - FLOW_TOLERANCE:
                row = self.row(well.name, Quantity.FLOW, well.pumps, -1.0)
                yield Limit(row, np.full(len(now.demand), -well.max_flow), FLOW_TOLERANCE)
