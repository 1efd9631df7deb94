"""A quick estimate of what each set of running pumps costs in each step, for the search to go by.

Costs are in price·q·lift/η. Nothing here reaches the plant: IPOPT and the check have the last word.
"""

import numpy as np

from mpc.physics.network.tree import TreeNetwork
from mpc.planning.limits.kind import Quantity
from mpc.planning.nlp.scales import Scales
from mpc.planning.problem import Problem
from mpc.planning.solution import Solution
from mpc.planning.switching.flow_limits import FlowLimits
from mpc.planning.switching.operating_levels import OperatingLevels, Operation
from mpc.planning.switching.water_balance import balanced_rows
from mpc.units import DENSITY, GRAVITY, Array, Indexes, Mask

_SHORTAGE_CHARGE = 30.0  # what missing water is charged, in typical marginal costs
_LARGEST_INDIRECT_COST = 3.0  # likewise. A larger multiplier is a penalty, and holds only where it was found
_ABOVE_PEAK = 1.1  # times the peak at hand, from which a set is charged in full for raising it
# m. Steps whose heads differ by less share their figures: the first where a well has a lowest head.
_FINE_HEADS, _COARSE_HEADS = 1.0, 4.0
# The values of water that are tried, in typical marginal costs: so many within the range that each step's
# price makes likely, and a few for surplus and shortage.
_LIKELY_VALUES, _LIKELY_COUNT = np.geomspace(0.3, 4, 16), 56
_RARE_VALUES = np.array([0.0, 5.0, 10.0, _SHORTAGE_CHARGE])
_FORBIDDEN_CHARGE = 10 * _SHORTAGE_CHARGE  # on all the field's water, for a set that cannot run


