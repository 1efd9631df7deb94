"""Two conventional ways to run a well field. Neither looks at prices, unless it is given set points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.optimize import brentq

from mpc.config.site import Site
from mpc.physics.pump import PumpCurve, PumpCurves
from mpc.studies.limiter import Limiter, MostInflow
from mpc.studies.set_points import SetPoints
from mpc.studies.works_rules import WorksRules
from mpc.units import DAY, HOUR, MINUTE, SAME_TIME, Array, Mask
from plant_sim.hydraulics import Flows
from plant_sim.plant import Plant
from plant_sim.process import TANK_TIME_STEP
from plant_sim.supply import Needs

PRICE_AWARE = "Price aware"
_TRICKLE = 0.02  # of a pump's largest flow: with less, a running pump only heats the water
_SPARE_FLOW = 1.15  # times its least flow, which a pump must give to start, so that it need not stop at once
_LONGEST_REFILL = 6 * HOUR  # level switching starts no further pump if those that run refill within this
_TRIM_ROUNDS = 8  # in which the flow loop and the limiter answer each other
_FLOW_SLACK = 0.005  # the share of a wanted flow by which it may be missed
_NOTICEABLE_FLOW = 0.1 / HOUR
_TANK_MARGIN = 0.05  # the share of a tank's range that is kept clear at each end
_LEAST_FRACTION, _FRACTION_TOLERANCE = 1e-3, 1e-6  # in the search for a common speed
_SET_POINT_MARGIN = 0.4  # of the working range: equal speed aims at a level at least this far from each end
_LEVEL_RECOVERY = 12 * HOUR  # in which equal speed returns to that level, when it follows the demand
_RESERVE = 0.1  # of the working range: below it, level switching starts a pump whatever its least run
_SWING_PER_INTERVAL = 0.15  # of the working range: the most that all pumps add between two decisions
_LONGEST_INTERVAL = 15 * MINUTE  # between those decisions
_WORTH_SWITCHING = 0.75  # a pump is switched if the miss of a flow exceeds this share of the pump's effect


def _with(running: Mask, pump: int, runs: bool) -> Mask:
    changed = running.copy()
    changed[pump] = runs
    return changed


def _least_enough(surplus: Callable[[float], float]) -> float:
    """The least fraction above 0 at which a rising surplus is not negative, or 1 if there is none."""
    surplus = lru_cache(surplus)
    if surplus(1.0) <= 0:
        return 1.0
    if surplus(_LEAST_FRACTION) >= 0:
        return _LEAST_FRACTION
    return float(brentq(surplus, _LEAST_FRACTION, 1.0, xtol=_FRACTION_TOLERANCE))


@dataclass(frozen=True)
class WorkingRange:
    """The part of all tanks together that a baseline uses, which is at most half a day's pumping."""

    min_volume: float
    max_volume: float
    initial_volume: float

    @classmethod
    def of(cls, site: Site) -> Self:
        volumes = [(tank.min_volume, tank.max_volume, tank.initial_volume) for tank in site.tanks]
        least, most, initial = map(float, np.reshape(volumes, (-1, 3)).sum(axis=0))
        size = min(most - least, DAY / 2 * sum(well.max_flow for well in site.wells))
        lowest = float(np.clip(initial - size / 2, least, most - size))
        return cls(lowest, lowest + size, initial)


def _volume_bounds(site: Site, storage: WorkingRange) -> tuple[Array, Array]:
    """The lowest and the highest volume that each tank is held to, whatever the others hold."""
    least, most = np.reshape([(tank.min_volume, tank.max_volume) for tank in site.tanks], (-1, 2)).T
    margin = _TANK_MARGIN * (storage.max_volume - storage.min_volume) * (most - least) / (most - least).sum()
    return least + margin, most - margin


