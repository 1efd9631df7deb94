"""The simulated aquifer: the grid's step responses, fitted by lags so that a step of any length is cheap."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from mpc.config.site import ResponseTable, Site
from mpc.units import Array
from plant_sim.grid import CENTURY, grid_response

_TIMES = np.geomspace(0.1, CENTURY, 200)  # s, at which the responses are fitted
_CONSTANTS = np.geomspace(0.03, 3 * CENTURY, 45)  # s: the lags' time constants
_FIT_CUTOFF = 1e-6  # of the largest singular value. Neighbouring lags are nearly alike, and must not cancel


def _table_response(table: ResponseTable, times: Array) -> Array:
    """The table's drawdown at these times.

    It is smooth in the logarithm of time between rows, and straight in it beyond them, as a cone grows.
    """
    known = table.times > 0
    rows, drawdown, wanted = np.log(table.times[known]), table.drawdown[known], np.log(times)
    if len(rows) == 1:
        return np.repeat(drawdown, len(times), axis=0)
    inside = PchipInterpolator(rows, drawdown)(np.clip(wanted, rows[0], rows[-1]))
    slopes = np.maximum(np.diff(drawdown, axis=0)[[0, -1]] / np.diff(rows)[[0, -1], None, None], 0)
    before = np.minimum(wanted - rows[0], 0)[:, None, None] * slopes[0]
    after = np.maximum(wanted - rows[-1], 0)[:, None, None] * slopes[1]
    return np.asarray(np.maximum(inside + before + after, 0))


def step_responses(site: Site, times: Array) -> Array:
    """Drawdown by time, point and well, in m per m³/s, without well losses."""
    if isinstance(site.aquifer, ResponseTable):
        return _table_response(site.aquifer, times) / site.simulator.transmissivity_factor
    return grid_response(site, site.aquifer, times)


class Aquifer:
    """Passes each well's flow through first-order lags, whose weighted sum is the drawdown."""

    def __init__(self, site: Site) -> None:
        responses = step_responses(site, _TIMES)
        fit = np.linalg.pinv(-np.expm1(-_TIMES[:, None] / _CONSTANTS), rcond=_FIT_CUTOFF)
        self._weights = np.ascontiguousarray(np.einsum("lt,tpw->pwl", fit, responses, optimize=True))
        self._flat = self._weights.reshape(len(site.points), -1)
        self._lagged = np.zeros(self._weights.shape[1:])
        self._over = lru_cache(maxsize=16)(self._lags_over)

    def _lags_over(self, seconds: float) -> tuple[Array, Array, Array]:
        risen = -np.expm1(-seconds / _CONSTANTS)
        mean_risen = 1 - risen * _CONSTANTS / seconds
        return risen, mean_risen, self._weights @ risen

    def drawdown_after(self, seconds: float) -> tuple[Array, Array]:
        """Two terms of the drawdown after `seconds` at any flows, which is `first + second @ flow`."""
        risen, _, gain = self._over(seconds)
        return self._flat @ (self._lagged * (1 - risen)).ravel(), gain

    def pump(self, flow: Array, seconds: float) -> tuple[Array, Array]:
        """Hold these flows. Returns each point's drawdown at the end, and its mean on the way."""
        risen, mean_risen, _ = self._over(seconds)
        gap = flow[:, None] - self._lagged
        mean = self._flat @ (self._lagged + gap * mean_risen).ravel()
        self._lagged += gap * risen
        return self._flat @ self._lagged.ravel(), mean
