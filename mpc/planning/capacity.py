"""The conditions under which the most water that a field can give is found."""

from dataclasses import replace

import numpy as np

from mpc.config.series import Constant
from mpc.config.site import Outlet
from mpc.planning.conditions import Conditions


def without_tanks(now: Conditions) -> Conditions:
    """All the water that the field can give is wanted, and each tank stays at its present level."""
    site = now.site
    heads = {
        t.name: t.floor + volume / t.area for t, volume in zip(site.tanks, now.volume, strict=True) if t.area
    }
    held = tuple(Outlet(name, Constant(head), two_way=True) for name, head in heads.items())
    ranks = sorted(site.planner.priorities, key=lambda rank: rank in ("demand", "min_pressure"))
    site = replace(
        site,
        tanks=(),
        outlets=(*site.outlets, *held),
        # Only what is drawn along the pipes changes the heads.
        demands=tuple(replace(demand, tank=None, outlet=None) for demand in site.demands),
        planner=site.planner.model_copy(update={"priorities": ranks}),
    )
    return replace(
        now,
        site=site,
        outlet_head=np.hstack([now.outlet_head, np.tile(list(heads.values()), (len(now.demand), 1))]),
        price=np.ones_like(now.price),
        peak_price=0.0,
        volume=np.zeros(0),
        margins=replace(now.margins, volume=np.zeros(0)),
        wants_all=True,
    )
