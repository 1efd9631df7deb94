"""Builds schedules step by step, following many partial ones at once: a beam search.

It is dynamic programming with a limit on the states that are kept. Each partial schedule carries its own tank
volumes, drawdowns, run times and starts, so every limit is judged, where the local search sees one tank and
the limits' multipliers. Costs are in price·q·lift/η.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.rank import Rank
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.scales import Scales
from mpc.planning.problem import Problem
from mpc.planning.solution import Solution
from mpc.planning.switching.beam import Beam, most_promising
from mpc.planning.switching.cost_estimate import CostEstimate
from mpc.planning.switching.operating_levels import Operation, StepStart
from mpc.planning.switching.schedule_rules import SwitchCharges
from mpc.units import Array, Indexes, Mask

_RANK_RATIO = 30.0  # between the charges for missing limits of one rank and of the next
_MARGIN_CHARGE = 3.0  # for using up a margin, in typical costs of the water
_MOST_CHOICES = 300  # of a set and a level in one step, up to which every set of pumps is tried
_SETS_KEPT = 12  # of those that the partial schedules ran last, where not every set is tried
_CASES_PER_STATE = 2  # of hydraulics in each step, for each state that the beam may hold
_FINALISTS = 5  # the most schedules that are proposed
# A dearer one is proposed only if it keeps further from the limits: by this factor, and this much (scaled).
_MORE_ROOM, _LEAST_MORE_ROOM = 1.5, 1e-3
_GRID = 120  # volumes at which the cost to go is estimated
_CHARGE_TO_GO = 4.0  # there, in typical costs, for water beyond a limit: mild, as the estimate is rough


@dataclass(frozen=True, eq=False)
class Proposal:
    """Shaped (step, pump). The flows are rough."""

    on: Mask
    flow: Array


@dataclass(frozen=True, eq=False)
class _Effect:
    """What one step's pumping does, shaped (..., own axis)."""

    flow: Array
    power: Array  # NaN where the set cannot run so
    filling: Array  # m³ into each tank
    values: Array  # its part of each row's value

    def at(self, index: Indexes) -> Self:
        return type(self)(*(table[index] for table in vars(self).values()))


