"""The head lost in a pipe, by Hazen–Williams or Darcy–Weisbach, plus minor losses."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mpc.config.site import Pipe
from mpc.units import GRAVITY, Array, Indexes

HAZEN_WILLIAMS_EXPONENT = 1.852
# Swamee and Jain's friction factor is for turbulent flow. It is held level below this Reynolds number,
# where losses are millimetres, so that the loss stays smooth and convex down to zero flow.
LEAST_REYNOLDS = 2000.0


class Losses(NamedTuple):
    loss: Array  # m, with the sign of the flow
    slope: Array  # m per m³/s


class HeadLoss:
    """Flows are shaped (..., pipe), and may have either sign.

    Below `linear_below` m/s the loss becomes proportional to the flow, so that its slope is never zero.
    """

    def __init__(self, pipes: Sequence[Pipe], viscosity: float, linear_below: float = 1e-30) -> None:
        length = np.array([pipe.length for pipe in pipes])
        diameter = np.array([pipe.diameter for pipe in pipes])
        c_factor = np.array([pipe.hazen_williams_c or np.inf for pipe in pipes])
        self.area = np.pi * diameter**2 / 4
        velocity_head = 1 / (2 * GRAVITY * self.area**2)
        self.hazen_williams = 10.667 * length / (c_factor**HAZEN_WILLIAMS_EXPONENT * diameter**4.871)
        self.minor = np.array([pipe.minor_loss for pipe in pipes]) * velocity_head
        self.darcy = np.where(np.isinf(c_factor), length / diameter * velocity_head, 0.0)
        self.relative_roughness = np.array([pipe.roughness or 0.0 for pipe in pipes]) / diameter
        self.reynolds_per_flow = diameter / (self.area * viscosity)
        self.linear_flow = linear_below * self.area

    def of(self, pipes: Indexes) -> Self:
        """For some of the pipes."""
        part = copy.copy(self)
        vars(part).update({name: column[pipes] for name, column in vars(self).items()})
        return part

    def at(self, flow: Array) -> Losses:
        square = flow * flow
        smoothed = square + self.linear_flow**2
        turbulent = square / smoothed  # 1, except near zero flow
        resistance = self.hazen_williams * smoothed ** ((HAZEN_WILLIAMS_EXPONENT - 1) / 2)
        slope = resistance * (1 + (HAZEN_WILLIAMS_EXPONENT - 1) * turbulent)
        if self.minor.any():
            minor = self.minor * np.sqrt(smoothed)
            resistance, slope = resistance + minor, slope + minor * (1 + turbulent)
        if self.darcy.any():
            friction, exponent = self._friction_factor(square)
            darcy = self.darcy * friction * np.sqrt(smoothed)
            resistance, slope = resistance + darcy, slope + darcy * (1 + turbulent + exponent)
        return Losses(resistance * flow, slope)

    def _friction_factor(self, square_flow: Array) -> tuple[Array, Array]:
        """Swamee and Jain's f, and d ln f / d ln flow."""
        fourth = (self.reynolds_per_flow**2 * square_flow) ** 2
        viscous = 5.74 / (fourth + LEAST_REYNOLDS**4) ** 0.225
        argument = self.relative_roughness / 3.7 + viscous
        logarithm = np.log(argument)
        exponent = 1.8 * viscous / (argument * logarithm) * fourth / (fourth + LEAST_REYNOLDS**4)
        return 0.25 * (np.log(10) / logarithm) ** 2, exponent
