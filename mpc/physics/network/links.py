"""The head difference over each link of a `Graph`: pipes, valves, outlets and tanks."""

import copy
from typing import Self

import numpy as np

from mpc.config.site import Site
from mpc.physics.network.graph import Graph
from mpc.physics.network.head_loss import HeadLoss, Losses
from mpc.units import Array, Indexes, Mask

# m per m³/s. As in EPANET, a closed valve is a very high resistance, so that the equations keep their shape.
CLOSED_RESISTANCE = 1e8
LEAST_SLOPE = 1e-4  # m per m³/s, for links with no loss. It changes Newton's steps, but not the solution
LINEAR_BELOW = 1e-3  # m/s. Making losses linear below this changes them by less than 0.1 mm per km


class Links:
    """Tables are shaped (step, link). Pipes come first."""

    def __init__(self, site: Site, graph: Graph) -> None:
        pipes, ends = site.pipes, len(graph.ends) - len(site.pipes)
        self.pipes = len(pipes)
        self.head_loss = HeadLoss(pipes, site.viscosity, LINEAR_BELOW)
        self.in_loop: Mask = np.bincount(graph.loops.indices, minlength=len(graph.ends)) > 0
        # Outside the loops no flow depends on a check valve, so the model holds it open.
        self.check_valve: Mask = np.pad([pipe.check_valve for pipe in pipes], (0, ends)) & self.in_loop
        # The pump that each link switches with, or −1; and whether it is open while that pump runs.
        switches = [pipe.closed_while if pipe.open_while is None else pipe.open_while for pipe in pipes]
        self.switched_by: Indexes = np.array(
            [-1 if pump is None else pump for pump in switches] + [-1] * ends
        )
        self.opens_with: Mask = np.pad([pipe.open_while is not None for pipe in pipes], (0, ends))

    def of(self, links: Indexes) -> Self:
        """For some of the links, in rising order."""
        part = copy.copy(self)
        part.pipes = int((links < self.pipes).sum())
        part.head_loss = self.head_loss.of(links[: part.pipes])
        for name in ("in_loop", "check_valve", "switched_by", "opens_with"):
            setattr(part, name, getattr(self, name)[links])
        return part

    def switched_off(self, running: Mask) -> Mask:
        """From the running pumps, shaped (step, pump)."""
        closed = np.zeros((len(running), len(self.switched_by)), dtype=bool)
        switched = np.flatnonzero(self.switched_by >= 0)
        closed[:, switched] = running[:, self.switched_by[switched]] != self.opens_with[switched]
        return closed

    def closed(self, flow: Array, switched_off: Mask) -> Mask:
        return switched_off | (self.check_valve & (flow < 0))

    def at(self, flow: Array, switched_off: Mask, end_head: Array, end_slope: Array) -> Losses:
        """The link of an outlet or tank loses `end_head` + `end_slope`·flow: that is the node's head."""
        loss, slope = np.empty_like(flow), np.empty_like(flow)
        pipes, ends = slice(self.pipes), slice(self.pipes, None)
        loss[:, pipes], slope[:, pipes] = self.head_loss.at(flow[:, pipes])
        loss[:, ends], slope[:, ends] = end_head + end_slope * flow[:, ends], end_slope
        closed = self.closed(flow, switched_off)
        loss[closed] += CLOSED_RESISTANCE * flow[closed]
        slope[closed] += CLOSED_RESISTANCE
        return Losses(loss, np.maximum(slope, LEAST_SLOPE))
