"""Any network, solved for its loops' flows by Newton's method.

The flows along a spanning tree balance every junction, and adding a flow around a loop keeps them balanced.
The solution has the loop flows at which the losses around every loop sum to zero. It minimises a convex
function, so there is only one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.physics.network.base import (
    Approximation,
    Gradient,
    HydraulicsError,
    Linearisation,
    Network,
    NetworkState,
    Outputs,
    Weights,
    demand_shares,
    tank_balance,
)
from mpc.physics.network.graph import Graph
from mpc.physics.network.head_loss import HAZEN_WILLIAMS_EXPONENT, Losses
from mpc.physics.network.layout import Layout
from mpc.physics.network.reduced import ReducedBasis, ReducedNetwork
from mpc.units import Array

_HEAD_TOLERANCE = 2e-6  # m around any loop
_ROUNDING = 1e-12  # of the largest loss, which is all that the sum around a loop can be known to
_FULL_STEPS = 25  # Newton's method needs about ten; after these it is cycling over a check valve
_SAFE_STEPS = 200
_BISECTIONS = 45
_LEAK = 1e-5  # m³/s through a closed valve: it takes a head of 1,000 m


@dataclass(frozen=True, eq=False)
class _Solution:
    flow: Array
    boundary: Boundary
    loop_flow: Array
    link_flow: Array
    losses: Losses
    state: NetworkState


class LoopedNetwork(Network):
    """The last solution is the next one's first guess.

    It is replaced whole, so threads may share the network.
    """

    def __init__(self, site: Site, graph: Graph) -> None:
        super().__init__(site)
        self.layout = Layout(site, graph, self.demand_at_outlets, self.demand_behind_outlets)
        self.one_way_pipes = self.layout.one_way_pipes
        self._last: dict[int, _Solution] = {}  # by the number of steps

    def state(self, flow: Array, boundary: Boundary) -> NetworkState:
        return self._solved(flow, boundary).state

    def linearisation(self, flow: Array, boundary: Boundary) -> "LoopedLinearisation":
        return LoopedLinearisation(self.layout, self._solved(flow, boundary))

    def approximation(self, flow: Array, boundary: Boundary) -> Approximation:
        solution = self._solved(flow, boundary)
        return ReducedNetwork(
            self._basis, flow, boundary, solution.state, solution.link_flow, solution.losses.loss
        )

    @cached_property
    def _basis(self) -> ReducedBasis:
        flow, boundary = self.layout.range_of_operation()
        return ReducedBasis(self.layout, self._solve(flow, boundary, None).link_flow)

    def check_balance(self, flow: Array, boundary: Boundary) -> None:
        layout, link_flow = self.layout, self._solved(flow, boundary).link_flow
        closed = layout.links.closed(link_flow, layout.switched_off(flow, boundary))
        for step, link in np.argwhere(closed & (np.abs(link_flow) > _LEAK))[:1]:
            pipe = self.site.pipes[link]
            raise HydraulicsError(
                f"the network does not balance in step {step + 1}: water would have to pass the closed valve "
                f"between {pipe.start} and {pipe.end}"
            )

    def _solved(self, flow: Array, boundary: Boundary) -> _Solution:
        last = self._last.get(len(flow))
        if last is None or last.boundary is not boundary or not np.array_equal(last.flow, flow):
            last = self._last[len(flow)] = self._solve(flow.copy(), boundary, last)
        return last

    def _solve(self, flow: Array, boundary: Boundary, last: _Solution | None) -> _Solution:
        layout = self.layout
        if not np.isfinite(flow).all():
            raise HydraulicsError("a flow is not a finite number")
        guess = layout.typical_loop_flow(flow, boundary.demand)
        if last is not None:
            guess += last.loop_flow - layout.typical_loop_flow(last.flow, last.boundary.demand)
        if solution := _Equations(layout, flow, boundary).solve(guess, _FULL_STEPS, line_search=False):
            return solution
        # One step alone is a convex problem, on which a line search makes Newton's method safe.
        volume = boundary.volume
        for step in range(len(flow)):
            one = slice(step, step + 1)
            equations = _Equations(layout, flow[one], boundary.part(one, volume))
            if not (solution := equations.solve(guess[one], _SAFE_STEPS, line_search=True)):
                raise HydraulicsError(f"the network does not balance in step {step + 1}")
            guess[step], volume = solution.loop_flow[0], solution.state.volume[0]
        return _Equations(layout, flow, boundary).at(guess)


class _Equations:
    """Of all steps together, since each tank's head depends on the flows of the steps before."""

    def __init__(self, layout: Layout, flow: Array, boundary: Boundary) -> None:
        self._layout, self._flow, self._boundary = layout, flow, boundary
        self._tree_flow = layout.tree_flow(flow, boundary.demand)
        self._switched_off = layout.switched_off(flow, boundary)
        self._end_slope = layout.end_slopes(boundary.seconds)

    def at(self, loop_flow: Array) -> _Solution:
        layout, boundary = self._layout, self._boundary
        link_flow = self._tree_flow + layout.link_flow(loop_flow)
        filling = layout.filling(link_flow, boundary.demand)
        net_volume, unmet = tank_balance(filling, boundary)
        before = np.vstack([boundary.volume, (net_volume + unmet)[:-1]])
        end_head = layout.end_heads(boundary.outlet_head, before)
        losses = layout.links.at(link_flow, self._switched_off, end_head, self._end_slope)
        outputs = Outputs(
            discharge=losses.loss @ layout.pump_paths.T,
            pressure=losses.loss @ layout.junction_paths.T - layout.elevation + boundary.pressure_offset,
            filling=filling,
            surplus=layout.surplus(link_flow, boundary.demand),
        )
        state = NetworkState(
            outputs, net_volume, unmet, link_flow[:, layout.outlet_links], link_flow[:, : layout.links.pipes]
        )
        return _Solution(self._flow, boundary, loop_flow, link_flow, losses, state)

    def solve(self, loop_flow: Array, most_steps: int, *, line_search: bool) -> _Solution | None:
        """None if it does not converge."""
        for _ in range(most_steps):
            now = self.at(loop_flow)
            residual = self._layout.around_loops(now.losses.loss)
            if np.abs(residual).max(initial=0) < _HEAD_TOLERANCE + _ROUNDING * np.abs(now.losses.loss).max():
                return now
            move = self._newton_step(now, residual)
            loop_flow = loop_flow + (self._best_share(loop_flow, move) if line_search else 1.0) * move
        return None

    def _newton_step(self, now: _Solution, residual: Array) -> Array:
        layout = self._layout
        by_volume = np.broadcast_to(layout.loops_by_volume, (len(residual), *layout.loops_by_volume.shape))
        right = np.concatenate([residual[..., None], by_volume], axis=-1)
        moves = -layout.loop_matrix.factorised(now.losses.slope)(right)
        move, per_volume = moves[..., 0], moves[..., 1:]
        # A pipe at rest has almost no slope, so its first step would overshoot by far.
        largest = layout.flow_scale + np.abs(now.loop_flow).max(axis=1)
        move *= np.minimum(1.0, largest / np.maximum(np.abs(move).max(axis=1), 1e-300))[:, None]
        more_volume, holds_water = np.zeros(per_volume.shape[-1]), now.state.volume > 0
        for step in range(len(move) if layout.loops_by_volume.any() else 0):
            move[step] += per_volume[step] @ more_volume
            more_volume += self._boundary.seconds[step] * (move[step] @ layout.filling_by_loop)
            more_volume *= holds_water[step]
        return move

    def _best_share(self, loop_flow: Array, move: Array) -> float:
        """Of one step's move: just past the least of the convex function, where a valve has switched."""

        def rises(share: float) -> bool:
            residual = self._layout.around_loops(self.at(loop_flow + share * move).losses.loss)
            return bool((residual * move).sum() > 0)

        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS if rises(high) else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if rises(middle) else (middle, high)
        return high


