"""The physical plant: aquifer, drives, pumps, pipes and tanks, driven by speed references."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.keys.simulator import SimulatedWellKeys
from mpc.config.series import Series
from mpc.config.site import Site
from mpc.units import HOUR, JOULES_PER_KWH, MINUTE, SAME_TIME, WEEK, Array, Mask
from plant_sim.aquifer import Aquifer
from plant_sim.hydraulics import Boundary, Flows, Hydraulics, Slopes
from plant_sim.state import Totals, Truth
from plant_sim.supply import Needs, Supply
from plant_sim.surroundings import HeadLimits, SeriesArray, Town, mean

_RAMP_SLACK = 0.1  # s: a ramp as short as this is a jump
# The longest time step, and the most that one run is cut into. A tank's level acts sooner than the aquifer.
_TIME_STEP, _MOST_STEPS = HOUR, 6
TANK_TIME_STEP, _MOST_TANK_STEPS = 15 * MINUTE, 96
_LEAST_SPEED = 1e-3  # of full speed, from which a common speed is sought
_SPEED_TOLERANCE = 1e-5
_PAST_SHARES = (0.9, 0.09, 0.01)  # of `pumped_for`. The speed is set anew for each, as the drawdown grows


def pump_keys(site: Site) -> list[SimulatedWellKeys]:
    """Each pump's `[simulator.wells]` keys: those under its own name, over those under its well's."""
    written = site.simulator.wells
    names = dict.fromkeys(part.name for parts in (site.wells, site.pumps) for part in parts)
    if unknown := [name for name in written if name not in names]:
        cause = "there is no such well or pump"
        raise InputError(
            Mistake(f"{site.path}: simulator.wells.{name}", cause, suggest(name, names)) for name in unknown
        )
    default = SimulatedWellKeys()
    return [
        written.get(site.wells[pump.well].name, default).model_copy(
            update=written.get(pump.name, default).model_dump(exclude_unset=True)
        )
        for pump in site.pumps
    ]


@dataclass(frozen=True, eq=False)
class _Period:
    """What holds over a period, whatever the pumps do. Each point's head is `free_head - gain @ flow`."""

    free_head: Array
    gain: Array
    boundary: Boundary


