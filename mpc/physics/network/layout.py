"""The linear maps of a looped network: from pumps, demands and loops to links, and from links to outputs."""

import numpy as np

from mpc.config.site import Demand, Site
from mpc.physics.boundary import Boundary
from mpc.physics.network.graph import Graph
from mpc.physics.network.links import LEAST_SLOPE, Links
from mpc.physics.network.loop_matrix import MOST_DENSE_LOOPS, DenseLoopMatrix, SparseLoopMatrix
from mpc.units import HOUR, WEEK, Array, Indexes, Mask

_TYPICAL_VELOCITY = 0.3  # m/s, at which the pipes' slopes are taken for a first guess
_SAMPLED_SETS = 16


class Layout:
    """A node's head is the sum of the losses along its path: any unit flow from it to the reference."""

    def __init__(
        self, site: Site, graph: Graph, demand_at_outlets: Array, demand_behind_outlets: Array
    ) -> None:
        self._site, self.links = site, Links(site, graph)
        self._demand_behind_outlets = demand_behind_outlets
        self.pump_paths = graph.tree_flows([[(pump.node, 1.0)] for pump in site.pumps])
        self.junction_paths = graph.tree_flows([[(junction.name, 1.0)] for junction in site.junctions])
        self.demand_paths = -graph.tree_flows([_drawn_from(site, demand) for demand in site.demands])
        self.elevation = np.array([junction.elevation for junction in site.junctions])
        self.flow_scale = sum(pump.type.flow[-1] for pump in site.pumps)

        pipes, outlets = len(site.pipes), len(site.outlets)
        self._with_level: Indexes = np.flatnonzero([tank.area is not None for tank in site.tanks])
        self._floor = np.array([site.tanks[tank].floor for tank in self._with_level])
        self._area = np.array([site.tanks[tank].area for tank in self._with_level], float)
        self.outlet_links: Indexes = pipes + np.arange(outlets)
        self.tank_links: Indexes = pipes + np.array([tank.outlet or 0 for tank in site.tanks], int)
        self.tank_links[self._with_level] = pipes + outlets + np.arange(len(self._with_level))
        self.heads_by_volume = np.zeros((len(site.tanks), len(graph.ends)))  # (tank, link)
        self.heads_by_volume[self._with_level, self.tank_links[self._with_level]] = 1 / self._area

        could_reverse = (self.demand_paths < 0).any(axis=0) & ~self.links.in_loop
        self.one_way_pipes = tuple(
            n for n, pipe in enumerate(site.pipes) if pipe.check_valve and could_reverse[n]
        )
        self.surplus_links: Indexes = np.array([*self.outlet_links, *self.one_way_pipes], int)
        self._demand_at_outlets = np.pad(demand_at_outlets, ((0, 0), (0, len(self.one_way_pipes))))

        is_small = len(graph.chords) <= MOST_DENSE_LOOPS
        self._loops = graph.loops.toarray() if is_small else graph.loops
        self._loops_of_links = self._loops.T if is_small else graph.loops.T.tocsr()
        self.loop_matrix = DenseLoopMatrix(self._loops) if is_small else SparseLoopMatrix(graph)
        self.loops_by_volume: Array = self.around_loops(self.heads_by_volume).T  # (loop, tank)
        self.filling_by_loop: Array = graph.loops[:, self.tank_links].toarray()  # (loop, tank)

        slope = self.slopes_at(_TYPICAL_VELOCITY * self.links.head_loss.area)
        self._typical_loop_flow = self.balancing(
            slope, slope * np.vstack([self.pump_paths, self.demand_paths])
        )

    def link_flow(self, loop_flow: Array) -> Array:
        return _apply(self._loops_of_links, loop_flow)

    def around_loops(self, loss: Array) -> Array:
        return _apply(self._loops, loss)

    def tree_flow(self, flow: Array, demand: Array) -> Array:
        return flow @ self.pump_paths + demand @ self.demand_paths

    def typical_loop_flow(self, flow: Array, demand: Array) -> Array:
        """What the loops would carry if all losses were linear."""
        return np.hstack([flow, demand]) @ self._typical_loop_flow

    def slopes_at(self, pipe_flow: Array) -> Array:
        """Each link's, with all valves open."""
        of_ends = self.end_slopes(np.array([self._site.control.step]))[0]
        return np.maximum(np.append(self.links.head_loss.at(pipe_flow).slope, of_ends), LEAST_SLOPE)

    def balancing(self, slope: Array, loss: Array) -> Array:
        """(row, loop): the loop flows that cancel each row of losses, where all links are linear."""
        return np.asarray(-self.loop_matrix.factorised(slope[None])(self.around_loops(loss).T[None])[0].T)

    def switched_off(self, flow: Array, boundary: Boundary) -> Mask:
        return self.links.switched_off(flow > 0 if boundary.running is None else boundary.running)

    def end_heads(self, outlet_head: Array, volume: Array) -> Array:
        """Of the outlets, and of the tanks as they stand before the step."""
        return np.hstack([outlet_head, self._floor + volume[:, self._with_level] / self._area])

    def end_slopes(self, seconds: Array) -> Array:
        """How far a tank's mean head over the step rises per m³/s that it gains; 0 for an outlet."""
        return np.hstack(
            [np.zeros((len(seconds), len(self.outlet_links))), seconds[:, None] / (2 * self._area)]
        )

    def filling(self, link_flow: Array, demand: Array) -> Array:
        return link_flow[..., self.tank_links] - demand @ self._demand_behind_outlets

    def surplus(self, link_flow: Array, demand: Array) -> Array:
        return link_flow[..., self.surplus_links] - demand @ self._demand_at_outlets

    def range_of_operation(self) -> tuple[Array, Boundary]:
        """Sets of running pumps, from none to all, at the week's mean demand."""
        site, count = self._site, _SAMPLED_SETS
        share_running = np.linspace(0, 1, count)[:, None]
        running = np.random.default_rng(0).random((count, len(site.pumps))) < share_running
        hours = round(WEEK / HOUR)
        demand = [one.flow.means(one.flow.opening(0.0), HOUR, hours).mean() for one in site.demands]
        boundary = Boundary(
            seconds=np.zeros(count),
            free_head=np.zeros((count, len(site.points))),
            outlet_head=np.tile([one.head.at(one.head.opening(0.0)) for one in site.outlets], (count, 1)),
            demand=np.tile(demand, (count, 1)),
            volume=np.array([tank.initial_volume for tank in site.tanks]),
        )
        return running * np.array([0.6 * pump.max_flow for pump in site.pumps]), boundary


def _drawn_from(site: Site, demand: Demand) -> tuple[tuple[str, float], ...]:
    """The nodes at which a demand leaves the pipes."""
    if demand.tank is not None and site.tanks[demand.tank].area is not None:
        return ((site.tanks[demand.tank].name, 1.0),)
    return demand.junctions


def _apply(matrix: Array, table: Array) -> Array:
    """The matrix, dense or sparse, times the last axis of the table."""
    rows = int(np.prod(table.shape[:-1]))
    product = matrix @ table.reshape(rows, table.shape[-1]).T
    return product.T.reshape(*table.shape[:-1], matrix.shape[0])
