"""The flows and heads that given speeds produce, in any network."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpc.config.site import Site
from mpc.units import Array, Mask
from plant_sim import newton
from plant_sim.network import Network
from plant_sim.pipes import Pipes
from plant_sim.pumps import Pumps

# Resistances, in m per m³/s.
_SHUT = 1e9  # of a shut valve, an empty tank, or an outlet against backflow: 100 m pass 0.4 l/h
_INLET = 1e-4  # of a tank's or an outlet's inlet, so that a pipe without loss between two has a finite flow
_LEAST_SLOPE = 1e-5  # keeps Newton's matrix regular where a loop has no loss

_MOST_DENSE_UNKNOWNS = 400  # above this, a sparse factorisation is quicker
_FULL_SUPPLY_PRESSURE = 0.1  # m: a junction gives all its demand from here up, and none at 0
_LEAKAGE = 5e-7  # m³/s: less than this is what a shut valve lets through, and is reported as no flow
_NEARLY_STOPPED = 1e-6  # a speed that can be divided by
_NO_DEMAND = 1e-12  # m³/s: likewise, a demand


@dataclass(frozen=True, eq=False)
class Boundary:
    """What holds for the `seconds` of one solution. A tank's head is its mean over that time."""

    seconds: float
    free_head: Array  # per well: the aquifer's head there is `free_head - gain @ the wells' flows`
    gain: Array
    outlet_head: Array
    demand: Array  # per demand
    volume: Array  # per tank, at the start


@dataclass(frozen=True, eq=False)
class Flows:
    """One solution of the hydraulics."""

    flow: Array  # per pump
    pipe_head: Array  # per pump, where it discharges
    outlet_flow: Array  # into each outlet
    tank_inflow: Array  # per tank, before its own demand is drawn
    pressure: Array  # per junction with a limit
    withheld: Array  # per demand: what its junctions lack the pressure to give
    state: Array  # the unknowns, less their least values where they are demands: the next solution's guess


@dataclass(frozen=True, eq=False)
class Slopes:
    """Derivatives by each pump's flow, while the other pumps' flows are held."""

    pressure: Array
    tank_inflow: Array
    outlet_flow: Array


