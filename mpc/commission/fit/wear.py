"""Each pump's head as a share of its catalogue curve, where speeds are logged."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mpc.commission.fit.history import carried
from mpc.commission.fit.record import Record, Timing
from mpc.physics.network.graph import Graph
from mpc.physics.network.tree import TreeNetwork
from mpc.physics.pump import PumpCurve
from mpc.units import Mask

_BLOCKS = 8
_LEAST_ROWS = 2 * _BLOCKS


@dataclass(frozen=True)
class Wear:
    """The head factor over the whole record with its 95 % interval, and in its first and last quarter."""

    head_factor: float
    interval: tuple[float, float]
    at_first: float
    at_last: float


def pump_wear(record: Record, timing: Timing, sound: Mask) -> dict[str, Wear]:
    """`sound` marks the heads that are no spikes. The lift comes from the site file's pipes."""
    site, history, rows = record.site, record.history, record.source_rows(timing)
    flow = record.flows[rows]
    outlet = np.nan_to_num(carried(history.outlet_head[:, 0])[record.chosen], nan=site.outlet_head)
    lift = outlet[:, None] + TreeNetwork(site, Graph(site)).losses(flow) - record.head[:, : len(site.wells)]
    found = {}
    for index, well in enumerate(site.wells):
        speed, own = carried(history.speed[:, index])[rows], flow[:, index]
        last = well.pump.flow[-1]
        running = (
            sound[:, index] & (speed > 0.1) & (speed < 1.3) & (own > 0.05 * last) & (own <= speed * last)
        )
        catalogue = PumpCurve(well.pump).head(own[running], speed[running])
        shares = lift[running, index][catalogue > 0] / catalogue[catalogue > 0]
        if len(shares) >= _LEAST_ROWS:
            blocks = np.array([np.median(block) for block in np.array_split(shares, _BLOCKS)])
            share = float(np.median(shares))
            width = float(stdtrit(_BLOCKS - 1, 0.975) * blocks.std(ddof=1) / np.sqrt(_BLOCKS))
            found[well.name] = Wear(
                share, (share - width, share + width), blocks[:2].mean(), blocks[-2:].mean()
            )
    return found
