"""Least run and rest times. A schedule is a mask shaped (..., step, pump): True where a pump runs."""

import numpy as np

from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.units import Array, Indexes, Mask


def switches(on: Mask, running: Mask) -> Mask:
    """Where a pump starts or stops, given which ran before the first step."""
    before = np.concatenate([np.broadcast_to(running, on[..., :1, :].shape), on[..., :-1, :]], axis=-2)
    return np.asarray(on != before)


class Timing:
    """An imposed start or stop is never too soon, but the time after it counts as after any other."""

    def __init__(self, conditions: Conditions) -> None:
        site = conditions.site
        self.step = site.control.step
        # Seconds from now to the start of each step, and to the end of the last.
        self.times = np.append(0.0, np.cumsum(conditions.seconds))[:, None]
        self.min_run = np.array([pump.type.min_run for pump in site.pumps])
        self.min_rest = np.array([pump.type.min_rest for pump in site.pumps])
        self.running, self.held_for = conditions.running, conditions.held_for
        self.imposed = imposed(conditions)
        # Cycles do not start on the second, and a run a moment short is not worth a whole step more.
        self._slack = min(0.02 * self.step, 30.0)

    def too_soon(self, on: Mask) -> Array:
        """By how many seconds each start or stop comes too soon; 0 elsewhere."""
        changed = switches(on, self.running)
        times = self.times[: on.shape[-2]]
        first = np.broadcast_to(-self.held_for, on[..., :1, :].shape)
        last = np.concatenate([first, np.where(changed, times, -np.inf)[..., :-1, :]], axis=-2)
        early = np.where(on, self.min_rest, self.min_run) - (times - np.maximum.accumulate(last, axis=-2))
        return np.where(changed & ~self.imposed & (early > self._slack), early, 0.0)

    def allows(self, on: Mask, value: bool, begin: Indexes, end: Indexes) -> Mask:
        """(window, pump): if the times are kept when one pump is set to `value` from `begin` up to `end`."""
        pumps = on.shape[1]
        changed = switches(on, self.running)
        times = self.times
        last = np.maximum.accumulate(np.vstack([-self.held_for, np.where(changed, times[:-1], -np.inf)]))
        coming = np.vstack([np.where(changed, times[:-1], np.inf)[1:], np.full((2, pumps), np.inf)])
        # How long the state before the window has lasted, and how long the one after it will.
        age = (times - last)[begin] + self._slack
        left = (np.minimum.accumulate(coming[::-1])[::-1] - times)[end]
        joins_before = np.vstack([self.running, on])[begin] == value
        joins_after = np.vstack([on, np.full(pumps, value)])[end] == value
        own, other = (self.min_run, self.min_rest) if value else (self.min_rest, self.min_run)
        length = times[end] - times[begin] + np.where(joins_before, age, self._slack)
        length += np.where(joins_after, left, 0.0)
        return np.asarray(
            (length >= own) & (joins_before | (age >= other)) & (joins_after | (left + self._slack >= other))
        )

    def repaired(self, on: Mask, able: Mask) -> Mask:
        """A schedule near `on` that keeps the times, with pumps only where they are `able` to run.

        A run that would be cut short is not begun. One that has begun is stopped all the same.
        """
        on, able = on & (able | self.imposed), able.copy()
        while self.too_soon(on).any():
            on = self._held(on, able)
            doomed = np.zeros_like(on)
            for step, pump in np.argwhere((self.too_soon(on) > 0) & ~on):
                starts = np.flatnonzero(switches(on, self.running)[:step, pump])
                if len(starts):
                    doomed[starts[-1] : step, pump] = True
            if not (doomed & able).any():
                break
            able &= ~doomed
            on &= able | self.imposed
        return on

    def _held(self, wanted: Mask, able: Mask) -> Mask:
        """Each start and stop waits its time, and a pump runs on rather than rest too briefly."""
        on, state, held = wanted.copy(), self.running, self.held_for
        rest_steps = np.ceil((self.min_rest - self._slack) / self.step).astype(int).clip(0)
        for step in range(len(on)):
            wanted_soon = np.array([wanted[step : step + n, i].any() for i, n in enumerate(rest_steps)])
            locked = held < np.where(state, self.min_run, self.min_rest) - self._slack
            chosen = np.where(locked, state, wanted[step] | (state & wanted_soon)) & able[step]
            on[step] = np.where(self.imposed[step], wanted[step], chosen)
            state, held = (
                on[step],
                np.where(on[step] == state, held, 0.0) + self.times[step + 1] - self.times[step],
            )
        return on
