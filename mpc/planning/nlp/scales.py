"""Typical sizes, so that IPOPT sees numbers near 1 whatever the site."""

import numpy as np

from mpc.physics.field import Field
from mpc.planning.limits.kind import Quantity, Span
from mpc.planning.limits.table import Limits
from mpc.units import Array

_LEAST_HEAD_SCALE = 0.01  # m, for a point that hardly feels the pumps
_PRESSURE_SCALE = 0.05  # of a typical lift: about what one pump adds to the pressure in a main


class Scales:
    def __init__(self, field: Field, limits: Limits) -> None:
        self.flow = float(field.max_flow.mean()) or float(field.curves[0].flows[-1])
        self.head = 0.5 * float(np.mean([curve.heads[0] for curve in field.curves]))
        self.power = self.flow * self.head  # as Σ q·lift/η
        self.volume = self.flow * field.site.control.step
        self.best_efficiency: Array = np.array([curve.efficiencies.max() for curve in field.curves])
        # Each row of heads in units of the flow that moves it most.
        in_wells = field.at_points(np.diag(field.linear_loss + field.quadratic_loss * self.flow)).T
        reach = np.abs(limits.on_heads @ (field.pulse.sum(axis=0) + in_wells)).max(axis=1)
        self.rows: Array = np.maximum(reach * self.flow, _LEAST_HEAD_SCALE)
        for index, row in enumerate(limits.rows):
            if row.quantity is Quantity.PRESSURE:
                self.rows[index] = _PRESSURE_SCALE * self.head
            elif row.quantity is Quantity.VOLUME or row.span is Span.SO_FAR:
                self.rows[index] = self.volume
            elif row.quantity is not Quantity.HEAD:
                self.rows[index] = self.flow
