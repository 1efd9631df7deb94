"""Eq. 7 for uneven times, at a cost that does not depend on the record's length.

A step response is written as a sum of `1 − exp(−t/τ)` over fixed time constants. The flows are filtered with
each τ once; after that, any aquifer's drawdown is one matrix product.
"""

import numpy as np

from mpc.units import DAY, Array

_CONSTANTS_PER_DECADE = 4
_TIMES_PER_DECADE = 9
_DISTANT_PAST = 1000 * DAY


class Memory:
    """`past[epoch]` are the states at the record's start that unit flow in an epoch before it leaves."""

    def __init__(self, times: Array) -> None:
        self.times = times - times[0]
        span = self.times[-1]
        ages = np.array([0.0, span / 100, span / 16, span / 3, 2 * span, max(_DISTANT_PAST, 5 * span)])
        shortest, longest = max(np.diff(times).min(), span * 1e-7), span + ages[-1]
        decades = np.log10(longest / shortest)
        self.constants = np.geomspace(
            shortest / 10, longest * 10, round((decades + 2) * _CONSTANTS_PER_DECADE)
        )
        self.lags = np.geomspace(shortest, longest, round(decades * _TIMES_PER_DECADE))
        self._projection = np.linalg.pinv(-np.expm1(-self.lags[:, None] / self.constants), rcond=1e-8)
        self.past = -np.diff(np.exp(-ages[:, None] / self.constants), axis=0)

    def weights(self, response: Array) -> Array:
        """(constant, point, well), from the step response at `lags`."""
        return np.asarray(np.tensordot(self._projection, response, 1))

    def fading(self, rows: np.ndarray) -> Array:
        """(row, constant): what is left of a state that the record began with."""
        return np.asarray(np.exp(-self.times[rows, None] / self.constants))

    def states(self, flows: Array, rows: np.ndarray) -> Array:
        """(row, constant, well) at these rows, from rest. `flows[n]` holds from row n to the next."""
        states = np.empty((len(rows), len(self.constants), flows.shape[1]))
        state, done = np.zeros(states.shape[1:]), 0
        for n, row in enumerate(rows):
            while done < row:
                upto = min(row, done + 5000)
                left = np.exp((self.times[done : upto + 1] - self.times[upto]) / self.constants[:, None])
                state = state * left[:, :1] + np.diff(left, axis=1) @ flows[done:upto]
                done = upto
            states[n] = state
        return states
