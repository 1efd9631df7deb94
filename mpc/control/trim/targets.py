"""The limits that the trim must hold during a plan's first step, as linear rows on a `Prediction`."""

from dataclasses import dataclass

import numpy as np

from mpc.control.trim.predictor import LATER, SOON, Predictor
from mpc.physics.field import Field
from mpc.planning.limits.kind import FLOW_TOLERANCE, Quantity, Row, Span
from mpc.planning.limits.table import Limits, limits_of
from mpc.planning.plan import Plan
from mpc.units import HOUR, MINUTE, Array, Mask

_TRICKLE = 0.02  # of a pump's largest flow: with less, a running pump only heats the water
_TANK_CLEARANCE = 0.25  # of the plan's margin, so that a plan which is at its margin is left alone
_RECOVERY_TIME = 15 * MINUTE  # in which a tank beyond its limit is brought back
_CAUTION = 1.5  # standard deviations of a well's response that a move leaves unused until it is measured
_SURPLUS = 0.01  # of its demand, that an outlet may get beyond the plan's surplus
# Smaller misses are not worth a start or a stop.
_NOTICEABLE_HEAD, _NOTICEABLE_PRESSURE = 0.03, 0.3  # m
_NOTICEABLE_VOLUME = 0.001  # of a tank's range
_NOTICEABLE_FLOW, _LEAST_NOTICEABLE_FLOW = 0.01, 0.1 / HOUR  # of the planned flow; m³/s
_NEAR = 10.0  # times the noticeable miss: a value within this of its limit is near it

SURPLUS = "surplus"  # what the rows against pumping more than an outlet wants are called
_TOLERANCE_SHARE = 0.1  # of a limit's tolerance, that the trim may use
_MOST_ROOM = 1e3  # m. It keeps the room finite for a well that has no lowest head


@dataclass(frozen=True, eq=False)
class RowLimits:
    """The least value of each row, shaped (moment, row)."""

    limit: Array  # which a pump may be switched for
    aim: Array  # which the speeds are trimmed to


@dataclass(frozen=True, eq=False)
class _Part:
    """Some rows. The fields are described in `Targets`."""

    signs: Array
    least: Array
    rank: Array
    noticeable: Array
    names: list[str]


