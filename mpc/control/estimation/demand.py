"""Corrects the demand profile from the demand tag, with a Kalman filter.

Measured less profiled demand is the sum of a level, a transient that fades, and a term each for the hour of
the day, the day of the week and the hour of the week. One filter shares each error out among them, so none
is corrected twice.
"""

import math
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.series import Series, week_seconds
from mpc.control.estimation.stored import Stored
from mpc.units import DAY, HOUR, NEARLY_ALL, WEEK, Array, Indexes

_LEVEL, _TRANSIENT, _DAILY, _WEEKDAY, _THIS_HOUR = 0, 1, 2, 26, 33  # where each term's states begin
_COUNTS = (1, 1, 24, 7, 1)  # how many states each has
_HOURS_IN_A_WEEK = 7 * 24
# Standard deviations, in the order of the terms. Only their ratios matter, so they have no unit.
_FIRST_SPREAD = np.repeat([1.0, 0.3, 0.5, 0.15, 0.15], _COUNTS)
_DRIFT_IN_A_DAY = np.repeat([0.1, 0.0, 0.03, 0.005, 0.0], _COUNTS)
_WEEKLY_DRIFT_IN_A_WEEK = 0.04
_NOISE_IN_AN_HOUR = 0.1
_TRANSIENT_TIME = 6 * HOUR  # the time constant with which a hot day or a burst is expected to fade
_OUTLIER = 6.0  # times the usual error
_MOST_WIDENING = 50.0  # the largest factor by which an outlier raises the variance
_USUAL_AVERAGING = 2 * DAY  # the time over which the usual error is averaged
_NEW_PROFILE = 0.2  # a change by this share is no longer the revision of a forecast
_UPDATE_EVERY = HOUR / 4  # the scans between two updates of the filter are averaged
_MOST_VARIANCE = 4.0  # times the initial one, so that a long outage does not make the filter jumpy
_REPEAT_VARIANCE = 4.0  # an error up to twice one that came at this hour before is taken for a repeat of it
_LONGEST_DECAY = 30 * DAY  # by then the transient is nil, and its exponential must not underflow


