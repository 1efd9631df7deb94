"""Two conventional ways to run a well field. Neither looks at prices."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from mpc.config.site import Site, Tank
from mpc.physics.pump import PumpCurve
from mpc.studies.limiter import Limiter
from mpc.units import DAY, HOUR, MINUTE, Array, Mask
from plant_sim.plant import Plant

_TRICKLE = 0.02  # of a pump's largest flow: below it, a pump only churns
_PATIENCE = 6 * HOUR


def _with(running: Mask, well: int, runs: bool) -> Mask:
    changed = running.copy()
    changed[well] = runs
    return changed


def _working_range(site: Site) -> Tank | None:
    """The part of the tank that is used. Nobody would rush to fill one that holds many days."""
    if (tank := site.storage) is None:
        return None
    size = min(tank.max_volume - tank.min_volume, DAY / 2 * sum(well.max_flow for well in site.wells))
    lowest = float(np.clip(tank.initial_volume - size / 2, tank.min_volume, tank.max_volume - size))
    return replace(tank, min_volume=lowest, max_volume=lowest + size)


class Baseline(ABC):
    """Sets the pumps every `interval` seconds, within their least speeds, flows, run and rest times."""

    title: str
    description: str
    interval: float

    def __init__(self, site: Site) -> None:
        self.site = site
        self.limiter = Limiter(site)
        self.tank = _working_range(site)
        pumps = [well.pump for well in site.wells]
        self._min_speed, self._min_run, self._min_rest = np.array(
            [(pump.min_speed, pump.min_run, pump.min_rest) for pump in pumps]
        ).T
        self._min_flow = np.array([max(pump.min_flow, _TRICKLE * pump.flow[-1]) for pump in pumps])
        self._running = np.zeros(len(pumps), dtype=bool)
        self._switched_at = np.full(len(pumps), -np.inf)
        self._best_first: list[int] = []
        self._closing_volume, self._closing_since, self._end = 0.0, np.inf, np.inf

    def close_at(self, volume: float, since: float, end: float) -> None:
        """From `since`, steer the tank to this volume at `end`, so that all policies end level."""
        self._closing_volume, self._closing_since, self._end = volume, since, end

    def _closing_flow(self, plant: Plant, seconds: float) -> float | None:
        """The steady flow that would bring the tank to its closing volume; None until that is the aim."""
        if plant.time < self._closing_since - 1e-3:
            return None
        left = max(self._end - plant.time, seconds)
        return float(
            plant.process.town.demand(plant.time, left)
            + (self._closing_volume - plant.truth.volume.sum()) / left
        )

    def settings(self, plant: Plant, seconds: float) -> Array:
        """For the next `seconds`."""
        if not self._best_first:
            self._best_first = self._ranked(plant)
            self._running = plant.truth.speed > 0
        held = plant.time - self._switched_at + 1e-3
        free = held >= np.where(self._running, self._min_run, self._min_rest)
        setting = self._choose(plant, seconds, free)
        self._switched_at[(setting > 0) != self._running] = plant.time
        self._running = setting > 0
        return setting

    @abstractmethod
    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        """`free` marks the pumps that may start or stop now."""

    def _ranked(self, plant: Plant) -> list[int]:
        """By energy per m³ in a test of each pump alone at full speed."""
        energies = []
        for alone, well in zip(np.eye(len(self._running)), self.site.wells, strict=True):
            curve, flow = PumpCurve(well.pump), np.array(plant.process.flows_at(alone, DAY).flow @ alone)
            energies.append(
                curve.full_speed_head(flow) / curve.efficiency(flow, np.array(1.0)) if flow else np.inf
            )
        return [int(well) for well in np.argsort(np.array(energies))]


class EqualSpeed(Baseline):
    """All pumps at one speed, trimmed to the demand. One rests only while it would give too little."""

    title = "Equal speed"

    def __init__(self, site: Site, *, steady: bool) -> None:
        super().__init__(site)
        self._steady = steady
        self.interval = min(site.control.step, HOUR)
        target = "the last day's mean demand, with the tank taking the swing" if steady else "the demand"
        self.description = f"All pumps at one speed, trimmed to {target}."

    def _wanted(self, plant: Plant, seconds: float) -> float:
        town, tank = plant.process.town, self.tank
        demand = town.demand(plant.time, seconds)
        if tank is None:
            return demand
        volume, usable = plant.truth.volume.sum(), tank.max_volume - tank.min_volume
        level = np.clip(tank.initial_volume, tank.min_volume + 0.4 * usable, tank.max_volume - 0.4 * usable)
        if (closing := self._closing_flow(plant, seconds)) is not None:
            wanted, level = closing, self._closing_volume
        elif self._steady:
            wanted = town.demand(plant.time - DAY, DAY) + (level - volume) / DAY
        else:
            wanted = demand + (level - volume) / (12 * HOUR)
        lowest = min(tank.min_volume + 0.05 * usable, level)
        highest = max(tank.max_volume - 0.05 * usable, level)
        return float(
            np.clip(wanted, demand + (lowest - volume) / seconds, demand + (highest - volume) / seconds)
        )

    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        wanted = self._wanted(plant, seconds)
        running = self._running | free
        # A pump starts only with flow to spare, so that it need not stop again at once.
        least = self._min_flow * np.where(self._running, 1.0, 1.15)
        while True:
            setting, flow = self._trimmed(plant, seconds, running, free, wanted)
            starved = (setting > 0) & (flow < least)
            too_much = flow.sum() > 1.005 * wanted
            spare = [well for well in reversed(self._best_first) if setting[well] > 0 and free[well]]
            if not (spare and (starved.any() or too_much)):
                return setting
            # Pumps that are not yet running go first, then the one that gives least.
            spare.sort(key=lambda well: (self._running[well], min(flow[well] / least[well], 1.0)))
            running = _with(running, spare[0], False)
            if (
                self._trimmed(plant, seconds, running, free, wanted)[1].sum()
                < min(flow.sum(), wanted) * 0.995
            ):
                return setting

    def _trimmed(
        self, plant: Plant, seconds: float, running: Mask, free: Mask, wanted: float
    ) -> tuple[Array, Array]:
        """Settings and flows, once the flow loop and the limiter have settled."""
        highest = running.astype(float)

        def at(speed: float) -> Array:
            return np.asarray(np.minimum(np.maximum(speed, self._min_speed), highest))

        def excess(speed: float) -> float:
            return float(plant.process.flows_at(at(speed), seconds).flow.sum()) - wanted

        for _ in range(8):
            if excess(1.0) <= 0:
                speed = 1.0
            else:
                speed = 1e-3 if excess(1e-3) >= 0 else brentq(excess, 1e-3, 1.0, xtol=1e-6)
            setting = self.limiter.ease(plant, at(speed), free, seconds)
            eased = setting < at(speed)
            if not eased.any():
                break
            highest[eased] = setting[eased]
        return setting, plant.process.flows_at(setting, seconds).flow


class LevelSwitching(Baseline):
    """Full-speed pumps on a ladder of tank levels, best first. The site must have a tank.

    The ladder fills the top `span` of the tank's range. A pump stops `band` of the ladder above its start.
    """

    title = "Level switching"

    def __init__(self, site: Site, *, span: float, band: float) -> None:
        super().__init__(site)
        assert self.tank
        tank, self._brim = self.tank, self.tank.max_volume
        usable = tank.max_volume - tank.min_volume
        top, height = tank.max_volume - 0.05 * usable, span * usable
        self._stop_levels = top - np.linspace(0.0, (1 - band) * height, len(site.wells))
        self._start_levels = self._stop_levels - band * height
        self._reserve = tank.min_volume + 0.1 * usable
        capacity = sum(well.max_flow for well in site.wells)
        self.interval = float(np.clip(0.15 * usable / capacity, MINUTE, 15 * MINUTE))
        self.description = (
            f"Full-speed pumps, best first, started one by one from {self._start_levels[0]:.0f} m³ down to "
            f"{self._start_levels[-1]:.0f} m³ in the tank, and stopped {band * height:.0f} m³ higher."
        )

    def _choose(self, plant: Plant, seconds: float, free: Mask) -> Array:
        volume, running = plant.truth.volume.sum(), self._running
        at_most, at_least = (volume < self._stop_levels).sum(), (volume <= self._start_levels).sum()
        closing = self._closing_flow(plant, seconds)
        floor, ceiling = np.sort([self._reserve, self._stop_levels[0], self._closing_volume])[[0, -1]]
        if closing is not None and floor < volume < ceiling:
            return self.limiter.ease(plant, self._nearest(plant, free, closing).astype(float), free, seconds)
        for well in reversed(self._best_first):
            if running.sum() > at_most and free[well]:
                running = _with(running, well, False)
        for well in self._best_first:
            if running.sum() >= at_least or self._refilling(plant, running, free):
                break
            if free[well] and not self._running[well]:
                running = _with(running, well, self._worth_starting(plant, running, well, free))
        return self.limiter.ease(plant, running.astype(float), free, seconds)

    def _flows(self, plant: Plant, running: Mask, free: Mask) -> Array:
        setting = self.limiter.ease(plant, running.astype(float), free, self.interval)
        return plant.process.flows_at(setting, HOUR).flow

    def _nearest(self, plant: Plant, free: Mask, wanted: float) -> Mask:
        """The running pumps, or one more or fewer if that comes much nearer to a flow."""
        running = self._running
        miss = self._flows(plant, running, free).sum() - wanted
        for well in self._best_first if miss < 0 else reversed(self._best_first):
            if free[well] and running[well] == (miss > 0):
                changed = _with(running, well, miss < 0)
                flow = self._flows(plant, changed, free)
                if miss > 0 or flow[well] >= self._min_flow[well]:
                    return changed if abs(miss) > 0.75 * abs(flow.sum() - wanted - miss) else running
        return running

    def _refilling(self, plant: Plant, running: Mask, free: Mask) -> bool:
        """Whether these pumps will lift the level to the next one's start soon enough."""
        inflow = self._flows(plant, running, free).sum() - plant.truth.demand
        return bool(plant.truth.volume.sum() + inflow * _PATIENCE > self._start_levels[running.sum()])

    def _worth_starting(self, plant: Plant, running: Mask, well: int, free: Mask) -> bool:
        """It must lift its least flow, and its least run must not make the tank overflow."""
        running = _with(running, well, True)
        flow = self._flows(plant, running, free)
        bound = running & (~free | ~self._running)  # these cannot be stopped for a while
        inflow = flow[bound].sum() - plant.truth.demand
        room = self._brim - plant.truth.volume.sum()
        urgent = plant.truth.volume.sum() <= self._reserve
        return bool(flow[well] >= self._min_flow[well] and (urgent or inflow * self._min_run[well] <= room))
