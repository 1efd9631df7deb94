"""The cheapest plan of a tiny site, by trying every schedule on a grid of flows and refining the best.

It has its own physics, written from the site file's description, and shares no equation with the planner.
Flows are in m³/h, shaped (case, step, pump).
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exp1

from benchmarks.bound.sites import TinySite
from mpc.units import Array, Mask

_GRID_CASES = 20_000
_REFINED_SCHEDULES, _ROUNDS, _TRIALS = 3, 24, 200
_KW_PER_M3_H_M = 9.80665 / 3600


class Found(NamedTuple):
    flow: Array  # (step, pump)
    cost: float


class _Pump:
    def __init__(self, keys: dict[str, Any], well: dict[str, Any]) -> None:
        self.keys, self.flows, heads = keys, np.array(keys["flow_m3_h"]), np.array(keys["head_m"])
        self.slopes = np.diff(heads) / np.diff(self.flows)
        self.intercepts = heads[:-1] - self.slopes * self.flows[:-1]
        self.least = keys.get("min_flow_m3_h", 0.0)
        self.most = min(self.flows[-1], well.get("max_flow_m3_h", np.inf))
        self.min_speed = keys.get("min_speed", 0.0)
        self._inner_heads = heads[1:-1]

    def segment_at(self, lift: Array) -> Any:
        return np.searchsorted(-self._inner_heads, -lift)

    def speed(self, flow: Array, lift: Array) -> Array:
        """The root on each straight piece of the curve, kept where it lies on that piece."""
        found, edges = np.full_like(flow, np.nan), [-np.inf, *self.flows[1:-1], np.inf]
        for piece, (a, b) in enumerate(zip(self.intercepts, self.slopes, strict=True)):
            if self.keys["speed_law"] == "affinity":
                speed = (np.sqrt((b * flow) ** 2 + 4 * a * lift) - b * flow) / (2 * a)
            else:
                speed = b * flow / (lift - a)
            on_piece = (speed > 0) & (flow / speed >= edges[piece]) & (flow / speed <= edges[piece + 1])
            found = np.where(on_piece, speed, found)
        return found

    def efficiency(self, flow_at_full_speed: Array) -> Array:
        points = self.keys["efficiency"] * np.ones_like(self.flows)
        return np.asarray(np.maximum(np.interp(flow_at_full_speed, self.flows, points), 0.01))


class Exhaustive:
    def __init__(self, site: TinySite) -> None:
        self._site, self._keys = site, site.document
        keys, (steps, count) = site.document, site.imposed_flow.shape
        self._wells = wells = list(keys["wells"].values())
        self._pumps = [_Pump(keys["pumps"][well["pump"]], well) for well in wells]
        self._fixed_speed = np.array([pump.min_speed == 1 for pump in self._pumps])
        self._free = np.isnan(site.imposed_flow)

        places = np.array([complex(well["x_m"], well["y_m"]) for well in wells])
        apart = np.abs(places[:, None] - places) + np.diag(self._of_wells("radius_m"))
        transmissivity = 3600 * keys["aquifer"]["transmissivity_m2_s"]
        u = apart**2 * keys["aquifer"]["storativity"] / (4 * transmissivity)
        theis = [0 * u, *(exp1(u / hours) / (4 * np.pi * transmissivity) for hours in range(1, steps + 1))]
        self._drawdown = np.block(
            [
                [theis[k - j + 1] - theis[k - j] if j <= k else 0 * u for k in range(steps)]
                for j in range(steps)
            ]
        )
        self._paths = np.eye(count)
        for index, pipe in enumerate(keys["pipes"]):
            if pipe["to"] != "outlet":
                self._paths[index] += self._paths[list(keys["wells"]).index(pipe["to"])]
        self._resistance = np.array(
            [
                10.667 * p["length_m"] / (p["hazen_williams_c"] ** 1.852 * (p["diameter_mm"] / 1000) ** 4.871)
                for p in keys["pipes"]
            ]
        )

    def _of_wells(self, key: str, absent: float = 0.0) -> Array:
        return np.array([well.get(key, absent) for well in self._wells])

    def _heads_and_lifts(self, flow: Array) -> tuple[Array, Array]:
        si = flow / 3600
        head = self._of_wells("rest_head_m") - (flow.reshape(len(flow), -1) @ self._drawdown).reshape(
            flow.shape
        )
        head -= self._of_wells("linear_loss_s_m2") * si + self._of_wells("quadratic_loss_s2_m5") * si**2
        friction = (self._resistance * (si @ self._paths) ** 1.852) @ self._paths.T
        return head, self._keys["outlet"]["head_m"] + friction - head

    def _at_fixed_speeds(self, flow: Array) -> Array:
        """Each running pump of fixed speed gets the flow at which its curve meets its lift."""
        flow, on = flow.copy(), flow > 0
        for _ in range(40 if self._fixed_speed.any() else 0):
            before, lift = flow.copy(), self._heads_and_lifts(flow)[1]
            for i in np.flatnonzero(self._fixed_speed):
                pump = self._pumps[i]
                piece = pump.segment_at(lift[..., i])
                wanted = (lift[..., i] - pump.intercepts[piece]) / pump.slopes[piece]
                damping = 1 / (1 - 0.15 / pump.slopes[piece])  # the lift rises by about 0.15 m per m³/h
                flow[..., i] = on[..., i] * np.maximum(flow[..., i] + damping * (wanted - flow[..., i]), 1e-3)
            if np.abs(flow - before).max() < 1e-6:
                break
        return flow

    def _missed(self, flow: Array, head: Array) -> Array:
        """By how much the limits on water and heads are missed, in m³/h, m³ and m."""
        total, demand = flow.sum(axis=2), np.array(self._keys["demand"]["flow_m3_h"])
        misses = [(self._of_wells("min_head_m", -np.inf) - head).reshape(len(flow), -1)]
        if tank := self._keys.get("storage"):
            volume = tank["initial_m3"] + np.cumsum(total - demand, axis=1)
            misses += [tank["min_m3"] - volume, volume - tank["max_m3"], tank["initial_m3"] - volume[:, -1:]]
        else:
            misses.append(demand - total)
        for group in self._keys.get("groups", {}).values():
            change = np.abs(np.diff(total, axis=1))
            misses += [group["min_flow_m3_h"] - total, change - group["max_change_m3_h_per_h"]]
        return np.asarray(np.maximum(np.hstack(misses), 0).sum(axis=1))

    def _starts(self, on: Mask) -> Array:
        """Their cost; infinite if a pump starts or stops too soon."""
        run, rest = (
            np.array([float(pump.keys.get(key, "0h")[:-1]) for pump in self._pumps])
            for key in ("min_run", "min_rest")
        )
        each = np.array([pump.keys.get("start_cost", 0.0) for pump in self._pumps])
        state, held, cost = self._site.running, self._site.held_hours, np.zeros(len(on))
        for step in range(on.shape[1]):
            switched = on[:, step] != state
            too_soon = switched & self._free[step] & (held < np.where(state, run, rest))
            cost += np.where(too_soon.any(axis=1), np.inf, (switched & on[:, step]) @ each)
            state, held = on[:, step], np.where(switched, 0, held) + 1
        return cost

    def judged(self, flow: Array) -> tuple[Array, Array, Array]:
        """The flows that the pumps give, their cost, and by how much they miss limits and ranges."""
        flow = self._at_fixed_speeds(flow)
        head, lift = self._heads_and_lifts(flow)
        power, missed = np.zeros(flow.shape[:2]), self._missed(flow, head)
        for i, pump in enumerate(self._pumps):
            own, on = flow[..., i], flow[..., i] > 0
            with np.errstate(all="ignore"):
                speed = np.nan_to_num(pump.speed(own, lift[..., i]), nan=2.0)
            beyond = 100 * np.maximum(np.maximum(speed - 1, pump.min_speed - speed) - 1e-7, 0)
            beyond += np.maximum(np.maximum(own - pump.most, pump.least - own), 0)
            missed += (on * beyond).sum(axis=1)
            power += _KW_PER_M3_H_M * own * lift[..., i] / pump.efficiency(own / speed)
        tariff = self._keys["tariff"]
        raised = np.maximum(power.max(axis=1) - tariff.get("initial_peak_kw", 0), 0)
        cost = power @ tariff["price_per_kwh"] + tariff.get("peak_per_kw", 0) * raised
        return flow, cost + self._starts(flow > 0), missed

    def _grid(self) -> Array:
        varied = max(int((self._free & ~self._fixed_speed).sum()), 1)
        levels = int(
            min((_GRID_CASES / 4 ** (self._fixed_speed.sum() * len(self._free))) ** (1 / varied), 200)
        )
        choices = [
            [self._site.imposed_flow[step, i]]
            if not self._free[step, i]
            else [0.0, pump.most]
            if self._fixed_speed[i]
            else [0.0, *np.linspace(pump.least, pump.most, max(levels, 3) + 1)[1:-1]]
            for step, (i, pump) in product(range(len(self._free)), enumerate(self._pumps))
        ]
        return np.stack(np.meshgrid(*choices), axis=-1).reshape(-1, *self._free.shape)

    def _refined(self, flow: Array, rng: np.random.Generator) -> list[Found]:
        """By the cross-entropy method, from each of these flows and within its schedule."""
        varied = ((flow > 0) & self._free & ~self._fixed_speed).reshape(len(flow), 1, -1)
        least, most = np.transpose([(max(pump.least, 1e-6), pump.most) for pump in self._pumps])
        moves, found = 12 * rng.normal(size=(len(flow), _TRIALS, flow[0].size)), []
        for _ in range(_ROUNDS):
            moves[:, 0] = 0.0
            trials = flow[:, None] + (varied * moves).reshape(len(flow), _TRIALS, *flow.shape[1:])
            trials = np.where(varied.reshape(flow[:, None].shape), np.clip(trials, least, most), trials)
            tried, cost, missed = self.judged(trials.reshape(-1, *flow.shape[1:]))
            found += _cheapest(tried, cost, missed)
            order = np.argsort((cost + 5 * missed).reshape(len(flow), _TRIALS), axis=1)[:, : _TRIALS // 10]
            best = np.take_along_axis(tried.reshape(len(flow), _TRIALS, -1), order[..., None], axis=1)
            flow, spread = best[:, 0].reshape(flow.shape), best - best.mean(axis=1, keepdims=True)
            moves = 1.4 * rng.normal(size=(len(flow), _TRIALS, best.shape[1])) @ spread / best.shape[1] ** 0.5
        return found

    def search(self) -> list[Found]:
        """Plans that keep every limit, the cheapest first. The last is the dearest on the grid."""
        flow, cost, missed = self.judged(self._grid())
        order = np.argsort(cost + 0.3 * missed)[: np.isfinite(cost).sum()]
        schedules = (flow[order] > 0).reshape(len(order), flow[0].size) @ 2 ** np.arange(flow[0].size)
        starts = order[np.sort(np.unique(schedules, return_index=True)[1])[:_REFINED_SCHEDULES]]
        found = _cheapest(flow, cost, missed)
        found += [Found(dearest.flow, -dearest.cost) for dearest in _cheapest(flow, -cost, missed)]
        if len(starts) and not self._fixed_speed.all():
            found += self._refined(flow[starts], np.random.default_rng(0))
        return sorted(found, key=lambda plan: plan.cost)


def _cheapest(flow: Array, cost: Array, missed: Array) -> list[Found]:
    kept = np.flatnonzero((missed == 0) & np.isfinite(cost))
    return [Found(flow[at], float(cost[at])) for at in kept[np.argsort(cost[kept])[:1]]]
