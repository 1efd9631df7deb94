"""Fits a record under each timing that it may have, and chooses among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc.commission.fit import search
from mpc.commission.fit.record import Record
from mpc.commission.fit.search import ROUGH, Stage
from mpc.commission.fit.timing import Timing
from mpc.units import Array

_BLOCKS = 12
_CLEARLY_WORSE = 3.0  # standard errors between stretches of the record
_SLIGHT = 0.02  # of the mean loss, which is about 1 % of the error


@dataclass(frozen=True, eq=False)
class Reading:
    timing: Timing
    vector: Array  # the parameters under that timing
    error: Array


@dataclass(frozen=True, eq=False)
class Choice:
    """`rivals` are the other readings that the heads do not rule out."""

    stage: Stage
    best: Reading
    rivals: tuple[Reading, ...]


def best_timing(record: Record, first: Stage, timings: Sequence[Timing]) -> Choice:
    """`first` is a rough fit under the first timing."""
    stage = search.without_spikes(first, ROUGH)
    best = Reading(timings[0], stage.trial.vector, stage.trial.error)
    readings = [best]
    for timing in timings[1:]:
        model = first.model.varied(rows=record.rows(timing), gaps=record.during_gaps(timing))
        # Spikes are judged afresh, as a wrong timing makes one of each change of flow.
        trial = model.completed(stage.trial.vector, stage.free, stage.weight)
        other = search.without_spikes(Stage(model, stage.free, stage.weight, trial), ROUGH)
        readings.append(Reading(timing, other.trial.vector, other.trial.error))
        if _excess(best, readings[-1]).mean() > _SLIGHT / 10:
            stage, best = other, readings[-1]
    rivals = [other for other in readings if other is not best and not _is_ruled_out(other, best)]
    return Choice(stage, best, tuple(rivals))


def _excess(one: Reading, other: Reading) -> Array:
    """By stretch of the record: how much worse `one` fits. The loss is Cauchy's, so spikes count little."""
    measured = ~np.isnan(one.error).all(axis=0)
    errors = np.abs([one.error[:, measured], other.error[:, measured]])
    scale = np.maximum(3 * np.nanmedian(errors, axis=1).min(axis=0), search.LEAST_NOISE)
    loss = np.log1p((errors / scale) ** 2)
    excess = np.nanmean(loss[0] - loss[1], axis=1)
    return np.array([part.mean() for part in np.array_split(excess, min(_BLOCKS, len(excess)))])


def _is_ruled_out(other: Reading, best: Reading) -> bool:
    excess = _excess(other, best)
    return bool(excess.mean() > max(_SLIGHT, _CLEARLY_WORSE * excess.std() / np.sqrt(len(excess))))
