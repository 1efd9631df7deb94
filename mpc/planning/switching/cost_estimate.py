"""A quick estimate of what each set of running pumps costs in each step, for the search to go by.

Costs are in price·q·lift/η. Nothing here reaches the plant: IPOPT and the check have the last word.
"""

import numpy as np

from mpc.physics.pump import PumpCurve
from mpc.planning.imposed import imposed
from mpc.planning.nlp.stage import Scales
from mpc.planning.problem import Solution, Task
from mpc.planning.switching.run_times import Indexes
from mpc.units import DENSITY, GRAVITY, Array, Mask

_LEVELS = 9  # total flows at which a set is costed
_SWEEPS = 4
_SHORTAGE = 30.0  # what missing water is charged, in typical marginal costs


def least_flows(task: Task) -> Array:
    """A running pump always gives some flow, or it would count as off."""
    least = np.array([curve.pump.min_flow for curve in task.field.curves])
    return np.asarray(np.maximum(least, 0.01 * task.field.max_flow))


def too_fast_alone(task: Task) -> Mask:
    """Where a pump running alone would give more than its largest flow even at its least speed."""
    field, now = task.field, task.conditions
    alone = np.diag(field.max_flow)
    own = np.diagonal(field.pulse[0]) * field.max_flow + field.well_losses(field.max_flow)
    lift = now.outlet_head - now.free_head[:, : len(own)] + own + np.diagonal(field.network.losses(alone))
    return np.asarray(field.slowest_heads(field.max_flow) > lift)


def _flow_at(curve: PumpCurve, lift: Array, speed: float) -> Array:
    scale = 1.0 if curve.pump.speed_law == "proportional" else speed**2
    return np.asarray(speed * np.interp(-lift, -scale * curve.heads, curve.flows))


