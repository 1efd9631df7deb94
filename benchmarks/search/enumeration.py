"""The cheapest schedule of a network from `networks`, by trying all. It shares no code with the planner.

A partial schedule is dropped only once it has broken a limit, or must cost more than a known one.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import exp1

from mpc.units import Array, Mask

_BATCH = 4000  # partial schedules that are extended at once
_SETTLED = 1e-6  # m around each loop
_KWH_PER_M4 = 9806.65 / 3.6e6
# The flows in J0–J1, J0–J2, J1–J2, J1–A and J2–B, per unit of: a pump, J0–J2, J1–J2, and each demand.
_OF_PUMP, _OF_LOOPS = [1, 0, 0, 1, 0], [[-1, 1, 0, -1, 1], [0, 0, 1, -1, 1]]
_OF_DEMANDS = np.array([[0, 0, 0, -1, 0], [0, 0, 0, 0, -1]])


@dataclass(frozen=True)
class _Partial:
    flow: Array  # (schedule, step, pump)
    level: Array  # (schedule, tank)
    starts: Array  # (schedule, pump)
    cost: Array

    def at(self, index: Any) -> Self:
        return type(self)(*(table[index] for table in vars(self).values()))


class Enumeration:
    """SI units. `tried` counts the partial schedules whose hydraulics were solved."""

    def __init__(self, site: dict[str, Any]) -> None:
        wells, tanks, self._types = (list(site[table].values()) for table in ("wells", "tanks", "pumps"))
        self._price, self._pumps = np.array(site["tariff"]["price_per_kwh"]), len(wells)
        self._seconds = 86400 / len(self._price)
        self._demand = np.array([node["demand_m3_h"] for node in site["junctions"].values()]).T / 3600
        limited = site["junctions"]["J2"]
        self._least_head = limited["elevation_m"] + limited["min_pressure_m"]
        self._tanks = {key: np.array([tank[key] for tank in tanks]) for key in tanks[0]}
        self._rest_head = np.array([well["rest_head_m"] for well in wells])
        self._resistance = np.array(
            [
                10.667
                * pipe["length_m"]
                / (pipe["hazen_williams_c"] ** 1.852 * (pipe["diameter_mm"] / 1e3) ** 4.871)
                for pipe in site["pipes"]
            ]
        )
        places = np.array([complex(well["x_m"], well["y_m"]) for well in wells])
        apart = np.abs(places - places[:, None]) + np.diag([well["radius_m"] for well in wells])
        transmissivity, storativity = site["aquifer"]["transmissivity_m2_s"], site["aquifer"]["storativity"]
        times = self._seconds * np.arange(1, len(self._price) + 1)[:, None, None]
        theis = exp1(apart**2 * storativity / (4 * transmissivity * times)) / (4 * np.pi * transmissivity)
        self._pulse = np.diff(theis, axis=0, prepend=0.0)
        self._own = self._pulse[0] + np.diag([well["linear_loss_s_m2"] for well in wells])
        mains = np.array([_OF_PUMP] * self._pumps + _OF_LOOPS)
        self._paths = np.hstack([np.eye(self._pumps + 2, self._pumps), mains])
        self._sets = (np.arange(2**self._pumps)[:, None] >> np.arange(self._pumps)) % 2 > 0
        self.tried = 0

    def _curves(self, key: str, flow: Array) -> Array:
        return np.column_stack(
            [
                np.interp(3600 * q, pump["flow_m3_h"], pump[key])
                for q, pump in zip(flow.T, self._types, strict=True)
            ]
        )

    def _hydraulics(self, step: int, on: Mask, idle_head: Array, level: Array) -> tuple[Array, Array]:
        """The pipes' flows and the head at J2, by Newton's method. A tank's head is its mean in the step."""
        pumps, paths, rise = self._pumps, self._paths, self._seconds / self._tanks["area_m2"] / 2
        free = np.hstack([on, np.ones((len(on), 2), dtype=bool)])
        unknown = 0.02 * free * np.r_[np.ones(pumps), 0.3, 0.1]
        for _ in range(60):
            flow = unknown @ paths + np.r_[np.zeros(pumps), self._demand[step] @ _OF_DEMANDS]
            per_flow = self._resistance * np.abs(flow) ** 0.852
            loss, slope, pumped = per_flow * flow, 1.852 * per_flow + 1e-3, flow[:, :pumps]
            head = self._curves("head_m", pumped)
            loss[:, :pumps] += pumped @ self._own - idle_head - head
            slope[:, :pumps] += np.diag(self._own) + (head - self._curves("head_m", pumped + 1e-7)) / 1e-7
            loss[:, -2:] += self._tanks["floor_m"] + level + rise * flow[:, -2:]
            slope[:, -2:] += rise
            residual = loss @ paths.T * free
            if np.abs(residual).max() < _SETTLED:
                return flow, loss[:, -1]
            jacobian = np.where(
                free[:, None] & free[..., None], (paths * slope[:, None]) @ paths.T, np.eye(pumps + 2)
            )
            unknown -= np.linalg.solve(jacobian, residual[..., None])[..., 0]
        raise ArithmeticError("the network did not balance")

    def _extended(self, partial: _Partial) -> _Partial:
        """By one step with each set of pumps, where that keeps the limits."""
        step, tanks, count = partial.flow.shape[1], self._tanks, len(partial.cost)
        partial, on = partial.at(np.arange(count).repeat(len(self._sets))), np.tile(self._sets, (count, 1))
        starts = partial.starts + (on & (partial.flow[:, -1:].sum(axis=1) == 0))
        allowed = (starts <= [pump["max_starts_per_day"] for pump in self._types]).all(axis=1)
        partial, on, starts = partial.at(allowed), on[allowed], starts[allowed]
        self.tried += len(on)
        idle_head = self._rest_head - np.tensordot(partial.flow, self._pulse[step:0:-1])
        flow, head = self._hydraulics(step, on, idle_head, partial.level)
        pumped, level = (
            flow[:, : self._pumps],
            partial.level + flow[:, -2:] * self._seconds / tanks["area_m2"],
        )
        power = (pumped * self._curves("head_m", pumped) / self._curves("efficiency", pumped)).sum(axis=1)
        cost = partial.cost + self._price[step] * _KWH_PER_M4 * self._seconds * power
        lowest = tanks["initial_level_m" if step == len(self._price) - 1 else "min_level_m"]
        kept = ((level >= lowest) & (level <= tanks["max_level_m"])).all(axis=1) & (head >= self._least_head)
        return _Partial(np.concatenate([partial.flow, pumped[:, None]], axis=1), level, starts, cost).at(kept)

    def _least_cost_left(self, partial: _Partial) -> Array:
        """The water still needed, in the cheapest steps, with each pump at its least energy per m³."""
        step, tanks = partial.flow.shape[1], self._tanks
        needed = (
            self._demand[step:].sum() * self._seconds
            + (tanks["initial_level_m"] - partial.level) @ tanks["area_m2"]
        )
        # Water leaves J0 for J2 or for J1, so its head is above the least that either can have.
        drawn = self._resistance[-2] * self._demand[:, 0].max() ** 1.852
        least_at_j0 = min(self._least_head, tanks["floor_m"][0] + tanks["min_level_m"][0] - drawn)
        per_m3, volumes = [], []
        for index, pump in enumerate(self._types):
            flows = np.linspace(0, pump["flow_m3_h"][-1], 2000) / 3600
            heads, efficiencies = (
                np.interp(3600 * flows, pump["flow_m3_h"], pump[key]) for key in ("head_m", "efficiency")
            )
            lift = least_at_j0 - self._rest_head[index] + self._own[index, index] * flows
            possible = heads >= lift + self._resistance[index] * flows**1.852 - 0.1
            per_m3 += list(self._price[step:] * _KWH_PER_M4 * (heads / efficiencies)[possible].min())
            volumes += [flows[possible].max() * self._seconds] * (len(self._price) - step)
        order = np.argsort(per_m3)
        volume = np.array(volumes)[order]
        costs = np.cumsum(np.r_[0, volume * np.array(per_m3)[order]])
        return np.asarray(np.interp(needed, np.cumsum(np.r_[0, volume]) + 1e-6, costs, right=np.inf))

    def optimum(self, known_cost: float = np.inf) -> float:
        """Infinite if no schedule keeps the limits at `known_cost` or less."""
        first = _Partial(
            np.zeros((1, 0, self._pumps)),
            self._tanks["initial_level_m"][None],
            np.zeros((1, self._pumps)),
            np.zeros(1),
        )
        best, waiting = np.inf, [first]
        while waiting:
            partial = self._extended(waiting.pop())
            if partial.flow.shape[1] == len(self._price):
                best = partial.cost.min(initial=best)
                continue
            least = partial.cost + self._least_cost_left(partial)
            hopeful = np.argsort(-least)[(least >= min(best, known_cost)).sum() :]
            waiting += [
                partial.at(hopeful[first : first + _BATCH]) for first in range(0, len(hopeful), _BATCH)
            ]
        return float(best)
