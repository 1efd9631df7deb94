"""The paper's network: a tree that drains to one outlet.

Each pipe carries the flows of the pumps behind it.
"""

from functools import cached_property

import numpy as np

from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.physics.network.base import (
    Approximation,
    Cases,
    Linearisation,
    Network,
    NetworkState,
    Outputs,
    demand_shares,
    tank_balance,
)
from mpc.physics.network.graph import Graph
from mpc.physics.network.head_loss import HeadLoss
from mpc.units import Array, Indexes, Mask


class TreeNetwork(Network):
    """`on_path[pump, pipe]` is 1 where the pipe lies between the pump and the outlet."""

    def __init__(self, site: Site, graph: Graph) -> None:
        super().__init__(site)
        self._directed = graph.tree_flows([[(pump.node, 1.0)] for pump in site.pumps])[:, : len(site.pipes)]
        self.on_path: Array = np.abs(self._directed)
        self.head_loss = HeadLoss(site.pipes, site.viscosity)

    def losses(self, flow: Array) -> Array:
        """V(q) − v₀: the loss from each pump to the outlet, for flows shaped (..., pump)."""
        return self.head_loss.at(flow @ self.on_path).loss @ self.on_path.T

    def outputs(self, flow: Array, losses: Array, outlet_head: Array, demand: Array) -> Outputs:
        inflow = flow.sum(axis=1, keepdims=True)
        return Outputs(
            discharge=outlet_head + losses,
            pressure=np.zeros((len(flow), 0)),
            filling=inflow - demand @ self.demand_behind_outlets,
            surplus=inflow - demand @ self.demand_at_outlets,
        )

    def state(self, flow: Array, boundary: Boundary) -> NetworkState:
        outputs = self.outputs(flow, self.losses(flow), boundary.outlet_head, boundary.demand)
        net_volume, unmet = tank_balance(outputs.filling, boundary)
        return NetworkState(
            outputs, net_volume, unmet, flow.sum(axis=1, keepdims=True), flow @ self._directed
        )

    def linearisation(self, flow: Array, boundary: Boundary) -> Linearisation:
        return _TreeLinearisation(self, flow, boundary)

    def approximation(self, flow: Array, boundary: Boundary) -> Approximation:
        return _ExactTree(self, boundary)


class _TreeLinearisation(Linearisation):
    def __init__(self, network: TreeNetwork, flow: Array, boundary: Boundary) -> None:
        self._network, self._flow, self.seconds = network, flow, boundary.seconds
        (steps, pumps), tanks = flow.shape, len(boundary.volume)
        shares = demand_shares(boundary.demand)
        self.pressure, self.filling, self.surplus = (
            np.zeros((steps, outputs, pumps + tanks + 1)) for outputs in (0, tanks, 1)
        )
        self.filling[..., :pumps] = self.surplus[..., :pumps] = 1.0
        self.filling[..., -1] = -shares @ network.demand_behind_outlets
        self.surplus[..., -1] = -shares @ network.demand_at_outlets

    @cached_property
    def discharge(self) -> Array:
        paths = self._network.on_path
        slope = self._network.head_loss.at(self._flow @ paths).slope
        derivative = np.zeros((*self._flow.shape, self.surplus.shape[-1]))
        derivative[..., : len(paths)] = (paths * slope[:, None, :]) @ paths.T
        return derivative


class _ExactTree(Approximation):
    """A tree is quick enough as it is."""

    def __init__(self, network: TreeNetwork, boundary: Boundary) -> None:
        self._network, self._boundary = network, boundary

    def cases(self, steps: Indexes, running: Mask, more_volume: Array) -> Cases:
        return _TreeCases(self._network, self._boundary.outlet_head[steps], self._boundary.demand[steps])


class _TreeCases(Cases):
    def __init__(self, network: TreeNetwork, outlet_head: Array, demand: Array) -> None:
        self._network, self._outlet_head, self._demand = network, outlet_head, demand

    def discharge(self, flow: Array) -> Array:
        loss, self._slope = self._network.head_loss.at(flow @ self._network.on_path)
        self._flow, self._losses = flow, loss @ self._network.on_path.T
        return self._outlet_head + self._losses

    def discharge_rise(self, more_flow: Array) -> Array:
        return (self._slope * (more_flow @ self._network.on_path)) @ self._network.on_path.T

    def outputs(self) -> Outputs:
        return self._network.outputs(self._flow, self._losses, self._outlet_head, self._demand)
