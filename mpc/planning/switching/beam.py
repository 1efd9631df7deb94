"""The partial schedules of a beam search, and which of them are worth following."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mpc.planning.nlp.scales import Scales
from mpc.planning.problem import Problem
from mpc.units import Array, Indexes, Mask

_VOLUME_CLASSES = 16  # over the tanks' whole working range, in a narrow beam
_STATES_PER_CLASS = 25  # of volume, beyond which a wider beam has more classes
_CELLS_PER_CLASS = 4  # states whose tanks are all in the same cells have the same volumes
_FLOW_CLASS = 0.5  # of a typical pump's flow, for the rows that remember earlier steps
_ALIKE_PENALTY = 1.5  # times the least: a state that has missed limits by more only fills spare places


class StateKeys(NamedTuple):
    """Numbers that are equal for states of one class, and for states that are as good as the same."""

    of_class: Array
    of_state: Array


@dataclass(eq=False)
class Beam:
    """The first axis of each table is the state: a schedule so far, and what it has led to."""

    on: Mask  # (state, step, pump)
    flow: Array
    running: Mask  # (state, pump)
    must_wait: Array  # (state, pump): seconds until it may start or stop
    starts: Array  # (state, pump), of the pumps that have a limit on them
    volume: Array  # (state, tank)
    drawdown: Array  # (state, coming step, point)
    in_rows: Array  # (state, row of pump flows): the part of its next value that earlier steps give
    peak: Array
    cost: Array
    penalty: Array  # for missed limits
    room: Array  # the least, scaled, that any limit has had

    @classmethod
    def at_start(cls, problem: Problem) -> Self:
        now, (steps, pumps) = problem.conditions, problem.upper.shape
        return cls(
            on=np.zeros((1, 0, pumps), dtype=bool),
            flow=np.zeros((1, 0, pumps), dtype=np.float32),
            running=now.running[None],
            must_wait=np.maximum(_least_times(problem, now.running) - now.held_for, 0.0)[None],
            starts=np.zeros((1, pumps)),
            volume=now.volume[None],
            drawdown=np.zeros((1, steps, len(now.site.points))),
            in_rows=np.zeros((1, len(problem.limits.flow_rows))),
            peak=np.full(1, problem.paid_peak),
            cost=np.zeros(1),
            penalty=np.zeros(1),
            room=np.full(1, np.inf),
        )

    def at(self, index: Indexes) -> Self:
        return type(self)(**{name: table[index] for name, table in vars(self).items()})

    def _counters(self, problem: Problem, on: Mask) -> tuple[Array, Array]:
        """`must_wait` and `starts` after a step with these pumps on."""
        now = problem.conditions
        wait = np.where(on == self.running, self.must_wait, _least_times(problem, on))
        is_limited = np.array([pump.type.max_starts is not None for pump in now.site.pumps])
        return np.maximum(wait - now.seconds[self.on.shape[1]], 0.0), self.starts + (
            on & ~self.running & is_limited
        )

    def followed_by(self, problem: Problem, state: Indexes, on: Mask, flow: Array, volume: Array) -> Self:
        """These states a step later. The caller brings their costs up to date."""
        field, limits, step, later = problem.field, problem.limits, self.on.shape[1], self.at(state)
        later.must_wait, later.starts = later._counters(problem, on)
        later.on = np.concatenate([later.on, on[:, None]], axis=1)
        later.flow = np.concatenate([later.flow, flow[:, None]], axis=1, dtype=np.float32)
        later.running, later.volume = on, np.maximum(volume, 0.0)
        pulse = field.pulse[1 : self.drawdown.shape[1]] * (1.0 if step else field.first_share)
        later.drawdown = later.drawdown[:, 1:] + np.tensordot(field.per_well(flow), pulse, (1, 2))
        own = flow @ limits.on_flows[step].T
        later.in_rows = limits.so_far * (later.in_rows + own) - limits.change * own
        return later

    def keys(
        self,
        problem: Problem,
        scales: Scales,
        state: Indexes,
        sets: Mask,
        choice: Indexes,
        volume: Array,
        values: Array,
        width: int,
    ) -> StateKeys:
        """The keys of each pair of a state and a choice among `sets`, with these volumes and row values.

        Pumps of one type count as alike, or the beam would fill with their permutations.
        """
        site, limits = problem.field.site, problem.limits
        types = np.unique([pump.type.name for pump in site.pumps], return_inverse=True)[1]
        # Each pump's share of both keys, if it is off and if it is on. The irrational factors make a hash.
        shares = []
        for value in (False, True):
            wait, starts = self._counters(problem, np.full_like(self.running, value))
            shares.append(
                np.stack(
                    [
                        starts + value * np.e,
                        np.sin(1.1 + types + value * np.e + np.sqrt(wait) + starts * np.pi**0.5),
                    ]
                )
            )
        of_pumps = (shares[0] @ ~sets.T + shares[1] @ sets.T)[:, state, choice]
        classes = max(_VOLUME_CLASSES, width // _STATES_PER_CLASS) if site.tanks else 1
        size = sum(tank.max_volume - tank.min_volume for tank in site.tanks) / classes or 1.0
        remembered = (values[:, limits.flow_rows] + limits.so_far * self.in_rows[state]) / scales.rows[
            limits.flow_rows
        ]
        coarse = np.floor(remembered[:, limits.so_far | limits.change] / _FLOW_CLASS)
        of_class = of_pumps[0] + _hash(np.column_stack([np.floor(volume.sum(axis=1) / size), coarse]))
        return StateKeys(
            of_class.round(6),
            (of_class + of_pumps[1] + 7 * _hash(np.floor(volume * _CELLS_PER_CLASS / size))).round(6),
        )


def _least_times(problem: Problem, on: Mask) -> Array:
    types = [pump.type for pump in problem.field.site.pumps]
    return np.where(on, [one.min_run for one in types], [one.min_rest for one in types])


def _hash(whole_numbers: Array) -> Array:
    """One number for each line, which differs between different lines."""
    return np.asarray(whole_numbers @ (10 * np.sin(np.arange(1.0, whole_numbers.shape[1] + 1))))


def most_promising(keys: StateKeys, cost: Array, penalty: Array, width: int) -> Indexes:
    """The cheapest states, and as many taken from each class in turn; with no state twice.

    The cheapest alone would be much alike, and may have no starts left.
    """
    if not len(cost):
        return np.zeros(0, dtype=int)
    order = np.argsort(cost + penalty)
    order = order[np.sort(np.unique(keys.of_state[order], return_index=True)[1])]
    by_class = np.argsort(keys.of_class[order], kind="stable")
    classes = keys.of_class[order][by_class]
    place = np.empty(len(order), dtype=int)
    place[by_class] = np.arange(len(order)) - np.searchsorted(classes, classes)
    is_spare = penalty[order] > _ALIKE_PENALTY * penalty.min() + np.ptp(cost)
    by_cost, in_turn = np.arange(len(order)), np.argsort(np.lexsort((place, is_spare)))
    return np.asarray(order[np.argsort(np.minimum(by_cost, in_turn), kind="stable")[:width]])
