"""Roughly how a set of running pumps works in one step, at each of a few levels of flow."""

from typing import NamedTuple

import numpy as np

from mpc.physics.network.base import Outputs
from mpc.planning.imposed import imposed
from mpc.planning.limits.kind import Span
from mpc.planning.problem import Problem
from mpc.planning.solution import Solution
from mpc.units import DENSITY, GRAVITY, Array, Indexes, Mask

_LEVELS = 9  # of flow, at which each set of pumps is estimated
_HIGHEST_QUANTILE = 0.9  # of the marginal costs, at the last level below the largest flow
_SWEEPS, _FINE_SWEEPS = 4, 7  # of Newton's method on the flows
_SAMPLES = 81  # of each pump's range of flow, from which its levels are picked
_LEAST_FLOW_SHARE = 0.01  # of its largest flow, that a running pump gives, or it would count as off
_LEAST_LIFT = 0.1  # m, so that every flow has a cost
_LIFT_STEP = 0.5  # m, over which a pump's curve is differenced
_AT_LIMIT = 0.01  # m above a well's lowest head
_ROUGHLY, _FINELY = 0.97, 0.995  # of its least flow, down to which a pump is let to run


def least_flows(problem: Problem) -> Array:
    least = np.array([curve.pump.min_flow for curve in problem.field.curves])
    return np.asarray(np.maximum(least, _LEAST_FLOW_SHARE * problem.field.max_flow))


def static_lifts(problem: Problem) -> Array:
    """(step, pump): with no pumping at all."""
    return problem.state(np.zeros_like(problem.upper)).lift


def too_fast_alone(problem: Problem) -> Mask:
    """Where a pump running alone would give more than its largest flow even at its least speed."""
    field, (steps, pumps) = problem.field, problem.upper.shape
    alone = np.tile(np.diag(field.max_flow), (steps, 1))
    network = field.network.approximation(np.zeros_like(problem.upper), problem.conditions.boundary)
    cases = network.cases(
        np.arange(steps).repeat(pumps), alone > 0, np.zeros((len(alone), len(field.site.tanks)))
    )
    discharge = np.diagonal(cases.discharge(alone).reshape(steps, pumps, pumps), axis1=1, axis2=2)
    own = (
        np.diagonal(field.fall_in_step()[field.well_of])
        + field.at_pumps(field.quadratic_loss) * field.max_flow
    )
    lift = discharge - field.at_pumps(problem.conditions.free_head) + own * field.max_flow
    return np.asarray(field.slowest_heads(field.max_flow) > lift)


class StepStart(NamedTuple):
    """What the earlier steps of each case have left."""

    more_volume: Array  # (case, tank): beyond what the tank holds in `near`
    idle_head: Array  # (case, pump): in its well at the step's end, if nothing is pumped


class Operation(NamedTuple):
    """Shaped (case, ...)."""

    flow: Array
    power: Array  # Σ q·lift/η; NaN where the set cannot run so
    outputs: Outputs


