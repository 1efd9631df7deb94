"""Takes a flow meter's noise out of its log.

Least squares takes flows as exact. Noise in them looks like changes of flow that the heads do not follow,
which is what a large storativity looks like too. The mean over a spell of steady flow has no such bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from mpc.commission.fit.statistics import MAD_TO_DEVIATION
from mpc.units import Array

_LEAST_READINGS = 20  # that give a noise level
_LEAST_NOISE = 0.001  # of the flow; less does no harm
_MOST_NOISE = 0.15  # more is no meter's, but a flow that changes in every row
_REAL_CHANGE = 3.5  # standard deviations between two spells
_LAG_ROWS = np.array([2, 10, 50, 250, 1250])  # time constants, in rows, of the fall of a flow as levels fall
_ALL_REAL = 0.8  # share of the scatter that the head follows, beyond which none is noise
_USUAL_QUANTILE = 0.8
_RUNNING = 0.25  # of the usual flow; below it, noise is no longer in proportion to the flow
_SPIKE = 10.0  # times the upper quartile of a head's changes
_BY_CHANCE = 6.0  # the 95 % point of chi-square for two regressors


@dataclass(frozen=True, eq=False)
class SmoothedFlow:
    flow: Array
    noise: float  # the standard deviation that was taken out, as a share of the flow


def usual_flow(flow: Array) -> float:
    """The flow of a running well, whatever its spikes and part flows."""
    return float(np.quantile(flow[flow > 0], _USUAL_QUANTILE))


def without_noise(flow: Array, head: Array, others: Array) -> SmoothedFlow:
    """With each reading come the well's own `head`, or NaN, and the `others`' total flow.

    Scatter that the head follows is real, and is kept.
    """
    usual = usual_flow(flow)
    running = np.minimum(flow[1:], flow[:-1]) > _RUNNING * usual
    if running.sum() < _LEAST_READINGS:
        return SmoothedFlow(flow, 0.0)
    ratios = np.log(flow[1:][running] / flow[:-1][running])
    scatter = MAD_TO_DEVIATION * float(np.median(np.abs(ratios))) / 2**0.5
    if not _LEAST_NOISE < scatter < _MOST_NOISE:
        return SmoothedFlow(flow, 0.0)
    spells = _spells(flow, scatter, usual)
    real = _share_followed(flow, spells, head)
    if real > _ALL_REAL:
        return SmoothedFlow(flow, 0.0)
    # A pump gives less as its level falls and as others start. Without that, T would come out too high.
    steady = _spell_means(flow, spells)
    causes = np.column_stack([others, *_lags(others), *_lags(steady)]) * (steady > _RUNNING * usual)[:, None]
    spells = _spells(flow - _explained(flow, causes, spells), scatter, usual)
    decline = _explained(flow, causes, spells)
    smooth = np.maximum(_spell_means(flow - decline, spells) + decline, 0.0) * (flow > 0)
    return SmoothedFlow(smooth + real * (flow - smooth), scatter * (1 - real) ** 0.5)


def _lags(flow: Array) -> list[Array]:
    kept = np.exp(-1 / _LAG_ROWS[len(flow) / 4 > _LAG_ROWS])
    return [lfilter([0, 1 - share], [1, -share], flow - flow[0]) for share in kept]


def _explained(flow: Array, causes: Array, spells: np.ndarray) -> Array:
    """The part of the flow that is linear in the causes, as far as its course within spells shows."""
    within = causes - np.column_stack([_spell_means(cause, spells) for cause in causes.T])
    gains = np.linalg.lstsq(within.T @ within, within.T @ flow, rcond=1e-6)[0]
    return np.asarray(causes @ gains)


def _spell_means(values: Array, spells: np.ndarray) -> Array:
    return np.asarray((np.bincount(spells, values) / np.bincount(spells))[spells])


def _spells(flow: Array, scatter: float, usual: float) -> np.ndarray:
    """Each reading's spell. Neighbours are joined, the most alike first, while noise explains the step."""
    starts = np.flatnonzero(np.diff(flow, prepend=np.nan) != 0)
    while True:
        counts = np.diff(starts, append=len(flow))
        means = np.add.reduceat(flow, starts) / counts
        deviation = scatter * np.maximum(np.maximum(means[1:], means[:-1]), _RUNNING * usual)
        apart = np.abs(np.diff(means)) / (deviation * np.sqrt(1 / counts[1:] + 1 / counts[:-1]))
        apart *= 1 + 1e-6 * (np.arange(len(apart)) % 2)  # or a run of equal ones joins one pair at a time
        padded = np.pad(apart, 1, constant_values=np.inf)
        joined = (apart < _REAL_CHANGE) & (apart < padded[:-2]) & (apart <= padded[2:])
        if not joined.any():
            return np.repeat(np.arange(len(counts)), counts)
        starts = starts[np.append(True, ~joined)]


def _share_followed(flow: Array, spells: np.ndarray, head: Array) -> float:
    """R² of the head's changes within spells on the flow's, in the same row and the one before."""
    within = (spells[2:] == spells[:-2]) & (flow[2:] > 0)
    rise, change = np.diff(head)[1:], np.diff(flow)
    within &= ~np.isnan(rise)
    if within.sum() < _LEAST_READINGS:
        return 0.0
    within &= np.abs(rise) <= _SPIKE * np.quantile(np.abs(rise[within]), 0.75)
    rise, changes = rise[within], np.column_stack([change[1:], change[:-1]])[within]
    followed = changes @ np.linalg.lstsq(changes, rise)[0]
    by_chance = _BY_CHANCE / len(rise)
    return max(float(followed @ followed / max(rise @ rise, 1e-30)) - by_chance, 0.0)
