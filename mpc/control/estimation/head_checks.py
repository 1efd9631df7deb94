"""Decides whether a head that has jumped is accepted or rejected, or is used only because it is safer."""

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.validation import CrossCheck, Fault, Sensors
from mpc.units import Array, Mask

_SCANS_TO_USE_SUSPECT = 3  # a shorter spike is ignored, unless it has lasted for `sensor_lag`


class HeadChecks(Stored):
    """Validates the heads, with the pumps' flows and speeds as a cross-check."""

    STORED = ("safer_offset",)

    def __init__(self, site: Site, sensors: Sensors) -> None:
        self._safety, self._sensors = site.safety, sensors
        points, pairs = np.arange(len(site.points)), site.head_differences
        self._has_lower_limit: Mask = np.array([point.min_head is not None for point in site.points])
        self._has_upper_limit: Mask = np.array([point.max_head is not None for point in site.points])
        self._has_lower_limit |= np.isin(points, [pair.higher for pair in pairs])
        self._has_upper_limit |= np.isin(points, [pair.lower for pair in pairs])
        self.limited = self._has_lower_limit | self._has_upper_limit
        # Reading less model where a suspect reading is nearer a limit than the model, and else 0.
        # Plans allow for it, but the filter never learns from it.
        self.safer_offset: Array = np.zeros(len(points))
        # Reading less model where this scan has confirmed a jump, and else 0.
        self.confirmed_jump: Array = np.zeros(len(points))

    def validate(
        self, head: Array, uncorrected: Array, modelled: Array, pumps: CrossCheck, seconds: float
    ) -> Array:
        """The heads that the filter may learn from, and NaN for the rest."""
        sensors, off = self._sensors, head - modelled
        far = np.abs(off) > self._safety.max_head_jump_m
        # Only a jump makes a head suspect: an offset that was there at the start is the site file's.
        had_jumped, was_contradicted = sensors.has(Fault.JUMPED), sensors.has(Fault.CONTRADICTED)
        contradicted = (
            far & ~np.asarray(pumps.confirmed) & (was_contradicted | had_jumped & pumps.contradicted)
        )
        good = sensors.validate(head, uncorrected, seconds, CrossCheck(contradicted, pumps.confirmed))
        jumped = np.isfinite(good) & far & (had_jumped | was_contradicted | sensors.jumped)
        self.confirmed_jump = np.where(jumped, off, 0.0)

        lasting = (sensors.scans_bad >= _SCANS_TO_USE_SUSPECT) | (sensors.bad_for > self._safety.sensor_lag)
        in_doubt = sensors.has(Fault.JUMPED) & lasting & ~np.asarray(pumps.contradicted)
        self.safer_offset = np.where(
            in_doubt & np.where(off < 0, self._has_lower_limit, self._has_upper_limit), off, 0.0
        )
        return good
