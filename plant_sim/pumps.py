"""The pumps' curves, at any speed."""

import numpy as np

from mpc.config.site import Site
from mpc.units import DENSITY, GRAVITY, Array


class Pumps:
    def __init__(self, site: Site, head_factor: Array) -> None:
        pumps = [pump.type for pump in site.pumps]
        shape = len(pumps), max(len(pump.flow) for pump in pumps)
        self._flow, self._head, self._efficiency = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape)
        self._corners = np.full(shape, np.inf)
        for row, pump in enumerate(pumps):
            count = len(pump.flow)
            self._flow[row, :count], self._efficiency[row, :count] = pump.flow, pump.efficiency
            self._head[row, :count] = head_factor[row] * np.array(pump.head)
            self._corners[row, : count - 2] = pump.flow[1:-1]
        self._rows = np.arange(len(pumps))
        self._exponent = np.array([2.0 * (pump.speed_law == "affinity") for pump in pumps])
        self._first_flow = self._flow[:, 0]
        self.last_flow = np.array([pump.flow[-1] for pump in pumps])

    def _read(self, curve: Array, flow: Array) -> tuple[Array, Array]:
        left = (flow[:, None] > self._corners).sum(axis=1)
        start, value = self._flow[self._rows, left], curve[self._rows, left]
        slope = (curve[self._rows, left + 1] - value) / (self._flow[self._rows, left + 1] - start)
        return value + slope * (flow - start), slope

    def lift(self, flow: Array, speed: Array) -> tuple[Array, Array]:
        """The lift at a speed above zero, and its slope by flow."""
        head, slope = self._read(self._head, flow / speed)
        scale = speed**self._exponent
        return scale * head, scale * slope / speed

    def power(self, flow: Array, speed: Array, lift: Array) -> Array:
        at_full_speed = np.clip(flow / np.maximum(speed, 1e-6), self._first_flow, self.last_flow)
        efficiency = np.maximum(self._read(self._efficiency, at_full_speed)[0], 1e-6)
        return np.asarray(DENSITY * GRAVITY * flow * np.maximum(lift, 0) / efficiency)
