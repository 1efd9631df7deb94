"""The highest concentration of a substance in the blend of a group's wells."""

from collections.abc import Iterator

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import FLOW_TOLERANCE, Kind, Limit, Quantity, Row, pumps_of
from mpc.planning.limits.rank import Rank
from mpc.units import Array

# So that the least flow of one pump is still within a thousandth of the limit.
_TOLERANCE = 0.25 * FLOW_TOLERANCE


class Blend(Kind):
    """Σ (1 − c[i]/limit)·q[i] ≥ 0. Divided by the group's flow, that is the blend's share under its limit."""

    name, rank, unit = "blend", Rank.BLEND, "%"
    missed = "The blend of {name} is {amount} above its limit"
    binds, eased_by = "The blend of {name} is at its limit", "a limit 1 % higher"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group in now.site.groups:
            pumps = pumps_of(now, group.wells)
            for most in group.max_quality:
                of_pumps = now.quality(most.substance)[:, field.well_of[list(pumps)]]
                factors = 1 - of_pumps / now.horizon.means(most.value)[:, None]
                row = self.row(most.name_in(group), Quantity.FLOW, pumps, 1.0)
                yield Limit(row, np.zeros(len(now.demand)), _TOLERANCE, factors=factors)

    def reported(self, row: Row, flow: Array) -> Array:
        return np.asarray(100 / np.maximum(flow[:, list(row.members)].sum(axis=1), _TOLERANCE))
