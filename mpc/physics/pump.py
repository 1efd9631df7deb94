"""Eqs. 2 and 18: a pump's curve at any setting."""

import numpy as np

from mpc.config.site import Pump
from mpc.config.units import Array

LEAST_EFFICIENCY = 0.01  # a curve may start from zero


class PumpCurve:
    """Straight lines between the catalogue points, continued past both ends."""

    def __init__(self, pump: Pump, head_factor: float = 1.0) -> None:
        self.pump = pump
        self.flows = np.array(pump.flow)
        self.heads = np.array(pump.head) * head_factor
        self.slopes = np.diff(self.heads) / np.diff(self.flows)
        self.intercepts = self.heads[:-1] - self.slopes * self.flows[:-1]

    def full_speed_head(self, flow: Array) -> Array:
        """H(q)."""
        segment = np.searchsorted(self.flows[1:-1], flow)
        return np.asarray(self.intercepts[segment] + self.slopes[segment] * flow)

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
        return np.maximum(np.interp(at_full_speed, self.flows, self.pump.efficiency), LEAST_EFFICIENCY)
