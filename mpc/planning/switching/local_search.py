"""Local search over schedules: start a pump, stop one, or swap two, over a window of steps."""

from typing import NamedTuple

import numpy as np

from mpc.planning.limits.pump_rule import switches
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.switching.cost_estimate import CostEstimate
from mpc.planning.switching.schedule_rules import ScheduleRules, SwitchCharges
from mpc.planning.switching.water_balance import WaterBalance
from mpc.units import Array, Mask

_PASSES, _QUICK_PASSES = 200, 3  # each of which makes one improvement, or several in steps of their own
_LONGEST_WINDOW = 48  # steps; a longer change is made in several passes
_SWAPPED = 6  # the least useful pumps that run, and the most useful that do not
_ALL_SETS = 8192  # the most pairs of a set and a step for which every set is estimated
_COSTED = 24  # moves costed in full in each pass
# Shares of a typical step's cost that a move must save: to be costed in full, and to be made.
_WORTH_COSTING, _WORTH_MAKING = 1e-4, 1e-3
_RUNNER_UP = 0.25  # of the cost, by which a move may seem worse and still be worth solving


class _Moves(NamedTuple):
    """Changes to a schedule, each of which may be made in any window of steps."""

    schedules: Mask  # (move, step, pump): with the change made in every step
    changes: Array  # (move, step): in cost, if it is made in that step alone
    charges: Array  # (move, window): for the starts and stops; infinite where a rule forbids it


