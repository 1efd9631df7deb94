"""Corrects the demand profile from the demand tag, by time of day and day of week."""

import math
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.series import week_seconds
from mpc.units import DAY, HOUR, Array

_DAILY_GAIN = 0.15
_WEEKLY_GAIN = 0.25
# What neither pattern explains, such as a hot day or a burst, is expected to fade over this time.
_SURPRISE_LIFE = 6 * HOUR


class DemandLearner:
    """Measured less profiled demand, for each hour of the day and, on top of that, of the week."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._daily, self._days_seen = np.zeros(24), np.zeros(24)
        self._weekly = np.zeros(7 * 24)
        self._surprise = 0.0
        self._hour, self._excess, self._seconds = -1, 0.0, 0.0

    def _hour_of_week(self, time: float) -> int:
        return int(week_seconds(time, self._zone) // HOUR)

    def observe(self, excess: float, time: float, seconds: float) -> None:
        """`excess` held for the `seconds` before `time`; NaN if it was not measured."""
        hour = self._hour_of_week(time - seconds / 2)
        if hour != self._hour:
            self._learn()
            self._hour = hour
        if math.isfinite(excess):
            self._excess += excess * seconds
            self._seconds += seconds
            unexplained = excess - self._daily[hour % 24] - self._weekly[hour]
            self._surprise += (unexplained - self._surprise) * -math.expm1(-seconds / HOUR)
        else:
            self._surprise *= math.exp(-seconds / _SURPRISE_LIFE)

    def _learn(self) -> None:
        if self._seconds >= HOUR / 4:
            hour, of_day, excess = self._hour, self._hour % 24, self._excess / self._seconds
            self._days_seen[of_day] += 1
            gain = max(1 / self._days_seen[of_day], _DAILY_GAIN)
            self._daily[of_day] += gain * (excess - self._daily[of_day] - self._weekly[hour])
            self._weekly[hour] += _WEEKLY_GAIN * (excess - self._daily[of_day] - self._weekly[hour])
        self._excess = self._seconds = 0.0

    def corrected(self, profile: Array, start: float, step: float) -> Array:
        if not (self._surprise or self._days_seen.any()):
            return profile
        parts = min(math.ceil(step / HOUR), 7 * 24)
        ahead = (np.arange(len(profile) * parts) + 0.5) * step / parts
        hours = np.array([self._hour_of_week(start + offset) for offset in ahead])
        excess = self._daily[hours % 24] + self._weekly[hours]
        excess += self._surprise * np.exp(-np.minimum(ahead, 30 * DAY) / _SURPRISE_LIFE)
        return np.asarray(np.maximum(profile + excess.reshape(-1, parts).mean(axis=1), 0.0))

    def saved(self) -> dict[str, Any]:
        return {
            "daily": self._daily.tolist(),
            "days": self._days_seen.tolist(),
            "weekly": self._weekly.tolist(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._daily[:], self._days_seen[:], self._weekly[:] = saved["daily"], saved["days"], saved["weekly"]
