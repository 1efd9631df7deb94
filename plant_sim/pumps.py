"""The pumps' curves, at any speed."""

import numpy as np

from mpc.config.site import Site
from mpc.units import DENSITY, GRAVITY, Array

_NEARLY_ZERO = 1e-6  # for a speed or an efficiency that is divided by


class Pumps:
    """All pumps' curves, as straight lines between their points. `head_factor` scales each one's head."""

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
        self._row_starts = shape[1] * np.arange(len(pumps))
        with np.errstate(invalid="ignore"):  # past a short curve's end, which is never read
            self._head_lines, self._efficiency_lines = self._lines(self._head), self._lines(self._efficiency)
        self._exponent = np.array([2.0 * (pump.speed_law == "affinity") for pump in pumps])
        self._first_flow = self._flow[:, 0]
        self.last_flow = np.array([pump.flow[-1] for pump in pumps])

    def _lines(self, curve: Array) -> tuple[Array, Array]:
        """The intercept and the slope of the line from each point to the next, in one row."""
        slope = np.diff(curve, append=0.0) / np.diff(self._flow, append=np.inf)
        return (curve - slope * self._flow).ravel(), slope.ravel()

    def _read(self, lines: tuple[Array, Array], flow: Array) -> tuple[Array, Array]:
        segment = self._row_starts + (flow[..., None] > self._corners).sum(axis=-1)
        intercept, slope = lines[0][segment], lines[1][segment]
        return intercept + slope * flow, slope

    def lift(self, flow: Array, speed: Array) -> tuple[Array, Array]:
        """The lift at a speed above zero, and its slope by flow."""
        head, slope = self._read(self._head_lines, flow / speed)
        scale = speed**self._exponent
        return scale * head, scale * slope / speed

    def power(self, flow: Array, speed: Array, lift: Array) -> Array:
        at_full_speed = np.minimum(
            np.maximum(flow / np.maximum(speed, _NEARLY_ZERO), self._first_flow), self.last_flow
        )
        efficiency = np.maximum(self._read(self._efficiency_lines, at_full_speed)[0], _NEARLY_ZERO)
        return np.asarray(DENSITY * GRAVITY * flow * np.maximum(lift, 0) / efficiency)
