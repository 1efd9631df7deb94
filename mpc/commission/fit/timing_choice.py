"""Fits a history under each timing that it may have, and chooses among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc.commission.fit.calibration import LEAST_NOISE, ROUGH, Calibration, without_spikes
from mpc.commission.fit.observations import Observations
from mpc.commission.fit.statistics import BLOCKS
from mpc.commission.fit.timing import Timing
from mpc.units import Array

_CLEARLY_WORSE = 3.0  # standard errors between blocks of the history
_SLIGHT = 0.02  # of the mean loss, which is about 1 % of the error
_TIE = 0.002  # of the mean loss: within it, the earlier timing in the list is kept
_CAUCHY_SCALE = 3.0  # median errors, which is two standard deviations


@dataclass(frozen=True, eq=False)
class TimingFit:
    timing: Timing
    vector: Array  # the parameters under that timing
    error: Array


@dataclass(frozen=True, eq=False)
class TimingChoice:
    """`alternatives` are the other timings that the heads do not rule out."""

    calibration: Calibration
    best: TimingFit
    alternatives: tuple[TimingFit, ...]


def best_timing(observations: Observations, first: Calibration, timings: Sequence[Timing]) -> TimingChoice:
    """`first` is a rough fit under the first timing."""
    calibration = without_spikes(first, ROUGH)
    best = TimingFit(timings[0], calibration.solution.vector, calibration.solution.error)
    fits, snapshots = [best], None
    for timing in timings[1:]:
        model = first.model.with_terms(rows=observations.rows(timing), gaps=observations.during_gaps(timing))
        # Spikes are judged afresh, as a wrong timing makes one of each change of flow.
        solution = model.solve_linear(calibration.solution.vector, calibration.free, calibration.weight)
        other = without_spikes(Calibration(model, calibration.free, calibration.weight, solution), ROUGH)
        fits.append(TimingFit(timing, other.solution.vector, other.solution.error))
        if timing is Timing.SNAPSHOTS:
            snapshots = TimingChoice(other, fits[-1], ())
        if _excess(best, fits[-1]).mean() > _TIE:
            calibration, best = other, fits[-1]
    plausible = [fit for fit in fits if fit is best or not _is_ruled_out(fit, best)]
    # Few pumps switch at the very moment of a row, and in an uneven aquifer that can seem so by chance.
    if snapshots and snapshots.best in plausible and not best.timing.has_mean_flows:
        calibration, best = snapshots.calibration, snapshots.best
    return TimingChoice(calibration, best, tuple(fit for fit in plausible if fit is not best))


def _excess(one: TimingFit, other: TimingFit) -> Array:
    """How much worse `one` fits in each block. The loss is Cauchy's, so spikes count little."""
    measured = ~np.isnan(one.error).all(axis=0)
    errors = np.abs([one.error[:, measured], other.error[:, measured]])
    scale = np.maximum(_CAUCHY_SCALE * np.nanmedian(errors, axis=1).min(axis=0), LEAST_NOISE)
    loss = np.log1p((errors / scale) ** 2)
    excess = np.nanmean(loss[0] - loss[1], axis=1)
    return np.array([part.mean() for part in np.array_split(excess, min(BLOCKS, len(excess)))])


def _is_ruled_out(other: TimingFit, best: TimingFit) -> bool:
    excess = _excess(other, best)
    return bool(excess.mean() > max(_SLIGHT, _CLEARLY_WORSE * excess.std() / np.sqrt(len(excess))))
