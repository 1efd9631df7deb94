"""The physical plant: aquifer, drives, pumps, pipes and tank, driven by speed references."""

from copy import deepcopy

import numpy as np
from scipy.optimize import brentq

from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.keys.simulator import SimulatedWellKeys
from mpc.config.series import Series
from mpc.config.site import Site
from mpc.units import HOUR, JOULES_PER_KWH, WEEK, Array, Mask
from plant_sim.aquifer import Aquifer
from plant_sim.hydraulics import Hydraulics
from plant_sim.state import Totals, Truth
from plant_sim.surroundings import Limits, Several, Town, mean

_RAMP_SLACK = 0.1  # s: a ramp as short as this is a jump


def well_keys(site: Site) -> list[SimulatedWellKeys]:
    names = [well.name for well in site.wells]
    if unknown := [name for name in site.simulator.wells if name not in names]:
        raise InputError(
            Mistake(f"{site.path}: simulator.wells.{name}", "there is no such well", suggest(name, names))
            for name in unknown
        )
    return [site.simulator.wells.get(name, SimulatedWellKeys()) for name in names]


class Process:
    def __init__(self, site: Site, start: float, demand: Series) -> None:
        self.site = site
        self.town = Town(demand, site.simulator)
        self._hydraulics = Hydraulics(site, np.array([keys.pump_head_factor for keys in well_keys(site)]))
        self._aquifer = Aquifer(site)
        self._rest_heads = Several([point.rest_head for point in site.points])
        self._limits = Limits(site)
        self._wells = len(site.wells)
        pumps = [well.pump for well in site.wells]
        self._min_speed = np.array([pump.min_speed for pump in pumps])
        self._min_run = np.array([pump.min_run for pump in pumps])
        self._min_rest = np.array([pump.min_rest for pump in pumps])
        still = np.zeros(self._wells)
        volume = site.storage.initial_volume if site.storage else np.nan
        head = self._rest(start, 1.0)
        self.truth = Truth(start, head, still, still, still, self.town.demand(start, 1.0), volume)
        self._totals = Totals(head, still, still > 0, still - np.inf)
        if site.simulator.pumped_for:
            self._pump_for_years(site.simulator.pumped_for, mean(demand, start, WEEK))
        self.reset_totals()

    @property
    def totals(self) -> Totals:
        return deepcopy(self._totals)

    def reset_totals(self) -> None:
        old, now = self._totals, self.truth
        self._totals = Totals(now.head, np.zeros(self._wells), now.speed > 0, old.switched_at)
        self._totals.lowest_volume = now.volume

    def _rest(self, start: float, seconds: float) -> Array:
        return self._rest_heads.means(start, seconds) + self.site.simulator.rest_head_shift_m

    def _flows(self, speed: Array, rest: Array, seconds: float) -> tuple[Array, Array]:
        drawdown, gain = self._aquifer.outlook(seconds)
        wells = self._wells
        return self._hydraulics.solve(speed, (rest - drawdown)[:wells], gain[:wells], self.truth.flow)

    def _limited(self, reference: Array) -> Array:
        return np.where(reference > 0, np.clip(reference, self._min_speed, 1.0), 0.0)

    def flows_at(self, reference: Array, seconds: float) -> Array:
        """The flows after holding these references so long. Nothing changes."""
        return self._flows(self._limited(reference), self._rest(self.truth.time, seconds), seconds)[0]

    def trial(self, reference: Array, seconds: float) -> tuple[Array, Array]:
        """The flows, and each point's head, after holding these references so long. Nothing changes."""
        flow, (drawdown, gain) = self.flows_at(reference, seconds), self._aquifer.outlook(seconds)
        head = self._rest(self.truth.time, seconds) - drawdown - gain @ flow
        head[: self._wells] -= self._hydraulics.well_loss(flow)
        return flow, head

    def speed_for(self, flow: float, running: Mask, seconds: float) -> float:
        """The one speed at which these pumps come nearest to a total flow: where a flow loop settles."""

        def excess(speed: float) -> float:
            return float(self.flows_at(np.where(running, speed, 0.0), seconds).sum()) - flow

        if flow <= 0 or not running.any():
            return 0.0
        slowest = max(float(self._min_speed[running].min()), 1e-3)
        if excess(1.0) <= 0:
            return 1.0
        return slowest if excess(slowest) >= 0 else float(brentq(excess, slowest, 1.0, xtol=1e-5))

    def _pump_for_years(self, seconds: float, profile_mean: float) -> None:
        start, volume, everyone = self.truth.time, self.truth.volume, np.ones(self._wells, dtype=bool)
        for part in (0.9 * seconds, 0.09 * seconds, 0.01 * seconds):
            speed = self.speed_for(profile_mean * self.site.simulator.demand_factor, everyone, part)
            speeds = self._limited(speed * everyone)
            head, flow, power, _ = self._hold(speeds, self._rest(start, 1.0), part)
            self.truth = Truth(start, head, flow, speeds, power, self.truth.demand, volume)

    def run(self, reference: Array, seconds: float) -> None:
        """Let the drives follow these references. A ramp is one piece of the run; the rest, at most six."""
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
            self._piece(reached if part == seconds else (self.truth.speed + reached) / 2, part)
            seconds -= part
        pieces = min(int(np.ceil(seconds / HOUR)), 6)
        for _ in range(pieces):
            self._piece(target, seconds / pieces)

    def _count_switches(self, running: Mask) -> None:
        totals, time = self._totals, self.truth.time
        switched = running != totals.running
        if switched.any():
            least: Array = np.where(running, self._min_rest, self._min_run)
            totals.short_cycles += int((switched & (time - totals.switched_at < least - 1e-3)).sum())
            totals.starts = totals.starts + (switched & running)
            totals.running, totals.switched_at = running, np.where(switched, time, totals.switched_at)

    def _hold(self, speed: Array, rest: Array, seconds: float) -> tuple[Array, Array, Array, float]:
        """Heads, flows and powers at the end, and the energy on the way."""
        flow, pipe_head = self._flows(speed, rest, seconds)
        drawdown, mean_drawdown = self._aquifer.pump(flow, seconds)
        head = rest - drawdown
        head[: self._wells] -= self._hydraulics.well_loss(flow)
        lift = pipe_head - head[: self._wells]
        lifts = np.array([lift, lift + (mean_drawdown - drawdown)[: self._wells]])
        power, mean_power = self._hydraulics.pumps.power(flow, speed, lifts)
        return head, flow, power, float(mean_power.sum()) * seconds / JOULES_PER_KWH

    def _piece(self, speed: Array, seconds: float) -> None:
        start, totals, tariff = self.truth.time, self._totals, self.site.tariff
        head, flow, power, energy = self._hold(speed, self._rest(start, seconds), seconds)
        demand = self.town.demand(start, seconds)
        pumped = float(flow.sum()) * seconds
        volume = self._fill(pumped - demand * seconds)
        self.truth = Truth(start + seconds, head, flow, speed, power, demand, volume)

        totals.seconds += seconds
        totals.pumped += pumped
        totals.demanded += demand * seconds
        totals.energy += energy
        totals.cost += energy * (mean(tariff.price, start, seconds) + tariff.surcharge if tariff else 1.0)
        totals.lowest_head = np.minimum(totals.lowest_head, head)
        totals.lowest_volume = min(totals.lowest_volume, volume)
        violation = self._limits.violation(head, start, seconds)
        totals.worst_head_violation = max(totals.worst_head_violation, violation)

    def _fill(self, inflow: float) -> float:
        tank = self.site.storage
        level, brim = (self.truth.volume + inflow, tank.max_volume) if tank else (inflow, 0.0)
        self._totals.unmet += max(-level, 0.0)
        self._totals.spilled += max(level - brim, 0.0)
        return min(max(level, 0.0), brim) if tank else np.nan
