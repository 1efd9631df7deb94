"""Eq. 22: each outlet receives at least its demand, and never gives water back."""

from collections.abc import Iterator

import numpy as np

from mpc.config.site import OUTLET
from mpc.physics.field import Field
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import FLOW_TOLERANCE, Kind, Limit, Quantity, Row
from mpc.planning.limits.rank import Rank

_BEYOND_CAPACITY = 1.01  # times all pumps' largest flows: a demand that can never be met


class Demand(Kind):
    """A tank that runs empty leaves demand unmet too, which is reported under this kind."""

    name, rank, unit = "demand", Rank.DEMAND, "m3/h"
    missed = "Supply{name} is {amount} short of demand"
    binds, eased_by = "Supply{name} just meets demand", "1 m³/h less"
    needs_water = True

    def label(self, name: str | None) -> str:
        return f" to {name}" if name else ""

    def can_be_eased(self, row: Row, now: Conditions) -> bool:
        """Where nothing is demanded, the row only keeps water from flowing back."""
        demanded = {demand.outlet for demand in now.site.demands}
        return row.quantity is not Quantity.SURPLUS or row.members[0] in demanded

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        site, none = now.site, np.zeros(len(now.demand))
        if now.wants_all:
            row = self.row(None, Quantity.FLOW, tuple(range(len(site.pumps))), 1.0)
            yield Limit(row, none + _BEYOND_CAPACITY * field.max_flow.sum(), FLOW_TOLERANCE)
        # A tree's outlet gets the pumps' own flows, which are never negative.
        is_implied = isinstance(field.network, TreeNetwork) and (bool(site.tanks) or now.wants_all)
        for index, outlet in enumerate(site.outlets):
            if not (outlet.two_way or is_implied):
                name = None if outlet.name == OUTLET else outlet.name
                yield Limit(self.row(name, Quantity.SURPLUS, (index,), 1.0), none, FLOW_TOLERANCE)
        for index, pipe in enumerate(field.network.one_way_pipes, start=len(site.outlets)):
            row = self.row(site.pipes[pipe].start, Quantity.SURPLUS, (index,), 1.0)
            yield Limit(row, none, FLOW_TOLERANCE)
