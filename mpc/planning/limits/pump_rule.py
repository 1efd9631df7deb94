"""The base class of every rule on starts and stops. These limit the schedule, not the flows.

A schedule is a mask shaped (..., step, pump): True where a pump runs. It may be shorter than the horizon.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from mpc.config.site import Site
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed
from mpc.units import Array, Mask

# Cycles do not start on the second, and a run a moment short is not worth a whole step more.
_TOLERANCE_SHARE, _LONGEST_TOLERANCE = 0.02, 30.0  # of a step; s


def time_tolerance(site: Site) -> float:
    """Seconds by which a time may be missed."""
    return min(_TOLERANCE_SHARE * site.control.step, _LONGEST_TOLERANCE)


def step_edges(now: Conditions) -> Array:
    """(step + 1, 1): seconds from now to the start of each step, and to the end of the last."""
    return np.append(0.0, np.cumsum(now.seconds))[:, None]


def switches(on: Mask, running: Mask) -> Mask:
    """Where a pump starts or stops, given which ran before the first step."""
    before = np.concatenate([np.broadcast_to(running, on[..., :1, :].shape), on[..., :-1, :]], axis=-2)
    return np.asarray(on != before)


class PumpRule(ABC):
    """One rule, which gives way before supply does. An override never breaks it, but counts afterwards."""

    name: ClassVar[str]  # in `given_up`
    unit: ClassVar[str]
    missed: ClassVar[str]  # with {name} and {amount}

    def __init__(self, now: Conditions) -> None:
        self.now, self.times, self.is_ours = now, step_edges(now), ~imposed(now)

    @staticmethod
    @abstractmethod
    def applies(site: Site) -> bool: ...

    @abstractmethod
    def misses(self, on: Mask) -> Array:
        """Shaped as `on`, in `unit`: 0 where the rule holds. A step's miss must not depend on later steps."""

    def subject(self, pump: int) -> str:
        """The name under which this pump's miss is reported."""
        return self.now.site.pumps[pump].name
