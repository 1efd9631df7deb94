"""Tracks the model's errors one step ahead, and derives the planner's margins from them.

A forecast is judged on the flows that really ran. So the errors mean the same in advisory mode as in auto.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpc.control.estimation.stored import Stored
from mpc.control.estimation.trend import LEAST_STEPS_PER_DAY
from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions, Margins
from mpc.units import DAY, SAME_TIME, Array

HEAD_DAYS = 3  # an error that comes once a day is never forgotten
TANK_DAYS = 7  # nor, in the demand, one that comes once a week
_LEARNING_STEPS = 2  # the first errors in heads are the site file's, and are corrected at once
_LARGEST_HEAD_MARGIN = 1.0  # m. A larger error is an event, such as a neighbour's well, and not the model's
_TANK_SAFETY_FACTOR = 1.5  # the next error may be larger than any of the last week
_LARGEST_TANK_MARGIN = 0.25  # of the working range
# A tank's margin covers one step's error. Over a ramp the errors of several steps add up. They are answered
# by a ramp that was planned below its limit, and by a margin that grows with each step ahead.
_RAMP_MARGIN, _TANK_MARGIN_GROWTH = 0.25, 0.5
_END_OF_STEP = 0.25  # the share of a step over which a head's error is averaged, against noise
_SHORTEST_FORECAST, _LONGEST_FORECAST = 0.5, 1.5  # steps. Other spans are not counted as one step ahead
_ROUNDING = 0.001  # of a step, so that a scan just before the averaging begins is left out


@dataclass(frozen=True, eq=False)
class ErrorSummary:
    """Errors at the end of a step, as measured less predicted. They are NaN where there is none yet."""

    last: Array
    rms: Array  # over the recent steps
    largest: Array  # in size, over the recent steps
    steps: int  # how many those are


@dataclass(frozen=True, eq=False)
class PredictionErrors:
    """The recent errors in heads and in tanks' volumes."""

    head: ErrorSummary  # per point, in m, over `HEAD_DAYS`
    volume: ErrorSummary  # per tank, in m³, over `TANK_DAYS`


class RecentErrors(Stored):
    """The errors of today and of the `days` before it. Only steps that were judged count as time."""

    STORED = ("_largest", "_squares", "_counts", "_last", "_steps")

    def __init__(self, size: int, step: float, days: int, skipped_steps: int = 0) -> None:
        self._steps_per_day = max(math.ceil(DAY / step), LEAST_STEPS_PER_DAY)
        self._largest, self._squares, self._counts = np.zeros((3, days + 1, size))
        self._last = np.full(size, np.nan)
        self._steps = -skipped_steps

    def add(self, error: Array) -> None:
        self._last = error
        if self._steps >= 0:
            days, into_day = divmod(self._steps, self._steps_per_day)
            today, size = days % len(self._counts), np.nan_to_num(np.abs(error))
            if into_day == 0:
                self._largest[today] = self._squares[today] = self._counts[today] = 0.0
            self._largest[today] = np.maximum(self._largest[today], size)
            self._squares[today] += size**2
            self._counts[today] += np.isfinite(error)
        self._steps += 1

    @property
    def largest(self) -> Array:
        return np.asarray(self._largest.max(axis=0))

    def summary(self) -> ErrorSummary:
        counts = self._counts.sum(axis=0)
        return ErrorSummary(
            last=self._last,
            rms=np.sqrt(self._squares.sum(axis=0) / np.where(counts > 0, counts, np.nan)),
            largest=np.where(counts > 0, self.largest, np.nan),
            steps=int(counts.max(initial=0)),
        )


