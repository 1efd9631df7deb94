"""A piecewise constant quantity, and its course through first-order lags."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mpc.units import Array

_AGES_PER_E = 2000  # ages are rounded to this many per factor of e, so that few exponentials are needed


@dataclass(frozen=True, eq=False)
class StepFunction:
    """`values[n]` holds from `times[n]` to the next time. Before the first, the quantity is 0."""

    times: Array
    values: Array

    def before(self, times: Array) -> Array:
        return np.asarray(np.append(0.0, self.values)[np.searchsorted(self.times, times, side="left")])

    def after(self, times: Array) -> Array:
        return np.asarray(np.append(0.0, self.values)[np.searchsorted(self.times, times, side="right")])

    def mean(self, starts: Array, ends: Array, power: int = 1) -> Array:
        knots = np.append(self.times, max(self.times[-1], ends.max()) + 1)
        total = np.append(0.0, np.cumsum(self.values**power * np.diff(knots)))
        return np.asarray((np.interp(ends, knots, total) - np.interp(starts, knots, total)) / (ends - starts))

    def lagged(self, times: Array, time_constants: Array) -> Array:
        """(time, constant): x in τ·dx/dt = value − x, from rest. `times` must rise."""
        changes = np.diff(self.values, prepend=0.0)
        counted = (changes != 0) & (self.times < times[-1])
        following = np.searchsorted(times, self.times[counted], side="right")
        ages = np.rint(np.log(times[following] - self.times[counted]) * _AGES_PER_E)
        distinct, which = np.unique(ages, return_inverse=True)
        by_age = csr_array((changes[counted], (following, which)), shape=(len(times), len(distinct)))
        # What the lags have yet to follow of the changes: first since the time before, then of all.
        behind = by_age @ np.exp(-np.exp(distinct / _AGES_PER_E)[:, None] / time_constants)
        waits, wait = np.unique(np.diff(times), return_inverse=True)
        kept = np.exp(-waits[:, None] / time_constants)[wait]
        for earlier, later, share in zip(behind, behind[1:], kept, strict=False):
            later += share * earlier
        return np.asarray(self.before(times)[:, None] - behind)

    def mean_lagged(self, starts: Array, ends: Array, time_constants: Array) -> Array:
        """The mean of `lagged` from each start to its end, which follows from the lag's own equation."""
        times, where = np.unique(np.append(starts, ends), return_inverse=True)
        first, last = np.split(self.lagged(times, time_constants)[where], 2)
        return np.asarray(
            self.mean(starts, ends)[:, None] - (last - first) / (ends - starts)[:, None] * time_constants
        )
