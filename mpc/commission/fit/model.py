"""Heads as a function of the parameters, and the parameters that fit measured heads best.

Only the aquifer's two or three are sought by iteration. Heads are linear in all others, so for each trial
aquifer those come from one bounded linear solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares, nnls

from mpc.commission.fit.background import Influence
from mpc.commission.fit.memory import Memory
from mpc.commission.fit.parameters import LINEAR_LOSS, QUADRATIC_LOSS, RANGES, REST_HEAD, Parameters
from mpc.commission.fit.unlogged import Unlogged
from mpc.config.series import Constant
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances, step_response, uniform_response
from mpc.units import Array, Mask

_POWERS = {REST_HEAD: 0, LINEAR_LOSS: 1, QUADRATIC_LOSS: 2}
_STEP = 1e-4  # of a logarithm, for derivatives


class Condition(IntEnum):
    """Heads of one condition share a noise level. A running well's also carries its flow meter's error."""

    MONITOR = 0
    IDLE = 1
    RUNNING = 2
    SWITCHING = 3  # within a row of a change of its flow, whose moment is not known


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that are fitted: their times and heads, and the flows, squared and filtered flows there."""

    times: Array
    opening: float  # added to a time, it gives that of the site's series
    head: Array
    condition: np.ndarray  # of each head
    flow: Array
    square: Array
    states: Array