class PumpSets:
    """The heads that earlier steps leave, and the prices of limits across steps, are held as in `near`."""

    def __init__(self, task: Task, near: Solution, scales: Scales) -> None:
        self._task, self._field = task, task.field
        field, now = task.field, task.conditions
        wells = len(field.curves)
        self._response = field.pulse[0, :wells] + np.diag(field.linear_loss)
        self._least = least_flows(task)
        self._slowest = [(i, c) for i, c in enumerate(field.curves) if c.pump.min_speed > 0]
        past = field.response_gain * field.response.apply(near.flow) - near.flow @ field.pulse[0].T
        idle_head = (now.free_head - past)[:, :wells]
        self._groups = [r for r, row in enumerate(task.limits.rows) if row.kind == "group_flow"]

        # Steps that are alike share their sets' figures.
        lowest = np.where(task.upper > 0, now.min_head[:, :wells], -np.inf)
        given = np.where(imposed(now), near.flow, -1.0)
        coarse = 1.0 if np.isfinite(lowest).any() else 4.0
        depth = np.floor((idle_head - idle_head.min(axis=0)).mean(axis=1, keepdims=True) / coarse)
        marks = np.hstack(
            [depth, lowest.round(1), (given / scales.flow).round(1), task.bound[:, self._groups]]
        )
        _, first, kind = np.unique(marks, axis=0, return_index=True, return_inverse=True)
        self._kind = kind.ravel()
        self._idle_head = np.array([idle_head[self._kind == n].mean(axis=0) for n in range(len(first))])
        self._lowest, self._given = lowest[first], given[first]
        self._group_room = -task.bound[first][:, self._groups]

        self._targets, self.best_flow, self.least_specific = self._levels(near)
        typical = float(np.median(self.least_specific))
        self.water_values = self._water_values(typical)
        self._side_cost = np.clip(self._side_costs(near, scales), -3 * typical, 3 * typical)
        self.typical_step = float(np.abs(task.price).mean() * typical * self.best_flow.mean())
        self._forbidden = 10 * _SHORTAGE * typical * field.max_flow.sum()
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def _levels(self, near: Solution) -> tuple[Array, Array, Array]:
        """Flows at rising, equal marginal costs; and each pump's most frugal flow, with its cost per m³."""
        field, now = self._field, self._task.conditions
        own = np.diagonal(self._response)
        busy = near.flow.sum(axis=1) + 1e-12
        others = np.average(
            near.lift - own * near.flow - field.quadratic_loss * near.flow**2, axis=0, weights=busy
        )
        others = np.maximum(others, now.outlet_head - self._idle_head.mean(axis=0))
        flows = np.linspace(self._least, np.maximum(field.max_flow, 1.001 * self._least + 1e-9), 81)
        lift = np.maximum(others + own * flows + field.quadratic_loss * flows**2, 0.1)
        setting = np.nan_to_num(field.settings(flows, lift), nan=2.0)
        specific = field.power(flows, lift, setting) / flows / (DENSITY * GRAVITY)
        marginal = np.gradient(specific * flows, axis=0) / np.gradient(flows, axis=0)
        possible = (setting <= 1) | (flows == flows[0])
        # Below the least cost per m³, a pump is better at its least flow, or off.
        rising = possible & (marginal >= np.where(possible, specific, np.inf).min(axis=0))
        values = np.quantile(marginal[rising if rising.any() else possible], np.linspace(0, 0.9, _LEVELS - 2))
        picks = ((specific - values[:, None, None]) * flows).argmin(axis=1)
        middle = np.take_along_axis(flows, picks, axis=0)
        best = np.where(possible, specific, np.inf).argmin(axis=0), np.arange(len(own))
        return np.vstack([flows[0], middle, flows[-1]]), flows[best], specific[best]

    def _water_values(self, typical: float) -> Array:
        """The values of one m³/s that are tried: dense where the prices put them."""
        likely = np.outer(self._task.price, typical * np.geomspace(0.3, 4, 16))
        rare = typical * np.array([0.0, 5.0, 10.0, _SHORTAGE])
        values = np.unique(np.r_[np.quantile(likely, np.linspace(0, 1, 56)), rare, -rare, -typical])
        return np.asarray(values if self._task.limits.has_tank else values[values >= 0])

    def _side_costs(self, near: Solution, scales: Scales) -> Array:
        """What each flow costs later steps, and the limits that a set's own figures leave out."""
        field, limits = self._field, self._task.limits
        wells = len(field.curves)
        prices = near.limit_price * scales.flow * scales.head
        own = np.array([row.kind == "min_head" and row.points[0][0] < wells for row in limits.rows])
        counted = (prices * own) @ limits.on_heads
        counted[:, :wells] += self._task.price[:, None] * near.flow / scales.best_efficiency
        by_drawdown = counted + (prices * ~own) @ limits.on_heads
        cost = field.response_gain * field.response.transposed(by_drawdown) - counted @ field.pulse[0]
        cost += ((prices * ~own) @ limits.on_heads)[:, :wells] * field.linear_loss
        return np.asarray(
            cost - limits.flow_gradient(prices * [row.kind == "group_volume" for row in limits.rows])
        )

    def _within_speeds(self, lift: Array) -> tuple[Array, Array]:
        """The least flow at this lift, and the level's flow held to the pump's range."""
        least = np.broadcast_to(self._least, lift.shape).copy()
        for i, curve in self._slowest:
            least[..., i] = np.maximum(least[..., i], _flow_at(curve, lift[..., i], curve.pump.min_speed))
        most = np.stack(
            [_flow_at(curve, lift[..., i], 1.0) for i, curve in enumerate(self._field.curves)], -1
        )
        return least, np.minimum(np.maximum(self._targets, least), np.minimum(most, self._field.max_flow))

    def _operate(self, kind: Indexes, on: Mask) -> tuple[Array, Array]:
        """Flows (set, level, well) and q·lift/η (set, level); NaN at a level where the set cannot run."""
        field, paths = self._field, self._field.network.on_path
        idle_head, lowest, given = (
            table[kind][:, None] for table in (self._idle_head, self._lowest, self._given)
        )
        ours = on[:, None] & (given < 0)
        flow = np.where(ours, self._targets, np.maximum(given, 0.0))
        for sweep in range(_SWEEPS + 1):
            head = idle_head - flow @ self._response.T - field.quadratic_loss * flow**2
            in_pipes = flow @ paths
            losses = field.network.pipe_losses(in_pipes)
            lift = self._task.conditions.outlet_head + losses @ paths.T - head
            least, wanted = self._within_speeds(lift)
            if sweep == _SWEEPS:
                break
            # Newton's step if all the pumps that are held by their curves move alike.
            give = np.abs(wanted - self._within_speeds(lift + 0.5)[1]) / 0.5 * ours
            moving = (give > 0) | (ours & (head < lowest + 0.01))
            in_well = (
                moving @ self._response.T
                + 2 * field.quadratic_loss * flow
                + ~moving * np.diagonal(self._response)
            )
            stiffness = in_well + (1.9 * losses / (in_pipes + 1e-12) * (moving @ paths)) @ paths.T
            move = np.minimum(
                (wanted - flow) / (1 + give * stiffness), (head - lowest) / np.maximum(in_well, 1e-6)
            )
            flow = np.where(ours, np.maximum(flow + move, 0.0), flow)
            for room, members in zip(
                self._group_room[kind].T, self._task.limits.on_flows[self._groups] != 0, strict=True
            ):
                share = room[:, None] / np.maximum(flow @ members, 1e-12)
                flow = np.where(ours & members, flow * np.minimum(share, 1.0)[..., None], flow)
        lift = np.maximum(lift, 0.0)
        power = field.power(flow, lift, np.nan_to_num(field.settings(flow, lift), nan=1.0)).sum(axis=-1)
        feasible = ~(ours & (np.minimum(flow, wanted) < 0.97 * least)).any(axis=-1)
        return flow, np.where(feasible, power / (DENSITY * GRAVITY), np.nan)

    def profits(self, steps: Indexes, on: Mask) -> Array:
        """For each pair of a step and a set, and each water value: the least of cost − value·flow."""
        marks = np.hstack([self._kind[steps][:, None].astype(">u2").view(np.uint8), np.packbits(on, axis=1)])
        keys = marks.view(f"V{marks.shape[1]}").ravel()
        pairs = np.hstack([steps[:, None].astype(">u2").view(np.uint8), marks])
        _, first, back = np.unique(
            pairs.view(f"V{pairs.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        names = keys[first].tolist()
        if new := {
            name: at for name, at in zip(names, first.tolist(), strict=True) if name not in self._known
        }:
            at = list(new.values())
            self._known.update(
                zip(new, zip(*self._operate(self._kind[steps[at]], on[at]), strict=True), strict=True)
            )
        flow, power = (
            np.array(column) for column in zip(*(self._known[name] for name in names), strict=True)
        )
        cost = (
            self._task.price[steps[first], None] * power
            + (flow @ self._side_cost[steps[first], :, None])[..., 0]
        )
        cost = np.nan_to_num(cost, nan=self._forbidden)
        total = flow.sum(axis=-1)
        least = cost[:, :1] - total[:, :1] * self.water_values
        for level in range(1, _LEVELS):
            np.minimum(least, cost[:, level, None] - total[:, level, None] * self.water_values, out=least)
        return np.asarray(least[back])
