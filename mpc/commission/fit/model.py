"""Heads as a function of the parameters, and the parameters that fit measured heads best.

Only the aquifer's two or three are sought by iteration. Heads are linear in all others, so for each trial
aquifer those come from one bounded linear solve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares, nnls

from mpc.commission.fit.memory import Memory
from mpc.commission.fit.parameters import LINEAR_LOSS, QUADRATIC_LOSS, RANGES, REST_HEAD, Parameters
from mpc.config.series import Constant
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances, step_response, uniform_response
from mpc.units import DAY, Array, Mask

_POWERS = {REST_HEAD: 0, LINEAR_LOSS: 1, QUADRATIC_LOSS: 2}
_STRETCH = 30 * DAY
_LIKELY_RISE = 1.0  # m in one stretch
_STEP = 1e-4  # of a logarithm, for derivatives


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that are fitted: their times and heads, and the flows and filtered flows there."""

    times: Array
    head: Array
    flow: Array
    states: Array
    fading: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """`vector` holds the parameters, then any flows before the record, then any drift."""

    vector: Array
    error: Array  # measured less modelled, (row, point)

    def cost(self, weight: Array) -> float:
        return float((np.nan_to_num(self.error * weight) ** 2).sum())


class Model:
    """The wells may have pumped in the latest `epochs` before the record; if it `drifts`, so do all heads."""

    def __init__(self, site: Site, memory: Memory, rows: Rows, epochs: int, *, drifts: bool = False) -> None:
        self.site, self.memory, self.rows, self.epochs, self.drifts = site, memory, rows, epochs, drifts
        self.parameters = parameters = Parameters(site)
        self.count = len(parameters.all)
        self.points = np.flatnonzero(~np.isnan(rows.head).all(axis=0))
        self._own = [[n for n, p in enumerate(parameters.all) if p.point == point] for point in self.points]
        # Each pair of wells is at one distance, so half of the well functions are enough.
        self._distances, self._pair = np.unique(distances(site)[self.points], return_inverse=True)
        self._head = rows.head.copy()
        for point in self.points:
            if not isinstance(series := site.points[point].rest_head, Constant):
                self._head[:, point] -= [series.at(time) for time in rows.times]
        # Earlier flows were most likely as in the record. A drift is a rise in each of some equal stretches.
        stretches = int(np.clip(memory.times[-1] // _STRETCH, 2, 24)) if drifts else 0
        progress = (rows.times - rows.times[0]) / max(np.ptp(rows.times), 1.0) * stretches
        self._ramps: Array = np.clip(progress[:, None] - np.arange(stretches), 0, 1) - 1
        earlier = np.tile(rows.flow.mean(axis=0), epochs)
        self.prior = np.concatenate([parameters.written, earlier, np.zeros(stretches)])
        spread = np.append(np.tile(rows.flow.max(axis=0) / 2, epochs), np.full(stretches, _LIKELY_RISE))
        # So weak for the parameters that it only keeps what the data leave open near its written value.
        largest = max(rows.flow.max(), 1e-6)
        widths = [30.0 if p.point is None else 1e3 / largest ** _POWERS[p.key] for p in parameters.all]
        self.stiffness = 1 / np.concatenate([widths, np.maximum(spread, 1e-9)])
        self._lowest = np.full(len(self.prior), -np.inf)
        self._lowest[: self.count][parameters.having(LINEAR_LOSS, QUADRATIC_LOSS)] = 0.0
        self._lowest[self.count : self.count + len(earlier)] = 0.0

    def varied(self, *, site: Site | None = None, rows: Rows | None = None) -> "Model":
        return Model(site or self.site, self.memory, rows or self.rows, self.epochs, drifts=self.drifts)

    def drift(self, vector: Array) -> Array:
        """At each row, relative to the last."""
        return self._ramps @ vector[len(vector) - self._ramps.shape[1] :]

    def response(self, vector: Array, lags: Array) -> Array:
        """(lag, measured point, well)."""
        if not self.parameters.aquifer_count:
            return step_response(self.site, lags)[:, self.points]
        transmissivity, storativity, *leakage = np.exp(vector[: self.parameters.aquifer_count])
        aquifer = UniformAquifer(transmissivity, storativity, leakage[0] if leakage else None)
        return uniform_response(aquifer, self._distances, lags[:, None])[:, self._pair]

    def _linear(self, vector: Array) -> list[tuple[list[int], Array, Array]]:
        """For each measured point: the entries that its head is linear in, their columns and target."""
        weights = self.memory.weights(self.response(vector, self.memory.lags))
        drawdown = np.tensordot(self.rows.states, weights, ((1, 2), (0, 2)))
        blocks = []
        for n, (point, own) in enumerate(zip(self.points, self._own, strict=True)):
            powers = [_POWERS[self.parameters.all[entry].key] for entry in own]
            columns = [
                -(self.rows.flow[:, point, None] ** p) if p else np.ones((len(drawdown), 1)) for p in powers
            ]
            if self.epochs:
                left = self.memory.past[: self.epochs].T[:, :, None] * weights[:, n, None, :]
                columns.append(self.rows.fading @ -left.reshape(len(left), -1))
            entries = [*own, *range(self.count, len(self.prior))]
            blocks.append(
                (entries, np.hstack([*columns, self._ramps]), self._head[:, point] + drawdown[:, n])
            )
        return blocks

    def completed(self, vector: Array, free: Mask, weight: Array) -> Trial:
        """The best free linear parameters for this vector's aquifer. Unused heads have no weight."""
        vector = np.concatenate([vector[: self.count], self.prior[self.count :]])
        sought = self._padded(free)
        sought[: self.parameters.aquifer_count] = False
        vector[sought] = self.prior[sought]
        blocks = self._linear(vector)
        normal, gradient = np.diag(self.stiffness**2), np.zeros(len(vector))
        for point, (entries, columns, target) in zip(self.points, blocks, strict=True):
            weighted = columns * weight[:, point, None]
            normal[np.ix_(entries, entries)] += weighted.T @ weighted
            gradient[entries] += weighted.T @ (
                np.nan_to_num(target - columns @ vector[entries]) * weight[:, point]
            )
        if sought.any():
            room = (self._lowest - vector)[sought]
            vector[sought] += bounded_solve(normal[np.ix_(sought, sought)], gradient[sought], room)
        vector = np.maximum(vector, self._lowest)
        return Trial(vector, self._error(blocks, vector))

    def _padded(self, free: Mask) -> Mask:
        return np.concatenate([free, np.ones(len(self.prior) - self.count, dtype=bool)])

    def _error(self, blocks: list[tuple[list[int], Array, Array]], vector: Array) -> Array:
        error = np.full(self._head.shape, np.nan)
        for point, (entries, columns, target) in zip(self.points, blocks, strict=True):
            error[:, point] = target - columns @ vector[entries]
        return error

    def fitted(self, start: Array, free: Mask, weight: Array, most_steps: int = 40) -> Trial:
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
                xtol=1e-5,
                ftol=1e-6,
                max_nfev=most_steps,
            )
            vector[sought] = first + found.x - 1
        return self.completed(vector, free, weight)

    def sensitivities(self, trial: Trial) -> list[tuple[int, list[int], Array]]:
        """For each measured point: the entries that its head depends on, and its derivative by each."""
        aquifer = list(range(self.parameters.aquifer_count))
        nudged = [trial.vector + _STEP * (np.arange(len(trial.vector)) == entry) for entry in aquifer]
        slopes = [np.nan_to_num(trial.error - self._error(self._linear(v), v)) / _STEP for v in nudged]
        return [
            (
                int(point),
                aquifer + entries,
                np.column_stack([*(slope[:, point] for slope in slopes), columns]),
            )
            for point, (entries, columns, _) in zip(self.points, self._linear(trial.vector), strict=True)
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
