"""The steps of a calibration: first guess, outliers, simplest model, and undetermined parameters."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mpc.commission.fit.head_model import HeadModel, NoiseClass, Solution
from mpc.commission.fit.observations import Observations
from mpc.commission.fit.parameters import LEAKAGE, RANGES, REST_HEAD, STORATIVITY, TRANSMISSIVITY
from mpc.commission.fit.statistics import MAD_TO_DEVIATION
from mpc.commission.fit.stresses import DRIFT
from mpc.commission.fit.uncertainty import Uncertainty
from mpc.config.site import UniformAquifer
from mpc.units import Array, Mask

FINE, ROUGH = 1e-6, 1e-3  # the relative gain in cost at which a search ends
LEAST_NOISE = 0.001  # m; no level sensor resolves less
_HELD_OUT_SHARE = 0.2

_GUESSES = {TRANSMISSIVITY: (3e-4, 3e-3, 3e-2), STORATIVITY: (3e-5, 1e-3, 3e-2), LEAKAGE: (300.0, 3000.0)}
_GUESSED_NOISE = 0.1  # m, until there are errors to measure it by
_GROSS_ERROR = 50.0  # m from a point's median head, beyond `_SPIKE` times its usual range

_SPIKE = 5.0  # standard deviations
_LEAST_SPIKE = 0.05  # m; a smaller error does no harm
_LEAST_HEADS = 10  # that give a noise level
_MOST_REWEIGHTINGS = 5
_SAME_WEIGHT, _SETTLED_SHARE = 0.3, 0.995  # reweighting ends when so many weights change by less, relatively

# A cost is a sum of squared weighted errors, so noise alone gives 1 for each head.
# The thresholds after the first two are ratios of costs.
_NEGLIGIBLE_COST = 0.1  # for each head: the fit is then nearer than `LEAST_NOISE`, and ratios mean nothing
_SIMPLER_COST = 0.01  # for each head: so much is always given up for a simpler model
_WITHOUT_DISTANT_PUMPING, _WITHOUT_DRIFT, _WITHOUT_EARLIER_PUMPING = 1.1, 1.05, 1.02
_WITH_WRITTEN_VALUES = 1.2  # beyond this, the data rule the site file's value out
_WITH_LEAKAGE = 0.7  # below this, a leaky aquifer is proposed
_WORSE, _FAR_WORSE = 2.0, 16.0  # with the levels before a test as rest heads
_VISIBLE_ERROR = 0.02  # m; a smaller one is no reason to distrust those levels
_GUESSED_LEAKAGE = 2000.0  # m


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model with its best solution so far."""

    model: HeadModel
    free: Mask  # the parameters that are sought
    weight: Array  # 1 over each head's noise; 0 for a spike or a blank
    solution: Solution

    @property
    def cost(self) -> float:
        return self.solution.cost(self.weight)

    @property
    def used(self) -> Mask:
        return self.weight > 0

    def refitted(
        self,
        model: HeadModel | None = None,
        free: Mask | None = None,
        start: Array | None = None,
        tolerance: float = FINE,
    ) -> "Calibration":
        model, free = model or self.model, self.free if free is None else free
        start = self.solution.vector if start is None else start
        return Calibration(model, free, self.weight, model.solve(start, free, self.weight, tolerance))

    def holding(self, chosen: Mask) -> "Calibration":
        """Fit again with the chosen parameters at the site file's values."""
        start = self.solution.vector.copy()
        start[: len(chosen)][chosen] = self.model.parameters.written[chosen]
        return self.refitted(free=self.free & ~chosen, start=start)

    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.model, self.solution, self.weight)


@dataclass(frozen=True)
class HeldOut:
    """The error in the rows from `start` on, when only those before are fitted."""

    start: float
    rmse: float


def first_calibration(model: HeadModel, free: Mask, start: Array | None = None) -> Calibration:
    """Start from the best of the site file's aquifer and a few others, as the file's may be a placeholder."""
    parameters, head = model.parameters, model.rows.head
    start = parameters.written if start is None else start
    weight = np.zeros(head.shape)
    for point in model.points:
        low, middle, high = np.nanquantile(head[:, point], [0.1, 0.5, 0.9])
        is_plausible = np.abs(head[:, point] - middle) < _GROSS_ERROR + _SPIKE * (high - low)
        weight[:, point] = is_plausible / _GUESSED_NOISE
    aquifer = parameters.all[: parameters.aquifer_count]
    choices = [_GUESSES[p.key] if sought else [p.written] for p, sought in zip(aquifer, free, strict=False)]
    starts = [np.append(np.log(guess), start[len(aquifer) :]) for guess in product(*choices)]
    solutions = (model.solve_linear(vector, free, weight) for vector in [start, *starts])
    best = min(solutions, key=lambda solution: np.nansum(np.abs(solution.error * weight)))
    return Calibration(model, free, weight, best).refitted(tolerance=ROUGH)


def without_spikes(calibration: Calibration, tolerance: float = FINE) -> Calibration:
    """Iteratively reweighted least squares, in which outliers get no weight."""
    for _ in range(_MOST_REWEIGHTINGS):
        weight = _weights(calibration)
        settled = np.isclose(weight, calibration.weight, rtol=_SAME_WEIGHT).mean() > _SETTLED_SHARE
        calibration = replace(calibration, weight=weight).refitted(tolerance=tolerance if settled else ROUGH)
        if settled:
            break
    return calibration


