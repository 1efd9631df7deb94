"""Means over time, and small lines of how a quantity went."""

from collections.abc import Sequence

import numpy as np

from mpc.control.records import CycleRecord
from mpc.studies.report.charts import sparkline
from mpc.studies.report.markup import Html, number
from mpc.units import Array

_PERIODS = 60


def lengths(records: Sequence[CycleRecord]) -> Array:
    return np.array([record.end - record.start for record in records])


def time_mean(values: Array, seconds: Array) -> Array:
    """The mean over time, which leaves out what was not measured."""
    weight = seconds @ np.isfinite(values)
    return np.asarray(seconds @ np.nan_to_num(values) / np.where(weight > 0, weight, np.nan))


class Trend:
    """One quantity over the report's time, with all its columns on one scale, beside a `reference` value."""

    def __init__(self, values: Array, seconds: Array, reference: float, least_span: float) -> None:
        share = (np.cumsum(seconds) - seconds / 2) / seconds.sum()
        periods = (share * min(_PERIODS, len(seconds))).astype(int)
        self._means = np.array(
            [time_mean(values[periods == k], seconds[periods == k]) for k in np.unique(periods)]
        )
        self._reference = reference
        around = [reference - least_span / 2, reference + least_span / 2]
        seen = np.append(self._means[np.isfinite(self._means)], around)
        self._span = float(seen.min()), float(seen.max())
        last = share >= min(0.9, share[-1])
        self.now = time_mean(values[last], seconds[last])  # over the last tenth

    def line(self, index: int) -> Html:
        return sparkline(self._means[:, index], self._reference, self._span)

    def cells(self, index: int, digits: int) -> list[str]:
        return [number(self.now[index], digits), self.line(index)]