class StepForecast(Stored):
    """The assumptions of this step's first plan, and what has been measured since."""

    STORED = (
        *("start", "_volume", "_demand", "_outlet_head"),
        *("_seconds", "_pumped", "_head_errors", "_head_counts"),
    )

    def __init__(self, field: Field) -> None:
        self._field, site = field, field.site
        self.start = math.nan  # of the step; NaN while there is no forecast to judge
        self._volume, self._demand = np.zeros(len(site.tanks)), np.zeros(len(site.demands))
        self._outlet_head = np.zeros(len(site.outlets))
        self._clear()

    def _clear(self) -> None:
        self._seconds, self._pumped = 0.0, np.zeros(len(self._field.site.pumps))
        self._head_errors, self._head_counts = np.zeros((2, len(self._field.site.points)))

    def begin(self, conditions: Conditions, measured_volume: Array) -> None:
        self.start, self._volume = conditions.start, measured_volume
        self._demand, self._outlet_head = conditions.boundary.demand[0], conditions.outlet_head[0]
        self._clear()

    def share_passed(self, time: float) -> float:
        """The share of the step that has passed. A scan at its very end gives at least 1."""
        return (time + SAME_TIME - self.start) / self._field.site.control.step

    def add_flow(self, flow: Array, seconds: float) -> None:
        self._seconds += seconds
        self._pumped = self._pumped + flow * seconds

    def add_head_error(self, error: Array) -> None:
        self._head_errors = self._head_errors + np.nan_to_num(error)
        self._head_counts = self._head_counts + np.isfinite(error)

    @property
    def spans_a_step(self) -> bool:
        """Whether the forecast has looked about one step ahead."""
        return _SHORTEST_FORECAST <= self._seconds / self._field.site.control.step <= _LONGEST_FORECAST

    def head_error(self) -> Array:
        return self._head_errors / np.where(self._head_counts > 0, self._head_counts, np.nan)

    def volume_error(self, measured: Array) -> Array:
        """The measured volumes less those that the forecast gives for the flows that ran."""
        site, unknown = self._field.site, np.full(len(measured), np.nan)
        if not site.tanks or np.isnan(self._volume).any():
            return unknown
        boundary = Boundary(
            seconds=np.array([self._seconds]),
            free_head=np.zeros((1, len(site.points))),
            outlet_head=self._outlet_head[None],
            demand=self._demand[None],
            volume=self._volume.clip(0),
        )
        try:
            predicted = self._field.network.state(self._pumped[None] / self._seconds, boundary).volume[0]
        except HydraulicsError:
            return unknown
        # Water that went over the overflow was no error of the forecast.
        overflow = np.maximum([tank.max_volume for tank in site.tanks], measured)
        return np.asarray(measured - np.minimum(predicted, overflow))


class ErrorTracker:
    """Judges each step's forecast when the step ends, and keeps the recent errors."""

    def __init__(self, field: Field) -> None:
        self._site = site = field.site
        self.forecast = StepForecast(field)
        self.head = RecentErrors(len(site.points), site.control.step, HEAD_DAYS, _LEARNING_STEPS)
        self.volume = RecentErrors(len(site.tanks), site.control.step, TANK_DAYS)

    def is_ending(self, time: float) -> bool:
        """Whether `time` is in the last part of the step, over which the heads' errors are averaged."""
        return self.forecast.share_passed(time) > 1 + _ROUNDING - _END_OF_STEP

    def observe(self, time: float, flow: Array, volume: Array, seconds: float) -> None:
        forecast = self.forecast
        forecast.add_flow(flow, seconds)
        if forecast.share_passed(time) >= 1:
            if forecast.spans_a_step:
                self.head.add(forecast.head_error())
                self.volume.add(forecast.volume_error(volume))
            self.abandon_forecast()

    def abandon_forecast(self) -> None:
        self.forecast.start = math.nan

    def summary(self) -> PredictionErrors:
        return PredictionErrors(self.head.summary(), self.volume.summary())

    def margins(self) -> Margins:
        """How far plans should keep from the limits, given the recent errors."""
        site = self._site
        ranges = np.array([tank.max_volume - tank.min_volume for tank in site.tanks])
        learned = np.minimum(_TANK_SAFETY_FACTOR * self.volume.largest, _LARGEST_TANK_MARGIN * ranges)
        return Margins(
            head=np.minimum(self.head.largest, _LARGEST_HEAD_MARGIN),
            volume=np.maximum(learned, site.safety.tank_margin * ranges),
            pressure=np.zeros(len(site.junctions)),
            ramp=_RAMP_MARGIN if site.tanks else 0.0,
            volume_growth=_TANK_MARGIN_GROWTH if any(group.max_change for group in site.groups) else 0.0,
        )