class Process:
    """Integrates the plant in time. `truth` is its present state, and `totals` are its true meters."""

    def __init__(self, site: Site, start: float, demand: Series | None = None) -> None:
        self.site = site
        self.town = Town(site, demand)
        self.supply = Supply(site, self.town)
        # Called after each time step with the state at its end, its length, and which pumps are switched on.
        self.on_step: Callable[[Truth, float, Mask], None] | None = None
        self._hydraulics = Hydraulics(site, np.array([keys.pump_head_factor for keys in pump_keys(site)]))
        self._aquifer = Aquifer(site)
        self._rest_heads = SeriesArray([point.rest_head for point in site.points])
        self._outlet_heads = SeriesArray([outlet.head for outlet in site.outlets])
        self._limits = HeadLimits(site)
        self._wells = len(site.wells)
        self._min_speed, self._min_run, self._min_rest = np.array(
            [(pump.type.min_speed, pump.type.min_run, pump.type.min_rest) for pump in site.pumps]
        ).T
        self._max_volume = np.array([tank.max_volume for tank in site.tanks])
        self.levels_act = any(tank.area for tank in site.tanks)
        self._two_way = np.array([outlet.two_way for outlet in site.outlets], dtype=float)
        feeds_tank = np.array(
            [any(t.outlet == n for t in site.tanks) for n in range(len(site.outlets))], bool
        )
        self._spills = (1 - self._two_way) * ~feeds_tank  # the outlets at which a surplus is lost
        self._period = lru_cache(maxsize=8)(self._period_ahead)
        self._flows: Flows | None = None  # the last solution

        still, volume = np.zeros(len(site.pumps)), np.array([tank.initial_volume for tank in site.tanks])
        self.truth = self._at_start(start, volume, still, 1.0)
        if site.simulator.pumped_for:
            self._pump_for_years(site.simulator.pumped_for)
        self._totals = self._fresh_totals(still - np.inf)

    @property
    def totals(self) -> Totals:
        return copy(self._totals)

    def reset_totals(self) -> None:
        self._totals = self._fresh_totals(self._totals.switched_at)

    def _fresh_totals(self, switched_at: Array) -> Totals:
        now = self.truth
        return Totals(
            lowest_head=now.head,
            starts=np.zeros(len(now.flow)),
            running=now.speed > 0,
            switched_at=switched_at,
            unmet_by_demand=np.zeros(len(now.unmet)),
            overflowed=np.zeros(len(now.volume)),
            lowest_volume=now.volume,
            highest_volume=now.volume,
            received=np.zeros(len(now.outlet_flow)),
            lowest_pressure=now.pressure,
            highest_pressure=now.pressure,
        )

    def set_volume(self, volume: Array) -> None:
        self.truth = replace(self.truth, volume=volume)

    def _period_ahead(self, now: Truth, seconds: float) -> _Period:
        """The next `seconds`. The aquifer is taken to their end, and tanks and demands one step at most."""
        near = min(seconds, TANK_TIME_STEP) if self.levels_act else seconds
        rest = self._rest_heads.means(now.time, seconds)
        return self._period_from(now.time, now.volume, rest, seconds, near, self.town.demands(now.time, near))

    def _period_from(
        self, time: float, volume: Array, rest: Array, seconds: float, near: float, demand: Array
    ) -> _Period:
        drawdown, gain = self._aquifer.drawdown_after(seconds)
        free_head, wells = rest + self.site.simulator.rest_head_shift_m - drawdown, self._wells
        outlet_head = self._outlet_heads.means(time, near)
        boundary = Boundary(near, free_head[:wells], gain[:wells], outlet_head, demand, volume)
        return _Period(free_head, gain, boundary)

    def _solve(self, speed: Array, period: _Period) -> Flows:
        self._flows = self._hydraulics.solve(speed, period.boundary, self._flows)
        return self._flows

    def _limited(self, reference: Array) -> Array:
        return np.where(reference > 0, np.minimum(np.maximum(reference, self._min_speed), 1.0), 0.0)

    def _heads(self, flow: Array, period: _Period) -> Array:
        well_flow = self._hydraulics.in_well @ flow
        head = period.free_head - period.gain @ well_flow
        head[: self._wells] -= self._hydraulics.well_loss(well_flow)
        return np.asarray(head)

    def flows_at(self, reference: Array, seconds: float) -> Flows:
        """The flows after holding these references so long, at the tanks' present levels. Nothing changes."""
        return self._solve(self._limited(reference), self._period(self.truth, seconds))

    def trial(self, reference: Array, seconds: float) -> tuple[Flows, Array]:
        """The result of `flows_at`, and each point's head."""
        flows = self.flows_at(reference, seconds)
        return flows, self._heads(flows.flow, self._period(self.truth, seconds))

    def slopes_at(self, reference: Array, seconds: float) -> Slopes:
        """The derivatives of pressures and inflows by each pump's flow, in the state of `flows_at`."""
        boundary = self._period(self.truth, seconds).boundary
        return self._hydraulics.slopes(self._limited(reference), boundary, self.flows_at(reference, seconds))

    def speed_for(self, needs: Needs, running: Mask, seconds: float) -> float:
        """The common speed at which these pumps come nearest to the needs, as a flow loop would settle."""
        return self._speed_for(needs, running, self._period(self.truth, seconds))

    def _speed_for(self, needs: Needs, running: Mask, period: _Period) -> float:
        @lru_cache
        def surplus(speed: float) -> float:
            return needs.surplus(self._solve(self._limited(np.where(running, speed, 0.0)), period))

        if not running.any() or (needs.total <= 0 and surplus(0.0) >= 0):
            return 0.0
        slowest = max(float(self._min_speed[running].min()), _LEAST_SPEED)
        if surplus(1.0) < 0:
            return 1.0
        return (
            slowest if surplus(slowest) >= 0 else float(brentq(surplus, slowest, 1.0, xtol=_SPEED_TOLERANCE))
        )

    def _pump_for_years(self, seconds: float) -> None:
        start, volume = self.truth.time, self.truth.volume
        demand, all_pumps = self.town.profiles(start, WEEK), np.ones(len(self.site.pumps), dtype=bool)
        needs, rest = self.supply.total_only(float(demand.sum())), self._rest_heads.means(start, 1.0)
        for part in (share * seconds for share in _PAST_SHARES):
            period = self._period_from(start, volume, rest, part, 1.0, demand)
            speed = self._limited(np.full(len(all_pumps), self._speed_for(needs, all_pumps, period)))
            self.truth = self._at_start(start, volume, speed, part)

    def _at_start(self, start: float, volume: Array, speed: Array, seconds: float) -> Truth:
        """The state at `start`, if the aquifer has been pumped at these speeds for so long before."""
        rest, demand = self._rest_heads.means(start, 1.0), self.town.demands(start, 1.0)
        truth, _ = self._hold(
            start, speed, self._period_from(start, volume, rest, seconds, 1.0, demand), seconds
        )
        return replace(truth, volume=volume)

    def run(self, reference: Array, seconds: float) -> None:
        """Let the drives follow these references. A ramp is one time step of the run."""
        target, ramp = self._limited(reference), self.site.simulator.ramp
        self._count_switches(target > 0)
        gap = target - self.truth.speed
        needed = float(np.abs(gap).max()) * ramp
        if needed > _RAMP_SLACK:
            part = min(needed, seconds)
            reached = np.where(
                np.abs(gap) * ramp <= part, target, self.truth.speed + np.sign(gap) * part / ramp
            )
            # Where the run ends within the ramp, its last flows must be those of its last speeds.
            self._step(reached if part == seconds else (self.truth.speed + reached) / 2, part)
            seconds -= part
        steps = self.time_steps(seconds)
        for _ in range(steps):
            self._step(target, seconds / steps)

    def time_steps(self, seconds: float) -> int:
        """How many time steps a run of this length is cut into."""
        longest, most = (TANK_TIME_STEP, _MOST_TANK_STEPS) if self.levels_act else (_TIME_STEP, _MOST_STEPS)
        return min(int(np.ceil(seconds / longest)), most)

    def _count_switches(self, running: Mask) -> None:
        totals, time = self._totals, self.truth.time
        switched = running != totals.running
        if switched.any():
            least = np.asarray(np.where(running, self._min_rest, self._min_run))
            totals.short_cycles += int((switched & (time - totals.switched_at < least - SAME_TIME)).sum())
            totals.starts = totals.starts + (switched & running)
            totals.running, totals.switched_at = running, np.where(switched, time, totals.switched_at)

    def _hold(self, end: float, speed: Array, period: _Period, seconds: float) -> tuple[Truth, float]:
        """Pump the aquifer for so long. Returns the state at the end, and the energy on the way."""
        hydraulics, boundary, town = self._hydraulics, period.boundary, self.town
        flows = self._solve(speed, period)
        head = self._heads(flows.flow, period)
        drawdown, mean_drawdown = self._aquifer.pump(hydraulics.in_well @ flows.flow, seconds)
        lift = flows.pipe_head - head[hydraulics.well_of]
        lifts = np.array([lift, lift + (mean_drawdown - drawdown)[hydraulics.well_of]])
        power, mean_power = hydraulics.pumps.power(flows.flow, speed, lifts)

        demand = boundary.demand
        unbounded = boundary.volume + (flows.tank_inflow - town.from_tanks @ demand) * boundary.seconds
        volume = np.minimum(np.maximum(unbounded, 0.0), self._max_volume)
        beyond = (unbounded - volume) / boundary.seconds
        lacking = np.maximum(town.at_outlets @ demand - flows.outlet_flow, 0.0) @ town.at_outlets
        truth = Truth(
            time=end,
            head=head,
            flow=flows.flow,
            speed=speed,
            power=power,
            demand=float(demand.sum()),
            unmet=flows.withheld + lacking + np.maximum(-beyond, 0.0) @ town.from_tanks,
            volume=volume,
            overflow=np.maximum(beyond, 0.0),
            outlet_head=boundary.outlet_head,
            outlet_flow=flows.outlet_flow,
            pressure=flows.pressure,
        )
        return truth, float(mean_power.sum()) * seconds / JOULES_PER_KWH

    def _step(self, speed: Array, seconds: float) -> None:
        start, totals, tariff = self.truth.time, self._totals, self.site.tariff
        rest, demand = self._rest_heads.means(start, seconds), self.town.demands(start, seconds)
        period = self._period_from(start, self.truth.volume, rest, seconds, seconds, demand)
        self.truth, energy = self._hold(start + seconds, speed, period, seconds)

        now = self.truth
        not_needed = np.maximum(now.outlet_flow - self.town.at_outlets @ demand, 0.0) @ self._spills
        totals.seconds += seconds
        totals.pumped += float(now.flow.sum()) * seconds
        totals.demanded += now.demand * seconds
        totals.spilled += float(now.overflow.sum() + not_needed) * seconds
        totals.exchanged += float(now.outlet_flow @ self._two_way) * seconds
        totals.energy += energy
        totals.cost += energy * (mean(tariff.whole_price, start, seconds) if tariff else 1.0)
        totals.unmet_by_demand = totals.unmet_by_demand + now.unmet * seconds
        totals.overflowed = totals.overflowed + now.overflow * seconds
        totals.received = totals.received + now.outlet_flow * seconds
        totals.lowest_head = np.minimum(totals.lowest_head, now.head)
        totals.lowest_volume = np.minimum(totals.lowest_volume, now.volume)
        totals.highest_volume = np.maximum(totals.highest_volume, now.volume)
        totals.lowest_pressure = np.minimum(totals.lowest_pressure, now.pressure)
        totals.highest_pressure = np.maximum(totals.highest_pressure, now.pressure)
        violation = self._limits.violation(now.head, start, seconds)
        totals.worst_head_violation = max(totals.worst_head_violation, violation)
        if self.on_step:
            self.on_step(now, seconds, totals.running)
