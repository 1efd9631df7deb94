"""The two heartbeat counters. The PLC's shows that its program runs, and ours shows who is in control."""

import copy
import math
from collections import deque

from mpc.config.site import Site
from mpc.control.signals import Measurements

LARGEST_COUNT = 32767  # so that it fits any integer tag of 16 bits
LISTENING_SCANS = 5  # for which no other controller may have written our tag before we take control
_RECENT_COUNTS = 30  # of ours that are remembered, since a gateway may answer with an older one


class Heartbeats:
    """Detects a stopped PLC and a second controller. `tick` is real time from a monotonic clock."""

    def __init__(self, site: Site, first_count: int) -> None:
        self._site = site
        self._count = first_count
        self._ours: deque[float] = deque(maxlen=_RECENT_COUNTS)
        self._other_seen = False
        self.lost()

    def with_settings(self, site: Site) -> "Heartbeats":
        """A copy that continues under a reloaded site file. A slower scan does not make it listen anew."""
        other = copy.copy(self)
        other._site = site
        return other

    def lost(self) -> None:
        """Forget what was seen, because the link is down."""
        self._listening = LISTENING_SCANS * self._site.control.scan
        self._plant_count = self._held = math.nan
        self._counted_at = self._quiet_since = self._watched_since = math.inf
        self._tick = 0.0

    def observe(self, scan: Measurements, tick: float) -> None:
        self._tick, self._watched_since = tick, min(self._watched_since, tick)
        if math.isfinite(scan.plant_heartbeat):
            if math.isfinite(self._plant_count) and scan.plant_heartbeat != self._plant_count:
                self._counted_at = tick
            self._plant_count = scan.plant_heartbeat
        if math.isfinite(held := scan.controller_heartbeat):
            if math.isnan(self._held):
                self._quiet_since = tick
            elif held not in (self._held, *self._ours, 0):  # a PLC that restarts clears the tag
                self._quiet_since, self._other_seen = tick, True
            self._held = held
        self._other_seen &= tick - self._quiet_since < self._listening

    @property
    def plant_frozen(self) -> bool:
        """Whether the PLC's counter has stood still for too long."""
        last = self._watched_since if math.isinf(self._counted_at) else self._counted_at
        return self._site.is_stale(self._tick - last)

    @property
    def counted_at(self) -> float:
        """When the PLC's counter last moved. Its values may be that old."""
        return self._counted_at

    @property
    def other_controller(self) -> bool:
        """Whether someone else has lately written our heartbeat's tag."""
        return self._other_seen

    @property
    def plant_counted(self) -> bool:
        """Whether the PLC's counter has moved since the link came up.

        Until then its tags may hold anything: a PLC's server can come up before its program.
        """
        return math.isfinite(self._counted_at)

    def obstacle(self) -> str | None:
        """Why it is not yet known that the PLC has no other controller, if it is not."""
        if math.isinf(self._quiet_since):
            return "The controller_heartbeat tag cannot be read"
        if self._tick - self._quiet_since < self._listening:
            return "Listening for another controller before taking control"
        return None

    def next_count(self) -> int:
        """The heartbeat to write next. It is never 0, which is what a restarted PLC holds."""
        self._count = self._count % LARGEST_COUNT + 1
        self._ours.append(self._count)
        return self._count
