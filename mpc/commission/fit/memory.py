"""Eq. 7 for uneven times, at a cost that does not depend on the record's length.

A step response is written as a sum of `1 − exp(−t/τ)` over fixed time constants. The flows are filtered with
each τ once; after that, any aquifer's drawdown is one matrix product.
"""

import numpy as np

from mpc.units import DAY, Array

_CONSTANTS_PER_DECADE = 4
_TIMES_PER_DECADE = 8
_DISTANT_PAST = 1000 * DAY
_SHORTEST_SHARE = 0.05  # of the time between rows, since a pump may switch at any moment


class Memory:
    """`epochs` are the times before the record, from its start backward, that part the earlier pumping."""

    def __init__(self, times: Array) -> None:
        self.span = span = float(times[-1] - times[0])
        ages = np.array([0.0, span / 100, span / 16, span / 3, 2 * span, max(_DISTANT_PAST, 5 * span)])
        self.epochs: Array = times[0] - ages
        waits = np.diff(times)
        shortest = max(min(waits.min(), _SHORTEST_SHARE * float(np.median(waits))), span * 1e-7)
        longest = span + ages[-1]
        decades = np.log10(longest / shortest)
        self.constants = np.geomspace(
            shortest / 10, longest * 10, round((decades + 2) * _CONSTANTS_PER_DECADE)
        )
        self.lags = np.geomspace(shortest, longest, round(decades * _TIMES_PER_DECADE))
        self._projection = np.linalg.pinv(-np.expm1(-self.lags[:, None] / self.constants), rcond=1e-8)

    def weights(self, response: Array) -> Array:
        """(constant, point, well), from the step response at `lags`."""
        return np.asarray(np.tensordot(self._projection, response, 1))

    def trace(self, start: float, end: float, times: Array) -> Array:
        """(time, constant): the filtered flow that a unit flow from `start` to `end` leaves."""
        since_end, since_start = (np.maximum(times[:, None] - edge, 0) for edge in (end, start))
        return np.asarray(np.exp(-since_end / self.constants) - np.exp(-since_start / self.constants))
