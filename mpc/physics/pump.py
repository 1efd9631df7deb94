"""Eq. 2 and eq. 18: a pump's curve at any setting."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mpc.config.site import PumpType
from mpc.units import Array, Indexes

LEAST_EFFICIENCY = 0.01  # a curve may start from zero
_GAP = 1.0  # between two curves on their common axis, in its unit


class PumpCurve:
    """One pump's points, with straight lines between them that are continued past both ends."""

    def __init__(self, pump: PumpType, head_factor: float = 1.0) -> None:
        self.pump = pump
        self.head_factor = head_factor
        self.flows = np.array(pump.flow)
        self.heads = np.array(pump.head) * head_factor
        self.efficiencies = np.array(pump.efficiency)
        if self.flows[0] > 0:  # the hull must cover the continued part too
            first_slope = (self.heads[1] - self.heads[0]) / (self.flows[1] - self.flows[0])
            self.heads = np.r_[self.heads[0] - first_slope * self.flows[0], self.heads]
            self.flows = np.r_[0.0, self.flows]
            self.efficiencies = np.r_[self.efficiencies[0], self.efficiencies]
        self.slopes = np.diff(self.heads) / np.diff(self.flows)
        self.intercepts = self.heads[:-1] - self.slopes * self.flows[:-1]

    @cached_property
    def alone(self) -> "PumpCurves":
        """To read this curve at a table of any shape."""
        return PumpCurves([self])

    @cached_property
    def hull(self) -> Array:
        """G at each of `flows`: the least concave curve on or above H."""
        corners = [0]
        for point in range(1, len(self.flows)):
            while len(corners) > 1:
                chord = [corners[-2], point]
                if self.heads[corners[-1]] > np.interp(
                    self.flows[corners[-1]], self.flows[chord], self.heads[chord]
                ):
                    break
                corners.pop()
            corners.append(point)
        return np.asarray(np.interp(self.flows, self.flows[corners], self.heads[corners]))

    @property
    def delta(self) -> float:
        """δ = max(G − H): how far the curve is from concave, in m."""
        return float((self.hull - self.heads).max())


class _CommonAxis:
    """Several curves' rising abscissas laid end to end, so that one search serves all the curves."""

    def __init__(self, abscissas: Sequence[Array]) -> None:
        counts, points = np.array([len(one) for one in abscissas]), np.concatenate(abscissas)
        last = np.cumsum(counts) - 1
        first = last - counts + 1
        self._lowest, self._highest = points[first], points[last]
        widths = self._highest - self._lowest + _GAP
        self._shift = np.cumsum(widths) - widths - self._lowest
        self._points = points + self._shift.repeat(counts)
        line_ends = self._points.copy()
        line_ends[last] += _GAP / 2
        self._line_ends = np.delete(line_ends, first)[:-1]

    def _placed(self, value: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(value, self._lowest), self._highest) + self._shift)

    def line(self, value: Array) -> Indexes:
        """The straight line that each value falls on, counted over all the curves."""
        return self._line_ends.searchsorted(self._placed(value))

    def interpolated(self, value: Array, ordinates: Array) -> Array:
        """Level beyond each curve's ends."""
        return np.asarray(np.interp(self._placed(value), self._points, ordinates))


class PumpCurves:
    """The equations of several pumps, read all at once. A table's last axis is the pump."""

    def __init__(self, curves: Sequence[PumpCurve]) -> None:
        self._curves = tuple(curves)
        self._by_flow = _CommonAxis([curve.flows for curve in curves])
        self._by_head = _CommonAxis([-curve.heads for curve in curves])
        self._flows = np.concatenate([curve.flows for curve in curves])
        self._efficiencies = np.concatenate([curve.efficiencies for curve in curves])
        self._slopes = np.concatenate([curve.slopes for curve in curves])
        self._intercepts = np.concatenate([curve.intercepts for curve in curves])
        self._is_affinity = np.array([curve.pump.speed_law == "affinity" for curve in curves])
        lines = np.array([len(curve.slopes) for curve in curves])
        self._first_line = np.cumsum(lines) - lines
        # (corner, pump): a corner's head over the `_head_scale` of its flow, which no setting changes.
        self._corner_ratios = np.full((lines.max() - 1, len(curves)), -np.inf)
        for ratios, curve, is_affinity in zip(self._corner_ratios.T, curves, self._is_affinity, strict=True):
            ratios[: len(curve.slopes) - 1] = curve.heads[1:-1] / (
                curve.flows[1:-1] ** 2 if is_affinity else 1
            )

    def __len__(self) -> int:
        return len(self._curves)

    def __iter__(self) -> Iterator[PumpCurve]:
        return iter(self._curves)

    def __getitem__(self, pump: int) -> PumpCurve:
        return self._curves[pump]

    def _head_scale(self, factor: Array) -> Array:
        """What the speed law multiplies a head by, where it multiplies the flow by `factor`."""
        return np.where(self._is_affinity, factor * factor, 1.0)

    def full_speed_head(self, flow: Array) -> Array:
        """H(q) of eq. 15."""
        line = self._by_flow.line(flow)
        return np.asarray(self._intercepts[line] + self._slopes[line] * flow)

    def head(self, flow: Array, setting: Array) -> Array:
        """Eq. 2: the lift given at this flow and a setting above 0."""
        return np.asarray(self._head_scale(setting) * self.full_speed_head(flow / setting))

    def flow(self, lift: Array, setting: Array) -> Array:
        """Eq. 2 solved for the flow, at a setting above 0. It goes no further than the curve's ends."""
        at_full_speed = self._by_head.interpolated(-lift / self._head_scale(setting), self._flows)
        return np.asarray(setting * at_full_speed)

    def setting(self, flow: Array, lift: Array) -> Array:
        """Eq. 18: the setting that gives this flow against this lift. 0 at no flow; NaN where none does."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = lift / self._head_scale(flow)
            line = self._first_line + sum(corner > ratio for corner in self._corner_ratios)
            intercept, linear = self._intercepts[line], self._slopes[line] * flow
            by_affinity = (np.sqrt(linear**2 + 4 * intercept * lift) - linear) / (2 * intercept)
            setting = np.where(self._is_affinity, by_affinity, linear / (lift - intercept))
        return np.where(flow > 0, np.where(setting > 0, setting, np.nan), 0.0)

    def efficiency(self, flow: Array, setting: Array) -> Array:
        """Read at the flow that the same operating point has at full speed."""
        at_full_speed = flow / np.where(setting > 0, setting, 1.0)
        efficiency = self._by_flow.interpolated(at_full_speed, self._efficiencies)
        return np.asarray(np.maximum(efficiency, LEAST_EFFICIENCY))
