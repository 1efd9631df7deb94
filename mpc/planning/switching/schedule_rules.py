"""Keeps schedules to the rules on starts and stops."""

from typing import NamedTuple

import numpy as np

from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import PumpRule, step_edges, switches, time_tolerance
from mpc.planning.limits.run_times import MinRest, MinRun
from mpc.units import Array, Indexes, Mask


class SwitchCharges(NamedTuple):
    """What a stop and a start cost, each shaped (step, pump)."""

    stop: Array
    start: Array

    def of_turning(self, on: bool) -> Array:
        return self.start if on else self.stop


def _broken(rules: list[PumpRule], on: Mask) -> Mask:
    broken = np.zeros_like(on)
    for rule in rules:
        broken |= rule.misses(on) > 0
    return broken


class ScheduleRules:
    """Tests and repairs schedules. One is a mask shaped (step, pump), True where a pump runs."""

    def __init__(self, conditions: Conditions) -> None:
        site = conditions.site
        self.step, self.times, self._tolerance = (
            site.control.step,
            step_edges(conditions),
            time_tolerance(site),
        )
        self.min_run = np.array([pump.type.min_run for pump in site.pumps])
        self.min_rest = np.array([pump.type.min_rest for pump in site.pumps])
        self.running, self.held_for = conditions.running, conditions.held_for
        self.imposed = imposed(conditions)
        self._rules = pump_rules(conditions)
        self._run_times: list[PumpRule] = [rule for rule in self._rules if isinstance(rule, MinRun | MinRest)]

    def broken(self, on: Mask) -> Mask:
        """Where a schedule breaks a rule."""
        return _broken(self._rules, on)

    def allows(self, on: Mask, value: bool, begin: Indexes, end: Indexes) -> Mask:
        """(window, pump): if the times are kept when one pump is set to `value` from `begin` up to `end`."""
        pumps = on.shape[1]
        changed = switches(on, self.running)
        times = self.times
        last = np.maximum.accumulate(np.vstack([-self.held_for, np.where(changed, times[:-1], -np.inf)]))
        coming = np.vstack([np.where(changed, times[:-1], np.inf)[1:], np.full((2, pumps), np.inf)])
        # How long the state before the window has lasted, and how long the one after it will.
        age = (times - last)[begin] + self._tolerance
        left = (np.minimum.accumulate(coming[::-1])[::-1] - times)[end]
        joins_before = np.vstack([self.running, on])[begin] == value
        joins_after = np.vstack([on, np.full(pumps, value)])[end] == value
        own, other = (self.min_run, self.min_rest) if value else (self.min_rest, self.min_run)
        length = times[end] - times[begin] + np.where(joins_before, age, self._tolerance)
        length += np.where(joins_after, left, 0.0)
        return np.asarray(
            (length >= own)
            & (joins_before | (age >= other))
            & (joins_after | (left + self._tolerance >= other))
        )

    def repaired(self, on: Mask, able: Mask) -> Mask:
        """A schedule near `on` that keeps the rules, with pumps only where they are `able` to run."""
        others = [rule for rule in self._rules if rule not in self._run_times]
        on, reversed_at = self._with_run_times(on, able), np.zeros_like(on)
        # Each pump's first choice that breaks a rule is reversed, until none is left.
        while (broken := _broken(others, on) & (on | able) & ~reversed_at).any():
            first = broken & (np.cumsum(broken, axis=0) == 1)
            reversed_at, able = reversed_at | first, able & ~(first & on)
            on = self._with_run_times(on ^ first, able)
        return on

    def _with_run_times(self, on: Mask, able: Mask) -> Mask:
        """A run that would be cut short is not begun. One that has begun is stopped all the same."""
        on, able = on & (able | self.imposed), able.copy()
        while _broken(self._run_times, on).any():
            on = self._held(on, able)
            cut_short = np.zeros_like(on)
            for step, pump in np.argwhere(_broken(self._run_times, on) & ~on):
                starts = np.flatnonzero(switches(on, self.running)[:step, pump])
                if len(starts):
                    cut_short[starts[-1] : step, pump] = True
            if not (cut_short & able).any():
                break
            able &= ~cut_short
            on &= able | self.imposed
        return on

    def _held(self, wanted: Mask, able: Mask) -> Mask:
        """Each start and stop waits its time, and a pump runs on rather than rest too briefly."""
        on, state, held = wanted.copy(), self.running, self.held_for
        rest_steps = np.ceil((self.min_rest - self._tolerance) / self.step).astype(int).clip(0)
        for step in range(len(on)):
            wanted_soon = np.array([wanted[step : step + n, i].any() for i, n in enumerate(rest_steps)])
            locked = held < np.where(state, self.min_run, self.min_rest) - self._tolerance
            chosen = np.where(locked, state, wanted[step] | (state & wanted_soon)) & able[step]
            on[step] = np.where(self.imposed[step], wanted[step], chosen)
            state, held = (
                on[step],
                np.where(on[step] == state, held, 0.0) + self.times[step + 1] - self.times[step],
            )
        return on
