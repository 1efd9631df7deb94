"""Predicts what the field will do in the next seconds and minutes, at any settings."""

from dataclasses import dataclass, replace

import numpy as np

from mpc.control.estimation.head_filter import HeadFilter
from mpc.control.trim.smoothing import SmoothedState
from mpc.physics.field import Field
from mpc.physics.network.base import Outputs
from mpc.units import Array, Mask

SOON, LATER = 0, 1  # the two moments that are looked at
_SOON = 5.0  # s: a well has answered its own pump, and not yet its neighbours'
_FLOW_STEP, _SETTING_STEP = 1e-7, 1e-5  # for the slopes of the pumps' curves
_LEAST_CURVE_SLOPE = 1.0  # m per m³/s, so that a flat curve has one operating point


@dataclass(frozen=True, eq=False)
class Prediction:
    """The predicted quantities at some settings, and their derivatives.

    The quantities are the heads, volumes, surpluses, pressures and pumps' flows, in that order.
    """

    setting: Array
    flow: Array  # per pump, at the later moment
    values: Array  # (moment, quantity)
    by_flow: Array  # (moment, quantity, pump)
    by_setting: Array  # (moment, quantity, pump)


class Predictor:
    """Predicts from the `present` state for two moments: in a few seconds, and `seconds` from now.

    `field` must have the estimator's well losses.
    """

    def __init__(self, field: Field, heads: HeadFilter, present: SmoothedState, seconds: float) -> None:
        self._field, self._heads, self.present, self.seconds = field, heads, present, seconds
        self._ahead = np.array([_SOON, seconds])
        self._rise, fall = heads.response_after(self._ahead)
        self._fall = field.at_pumps(fall)
        self._losses = field.well_losses(field.per_well(present.flow))

    def at_present_flows(self) -> Array:
        """What `Prediction.values` would be if no flow changed."""
        return self._values(self.present.flow, self.present.outputs)

    def further_fall(self, flow: Array, seconds: float) -> Array:
        """How far each head falls at these flows, from the later moment until `seconds` from now."""
        rise, fall = self._heads.response_after(np.array([self.seconds, max(seconds, self.seconds)]))
        change = rise - self._field.at_pumps(fall) @ (flow - self.present.flow)
        return np.asarray(change[0] - change[1])

    def predict(self, setting: Array, flow: Array) -> Prediction:
        """Take one step of Newton's method from these flows. A pump whose setting is NaN keeps its flow."""
        field, present, pumps = self._field, self.present, len(flow)
        driven: Mask = setting > 0
        flow = np.where(driven, flow.clip(0), np.where(np.isnan(setting), present.flow, 0.0))
        boundary = replace(present.boundary, running=(driven | (flow > 0))[None])
        outputs = field.network.state(flow[None], boundary).outputs
        network = field.network.linearisation(flow[None], boundary)
        values = self._values(flow, outputs)

        in_well = field.linear_loss + 2 * field.quadratic_loss * field.per_well(flow)
        fall = self._fall + field.at_pumps(field.at_points(np.diag(in_well)).T)
        by_flow = np.concatenate(
            [
                -fall,
                self._ahead[:, None, None] * network.filling[:, :, :pumps],
                *(np.tile(part[0, :, :pumps], (2, 1, 1)) for part in (network.surplus, network.pressure)),
                np.tile(np.eye(pumps), (2, 1, 1)),
            ],
            axis=1,
        )

        speed = np.where(driven, setting, 1.0)
        given, at_more_flow, at_more_speed = present.head_factor * field.uncorrected.curves.head(
            np.array([flow, flow + _FLOW_STEP, flow]), np.array([speed, speed, speed + _SETTING_STEP])
        )
        excess_lift = outputs.discharge - values[:, field.well_of] - given
        curve_slope = np.maximum((given - at_more_flow) / _FLOW_STEP, _LEAST_CURVE_SLOPE)
        jacobian = fall[:, field.well_of] + network.discharge[0, :, :pumps] + np.diag(curve_slope)
        inverse = np.linalg.inv(np.where(np.outer(driven, driven), jacobian, np.eye(pumps))) * driven
        move = -inverse @ excess_lift[:, :, None]
        return Prediction(
            setting=setting,
            flow=flow + move[LATER, :, 0],
            values=values + (by_flow @ move)[:, :, 0],
            by_flow=by_flow,
            by_setting=by_flow @ (inverse * (at_more_speed - given) / _SETTING_STEP),
        )

    def _values(self, flow: Array, outputs: Outputs) -> Array:
        field, present, offsets = self._field, self.present, self.present.offsets
        more_loss = field.at_points(field.well_losses(field.per_well(flow)) - self._losses)
        head = present.head + self._rise - self._fall @ (flow - present.flow) - more_loss
        volume = present.boundary.volume + self._ahead[:, None] * (outputs.filling + offsets.filling)
        steady = [outputs.surplus[0] + offsets.surplus, outputs.pressure[0] + offsets.pressure, flow]
        return np.hstack([head, volume, [np.concatenate(steady)] * 2])
