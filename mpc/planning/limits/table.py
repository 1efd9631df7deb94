"""Eq. 12: all the limits of one plan as rows, `value ≥ rhs`, that may give way."""

from functools import cached_property, lru_cache

import numpy as np

from mpc.physics.field import Field, FieldState
from mpc.physics.network.base import Linearisation, Weights
from mpc.planning.conditions import Conditions
from mpc.planning.limits.distant_heads import within_reach
from mpc.planning.limits.kind import Quantity, Row, Span
from mpc.planning.limits.kinds import KINDS
from mpc.planning.limits.rank import Rank, ranks_in_order
from mpc.units import Array, Indexes, Mask


class Limits:
    """Tables are shaped (step, row), in SI units. A right-hand side of −inf is no limit."""

    def __init__(self, field: Field, now: Conditions) -> None:
        site, steps = now.site, len(now.demand)
        limits = [
            part
            for kind in KINDS.values()
            for whole in kind.limits(field, now)
            for part in within_reach(field, now, whole)
            if np.isfinite(part.rhs).any()
        ]
        self.rows: tuple[Row, ...] = tuple(limit.row for limit in limits)
        self.rhs, self.margin = np.zeros((2, steps, len(limits)))
        for index, limit in enumerate(limits):
            self.rhs[:, index], self.margin[:, index] = limit.rhs, limit.margin
        self.margin *= now.keeps_margins
        self.tolerance: Array = np.array([limit.tolerance for limit in limits])
        self.alarm_margin: Array = np.array([limit.alarm_margin for limit in limits])
        self.needs_water: Mask = np.array([row.kind.needs_water for row in self.rows], bool)
        # Stopping a pump may serve these.
        self.limits_pumping: Mask = ~self.needs_water & np.array(
            [row.span is not Span.CHANGE and not row.is_unreachable for row in self.rows], bool
        )

        # (row, member) for each quantity but the flows.
        self.on_heads = self._signs(Quantity.HEAD, len(site.points))
        self.on_volumes = self._signs(Quantity.VOLUME, len(site.tanks))
        self.on_surplus = self._signs(Quantity.SURPLUS, len(site.outlets) + len(field.network.one_way_pipes))
        self.on_pressures = self._signs(Quantity.PRESSURE, len(site.junctions))
        # The rows of pump flows may change from step to step: (step, each of those rows, pump).
        self.flow_rows: Indexes = np.flatnonzero([row.quantity is Quantity.FLOW for row in self.rows])
        self.on_flows = np.zeros((steps, len(self.flow_rows), len(site.pumps)))
        for position, index in enumerate(self.flow_rows.tolist()):
            row, factors = limits[index].row, limits[index].factors
            self.on_flows[:, position, list(row.members)] = np.multiply(
                row.signs, 1.0 if factors is None else factors
            )
        self.so_far, self.change = (
            np.array([self.rows[index].span is span for index in self.flow_rows], bool)
            for span in (Span.SO_FAR, Span.CHANGE)
        )
        self.on_flows[:, self.so_far] *= now.seconds[:, None, None]

        own = [Rank.UNREACHABLE if row.is_unreachable else row.kind.rank for row in self.rows]
        # One mask over the rows for each rank that has any, the most important first.
        ranks = {rank: np.array([name == rank for name in own], bool) for rank in ranks_in_order(site)}
        self.ranks: dict[Rank, Mask] = {rank: rows for rank, rows in ranks.items() if rows.any()}

    def _signs(self, quantity: Quantity, size: int) -> Array:
        signs = np.zeros((len(self.rows), size))
        for index, row in enumerate(self.rows):
            if row.quantity is quantity:
                signs[index, list(row.members)] = row.signs
        return signs

    def of_kind(self, *names: str) -> Mask:
        return np.array([row.kind.name in names for row in self.rows], bool)

    def values(self, state: FieldState) -> Array:
        """Each row's value. A tank counts with its net volume, which goes below zero where it runs empty."""
        network = state.network
        values = state.head @ self.on_heads.T + network.net_volume @ self.on_volumes.T
        values += network.outputs.surplus @ self.on_surplus.T + network.outputs.pressure @ self.on_pressures.T
        of_flows = (self.on_flows @ state.flow[:, :, None])[..., 0]
        of_flows[:, self.so_far] = np.cumsum(of_flows[:, self.so_far], axis=0)
        of_flows[:, self.change] = np.diff(of_flows[:, self.change], axis=0, prepend=0.0)
        values[:, self.flow_rows] = of_flows
        return values

    def values_now(self, head: Array, flow: Array, volume: Array, pressure: Array) -> Array:
        """Each row's value from one scan. NaN if it needs a missing measurement, or more than one scan."""
        signs, measured = self._on_measurements, np.concatenate([head, volume, pressure, flow])
        missing = np.isnan(measured)
        return np.where(
            signs[:, missing].any(axis=1) | ~signs.any(axis=1),
            np.nan,
            signs[:, ~missing] @ measured[~missing],
        )

    @cached_property
    def _on_measurements(self) -> Array:
        on_flows = np.zeros((len(self.rows), self.on_flows.shape[-1]))
        on_flows[self.flow_rows] = self.on_flows[0] * ~(self.so_far | self.change)[:, None]
        return np.hstack([self.on_heads, self.on_volumes, self.on_pressures, on_flows])

    def misses(self, state: FieldState) -> Array:
        """By how much each limit is broken; negative where there is room. An empty tank counts as empty."""
        return self.rhs - self.values(state) - state.network.unmet @ self.on_volumes.T

    def network_weights(self, weight: Array, on_discharge: Array | None = None) -> Weights:
        """The network's part of Σ weight·value."""
        return Weights(
            on_discharge, weight @ self.on_pressures, weight @ self.on_volumes, weight @ self.on_surplus
        )

    def flow_row_gradient(self, weight: Array) -> Array:
        """The gradient of Σ weight·value at each (step, pump), over the rows of pump flows alone."""
        own = weight[:, self.flow_rows]
        own[:, self.so_far] = np.cumsum(own[::-1, self.so_far], axis=0)[::-1]
        own[:, self.change] = -np.diff(own[:, self.change], axis=0, append=0.0)
        return (own[:, None] @ self.on_flows)[:, 0]

    def flow_gradient(self, weight: Array, network: Linearisation) -> Array:
        """The gradient of Σ weight·value at each (step, pump), with the aquifer's heads held."""
        return self.flow_row_gradient(weight) + network.gradient(self.network_weights(weight)).flow


def limits_of(field: Field, now: Conditions) -> Limits:
    """The limits, built once for each set of conditions. They do not depend on the correction."""
    return _limits_of(field.uncorrected, now)


_limits_of = lru_cache(maxsize=4)(Limits)
