"""What to make of a head that has jumped: believe it, reject it, or act on the safer of it and the model."""

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.validation import CrossCheck, Fault, Sensors
from mpc.units import Array, Mask

_SCANS_TO_HEED = 3  # a shorter spike is ignored, unless it has lasted for `sensor_lag`


class HeadChecks(Stored):
    STORED = ("heeded",)

    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._safety, self._sensors = site.safety, sensors
        points, pairs = np.arange(len(site.points)), site.head_differences
        self._fall_harms: Mask = np.array([point.min_head is not None for point in site.points])
        self._rise_harms: Mask = np.array([point.max_head is not None for point in site.points])
        self._fall_harms |= np.isin(points, [pair.higher for pair in pairs])
        self._rise_harms |= np.isin(points, [pair.lower for pair in pairs])
        self.limited = self._fall_harms | self._rise_harms
        # Reading less model, where a doubted reading is the safer one, and else 0. It is never learned.
        self.heeded: Array = np.zeros(len(points))
        self.leap: Array = np.zeros(len(points))  # the same, where this scan has shown a leap to be true

    def screen(self, head: Array, plain: Array, modelled: Array, pumps: CrossCheck, seconds: float) -> Array:
        """The heads that can be learned from, and NaN for the rest."""
        sensors, off = self._sensors, head - modelled
        far = np.abs(off) > self._safety.max_head_jump_m
        # Only a jump makes a head suspect: an offset that was there at the start is the site file's.
        had_jumped, was_contradicted = sensors.has(Fault.JUMPED), sensors.has(Fault.CONTRADICTED)
        contradicted = (
            far & ~np.asarray(pumps.confirmed) & (was_contradicted | had_jumped & pumps.contradicted)
        )
        good = sensors.screen(head, plain, seconds, CrossCheck(contradicted, pumps.confirmed))
        leapt = np.isfinite(good) & far & (had_jumped | was_contradicted | sensors.leapt)
        self.leap = np.where(leapt, off, 0.0)

        lasting = (sensors.scans_bad >= _SCANS_TO_HEED) | (sensors.bad_for > self._safety.sensor_lag)
        in_doubt = sensors.has(Fault.JUMPED) & lasting & ~np.asarray(pumps.contradicted)
        self.heeded = np.where(in_doubt & np.where(off < 0, self._fall_harms, self._rise_harms), off, 0.0)
        return good
