"""Estimates the flows of pumps that have no meter, from their curves and the field's main meter.

Each such pump's head factor is a state of an extended Kalman filter, whose one measurement is the main meter.
The pumps are told apart as they run in different combinations. What the curves then still miss is shared out,
so that the flows add up to the meter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.wear import LEAST_FACTOR, MOST_FACTOR, PumpWear
from mpc.control.signals import Measurements
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.units import DAY, HOUR, MINUTE, Array, Mask

_FACTOR_SPREAD = 0.1  # standard deviation of a head factor at first: each pump's own, and as much in common
_FACTOR_LIFE = 90 * DAY  # in this time a factor may drift by that much
_RETRY_FACTOR, _RETRY_RATE = 0.8, 0.2 / HOUR  # an idle pump's factor rises to this, at this rate
_METER_ERROR = 0.02  # of the flow, with the error of the curves' shapes
_ERROR_LASTS = 15 * MINUTE  # the scans of so long a time count as one measurement
_MOST_DEVIATIONS = 3.0  # standard deviations by which meter and curves may differ
_HEAD_EVIDENCE = 0.25  # the share of a difference that the wells' heads must bear out
_SAME_SPEED = 0.02  # of full speed: a smaller change is within the error of a speed signal
_FLOW_TOLERANCE = 1e-4  # of a pump's largest flow
_LEAST_SLOPE = 0.05  # of a curve's mean slope: a flat curve would make the flow indeterminate
_MOST_ITERATIONS = 12
_SETTLED_TOLERANCES = 10  # Newton's method ends when no flow moves by more than this many `_FLOW_TOLERANCE`
_LATE_DAMPING = 0.5  # in the second half of the iterations, against cycling around a corner of a curve
_MOST_FLOW = 1.5  # times the last flow on the pump's curve


def unmetered_pumps(site: Site) -> Mask:
    """Which pumps have no flow tag. A site without any tags is simulated, and has all its meters."""
    metered = [tag.index for tag in site.tags or () if tag.field == "flow"]
    return ~np.isin(np.arange(len(site.pumps)), metered) & (site.tags is not None)


class LastEstimate(Protocol):
    """What is needed of the last scan's `Estimate`."""

    @property
    def flow(self) -> Array: ...
    @property
    def head(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class _CurveFlows:
    flow: Array  # per pump
    by_factor: Array  # (pump, pump): the derivative of each flow by each head factor


@dataclass(frozen=True, eq=False)
class _Disagreement:
    """A disagreement between the main meter and the curves, which has lasted for `seconds`."""

    seconds: float
    head_error: Array  # per point, measured less modelled, when it began


class UnmeteredFlows:
    """The filter. It updates the head factors in `wear`, so the planner uses them too."""

    def __init__(self, field: Field, wear: PumpWear) -> None:
        self._field, self._wear = field, wear
        self.pumps = unmetered_pumps(field.site)
        self._fall = field.fall_in_step()[field.well_of]
        unmetered = self.pumps.astype(float)
        self._covariance: Array = _FACTOR_SPREAD**2 * (np.diag(unmetered) + np.outer(unmetered, unmetered))
        self._speed, self._steady_speed, self._setting = np.full((3, len(self.pumps)), np.nan)
        self._steady_for = np.inf
        self._disagreement: _Disagreement | None = None
        self._fault: str | None = None

    def filled(
        self,
        flow: Array,
        scan: Measurements,
        last: LastEstimate | None,
        modelled_head: Array,
        boundary: Boundary,
        seconds: float,
    ) -> Array:
        """A copy of `flow` with the unmetered pumps' entries estimated.

        `scan` holds the validated speeds and flows. `modelled_head` is of the last scan.
        """
        if not self.pumps.any():
            return flow
        self._follow_speeds(scan, seconds)
        turning = self.pumps & (self._speed > _SAME_SPEED)
        try:
            curves = self._by_curves(flow, turning, scan, last, boundary)
        except HydraulicsError:  # the observer meets it too, and says so
            return np.where(self.pumps & ~turning, 0.0, flow)
        self._add_process_noise(turning, seconds)

        if np.isnan(scan.total_flow):
            self._fault = "has no good value"
            return curves.flow
        # A running signal comes before the water does, and a meter is damped.
        if self._steady_for < self._field.site.safety.sensor_lag:
            self._disagreement = None
            return curves.flow
        missed = scan.total_flow - float(curves.flow.sum())
        # Not validated, since a head that jumps as its pump fails would pass for a faulty one.
        head_error = scan.head - modelled_head
        if not self._meter_is_accepted(missed, curves, head_error, seconds):
            return curves.flow
        variance = np.diagonal(curves.by_factor @ self._covariance @ curves.by_factor.T)
        if not np.isnan(np.where(self.pumps, scan.speed, scan.flow)).any():
            self._learn(missed, curves, seconds)
        return np.asarray(np.maximum(curves.flow + missed * variance / (variance.sum() or 1.0), 0.0))

    def _add_process_noise(self, turning: Mask, seconds: float) -> None:
        """Let the factors drift.

        A very weak pump that is idle recovers quickly, so that it is tried again. The cause may have been a
        shut valve, or another pump.
        """
        weak = self.pumps & ~turning & (self._wear.head_factor < _RETRY_FACTOR)
        self._wear.head_factor = np.where(
            weak,
            np.minimum(self._wear.head_factor + _RETRY_RATE * seconds, _RETRY_FACTOR),
            self._wear.head_factor,
        )
        room = np.maximum(_FACTOR_SPREAD**2 - np.diagonal(self._covariance), 0.0)
        drift = np.where(weak, room, np.minimum(_FACTOR_SPREAD**2 * seconds / _FACTOR_LIFE, room))
        self._covariance = self._covariance + np.diag(drift * self.pumps)

    def _follow_speeds(self, scan: Measurements, seconds: float) -> None:
        """A pump whose speed signal is bad is taken to go on as it was, until its setting changes."""
        ordered = np.abs(scan.setting - self._setting) > 0
        unknown = np.where(scan.available == 0, 0.0, np.where(ordered, scan.setting, self._speed))
        self._speed = np.nan_to_num(np.where(np.isnan(scan.speed), unknown, scan.speed))
        switched = (ordered & (scan.setting * self._setting == 0)).any()
        self._setting = scan.setting
        self._steady_for += seconds
        if switched or (np.abs(self._speed - self._steady_speed) > _SAME_SPEED).any():
            self._steady_speed, self._steady_for = self._speed, 0.0
        elif np.isnan(self._steady_speed).any():
            self._steady_speed = self._speed

    def _by_curves(
        self, flow: Array, turning: Mask, scan: Measurements, last: LastEstimate | None, boundary: Boundary
    ) -> _CurveFlows:
        """Newton's method on lift = head factor × curve.

        The heads are the last scan's, which have been validated, moved by the change in flow since.
        """
        field, factor = self._field, self._wear.head_factor
        if last is None:
            rest = [point.rest_head.at(scan.time) for point in field.site.points]
            head, fall = np.where(np.isnan(scan.head), rest, scan.head), np.zeros_like(self._fall)
        else:
            head, fall = last.head, self._fall
        before = last.flow if last else np.zeros_like(flow)
        flow = np.where(self.pumps, np.where(before > 0, before, field.max_flow / 2) * turning, flow)
        by_factor = np.zeros_like(fall)
        if not turning.any():
            return _CurveFlows(flow, by_factor)
        speed, largest = np.where(turning, self._speed, 1.0), np.array([c.flows[-1] for c in field.curves])
        tolerance = _FLOW_TOLERANCE * largest
        least_slope = _LEAST_SLOPE * field.curves.full_speed_head(0 * flow) / largest
        boundary = replace(boundary, running=(turning | (flow > 0))[None])
        for iteration in range(_MOST_ITERATIONS):
            discharge = field.network.state(flow[None], boundary).outputs.discharge[0]
            lift = discharge - field.at_pumps(head) + fall @ (flow - before)
            curve = field.curves.head(flow, speed)
            slope = np.maximum((curve - field.curves.head(flow + tolerance, speed)) / tolerance, least_slope)
            rise = field.network.linearisation(flow[None], boundary).discharge[0, :, : len(flow)]
            stiffness = rise + fall + np.diag(factor * slope)
            excess = factor * curve - lift
            free = turning & ((flow > 0) | (excess > 0))  # the others stand against a shut check valve
            change = np.zeros_like(flow)
            change[free] = np.linalg.solve(stiffness[np.ix_(free, free)], excess[free])
            damping = 1.0 if iteration < _MOST_ITERATIONS / 2 else _LATE_DAMPING
            previous = flow
            flow = np.where(turning, np.clip(flow + damping * change, 0.0, _MOST_FLOW * largest), flow)
            if (np.abs(flow - previous) < _SETTLED_TOLERANCES * tolerance).all():
                break
        block = np.ix_(turning, turning)
        by_factor[block] = np.linalg.solve(stiffness[block], np.diag(curve[turning].clip(0)))
        return _CurveFlows(flow, by_factor)

    def _meter_variance(self, curves: _CurveFlows) -> float:
        return (_METER_ERROR * max(float(curves.flow.sum()), float(self._field.max_flow.max()))) ** 2

    def _meter_is_accepted(
        self, missed: float, curves: _CurveFlows, head_error: Array, seconds: float
    ) -> bool:
        """Whether to use the meter. If it is far from the curves, the wells' heads must confirm it."""
        slopes = curves.by_factor.sum(axis=0)
        variance = slopes @ self._covariance @ slopes + self._meter_variance(curves)
        if missed**2 > _MOST_DEVIATIONS**2 * variance:
            if self._disagreement is None:
                self._disagreement = _Disagreement(0.0, head_error)
                return False
            was_brief = self._disagreement.seconds < (lag := self._field.site.safety.sensor_lag)
            self._disagreement = replace(self._disagreement, seconds=self._disagreement.seconds + seconds)
            if self._disagreement.seconds < lag:  # a running signal may itself be late
                return False
            # The head filter may have taken up the error since then, or a sensor have caught up.
            first = self._disagreement.head_error
            larger = np.where(np.abs(first) > np.abs(head_error), first, head_error)
            if not (was_brief and self._attribute_to_pumps(missed, slopes, larger)):
                self._fault = "disagrees with the curves and heads: check it, and that running pumps deliver"
                return False
        self._disagreement = self._fault = None
        return True

    def _attribute_to_pumps(self, missed: float, slopes: Array, head_error: Array) -> bool:
        """Whether the heads show which pumps explain the `missed` flow. If so, their factors are learned
        anew.

        A well that gives less than was thought stands higher than modelled.
        """
        by_head = -np.nan_to_num(self._field.at_pumps(head_error)) / np.diagonal(self._fall)
        evidence = np.where(slopes > 0, np.maximum(by_head / missed, 0.0), 0.0)
        if evidence.sum() < _HEAD_EVIDENCE:
            return False
        share = evidence**2 / (evidence**2).sum()
        self._covariance = self._covariance + np.diag((share * missed / np.where(slopes > 0, slopes, 1)) ** 2)
        return True

    def _learn(self, missed: float, curves: _CurveFlows, seconds: float) -> None:
        """The filter's correction step."""
        slopes, weight = curves.by_factor.sum(axis=0), min(seconds / _ERROR_LASTS, 1.0)
        spread = self._covariance @ slopes
        gain = weight * spread / (weight * slopes @ spread + self._meter_variance(curves))
        self._wear.head_factor = np.clip(self._wear.head_factor + gain * missed, LEAST_FACTOR, MOST_FACTOR)
        self._covariance = self._covariance - np.outer(gain, spread)

    def findings(self) -> Iterator[Finding]:
        if self._fault:
            text = f"The main meter {self._fault}. The flows come from the pumps' curves alone"
            yield Finding("bad_total_flow", "", "alarm", text)

    def _model(self) -> dict[str, list[float]]:
        pumps = self._field.site.pumps
        return {
            pump.name: list(pump.type.head)
            for pump, unmetered in zip(pumps, self.pumps, strict=True)
            if unmetered
        }

    def saved(self) -> dict[str, Any]:
        own = self._covariance[np.ix_(self.pumps, self.pumps)]
        return {"model": [list(entry) for entry in self._model().items()], "covariance": own.tolist()}

    def restore(self, saved: dict[str, Any] | None) -> None:
        if saved and saved["model"] and saved["model"] == self.saved()["model"]:
            self._covariance[np.ix_(self.pumps, self.pumps)] = saved["covariance"]

    def take_over(self, old: "UnmeteredFlows") -> None:
        """Copy what `restore` leaves out. A reload, unlike a restart, does not interrupt the scans."""
        self._speed, self._steady_speed, self._setting = old._speed, old._steady_speed, old._setting
        self._steady_for, self._disagreement = old._steady_for, old._disagreement
        self._fault = old._fault if self.pumps.any() else None
