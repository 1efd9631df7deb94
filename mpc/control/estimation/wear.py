"""Learns how far each pump falls short of its catalogue curve."""

from typing import Any

import numpy as np

from mpc.config.site import PumpType
from mpc.physics.field import Field
from mpc.units import DAY, Array, Mask

LEAST_FACTOR, MOST_FACTOR = 0.4, 1.4
# An idle pump drifts back to its curve, so that one which was repaired is tried again.
_FORGETTING_TIME = 60 * DAY
_LEAST_SPEED = 0.05
_LEAST_FLOW_SHARE = 0.02


class PumpWear:
    """`head_factor` is measured lift over catalogue head. It also takes up errors in the pipes' losses."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._memory = field.site.control.step / 2
        self.head_factor: Array = np.ones(len(field.curves))
        self._seen = np.zeros(len(field.curves))

    def observe(self, flow: Array, speed: Array, lift: Array, seconds: float) -> None:
        """Each argument is NaN for a pump where it was not measured."""
        turning = (speed > _LEAST_SPEED) & np.isfinite(flow) & np.isfinite(lift)
        ratio = np.full_like(lift, np.nan)
        for i in np.flatnonzero(turning):
            catalogue = float(self._field.curves[i].head(flow[i], speed[i]))
            ratio[i] = lift[i] / catalogue if catalogue > 1.0 else np.nan
        # Behind a shut check valve the lift says only that the pump gives less than that.
        telling = (flow > _LEAST_FLOW_SHARE * self._field.max_flow) | (ratio < self.head_factor)
        usable = telling & (ratio > LEAST_FACTOR) & (ratio < MOST_FACTOR)
        self._seen += usable
        weight = np.maximum(1 / np.maximum(self._seen, 1), -np.expm1(-seconds / self._memory))
        forgotten = (1 - self.head_factor) * -np.expm1(-seconds / _FORGETTING_TIME)
        self.head_factor = self.head_factor + np.where(usable, weight * (ratio - self.head_factor), forgotten)

    def flow_at(self, pump: int, speed: float, lift: float) -> float:
        """What the pump gives at this speed and lift."""
        if not speed > _LEAST_SPEED:
            return 0.0
        flows = np.linspace(speed * self._field.curves[pump].flows[-1], 0.0, 50)
        heads = self.head_factor[pump] * self._field.curves[pump].head(flows, np.full(50, speed))
        return float(np.interp(lift, heads, flows))

    def flows_at(self, pumps: Mask, speed: Array, lift: Array) -> Array:
        """NaN for the other pumps."""
        flows = np.full(len(pumps), np.nan)
        for pump in np.flatnonzero(pumps).tolist():
            flows[pump] = self.flow_at(pump, speed[pump], lift[pump])
        return flows

    def saved(self) -> dict[str, Any]:
        return {
            pump.name: {"head_factor": float(factor), "seen": float(seen), **_curve(pump.type)}
            for pump, factor, seen in zip(self._field.site.pumps, self.head_factor, self._seen, strict=True)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """For the pumps whose curves are the same. The first release stored neither `seen` nor the flows."""
        for index, pump in enumerate(self._field.site.pumps):
            entry = saved.get(pump.name)
            if entry and all(entry.get(key, value) == value for key, value in _curve(pump.type).items()):
                self.head_factor[index], self._seen[index] = entry["head_factor"], entry.get("seen", 0.0)


def _curve(pump: PumpType) -> dict[str, Any]:
    return {"curve": list(pump.head), "flows": list(pump.flow), "speed_law": pump.speed_law}
