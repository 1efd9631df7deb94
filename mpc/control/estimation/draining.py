"""A network that draws on an empty tank.

The model holds an empty tank's head at its floor. In truth the pipes then lose pressure until the consumers
take no more than is pumped. So the modelled lifts and pressures are too high, and the flows too low.
"""

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.tank_balance import is_full_or_empty
from mpc.physics.field import Field
from mpc.units import Array

_MOST_EXCESS = 0.5  # of the modelled flow: more than that points to a faulty meter


def is_draining(site: Site, volume: Array, filling: Array) -> bool:
    """Whether a tank that sets the head in the pipes is empty, and is not being filled."""
    is_a_node = np.array([tank.area is not None for tank in site.tanks], dtype=bool)
    return bool((is_a_node & (filling <= 0) & is_full_or_empty(site, volume, filling)).any())


def further_drawdown(field: Field, flow: Array, modelled_flow: Array) -> Array:
    """How far each well's head would be below the model's, if its pumps ran.

    Every pump is taken to exceed its modelled flow by the share that the running ones do.
    """
    if not modelled_flow.any():
        return np.zeros(len(field.site.points))
    excess = np.clip(flow.sum() / modelled_flow.sum() - 1, 0.0, _MOST_EXCESS)
    is_own = field.well_of == np.arange(len(field.site.points))[:, None]
    return np.asarray(excess * (field.fall_in_step() * is_own) @ field.max_flow)
