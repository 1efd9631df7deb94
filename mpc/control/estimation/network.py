"""The pipes at one moment: what the model makes of the measured flows and levels."""

import math

import numpy as np

from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError, NetworkState, demand_shares
from mpc.units import Array

_PRESSURE_MEMORY = 0.5  # of a step, over which a pressure's offset is averaged


class NetworkEstimator:
    """The offsets are measured less modelled values. Each keeps its last value while its sensor is bad."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self.outlet_offset = np.zeros(len(field.site.outlets))
        self.pressure_offset = np.zeros(len(field.site.junctions))
        self._pressure_seen = np.zeros(len(field.site.junctions), dtype=bool)
        self._last: NetworkState | None = None
        self.failure: str | None = None

    def boundary(self, site: Site, time: float, outlet_head: Array, demand: float, volume: Array) -> Boundary:
        """Takes in the measured `outlet_head`, which is NaN where there is none."""
        expected = np.array([outlet.head.at(time) for outlet in site.outlets])
        self.outlet_offset = np.where(np.isnan(outlet_head), self.outlet_offset, outlet_head - expected)
        shares = np.ones((1, 1))
        if len(site.demands) != 1:
            shares = demand_shares(np.array([[one.flow.at(time) for one in site.demands]]))
        return Boundary(
            seconds=np.zeros(1),
            free_head=np.zeros((1, len(site.points))),
            outlet_head=(expected + self.outlet_offset)[None],
            demand=demand * shares,
            volume=volume,
        )

    def state(self, flow: Array, boundary: Boundary) -> NetworkState:
        """Where the model does not balance, the last state stands in and `failure` says why."""
        try:
            self._last, self.failure = self._field.network.state(flow[None], boundary), None
        except HydraulicsError as error:
            self.failure = str(error)
            self._last = self._last or self._field.network.state(0 * flow[None], boundary)
        return self._last

    def observe_pressure(self, error: Array, seconds: float) -> None:
        gain = -math.expm1(-seconds / (_PRESSURE_MEMORY * self._field.site.control.step))
        change = np.where(self._pressure_seen, gain, 1.0) * (error - self.pressure_offset)
        self.pressure_offset = self.pressure_offset + np.nan_to_num(change)
        self._pressure_seen |= np.isfinite(error)