class Baseline(ABC):
    """Sets the pumps every `interval` seconds, within their own limits and those of the works."""

    title: str
    manner: str  # of running the pumps
    description: str
    interval: float

    def __init__(self, site: Site) -> None:
        self.site = site
        self.limiter = Limiter(site)
        self.storage = WorkingRange.of(site)
        self._lowest, self._highest = _volume_bounds(site, self.storage)
        self._most_inflow: MostInflow | None = None
        pumps = [pump.type for pump in site.pumps]
        self._min_speed, self._min_run, self._min_rest = np.array(
            [(pump.min_speed, pump.min_run, pump.min_rest) for pump in pumps]
        ).T
        self._min_flow = np.array([max(pump.min_flow, _TRICKLE * pump.flow[-1]) for pump in pumps])
        self._works = WorksRules(site, self._lowest.sum(), self._highest.sum(), self._min_flow)
        self._capacity_due = -np.inf
        self._running = np.zeros(len(pumps), dtype=bool)
        self._switched_at = np.full(len(pumps), -np.inf)
        self._best_first: list[int] = []
        self._closing_volume, self._closing_since, self._end = 0.0, np.inf, np.inf
        self._set_points: SetPoints | None = None

    def knowing_prices(self, eagerness: float) -> Self:
        """Make the tanks follow set points by time of day, with the same pumps and limits."""
        storage = self.storage
        margin = _TANK_MARGIN * (storage.max_volume - storage.min_volume)
        self._set_points = SetPoints(
            self.site, self._works, eagerness, storage.min_volume + margin, storage.max_volume - margin
        )
        self.title = PRICE_AWARE
        self.description = (
            f"{self.manner}, following tank set points by time of day: {eagerness:g} % less flow for each % "
            "by which the price is above its mean, as far as the tank allows."
        )
        return self

    def close_at(self, volume: float, since: float, end: float) -> None:
        """From `since`, steer the tanks to this total volume at `end`, so that all policies end level."""
        self._closing_volume, self._closing_since, self._end = volume, since, end

    def _capacity(self, plant: Plant) -> float:
        all_pumps = np.ones(len(self._running), dtype=bool)
        fastest = self.limiter.limit(plant, all_pumps.astype(float), all_pumps, HOUR, self._works.lasting)
        return float(plant.process.flows_at(fastest, HOUR).flow.sum())

    def _steered_flow(self, plant: Plant, seconds: float) -> float | None:
        """The flow that brings the tanks to a set point or to their closing volume, if that is the aim."""
        if self._set_points:
            if self._set_points.are_due(plant.time):
                self._set_points.work_out(plant, self._capacity(plant), self._end, self._closing_volume)
            return self._set_points.flow(plant, seconds)
        if plant.time < self._closing_since - SAME_TIME:
            return None
        left = max(self._end - plant.time, seconds)
        return float(
            plant.process.town.demand(plant.time, left)
            + (self._closing_volume - plant.truth.volume.sum()) / left
        )

    def settings(self, plant: Plant, seconds: float) -> Array:
        """The settings for the next `seconds`."""
        if not self._best_first:
            self._best_first = self._ranked(plant)
            self._running = plant.truth.speed > 0
        held = plant.time - self._switched_at + SAME_TIME
        free = held >= np.where(self._running, self._min_run, self._min_rest)
        free &= self._works.may_switch(plant, self._running)
        self._works.update(plant, seconds)
        if self._works.looks_ahead and plant.time >= self._capacity_due:
            self._works.capacity, self._capacity_due = self._capacity(plant), plant.time + DAY
        # Where the total flow is the only aim, it is itself chosen to waste nothing.
        local = plant.process.supply.has_local_needs
        self._most_inflow = self._without_waste(plant, seconds) if local else None
        setting = self._choose(plant, seconds, free)
        if self._most_inflow and (lack := self._lack(plant, setting, seconds)):
            # Supply comes first: one tank may overflow, or one outlet get too much, for the sake of another.
            self._most_inflow = None
            wasteful = self._choose(plant, seconds, free)
            if self._lack(plant, wasteful, seconds) < lack - _NOTICEABLE_FLOW:
                setting = wasteful
        setting = self._with_least_flows(plant, setting, free, seconds)
        setting = self._raised(plant, setting, free, seconds)
        self._works.started((setting > 0) & ~self._running, plant.time)
        self._switched_at[(setting > 0) != self._running] = plant.time
        self._running = setting > 0
        return setting

    @abstractmethod
    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        """The settings by this baseline's own rule. `free` marks the pumps that may start or stop now."""

    def _with_least_flows(self, plant: Plant, setting: Array, free: Mask, seconds: float) -> Array:
        """Speed each pump that has to run up to its least flow."""
        least = np.array([pump.type.min_flow for pump in self.site.pumps]) * (setting > 0)
        too_slow = least.any() and plant.process.flows_at(setting, seconds).flow < least
        if not np.any(too_slow):
            return setting
        return self._limited(
            plant, self._faster(plant, setting, None, 1.0 * too_slow, 0.0, seconds), free, seconds
        )

    def _raised(self, plant: Plant, setting: Array, free: Mask, seconds: float) -> Array:
        """Raise the flows to the works' lower bounds: by faster pumps, and else by one more."""
        least = self._works.least
        # To keep a pump running is better than to start another.
        order = sorted(self._best_first, key=lambda pump: not self._running[pump])
        for row, bound, slack in zip(least.rows, least.bound, least.slack, strict=True):
            for pump in (None, *(pump for pump in order if row[pump] > 0 and free[pump])):
                if pump is not None and setting[pump] > 0:
                    continue
                if row @ plant.process.flows_at(setting, seconds).flow >= bound - slack:
                    break
                faster = self._faster(plant, setting, pump, row, bound, seconds)
                setting = self._limited(plant, faster, free, seconds)
        return setting

    def _faster(
        self, plant: Plant, setting: Array, started: int | None, row: Array, bound: float, seconds: float
    ) -> Array:
        """Speed up just enough for row·flow ≥ bound: the pump that is `started`, or else those that run."""
        if started is None:
            helpers = (setting > 0) & (row > 0)
        else:
            helpers = np.arange(len(setting)) == started
            setting = np.where(helpers, self._min_speed, setting)
        room = helpers * (1 - setting)

        def surplus(share: float) -> float:
            flow = plant.process.flows_at(setting + share * room, seconds).flow
            return float(min(row @ flow - bound, *(flow - _SPARE_FLOW * self._min_flow)[helpers]))

        return np.asarray(setting + _least_enough(surplus) * room) if room.any() else setting

    def _needs(self, plant: Plant, seconds: float, total: float) -> Needs:
        return plant.process.supply.needs(plant.truth, seconds, total, self._lowest)

    def _lack(self, plant: Plant, setting: Array, seconds: float) -> float:
        """What the worst served tank, outlet or junction lacks, in m³/s; 0 if that is not noticeable."""
        if not plant.process.supply.has_local_needs:
            return 0.0
        lack = -self._needs(plant, seconds, 0.0).local_surplus(plant.process.flows_at(setting, seconds))
        return lack if lack > _NOTICEABLE_FLOW else 0.0

    def _without_waste(self, plant: Plant, seconds: float) -> MostInflow:
        town = plant.process.town
        demand = town.demands(plant.time, seconds)
        at_outlets = town.at_outlets @ demand
        return MostInflow(
            tank=town.from_tanks @ demand + np.maximum(self._highest - plant.truth.volume, 0.0) / seconds,
            outlet=np.where(at_outlets > 0, at_outlets * (1 + _FLOW_SLACK), np.inf),
        )

    def _limited(self, plant: Plant, setting: Array, free: Mask, seconds: float) -> Array:
        return self.limiter.limit(plant, setting, free, seconds, self._works.most, self._most_inflow)

    def _ranked(self, plant: Plant) -> list[int]:
        """The pumps, best first, by energy per m³ in a test of each alone at full speed."""
        curves, full = (
            PumpCurves([PumpCurve(pump.type) for pump in self.site.pumps]),
            np.ones(len(self._running)),
        )
        flow = np.array([plant.process.flows_at(alone, DAY).flow @ alone for alone in np.diag(full)])
        energy = np.where(flow > 0, curves.full_speed_head(flow) / curves.efficiency(flow, full), np.inf)
        return [int(pump) for pump in np.argsort(energy)]


