"""Runs the baselines over the controller's periods, and brings them to the same water."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpc.config.series import Series
from mpc.config.site import Site, Tank
from mpc.studies.baselines import PRICE_AWARE, Baseline, EqualSpeed, LevelSwitching
from mpc.studies.metering import Meter
from mpc.studies.outcome import Comparison, Outcome
from mpc.units import DAY, HOUR, WEEK, Array
from plant_sim.plant import Plant
from plant_sim.surroundings import mean

Progress = Callable[[float], None]  # is called with the share that is done
Tuning = Callable[[Site], Baseline]

_LEVEL_TUNINGS = ((0.9, 0.25), (0.9, 0.6), (0.5, 0.3), (0.5, 0.7))  # span and band
_EAGERNESSES = (0.5, 2.0, 8.0)  # see `SetPoints`; about 2 is best where a fifth of the lift is losses
_LEAST_EAGERNESS = 0.1  # the last resort, where a peak charge or the cost of starts outweighs the others
_CLOSING = 12 * HOUR  # at the end of a run, in which the tanks are steered to the controller's final volume
_SAME_PRICE = 1e-6  # as a share
_LENT_TANK = 6 * HOUR  # of mean demand
_LENT_LEVEL = 0.6  # of a lent tank's size, at the start and the end
_LEAST_OWN_TANK = 1 / 24  # of the tank that would be lent: a smaller one is too small to switch on
_ROUGH_ADJUSTMENT, _NOTABLE_SURPLUS = 0.05, 0.01  # shares of the water, above which a note is added
_INTERVAL_ROUNDING = 0.01  # of a baseline's interval, by which one may be longer


@dataclass(frozen=True, eq=False)
class BaselineCase:
    """The periods in which a baseline must meet the demand, on a simulated `site`."""

    site: Site
    demand: Series | None  # replaces the sum of the site's demands
    start: Array
    end: Array
    final_volume: float | None = None  # where all tanks together should end

    def run(self, drive: Callable[[Plant, int], Array], on_progress: Progress | None = None) -> Meter:
        """Meter a plant through all periods. `drive` takes it through one, and returns its mean flows."""
        meter, plant = Meter(self.site), None
        for period, start in enumerate(self.start):
            if plant is None or start - plant.time > DAY:
                plant = Plant(self.site, start, demand=self.demand)
                meter.connect(plant)
            elif start - plant.time > 1:
                # A gap in the record: the pumps go on as they are, uncounted, and each tank keeps its level.
                volume, plant.process.on_step = plant.truth.volume, None
                plant.advance(start - plant.time)
                plant.process.set_volume(volume)
                meter.connect(plant)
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
            ticks = max(math.ceil(seconds / baseline.interval - _INTERVAL_ROUNDING), 1)
            flows = []
            for _ in range(ticks):
                plant.drive(baseline.settings(plant, seconds / ticks))
                plant.advance(seconds / ticks)
                flows.append(plant.truth.flow)
            return np.asarray(np.mean(flows, axis=0))

        return self.run(drive, on_progress).outcome(baseline.title, baseline.description)

    def tuned(self, tunings: Sequence[Tuning], on_progress: Progress) -> Outcome:
        """The outcome with the tuning that does best in the first week."""
        if len(tunings) == 1:
            return self.outcome(tunings[0], on_progress)
        count = int((np.cumsum(self.end - self.start) <= WEEK + 1).sum()) or 1
        whole = count == len(self.start)
        week = self if whole else BaselineCase(self.site, self.demand, self.start[:count], self.end[:count])
        trials = [(week.outcome(tuning, lambda _: on_progress(0.0)), tuning) for tuning in tunings]
        best, tuning = min(trials, key=lambda trial: self._score(trial[0]))
        return best if whole else self.outcome(tuning, on_progress)

    def equal_speed(self, on_progress: Progress) -> Outcome:
        choices = (False, True) if self.site.tanks else (False,)
        return self.tuned([partial(EqualSpeed, steady=steady) for steady in choices], on_progress)

    def level_switching(self, on_progress: Progress) -> Outcome:
        tunings = [partial(LevelSwitching, span=span, band=band) for span, band in _LEVEL_TUNINGS]
        return self.tuned(tunings if self.site.tanks else tunings[:1], on_progress)

    def price_aware(self, others: Sequence[Outcome], on_progress: Progress) -> Outcome:
        """The outcome with set points by time of day, or the better of `others` if those do not beat it.

        `others` has equal speed, and level switching if that ran on this site. The better one's rule is tried
        first.
        """
        span, band = _LEVEL_TUNINGS[0]
        rules: list[Tuning] = [
            partial(EqualSpeed, steady=True),
            partial(LevelSwitching, span=span, band=band),
        ]
        best, price = min(others, key=self._score), others[0].trace.price
        if not self.site.tanks or len(others) == 1:
            cause = "there is no tank to work with"
        elif np.ptp(price) <= _SAME_PRICE * np.abs(price).max():
            cause = "the price does not vary"
        else:
            cause = "no set points did better"
            boldly = [partial(_knowing_prices, rule, one) for rule in rules for one in _EAGERNESSES]
            for tunings in (boldly, [partial(_knowing_prices, rules[others.index(best)], _LEAST_EAGERNESS)]):
                outcome = self.tuned(tunings, on_progress)
                if self._score(outcome) < self._score(best):
                    return outcome
        return replace(best, title=PRICE_AWARE, description=f"As {best.title.lower()}, since {cause}.")

    def _score(self, outcome: Outcome) -> tuple[float, ...]:
        """A key by which lower is better: supply first, then the limits, then cost per m³."""
        water = max(outcome.useful_m3, 1.0)
        pressures = [broken.amount for broken in outcome.limits_broken if broken.limit.endswith("pressure")]
        return (
            round(outcome.shortfall_m3 / water, 3),
            round(max([outcome.worst_head_violation_m, *pressures]), 1),
            any(outcome.tanks[tank.name].lowest_m3 < tank.min_volume for tank in self.site.tanks),
            len({broken.limit for broken in outcome.limits_broken}),
            outcome.cost / water,
        )


def _knowing_prices(rule: Tuning, eagerness: float, site: Site) -> Baseline:
    return rule(site).knowing_prices(eagerness)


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


def compare(case: BaselineCase, controller: Outcome, on_progress: Progress | None = None) -> Comparison:
    """Run and tune each baseline on the case, and set them beside the `controller`'s outcome."""
    site, report = case.site, on_progress or (lambda _: None)
    case = replace(case, final_volume=controller.final_storage_m3 if site.tanks else None)
    equal = case.equal_speed(lambda done: report(done / 3))

    notes, own_case = [], case
    if lent := _with_lent_tanks(case, controller):
        case = replace(case, site=lent, final_volume=sum(tank.initial_volume for tank in lent.tanks))
        sizes = " and ".join(f"one of {tank.max_volume:.0f} m³" for tank in lent.tanks)
        notes.append(
            f"Level switching needs a tank to switch on, so it was lent {sizes}. "
            "The other policies had to follow the demand."
        )
    switched = case.level_switching(lambda done: report((1 + done) / 3))
    if lent:
        switched = _without_tanks(switched, sum(tank.initial_volume for tank in lent.tanks))
    aware = own_case.price_aware([equal] if lent else [equal, switched], lambda done: report((2 + done) / 3))
    report(1.0)

    baselines = {"equal_speed": equal, "level_switching": switched, "price_aware": aware}
    for outcome in baselines.values():
        notes += _caveats(outcome, controller)
    policies = {name: at_equal_water(outcome, controller) for name, outcome in baselines.items()}
    return Comparison({"mpc": controller, **policies}, tuple(notes))