class Hydraulics:
    """Solves wells, pumps and pipes together, by loop flows. `head_factor` multiplies each pump's curve."""

    def __init__(self, site: Site, head_factor: Array) -> None:
        self.network = network = Network(site)
        self.pipes, self.pumps = Pipes(site.pipes, site.viscosity), Pumps(site, head_factor)
        self.well_of = np.array([pump.well for pump in site.pumps])
        self.in_well = np.eye(len(site.wells))[:, self.well_of]  # by well and pump
        self.linear_loss = np.array([well.linear_loss for well in site.wells])
        self.quadratic_loss = np.array([well.quadratic_loss for well in site.wells])

        pumps, pipes, consumers = len(site.pumps), len(site.pipes), network.consumers
        self.pump_part, self.consumer_part = slice(pumps), slice(pumps, pumps + len(consumers))
        self.pipe_links = slice(pipes)
        self.tank_links = slice(pipes, pipes + len(network.level_tanks))
        self.outlet_links = slice(self.tank_links.stop, None)
        self.carried_by = network.carries.T
        self.bounds = np.outer([-np.inf, np.inf], np.ones(network.carries.shape[1]))  # of the unknowns
        self.bounds[0, self.pump_part] = 0.0
        self.inlet_slope = np.full(network.carries.shape[0], _INLET)

        self.demand_of = np.array([group.demand for group in consumers], dtype=int)
        self.demand_share = np.array([group.share for group in consumers])
        self.consumer_elevation = np.array([group.elevation for group in consumers])
        self._elevation = np.array([junction.elevation for junction in site.junctions])

        tanks = [site.tanks[n] for n in network.level_tanks]
        self.floor, self.area, self.max_volume = (
            np.array([(tank.floor, tank.area, tank.max_volume) for tank in tanks]).reshape(-1, 3).T
        )
        self.drawn_from = np.array(
            [[demand.tank == n for demand in site.demands] for n in network.level_tanks], dtype=float
        )
        # The link that feeds each tank.
        self._tank_link = np.array(
            [
                pipes + network.level_tanks.index(n)
                if tank.outlet is None
                else pipes + len(tanks) + tank.outlet
                for n, tank in enumerate(site.tanks)
            ],
            dtype=int,
        )

        one_way = [pipe.check_valve for pipe in site.pipes] + [True] * len(tanks)
        self.least_flow = np.where(one_way + [not outlet.two_way for outlet in site.outlets], 0.0, -np.inf)
        # Each switched pipe, its pump, and whether it is shut while that pump runs.
        self.switched = [
            (link, pump, shut_if_running)
            for link, pipe in enumerate(site.pipes)
            for pump, shut_if_running in ((pipe.open_while, False), (pipe.closed_while, True))
            if pump is not None
        ]
        # Pumps alone cannot drive water backwards to a tree's one end, which spares that test.
        self.can_shut = bool(
            network.carries.shape[1] > pumps or self.switched or any(pipe.check_valve for pipe in site.pipes)
        )

    def well_loss(self, well_flow: Array) -> Array:
        return np.asarray((self.linear_loss + self.quadratic_loss * well_flow) * well_flow)

    def solve(self, speed: Array, boundary: Boundary, near: Flows | None = None) -> Flows:
        """The flows at these speeds. `near` is an earlier solution to start from."""
        equations, consumers = _Equations(self, speed, boundary), self.consumer_part
        guess = np.zeros(len(equations.lower)) if near is None else near.state.copy()
        guess[consumers] -= equations.wanted
        state = newton.solve(equations, guess)
        state[consumers] += equations.wanted

        flow, link_flow = state[self.pump_part], equations.link_flow
        if self.can_shut:
            flow = np.where(flow > _LEAKAGE, flow, 0.0)
            link_flow = np.where(np.abs(link_flow) > _LEAKAGE, np.maximum(link_flow, equations.least), 0.0)
        return Flows(
            flow=flow,
            pipe_head=equations.head[self.pump_part],
            outlet_flow=link_flow[self.outlet_links],
            tank_inflow=link_flow[self._tank_link],
            pressure=equations.link_loss @ self.network.junction_paths - self._elevation,
            withheld=np.bincount(self.demand_of, state[consumers], len(boundary.demand)).astype(float),
            state=state,
        )

    def slopes(self, speed: Array, boundary: Boundary, solution: Flows) -> Slopes:
        """The derivatives at a solution."""
        equations, flow = _Equations(self, speed, boundary), solution.state.copy()
        flow[self.consumer_part] -= equations.wanted
        equations.surplus(flow)
        slope, loops = equations.slope(np.ones(len(flow), dtype=bool)), slice(self.consumer_part.stop, None)
        change = np.eye(len(flow), len(speed))
        if len(change[loops]):
            change[loops] = -newton.solve_linear(slope[loops, loops], (slope @ change)[loops])
        link_flow = self.network.carries @ change
        pressure = self.network.junction_paths.T @ (equations.link_slope[:, None] * link_flow)
        return Slopes(pressure, link_flow[self._tank_link], link_flow[self.outlet_links])


