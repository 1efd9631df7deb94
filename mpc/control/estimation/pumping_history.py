"""Represents all past pumping by a fixed number of states.

Each well's flow q is passed through first-order lags, dx/dt = (q − x)/τ, for a range of time constants τ. The
drawdown is a weighted sum of those states, so its cost does not grow with the length of the past.
"""

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.units import Array

_FIT_TIMES = np.logspace(0, 9.3, 94)  # s: ten a decade, from a second to about 60 years
_FIT_CUTOFF = 1e-6  # of the largest singular value. Neighbouring lags are nearly alike, and must not cancel

# Three a decade, from seconds to a century, after one for the instant response. They are the same for
# every site, so stored states stay true when the aquifer's parameters are changed.
TIME_CONSTANTS: Array = np.concatenate([[1e-3], np.logspace(-1 / 3, 29 / 3, 31)])


def decay(seconds: float | Array) -> Array:
    """The share of each state that is left after this long, shaped (..., state)."""
    return np.asarray(np.exp(-np.asarray(seconds)[..., None] / TIME_CONSTANTS))


def advanced(states: Array, flow: Array, seconds: float) -> Array:
    """The states, shaped (well, state), after `seconds` at a steady flow."""
    return flow[:, None] + (states - flow[:, None]) * decay(seconds)


class StepResponse:
    """The aquifer's step response, fitted by `weights`, which are shaped (point, well, state)."""

    def __init__(self, site: Site) -> None:
        response = step_response(site, _FIT_TIMES)
        inverse = np.linalg.pinv(1 - decay(_FIT_TIMES), rcond=_FIT_CUTOFF)
        fitted = inverse @ response.reshape(len(_FIT_TIMES), -1)
        self.weights: Array = np.ascontiguousarray(fitted.T).reshape(*response.shape[1:], -1)

    def drawdown(self, states: Array) -> Array:
        """The present drawdown at each point."""
        return self.weights.reshape(len(self.weights), -1) @ states.ravel()

    def by_state(self, states: Array) -> Array:
        """Each state's part in each point's drawdown, shaped (state, point).

        `decay(t) @ by_state(states)` is the drawdown that is left after a time t without pumping.
        """
        return np.asarray(np.einsum("pwm,wm->mp", self.weights, states))
