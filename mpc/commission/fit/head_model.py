"""Heads as a function of the parameters, and the parameters that fit measured heads best.

Only the aquifer's two or three are sought by iteration. Heads are linear in all others, so for each solution
aquifer those come from one bounded linear solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mpc.commission.fit.bounded_least_squares import bounded_solve
from mpc.commission.fit.parameters import LINEAR_LOSS, QUADRATIC_LOSS, RANGES, REST_HEAD, Parameters
from mpc.commission.fit.response_basis import ResponseBasis
from mpc.commission.fit.stresses import StressTerm
from mpc.commission.fit.unlogged import UnloggedFlow
from mpc.config.series import Constant
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances, step_response, uniform_response
from mpc.units import Array, Mask

_POWERS = {REST_HEAD: 0, LINEAR_LOSS: 1, QUADRATIC_LOSS: 2}
_STEP = 1e-4  # of a logarithm, for derivatives
# The parameters' priors are so wide that they only keep what the data leave open near its written value.
_PRIOR_LOG_DEVIATION = 30.0
_PRIOR_HEAD_DEVIATION = 1000.0  # m, of a rest head, or of a well loss at the largest flow
_MOST_EVALUATIONS = 40  # a search in three unknowns that needs more has no clear minimum
_INSIDE = 0.01  # of a logarithm: the search must start off its bounds


class NoiseClass(IntEnum):
    """Heads of one class share a noise level. A running well's also carries its flow meter's error."""

    MONITOR = 0
    IDLE = 1
    RUNNING = 2
    SWITCHING = 3  # within a row of a change of its flow, whose moment is not known


@dataclass(frozen=True, eq=False)
class FittedRows:
    """The rows that are fitted: their times and heads, and the flows, squared and filtered flows there."""

    times: Array
    time_offset: float  # added to a time, it gives that of the site's series
    head: Array
    noise_class: np.ndarray  # of each head
    flow: Array
    square: Array
    states: Array  # (row, time constant, well)


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """What a model is made of."""

    site: Site
    basis: ResponseBasis
    rows: FittedRows
    earlier: Sequence[UnloggedFlow] = ()
    gaps: Sequence[UnloggedFlow] = ()
    stress_terms: Sequence[StressTerm] = ()
    radius_factor: Array | None = None  # each well may act as if its radius were up to so much larger


@dataclass(frozen=True, eq=False)
class Solution:
    """`vector` holds the parameters, then the unlogged flows, then the stress_terms."""

    vector: Array
    error: Array  # measured less modelled, (row, point)

    def cost(self, weight: Array) -> float:
        return float((np.nan_to_num(self.error * weight) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Regressors:
    """One point's head is `vector[entries] @ slopes`, less the drawdown of the logged flows."""

    point: int
    entries: np.ndarray
    slopes: Array  # (entry, row)


