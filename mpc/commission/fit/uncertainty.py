"""Confidence intervals, and which parameters the data leave open."""

import numpy as np

from mpc.commission.fit.flow_log import CHANGE
from mpc.commission.fit.head_model import HeadModel, Solution
from mpc.commission.fit.parameters import (
    LEAKAGE,
    LINEAR_LOSS,
    QUADRATIC_LOSS,
    REST_HEAD,
    STORATIVITY,
    TRANSMISSIVITY,
)
from mpc.commission.fit.statistics import BLOCKS, critical_t
from mpc.units import Array, Mask

_WIDEST_FACTOR = 5.0  # either way, for the aquifer's parameters
_WIDEST_SHARE = 0.25  # of the drawdown, for what a well loss adds to it
# Of parameters that the data cannot tell apart, the first here is left at the site file's value.
_HELD_FIRST = (QUADRATIC_LOSS, LEAKAGE, STORATIVITY, LINEAR_LOSS, TRANSMISSIVITY)
_MOST_AUTOCORRELATION = 0.99
_LEAST_VARIANCE = 1e-4  # of a weighted error, so that exact heads still give finite intervals
_DISTINCT_RATES = 0.15  # of a well's largest flow: rates must differ by this to show a quadratic loss
_ALWAYS_RUNNING = 0.8  # of it: if the flow is never lower, a linear loss cannot be told from the rest head


class Uncertainty:
    """The fit, linearised at its best parameters."""

    def __init__(self, model: HeadModel, solution: Solution, weight: Array) -> None:
        self.model, self.solution = model, solution
        errors = np.nan_to_num(solution.error * weight)
        self._used = int((weight > 0).sum())
        self._sum_of_squares = max(float((errors**2).sum()), _LEAST_VARIANCE * self._used)
        self._information = np.zeros((len(solution.vector),) * 2)
        self._scores = np.zeros((BLOCKS, len(solution.vector)))
        blocks = np.eye(BLOCKS)[np.arange(len(errors)) * BLOCKS // len(errors)]
        lagged = 0.0
        for block in model.sensitivities(solution):
            point, entries, weighted = block.point, block.entries, block.slopes * weight[:, block.point]
            normal, scores = weighted @ weighted.T, (weighted * errors[:, point]) @ blocks
            self._information[np.ix_(entries, entries)] += normal
            self._scores[:, entries] += scores.T
            own = errors[weight[:, point] > 0, point]
            lagged += float(own[1:] @ own[:-1])
        # Autocorrelated errors count as fewer independent ones, as for a first-order autoregression.
        autocorrelation = min(max(lagged / self._sum_of_squares, 0.0), _MOST_AUTOCORRELATION)
        self._inflation = min((1 + autocorrelation) / (1 - autocorrelation), max(self._used / BLOCKS, 1.0))

    def half_widths(self, free: Mask) -> Array:
        """The half-widths of the 95 % intervals; 0 for what is held.

        The wider of two estimates: one corrected for autocorrelation, and a block jackknife.
        """
        sought = np.append(free, np.ones(len(self.solution.vector) - len(free), dtype=bool))
        freedom = self._used - int(free.sum())
        if freedom < 1:
            return np.where(free, np.inf, 0.0)
        variance = self._sum_of_squares / freedom * self._inflation
        covariance = self._covariance(self._information / variance, sought)
        shifts = (self._scores - self._scores.mean(axis=0))[:, sought] @ covariance / variance
        widths = np.zeros(len(sought))
        widths[sought] = critical_t(freedom) * np.sqrt(np.abs(np.diag(covariance)))
        between = critical_t(BLOCKS - 1) * np.sqrt((shifts**2).sum(axis=0) * BLOCKS / (BLOCKS - 1))
        widths[sought] = np.maximum(widths[sought], between)
        return widths[: len(free)]

    def _covariance(self, information: Array, sought: Mask) -> Array:
        normal = (information + np.diag(self.model.prior_weight**2))[np.ix_(sought, sought)]
        scale = np.sqrt(np.outer(np.diag(normal), np.diag(normal)))
        return np.asarray(np.linalg.inv(normal / scale + 1e-13 * np.eye(len(normal))) / scale)

    def undetermined(self, free: Mask) -> Mask:
        """The parameters to hold so that the others are determined."""
        parameters, widest, held = self.model.parameters, self._widest(), np.zeros(len(free), dtype=bool)
        for key in _HELD_FIRST:
            held |= parameters.having(key) & (self.half_widths(free & ~held) > widest)
        return held

    def _widest(self) -> Array:
        """The half-width beyond which each parameter counts as undetermined."""
        model, rows = self.model, self.model.rows
        largest = np.maximum(rows.flow.max(axis=0), 1e-9)
        drawdown = np.zeros(rows.head.shape[1])
        drawdown[model.points] = (
            model.response(self.solution.vector, np.array([model.basis.span]))[0] @ largest
        )
        modelled = (rows.head - self.solution.error)[:, model.points]
        drawdown[model.points] = np.maximum(
            drawdown[model.points], np.nanmax(modelled, 0) - np.nanmin(modelled, 0)
        )
        widest = []
        for parameter in model.parameters.all:
            if parameter.point is None:
                widest.append(np.log(_WIDEST_FACTOR))
            elif parameter.key == REST_HEAD:
                widest.append(np.inf)
            else:
                flow = largest[parameter.point] ** (1 if parameter.key == LINEAR_LOSS else 2)
                widest.append(_WIDEST_SHARE * drawdown[parameter.point] / flow)
        return np.array(widest)


def unexcited(model: HeadModel, free: Mask, used: Mask) -> Mask:
    """The parameters that no measurement bears on. A meter's noise must not pass for a change of flow."""
    parameters, rows = model.parameters, model.rows
    seeks_rest = {
        p.point for p, sought in zip(parameters.all, free, strict=True) if sought and p.key == REST_HEAD
    }
    undetermined = np.zeros(len(free), dtype=bool)
    for entry, parameter in enumerate(parameters.all):
        if parameter.point is None:
            continue
        measured = used[:, parameter.point]
        if parameter.key == REST_HEAD or not measured.any():
            undetermined[entry] = not measured.any()
            continue
        flow = rows.flow[measured, parameter.point]
        top = np.quantile(flow, 0.999)
        if parameter.key == QUADRATIC_LOSS:
            # A mean over a row in which the pump started is no rate of its own.
            running = rows.square[measured, parameter.point][flow > CHANGE * top] / flow[flow > CHANGE * top]
            undetermined[entry] = (
                top == 0 or np.ptp(np.quantile(running, [0.02, 0.98])) < _DISTINCT_RATES * top
            )
        else:
            undetermined[entry] = top == 0 or (
                parameter.point in seeks_rest and np.quantile(flow, 0.001) > _ALWAYS_RUNNING * top
            )
    return undetermined & free