class LocalSearch:
    """Improves a schedule by its estimated cost. Only pumps that are `able` may run."""

    def __init__(
        self,
        estimate: CostEstimate,
        balance: WaterBalance,
        rules: ScheduleRules,
        able: Mask,
        charges: SwitchCharges,
    ) -> None:
        self._estimate, self._balance, self._rules = estimate, balance, rules
        self._able, self._charges = able, charges
        steps = len(able)
        begin, length = np.meshgrid(np.arange(steps), np.arange(1, _LONGEST_WINDOW + 1), indexing="ij")
        inside = begin + length <= steps
        self._begin, self._end = begin[inside], (begin + length)[inside]

    def _reduced_costs(self, schedules: Mask) -> Array:
        count, steps, pumps = schedules.shape
        table = self._estimate.reduced_costs(np.tile(np.arange(steps), count), schedules.reshape(-1, pumps))
        return table.reshape(count, steps, -1)

    def _charged(self, on: Mask) -> Array:
        return np.asarray(
            switches(on, self._rules.running) * np.where(on, self._charges.start, self._charges.stop)
        )

    def cost(self, schedules: Mask) -> Array:
        return np.asarray(
            self._balance.cost(self._reduced_costs(schedules)) + self._charged(schedules).sum(axis=(1, 2))
        )

    def _window_charges(self, on: Mask, value: bool) -> Array:
        """(window, pump): the change in charges if the pump is set so; infinite if it may not be."""
        begin, end = self._begin, self._end
        before = np.vstack([self._rules.running, on])[begin] != value
        after = np.vstack([on, np.full(on.shape[1], value)])[end] != value
        charged = np.cumsum(np.pad(self._charged(on), ((1, 1), (0, 0))), axis=0)
        change = before * self._charges.of_turning(value)[begin] - (charged[end + 1] - charged[begin])
        change += after * self._charges.of_turning(not value)[np.minimum(end, len(on) - 1)]
        barred = np.cumsum(np.pad(self._rules.imposed | (value & ~self._able), ((1, 0), (0, 0))), axis=0)
        allowed = (barred[end] == barred[begin]) & self._rules.allows(on, value, begin, end)
        return np.where(allowed, change, np.inf)

    def _moves(self, on: Mask) -> _Moves:
        """Stopping one pump, starting one, and swapping two."""
        pumps = on.shape[1]
        one = np.eye(pumps, dtype=bool)[:, None]
        singles = np.concatenate([on & ~one, on | (one & self._able)])
        reduced_costs = self._reduced_costs(np.concatenate([on[None], singles]))
        changes = self._balance.changes(reduced_costs[0], reduced_costs[1:])
        stop, start = self._window_charges(on, False).T, self._window_charges(on, True).T

        def most_promising(change: Array, possible: Mask) -> Array:
            mean = np.where(
                possible.any(axis=0),
                (change.T * possible).sum(axis=0) / np.maximum(possible.sum(axis=0), 1),
                np.inf,
            )
            return np.asarray(np.argsort(mean)[: min(_SWAPPED, int(np.isfinite(mean).sum()))])

        leaving = most_promising(changes[:pumps], on & ~self._rules.imposed)
        joining = most_promising(changes[pumps:], ~on & self._able)
        out, into = np.array([(i, j) for i in leaving for j in joining if i != j], dtype=int).reshape(-1, 2).T
        if not len(out):
            return _Moves(singles, changes, np.vstack([stop, start]))
        swaps = singles[pumps + into] & ~one[out]
        changes = np.vstack([changes, self._balance.changes(reduced_costs[0], self._reduced_costs(swaps))])
        return _Moves(
            np.concatenate([singles, swaps]), changes, np.vstack([stop, start, stop[out] + start[into]])
        )

    def _best_sets(self, on: Mask) -> _Moves:
        """Changing to the best of all sets of pumps: two small ones may beat a large one."""
        pumps = np.flatnonzero(self._able.any(axis=0) & ~self._rules.imposed.any(axis=0))
        if 2 ** len(pumps) * len(on) > _ALL_SETS:
            pumps = pumps[:0]
        sets = (np.arange(2 ** len(pumps))[:, None] >> np.arange(len(pumps))) % 2 > 0
        moves = np.repeat(on[None], len(sets), axis=0)
        moves[:, :, pumps] = sets[:, None] & self._able[:, pumps]
        changes = self._balance.changes(self._reduced_costs(on[None])[0], self._reduced_costs(moves))
        best = np.unique(np.argsort(changes, axis=0)[: max(_COSTED // len(on), 2)])
        stop, start = (self._window_charges(on, value)[:, pumps] for value in (False, True))
        return _Moves(moves[best], changes[best], np.where(sets[best, None], start, stop).sum(axis=-1))

    def _candidates(self, on: Mask, possible: _Moves) -> Mask:
        """The schedules that the most promising moves give, each in its best window."""
        moves, changes, charges = possible
        summed = np.cumsum(np.pad(changes, ((0, 0), (1, 0))), axis=1)
        estimate = summed[:, self._end] - summed[:, self._begin] + charges
        # The steps' gains seldom add up in full, so short windows get a place beside each move's best.
        picks = set()
        for score in (estimate, estimate / (self._end - self._begin)):
            window = score.argmin(axis=1)
            best = score[np.arange(len(moves)), window]
            promising = [
                m
                for m in np.argsort(best)[: _COSTED // 2]
                if best[m] < -_WORTH_COSTING * self._estimate.typical_step
            ]
            picks |= {(m, window[m]) for m in promising}
        candidates = np.repeat(on[None], len(picks), axis=0)
        for candidate, (move, at) in zip(candidates, sorted(picks), strict=True):
            candidate[self._begin[at] : self._end[at]] = moves[move, self._begin[at] : self._end[at]]
        return candidates

    def _better(self, on: Mask, candidates: Mask) -> Mask | None:
        if not len(candidates):
            return None
        costs = self.cost(np.concatenate([on[None], candidates]))
        gains, early = costs[0] - costs[1:], self._rules.broken(on)
        # Moves in steps of their own are likely to be worth making together.
        combined: list[Mask] = []
        used = np.zeros(len(on), dtype=bool)
        for index in np.argsort(-gains)[: (gains > _WORTH_MAKING * self._estimate.typical_step).sum()]:
            touched = (candidates[index] != on).any(axis=1)
            both = np.where(touched[:, None], candidates[index], combined[-1] if combined else on)
            if not (touched & used).any() and not (self._rules.broken(both) & ~early).any():
                combined.append(both)
                used |= touched
        if len(combined) > 1:
            return combined[int(self.cost(np.array(combined)).argmin())]
        return combined[0] if combined else None

    def improved(self, on: Mask, deadline: Deadline, *, quick: bool = False) -> Mask:
        """A `quick` search stops after a few passes: the next cycle carries on from there."""
        for _ in range(_QUICK_PASSES if quick else _PASSES):
            if deadline():
                break
            better = self._better(on, self._candidates(on, self._moves(on)))
            if better is None and not quick:
                better = self._better(on, self._candidates(on, self._best_sets(on)))
            if better is None:
                break
            on = better
        return on

    def runners_up(self, on: Mask, count: int) -> Mask:
        """The best few moves, even if the estimate is against them."""
        steps = np.arange(len(on))
        windows = np.vstack([steps >= 0, np.eye(len(on), dtype=bool)])[:, None, :, None]
        moves = np.where(windows, self._moves(on).schedules, on).reshape(-1, *on.shape)
        moves = np.unique(
            moves[(moves != on).any(axis=(1, 2)) & ~self._rules.broken(moves).any(axis=(1, 2))], axis=0
        )
        if not len(moves):
            return moves
        costs = self.cost(np.concatenate([on[None], moves]))
        near = np.argsort(costs[1:])[:count]
        return np.asarray(moves[near[costs[1:][near] < costs[0] + _RUNNER_UP * abs(costs[0])]])
