"""Checks the demand meter against the tanks' water balance: they gain the inflow less the demand."""

import math

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.validation import CrossCheck
from mpc.units import HOUR, Array, Mask

_DISAGREEING_SHARE = 0.3  # of the profile, or of the reading if that is larger
_ZERO_SHARE = 0.02  # of the profile: a smaller reading counts as zero
_LONGEST_WAIT = HOUR  # for the balance to decide, after which a disputed reading is learned from
_MOST_BEYOND_PROFILE = 2.0  # the largest `_toward_profile`, so that a faulty level cannot imply any demand
_LEVEL_ERROR = 0.01  # of a tank's size: a smaller change of its volume proves nothing


def is_full_or_empty(site: Site, volume: Array, filling: Array) -> Mask:
    """Which tanks are full and being filled, or empty and being drawn on.

    Their levels rightly stand still.
    """
    share = volume / np.array([tank.max_volume for tank in site.tanks])
    return np.asarray(np.where(filling > 0, share > 1 - _LEVEL_ERROR, share < _LEVEL_ERROR))


class TankBalance(Stored):
    """Decides between the demand meter and the demand profile while they disagree.

    The tanks' gain is predicted from each of them. Once the two predictions are further apart than a level's
    error, the one nearer the measured gain is taken to be right.
    """

    STORED = (
        *("_contradicted", "_confirmed", "_was_zero", "_waited", "_toward_profile"),
        *("_volume", "_misfit", "_apart", "_moved"),
    )

    def __init__(self, site: Site) -> None:
        self._site = site
        self._least_apart = _LEVEL_ERROR * sum(tank.max_volume for tank in site.tanks)
        # Tanks supply the demand until the balance decides. An outlet without one would run dry at once.
        self._can_wait = bool(site.tanks) and all(demand.outlet is None for demand in site.demands)
        self._contradicted = self._confirmed = self._was_zero = False
        self._waited = 0.0  # seconds since this disagreement began
        # Where the last balance put the demand: 0 at the reading, and 1 at the profile.
        self._toward_profile = 0.0
        self.forget()

    def forget(self) -> None:
        self._volume = np.full(len(self._site.tanks), np.nan)  # at the last scan of this disagreement
        self._begin_sums()

    def _begin_sums(self) -> None:
        self._misfit = 0.0  # m³: the measured gain less that predicted from the meter
        self._apart = 0.0  # m³: the gain predicted from the profile less that from the meter
        self._moved = False

    def is_disputed(self, reading: float, profiled: float) -> bool:
        return bool(self._site.tanks) and abs(reading - profiled) > _DISAGREEING_SHARE * max(
            reading, profiled
        )

    def cross_check(self, reading: float, profiled: float, *, levels_known: bool) -> CrossCheck:
        """What the balance says of the reading.

        Where the tanks cannot tell, a zero is taken for a failed meter, so that the supply is not stopped.
        """
        is_zero = reading < _ZERO_SHARE * profiled
        if is_zero != self._was_zero or not self.is_disputed(reading, profiled):
            self._contradicted = self._confirmed = False
            self._waited = 0.0
            self.forget()
        self._was_zero = is_zero
        unsupported = is_zero and not (levels_known and (self._confirmed or self._can_wait))
        return CrossCheck(self._contradicted or unsupported)

    def excess_to_learn(self, reading: float, profiled: float, *, believed: bool) -> float:
        """The demand less its profile, or NaN while a disputed reading is not yet confirmed."""
        if self._contradicted:
            return (1 - self._toward_profile) * (reading - profiled)
        unproved = self._can_wait and self.is_disputed(reading, profiled) and not self._confirmed
        return (
            reading - profiled if believed and not (unproved and self._waited < _LONGEST_WAIT) else math.nan
        )

    def observe(self, volume: Array, by_meter: Array, by_profile: Array, seconds: float) -> None:
        """Take in the measured volumes, and each tank's net inflow by the meter and by the profile."""
        gained, self._volume = volume - self._volume, volume
        self._waited += seconds
        if np.isnan(gained + by_meter + by_profile).any():
            return
        by_meter, by_profile = (
            np.where(
                is_full_or_empty(self._site, volume, one) & (np.abs(gained) < np.abs(one) * seconds), 0.0, one
            )
            for one in (by_meter, by_profile)
        )
        self._misfit += float(gained.sum() - by_meter.sum() * seconds)
        self._apart += float((by_profile - by_meter).sum() * seconds)
        self._moved |= bool(gained.any())
        if abs(self._apart) > self._least_apart:
            toward_profile = self._misfit / self._apart
            nearer_profile = toward_profile > 0.5
            # Levels that stand exactly still may be frozen, and contradict nothing.
            if self._moved or not nearer_profile:
                self._contradicted, self._confirmed = nearer_profile, not nearer_profile
                self._toward_profile = min(toward_profile, _MOST_BEYOND_PROFILE)
            self._begin_sums()