class EqualSpeed(Baseline):
    """Runs all pumps at one speed, trimmed to the demand. One rests only while it would give too little."""

    title, manner = "Equal speed", "All pumps at one speed"

    def __init__(self, site: Site, *, steady: bool) -> None:
        super().__init__(site)
        self._steady = steady
        # A pressure, or the split between a tank and an outlet, drifts with the tank's level.
        drifts = any(tank.area for tank in site.tanks) and bool(site.junctions or site.outlets)
        self.interval = min(site.control.step, TANK_TIME_STEP if drifts else HOUR)
        target = "the last day's mean demand, with the tank taking the swing" if steady else "the demand"
        self.description = f"All pumps at one speed, trimmed to {target}."

    def _wanted(self, plant: Plant, seconds: float) -> float:
        town, tank = plant.process.town, self.storage
        demand = town.demand(plant.time, seconds)
        if not self.site.tanks:
            return demand
        volume, usable = plant.truth.volume.sum(), tank.max_volume - tank.min_volume
        margin = _SET_POINT_MARGIN * usable
        level = np.clip(tank.initial_volume, tank.min_volume + margin, tank.max_volume - margin)
        if (steered := self._steered_flow(plant, seconds)) is not None:
            wanted, level = steered, level if self._set_points else self._closing_volume
        elif self._steady:
            wanted = town.demand(plant.time - DAY, DAY) + (level - volume) / DAY
        else:
            wanted = demand + (level - volume) / _LEVEL_RECOVERY
        lowest = min(tank.min_volume + _TANK_MARGIN * usable, level)
        highest = max(tank.max_volume - _TANK_MARGIN * usable, level)
        return float(
            np.clip(wanted, demand + (lowest - volume) / seconds, demand + (highest - volume) / seconds)
        )

    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        wanted = float(np.clip(self._wanted(plant, seconds), *self._works.total_range))
        needs, running = self._needs(plant, seconds, wanted), self._running | free
        least = self._min_flow * np.where(self._running, 1.0, _SPARE_FLOW)
        setting, flows = self._trimmed(plant, seconds, running, free, needs)
        while True:
            flow, surplus = flows.flow, needs.surplus(flows)
            too_slow = (setting > 0) & (flow < least)
            spare = [pump for pump in reversed(self._best_first) if setting[pump] > 0 and free[pump]]
            if not (spare and (too_slow.any() or surplus > _FLOW_SLACK * wanted)):
                return setting
            # Pumps that are not yet running go first, then the one that gives least.
            spare.sort(key=lambda pump: (self._running[pump], min(flow[pump] / least[pump], 1.0)))
            running = _with(running, spare[0], False)
            fewer, flows = self._trimmed(plant, seconds, running, free, needs)
            if needs.surplus(flows) < min(surplus, 0.0) - _FLOW_SLACK * min(flow.sum(), wanted):
                return setting
            setting = fewer

    def _trimmed(
        self, plant: Plant, seconds: float, running: Mask, free: Mask, needs: Needs
    ) -> tuple[Array, Flows]:
        """Settings and flows, once the flow loop and the limiter have settled."""
        highest = running.astype(float)

        def at(speed: float) -> Array:
            return np.asarray(np.minimum(np.maximum(speed, self._min_speed), highest))

        def surplus(setting: Array) -> float:
            return needs.surplus(plant.process.flows_at(setting, seconds))

        for _ in range(_TRIM_ROUNDS):
            speed = _least_enough(lambda speed: surplus(at(speed)))
            setting = self._limited(plant, at(speed), free, seconds)
            limited = setting < at(speed)
            if not limited.any():
                break
            highest[limited] = setting[limited]
        if self._most_inflow and surplus(setting) < -_NOTICEABLE_FLOW:
            # Waste cannot be avoided, so the pumps that were slowed give what is lacking.
            room = (setting > 0) * (1 - setting)
            share = _least_enough(lambda share: surplus(setting + share * room))
            setting = self.limiter.limit(plant, setting + share * room, free, seconds, self._works.most)
        return setting, plant.process.flows_at(setting, seconds)


