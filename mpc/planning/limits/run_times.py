"""A pump's least run time and least rest time."""

import numpy as np

from mpc.config.site import Site
from mpc.planning.limits.pump_rule import PumpRule, switches, time_tolerance
from mpc.units import MINUTE, Array, Mask


class MinRun(PumpRule):
    name, unit = "min_run", "min"
    missed = "{name} stops {amount} before its least run time is over"

    @staticmethod
    def applies(site: Site) -> bool:
        return any(pump.type.min_run for pump in site.pumps)

    def misses(self, on: Mask) -> Array:
        return ~on * _too_soon(self, on, [pump.type.min_run for pump in self.now.site.pumps])


class MinRest(PumpRule):
    name, unit = "min_rest", "min"
    missed = "{name} starts {amount} before its least rest time is over"

    @staticmethod
    def applies(site: Site) -> bool:
        return any(pump.type.min_rest for pump in site.pumps)

    def misses(self, on: Mask) -> Array:
        return on * _too_soon(self, on, [pump.type.min_rest for pump in self.now.site.pumps])


def _too_soon(rule: PumpRule, on: Mask, least: list[float]) -> Array:
    """By how many minutes each start or stop follows the one before it sooner than `least`."""
    now, steps = rule.now, on.shape[-2]
    changed, times = switches(on, now.running), rule.times[:steps]
    first = np.broadcast_to(-now.held_for, on[..., :1, :].shape)
    last = np.concatenate([first, np.where(changed, times, -np.inf)[..., :-1, :]], axis=-2)
    early = least - (times - np.maximum.accumulate(last, axis=-2))
    return np.where(changed & rule.is_ours[:steps] & (early > time_tolerance(now.site)), early / MINUTE, 0.0)
