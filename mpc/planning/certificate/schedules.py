"""Each pump's cheapest schedule, by dynamic programming over the steps at which it starts and stops.

It keeps the least run and rest times and pays for each start. Any other rule on schedules is left out, which
can only lower the result.
"""

from typing import NamedTuple

import numpy as np

from mpc.planning.imposed import imposed
from mpc.planning.limits.pump_rule import step_edges, time_tolerance
from mpc.planning.limits.run_times import MinRest, MinRun
from mpc.planning.plan import Plan
from mpc.units import Array


class Smoothed(NamedTuple):
    cost: float
    share_on: Array  # (step, pump): its derivative by the cost of running


class Schedules:
    """All pumps' schedules. `extra` is what running costs beyond being off, shaped (step, pump)."""

    def __init__(self, plan: Plan) -> None:
        now = plan.conditions
        site, (steps, pumps) = now.site, plan.flow.shape
        # A pump is free of its times if an override or the plan itself does not keep them.
        too_soon = MinRun(now).misses(plan.flow > 0) + MinRest(now).misses(plan.flow > 0)
        timed = ~(imposed(now) | (too_soon > 0)).any(axis=0)
        times = np.transpose([(pump.type.min_rest, pump.type.min_run) for pump in site.pumps])
        # Tables have a column for each pump's stops, and then one for each pump's starts.
        least_time = (times * timed - time_tolerance(site)).ravel()
        self._hold = np.clip(np.ceil(least_time / site.control.step - 1e-9), 1, steps).astype(int)
        self._other, self._was_on = np.roll(np.arange(2 * pumps), pumps), now.running
        in_time = step_edges(now)[:-1] + np.tile(now.held_for, 2) >= least_time[self._other] - 1e-9
        self._as_first = np.where(np.append(now.running, ~now.running) & in_time, 0.0, -np.inf)
        self.start_cost: Array = np.array([pump.type.start_cost for pump in site.pumps])

    def least(self, extra: Array) -> float:
        up_to = self._forward(self._entering(extra), np.maximum)
        return float((extra * self._was_on).sum() - self._whole(up_to, np.maximum).sum())

    def smoothed(self, extra: Array, width: float) -> Smoothed:
        """With −width·ln Σ exp(−cost/width) in place of the least cost."""
        entering = self._entering(extra) / width
        up_to = self._forward(entering, np.logaddexp)
        whole = self._whole(up_to, np.logaddexp)
        stops, starts = np.split(np.exp(up_to + self._backward(entering) - np.tile(whole, 2)), 2, axis=1)
        cost = (extra * self._was_on).sum() - width * whole.sum()
        return Smoothed(float(cost), self._was_on + np.cumsum(starts - stops, axis=0))

    def _entering(self, extra: Array) -> Array:
        """What a stop or a start in each step saves, if the pump then stays so to the horizon's end."""
        to_end = np.cumsum(extra[::-1], axis=0)[::-1]
        return np.hstack([to_end, -to_end - self.start_cost])

    def _forward(self, entering: Array, best: np.ufunc) -> Array:
        """The best saving of the switches up to and including each one."""
        steps, columns = entering.shape
        up_to, so_far = np.empty_like(entering), np.full((2 * steps + 1, columns), -np.inf)
        # The entries of `so_far` for the state that is left, at the last step in which it may have begun.
        earlier = (np.arange(steps, 2 * steps)[:, None] + 1 - self._hold[self._other]) * columns + self._other
        for step in range(steps):
            up_to[step] = entering[step] + best(so_far.take(earlier[step]), self._as_first[step])
            best(so_far[steps + step], up_to[step], out=so_far[steps + step + 1])
        return up_to

    def _backward(self, entering: Array) -> Array:
        """The smoothed best saving of the switches after each one."""
        steps, columns = entering.shape
        after, to_come = np.empty_like(entering), np.zeros((2 * steps, columns))
        later = (np.arange(steps)[:, None] + self._hold) * columns + self._other
        for step in reversed(range(steps)):
            after[step] = to_come.take(later[step])
            np.logaddexp(to_come[step + 1], entering[step] + after[step], out=to_come[step])
        return after

    def _whole(self, up_to: Array, best: np.ufunc) -> Array:
        """(pump,): over every last switch, and over none."""
        return np.asarray(best.reduce(up_to.reshape(-1, len(self._was_on)), axis=0, initial=0.0))
