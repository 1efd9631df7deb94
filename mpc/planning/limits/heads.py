"""The lowest and highest head in a well or a monitoring well."""

from collections.abc import Iterator

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import HEAD_ALARM_MARGIN, HEAD_TOLERANCE, Kind, Limit, Quantity
from mpc.planning.limits.rank import Rank
from mpc.units import Array


class MinHead(Kind):
    name, rank, unit = "min_head", Rank.HEAD, "m"
    missed = "The head in {name} is {amount} below its lowest"
    binds, eased_by = "The head in {name} is at its lowest", "a limit 1 m lower"
    alarm, alarm_text = "head_limit", "{name}: the head is {value:.2f} m, below its limit of {limit:.2f} m"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        return _limits(self, now, now.min_head, 1.0)


class MaxHead(Kind):
    name, rank, unit = "max_head", Rank.HEAD, "m"
    missed = "The head in {name} is {amount} above its highest"
    binds, eased_by = "The head in {name} is at its highest", "a limit 1 m higher"
    alarm, alarm_text = "head_limit", "{name}: the head is {value:.2f} m, above its limit of {limit:.2f} m"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        return _limits(self, now, now.max_head, -1.0)


def _limits(kind: Kind, now: Conditions, heads: Array, sign: float) -> Iterator[Limit]:
    for index in np.flatnonzero(np.isfinite(heads).any(axis=0)).tolist():
        row = kind.row(now.site.points[index].name, Quantity.HEAD, (index,), sign)
        margin = now.margins.head[index]
        yield Limit(row, sign * heads[:, index], HEAD_TOLERANCE, margin, alarm_margin=HEAD_ALARM_MARGIN)
