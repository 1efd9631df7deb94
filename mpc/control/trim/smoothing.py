"""Gives the trim the field's present state, as the model's values plus their filtered errors.

Only the errors are filtered. So the model shows a move at once, and a sensor that is noisy or late does not
make the trim repeat it.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.estimate import Estimate
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import Outputs
from mpc.planning.conditions import Conditions
from mpc.units import MINUTE, Array

_DEMAND_TIME_CONSTANT = 0.25  # of `sensor_lag`: the pumps do not act on the demand, so it is followed sooner
_FILLING_TIME_CONSTANT = 15 * MINUTE  # a level must move for this long to tell a flow
_LEAST_FLOW_SHARE = 0.05  # of a pump's largest: below it, flow and lift say little about its curve
_MOST_CURVE_ERROR = 0.3  # beyond this share of the learned curve, a meter is more likely wrong
_NEAR_FULL_OR_EMPTY = 0.002  # of a tank's size: there its level no longer shows what flows in
_LEAST_CURVE_HEAD = 1.0  # m. The ratio to a smaller head would be mostly noise


@dataclass(frozen=True, eq=False)
class SmoothedState:
    """The field's present state, in SI units."""

    flow: Array  # per pump, as measured
    head: Array  # per point, at those flows
    recent_head: Array  # per point: the mean of the measurements that `head` rests on
    head_factor: Array  # per pump: its head over the catalogue's
    boundary: Boundary  # of one moment
    outputs: Outputs  # the model's, at those flows
    offsets: Outputs  # measured less modelled


def _filter_gain(seconds: float, time_constant: float) -> float:
    """The share of a step change that a first-order filter follows in `seconds`."""
    return -math.expm1(-seconds / time_constant)


class Smoother:
    """Filters the model's errors from scan to scan. A new one is made each time that control is taken."""

    def __init__(self, field: Field, now: Estimate) -> None:
        site = field.site
        self._field, self._time_constant = field, site.safety.sensor_lag
        self._head_error, self._recent_head = now.head - now.modelled_head, now.head
        self._head_factor = np.ones(len(site.pumps))
        self._demand, self._demand_step = now.measured.demand, math.nan
        self._volume, self._size = now.volume, np.array([tank.max_volume for tank in site.tanks])
        self._filling_error = np.zeros(len(site.tanks))
        self._pressure_error = np.zeros(len(site.junctions))
        self._surplus_error = np.zeros(len(site.outlets) + len(field.network.one_way_pipes))
        self._is_first = True

    def follow_profile(self, site: Site, step_start: float) -> None:
        """At a new step the demand is expected to move as its profile does, until a scan says otherwise."""
        if step_start > self._demand_step:
            before, after = site.demand.means(step_start - 1.0, 1.0, 2)
            self._demand = max(self._demand + float(after - before), 0.0)
        self._demand_step = step_start

    def update(self, now: Estimate, seconds: float, conditions: Conditions) -> None:
        """Take in a scan. Raises `HydraulicsError` if the network cannot be solved."""
        gain = 1.0 if self._is_first else _filter_gain(seconds, self._time_constant)
        self._is_first = False
        self._head_error += gain * (now.head - now.modelled_head - self._head_error)
        self._recent_head = self._recent_head + gain * (now.head - self._recent_head)
        if math.isnan(self._demand + now.measured.demand):
            self._demand = now.measured.demand
        else:
            self._demand += _filter_gain(seconds, _DEMAND_TIME_CONSTANT * self._time_constant) * (
                now.demand - self._demand
            )

        drawn = conditions.demand[0] if math.isnan(self._demand) else now.demand
        state = self._field.network.state(now.flow[None], self._boundary(now, conditions, drawn, now.volume))
        outputs, outlets = state.outputs, len(now.outlet_flow)
        self._learn_curves(now, outputs.discharge[0], conditions.correction.head_factor, gain)
        self._learn_tanks(now.volume, outputs.filling[0], seconds, gain)
        self._pressure_error += gain * (now.pressure - outputs.pressure[0] - self._pressure_error)
        misfit = np.nan_to_num(now.measured.outlet_flow - state.outlet_flow[0])
        self._surplus_error[:outlets] += gain * (misfit - self._surplus_error[:outlets])

    def present(self, now: Estimate, conditions: Conditions, *, demand_is_set: bool) -> SmoothedState:
        """The smoothed state. `demand_is_set` while an operator's demand replaces the measured one."""
        demand = conditions.demand[0] if demand_is_set or math.isnan(self._demand) else self._demand
        boundary = self._boundary(now, conditions, demand, self._volume.clip(0))
        return SmoothedState(
            flow=now.flow,
            head=now.modelled_head + self._head_error,
            recent_head=self._recent_head,
            head_factor=self._head_factor,
            boundary=boundary,
            outputs=self._field.network.state(now.flow[None], boundary).outputs,
            offsets=Outputs(0 * now.flow, self._pressure_error, self._filling_error, self._surplus_error),
        )

    @staticmethod
    def _boundary(now: Estimate, conditions: Conditions, demand: float, volume: Array) -> Boundary:
        return Boundary(
            seconds=np.zeros(1),
            free_head=now.head[None],
            outlet_head=now.outlet_head[None],
            demand=demand * conditions.demand_share[:1],
            volume=volume,
            running=now.running[None],
        )

    def _learn_curves(self, now: Estimate, discharge: Array, learned: Array, gain: float) -> None:
        field = self._field
        speed = np.where(np.isnan(now.measured.speed), now.measured.setting, now.measured.speed)
        informative = (now.measured.flow > _LEAST_FLOW_SHARE * field.max_flow) & (speed > 0)
        expected = learned * field.curves.head(now.flow, np.where(informative, speed, 1.0))
        error = (discharge - field.at_pumps(now.head)) / np.maximum(expected, _LEAST_CURVE_HEAD) - 1
        factor = np.where(
            informative, learned * (1 + error.clip(-_MOST_CURVE_ERROR, _MOST_CURVE_ERROR)), learned
        )
        self._head_factor = self._head_factor + np.where(informative, gain, 1.0) * (
            factor - self._head_factor
        )

    def _learn_tanks(self, measured: Array, filling: Array, seconds: float, gain: float) -> None:
        before = self._volume
        predicted = before + (filling + self._filling_error) * seconds
        self._volume = np.minimum(predicted, np.maximum(self._size, measured)).clip(0)
        self._volume += gain * (measured - self._volume)
        if seconds:
            inside = np.abs(measured / self._size - 0.5) < 0.5 - _NEAR_FULL_OR_EMPTY
            residual = np.where(inside, (self._volume - predicted) / seconds, 0.0)
            self._filling_error = (
                self._filling_error + _filter_gain(seconds, _FILLING_TIME_CONSTANT) * residual
            )
