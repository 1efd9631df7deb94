"""The most starts of a pump in any 24 hours."""

from functools import cached_property

import numpy as np

from mpc.config.site import Site
from mpc.planning.limits.pump_rule import PumpRule, switches, time_tolerance
from mpc.units import DAY, Array, Mask


class MaxStarts(PumpRule):
    name, unit = "max_starts", "starts"
    missed = "{name} goes {amount} over its limit for 24 hours"

    @staticmethod
    def applies(site: Site) -> bool:
        return any(pump.type.max_starts for pump in site.pumps)

    @cached_property
    def _within_a_day(self) -> Array:
        """(step, earlier step)."""
        apart = self.times[:-1] - self.times[:-1].T
        return np.asarray(1.0 * ((apart >= 0) & (apart < DAY - time_tolerance(self.now.site))))

    @cached_property
    def _allowed(self) -> Array:
        """(step, pump): the limit, less the starts before the plan that still count."""
        site = self.now.site
        earlier = [
            (self.times[:-1] + ages < DAY - time_tolerance(site)).sum(axis=1) for ages in self.now.past.starts
        ]
        return np.asarray([pump.type.max_starts or np.inf for pump in site.pumps] - np.transpose(earlier))

    def misses(self, on: Mask) -> Array:
        steps, starts = on.shape[-2], switches(on, self.now.running) & on
        over = self._within_a_day[:steps, :steps] @ starts - self._allowed[:steps]
        return np.where(starts & self.is_ours[:steps], np.maximum(over, 0.0), 0.0)
