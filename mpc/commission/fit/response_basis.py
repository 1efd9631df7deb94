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
_FINEST_SHARE = 1e-7  # of the history's length, which limits the number of exponentials
_EARLIER_AGES = np.array([0.0, 1 / 100, 1 / 16, 1 / 3, 2.0, 5.0])  # in lengths of the history
_RANK_TOLERANCE = 1e-8  # neighbouring exponentials are nearly alike


class ResponseBasis:
    """The exponentials for one history. `earlier_times` divide the time before it, the latest first."""

    def __init__(self, times: Array) -> None:
        self.span = span = float(times[-1] - times[0])
        ages = span * _EARLIER_AGES
        ages[-1] = max(ages[-1], _DISTANT_PAST)
        self.earlier_times: Array = times[0] - ages
        waits = np.diff(times)
        shortest = max(min(waits.min(), _SHORTEST_SHARE * float(np.median(waits))), span * _FINEST_SHARE)
        longest = span + ages[-1]
        decades = np.log10(longest / shortest)
        # The time constants reach a decade beyond the lags at either end.
        self.time_constants = np.geomspace(
            shortest / 10, longest * 10, round((decades + 2) * _CONSTANTS_PER_DECADE)
        )
        self.lags = np.geomspace(shortest, longest, round(decades * _TIMES_PER_DECADE))
        self._projection = np.linalg.pinv(
            -np.expm1(-self.lags[:, None] / self.time_constants), rcond=_RANK_TOLERANCE
        )

    def weights(self, response: Array) -> Array:
        """The weight of each exponential, by point and well, from the step response at `lags`."""
        return np.asarray(np.tensordot(self._projection, response, 1))

    def pulse_states(self, start: float, end: float, times: Array) -> Array:
        """(time, constant): the filtered flow that a unit flow from `start` to `end` leaves."""
        since_end, since_start = (np.maximum(times[:, None] - edge, 0) for edge in (end, start))
        return np.asarray(
            np.exp(-since_end / self.time_constants) - np.exp(-since_start / self.time_constants)
        )
