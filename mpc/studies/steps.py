"""Sums over the site's control steps, by which the peak charge and a flow's rate of change are judged."""

from dataclasses import dataclass

import numpy as np

from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.units import SAME_TIME, Array

_WHOLE = 0.99  # the share of a step that must be metered for its mean flow to count


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps that cover some metered periods. Those are in order, and may have gaps between them."""

    edges: Array
    period_start: Array
    period_end: Array

    @classmethod
    def covering(cls, site: Site, start: Array, end: Array) -> "Steps":
        step = site.control.step
        edges = [step_start(float(start[0]) + SAME_TIME, step, site.zone)]
        while edges[-1] < end[-1] - SAME_TIME:
            edges.append(step_start(edges[-1] + step + SAME_TIME, step, site.zone))
        return cls(np.array(edges), start, end)

    @property
    def start(self) -> Array:
        return self.edges[:-1]

    @property
    def seconds(self) -> Array:
        """The seconds that were metered in each step."""
        return self.sums(self.period_end - self.period_start)

    def sums(self, amounts: Array) -> Array:
        """Each step's sum of an amount per period, which is spread evenly over its period."""
        totals = np.cumsum(amounts)
        times = np.maximum.accumulate(np.column_stack([self.period_start, self.period_end]).ravel())
        return np.diff(np.interp(self.edges, times, np.column_stack([totals - amounts, totals]).ravel()))

    def means(self, values: Array) -> Array:
        """Each step's mean of a value per period, or NaN for a step that was not metered whole."""
        seconds = self.seconds
        whole = np.where(seconds >= _WHOLE * np.diff(self.edges), seconds, np.nan)
        return np.asarray(self.sums(values * (self.period_end - self.period_start)) / whole)
