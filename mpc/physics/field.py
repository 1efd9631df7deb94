"""Aquifer, pipes and pumps joined: the exact physics that every plan is checked on."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.physics.boundary import Boundary
from mpc.physics.convolution import Convolution
from mpc.physics.network.base import NetworkState
from mpc.physics.network.factory import make_network
from mpc.physics.pump import PumpCurve, PumpCurves
from mpc.units import DENSITY, GRAVITY, JOULES_PER_KWH, Array, Indexes

LEAST_LIFT = 1e-5  # m. Water that runs downhill through a pump gives no power back


@dataclass(frozen=True, eq=False)
class Correction:
    """What the estimator has learned about the site file's model."""

    response_gain: float  # times the aquifer's whole response; above 0
    extra_loss: Array  # added to each well's linear loss, s/m²; may be negative
    head_factor: Array  # times each pump's catalogue head

    @classmethod
    def none(cls, site: Site) -> Self:
        return cls(1.0, np.zeros(len(site.wells)), np.ones(len(site.pumps)))


@dataclass(frozen=True, eq=False)
class FieldState:
    """What some flows lead to."""

    flow: Array  # (step, pump)
    head: Array  # (step, point), at the step's end
    lift: Array  # (step, pump): v − h
    network: NetworkState


def of_wells(site: Site, flow: Array, setting: Array, lift: Array) -> tuple[Array, Array, Array]:
    """From the pumps' tables: each well's whole flow, and the highest setting and lift among its pumps."""
    first = [well.pumps[0] for well in site.wells]
    return (
        np.add.reduceat(flow, first, -1),
        np.maximum.reduceat(setting, first, -1),
        np.maximum.reduceat(lift, first, -1),
    )


class Field:
    """A site as arrays. Flows, lifts and settings are shaped (step, pump), and heads (step, point)."""

    def __init__(self, site: Site) -> None:
        self.site, self.uncorrected = site, self
        self.network = make_network(site)
        self.curves = PumpCurves([PumpCurve(pump.type) for pump in site.pumps])
        self.max_flow = np.array([pump.max_flow for pump in site.pumps])
        self.min_speed = np.array([pump.type.min_speed for pump in site.pumps])
        # The one map between the axes: each pump's well, which is also its index among the points.
        self.well_of: Indexes = np.array([pump.well for pump in site.pumps])
        self._in_well = np.eye(len(site.wells))[self.well_of]
        self.linear_loss = np.array([well.linear_loss for well in site.wells])
        self.quadratic_loss = np.array([well.quadratic_loss for well in site.wells])
        times = site.control.step * np.arange(1, site.control.horizon + 1, dtype=float)
        # −θ of eq. 7, shaped (lag, point, well).
        self.pulse: Array = np.diff(step_response(site, times), axis=0, prepend=0.0)
        self.response = Convolution(self.pulse)
        self.response_gain = 1.0
        self.first_share = 1.0  # of the first step that is left; see `Convolution`

    def corrected(self, correction: Correction, first_share: float = 1.0) -> "Field":
        field = copy.copy(self)
        field.first_share, field.response = first_share, self.response.with_first_share(first_share)
        field.pulse = self.pulse * correction.response_gain
        field.response_gain = self.response_gain * correction.response_gain
        field.linear_loss = self.linear_loss + correction.extra_loss
        if (correction.head_factor != 1).any():
            factors = zip(self.curves, correction.head_factor.tolist(), strict=True)
            field.curves = PumpCurves([PumpCurve(one.pump, one.head_factor * by) for one, by in factors])
        return field

    @property
    def has_shared_wells(self) -> bool:
        return len(self.site.pumps) > len(self.site.wells)

    def per_well(self, of_pumps: Array) -> Array:
        """Summed over each well's pumps."""
        return of_pumps @ self._in_well if self.has_shared_wells else of_pumps

    def at_pumps(self, of_points: Array) -> Array:
        """Each pump gets the value of its well. `of_points` may also hold the wells alone."""
        return of_points[..., self.well_of]

    def at_points(self, of_wells: Array) -> Array:
        """With zero for each monitor."""
        of_points = np.zeros((*of_wells.shape[:-1], len(self.site.points)))
        of_points[..., : of_wells.shape[-1]] = of_wells
        return of_points

    def well_losses(self, well_flow: Array) -> Array:
        return np.asarray(self.linear_loss * well_flow + self.quadratic_loss * well_flow**2)

    def drawdown(self, flow: Array) -> Array:
        """The sum in eq. 7."""
        return self.response_gain * self.response.apply(self.per_well(flow))

    def shares(self, steps: int) -> Array:
        """(step, 1): by which each step's flows act on later ones."""
        return np.append(self.first_share, np.ones(steps))[:steps, None]

    def heads(self, flow: Array, free_head: Array) -> Array:
        """Eq. 7, less the loss inside each pumped well."""
        return (
            free_head[: len(flow)]
            - self.drawdown(flow)
            - self.at_points(self.well_losses(self.per_well(flow)))
        )

    def fall_gradient(self, weight: Array, flow: Array) -> Array:
        """The gradient of −Σ weight·head by the flows. `weight` is shaped (step, point)."""
        in_well = self.linear_loss + 2 * self.quadratic_loss * self.per_well(flow)
        through_aquifer = self.response_gain * self.response.transposed(weight)
        return self.at_pumps(through_aquifer) + self.at_pumps(weight) * self.at_pumps(in_well)

    def fall_in_step(self) -> Array:
        """(point, pump): how far each head falls per m³/s within one step, apart from the quadratic loss."""
        return self.at_pumps(self.pulse[0] + self.at_points(np.diag(self.linear_loss)).T)

    def state(self, flow: Array, boundary: Boundary) -> FieldState:
        head, network = self.heads(flow, boundary.free_head), self.network.state(flow, boundary)
        return FieldState(flow, head, network.outputs.discharge - self.at_pumps(head), network)

    def slowest_heads(self, flow: Array) -> Array:
        """The least lift that each pump can work against: 0 if it has no least speed."""
        speed = self.min_speed
        return np.asarray(self.curves.head(flow, np.where(speed > 0, speed, 1.0)) * (speed > 0))

    def power(self, flow: Array, lift: Array, setting: Array) -> Array:
        """Each pump's electrical power in W."""
        return np.asarray(DENSITY * GRAVITY * flow * lift / self.curves.efficiency(flow, setting))

    def energy_kwh(self, state: FieldState, setting: Array, seconds: Array) -> Array:
        """Eq. 10, for each step."""
        power = self.power(state.flow, np.where(state.lift > LEAST_LIFT, state.lift, 0.0), setting)
        return np.asarray(power.sum(axis=1) * seconds / JOULES_PER_KWH)
