"""Runs the baselines over the controller's periods, and brings them to the same water."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpc.config.series import Series
from mpc.config.site import STORAGE, Demand, Site, Tank
from mpc.studies.baselines import Baseline, EqualSpeed, LevelSwitching
from mpc.studies.metering import Meter
from mpc.studies.outcome import Comparison, Outcome
from mpc.units import DAY, HOUR, WEEK, Array
from plant_sim.plant import Plant

Progress = Callable[[float], None]  # told the share that is done
Tuning = Callable[[Site], Baseline]

_LADDERS = ((0.9, 0.25), (0.9, 0.6), (0.5, 0.3), (0.5, 0.7))  # span and band
_CLOSING = 12 * HOUR
_LENT_TANK = 6 * HOUR  # of mean demand
_LENT_LEVEL = 0.6


@dataclass(frozen=True, eq=False)
class Task:
    """The periods in which a baseline must meet `demand`, on a simulated `site`."""

    site: Site
    demand: Series
    start: Array
    end: Array
    final_volume: float | None = None  # where the tank should end

    def run(self, drive: Callable[[Plant, int], Array], on_progress: Progress | None = None) -> Meter:
        """`drive` takes the plant through one period and gives its mean flows."""
        meter, plant = Meter(self.site), None
        for period, start in enumerate(self.start):
            if plant is None or start - plant.time > DAY:
                plant = Plant(self.site, start, demand=self.demand)
            elif start - plant.time > 1:
                # A gap in the record: the pumps go on as they are, uncounted, and the tank keeps its level.
                volume = plant.truth.volume
                plant.advance(start - plant.time)
                plant.process.set_volume(volume)
                plant.process.reset_totals()
            meter.add(plant, drive(plant, period))
            if on_progress:
                on_progress((period + 1) / len(self.start))
        return meter

    def outcome(self, tuning: Tuning, on_progress: Progress | None = None) -> Outcome:
        baseline = tuning(self.site)
        if self.final_volume is not None:
            window = min(_CLOSING, (self.end[-1] - self.start[0]) / 2)
            baseline.close_at(self.final_volume, self.end[-1] - window, self.end[-1])

        def drive(plant: Plant, period: int) -> Array:
            seconds = self.end[period] - self.start[period]
            ticks = max(math.ceil(seconds / baseline.interval - 0.01), 1)
            flows = []
            for _ in range(ticks):
                plant.drive(baseline.settings(plant, seconds / ticks))
                plant.advance(seconds / ticks)
                flows.append(plant.truth.flow)
            return np.asarray(np.mean(flows, axis=0))

        return self.run(drive, on_progress).outcome(baseline.title, baseline.description)

    def tuned(self, tunings: Sequence[Tuning], on_progress: Progress) -> Outcome:
        """With the tuning that does best in the first week."""
        if len(tunings) == 1:
            return self.outcome(tunings[0], on_progress)
        count = int((np.cumsum(self.end - self.start) <= WEEK + 1).sum()) or 1
        whole = count == len(self.start)
        week = self if whole else Task(self.site, self.demand, self.start[:count], self.end[:count])
        trials = [(week.outcome(tuning, lambda _: on_progress(0.0)), tuning) for tuning in tunings]
        best, tuning = min(trials, key=lambda trial: self._merit(trial[0]))
        return best if whole else self.outcome(tuning, on_progress)

    def _merit(self, outcome: Outcome) -> tuple[float, ...]:
        """Lower is better: supply first, then the limits, then cost per m³."""
        tank, water = self.site.storage, max(outcome.useful_m3, 1.0)
        drained = tank is not None and (outcome.lowest_storage_m3 or 0.0) < tank.min_volume
        return (
            round(outcome.shortfall_m3 / water, 3),
            round(outcome.worst_head_violation_m, 1),
            drained,
            outcome.cost / water,
        )


def at_equal_water(baseline: Outcome, controller: Outcome) -> Outcome:
    """Charge or credit a baseline, at its own mean rates, for the water that it differs by."""
    if baseline.useful_m3 <= 0:
        return baseline
    share = controller.useful_m3 / baseline.useful_m3 - 1
    return replace(
        baseline,
        cost=baseline.cost * (1 + share),
        energy_kwh=baseline.energy_kwh * (1 + share),
        cost_adjustment=baseline.cost * share,
    )


def compare(task: Task, controller: Outcome, on_progress: Progress | None = None) -> Comparison:
    site, report = task.site, on_progress or (lambda _: None)
    task = replace(task, final_volume=controller.final_storage_m3 if site.storage else None)
    manners = (False, True) if site.storage else (False,)
    equal = task.tuned(
        [partial(EqualSpeed, steady=steady) for steady in manners], lambda done: report(done / 2)
    )

    notes, tank, trace = [], site.storage, controller.trace
    lent = _LENT_TANK * max(float(trace.demand.mean()), min(well.max_flow for well in site.wells))
    lends = tank is None or tank.max_volume - tank.min_volume < lent / 24
    if lends:
        level = _LENT_LEVEL * lent
        task = replace(
            task,
            site=replace(
                site,
                tanks=(Tank(STORAGE, 0.0, lent, level, level, outlet=0),),
                demands=(Demand(STORAGE, site.demand, tank=0),),
            ),
            final_volume=level,
        )
        notes.append(
            f"Level switching needs a tank to switch on, so it was lent one of {lent:.0f} m³. "
            "The other two policies had to follow the demand."
        )
    ladders = [partial(LevelSwitching, span=span, band=band) for span, band in _LADDERS]
    switched = task.tuned(ladders, lambda done: report((1 + done) / 2))
    if lends:
        switched = _without_tank(switched, _LENT_LEVEL * lent)
    report(1.0)

    baselines = {"equal_speed": equal, "level_switching": switched}
    for outcome in baselines.values():
        notes += _caveats(outcome, controller)
    policies = {name: at_equal_water(outcome, controller) for name, outcome in baselines.items()}
    return Comparison({"mpc": controller, **policies}, tuple(notes))


def _without_tank(outcome: Outcome, lent_water: float) -> Outcome:
    if outcome.shortfall_m3 > 0:  # what the tank was lent with is not the field's to deliver
        owed = max(lent_water - (outcome.final_storage_m3 or 0.0), 0.0)
        outcome = replace(
            outcome, delivered_m3=outcome.delivered_m3 - owed, shortfall_m3=outcome.shortfall_m3 + owed
        )
    trace = replace(outcome.trace, volume=np.full_like(outcome.trace.volume, np.nan))
    return replace(outcome, final_storage_m3=None, lowest_storage_m3=None, trace=trace)


def _caveats(baseline: Outcome, controller: Outcome) -> list[str]:
    notes = []
    difference = baseline.useful_m3 - controller.useful_m3
    if abs(difference) > 0.05 * controller.useful_m3:
        notes.append(
            f"{baseline.title} differs from the controller by {difference:+.0f} m³ supplied and stored. "
            "That is over 5 %, so its adjusted cost is rough."
        )
    if baseline.surplus_m3 > 0.01 * baseline.pumped_m3:
        notes.append(
            f"{baseline.title} pumped {baseline.surplus_m3:.0f} m³ that was not needed, and pays for it."
        )
    return notes
