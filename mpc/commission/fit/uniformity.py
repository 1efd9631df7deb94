"""Tests whether one uniform aquifer explains how each point responds to each well."""

from dataclasses import dataclass

import numpy as np

from mpc.commission.fit.calibration import Calibration
from mpc.commission.fit.statistics import BLOCKS, critical_t
from mpc.units import Array

_DRIFT_KNOTS = 10  # of each point's own drift, so that recharge does not pass for a response
_LEAST_HEADS = 3  # for each unknown
_LEAST_SHARE = 0.03  # of the modelled drawdown, beyond what chance explains
_LEAST_EFFECT = 0.01  # m; level sensors show no less


@dataclass(frozen=True)
class Nonuniformity:
    """The point responds to the well by `share` more than the model does."""

    point: int
    well: int
    share: float


def clearest_nonuniformity(calibration: Calibration, *, allow_drift: bool) -> Nonuniformity | None:
    """Each point's errors are regressed on each well's modelled drawdown there."""
    model, rows, wells = calibration.model, calibration.model.rows, len(calibration.model.site.wells)
    if not model.parameters.aquifer_count:
        return None
    weights = model.basis.weights(model.response(calibration.solution.vector, model.basis.lags))
    progress = np.linspace(0, _DRIFT_KNOTS - 1, len(rows.times))[:, None]
    drift = np.maximum(1 - np.abs(progress - np.arange(_DRIFT_KNOTS)), 0)
    background = drift if allow_drift else np.ones_like(progress)
    by_chance = critical_t(BLOCKS - 1, tests=len(model.points) * wells)
    found, largest = None, _LEAST_SHARE
    for n, point in enumerate(model.points):
        drawdown = np.einsum("rcw,cw->rw", rows.states, weights[:, n])
        losses = [rows.flow[:, point], rows.square[:, point]] if point < wells else []
        causes, weight = np.column_stack([drawdown, background, *losses]), calibration.weight[:, point]
        if (used := weight > 0).sum() < max(_LEAST_HEADS * causes.shape[1], 2 * BLOCKS):
            continue
        regression = _regression(
            (causes * weight[:, None])[used], -(calibration.solution.error[:, point] * weight)[used]
        )
        shares = regression.gains[:wells]
        excess = np.abs(shares) - by_chance * regression.standard_errors[:wells]
        excess[np.abs(shares) * np.ptp(drawdown, axis=0) < _LEAST_EFFECT] = 0.0
        if excess[well := int(excess.argmax())] > largest:
            found, largest = Nonuniformity(int(point), well, float(shares[well])), excess[well]
    return found


@dataclass(frozen=True, eq=False)
class _Regression:
    gains: Array
    standard_errors: Array


def _regression(causes: Array, effect: Array) -> _Regression:
    inverse = np.linalg.pinv(causes, rcond=1e-12)
    gains = inverse @ effect
    shifts = np.array_split(inverse * (effect - causes @ gains), BLOCKS, axis=1)
    return _Regression(gains, np.linalg.norm([shift.sum(axis=1) for shift in shifts], axis=0))
