"""The longest time for which a well may stand idle, so that its water stays fresh."""

import numpy as np

from mpc.config.site import Site
from mpc.planning.limits.pump_rule import PumpRule, time_tolerance
from mpc.units import HOUR, Array, Mask


class MaxIdle(PumpRule):
    """A well's miss stands at the first of its pumps that is ours to start."""

    name, unit = "max_idle", "h"
    missed = "{name} stands idle for {amount} longer than its limit"

    @staticmethod
    def applies(site: Site) -> bool:
        return any(well.max_idle for well in site.wells)

    def misses(self, on: Mask) -> Array:
        now, steps = self.now, on.shape[-2]
        misses, ends = np.zeros(on.shape), self.times[1 : steps + 1, 0]
        for well, idle_for in zip(now.site.wells, now.past.idle_for, strict=True):
            ours = [pump for pump in well.pumps if self.is_ours[:, pump].any()]
            if well.max_idle and ours:
                runs = on[..., list(well.pumps)].any(axis=-1)
                over = ends - np.maximum.accumulate(np.where(runs, ends, -idle_for), axis=-1) - well.max_idle
                is_missed = (over > time_tolerance(now.site)) & self.is_ours[:steps, ours[0]]
                misses[..., ours[0]] = np.where(is_missed, over / HOUR, 0.0)
        return misses

    def subject(self, pump: int) -> str:
        return self.now.site.wells[self.now.site.pumps[pump].well].name