def _weights(calibration: Calibration) -> Array:
    error, weight = calibration.solution.error, np.zeros(calibration.weight.shape)
    distance, points = np.zeros(error.shape), calibration.model.points
    distance[:, points] = np.abs(error[:, points] - np.nanmedian(error[:, points], axis=0))
    least = LEAST_NOISE
    for noise_class in NoiseClass:
        members = (calibration.model.rows.noise_class == noise_class) & ~np.isnan(error)
        if not members.any():
            continue
        by_point = [np.median(d[m]) if m.any() else 0.0 for d, m in zip(distance.T, members.T, strict=True)]
        deviation = MAD_TO_DEVIATION * np.maximum(by_point, np.median(distance[members]))
        kept = members & (distance <= np.maximum(_SPIKE * np.maximum(deviation, least), _LEAST_SPIKE))
        noise = max(float(np.sqrt(np.mean(error[kept] ** 2))), least)
        weight[kept] = 1 / noise
        # A few heads of a noisier class must not outweigh the rest, just because the model can meet them.
        least = noise if noise_class is not NoiseClass.MONITOR and kept.sum() >= _LEAST_HEADS else least
    return weight


def with_simplest_model(calibration: Calibration) -> Calibration:
    """Keep earlier pumping and a drift in the model only where the heads clearly show them.

    Either can also mimic an aquifer that is not uniform, at the price of far-off rest heads.
    """
    terms, slack = calibration.model.terms, _SIMPLER_COST * calibration.used.sum()
    recent = [part for part in terms.earlier if part.end == terms.earlier[0].end]
    measured = [term for term in terms.stress_terms if term.cause != DRIFT]
    for changes, allowed in (
        ({"earlier": recent}, _WITHOUT_DISTANT_PUMPING),
        ({"stress_terms": measured}, _WITHOUT_DRIFT),
        ({"earlier": ()}, _WITHOUT_EARLIER_PUMPING),
    ):
        simpler = calibration.refitted(calibration.model.with_terms(**changes), tolerance=ROUGH)
        if simpler.cost < allowed * calibration.cost + slack:
            calibration = simpler
    return without_spikes(calibration)


def with_static_heads(observations: Observations, calibration: Calibration, notes: list[str]) -> Calibration:
    """Take a constant-rate test's rest heads as read before it, as free ones trade against storativity."""
    model, static = calibration.model, observations.static_heads()
    rest_heads = calibration.free & model.parameters.having(REST_HEAD)
    if not rest_heads.any():
        return calibration
    start = calibration.solution.vector.copy()
    for entry in np.flatnonzero(rest_heads):
        read = static[model.parameters.all[entry].point]
        start[entry] = model.parameters.written[entry] if np.isnan(read) else read
    afresh = first_calibration(model, calibration.free & ~rest_heads, start)
    held, used = calibration.refitted(free=afresh.free, start=afresh.solution.vector), calibration.used
    shift = np.abs(start - calibration.solution.vector)[: len(rest_heads)][rest_heads].max()
    is_far_worse = (
        held.cost > _FAR_WORSE * calibration.cost and held.solution.error[used].std() > _VISIBLE_ERROR
    )
    if is_far_worse or (held.cost > _WORSE * calibration.cost and shift > np.ptp(model.rows.head[used])):
        notes.append(
            "The levels before the test do not match the heads during it, so rest heads were fitted."
        )
        return calibration
    notes.append(
        "As this is a pumping test, rest heads are the levels read before it, or else the site file's."
    )
    return held


def with_written_values(calibration: Calibration, undetermined: Mask) -> Calibration:
    """Hold undetermined parameters at the site file's values, unless the data rule those out.

    They may do so without settling on others, as for a leakage too slight to see.
    """
    allowed = max(_WITH_WRITTEN_VALUES * calibration.cost, _NEGLIGIBLE_COST * calibration.used.sum())
    for chosen in (undetermined, undetermined & ~calibration.model.parameters.having(*RANGES)):
        if chosen.any() and (held := calibration.holding(chosen)).cost <= allowed:
            return held
    return calibration


def held_out_error(calibration: Calibration, times: Array) -> HeldOut | None:
    """None if there are too few heads."""
    cut, weight = round(len(times) * (1 - _HELD_OUT_SHARE)), calibration.weight.copy()
    weight[cut:] = 0.0
    if (weight > 0).sum() <= calibration.free.sum() or not calibration.used[cut:].any():
        return None
    error = replace(calibration, weight=weight).refitted(tolerance=ROUGH).solution.error
    return HeldOut(float(times[cut]), float(np.sqrt(np.mean(error[cut:][calibration.used[cut:]] ** 2))))


def leaky_alternative(calibration: Calibration) -> float | None:
    """The leakage factor of a Hantush aquifer that fits far better than the site's Theis aquifer."""
    site = calibration.model.site
    aquifer = site.aquifer
    if not isinstance(aquifer, UniformAquifer) or aquifer.leakage_factor or not calibration.free[0]:
        return None
    site = replace(site, aquifer=replace(aquifer, leakage_factor=_GUESSED_LEAKAGE))
    model, entry = calibration.model.with_terms(site=site), list(RANGES).index(LEAKAGE)
    start = np.insert(calibration.solution.vector, entry, model.parameters.written[entry])
    leaky = calibration.refitted(model, np.insert(calibration.free, entry, True), start, ROUGH)
    is_negligible = calibration.cost <= _NEGLIGIBLE_COST * calibration.used.sum()
    if is_negligible or leaky.cost >= _WITH_LEAKAGE * calibration.cost:
        return None
    return model.aquifer(leaky.solution.vector).leakage_factor
