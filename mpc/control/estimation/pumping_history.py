"""All past pumping, at constant cost: each well's flow, filtered at a ladder of time constants."""

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.units import Array

# Three a decade, from seconds to a century, after one for what is instant. The ladder is the same for every
# site, so stored states stay true when the aquifer's parameters are changed.
TIME_CONSTANTS: Array = np.concatenate([[1e-3], np.logspace(-1 / 3, 29 / 3, 31)])


def decay(seconds: float | Array) -> Array:
    """The share of each state that is left after this long, shaped (..., state)."""
    return np.asarray(np.exp(-np.asarray(seconds)[..., None] / TIME_CONSTANTS))


def advanced(states: Array, flow: Array, seconds: float) -> Array:
    """States shaped (well, state), after `seconds` at a steady flow."""
    return flow[:, None] + (states - flow[:, None]) * decay(seconds)


class StepResponse:
    """The aquifer's step response as a weighted sum of the states."""

    def __init__(self, site: Site) -> None:
        times = np.logspace(0, 9.3, 94)
        response = step_response(site, times)
        fitted = np.linalg.pinv(1 - decay(times), rcond=1e-6) @ response.reshape(len(times), -1)
        self.weights: Array = np.ascontiguousarray(fitted.T).reshape(*response.shape[1:], -1)

    def drawdown(self, states: Array) -> Array:
        """At each point, now."""
        return self.weights.reshape(len(self.weights), -1) @ states.ravel()

    def by_state(self, states: Array) -> Array:
        """Each state's part in each point's drawdown, shaped (state, point). `decay(t) @` it looks ahead."""
        return np.asarray(np.einsum("pwm,wm->mp", self.weights, states))
