"""Eqs. 3–5: head losses in a tree of pipes."""

import numpy as np

from mpc.config.site import Site
from mpc.config.tree import wells_behind
from mpc.units import GRAVITY, Array

HAZEN_WILLIAMS_EXPONENT = 1.852
# Swamee and Jain's friction factor is for turbulent flow. It is held level below this Reynolds number,
# where losses are millimetres, so that the loss stays smooth and convex down to zero flow.
LEAST_REYNOLDS = 2000.0


class Network:
    """`on_path[well, pipe]` is 1 where the pipe lies between the well and the outlet."""

    def __init__(self, site: Site) -> None:
        pipes = site.pipes
        self.on_path = np.zeros((len(site.wells), len(pipes)))
        for index, wells in enumerate(wells_behind(site)):
            self.on_path[wells, index] = 1.0
        length = np.array([pipe.length for pipe in pipes])
        diameter = np.array([pipe.diameter for pipe in pipes])
        c_factor = np.array([pipe.hazen_williams_c or np.inf for pipe in pipes])
        velocity_head = 8 / (GRAVITY * np.pi**2 * diameter**4)
        self.hazen_williams = 10.667 * length / (c_factor**HAZEN_WILLIAMS_EXPONENT * diameter**4.871)
        self.minor = np.array([pipe.minor_loss for pipe in pipes]) * velocity_head
        self.darcy = np.where(np.isinf(c_factor), length / diameter * velocity_head, 0.0)
        self.relative_roughness = np.array([pipe.roughness or 0.0 for pipe in pipes]) / diameter
        self.reynolds_per_flow = 4 / (np.pi * diameter * site.viscosity)

    def pipe_losses(self, pipe_flow: Array) -> Array:
        """The loss in each pipe, shaped (..., pipe)."""
        loss = self.hazen_williams * pipe_flow**HAZEN_WILLIAMS_EXPONENT + self.minor * pipe_flow**2
        if self.darcy.any():
            reynolds = ((self.reynolds_per_flow * pipe_flow) ** 4 + LEAST_REYNOLDS**4) ** 0.25
            friction = 0.25 / np.log10(self.relative_roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
            loss = loss + self.darcy * friction * pipe_flow**2
        return np.asarray(loss)

    def pipe_slopes(self, pipe_flow: Array) -> Array:
        """How fast each pipe's loss grows with its flow, by a complex step, which is exact."""
        step = 1e-30
        return np.asarray(self.pipe_losses(pipe_flow + step * 1j).imag / step)  # type: ignore[arg-type]

    def losses(self, flow: Array) -> Array:
        """V(q) − v₀: the loss from each well to the outlet, for flows shaped (..., well)."""
        return self.pipe_losses(flow @ self.on_path) @ self.on_path.T