class LevelSwitching(Baseline):
    """Starts full-speed pumps one by one, best first, as the volume in all tanks falls.

    The start and stop levels fill the top `span` of the working range. A pump stops `band` of that span above
    its start. Whatever the level, the pumps run that any one tank, outlet or junction needs.
    """

    title, manner = "Level switching", "Full-speed pumps, best first"

    def __init__(self, site: Site, *, span: float, band: float) -> None:
        super().__init__(site)
        tank = self.storage
        usable = tank.max_volume - tank.min_volume
        top, height = tank.max_volume - _TANK_MARGIN * usable, span * usable
        self._stop_levels = top - np.linspace(0.0, (1 - band) * height, len(site.pumps))
        self._start_levels = self._stop_levels - band * height
        self._reserve = tank.min_volume + _RESERVE * usable
        capacity = sum(well.max_flow for well in site.wells)
        self.interval = float(np.clip(_SWING_PER_INTERVAL * usable / capacity, MINUTE, _LONGEST_INTERVAL))
        self.description = (
            f"Full-speed pumps, best first, started one by one from {self._start_levels[0]:.0f} m³ down to "
            f"{self._start_levels[-1]:.0f} m³ in the tank{'s' if len(site.tanks) > 1 else ''}, "
            f"and stopped {band * height:.0f} m³ higher."
        )
        if not site.tanks:
            self.interval = _LONGEST_INTERVAL
            self.description = "As few full-speed pumps, best first, as keep the supply."

    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        running = self._by_level(plant, seconds, free) if self.site.tanks else self._running & ~free
        setting = self._limited(plant, running.astype(float), free, seconds)
        lack = self._lack(plant, setting, seconds)
        # To keep a pump running is better than to start another.
        for pump in sorted(self._best_first, key=lambda pump: not self._running[pump]):
            if lack and free[pump] and not running[pump]:
                more = _with(running, pump, True)
                trial = self._limited(plant, more.astype(float), free, seconds)
                if self._helps(plant, pump, setting, trial, seconds):
                    running, setting, lack = more, trial, self._lack(plant, trial, seconds)
        return setting

    def _helps(self, plant: Plant, pump: int, before: Array, after: Array, seconds: float) -> bool:
        """Whether a further pump lifts its least flow, and serves a need that was not met."""
        needs = self._needs(plant, seconds, 0.0)
        old, new = (plant.process.flows_at(setting, seconds) for setting in (before, after))
        gained = needs.total_lack(old) - needs.total_lack(new)
        return bool(new.flow[pump] >= self._min_flow[pump] and gained > _NOTICEABLE_FLOW)

    def _by_level(self, plant: Plant, seconds: float, free: Mask) -> Mask:
        volume, running = plant.truth.volume.sum(), self._running
        at_most, at_least = (volume < self._stop_levels).sum(), (volume <= self._start_levels).sum()
        steered, closing = self._steered_flow(plant, seconds), plant.time >= self._closing_since - SAME_TIME
        levels = [self._reserve, self._stop_levels[0], self._closing_volume if closing else self._reserve]
        if steered is not None and min(levels) < volume < max(levels):
            return self._nearest(plant, free, steered)
        for pump in reversed(self._best_first):
            if running.sum() > at_most and free[pump]:
                running = _with(running, pump, False)
        for pump in self._best_first:
            if running.sum() >= at_least or self._refilling(plant, running, free):
                break
            if free[pump] and not self._running[pump]:
                running = _with(running, pump, self._worth_starting(plant, running, pump, free))
        return running

    def _flows(self, plant: Plant, running: Mask, free: Mask) -> Array:
        """The flows that these pumps give once a ramp is over."""
        full = running.astype(float)
        setting = self.limiter.limit(plant, full, free, self.interval, self._works.lasting, self._most_inflow)
        return plant.process.flows_at(setting, HOUR).flow

    def _nearest(self, plant: Plant, free: Mask, wanted: float) -> Mask:
        """The running pumps, or one more or fewer if that comes much nearer to a flow."""
        running = self._running
        miss = self._flows(plant, running, free).sum() - wanted
        least, most = self._works.total_range
        if wanted + miss >= most if miss < 0 else wanted + miss <= least:
            return running  # the flow is still on its ramp to what these pumps give
        for pump in self._best_first if miss < 0 else reversed(self._best_first):
            if free[pump] and running[pump] == (miss > 0):
                changed = _with(running, pump, miss < 0)
                flow = self._flows(plant, changed, free)
                if miss > 0 or self._worth_starting(plant, running, pump, free):
                    effect = abs(flow.sum() - wanted - miss)
                    return changed if abs(miss) > _WORTH_SWITCHING * effect else running
        return running

    def _refilling(self, plant: Plant, running: Mask, free: Mask) -> bool:
        """Whether these pumps will lift the level to the next one's start soon enough."""
        inflow = self._flows(plant, running, free).sum() - plant.truth.demand
        return bool(plant.truth.volume.sum() + inflow * _LONGEST_REFILL > self._start_levels[running.sum()])

    def _worth_starting(self, plant: Plant, running: Mask, pump: int, free: Mask) -> bool:
        """Whether the pump gives its least flow, and its least run does not make the tank overflow."""
        running = _with(running, pump, True)
        flow = self._flows(plant, running, free)
        bound = running & (~free | ~self._running)  # these cannot be stopped for a while
        inflow = flow[bound].sum() - plant.truth.demand
        room = self.storage.max_volume - plant.truth.volume.sum()
        urgent = plant.truth.volume.sum() <= self._reserve
        return bool(flow[pump] >= self._min_flow[pump] and (urgent or inflow * self._min_run[pump] <= room))