class DemandLearner(Stored):
    """Learns the demand's excess over its profile.

    Of the 168 hours of the week only the present one is a state of the filter, which keeps it small.
    """

    STORED = (
        *("_terms", "_covariance", "_weekly", "_weekly_variance"),
        *("_hour", "_excess", "_measured_for", "_window"),
        *("_usual_square", "_usual_for", "_largest_square", "_largest_squares"),
        *("_profile", "_profile_start"),
    )

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._profile, self._profile_start = np.zeros(24), -math.inf  # a day of hourly means, as last seen
        self._forget()

    def _forget(self) -> None:
        self._terms: Array = np.zeros(len(_FIRST_SPREAD))
        self._covariance: Array = np.diag(_FIRST_SPREAD**2)
        self._weekly, self._weekly_variance = (
            np.zeros(_HOURS_IN_A_WEEK),
            np.full(_HOURS_IN_A_WEEK, _FIRST_SPREAD[-1] ** 2),
        )
        self._hour = 0
        self._usual_square = self._usual_for = 0.0  # the mean squared error over its variance, and its span
        self._largest_square, self._largest_squares = (
            0.0,
            np.zeros(_HOURS_IN_A_WEEK),
        )  # in this hour, and in each
        self._excess = self._measured_for = self._window = 0.0

    def _hour_of_week(self, time: float) -> int:
        return int(week_seconds(time, self._zone) // HOUR)

    def observe(self, excess: float, time: float, seconds: float) -> None:
        """Take in the `excess` that held for the `seconds` before `time`, or NaN if none was measured."""
        if seconds <= 0:
            return
        if (hour := self._hour_of_week(time - seconds / 2)) != self._hour:
            self._update()
            self._begin_hour(hour)
        self._window += seconds
        if math.isfinite(excess):
            self._excess += excess * seconds
            self._measured_for += seconds
        if self._window >= NEARLY_ALL * _UPDATE_EVERY:
            self._update()

    def _begin_hour(self, hour: int) -> None:
        self._largest_squares[self._hour], self._largest_square = self._largest_square, 0.0
        self._hour, self._terms[_THIS_HOUR] = hour, self._weekly[hour]
        self._covariance[_THIS_HOUR, :] = self._covariance[:, _THIS_HOUR] = 0.0
        variance = self._weekly_variance[hour] + _WEEKLY_DRIFT_IN_A_WEEK**2
        self._covariance[_THIS_HOUR, _THIS_HOUR] = min(variance, _FIRST_SPREAD[-1] ** 2)

    def _update(self) -> None:
        """One prediction and one correction step of the filter, with the mean excess since the last."""
        left = np.ones(len(self._terms))
        left[_TRANSIENT] = math.exp(-self._window / _TRANSIENT_TIME)
        self._terms, self._covariance = left * self._terms, np.outer(left, left) * self._covariance
        drift = _DRIFT_IN_A_DAY**2 * self._window / DAY + _FIRST_SPREAD**2 * (1 - left**2)
        room = np.maximum(_MOST_VARIANCE * _FIRST_SPREAD**2 - np.diagonal(self._covariance), 0.0)
        self._covariance += np.diag(np.minimum(drift, room))
        if self._measured_for:
            hour = self._hour
            terms = [_LEVEL, _TRANSIENT, _DAILY + hour % 24, _WEEKDAY + hour // 24, _THIS_HOUR]
            error = self._excess / self._measured_for - self._terms[terms].sum()
            noise = _NOISE_IN_AN_HOUR**2 * HOUR / self._measured_for
            self._allow_for_outlier(error, self._covariance[np.ix_(terms, terms)].sum() + noise)
            spread = self._covariance[:, terms].sum(axis=1)
            variance = spread[terms].sum() + noise
            self._terms += spread * error / variance
            self._covariance -= np.outer(spread, spread) / variance
            self._weekly[hour], self._weekly_variance[hour] = self._terms[-1], self._covariance[-1, -1]
        self._excess = self._measured_for = self._window = 0.0

    def _allow_for_outlier(self, error: float, variance: float) -> None:
        """Send an error far beyond the usual, such as a burst, to the level and the transient.

        It says nothing about the time of day.
        """
        square, hour = error**2 / variance, self._hour
        self._largest_square = max(self._largest_square, square)
        # One that came at this hour yesterday, or a week ago, belongs to the pattern.
        earlier = self._largest_squares[[hour - 24, hour]].max()
        ordinary = max(_OUTLIER**2 * self._usual_square, _REPEAT_VARIANCE * earlier)
        if square > ordinary:
            times = square / max(ordinary, square / _MOST_WIDENING)
            for term in (_LEVEL, _TRANSIENT):
                self._covariance[term, term] += (times - 1) * variance / 2
        self._usual_for = min(self._usual_for + self._measured_for, _USUAL_AVERAGING)
        self._usual_square += (square - self._usual_square) * min(self._measured_for / self._usual_for, 1.0)

    def _pattern(self, hours: Indexes) -> Array:
        terms = self._terms
        by_hour = terms[_DAILY + hours % 24] + terms[_WEEKDAY + hours // 24] + self._weekly[hours]
        return np.asarray(terms[_LEVEL] + by_hour)

    def expected_excess(self, time: float) -> float:
        """The expected excess at a `time` near the present."""
        return float(self._pattern(np.array([self._hour_of_week(time)]))[0] + self._terms[_TRANSIENT])

    def follow_profile(self, profile: Series, time: float) -> None:
        """Start afresh if the profile's file now says something quite different of the coming hours."""
        start = time - time % HOUR
        before, self._profile = self._profile, profile.means(start, HOUR, len(self._profile))
        hours, self._profile_start = (start - self._profile_start) / HOUR, start
        if 0 <= hours < len(before):
            before = before[round(hours) :]
            if np.abs(self._profile[: len(before)] - before).sum() > _NEW_PROFILE * before.sum():
                self._forget()

    def corrected(self, profile: Array, start: float, step: float) -> Array:
        """The forecast of the demand: `profile`, which has a value for each step, plus the learned excess."""
        self._update()
        if not (self._terms.any() or self._weekly.any()):
            return profile
        parts = min(math.ceil(step / HOUR), round(WEEK / HOUR))
        ahead = (np.arange(len(profile) * parts) + 0.5) * step / parts
        excess = self._pattern(np.array([self._hour_of_week(start + offset) for offset in ahead]))
        excess += self._terms[_TRANSIENT] * np.exp(-np.minimum(ahead, _LONGEST_DECAY) / _TRANSIENT_TIME)
        return np.asarray(np.maximum(profile + excess.reshape(-1, parts).mean(axis=1), 0.0))

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        if "daily" in saved:  # the first release kept the two patterns alone
            self._terms[_DAILY:_WEEKDAY], self._terms[_THIS_HOUR] = saved["daily"], self._weekly[self._hour]
