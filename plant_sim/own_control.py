"""How the PLC runs the field while it follows no controller."""

import numpy as np

from mpc.units import HOUR, MINUTE, Array, Mask
from plant_sim.process import Process
from plant_sim.supply import Needs

_TRIM_INTERVAL = MINUTE  # between changes of the common speed
_REFILL_TIME = 6 * HOUR  # in which the tanks are brought to their set point
# Shares of a tank's range between its limits.
_SET_POINT, _STOP_LEVEL, _RESTART_LEVEL, _LOWEST_LEVEL = 0.75, 0.95, 0.6, 0.2


class OwnControl:
    """Runs all available pumps at one speed, which meets the demand and keeps the tanks three quarters full.

    A full tank stops the refilling. The speed is always enough for every outlet's demand, every junction's
    least pressure and every tank's lowest level, even if another tank then overflows.
    """

    def __init__(self, process: Process) -> None:
        self._process = process
        self._empty = np.array([tank.min_volume for tank in process.site.tanks])
        self._range = np.array([tank.max_volume for tank in process.site.tanks]) - self._empty
        self._full = np.zeros(len(self._range), dtype=bool)
        self._trimmed_at, self._trimmed_for, self._speed = -np.inf, b"", 0.0

    def reference(self, running: Mask, seconds: float) -> Array:
        process, time = self._process, self._process.truth.time
        if time - self._trimmed_at >= _TRIM_INTERVAL or self._trimmed_for != running.tobytes():
            self._speed = process.speed_for(self._needs(seconds), running, max(seconds, _TRIM_INTERVAL))
            self._trimmed_at, self._trimmed_for = time, running.tobytes()
        return np.where(running, self._speed, 0.0)

    def _needs(self, seconds: float) -> Needs:
        process, truth = self._process, self._process.truth
        filled = (truth.volume - self._empty) / self._range
        self._full = filled > np.where(self._full, _RESTART_LEVEL, _STOP_LEVEL)
        refill = float((_SET_POINT - filled) @ self._range) / max(_REFILL_TIME, seconds)
        total = 0.0 if self._full.any() else process.town.demand(truth.time, seconds) + refill
        return process.supply.needs(truth, seconds, total, self._empty + _LOWEST_LEVEL * self._range)
