"""Tests whether one uniform aquifer explains how each point responds to each well."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mpc.commission.fit.search import Stage
from mpc.units import Array

_BLOCKS = 12  # stretches of the record, whose disagreement gives the standard error
_DRIFT_KNOTS = 10
_LEAST_HEADS = 3  # for each unknown
_LEAST_SHARE = 0.03  # of the modelled drawdown, beyond what chance explains
_LEAST_EFFECT = 0.01  # m


@dataclass(frozen=True)
class Departure:
    """The point responds to the well by `share` more than the model does."""

    point: int
    well: int
    share: float


def clearest_departure(stage: Stage, *, allow_drift: bool) -> Departure | None:
    """Each point's errors are regressed on each well's modelled drawdown there."""
    model, rows, wells = stage.model, stage.model.rows, len(stage.model.site.wells)
    if not model.parameters.aquifer_count:
        return None
    weights = model.memory.weights(model.response(stage.trial.vector, model.memory.lags))
    progress = np.linspace(0, _DRIFT_KNOTS - 1, len(rows.times))[:, None]
    drift = np.maximum(1 - np.abs(progress - np.arange(_DRIFT_KNOTS)), 0)
    background = drift if allow_drift else np.ones_like(progress)
    by_chance = stdtrit(_BLOCKS - 1, 1 - 0.025 / (len(model.points) * wells))  # Bonferroni's correction
    found, largest = None, _LEAST_SHARE
    for n, point in enumerate(model.points):
        drawdown = np.einsum("rcw,cw->rw", rows.states, weights[:, n])
        losses = [rows.flow[:, point], rows.square[:, point]] if point < wells else []
        causes, weight = np.column_stack([drawdown, background, *losses]), stage.weight[:, point]
        if (used := weight > 0).sum() < max(_LEAST_HEADS * causes.shape[1], 2 * _BLOCKS):
            continue
        gains, errors = _regression(
            (causes * weight[:, None])[used], -(stage.trial.error[:, point] * weight)[used]
        )
        shares = gains[:wells]
        excess = np.abs(shares) - by_chance * errors[:wells]
        excess[np.abs(shares) * np.ptp(drawdown, axis=0) < _LEAST_EFFECT] = 0.0
        if excess[well := int(excess.argmax())] > largest:
            found, largest = Departure(int(point), well, float(shares[well])), excess[well]
    return found


def _regression(causes: Array, effect: Array) -> tuple[Array, Array]:
    """The gains and their standard errors."""
    inverse = np.linalg.pinv(causes, rcond=1e-12)
    gains = inverse @ effect
    shifts = np.array_split(inverse * (effect - causes @ gains), _BLOCKS, axis=1)
    return gains, np.linalg.norm([shift.sum(axis=1) for shift in shifts], axis=0)
