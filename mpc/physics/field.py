"""Aquifer, pipes and pumps joined: the exact physics that every plan is checked on."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.physics.convolution import Convolution
from mpc.physics.network import Network
from mpc.physics.pump import PumpCurve
from mpc.units import DENSITY, GRAVITY, Array


@dataclass(frozen=True, eq=False)
class Correction:
    """What the estimator has learned about the site file's model."""

    response_gain: float  # times the aquifer's whole response; above 0
    extra_loss: Array  # added to each well's linear loss, s/m²; may be negative
    head_factor: Array  # times each pump's catalogue head

    @classmethod
    def none(cls, wells: int) -> Self:
        return cls(1.0, np.zeros(wells), np.ones(wells))


class Field:
    """A site as arrays. Flows and settings are shaped (step, well), heads (step, point)."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.network = Network(site)
        self.curves = tuple(PumpCurve(well.pump) for well in site.wells)
        self.linear_loss = np.array([well.linear_loss for well in site.wells])
        self.quadratic_loss = np.array([well.quadratic_loss for well in site.wells])
        self.max_flow = np.array([well.max_flow for well in site.wells])
        times = site.control.step * np.arange(1, site.control.horizon + 1, dtype=float)
        # −θ of eq. 7, shaped (lag, point, well).
        self.pulse: Array = np.diff(step_response(site, times), axis=0, prepend=0.0)
        self.response = Convolution(self.pulse)
        self.response_gain = 1.0

    def corrected(self, correction: Correction) -> "Field":
        field = copy.copy(self)
        field.pulse = self.pulse * correction.response_gain
        field.response_gain = self.response_gain * correction.response_gain
        field.linear_loss = self.linear_loss + correction.extra_loss
        field.curves = tuple(
            curve if factor == 1 else PumpCurve(curve.pump, curve.head_factor * float(factor))
            for curve, factor in zip(self.curves, correction.head_factor, strict=True)
        )
        return field

    def well_losses(self, flow: Array) -> Array:
        return np.asarray(self.linear_loss * flow + self.quadratic_loss * flow**2)

    def heads(self, flow: Array, free_head: Array) -> Array:
        """Eq. 7, less the loss inside each pumped well."""
        head = free_head[: len(flow)] - self.response_gain * self.response.apply(flow)
        head[:, : flow.shape[1]] -= self.well_losses(flow)
        return head

    def lifts(self, flow: Array, head: Array, outlet_head: float) -> Array:
        """v − h at each well."""
        return outlet_head + self.network.losses(flow) - head[..., : flow.shape[-1]]

    def full_speed_heads(self, flow: Array) -> Array:
        """H(q) of eq. 15."""
        return np.stack([curve.full_speed_head(flow[..., i]) for i, curve in enumerate(self.curves)], -1)

    def pump_heads(self, flow: Array, setting: Array) -> Array:
        """Eq. 2, for settings above 0."""
        return np.stack(
            [curve.head(flow[..., i], setting[..., i]) for i, curve in enumerate(self.curves)], -1
        )

    def slowest_heads(self, flow: Array) -> Array:
        """The least lift that each pump can work against: 0 if it has no least speed."""
        speed = np.array([curve.pump.min_speed for curve in self.curves])
        return np.asarray(self.pump_heads(flow, np.where(speed > 0, speed, 1.0)) * (speed > 0))

    def settings(self, flow: Array, lift: Array) -> Array:
        """Eq. 18."""
        return np.stack(
            [curve.setting(flow[..., i], lift[..., i]) for i, curve in enumerate(self.curves)], -1
        )

    def power(self, flow: Array, lift: Array, setting: Array) -> Array:
        """Eqs. 10 and 11: each pump's electrical power in W."""
        efficiency = [curve.efficiency(flow[..., i], setting[..., i]) for i, curve in enumerate(self.curves)]
        return np.asarray(DENSITY * GRAVITY * flow * lift / np.stack(efficiency, -1))
