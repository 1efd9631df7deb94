"""The steps of a fit: a first guess, spikes set aside, the simplest background, and what stays open."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mpc.commission.fit.background import DRIFT
from mpc.commission.fit.meter_noise import MAD_TO_DEVIATION
from mpc.commission.fit.model import Condition, Model, Trial
from mpc.commission.fit.parameters import LEAKAGE, RANGES, REST_HEAD, STORATIVITY, TRANSMISSIVITY
from mpc.commission.fit.record import Record
from mpc.commission.fit.uncertainty import Uncertainty
from mpc.config.site import UniformAquifer
from mpc.units import Array, Mask

HELD_OUT_SHARE = 0.2
_GUESSES = {TRANSMISSIVITY: (3e-4, 3e-3, 3e-2), STORATIVITY: (3e-5, 1e-3, 3e-2), LEAKAGE: (300.0, 3000.0)}
_SPIKE = 5.0  # standard deviations
_LEAST_SPIKE = 0.05  # m
_LEAST_HEADS = 10  # that give a noise level
LEAST_NOISE = 0.001  # m
FINE, ROUGH = 1e-6, 1e-3  # the relative gain in cost at which a search ends


@dataclass(frozen=True, eq=False)
class Stage:
    """Where the search stands. `weight` is 1 over the noise for each head, and 0 for a spike or a blank."""

    model: Model
    free: Mask
    weight: Array
    trial: Trial

    @property
    def cost(self) -> float:
        return self.trial.cost(self.weight)

    def refitted(
        self,
        model: Model | None = None,
        free: Mask | None = None,
        start: Array | None = None,
        tolerance: float = FINE,
    ) -> "Stage":
        model, free = model or self.model, self.free if free is None else free
        trial = model.fitted(self.trial.vector if start is None else start, free, self.weight, tolerance)
        return Stage(model, free, self.weight, trial)

    def holding(self, chosen: Mask) -> "Stage":
        """Fitted again with these parameters at the site file's values."""
        start = self.trial.vector.copy()
        start[: len(chosen)][chosen] = self.model.parameters.written[chosen]
        return self.refitted(free=self.free & ~chosen, start=start)


def first_stage(model: Model, free: Mask, start: Array | None = None) -> Stage:
    """From the best of the site file's aquifer and a few others, as the file's may be a mere placeholder."""
    parameters, head = model.parameters, model.rows.head
    start = parameters.written if start is None else start
    weight = np.zeros(head.shape)
    for point in model.points:
        low, middle, high = np.nanquantile(head[:, point], [0.1, 0.5, 0.9])
        weight[:, point] = 10.0 * (np.abs(head[:, point] - middle) < 50 + 5 * (high - low))
    aquifer = parameters.all[: parameters.aquifer_count]
    choices = [_GUESSES[p.key] if sought else [p.written] for p, sought in zip(aquifer, free, strict=False)]
    starts = [np.append(np.log(guess), start[len(aquifer) :]) for guess in product(*choices)]
    trials = (model.completed(vector, free, weight) for vector in [start, *starts])
    best = min(trials, key=lambda trial: np.nansum(np.abs(trial.error * weight)))
    return Stage(model, free, weight, best).refitted(tolerance=ROUGH)


def without_spikes(stage: Stage, tolerance: float = FINE) -> Stage:
    for _ in range(5):
        weight = _weights(stage)
        settled = np.isclose(weight, stage.weight, rtol=0.3).mean() > 0.995
        stage = replace(stage, weight=weight).refitted(tolerance=tolerance if settled else ROUGH)
        if settled:
            break
    return stage


def _weights(stage: Stage) -> Array:
    error, weight = stage.trial.error, np.zeros(stage.weight.shape)
    apart, points = np.zeros(error.shape), stage.model.points
    apart[:, points] = np.abs(error[:, points] - np.nanmedian(error[:, points], axis=0))
    least = LEAST_NOISE
    for condition in Condition:
        members = (stage.model.rows.condition == condition) & ~np.isnan(error)
        if not members.any():
            continue
        usual = np.median(apart[members])
        own = [np.median(a[m]) if m.any() else 0.0 for a, m in zip(apart.T, members.T, strict=True)]
        deviation = MAD_TO_DEVIATION * np.maximum(own, usual)
        kept = members & (apart <= np.maximum(_SPIKE * np.maximum(deviation, least), _LEAST_SPIKE))
        noise = max(float(np.sqrt(np.mean(error[kept] ** 2))), least)
        weight[kept] = 1 / noise
        # A few heads in a worse condition must not outweigh the rest, just because the model can meet them.
        least = noise if condition is not Condition.MONITOR and kept.sum() >= _LEAST_HEADS else least
    return weight