@dataclass(frozen=True, eq=False)
class Terms:
    """What a model is made of. A well may act as if its radius were up to `widening` times the written."""

    site: Site
    memory: Memory
    rows: Rows
    earlier: Sequence[Unlogged] = ()
    gaps: Sequence[Unlogged] = ()
    influences: Sequence[Influence] = ()
    widening: Array | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """`vector` holds the parameters, then the unlogged flows, then the influences."""

    vector: Array
    error: Array  # measured less modelled, (row, point)

    def cost(self, weight: Array) -> float:
        return float((np.nan_to_num(self.error * weight) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Block:
    """One point's head is `vector[entries] @ slopes`, less the drawdown of the logged flows."""

    point: int
    entries: np.ndarray
    slopes: Array  # (entry, row)


class Model:
    def __init__(self, terms: Terms) -> None:
        self.terms, self.site, self.memory, self.rows = terms, terms.site, terms.memory, terms.rows
        self.parameters = parameters = Parameters(self.site)
        self.count, rows = len(parameters.all), self.rows
        self.points = np.flatnonzero(~np.isnan(rows.head).all(axis=0))
        # Each pair of wells is at one distance, so half of the well functions are enough.
        self._distances, self._pair = np.unique(distances(self.site)[self.points], return_inverse=True)
        self._head = rows.head.copy()
        for point in self.points:
            if not isinstance(series := self.site.points[point].rest_head, Constant):
                self._head[:, point] -= [series.at(time) for time in rows.times + rows.opening]
        self._states = rows.states.reshape(len(rows.times), -1)

        unlogged = [*terms.earlier, *terms.gaps]
        spans: dict[tuple[float, float], list[int]] = {}
        for n, part in enumerate(unlogged):
            spans.setdefault((part.start, part.end), []).append(n)
        self._traces = [
            (members, [unlogged[n].well for n in members], -self.memory.trace(*span, rows.times).T.copy())
            for span, members in spans.items()
        ]
        self._first_influence = self.count + len(unlogged)
        self._blocks = [self._block(int(point), len(unlogged)) for point in self.points]

        # So weak for the parameters that it only keeps what the data leave open near its written value.
        largest = max(rows.flow.max(), 1e-6)
        widths = [30.0 if p.point is None else 1e3 / largest ** _POWERS[p.key] for p in parameters.all]
        widths += [part.spread for part in unlogged] + [one.spread for one in terms.influences]
        self.stiffness = 1 / np.maximum(widths, 1e-9)
        likely = [part.likely - part.assumed for part in unlogged]
        self.prior = np.concatenate([parameters.written, likely, np.zeros(len(terms.influences))])
        self._lowest = np.concatenate(
            [
                np.where(parameters.having(LINEAR_LOSS, QUADRATIC_LOSS), 0.0, -np.inf),
                [-part.assumed for part in unlogged],
                [one.lowest for one in terms.influences],
            ]
        )

    def _block(self, point: int, unlogged: int) -> Block:
        """The unlogged flows come first. Their slopes depend on the aquifer, and are filled in for each."""
        rows = self.rows
        slopes = dict.fromkeys(range(self.count, self.count + unlogged), np.zeros(len(rows.times)))
        for entry, parameter in enumerate(self.parameters.all):
            if parameter.point == point and parameter.key == REST_HEAD:
                slopes[entry] = np.ones(len(rows.times))
            elif parameter.point == point:
                slopes[entry] = -(rows.flow if parameter.key == LINEAR_LOSS else rows.square)[:, point]
        for entry, influence in enumerate(self.terms.influences, self._first_influence):
            if influence.point in (None, point):
                slopes[entry] = influence.shape
        table = np.array(list(slopes.values())).reshape(len(slopes), len(rows.times))
        return Block(point, np.array(list(slopes), dtype=int), table)

    def varied(self, **changes: Any) -> "Model":
        return Model(replace(self.terms, **changes))

    def swing(self, vector: Array, cause: str) -> float:
        """By how much this cause moves the head, where it does so most."""
        rise = np.zeros(self.rows.head.shape)
        for influence, gain in zip(self.terms.influences, vector[self._first_influence :], strict=True):
            if influence.cause == cause:
                rise[:, slice(None) if influence.point is None else [influence.point]] += (
                    gain * influence.shape[:, None]
                )
        return float(np.ptp(rise, axis=0).max())

    def aquifer(self, vector: Array) -> UniformAquifer:
        transmissivity, storativity, *leakage = np.exp(vector[: self.parameters.aquifer_count])
        return UniformAquifer(transmissivity, storativity, leakage[0] if leakage else None)

    def response(self, vector: Array, lags: Array) -> Array:
        """(lag, measured point, well)."""
        if not self.parameters.aquifer_count:
            return step_response(self.site, lags)[:, self.points]
        return uniform_response(self.aquifer(vector), self._distances, lags[:, None])[:, self._pair]

    def _targets(self, vector: Array) -> Array:
        """(measured point, row): what the blocks are to match. Also fills them in for this aquifer."""
        weights = self.memory.weights(self.response(vector, self.memory.lags))
        for members, wells, trace in self._traces:
            own = weights[:, :, wells].reshape(len(weights), -1).T @ trace
            for block, slopes in zip(
                self._blocks, own.reshape(len(self.points), len(wells), -1), strict=True
            ):
                block.slopes[members] = slopes
        drawdown = self._states @ weights.transpose(0, 2, 1).reshape(-1, len(self.points))
        return np.asarray((self._head[:, self.points] + drawdown).T)

    def lowest(self, vector: Array) -> Array:
        """A linear loss of −ln(f)/(2πT) stands for a radius f times as large."""
        lowest = self._lowest.copy()
        if self.terms.widening is not None:
            losses = np.flatnonzero(self.parameters.having(LINEAR_LOSS))
            lowest[losses] = -np.log(self.terms.widening) / (2 * np.pi * np.exp(vector[0]))
        return lowest

    def completed(self, vector: Array, free: Mask, weight: Array) -> Trial:
        """The best free linear parameters for this vector's aquifer. Unused heads have no weight."""
        vector = np.concatenate([vector[: self.count], self.prior[self.count :]])
        sought = np.concatenate([free, np.ones(len(self.prior) - self.count, dtype=bool)])
        sought[: self.parameters.aquifer_count] = False
        vector[sought] = self.prior[sought]
        targets, lowest = self._targets(vector), self.lowest(vector)
        normal, gradient = np.diag(self.stiffness**2), np.zeros(len(vector))
        for block, target in zip(self._blocks, targets, strict=True):
            own = np.ascontiguousarray(weight[:, block.point])
            weighted = block.slopes * own
            normal[np.ix_(block.entries, block.entries)] += weighted @ weighted.T
            left = np.where(own > 0, target - vector[block.entries] @ block.slopes, 0.0)
            gradient[block.entries] += weighted @ (left * own)
        if sought.any():
            room = (lowest - vector)[sought]
            vector[sought] += bounded_solve(normal[np.ix_(sought, sought)], gradient[sought], room)
        vector[sought] = np.maximum(vector, lowest)[sought]
        return Trial(vector, self._error(targets, vector))

    def _error(self, targets: Array, vector: Array) -> Array:
        error = np.full(self._head.shape, np.nan)
        for block, target in zip(self._blocks, targets, strict=True):
            error[:, block.point] = target - vector[block.entries] @ block.slopes
        return error

    def fitted(self, start: Array, free: Mask, weight: Array, tolerance: float = 1e-6) -> Trial:
        """Weighted least squares from `start`, whose other entries stay as they are."""
        sought = np.flatnonzero(free[: self.parameters.aquifer_count])
        vector, used = start.copy(), weight > 0

        def residuals(logarithms: Array) -> Array:
            vector[sought] = logarithms
            trial = self.completed(vector, free, weight)
            return np.concatenate(
                [(trial.error * weight)[used], (trial.vector - self.prior) * self.stiffness]
            )

        if len(sought):
            low, high = np.log([RANGES[self.parameters.all[entry].key] for entry in sought]).T
            first = np.clip(start[sought], low + 0.01, high - 0.01)
            # Counted from 1, all take the same relative step, and the first move is a modest factor.
            found = least_squares(
                lambda move: residuals(first + move - 1),
                np.ones(len(sought)),
                bounds=(low - first + 1, high - first + 1),
                diff_step=_STEP / 10,
                xtol=10 * tolerance,
                ftol=tolerance,
                max_nfev=40,
            )
            vector[sought] = first + found.x - 1
        return self.completed(vector, free, weight)

    def sensitivities(self, trial: Trial) -> list[Block]:
        """For each measured point, the derivative of its head by each entry that it depends on."""
        aquifer = np.arange(self.parameters.aquifer_count)
        nudged = [trial.vector + _STEP * (np.arange(len(trial.vector)) == entry) for entry in aquifer]
        slopes = [np.nan_to_num(trial.error - self._error(self._targets(v), v)) / _STEP for v in nudged]
        self._targets(trial.vector)
        return [
            Block(
                block.point,
                np.append(aquifer, block.entries),
                np.vstack([*(slope[:, block.point] for slope in slopes), block.slopes]),
            )
            for block in self._blocks
        ]


def bounded_solve(normal: Array, gradient: Array, lowest: Array) -> Array:
    """The least-squares step of at least `lowest`, from the normal equations."""
    scale = np.sqrt(np.diag(normal))
    root = np.linalg.cholesky(normal / np.outer(scale, scale) + 1e-12 * np.eye(len(scale)))
    target = solve_triangular(root, gradient / scale, lower=True)
    step = solve_triangular(root.T, target)
    if (step < lowest * scale).any():
        # The unbounded ones come first and can match any choice of the others, which leaves a small problem.
        order = np.argsort(np.isfinite(lowest), kind="stable")
        rotation, upper = np.linalg.qr(root.T[:, order])
        target, cut = rotation.T @ target, int(np.isinf(lowest).sum())
        least = (lowest * scale)[order[cut:]]
        bounded = (
            least
            + nnls(upper[cut:, cut:], target[cut:] - upper[cut:, cut:] @ least, maxiter=100 * len(least))[0]
        )
        step[order] = np.append(
            solve_triangular(upper[:cut, :cut], target[:cut] - upper[:cut, cut:] @ bounded), bounded
        )
    return np.asarray(step / scale)
