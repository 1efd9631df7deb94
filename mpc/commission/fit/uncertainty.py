"""Confidence intervals, and which parameters the data leave open."""

import numpy as np
from scipy.special import stdtrit

from mpc.commission.fit.model import Model, Trial
from mpc.commission.fit.parameters import (
    LEAKAGE,
    LINEAR_LOSS,
    QUADRATIC_LOSS,
    REST_HEAD,
    STORATIVITY,
    TRANSMISSIVITY,
)
from mpc.units import Array, Mask

_BLOCKS = 12
_WIDEST_FACTOR = 5.0  # either way, for the aquifer's parameters
_WIDEST_SHARE = 0.25  # of the drawdown, for what a well loss adds to it
# Of parameters that the data cannot tell apart, the first here is left at the site file's value.
_GIVING_WAY = (QUADRATIC_LOSS, LEAKAGE, STORATIVITY, LINEAR_LOSS, TRANSMISSIVITY)


class Uncertainty:
    """The fit, linearised at its best parameters."""

    def __init__(self, model: Model, trial: Trial, weight: Array) -> None:
        self.model, self.trial = model, trial
        errors = np.nan_to_num(trial.error * weight)
        self._used = int((weight > 0).sum())
        self._square = max(float((errors**2).sum()), 1e-4 * self._used)
        self._data = np.zeros((len(trial.vector),) * 2)
        self._scores = np.zeros((_BLOCKS, len(trial.vector)))
        blocks = np.eye(_BLOCKS)[np.arange(len(errors)) * _BLOCKS // len(errors)]
        lagged = 0.0
        for block in model.sensitivities(trial):
            point, entries, weighted = block.point, block.entries, block.slopes * weight[:, block.point]
            normal, scores = weighted @ weighted.T, (weighted * errors[:, point]) @ blocks
            self._data[np.ix_(entries, entries)] += normal
            self._scores[:, entries] += scores.T
            own = errors[weight[:, point] > 0, point]
            lagged += float(own[1:] @ own[:-1])
        # Errors that persist from row to row carry less news than their number suggests.
        persistence = min(max(lagged / self._square, 0.0), 0.99)
        self._inflation = min((1 + persistence) / (1 - persistence), max(self._used / _BLOCKS, 1.0))

    def half_widths(self, free: Mask) -> Array:
        """Of the 95 % intervals; 0 for what is held.

        The wider of two estimates: from errors that persist, and from how stretches of the record disagree.
        """
        sought = np.append(free, np.ones(len(self.trial.vector) - len(free), dtype=bool))
        spare = self._used - int(free.sum())
        if spare < 1:
            return np.where(free, np.inf, 0.0)
        variance = self._square / spare * self._inflation
        covariance = self._covariance(self._data / variance, sought)
        shifts = (self._scores - self._scores.mean(axis=0))[:, sought] @ covariance / variance
        widths = np.zeros(len(sought))
        widths[sought] = stdtrit(spare, 0.975) * np.sqrt(np.abs(np.diag(covariance)))
        between = stdtrit(_BLOCKS - 1, 0.975) * np.sqrt((shifts**2).sum(axis=0) * _BLOCKS / (_BLOCKS - 1))
        widths[sought] = np.maximum(widths[sought], between)
        return widths[: len(free)]

    def _covariance(self, data: Array, sought: Mask) -> Array:
        normal = (data + np.diag(self.model.stiffness**2))[np.ix_(sought, sought)]
        scale = np.sqrt(np.outer(np.diag(normal), np.diag(normal)))
        return np.asarray(np.linalg.inv(normal / scale + 1e-13 * np.eye(len(normal))) / scale)

    def undetermined(self, free: Mask) -> Mask:
        """The parameters to hold so that the others are determined."""
        parameters, widest, held = self.model.parameters, self._widest(), np.zeros(len(free), dtype=bool)
        for key in _GIVING_WAY:
            held |= parameters.having(key) & (self.half_widths(free & ~held) > widest)
        return held

    def _widest(self) -> Array:
        model, rows = self.model, self.model.rows
        largest = np.maximum(rows.flow.max(axis=0), 1e-9)
        drawdown = np.zeros(rows.head.shape[1])
        drawdown[model.points] = model.response(self.trial.vector, np.array([model.memory.span]))[0] @ largest
        modelled = (rows.head - self.trial.error)[:, model.points]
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


def unexcited(model: Model, free: Mask, used: Mask) -> Mask:
    """What no measurement bears on. A flow meter's noise must not pass for a change of flow."""
    parameters, rows = model.parameters, model.rows
    seeks_rest = {
        p.point for p, sought in zip(parameters.all, free, strict=True) if sought and p.key == REST_HEAD
    }
    open_ = np.zeros(len(free), dtype=bool)
    for entry, parameter in enumerate(parameters.all):
        if parameter.point is None:
            continue
        measured = used[:, parameter.point]
        if parameter.key == REST_HEAD or not measured.any():
            open_[entry] = not measured.any()
            continue
        flow = rows.flow[measured, parameter.point]
        top = np.quantile(flow, 0.999)
        if parameter.key == QUADRATIC_LOSS:
            # A mean over a row in which the pump started is no rate of its own.
            running = rows.square[measured, parameter.point][flow > 0.1 * top] / flow[flow > 0.1 * top]
            open_[entry] = top == 0 or np.ptp(np.quantile(running, [0.02, 0.98])) < 0.15 * top
        else:
            open_[entry] = top == 0 or (
                parameter.point in seeks_rest and np.quantile(flow, 0.001) > 0.8 * top
            )
    return open_ & free