def with_simplest_background(stage: Stage) -> Stage:
    """Pumping before the record and a drift are kept in the model only where the heads clearly show them.

    Either can also mimic an aquifer that is not uniform, at the price of far-off rest heads.
    """
    terms, slack = stage.model.terms, 0.01 * (stage.weight > 0).sum()
    recent = [part for part in terms.earlier if part.end == terms.memory.epochs[0]]
    measured = [one for one in terms.influences if one.cause != DRIFT]
    for changes, worse in (
        ({"earlier": recent}, 1.1),
        ({"influences": measured}, 1.05),
        ({"earlier": ()}, 1.02),
    ):
        simpler = stage.refitted(stage.model.varied(**changes), tolerance=ROUGH)
        if simpler.cost < worse * stage.cost + slack:
            stage = simpler
    return without_spikes(stage)


def with_static_heads(record: Record, stage: Stage, notes: list[str]) -> Stage:
    """At a constant rate, drawdown counts from the level before: a free one trades against storativity."""
    parameters, static = stage.model.parameters, record.static_heads()
    pinned = stage.free & parameters.having(REST_HEAD)
    if not pinned.any():
        return stage
    start = stage.trial.vector.copy()
    for entry in np.flatnonzero(pinned):
        read = static[parameters.all[entry].point]
        start[entry] = parameters.written[entry] if np.isnan(read) else read
    afresh = first_stage(stage.model, stage.free & ~pinned, start)
    held = stage.refitted(free=afresh.free, start=afresh.trial.vector)
    heads = stage.model.rows.head[stage.weight > 0]
    shift = np.abs(start - stage.trial.vector)[: len(pinned)][pinned].max()
    is_far_worse = held.cost > 16 * stage.cost and held.trial.error[stage.weight > 0].std() > 0.02
    if is_far_worse or (held.cost > 2 * stage.cost and shift > np.ptp(heads)):
        notes.append(
            "The levels before the test do not match the heads during it, so rest heads were fitted."
        )
        return stage
    notes.append(
        "As this is a pumping test, rest heads are the levels read before it, or else the site file's."
    )
    return held


def settle(stage: Stage) -> tuple[Stage, Mask]:
    """Hold what the data cannot determine at the site file's value. Also returns which that is."""
    parameters = stage.model.parameters
    open_ = Uncertainty(stage.model, stage.trial, stage.weight).undetermined(stage.free)
    # The data may rule a written value out without settling on another: a leakage too slight to see.
    for holding in (open_, open_ & ~parameters.having(*RANGES)):
        if holding.any():
            held = stage.holding(holding)
            if held.cost <= max(1.2 * stage.cost, 0.1 * (stage.weight > 0).sum()):
                return held, open_
    return stage, open_


def held_out_error(stage: Stage) -> tuple[Array, int] | None:
    """The errors in the last fifth of the rows when the others are fitted, and the first of those rows."""
    cut = round(len(stage.weight) * (1 - HELD_OUT_SHARE))
    weight = np.where(np.arange(len(stage.weight))[:, None] < cut, stage.weight, 0.0)
    if (weight > 0).sum() <= stage.free.sum() or not stage.weight[cut:].any():
        return None
    return replace(stage, weight=weight).refitted(tolerance=ROUGH).trial.error[cut:][
        stage.weight[cut:] > 0
    ], cut


def leaky_alternative(record: Record, stage: Stage) -> float | None:
    """The leakage factor of a Hantush aquifer that fits far better than the site's Theis aquifer."""
    aquifer = record.site.aquifer
    if not isinstance(aquifer, UniformAquifer) or aquifer.leakage_factor is not None or not stage.free[0]:
        return None
    site = replace(stage.model.site, aquifer=replace(aquifer, leakage_factor=2000.0))
    model = stage.model.varied(site=site)
    start = np.insert(stage.trial.vector, 2, model.parameters.written[2])
    leaky = stage.refitted(model, np.insert(stage.free, 2, True), start, ROUGH)
    is_better = leaky.cost < 0.7 * stage.cost and stage.cost > 0.1 * (stage.weight > 0).sum()
    return float(np.exp(leaky.trial.vector[2])) if is_better else None
