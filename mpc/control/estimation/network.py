"""Estimates the pipe network's present state from the measured flows and levels."""

import math
from dataclasses import replace

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.stored import Stored
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError, NetworkState, demand_shares
from mpc.units import Array

_PRESSURE_AVERAGING = 0.5  # of a step, over which a pressure's offset is averaged


def _shared_out(site: Site, time: float, demand: float) -> Array:
    """The total `demand`, divided among the site's demands in proportion to their profiles."""
    if len(site.demands) == 1:
        return np.array([[demand]])
    return demand * demand_shares(np.array([[one.flow.at(time) for one in site.demands]]))


class NetworkEstimator(Stored):
    """Solves the network at each scan, and tracks the offsets of outlet heads and pressures.

    An offset is the measured less the modelled value. It keeps its last value while its sensor is bad.
    """

    STORED = ("outlet_offset", "pressure_offset", "_pressure_seen")

    def __init__(self, field: Field) -> None:
        self._field = field
        self.outlet_offset = np.zeros(len(field.site.outlets))
        self.pressure_offset = np.zeros(len(field.site.junctions))
        self._pressure_seen = np.zeros(len(field.site.junctions), dtype=bool)
        self._last: NetworkState | None = None
        self.failure: str | None = None

    def boundary(self, site: Site, time: float, outlet_head: Array, demand: float, volume: Array) -> Boundary:
        """The present boundary conditions.

        It updates the offsets from `outlet_head`, where that is not NaN.
        """
        expected = np.array([outlet.head.at(time) for outlet in site.outlets])
        self.outlet_offset = np.where(np.isnan(outlet_head), self.outlet_offset, outlet_head - expected)
        return Boundary(
            seconds=np.zeros(1),
            free_head=np.zeros((1, len(site.points))),
            outlet_head=(expected + self.outlet_offset)[None],
            demand=_shared_out(site, time, demand),
            volume=volume,
        )

    def state(self, flow: Array, boundary: Boundary) -> NetworkState:
        """The network at these flows.

        If it cannot be solved, the last state is used and `failure` says why.
        """
        try:
            self._last, self.failure = self._field.network.state(flow[None], boundary), None
        except HydraulicsError as error:
            self.failure = str(error)
            self._last = self._last or self._field.network.state(0 * flow[None], boundary)
        return self._last

    def filling(self, site: Site, time: float, flow: Array, boundary: Boundary, demand: float) -> Array:
        """Each tank's inflow less its demand, for this total demand. NaN if the network cannot be solved."""
        try:
            boundary = replace(boundary, demand=_shared_out(site, time, demand))
            return np.asarray(self._field.network.state(flow[None], boundary).outputs.filling[0])
        except HydraulicsError:
            return np.full(len(site.tanks), np.nan)

    def observe_pressure(self, error: Array, seconds: float) -> None:
        """Filter each junction's measured less modelled pressure into its offset."""
        gain = -math.expm1(-seconds / (_PRESSURE_AVERAGING * self._field.site.control.step))
        change = np.where(self._pressure_seen, gain, 1.0) * (error - self.pressure_offset)
        self.pressure_offset = self.pressure_offset + np.nan_to_num(change)
        self._pressure_seen |= np.isfinite(error)
