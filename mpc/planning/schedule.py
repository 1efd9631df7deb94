"""Least run and rest times. A schedule is a mask shaped (..., step, well): True where a pump runs."""

import numpy as np

from mpc.config.site import Site
from mpc.config.units import Array, Mask
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed


def switches(on: Mask, running: Mask) -> Mask:
    """Where a pump starts or stops, given which ran before the first step."""
    before = np.concatenate([np.broadcast_to(running, on[..., :1, :].shape), on[..., :-1, :]], axis=-2)
    return np.asarray(on != before)


class Timing:
    """An imposed start or stop is never too soon, but the time after it counts as after any other."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self.step = site.control.step
        self.min_run = np.array([well.pump.min_run for well in site.wells])
        self.min_rest = np.array([well.pump.min_rest for well in site.wells])
        self.running, self.held_for = conditions.running, conditions.held_for
        self.imposed = imposed(conditions)
        # Cycles do not start on the second, and a run a moment short is not worth a whole step more.
        self._slack = min(0.02 * self.step, 30.0)

    def too_soon(self, on: Mask) -> Array:
        """By how many seconds each start or stop comes too soon; 0 elsewhere."""
        changed = switches(on, self.running)
        times = self.step * np.arange(on.shape[-2], dtype=float)[:, None]
        first = np.broadcast_to(-self.held_for, on[..., :1, :].shape)
        last = np.concatenate([first, np.where(changed, times, -np.inf)[..., :-1, :]], axis=-2)
        early = np.where(on, self.min_rest, self.min_run) - (times - np.maximum.accumulate(last, axis=-2))
        return np.where(changed & ~self.imposed & (early > self._slack), early, 0.0)

    def repaired(self, on: Mask, able: Mask) -> Mask:
        """A schedule near `on` that keeps the times: it runs on rather than rest too briefly.

        A pump stops, even too soon, where it is not `able` to run.
        """
        on = on & (able | self.imposed)
        if not self.too_soon(on).any():
            return on
        state, held = self.running, self.held_for
        rest_steps = np.ceil((self.min_rest - self._slack) / self.step).astype(int)
        for step in range(len(on)):
            wanted_soon = np.array([on[step : step + n, i].any() for i, n in enumerate(rest_steps)])
            locked = held < np.where(state, self.min_run, self.min_rest) - self._slack
            chosen = np.where(locked, state, on[step] | (state & wanted_soon)) & able[step]
            on[step] = np.where(self.imposed[step], on[step], chosen)
            state, held = on[step], np.where(on[step] == state, held, 0.0) + self.step
        return on