class Targets:
    """Rows of the form signs·quantities ≥ least. No row asks for more than the plan itself achieves.

    The rows are the plan's limits; then each pump's least and largest flow; then the outlets' surpluses.
    `field` is corrected as the plan's was, and `quick` marks the points that answer the pumps in minutes.
    """

    def __init__(self, field: Field, plan: Plan, quick: Mask) -> None:
        self._field, self._plan = field, plan
        self._limits = limits = limits_of(field, plan.conditions)
        self._flow_slack = max(_NOTICEABLE_FLOW * plan.flow[0].sum(), _LEAST_NOTICEABLE_FLOW)
        self._planned = limits.values(plan.state)
        of_limits = self._of_limits(limits, quick)
        parts = [of_limits, self._of_pumps(of_limits.signs.shape[1]), self._of_outlets(of_limits)]
        self.signs: Array = np.vstack([part.signs for part in parts])
        self._least: Array = np.concatenate([part.least for part in parts])
        self.rank = np.concatenate([part.rank for part in parts]).astype(np.intp)  # 0 gives way last
        self.noticeable: Array = np.concatenate([part.noticeable for part in parts])
        self.names = [name for part in parts for name in part.names]
        self.is_surplus: Mask = self.rank == len(limits.ranks) + 1
        self.is_blend: Mask = np.isin(np.arange(len(self.rank)), np.flatnonzero(limits.of_kind("blend")))
        self._tanks = np.flatnonzero(limits.on_volumes.any(axis=1) & np.isfinite(of_limits.least))
        self._pump_rows = len(limits.rows) + np.arange(2 * len(field.max_flow))

    def _of_limits(self, limits: Limits, quick: Mask) -> _Part:
        field, rows = self._field, limits.rows
        on_flows = np.zeros((len(rows), len(field.max_flow)))
        on_flows[limits.flow_rows] = limits.on_flows[0]
        on_heads, room = limits.on_heads.copy(), self._planned - limits.rhs

        own = [row.members[0] if _is_in_a_well(row, len(field.site.wells)) else -1 for row in rows]
        self._in_well = np.flatnonzero(np.array(own, dtype=int) >= 0)
        self._well = np.array(own, dtype=int)[self._in_well]
        self._is_elsewhere = on_heads.any(axis=1) & (np.array(own) < 0)
        # A volume over many steps and a slow head cannot be measured now, so they keep the plan's room.
        summed = np.array([row.span is Span.SO_FAR for row in rows], bool)
        slow = self._is_elsewhere & ((on_heads[:, ~quick] != 0).any(axis=1) | (room[0] < -limits.tolerance))
        on_flows[slow], on_heads[slow] = -on_heads[slow] @ field.fall_in_step(), 0.0
        self._relative = np.flatnonzero(summed | slow)
        self._room = np.where(summed, room.min(axis=0), room[0])[self._relative].clip(0)

        # A blend is held in full, since a plan that is used again may miss it a little.
        # An outlet that the plan leaves short keeps all that the plan's settings give it, up to its demand.
        is_short = limits.on_surplus.any(axis=1) & (room[0] < -limits.tolerance)
        self._short = np.flatnonzero(is_short)
        achieved = np.where(limits.of_kind("blend") | is_short, np.inf, self._planned[0])
        least = np.minimum(limits.rhs[0], achieved) - _TOLERANCE_SHARE * limits.tolerance
        return _Part(
            signs=np.hstack([on_heads, limits.on_volumes, limits.on_surplus, limits.on_pressures, on_flows]),
            least=np.where(summed | slow | limits.of_kind("storage_final"), -np.inf, least),
            rank=sum(
                (np.where(ranked, float(n), 0.0) for n, ranked in enumerate(limits.ranks.values(), 1)),
                np.zeros(len(rows)),
            ),
            noticeable=np.array([self._noticeable(row) for row in rows]),
            names=[f"{row.kind.name} {row.name or ''}".strip() for row in rows],
        )

    def _noticeable(self, row: Row) -> float:
        if row.quantity is Quantity.VOLUME:
            tank = self._field.site.tanks[row.members[0]]
            return _NOTICEABLE_VOLUME * (tank.max_volume - tank.min_volume)
        if row.span is Span.SO_FAR:
            return float(self._flow_slack * self._plan.conditions.seconds[0])
        by_quantity = {Quantity.HEAD: _NOTICEABLE_HEAD, Quantity.PRESSURE: _NOTICEABLE_PRESSURE}
        return by_quantity.get(row.quantity, self._flow_slack)

    def _of_pumps(self, quantities: int) -> _Part:
        field, planned = self._field, self._plan.flow[0]
        each = np.eye(len(planned), quantities, quantities - len(planned))
        least = np.maximum([pump.type.min_flow for pump in field.site.pumps], _TRICKLE * field.max_flow)
        return _Part(
            signs=np.vstack([each, -each]),
            least=np.concatenate([np.where(planned > 0, np.minimum(least, planned), least), -field.max_flow]),
            rank=np.zeros(2 * len(planned)),
            noticeable=np.tile(_TRICKLE * field.max_flow, 2),
            names=[f"{kind} {pump.name}" for kind in ("min_flow", "max_flow") for pump in field.site.pumps],
        )

    def _of_outlets(self, of_limits: _Part) -> _Part:
        """Rows against a surplus. An outlet with no tank behind it loses what it gets beyond its demand."""
        site, plan = self._field.site, self._plan
        stored = {tank.outlet for tank in site.tanks}
        outlets = [n for n, outlet in enumerate(site.outlets) if not outlet.two_way and n not in stored]
        surplus = plan.state.network.outputs.surplus[0, outlets].clip(0)
        first = len(site.points) + len(site.tanks)
        return _Part(
            signs=-np.eye(len(site.outlets), of_limits.signs.shape[1], first)[outlets],
            least=-surplus - _SURPLUS * plan.state.network.outlet_flow[0, outlets] - FLOW_TOLERANCE,
            rank=np.full(len(outlets), len(self._limits.ranks) + 1),
            noticeable=np.full(len(outlets), _NEAR * self._flow_slack),
            names=[SURPLUS] * len(outlets),
        )

    def bounds(
        self, predictor: Predictor, time: float, setting: Array, movable: Mask, response_error: Array
    ) -> RowLimits:
        """The rows' limits at these settings.

        `response_error` is that of each well's response, as a share.
        """
        field, present = self._field, predictor.present
        limit = np.tile(self._least, (2, 1))
        limit[:, self._pump_rows[np.tile(~(setting > 0), 2)]] = -np.inf
        limit[SOON, self._tanks] = limit[SOON, self.is_surplus] = -np.inf
        limit[SOON, np.flatnonzero(self._is_elsewhere)] = -np.inf
        aim = limit.copy()
        limit[LATER, self._tanks], aim[LATER, self._tanks] = self._of_tanks(predictor, time)

        slowable = field.per_well(np.where(movable, setting, 0.0))[self._well] > 0
        caution = _CAUTION * response_error[self._well] * slowable
        room = (present.recent_head[self._well] - self._least[self._in_well]).clip(0, _MOST_ROOM)
        aim[:, self._in_well] += room * caution / (1 + caution)
        return RowLimits(limit, aim)

    def _of_tanks(self, predictor: Predictor, time: float) -> tuple[Array, Array]:
        now, limits, rows = self._plan.conditions, self._limits, self._tanks
        begin, end = limits.on_volumes[rows] @ now.volume, self._planned[0, rows]
        done = min((time + predictor.seconds - now.start - now.elapsed) / now.seconds[0], 1.0)
        planned = begin + done * (end - begin) - limits.tolerance[rows]
        held = limits.on_volumes[rows] @ predictor.present.boundary.volume
        wanted = limits.rhs[0, rows] + np.outer([0.0, _TANK_CLEARANCE], limits.margin[0, rows])
        wanted = np.minimum(wanted, planned)
        limit, aim = np.minimum(wanted, held + (wanted - held) * predictor.seconds / _RECOVERY_TIME)
        return limit, aim

    def no_worse_than(self, bounds: RowLimits, values: Array, setting: Array, movable: Mask) -> RowLimits:
        """Relax the rows that the trim cannot mend, to their `values` at the plan's settings."""
        idle = self._field.per_well(np.nan_to_num(setting))[self._well] == 0
        excused = np.concatenate([self._in_well[idle], self._short, self._pump_rows[np.tile(~movable, 2)]])
        # A stop moves the other pumps out along their curves. That must not keep a well below its limit.
        is_too_low = self.wells_below_limit(bounds, values).size > 0
        waived = self._pump_rows[len(movable) :][~movable & is_too_low]
        limit, aim = bounds.limit.copy(), bounds.aim.copy()
        for table in (limit, aim):
            table[:, excused] = np.minimum(table[:, excused], values[:, excused])
            table[:, waived] = -np.inf
            table[LATER, self._relative] = values[LATER, self._relative] - self._room
        return RowLimits(limit, aim)

    def is_near(self, bounds: RowLimits, values: Array) -> bool:
        """Whether a limit other than a pump's range could soon be reached."""
        near = values - bounds.aim < _NEAR * self.noticeable
        return bool(near[:, self.rank > 0].any())

    def wells_below_limit(self, bounds: RowLimits, values: Array) -> Array:
        """The wells whose own lowest head these `values` miss."""
        return np.asarray(self._well[(values < bounds.limit)[:, self._in_well].any(axis=0)])

    def in_well(self, well: int) -> Array:
        """The rows of this well's lowest head."""
        return np.asarray(self._in_well[self._well == well])


def _is_in_a_well(row: Row, wells: int) -> bool:
    return row.quantity is Quantity.HEAD and row.signs == (1.0,) and row.members[0] < wells