class BeamSearch:
    """Proposes schedules for one problem. Only pumps that are `able` may run.

    Rules on starts and stops are broken only to stop a pump that must, unless `for_supply`.
    """

    def __init__(
        self,
        problem: Problem,
        near: Solution,
        estimate: CostEstimate,
        able: Mask,
        charges: SwitchCharges,
        *,
        for_supply: bool,
    ) -> None:
        self._problem, self._estimate, self._able, self._charges = problem, estimate, able, charges
        self._for_supply, self._rules = for_supply, pump_rules(problem.conditions)
        field, limits = problem.field, problem.limits
        self._scales = Scales(field, limits)
        self._near_on = near.flow > 0
        self._near_volume = np.vstack([problem.boundary.volume, problem.state(near.flow).network.volume])
        self._rhs = problem.rhs + problem.unmet @ limits.on_volumes.T
        self._fall_in_step = field.fall_in_step()
        self._unit = estimate.typical * self._scales.flow  # about what one pump costs in the dearest step
        self._charge, self._rule_charge = self._charges_by_rank()
        self._grid, self._to_go = self._costs_to_go()

    def _charges_by_rank(self) -> tuple[Array, float]:
        """For one SI unit of each row's miss, and for breaking a rule on starts and stops."""
        limits = self._problem.limits
        charge, height = np.zeros(len(limits.rows)), _RANK_RATIO
        for_rule = _RANK_RATIO**1.5  # between the final volume and the next rank
        for rank, rows in reversed(limits.ranks.items()):
            if rank is Rank.UNREACHABLE:
                charge[rows] = 1.0
                continue
            height *= 1.0 if rank in (Rank.FINAL, Rank.PACE) else _RANK_RATIO
            charge[rows] = height
            if rank is Rank.DEMAND and not self._for_supply:
                for_rule = height * _RANK_RATIO**0.5
        return charge * self._unit / self._scales.rows, for_rule * self._unit

    def proposals(self, width: int, deadline: Deadline) -> list[Proposal]:
        """The cheapest schedule, and then dearer ones that keep further from the limits."""
        beam = Beam.at_start(self._problem)
        for step in range(len(self._able)):
            beam = self._advance(beam, step, width)
            if deadline() or not len(beam.cost):
                return []
        chosen: list[int] = []
        for index in np.argsort(beam.cost + beam.penalty).tolist():
            if (
                not chosen
                or beam.room[index] > _MORE_ROOM * max(beam.room[chosen[-1]], 0.0) + _LEAST_MORE_ROOM
            ):
                chosen.append(index)
        return [Proposal(beam.on[index], beam.flow[index]) for index in chosen[:_FINALISTS]]

    def _sets(self, step: int, beam: Beam | None = None) -> Mask:
        """Where the pumps are too many for every set: the most efficient few, and sets near those at hand."""
        levels, free = self._estimate.levels, np.flatnonzero(self._able[step])
        given = levels.given_flow[step] > 0
        if 2 ** len(free) * len(levels.targets) <= _MOST_CHOICES:
            sets = np.tile(given, (2 ** len(free), 1))
            sets[:, free] = (np.arange(len(sets))[:, None] >> np.arange(len(free))) % 2
            return sets
        place, near = np.argsort(np.argsort(levels.least_specific_energy)), self._near_on[step]
        sets = place < np.unique(np.linspace(0, len(place), _SETS_KEPT + 1).round())[:, None]
        if beam is not None:
            running, counts = np.unique(beam.running, axis=0, return_counts=True)
            must_run, must_rest = (self._breaks(beam, value).all(axis=0) for value in (False, True))
            marginal = np.eye(len(near), dtype=bool)[np.argsort(np.abs(place - near.sum()))[:_SETS_KEPT]]
            sets = np.vstack(
                [
                    sets[:1],
                    (sets | must_run) & ~must_rest,
                    running[np.argsort(-counts)[:_SETS_KEPT]],
                    near ^ marginal,
                ]
            )
        return np.unique(np.vstack([sets, near]) & self._able[step] | given, axis=0)

    def _choices(self, sets: Mask) -> tuple[Mask, Array]:
        """Each set at each level of flow."""
        targets = self._estimate.levels.targets
        return sets.repeat(len(targets), axis=0), np.tile(targets, (len(sets), 1))

    def _costs_to_go(self) -> tuple[Array, Array]:
        """A grid of volumes, and (step, volume): the least cost from that step on, by dynamic programming.

        All tanks count as one, and no other limit counts.
        """
        problem, limits, steps = self._problem, self._problem.limits, len(self._able)
        tanks = problem.field.site.tanks
        grid = np.linspace(0, sum(tank.max_volume for tank in tanks), _GRID if tanks else 1)
        to_go = np.zeros((steps + 1, len(grid)))
        charge = _CHARGE_TO_GO * self._unit / self._scales.volume
        for step in reversed(range(steps if tanks else 0)):
            on, target = self._choices(self._sets(step))
            operation = self._estimate.levels.operate(np.full(len(on), step), on, target)
            volume = grid[:, None] + operation.outputs.filling.sum(axis=1) * problem.conditions.seconds[step]
            lowest, highest = (
                sign * np.where(sign == limits.on_volumes.T, self._rhs[step], -np.inf).max(axis=1).sum()
                for sign in (1, -1)
            )
            cost = problem.price[step] * operation.power + np.interp(volume, grid, to_go[step + 1])
            cost += charge * (np.maximum(lowest - volume, 0.0) + np.maximum(volume - highest, 0.0))
            to_go[step] = np.nan_to_num(np.fmin.reduce(cost, axis=1))
        return grid, to_go

    def _breaks(self, beam: Beam, value: bool) -> Mask:
        """(state, pump): whether a rule is broken if the pump runs next, or if it does not."""
        on = np.concatenate([beam.on, np.full_like(beam.running, value)[:, None]], axis=1)
        broken = np.zeros_like(beam.running)
        for rule in self._rules:
            broken |= rule.misses(on)[:, -1] > 0
        return broken

    def _effect(self, step: int, on: Mask, target: Array, volume: Array, drawdown: Array) -> _Effect:
        """Each case has a set, the flows aimed at, and the volumes and drawdowns that it starts from."""
        field, limits, now = self._problem.field, self._problem.limits, self._problem.conditions
        start = StepStart(volume - self._near_volume[step], field.at_pumps(now.free_head[step] - drawdown))
        operation: Operation = self._estimate.levels.operate(np.full(len(on), step), on, target, start)
        flow, outputs = operation.flow, operation.outputs
        fall = flow @ self._fall_in_step.T + field.at_points(field.quadratic_loss * field.per_well(flow) ** 2)
        filling = outputs.filling * now.seconds[step]
        values = filling @ limits.on_volumes.T - fall @ limits.on_heads.T
        values += outputs.surplus @ limits.on_surplus.T + outputs.pressure @ limits.on_pressures.T
        values[:, limits.flow_rows] = flow @ limits.on_flows[step].T
        return _Effect(flow, operation.power, filling, values)

    def _room(self, beam: Beam, step: int) -> Array:
        """(state, row): value less right-hand side, without this step's effect."""
        limits, free_head = self._problem.limits, self._problem.conditions.free_head[step]
        values = (free_head - beam.drawdown[:, 0]) @ limits.on_heads.T + beam.volume @ limits.on_volumes.T
        values[:, limits.flow_rows] = beam.in_rows
        return np.asarray(values - self._rhs[step])

    def _penalty(self, step: int, room: Array, volume: Array) -> Array:
        """Water that a tank fails to deliver is charged for every step that is left."""
        limits = self._problem.limits
        into_margin = np.minimum(np.maximum(-room, 0.0), limits.margin[step])
        missed = np.maximum(-room - into_margin - limits.tolerance / 2, 0.0)
        penalty = missed @ self._charge + into_margin @ (_MARGIN_CHARGE * self._unit / self._scales.rows)
        for_water = self._charge[limits.of_kind("storage_min")].max(initial=0.0)
        return np.asarray(
            penalty + np.maximum(-volume, 0.0).sum(axis=-1) * for_water * (len(self._able) - step)
        )

    def _cost(self, step: int, power: Array, peak: Array) -> Array:
        problem = self._problem
        return np.asarray(problem.price[step] * power + problem.peak_price * np.maximum(power - peak, 0.0))

    def _advance(self, beam: Beam, step: int, width: int) -> Beam:
        """Each choice is estimated for groups of like states; those that are kept are worked out anew."""
        problem = self._problem
        on, target = self._choices(self._sets(step, beam))
        groups = int(np.clip(_CASES_PER_STATE * width // len(on), 1, len(beam.cost)))
        group = np.argsort(np.argsort(beam.volume.sum(axis=1))) * groups // len(beam.cost)
        mean = (group == np.arange(groups)[:, None]) / np.bincount(group)[:, None]
        starts = ((mean @ table).repeat(len(on), axis=0) for table in (beam.volume, beam.drawdown[:, 0]))
        rough = self._effect(step, np.tile(on, (groups, 1)), np.tile(target, (groups, 1)), *starts)
        rough = rough.at(group[:, None] * len(on) + np.arange(len(on)))

        # From here, tables are shaped (state, choice).
        of_stops, of_starts = (
            self._charges.stop[step] * beam.running,
            self._charges.start[step] * ~beam.running,
        )
        cost = beam.cost[:, None] + of_stops @ ~on.T + of_starts @ on.T
        too_soon = 1.0 * self._breaks(beam, True) @ on.T
        penalty = beam.penalty[:, None] + self._rule_charge * (
            too_soon + 1.0 * self._breaks(beam, False) @ ~on.T
        )
        room, volume = self._room(beam, step), beam.volume[:, None] + rough.filling
        rough_cost = cost + self._cost(step, rough.power, beam.peak[:, None])
        rough_penalty = penalty + self._penalty(step, room[:, None] + rough.values, volume)
        possible = np.isfinite(rough_cost + rough_penalty) & (self._for_supply | (too_soon == 0))
        state, choice = np.nonzero(possible)
        to_go = np.interp(volume[possible].sum(axis=1), self._grid, self._to_go[step + 1])
        kept = most_promising(
            beam.keys(
                problem, self._scales, state, on, choice, volume[possible], rough.values[possible], width
            ),
            rough_cost[possible] + to_go,
            rough_penalty[possible],
            width,
        )
        state, choice = state[kept], choice[kept]

        effect = self._effect(step, on[choice], target[choice], beam.volume[state], beam.drawdown[state, 0])
        room, volume = room[state] + effect.values, beam.volume[state] + effect.filling
        later = beam.followed_by(problem, state, on[choice], effect.flow, volume)
        later.cost = cost[state, choice] + self._cost(step, effect.power, beam.peak[state])
        later.penalty = penalty[state, choice] + self._penalty(step, room, volume)
        later.peak = np.fmax(later.peak, effect.power)
        later.room = np.minimum(later.room, (room / self._scales.rows).min(axis=1, initial=np.inf))
        return later.at(np.flatnonzero(np.isfinite(later.cost + later.penalty)))
