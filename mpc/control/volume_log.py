"""Running totals of what each well has pumped, which the permits are counted from."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mpc.config.site import Group, Site
from mpc.planning.permits import Cumulative
from mpc.units import Array

_UNSEEN_DEMAND = 1.25  # times the forecast: the most that the demand is taken to be while nothing is measured
# The columns after the wells': seconds without measurements, and the most that the network took in them.
_UNSEEN, _TAKEN = -2, -1


class VolumeLog:
    """The totals at each recent step, and before that at the starts of days, months and permits' periods.

    The last entry is the present, and moves on with each scan.
    """

    def __init__(self, site: Site, time: float) -> None:
        self._times, self._totals = np.array([time, time]), np.zeros((2, len(site.wells) + 2))

    def add(self, time: float, volumes: Array) -> None:
        """Add what each well has pumped since the last call."""
        self._times[-1] = time
        self._totals[-1, :_UNSEEN] += volumes

    def add_unseen(self, site: Site, time: float) -> None:
        """Add an outage that lasted from the last call until `time`."""
        start = float(self._times[-1])
        if (seconds := time - start) <= 0:
            return
        taken = sum(well.max_flow for well in site.wells) * seconds
        if not any(outlet.two_way for outlet in site.outlets):
            demand = float(site.demand.means(start, seconds, 1)[0]) * seconds
            taken = min(taken, _UNSEEN_DEMAND * demand + sum(tank.max_volume for tank in site.tanks))
        self.mark()
        self._times[-1] = time
        self._totals[-1, _UNSEEN:] += seconds, taken
        self.mark()

    def mark(self) -> None:
        """Keep the present totals."""
        self._times = np.append(self._times, self._times[-1])
        self._totals = np.vstack([self._totals, self._totals[-1]])

    def thin(self, since: float, moments: Iterable[float]) -> None:
        """Keep the first entry, all from `since` on, and those on either side of each of the `moments`."""
        after = np.searchsorted(self._times, [since, *moments], side="right")
        kept = self._times >= since
        kept[np.concatenate([[0], after - 1, after]).clip(0, len(kept) - 1)] = True
        self._times, self._totals = self._times[kept], self._totals[kept]

    def shift(self, seconds: float) -> None:
        self._times = self._times + seconds

    def estimated(self, site: Site, group: Group) -> Cumulative:
        """The most that the group can have pumped in outages.

        That is its wells at their largest flows, or all that the network could take if that is less.
        """
        largest = sum(site.wells[well].max_flow for well in group.wells)
        steps = np.diff(self._totals[:, _UNSEEN:], axis=0, prepend=0.0)
        return Cumulative(self._times.copy(), np.cumsum(np.minimum(largest * steps[:, 0], steps[:, 1])))

    def metered(self, group: Group) -> Cumulative:
        """What the group has pumped outside outages."""
        return Cumulative(self._times.copy(), self._totals[:, list(group.wells)].sum(axis=1))

    def saved(self, site: Site) -> dict[str, Any]:
        columns = self._totals.round(3).T.tolist()
        return {
            "times": self._times.tolist(),
            "wells": {well.name: column for well, column in zip(site.wells, columns, strict=False)},
            "unseen": columns[_UNSEEN],
            "taken": columns[_TAKEN],
        }

    def restore(self, site: Site, saved: dict[str, Any]) -> None:
        """Restore the totals. A well that is new to the site has pumped nothing."""
        self._times = np.array(saved["times"], dtype=float)
        wells = [saved["wells"].get(well.name, np.zeros(len(self._times))) for well in site.wells]
        self._totals = np.column_stack([*wells, saved["unseen"], saved["taken"]]).astype(float)
