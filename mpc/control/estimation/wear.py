"""Learns how far each pump falls short of its catalogue curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpc.config.site import PumpType
from mpc.control.alarms import Finding
from mpc.control.estimation.sensors import has_running_signal
from mpc.physics.field import Field
from mpc.units import DAY, Array, Mask

LEAST_FACTOR, MOST_FACTOR = 0.4, 1.4  # a head factor outside these points to a faulty sensor, not to wear
# An idle pump drifts back to its curve, so that one which was repaired is tried again.
_FORGETTING_TIME = 60 * DAY
_LEAST_SPEED = 0.05  # of full speed: a slower pump counts as stopped
_LEAST_FLOW_SHARE = 0.02  # of a pump's largest flow: with less, its check valve may be shut
_LEAST_CURVE_HEAD = 1.0  # m. The ratio to a smaller head would be mostly noise
_WORN_FACTOR = 0.8  # a smaller head factor raises a warning


class PumpWear:
    """Estimates each pump's `head_factor`: its measured lift over the head on its catalogue curve.

    The factor also takes up errors in the pipes' losses.
    """

    def __init__(self, field: Field) -> None:
        self._field = field
        self._averaging_time = field.site.control.step / 2
        self.head_factor: Array = np.ones(len(field.curves))
        self._seen = np.zeros(len(field.curves))
        self._has_speed = ~has_running_signal(field.site)

    def observe(self, flow: Array, speed: Array, lift: Array, seconds: float) -> None:
        """Update the factors from one scan. Each argument is NaN for a pump where it was not measured."""
        turning = (speed > _LEAST_SPEED) & np.isfinite(flow) & np.isfinite(lift)
        catalogue = self._field.curves.head(flow, np.where(turning, speed, 1.0))
        ratio = lift / np.where(turning & (catalogue > _LEAST_CURVE_HEAD), catalogue, np.nan)
        # Behind a shut check valve the lift says only that the pump gives less than that.
        informative = (flow > _LEAST_FLOW_SHARE * self._field.max_flow) | (ratio < self.head_factor)
        usable = informative & (ratio > LEAST_FACTOR) & (ratio < MOST_FACTOR)
        self._seen += usable
        # The first scans count most, but not where a soft start or stop would pass for full speed.
        weight = np.maximum(
            self._has_speed / np.maximum(self._seen, 1), -np.expm1(-seconds / self._averaging_time)
        )
        forgotten = (1 - self.head_factor) * -np.expm1(-seconds / _FORGETTING_TIME)
        self.head_factor = self.head_factor + np.where(usable, weight * (ratio - self.head_factor), forgotten)

    def flows_at(self, pumps: Mask, speed: Array, lift: Array) -> Array:
        """The flows that the worn `pumps` give at these speeds and lifts, and NaN for the others."""
        turning = speed > _LEAST_SPEED
        flow = self._field.curves.flow(lift / self.head_factor, np.where(turning, speed, 1.0))
        return np.where(pumps, np.where(turning, flow, 0.0), np.nan)

    def findings(self) -> Iterator[Finding]:
        for pump, factor in zip(self._field.site.pumps, self.head_factor, strict=True):
            if factor < _WORN_FACTOR:
                text = (
                    f"{pump.name}: the pump gives {factor:.0%} of its curve's head; check it and its valves"
                )
                yield Finding("pump_worn", pump.name, "warning", text)

    def saved(self) -> dict[str, Any]:
        return {
            pump.name: {"head_factor": float(factor), "seen": float(seen), **_curve(pump.type)}
            for pump, factor, seen in zip(self._field.site.pumps, self.head_factor, self._seen, strict=True)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Restore the pumps whose curves are unchanged. The first release stored no `seen` and no flows."""
        for index, pump in enumerate(self._field.site.pumps):
            entry = saved.get(pump.name)
            if entry and all(entry.get(key, value) == value for key, value in _curve(pump.type).items()):
                self.head_factor[index], self._seen[index] = entry["head_factor"], entry.get("seen", 0.0)


def _curve(pump: PumpType) -> dict[str, Any]:
    return {"curve": list(pump.head), "flows": list(pump.flow), "speed_law": pump.speed_law}
