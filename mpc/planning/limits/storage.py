"""A tank's lowest and highest level, and the least that it holds at the horizon's end."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mpc.config.site import Tank
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import VOLUME_TOLERANCE, Kind, Limit, Quantity, at_end
from mpc.planning.limits.rank import Rank
from mpc.units import Array

_LARGEST_MARGIN = 0.45  # of the working range, so that the two margins never meet
_GROWING_STEPS = 3  # over which a margin grows. A later error can still be answered by a ramp
_ALARM_MARGIN = 0.02  # of the tank's size
# m of level. The volume's tolerance is kept between these on very wide or narrow tanks.
_LEVEL_TOLERANCES = (1e-4, 4e-3)


def tank_name(tank: Tank) -> str | None:
    """The tank of `[storage]` has none in reports."""
    return None if tank.area is None else tank.name


def volume_tolerance(tank: Tank) -> float:
    if tank.area is None:
        return VOLUME_TOLERANCE
    return float(np.clip(VOLUME_TOLERANCE / tank.area, *_LEVEL_TOLERANCES) * tank.area)


class _TankKind(Kind):
    unit = "m3"

    def label(self, name: str | None) -> str:
        return f"Tank {name}" if name else "The tank"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        growth = 1 + now.margins.volume_growth * np.minimum(np.arange(len(now.demand)), _GROWING_STEPS)
        for index, tank in enumerate(now.site.tanks):
            largest = _LARGEST_MARGIN * (tank.max_volume - tank.min_volume)
            yield self._limit(now, index, tank, np.clip(growth * now.margins.volume[index], 0, largest))

    @abstractmethod
    def _limit(self, now: Conditions, index: int, tank: Tank, margin: Array) -> Limit: ...

    def _in_every_step(self, now: Conditions, index: int, sign: float, volume: float, margin: Array) -> Limit:
        tank = now.site.tanks[index]
        row = self.row(tank_name(tank), Quantity.VOLUME, (index,), sign)
        rhs = np.full(len(now.demand), sign * volume)
        return Limit(row, rhs, volume_tolerance(tank), margin, alarm_margin=_ALARM_MARGIN * tank.max_volume)


class StorageMin(_TankKind):
    name, rank = "storage_min", Rank.DEMAND
    missed = "{name} is {amount} below its lowest level"
    binds, eased_by = "{name} is at its lowest level", "1 m³ more room"
    needs_water = True
    alarm, alarm_text = "tank_limit", "{name} holds {value:.0f} m³, below its limit of {limit:.0f} m³"

    def _limit(self, now: Conditions, index: int, tank: Tank, margin: Array) -> Limit:
        return self._in_every_step(now, index, 1.0, tank.min_volume, margin)


class StorageMax(_TankKind):
    name, rank = "storage_max", Rank.OVERFLOW
    missed = "{name} is {amount} above its highest level"
    binds, eased_by = "{name} is full", "1 m³ more room"
    alarm, alarm_text = "tank_limit", "{name} holds {value:.0f} m³, above its limit of {limit:.0f} m³"

    def _limit(self, now: Conditions, index: int, tank: Tank, margin: Array) -> Limit:
        return self._in_every_step(now, index, -1.0, tank.max_volume, margin)


class StorageFinal(_TankKind):
    name, rank = "storage_final", Rank.FINAL
    missed = "{name} ends {amount} short of its final volume"
    binds, eased_by = "{name} just reaches its final volume", "1 m³ less"
    needs_water = True

    def _limit(self, now: Conditions, index: int, tank: Tank, margin: Array) -> Limit:
        final = min(tank.final_volume, tank.max_volume - margin[-1]) if now.is_whole else -np.inf
        row = self.row(tank_name(tank), Quantity.VOLUME, (index,), 1.0)
        return Limit(row, at_end(now, final), volume_tolerance(tank))
