"""Estimates the volume in each tank."""

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.tank_balance import is_full_or_empty
from mpc.control.estimation.validation import Fault, Sensors
from mpc.units import Array


class TankLevels(Stored):
    """The volumes as measured. While a level is bad, its last good value is integrated on from the flows."""

    STORED = ("_volume", "_gain", "_unshown")

    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._site, self._sensors = site, sensors
        self._volume: Array = np.full(len(site.tanks), np.nan)
        # The integral of inflow less demand, which is the reference that a level should follow.
        self._gain: Array = np.zeros(len(site.tanks))
        self._unshown: Array = np.zeros(len(site.tanks))  # the part of that since the reading last moved

    def before_scan(self, reading: Array) -> Array:
        """The volumes as last estimated.

        At the first scan they come from `reading`, or from the site file.
        """
        first = np.where(np.isnan(reading), [tank.initial_volume for tank in self._site.tanks], reading)
        self._volume = np.where(np.isnan(self._volume), first, self._volume)
        return self._volume.clip(0)

    def validate(self, reading: Array, filling: Array, seconds: float) -> Array:
        """Update `volume`, given each tank's inflow less demand. Returns the reading, or NaN if it is bad."""
        gained = np.where(is_full_or_empty(self._site, self._volume, filling), 0.0, filling * seconds)
        self._gain = self._gain + gained
        good = self._sensors.validate(reading, self._gain, seconds)
        # A level is found frozen only after a while, and what the tank gained meanwhile counts too.
        carried = self._volume + gained + self._unshown * self._sensors.has(Fault.FROZEN)
        self._unshown = np.where(good == self._volume, self._unshown + gained, 0.0)
        self._volume = np.where(np.isnan(good), np.maximum(carried, 0.0), good)
        return good

    @property
    def volume(self) -> Array:
        return self._volume