def _with_lent_tanks(case: BaselineCase, controller: Outcome) -> Site | None:
    """The site with a tank behind each outlet that has a demand; None if it has storage worth the name."""
    site, seconds = case.site, case.end[-1] - case.start[0]
    if any(tank.area for tank in site.tanks):
        return None
    smallest = min(well.max_flow for well in site.wells)
    means = np.array([mean(demand.flow, case.start[0], seconds) for demand in site.demands])
    shares = means / means.sum() if means.any() else np.ones(len(means))
    tanks: list[Tank] = []
    demands = list(site.demands)
    for n, demand in enumerate(site.demands):
        outlet = demand.outlet if demand.tank is None else site.tanks[demand.tank].outlet
        if outlet is not None:
            size = _LENT_TANK * max(float(shares[n] * controller.trace.demand.mean()), smallest)
            demands[n] = replace(demand, outlet=None, tank=len(tanks))
            tanks.append(Tank(demand.name, 0.0, size, _LENT_LEVEL * size, _LENT_LEVEL * size, outlet=outlet))
    own = sum(tank.max_volume - tank.min_volume for tank in site.tanks)
    if own >= _LEAST_OWN_TANK * sum(tank.max_volume for tank in tanks):
        return None
    return replace(site, tanks=tuple(tanks), demands=tuple(demands))


def _without_tanks(outcome: Outcome, lent_water: float) -> Outcome:
    if outcome.shortfall_m3 > 0:  # what the tank was lent with is not the field's to deliver
        owed = max(lent_water - (outcome.final_storage_m3 or 0.0), 0.0)
        outcome = replace(
            outcome, delivered_m3=outcome.delivered_m3 - owed, shortfall_m3=outcome.shortfall_m3 + owed
        )
    trace = replace(outcome.trace, volume=np.full_like(outcome.trace.volume, np.nan))
    broken = tuple(entry for entry in outcome.limits_broken if not entry.limit.startswith("storage"))
    return replace(
        outcome, final_storage_m3=None, lowest_storage_m3=None, tanks={}, limits_broken=broken, trace=trace
    )


def _caveats(baseline: Outcome, controller: Outcome) -> list[str]:
    notes = []
    difference = baseline.useful_m3 - controller.useful_m3
    if abs(difference) > _ROUGH_ADJUSTMENT * controller.useful_m3:
        notes.append(
            f"{baseline.title} differs from the controller by {difference:+.0f} m³ supplied and stored. "
            f"That is over {100 * _ROUGH_ADJUSTMENT:g} %, so its adjusted cost is rough."
        )
    if baseline.surplus_m3 > _NOTABLE_SURPLUS * baseline.pumped_m3:
        notes.append(
            f"{baseline.title} pumped {baseline.surplus_m3:.0f} m³ that was not needed, and pays for it."
        )
    return notes