class OperatingLevels:
    """A few levels of flow, at each of which all pumps' marginal costs are equal.

    The drawdown that earlier steps leave is taken from the solution `near`.
    """

    def __init__(self, problem: Problem, near: Solution) -> None:
        self._field = field = problem.field
        now, limits = problem.conditions, problem.limits
        self._response = field.fall_in_step()[field.well_of]
        self._quadratic_loss = field.at_pumps(field.quadratic_loss)
        self._least = least_flows(problem)
        self._network = field.network.approximation(near.flow, now.boundary)
        past = field.drawdown(near.flow) - field.per_well(near.flow) @ field.pulse[0].T
        self.idle_head = field.at_pumps(now.free_head - past)
        own_limit = field.at_pumps(now.min_head + now.margins.head * now.keeps_margins)
        self.lowest_head = np.where(problem.upper > 0, own_limit, -np.inf)
        self.given_flow = np.where(imposed(now), near.flow, -1.0)  # negative where the flow is ours to choose
        # The rows that cap a plain sum of flows.
        is_cap = (limits.on_flows == -1.0 * (limits.on_flows != 0)).all(axis=(0, 2))
        is_cap &= np.array([limits.rows[index].span is Span.STEP for index in limits.flow_rows], bool)
        self.cap_rows: Indexes = limits.flow_rows[is_cap]
        self._capped, self.cap = limits.on_flows[0, is_cap] != 0, -problem.rhs[:, self.cap_rows]
        self.targets, self.best_flow, self.least_specific_energy = self._levels(near, static_lifts(problem))

    def _levels(self, near: Solution, static_lift: Array) -> tuple[Array, Array, Array]:
        """Flows at rising, equal marginal costs; and each pump's cheapest flow, with its cost per m³."""
        field, own = self._field, np.diagonal(self._response)
        total_flow = near.flow.sum(axis=1) + 1e-12
        others = np.average(
            near.lift - own * near.flow - self._quadratic_loss * near.flow**2, axis=0, weights=total_flow
        )
        others = np.maximum(others, static_lift.mean(axis=0))
        flows = np.linspace(self._least, np.maximum(field.max_flow, 1.001 * self._least + 1e-9), _SAMPLES)
        lift = np.maximum(others + own * flows + self._quadratic_loss * flows**2, _LEAST_LIFT)
        setting = np.nan_to_num(field.curves.setting(flows, lift), nan=2.0)
        specific = field.power(flows, lift, setting) / flows / (DENSITY * GRAVITY)
        marginal = np.gradient(specific * flows, axis=0) / np.gradient(flows, axis=0)
        possible = (setting <= 1) | (flows == flows[0])
        # Below the least cost per m³, a pump is better at its least flow, or off.
        rising = possible & (marginal >= np.where(possible, specific, np.inf).min(axis=0))
        values = np.quantile(
            marginal[rising if rising.any() else possible], np.linspace(0, _HIGHEST_QUANTILE, _LEVELS - 2)
        )
        picks = ((specific - values[:, None, None]) * flows).argmin(axis=1)
        middle = np.take_along_axis(flows, picks, axis=0)
        best = np.where(possible, specific, np.inf).argmin(axis=0), np.arange(len(own))
        targets = flows[-1:] if (field.min_speed >= 1).all() else np.vstack([flows[0], middle, flows[-1]])
        return targets, flows[best], specific[best]

    def _within_speeds(self, lift: Array, target: Array) -> tuple[Array, Array]:
        """The least flow at this lift, and the target held to the pump's range."""
        curves, speed = self._field.curves, self._field.min_speed
        slowest = curves.flow(lift, np.where(speed > 0, speed, 1.0)) * (speed > 0)
        least, most = np.maximum(self._least, slowest), curves.flow(lift, np.ones(len(speed)))
        return least, np.minimum(np.maximum(target, least), np.minimum(most, self._field.max_flow))

    def operate(self, steps: Indexes, on: Mask, target: Array, start: StepStart | None = None) -> Operation:
        """Each case is a step, a set and the flows aimed at. Without `start`, steps begin as in `near`."""
        field, sweeps = self._field, _SWEEPS if start is None else _FINE_SWEEPS
        more_volume, idle_head = start or (
            np.zeros((len(steps), len(field.site.tanks))),
            self.idle_head[steps],
        )
        lowest, given = self.lowest_head[steps], self.given_flow[steps]
        ours = on & (given < 0)
        flow = np.where(ours, target, np.maximum(given, 0.0))
        network = self._network.cases(steps, flow > 0, more_volume)
        for sweep in range(sweeps + 1):
            well_flow = field.at_pumps(field.per_well(flow)) if field.has_shared_wells else flow
            head = idle_head - flow @ self._response.T - self._quadratic_loss * well_flow**2
            lift = network.discharge(flow) - head
            least, wanted = self._within_speeds(lift, target)
            if sweep == sweeps:
                break
            # Newton's step if all the pumps that are held by their curves move alike.
            flow_per_lift = (
                np.abs(wanted - self._within_speeds(lift + _LIFT_STEP, target)[1]) / _LIFT_STEP * ours
            )
            moving = (flow_per_lift > 0) | (ours & (head < lowest + _AT_LIMIT))
            in_well = moving @ self._response.T + ~moving * np.diagonal(self._response)
            in_well += 2 * self._quadratic_loss * well_flow
            stiffness = in_well + network.discharge_rise(moving.astype(float))
            move = np.minimum(
                (wanted - flow) / (1 + flow_per_lift * stiffness), (head - lowest) / np.maximum(in_well, 1e-6)
            )
            flow = np.where(ours, np.maximum(flow + move, 0.0), flow)
            for cap, members in zip(self.cap[steps].T, self._capped, strict=True):
                share = np.minimum(cap / np.maximum(flow @ members, 1e-12), 1.0)
                flow = np.where(ours & members, flow * share[:, None], flow)
        outputs = network.outputs()
        lift = np.maximum(lift, 0.0)
        power = field.power(flow, lift, np.nan_to_num(field.curves.setting(flow, lift), nan=1.0)).sum(axis=-1)
        feasible = ~(
            ours & (np.minimum(flow, wanted) < (_ROUGHLY if start is None else _FINELY) * least)
        ).any(axis=-1)
        feasible &= np.isfinite(outputs.discharge).all(axis=1)
        return Operation(flow, np.where(feasible, power / (DENSITY * GRAVITY), np.nan), outputs)
