"""A looped network reduced to a few loop flows and its most non-linear links, by Galerkin's method.

It is exact at the solution that it is built on, and everywhere on a small network. It serves only the search.
"""

import numpy as np

from mpc.physics.boundary import Boundary
from mpc.physics.network.base import Approximation, Cases, NetworkState, Outputs
from mpc.physics.network.layout import Layout
from mpc.physics.network.loop_matrix import DenseLoopMatrix
from mpc.units import Array, Indexes, Mask

_NONLINEAR_PIPES = 80  # the others are taken as linear
_FREE_LOOPS = 8  # besides those through tanks, outlets and valves
_RANK_TOLERANCE = 1e-7  # of the largest singular value
_SETTLED = 0.05  # m around a loop
_LEAST_STEPS, _MOST_STEPS = 1, 8  # of Newton's method in one call


class ReducedBasis:
    """Link flows change by `flow`·pump_paths + `loop_flow`·loops. Only the links in `kept` are evaluated."""

    def __init__(self, layout: Layout, sampled_flow: Array) -> None:
        """`sampled_flow` holds the links' flows over the range of operation."""
        self.layout, links = layout, layout.links
        pipes, count = links.pipes, sampled_flow.shape[1]
        slope = layout.slopes_at(np.sqrt((sampled_flow[:, :pipes] ** 2).mean(axis=0)))
        paths = np.vstack([layout.pump_paths, layout.junction_paths])
        paths = paths + layout.link_flow(layout.balancing(slope, slope * paths))

        always = links.check_valve | (links.switched_by >= 0) | (np.arange(count) >= pipes)
        always[layout.surplus_links] = True
        importance = np.where(always, np.inf, slope * sampled_flow.var(axis=0))
        self.kept: Indexes = np.sort(np.argsort(-importance)[: always.sum() + _NONLINEAR_PIPES])
        loops = self._loops(slope, always, importance)
        self.links = links.of(self.kept)

        directions = np.vstack([paths, loops])
        linear = np.delete(directions, self.kept, axis=1)
        self.linear_part = (linear * np.delete(slope, self.kept)) @ linear.T  # (direction, direction)
        self.directions = directions[:, self.kept]
        self.pumps = slice(len(layout.pump_paths))
        self.junctions, self.loops = slice(self.pumps.stop, len(paths)), slice(len(paths), None)
        self.loop_matrix = DenseLoopMatrix(self.directions[self.loops])
        self.tank_links = np.searchsorted(self.kept, layout.tank_links)
        self.surplus_links = np.searchsorted(self.kept, layout.surplus_links)

    def _loops(self, slope: Array, always: Mask, importance: Array) -> Array:
        """Independent flows around the loops, as an extra loss in each of the main links would cause."""
        layout = self.layout
        loops: list[Array] = []
        free = 0
        for link in self.kept[np.argsort(-importance[self.kept], kind="stable")]:
            if layout.links.in_loop[link] and (always[link] or free < _FREE_LOOPS):
                loop = layout.link_flow(layout.balancing(slope, np.eye(1, len(slope), link)))[0]
                loop /= np.linalg.norm(loop)
                for other in loops * 2:  # twice, for Gram–Schmidt's rounding
                    loop -= (loop @ other) * other
                if (size := np.linalg.norm(loop)) > _RANK_TOLERANCE:
                    loops.append(loop / size)
                    free += not always[link]
        return np.array(loops).reshape(-1, len(slope))


class ReducedNetwork(Approximation):
    def __init__(
        self,
        basis: ReducedBasis,
        flow: Array,
        boundary: Boundary,
        state: NetworkState,
        link_flow: Array,
        loss: Array,
    ) -> None:
        self.basis, self.flow, self.boundary, self.outputs = basis, flow, boundary, state.outputs
        self.link_flow, self.loss = link_flow[:, basis.kept], loss[:, basis.kept]
        self.volume_before = np.vstack([boundary.volume, state.volume[:-1]])

    def cases(self, steps: Indexes, running: Mask, more_volume: Array) -> Cases:
        return _ReducedCases(self, steps, running, more_volume)


class _ReducedCases(Cases):
    def __init__(self, near: ReducedNetwork, steps: Indexes, running: Mask, more_volume: Array) -> None:
        self._basis = basis = near.basis
        self._near_flow, self._near_link_flow, self._near_loss = (
            table[steps] for table in (near.flow, near.link_flow, near.loss)
        )
        self._near = Outputs(*(table[steps] for table in near.outputs))
        self._switched_off = basis.links.switched_off(running)
        volume = near.volume_before[steps] + more_volume
        self._end_head = basis.layout.end_heads(near.boundary.outlet_head[steps], volume)
        self._end_slope = basis.layout.end_slopes(near.boundary.seconds[steps])
        # The change along each direction since the solution, and the change of head along it.
        self._move, self._heads = np.zeros((2, len(steps), len(basis.directions)))

    def _evaluate(self, cases: Indexes) -> None:
        basis, move = self._basis, self._move[cases]
        link_flow = self._near_link_flow[cases] + move @ basis.directions
        loss, self._slope[cases] = basis.links.at(
            link_flow, self._switched_off[cases], self._end_head[cases], self._end_slope[cases]
        )
        self._heads[cases] = (loss - self._near_loss[cases]) @ basis.directions.T + move @ basis.linear_part

    def _loop_flows(self, slope: Array, heads: Array) -> Array:
        """That cancel these heads around the loops."""
        basis = self._basis
        matrices = basis.loop_matrix.matrices(slope) + basis.linear_part[basis.loops, basis.loops]
        return -np.linalg.solve(matrices, heads[:, basis.loops, None])[..., 0].astype(float)

    def _unsettled(self) -> Mask:
        return np.asarray(np.abs(self._heads[:, self._basis.loops]).max(axis=1, initial=0) > _SETTLED)

    def discharge(self, flow: Array) -> Array:
        basis, cases = self._basis, np.arange(len(flow))
        self._move[:, basis.pumps] = flow - self._near_flow
        self._slope = np.empty_like(self._near_loss)
        self._evaluate(cases)
        for count in range(_MOST_STEPS if self._move[:, basis.loops].size else 0):
            if count >= _LEAST_STEPS and not len(cases := np.flatnonzero(self._unsettled())):
                break
            step = self._loop_flows(self._slope[cases], self._heads[cases])
            # As in the full network, a pipe at rest would make the step overshoot.
            largest = np.abs(step @ basis.directions[basis.loops]).max(axis=1, keepdims=True)
            self._move[cases, basis.loops] += step / np.maximum(largest / basis.layout.flow_scale, 1.0)
            self._evaluate(cases)
        return self._near.discharge + self._heads[:, basis.pumps]

    def discharge_rise(self, more_flow: Array) -> Array:
        basis, move = self._basis, np.zeros_like(self._move)

        def heads() -> Array:
            return (self._slope * (move @ basis.directions)) @ basis.directions.T + move @ basis.linear_part

        move[:, basis.pumps] = more_flow
        move[:, basis.loops] = self._loop_flows(self._slope, heads())
        return heads()[:, basis.pumps]

    def outputs(self) -> Outputs:
        basis, near = self._basis, self._near
        more_flow = self._move @ basis.directions
        return Outputs(
            discharge=np.where(
                self._unsettled()[:, None], np.nan, near.discharge + self._heads[:, basis.pumps]
            ),
            pressure=near.pressure + self._heads[:, basis.junctions],
            filling=near.filling + more_flow[:, basis.tank_links],
            surplus=near.surplus + more_flow[:, basis.surplus_links],
        )
