"""The lowest and highest pressure at a junction, as a mean over the step."""

from collections.abc import Iterator

from mpc.config.series import Series
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import HEAD_TOLERANCE, Kind, Limit, Quantity
from mpc.planning.limits.rank import Rank

_ALARM_MARGIN = 1.0  # m. Pressure swings about its mean with demand and with the tanks' levels


class MinPressure(Kind):
    name, rank, unit = "min_pressure", Rank.MIN_PRESSURE, "m"
    missed = "The pressure at {name} is {amount} below its lowest"
    binds, eased_by = "The pressure at {name} is at its lowest", "a limit 1 m lower"
    needs_water = True
    alarm = "pressure_limit"
    alarm_text = "{name}: the pressure is {value:.1f} m, below its limit of {limit:.1f} m"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        return _limits(self, now, [junction.min_pressure for junction in now.site.junctions], 1.0)


class MaxPressure(Kind):
    name, rank, unit = "max_pressure", Rank.MAX_PRESSURE, "m"
    missed = "The pressure at {name} is {amount} above its highest"
    binds, eased_by = "The pressure at {name} is at its highest", "a limit 1 m higher"
    alarm = "pressure_limit"
    alarm_text = "{name}: the pressure is {value:.1f} m, above its limit of {limit:.1f} m"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        return _limits(self, now, [junction.max_pressure for junction in now.site.junctions], -1.0)


def _limits(kind: Kind, now: Conditions, pressures: list[Series | None], sign: float) -> Iterator[Limit]:
    for index, series in enumerate(pressures):
        if series is not None:
            row = kind.row(now.site.junctions[index].name, Quantity.PRESSURE, (index,), sign)
            rhs, margin = sign * now.horizon.means(series), now.margins.pressure[index]
            yield Limit(row, rhs, HEAD_TOLERANCE, margin, alarm_margin=_ALARM_MARGIN)
