"""Eq. 2 and eq. 18: a pump's curve at any setting."""

from functools import cached_property

import numpy as np

from mpc.config.site import PumpType
from mpc.units import Array

LEAST_EFFICIENCY = 0.01  # a curve may start from zero


class PumpCurve:
    """Straight lines between the catalogue points, continued past both ends."""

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

    def full_speed_head(self, flow: Array) -> Array:
        """H(q)."""
        segment = np.searchsorted(self.flows[1:-1], flow)
        return np.asarray(self.intercepts[segment] + self.slopes[segment] * flow)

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

    def head(self, flow: Array, setting: Array) -> Array:
        """Eq. 2: the lift given at this flow and a setting above 0."""
        head = self.full_speed_head(flow / setting)
        return head if self.pump.speed_law == "proportional" else setting**2 * head

    def setting(self, flow: Array, lift: Array) -> Array:
        """Eq. 18: the setting that gives this flow against this lift. 0 at no flow; NaN where none does."""
        knots, heads = self.flows[1:-1], self.heads[1:-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.pump.speed_law == "proportional":
                segment = (heads > lift[..., None]).sum(axis=-1)
                setting = flow * self.slopes[segment] / (lift - self.intercepts[segment])
            else:
                segment = (heads * flow[..., None] ** 2 > lift[..., None] * knots**2).sum(axis=-1)
                intercept, linear = self.intercepts[segment], self.slopes[segment] * flow
                setting = (np.sqrt(linear**2 + 4 * intercept * lift) - linear) / (2 * intercept)
        return np.where(flow > 0, np.where(setting > 0, setting, np.nan), 0.0)

    def efficiency(self, flow: Array, setting: Array) -> Array:
        """Read at the flow that the same operating point has at full speed."""
        at_full_speed = flow / np.where(setting > 0, setting, 1.0)
        return np.asarray(
            np.maximum(np.interp(at_full_speed, self.flows, self.efficiencies), LEAST_EFFICIENCY)
        )