class CostEstimate:
    """Estimates costs about the solution `near`.

    The heads that earlier steps leave, and the multipliers of limits across steps, are taken from it.
    """

    def __init__(self, problem: Problem, near: Solution, scales: Scales) -> None:
        self._problem, self._scales = problem, scales
        self.levels = levels = OperatingLevels(problem, near)
        self._stands_for = self._representative_steps()
        self.typical = typical = float(np.median(levels.least_specific_energy))
        self.water_values = self._water_values()
        self.indirect_cost = np.clip(
            self._indirect_costs(near), -_LARGEST_INDIRECT_COST * typical, _LARGEST_INDIRECT_COST * typical
        )
        self.typical_step = float(np.abs(problem.price).mean() * typical * levels.best_flow.mean())
        self._forbidden = _FORBIDDEN_CHARGE * typical * problem.field.max_flow.sum()
        self._flow_limits = FlowLimits(problem, near, levels.cap_rows)
        self._price = problem.price + near.peak_multiplier
        self._peak = np.inf
        if problem.peak_price:
            setting = np.nan_to_num(problem.field.curves.setting(near.flow, near.lift), nan=1.0)
            power = problem.field.power(near.flow, near.lift, setting).sum(axis=1) / (DENSITY * GRAVITY)
            self._peak = _ABOVE_PEAK * max(power.max(), problem.paid_peak)
        self._known: dict[bytes, Array] = {}

    def _representative_steps(self) -> Indexes:
        """For each step, the one whose figures it uses. On a tree, steps that are alike share them."""
        levels, steps = self.levels, len(self._problem.price)
        if not isinstance(self._problem.field.network, TreeNetwork):
            return np.arange(steps)
        depth = levels.idle_head - self._problem.conditions.outlet_head
        depth = (depth - depth.min(axis=0)).mean(axis=1, keepdims=True)
        band = np.floor(depth / (_FINE_HEADS if np.isfinite(levels.lowest_head).any() else _COARSE_HEADS))
        given = (levels.given_flow / self._scales.flow).round(1)
        keys = np.hstack([band, levels.lowest_head.round(1), given, levels.cap])
        alike = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        same = alike[:, None] == alike
        from_mean = np.abs(depth[:, 0] - same @ depth[:, 0] / same.sum(axis=1))
        return np.asarray(np.where(same, from_mean, np.inf).argmin(axis=1))

    def _water_values(self) -> Array:
        """The values of one m³/s that are tried: dense where the prices put them."""
        now, typical = self._problem.conditions, self.typical
        price = self._problem.price * now.site.control.step / now.seconds
        likely = np.outer(price, typical * _LIKELY_VALUES)
        rare = typical * _RARE_VALUES
        values = np.unique(
            np.r_[np.quantile(likely, np.linspace(0, 1, _LIKELY_COUNT)), rare, -rare, -typical]
        )
        return np.asarray(values if now.site.tanks else values[values >= 0])

    def _indirect_costs(self, near: Solution) -> Array:
        """What each flow costs later steps, and the limits that a set's own figures leave out."""
        problem, field, limits = self._problem, self._problem.field, self._problem.limits
        multiplier = near.limit_multiplier * self._scales.flow * self._scales.head
        own = limits.of_kind("min_head") & limits.on_heads[:, : len(field.site.wells)].any(axis=1)
        counted = (multiplier * own) @ limits.on_heads
        counted += field.at_points(
            field.per_well(problem.price[:, None] * near.flow / self._scales.best_efficiency)
        )
        others = (multiplier * ~own) @ limits.on_heads
        of_wells = (
            field.response_gain * field.response.transposed(counted + others) - counted @ field.pulse[0]
        )
        cost = field.at_pumps(of_wells) + field.at_pumps(others) * field.at_pumps(field.linear_loss)
        multiplier[:, self.levels.cap_rows] = 0.0
        return np.asarray(cost - limits.flow_row_gradient(multiplier * ~balanced_rows(problem)))

    def _supply(self, steps: Indexes, operation: Operation) -> Array:
        """The flow that counts toward the water balance."""
        problem, outputs = self._problem, operation.outputs
        demand = problem.conditions.demand[steps]
        if problem.field.site.tanks:
            return np.asarray(outputs.filling.sum(axis=1) + demand)
        if (
            len(served := problem.limits.on_surplus[balanced_rows(problem)])
            and not problem.conditions.wants_all
        ):
            return np.asarray((outputs.surplus @ served.T).min(axis=1) + demand)
        return np.asarray(operation.flow.sum(axis=1))

    def _penalty(self, steps: Indexes, operation: Operation) -> Array:
        """For missing the limits on the network that the water balance does not cover."""
        problem, limits, outputs = self._problem, self._problem.limits, operation.outputs
        rows = np.array([row.quantity in (Quantity.PRESSURE, Quantity.SURPLUS) for row in limits.rows], bool)
        rows &= ~balanced_rows(problem)
        values = outputs.pressure @ limits.on_pressures[rows].T + outputs.surplus @ limits.on_surplus[rows].T
        missed = np.maximum(problem.rhs[:, rows][steps] - values, 0.0) / self._scales.rows[rows]
        return np.asarray(_SHORTAGE_CHARGE * self.typical * self._scales.flow * missed.sum(axis=1))

    def _figures(self, steps: Indexes, on: Mask) -> Array:
        """(set, level, column): power, penalty, supply, and then the flows."""
        targets = self.levels.targets
        steps = steps.repeat(len(targets))
        operation = self.levels.operate(
            steps, on.repeat(len(targets), axis=0), np.tile(targets, (len(on), 1))
        )
        columns = [
            operation.power,
            self._penalty(steps, operation),
            self._supply(steps, operation),
            operation.flow,
        ]
        return np.column_stack(columns).reshape(len(on), len(targets), -1)

    def reduced_costs(self, steps: Indexes, on: Mask) -> Array:
        """For each pair of a step and a set, and each water value: the least of cost − value·supply."""
        _, first, back = np.unique(_keys(steps, on), return_index=True, return_inverse=True)
        steps, on = steps[first], on[first]
        names = _keys(self._stands_for[steps], on).tolist()
        if new := {name: at for at, name in enumerate(names) if name not in self._known}:
            at = list(new.values())
            self._known.update(zip(new, self._figures(self._stands_for[steps[at]], on[at]), strict=True))
        figures, now = np.array([self._known[name] for name in names]), self._problem.conditions
        cost = self._price[steps, None] * figures[..., 0] + figures[..., 1]
        cost += self._problem.peak_price * np.maximum(figures[..., 0] - self._peak, 0.0)
        cost += _SHORTAGE_CHARGE * self.typical * self._flow_limits.missed(steps, figures[..., 3:])
        cost += (figures[..., 3:] @ self.indirect_cost[steps, :, None])[..., 0]
        cost = np.nan_to_num(cost, nan=self._forbidden)
        supply = np.nan_to_num(figures[..., 2]) * now.seconds[steps, None] / now.site.control.step
        least = cost[:, :1] - supply[:, :1] * self.water_values
        for level in range(1, cost.shape[1]):
            np.minimum(least, cost[:, level, None] - supply[:, level, None] * self.water_values, out=least)
        return np.asarray(least[back])


def _keys(steps: Indexes, on: Mask) -> np.ndarray:
    """One string of bytes for each pair of a step and a set."""
    keys = np.hstack([steps[:, None].astype(">u2").view(np.uint8), np.packbits(on, axis=1)])
    return keys.view(f"V{keys.shape[1]}").ravel()