class _Equations:
    """The equations for `newton.solve`, each a head that is zero at the solution.

    For a pump it is its lift less the lift needed. For a loop it is minus the sum of its losses. For a
    consumer group it is the pressure that its draw needs, less the pressure there.
    """

    def __init__(self, hydraulics: Hydraulics, speed: Array, boundary: Boundary) -> None:
        self._hydraulics, self._boundary = hydraulics, boundary
        self._speed = np.maximum(speed, _NEARLY_STOPPED)
        links = len(hydraulics.least_flow)
        self.wanted = boundary.demand[hydraulics.demand_of] * hydraulics.demand_share
        self.lower, self.upper = hydraulics.bounds.copy()
        self.upper[hydraulics.pump_part] = hydraulics.pumps.last_flow * (speed > 0)
        if len(self.wanted):
            self.lower[hydraulics.consumer_part], self.upper[hydraulics.consumer_part] = -self.wanted, 0.0
            self._consumer_slope = _FULL_SUPPLY_PRESSURE / np.maximum(self.wanted, _NO_DEMAND)

        self.least, self._shut = hydraulics.least_flow.copy(), np.zeros(links, dtype=bool)
        for link, pump, shut_if_running in hydraulics.switched:
            if (speed[pump] > 0) == shut_if_running:
                self.least[link], self._shut[link] = 0.0, True
        if len(hydraulics.area):
            self._volume = boundary.volume[hydraulics.network.level_tanks]
            self._left = self._volume - hydraulics.drawn_from @ boundary.demand * boundary.seconds
            self.least[hydraulics.tank_links] = -self._volume / boundary.seconds

    def surplus(self, flow: Array) -> Array:
        hydraulics, boundary = self._hydraulics, self._boundary
        self.link_flow = hydraulics.network.carries @ flow
        self.link_loss, self.link_slope = self._losses(self.link_flow)
        self.head = hydraulics.carried_by @ self.link_loss
        surplus = -self.head

        pumped = flow[hydraulics.pump_part]
        self._well_flow = hydraulics.in_well @ pumped
        lift, self._lift_slope = hydraulics.pumps.lift(pumped, self._speed)
        in_wells = (
            boundary.free_head - boundary.gain @ self._well_flow - hydraulics.well_loss(self._well_flow)
        )
        surplus[hydraulics.pump_part] += lift + in_wells[hydraulics.well_of]
        if len(self.wanted):
            needed = -self._consumer_slope * flow[hydraulics.consumer_part]
            surplus[hydraulics.consumer_part] += hydraulics.consumer_elevation + needed
        return np.asarray(surplus)

    def _losses(self, flow: Array) -> tuple[Array, Array]:
        """Each link's fall of head, and its slope. A tank's or an outlet's is its head above the datum."""
        hydraulics = self._hydraulics
        loss, slope = _INLET * flow, hydraulics.inlet_slope.copy()
        pipes, tanks = hydraulics.pipe_links, hydraulics.tank_links
        loss[pipes], slope[pipes] = hydraulics.pipes.loss(flow[pipes])
        loss[hydraulics.outlet_links] += self._boundary.outlet_head
        if len(hydraulics.area):
            seconds = self._boundary.seconds
            unbounded = self._left + flow[tanks] * seconds
            volume = np.minimum(np.maximum(unbounded, 0.0), hydraulics.max_volume)
            loss[tanks] += hydraulics.floor + (self._volume + volume) / (2 * hydraulics.area)
            slope[tanks] += (volume == unbounded) * seconds / (2 * hydraulics.area)
        if hydraulics.can_shut:
            shut = np.flatnonzero(self._shut | (flow < self.least))
            loss[shut] += _SHUT * (flow[shut] - self.least[shut])
            slope[shut] += _SHUT
        return loss, slope

    def slope(self, free: Mask) -> newton.Matrix:
        hydraulics = self._hydraulics
        of_wells = self._boundary.gain.copy()
        of_wells.flat[:: len(of_wells) + 1] += (
            hydraulics.linear_loss + 2 * hydraulics.quadratic_loss * self._well_flow
        )
        wells = hydraulics.well_of[free[hydraulics.pump_part]]
        among_pumps = of_wells[wells[:, None], wells]
        own = np.full(len(free), _LEAST_SLOPE)
        own[hydraulics.pump_part] -= self._lift_slope
        if len(self.wanted):
            own[hydraulics.consumer_part] += self._consumer_slope

        carries = hydraulics.network.carries[:, free]
        slope = (carries.T * self.link_slope) @ carries
        if not isinstance(slope, np.ndarray):
            if slope.shape[0] > _MOST_DENSE_UNKNOWNS:
                corner = sparse.csc_array(among_pumps)
                corner.resize(slope.shape)
                return sparse.csc_array(slope + corner + sparse.diags_array(own[free]))
            slope = slope.toarray()
        slope[: len(wells), : len(wells)] += among_pumps
        slope.flat[:: len(slope) + 1] += own[free]
        return np.asarray(slope)
