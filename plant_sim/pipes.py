"""The loss of head along pipes."""

from collections.abc import Sequence

import numpy as np

from mpc.config.site import Pipe
from mpc.units import GRAVITY, Array

_LEAST_FLOW = 1e-7  # m³/s: below it the loss is linear, so that still water has a slope too
_FLOW_INCREMENT = 1e-6  # share of the flow, for the slope of the friction factor
_HAZEN_FACTOR, _HAZEN_EXPONENT, _HAZEN_BORE_EXPONENT = 10.667, 1.852, 4.871  # in SI units
_LAMINAR_BELOW, _TURBULENT_ABOVE = 2000, 4000  # Reynolds numbers


class Pipes:
    """The losses of all pipes, by Hazen–Williams or Darcy–Weisbach, plus minor losses."""

    def __init__(self, pipes: Sequence[Pipe], viscosity: float) -> None:
        length, bore = np.array([(pipe.length, pipe.diameter) for pipe in pipes]).T
        velocity_head = 8 / (GRAVITY * np.pi**2 * bore**4)
        c_factor = np.array([pipe.hazen_williams_c or np.inf for pipe in pipes])
        self._hazen = _HAZEN_FACTOR * length / (c_factor**_HAZEN_EXPONENT * bore**_HAZEN_BORE_EXPONENT)
        self._darcy = np.where(np.isinf(c_factor), velocity_head * length / bore, 0.0)
        self._any_darcy = bool(self._darcy.any())
        self._minor = velocity_head * np.array([pipe.minor_loss for pipe in pipes])
        self._roughness = np.array([pipe.roughness or 0.0 for pipe in pipes]) / (3.7 * bore)
        self._reynolds = 4 / (np.pi * bore * viscosity)

    def loss(self, flow: Array) -> tuple[Array, Array]:
        """Each pipe's loss, which has the sign of its flow, and the slope of that loss."""
        size = np.maximum(np.abs(flow), _LEAST_FLOW)
        hazen, minor = self._hazen * size ** (_HAZEN_EXPONENT - 1), self._minor * size
        resistance, slope = hazen + minor, _HAZEN_EXPONENT * hazen + 2 * minor
        if self._any_darcy:
            darcy, beyond = self._darcy_resistance(np.array([size, size * (1 + _FLOW_INCREMENT)]))
            resistance += darcy
            slope += darcy + (beyond - darcy) / _FLOW_INCREMENT
        return resistance * flow, slope

    def _darcy_resistance(self, size: Array) -> Array:
        """The loss per unit of flow: laminar, by Swamee–Jain when turbulent, and blended in between."""
        reynolds = size * self._reynolds
        when_turbulent = np.maximum(reynolds, _TURBULENT_ABOVE)
        swamee_jain = 0.25 / np.log10(self._roughness + 5.74 / when_turbulent**0.9) ** 2
        turbulent = np.clip((reynolds - _LAMINAR_BELOW) / (_TURBULENT_ABOVE - _LAMINAR_BELOW), 0, 1)
        friction = (1 - turbulent) * 64 / np.minimum(reynolds, _LAMINAR_BELOW) + turbulent * swamee_jain
        return np.asarray(self._darcy * friction * size)