class LoopedLinearisation(Linearisation):
    def __init__(self, layout: Layout, solution: _Solution) -> None:
        self._layout, self._solution, self.seconds = layout, solution, solution.boundary.seconds
        slope, shares = solution.losses.slope, demand_shares(solution.boundary.demand)
        pumps, tanks = len(layout.pump_paths), len(layout.heads_by_volume)
        self._solve = layout.loop_matrix.factorised(slope)
        # (step, input, link): first with the loops' flows held, and then with them balanced again.
        link_flow = np.zeros((len(slope), pumps + tanks + 1, slope.shape[1]))
        link_flow[:, :pumps], link_flow[:, -1] = layout.pump_paths, shares @ layout.demand_paths
        end_heads = np.zeros(link_flow.shape[1:])
        end_heads[pumps:-1] = layout.heads_by_volume
        self._link_flow = link_flow - self._balancing_flow(slope[:, None] * link_flow + end_heads)
        loss = slope[:, None] * self._link_flow + end_heads
        demand = np.zeros((*link_flow.shape[:2], shares.shape[1]))
        demand[:, -1] = shares
        self._discharge = (loss @ layout.pump_paths.T).transpose(0, 2, 1)
        self.pressure = (loss @ layout.junction_paths.T).transpose(0, 2, 1)
        self.filling = layout.filling(self._link_flow, demand).transpose(0, 2, 1)
        self.surplus = layout.surplus(self._link_flow, demand).transpose(0, 2, 1)

    @property
    def discharge(self) -> Array:
        return self._discharge

    def _balancing_flow(self, loss: Array) -> Array:
        """The loop flows that these extra losses, shaped (step, column, link), would take away."""
        right = self._layout.around_loops(loss).transpose(0, 2, 1)
        return self._layout.link_flow(self._solve(right).transpose(0, 2, 1))

    def hessian(self, weights: Weights, gradient: Gradient) -> Array:
        """Of the weighted sum within each step, by the flows and the volumes: (step, input, input)."""
        layout, slope = self._layout, self._solution.losses.slope
        on_losses = weights.pressure @ layout.junction_paths
        if weights.discharge is not None:
            on_losses += weights.discharge @ layout.pump_paths
        on_flows = slope * on_losses
        np.add.at(on_flows.T, layout.tank_links, gradient.filling.T)
        np.add.at(on_flows.T, layout.surplus_links, weights.surplus.T)
        pipes = slice(layout.links.pipes)
        adjoint = (on_losses - self._balancing_flow(on_flows[:, None])[:, 0])[:, pipes]
        # Hazen–Williams' second derivative. It is near enough for the other laws: it only speeds convergence.
        flow, head_loss = self._solution.link_flow[:, pipes], layout.links.head_loss
        bend = (
            (HAZEN_WILLIAMS_EXPONENT - 1)
            * head_loss.at(flow).slope
            * flow
            / (flow**2 + head_loss.linear_flow**2)
        )
        by_input = self._link_flow[:, :-1, pipes]
        return np.asarray((by_input * (adjoint * bend)[:, None]) @ by_input.transpose(0, 2, 1))
