"""Corrects the demand profile from the demand tag, with a Kalman filter.

Measured less profiled demand is the sum of a level, a surprise that fades, and a term each for the hour of
the day, the day of the week and the hour of the week. One filter shares each error out among them, so none
is corrected twice.
"""

import math
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.series import Series, week_seconds
from mpc.control.estimation.stored import Stored
from mpc.units import DAY, HOUR, WEEK, Array, Indexes

_LEVEL, _SURPRISE, _DAILY, _WEEKDAY, _THIS_HOUR = 0, 1, 2, 26, 33  # where each term's states begin
_COUNTS = (1, 1, 24, 7, 1)
# Standard deviations, in the order of the terms. Only their ratios matter, so they have no unit.
_FIRST_SPREAD = np.repeat([1.0, 0.3, 0.5, 0.15, 0.15], _COUNTS)
_DRIFT_IN_A_DAY = np.repeat([0.1, 0.0, 0.03, 0.005, 0.0], _COUNTS)
_WEEKLY_DRIFT_IN_A_WEEK = 0.04
_NOISE_IN_AN_HOUR = 0.1
_SURPRISE_LIFE = 6 * HOUR  # in which a hot day or a burst is expected to fade
_LEAP = 6.0  # times the usual error
_MOST_WIDENING = 50.0  # of the variance, at a leap
_USUAL_MEMORY = 2 * DAY
_NEW_PROFILE = 0.2  # a change by this share is no longer the revision of a forecast
_UPDATE_EVERY = HOUR / 4


class DemandLearner(Stored):
    """Of the 168 hours of the week only the present one is a state of the filter, which keeps it small."""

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
        self._weekly, self._weekly_variance = np.zeros(7 * 24), np.full(7 * 24, _FIRST_SPREAD[-1] ** 2)
        self._hour = 0
        self._usual_square = self._usual_for = 0.0  # the mean squared error over its variance, and its span
        self._largest_square, self._largest_squares = 0.0, np.zeros(7 * 24)  # in this hour, and in each
        self._excess = self._measured_for = self._window = 0.0

    def _hour_of_week(self, time: float) -> int:
        return int(week_seconds(time, self._zone) // HOUR)

    def observe(self, excess: float, time: float, seconds: float) -> None:
        """`excess` held for the `seconds` before `time`; NaN if it was not measured."""
        if seconds <= 0:
            return
        if (hour := self._hour_of_week(time - seconds / 2)) != self._hour:
            self._update()
            self._enter(hour)
        self._window += seconds
        if math.isfinite(excess):
            self._excess += excess * seconds
            self._measured_for += seconds
        if self._window >= 0.999 * _UPDATE_EVERY:
            self._update()

    def _enter(self, hour: int) -> None:
        self._largest_squares[self._hour], self._largest_square = self._largest_square, 0.0
        self._hour, self._terms[_THIS_HOUR] = hour, self._weekly[hour]
        self._covariance[_THIS_HOUR, :] = self._covariance[:, _THIS_HOUR] = 0.0
        variance = self._weekly_variance[hour] + _WEEKLY_DRIFT_IN_A_WEEK**2
        self._covariance[_THIS_HOUR, _THIS_HOUR] = min(variance, _FIRST_SPREAD[-1] ** 2)

    def _update(self) -> None:
        left = np.ones(len(self._terms))
        left[_SURPRISE] = math.exp(-self._window / _SURPRISE_LIFE)
        self._terms, self._covariance = left * self._terms, np.outer(left, left) * self._covariance
        drift = _DRIFT_IN_A_DAY**2 * self._window / DAY + _FIRST_SPREAD**2 * (1 - left**2)
        room = np.maximum(4 * _FIRST_SPREAD**2 - np.diagonal(self._covariance), 0.0)
        self._covariance += np.diag(np.minimum(drift, room))
        if self._measured_for:
            hour = self._hour
            terms = [_LEVEL, _SURPRISE, _DAILY + hour % 24, _WEEKDAY + hour // 24, _THIS_HOUR]
            error = self._excess / self._measured_for - self._terms[terms].sum()
            noise = _NOISE_IN_AN_HOUR**2 * HOUR / self._measured_for
            self._allow_for_leap(error, self._covariance[np.ix_(terms, terms)].sum() + noise)
            spread = self._covariance[:, terms].sum(axis=1)
            variance = spread[terms].sum() + noise
            self._terms += spread * error / variance
            self._covariance -= np.outer(spread, spread) / variance
            self._weekly[hour], self._weekly_variance[hour] = self._terms[-1], self._covariance[-1, -1]
        self._excess = self._measured_for = self._window = 0.0

    def _allow_for_leap(self, error: float, variance: float) -> None:
        """An error far beyond the usual, such as a burst, says nothing about the time of day."""
        square, hour = error**2 / variance, self._hour
        self._largest_square = max(self._largest_square, square)
        # One that came at this hour yesterday, or a week ago, belongs to the pattern.
        ordinary = max(_LEAP**2 * self._usual_square, 4 * self._largest_squares[[hour - 24, hour]].max())
        if square > ordinary:
            times = square / max(ordinary, square / _MOST_WIDENING)
            for term in (_LEVEL, _SURPRISE):
                self._covariance[term, term] += (times - 1) * variance / 2
        self._usual_for = min(self._usual_for + self._measured_for, _USUAL_MEMORY)
        self._usual_square += (square - self._usual_square) * min(self._measured_for / self._usual_for, 1.0)

    def _pattern(self, hours: Indexes) -> Array:
        terms = self._terms
        by_hour = terms[_DAILY + hours % 24] + terms[_WEEKDAY + hours // 24] + self._weekly[hours]
        return np.asarray(terms[_LEVEL] + by_hour)

    def expected_excess(self, time: float) -> float:
        """For about now."""
        return float(self._pattern(np.array([self._hour_of_week(time)]))[0] + self._terms[_SURPRISE])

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
        self._update()
        if not (self._terms.any() or self._weekly.any()):
            return profile
        parts = min(math.ceil(step / HOUR), round(WEEK / HOUR))
        ahead = (np.arange(len(profile) * parts) + 0.5) * step / parts
        excess = self._pattern(np.array([self._hour_of_week(start + offset) for offset in ahead]))
        excess += self._terms[_SURPRISE] * np.exp(-np.minimum(ahead, 30 * DAY) / _SURPRISE_LIFE)
        return np.asarray(np.maximum(profile + excess.reshape(-1, parts).mean(axis=1), 0.0))

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        if "daily" in saved:  # the first release kept the two patterns alone
            self._terms[_DAILY:_WEEKDAY], self._terms[_THIS_HOUR] = saved["daily"], self._weekly[self._hour]