class HeadModel:
    """Rest head, less drawdown and well losses, plus the effect of other stresses."""

    def __init__(self, terms: ModelTerms) -> None:
        self.terms, self.site, self.basis, self.rows = terms, terms.site, terms.basis, terms.rows
        self.parameters = parameters = Parameters(self.site)
        self.count, rows = len(parameters.all), self.rows
        self.points = np.flatnonzero(~np.isnan(rows.head).all(axis=0))
        # Each pair of wells is at one distance, so half of the well functions are enough.
        self._distances, self._pair = np.unique(distances(self.site)[self.points], return_inverse=True)
        self._head = rows.head.copy()
        for point in self.points:
            if not isinstance(series := self.site.points[point].rest_head, Constant):
                self._head[:, point] -= [series.at(time) for time in rows.times + rows.time_offset]
        self._states = rows.states.reshape(len(rows.times), -1)

        unlogged = [*terms.earlier, *terms.gaps]
        spans: dict[tuple[float, float], list[int]] = {}
        for n, part in enumerate(unlogged):
            spans.setdefault((part.start, part.end), []).append(n)
        self._pulses = [
            (
                members,
                [unlogged[n].well for n in members],
                -self.basis.pulse_states(*span, rows.times).T.copy(),
            )
            for span, members in spans.items()
        ]
        self._first_stress_term = self.count + len(unlogged)
        self._regressors = [self._regressors_of(int(point), len(unlogged)) for point in self.points]

        largest = max(rows.flow.max(), 1e-6)
        deviations = [
            _PRIOR_LOG_DEVIATION if p.point is None else _PRIOR_HEAD_DEVIATION / largest ** _POWERS[p.key]
            for p in parameters.all
        ]
        deviations += [part.deviation for part in unlogged] + [term.deviation for term in terms.stress_terms]
        self.prior_weight = 1 / np.maximum(deviations, 1e-9)
        likely = [part.likely - part.assumed for part in unlogged]
        self.prior = np.concatenate([parameters.written, likely, np.zeros(len(terms.stress_terms))])
        self._lowest = np.concatenate(
            [
                np.where(parameters.having(LINEAR_LOSS, QUADRATIC_LOSS), 0.0, -np.inf),
                [-part.assumed for part in unlogged],
                [term.lowest for term in terms.stress_terms],
            ]
        )

    def _regressors_of(self, point: int, unlogged: int) -> Regressors:
        """The unlogged flows come first. Their slopes depend on the aquifer, and are filled in for each."""
        rows = self.rows
        slopes = dict.fromkeys(range(self.count, self.count + unlogged), np.zeros(len(rows.times)))
        for entry, parameter in enumerate(self.parameters.all):
            if parameter.point == point and parameter.key == REST_HEAD:
                slopes[entry] = np.ones(len(rows.times))
            elif parameter.point == point:
                slopes[entry] = -(rows.flow if parameter.key == LINEAR_LOSS else rows.square)[:, point]
        for entry, term in enumerate(self.terms.stress_terms, self._first_stress_term):
            if term.point in (None, point):
                slopes[entry] = term.shape
        table = np.array(list(slopes.values())).reshape(len(slopes), len(rows.times))
        return Regressors(point, np.array(list(slopes), dtype=int), table)

    def with_terms(self, **changes: Any) -> "HeadModel":
        return HeadModel(replace(self.terms, **changes))

    def stress_effect(self, vector: Array, cause: str) -> float:
        """The range over which this stress moves the head, at the point where that is largest."""
        rise = np.zeros(self.rows.head.shape)
        for term, gain in zip(self.terms.stress_terms, vector[self._first_stress_term :], strict=True):
            if term.cause == cause:
                rise[:, slice(None) if term.point is None else [term.point]] += gain * term.shape[:, None]
        return float(np.ptp(rise, axis=0).max())

    def aquifer(self, vector: Array) -> UniformAquifer:
        transmissivity, storativity, *leakage = np.exp(vector[: self.parameters.aquifer_count])
        return UniformAquifer(transmissivity, storativity, leakage[0] if leakage else None)

    def response(self, vector: Array, lags: Array) -> Array:
        """The step response, by lag, measured point and well."""
        if not self.parameters.aquifer_count:
            return step_response(self.site, lags)[:, self.points]
        return uniform_response(self.aquifer(vector), self._distances, lags[:, None])[:, self._pair]

    def _targets(self, vector: Array) -> Array:
        """(measured point, row): what the regressors are to match. Those of unlogged flows are set too."""
        weights = self.basis.weights(self.response(vector, self.basis.lags))
        for members, wells, pulse in self._pulses:
            own = weights[:, :, wells].reshape(len(weights), -1).T @ pulse
            for regressors, slopes in zip(
                self._regressors, own.reshape(len(self.points), len(wells), -1), strict=True
            ):
                regressors.slopes[members] = slopes
        drawdown = self._states @ weights.transpose(0, 2, 1).reshape(-1, len(self.points))
        return np.asarray((self._head[:, self.points] + drawdown).T)

    def lowest(self, vector: Array) -> Array:
        """The lower bounds. A linear loss of −ln(f)/(2πT) stands for a radius f times as large."""
        lowest = self._lowest.copy()
        if self.terms.radius_factor is not None:
            losses = np.flatnonzero(self.parameters.having(LINEAR_LOSS))
            lowest[losses] = -np.log(self.terms.radius_factor) / (2 * np.pi * np.exp(vector[0]))
        return lowest

    def solve_linear(self, vector: Array, free: Mask, weight: Array) -> Solution:
        """The best free linear parameters for this vector's aquifer. Unused heads have no weight."""
        vector = np.concatenate([vector[: self.count], self.prior[self.count :]])
        sought = np.concatenate([free, np.ones(len(self.prior) - self.count, dtype=bool)])
        sought[: self.parameters.aquifer_count] = False
        vector[sought] = self.prior[sought]
        targets, lowest = self._targets(vector), self.lowest(vector)
        normal, gradient = np.diag(self.prior_weight**2), np.zeros(len(vector))
        for regressors, target in zip(self._regressors, targets, strict=True):
            own = np.ascontiguousarray(weight[:, regressors.point])
            weighted = regressors.slopes * own
            normal[np.ix_(regressors.entries, regressors.entries)] += weighted @ weighted.T
            left = np.where(own > 0, target - vector[regressors.entries] @ regressors.slopes, 0.0)
            gradient[regressors.entries] += weighted @ (left * own)
        if sought.any():
            room = (lowest - vector)[sought]
            vector[sought] += bounded_solve(normal[np.ix_(sought, sought)], gradient[sought], room)
        vector[sought] = np.maximum(vector, lowest)[sought]
        return Solution(vector, self._error(targets, vector))

    def _error(self, targets: Array, vector: Array) -> Array:
        error = np.full(self._head.shape, np.nan)
        for regressors, target in zip(self._regressors, targets, strict=True):
            error[:, regressors.point] = target - vector[regressors.entries] @ regressors.slopes
        return error

    def solve(self, start: Array, free: Mask, weight: Array, tolerance: float) -> Solution:
        """Weighted least squares from `start`, whose other entries stay as they are."""
        sought = np.flatnonzero(free[: self.parameters.aquifer_count])
        vector, used = start.copy(), weight > 0

        def residuals(logarithms: Array) -> Array:
            vector[sought] = logarithms
            solution = self.solve_linear(vector, free, weight)
            return np.concatenate(
                [(solution.error * weight)[used], (solution.vector - self.prior) * self.prior_weight]
            )

        if len(sought):
            low, high = np.log([RANGES[self.parameters.all[entry].key] for entry in sought]).T
            first = np.clip(start[sought], low + _INSIDE, high - _INSIDE)
            # Counted from 1, all take the same relative step, and the first move is a modest factor.
            found = least_squares(
                lambda move: residuals(first + move - 1),
                np.ones(len(sought)),
                bounds=(low - first + 1, high - first + 1),
                diff_step=_STEP / 10,
                xtol=10 * tolerance,
                ftol=tolerance,
                max_nfev=_MOST_EVALUATIONS,
            )
            vector[sought] = first + found.x - 1
        return self.solve_linear(vector, free, weight)

    def sensitivities(self, solution: Solution) -> list[Regressors]:
        """For each measured point, the derivative of its head by each entry that it depends on."""
        aquifer = np.arange(self.parameters.aquifer_count)
        nudged = [solution.vector + _STEP * (np.arange(len(solution.vector)) == entry) for entry in aquifer]
        slopes = [np.nan_to_num(solution.error - self._error(self._targets(v), v)) / _STEP for v in nudged]
        self._targets(solution.vector)
        return [
            Regressors(
                regressors.point,
                np.append(aquifer, regressors.entries),
                np.vstack([*(slope[:, regressors.point] for slope in slopes), regressors.slopes]),
            )
            for regressors in self._regressors
        ]
