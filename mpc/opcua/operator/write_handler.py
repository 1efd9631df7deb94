"""Takes operators' writes and calls: stages values, submits orders, and shows what was accepted."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import structlog
from asyncua import ua

from mpc.control.orders import (
    Order,
    Override,
    OverrideDemand,
    OverrideWell,
    Refused,
    ReleaseDemand,
    ReleaseWell,
    SetMode,
)
from mpc.control.status import Status
from mpc.opcua.operator import node_values, requests
from mpc.opcua.operator.address_space import AddressSpace
from mpc.opcua.operator.layout import METHODS, REFUSALS, ROOT, WELLS, well_node
from mpc.opcua.operator.requests import Rejected
from mpc.opcua.statuses import status_of
from mpc.units import MINUTE

_MOST_NAME, _MOST_TEXT = 200, 400  # characters of a client's text that are logged or sent back

Submit = Callable[[Order, str], Awaitable[None]]

log = structlog.get_logger()


def _split(name: str) -> tuple[str, str]:
    """Split a node's name into the well, or "" for the field, and the variable."""
    well, _, variable = name.removeprefix(f"{WELLS}.").rpartition(".")
    return well, variable


def _value_node(well: str) -> str:
    return well_node(well, "OverrideValue") if well else "DemandOverride"


class WriteHandler:
    """Turns writes and calls into orders.

    An override's value and minutes are only staged. They take effect when its kind is written.
    """

    def __init__(self, space: AddressSpace, submit: Submit) -> None:
        self._space = space
        self._submit = submit
        self._staged: dict[str, float] = {}
        self._refused: set[str] = set()  # nodes whose last write was refused, and whose value is not meant
        self._demand: Override | None = None
        self._now: float | None = None
        self._lock = asyncio.Lock()

    async def open(self) -> None:
        """Show 0 in the numbers that operators write. That does not count as a written value."""
        await self._space.show({n: 0.0 for n, v in self._space.variables.items() if v.writable and v.unit})

    async def follow(self, status: Status) -> None:
        """Take in a status. After a restart, this stages the values of the overrides in force."""
        self._now, self._demand = status.time, status.demand_override
        for well, override in (*status.overrides.items(), ("", status.demand_override)):
            if override and override.kind != "off" and _value_node(well) not in self._staged:
                await self._stage(_value_node(well), node_values.override_value(override))

    async def write(self, items: list[ua.WriteValue], user: str) -> list[ua.StatusCode]:
        # Shielded: an order is not left half done because its client hung up.
        return await asyncio.shield(self._write_all(items, user))

    async def call(self, request: ua.CallMethodRequest, user: str | None) -> ua.CallMethodResult:
        if status := self._status_if_misdirected(request) or (None if user else "BadUserAccessDenied"):
            return ua.CallMethodResult(ua.StatusCode(status))
        assert user
        return await asyncio.shield(self._call(request, user))

    async def _write_all(self, items: list[ua.WriteValue], user: str) -> list[ua.StatusCode]:
        """Take one request's writes. Values go before the write that applies them."""
        names = [self._space.name_of(item.NodeId) or "" for item in items]
        statuses = [ua.StatusCode() for _ in items]
        async with self._lock:
            for n in sorted(range(len(items)), key=lambda n: names[n] not in self._space.ranges):
                try:
                    await self._apply_write(names[n], self._checked(items[n], names[n]), user)
                except Rejected as why:
                    if names[n] in self._space.ranges and items[n].AttributeId == ua.AttributeIds.Value:
                        self._refused.add(names[n])
                    statuses[n] = _refusal(why, names[n], user)
        return statuses

    def _checked(self, item: ua.WriteValue, name: str) -> object:
        variable = self._space.variables.get(name)
        if not self._space.exists(item.NodeId):
            raise Rejected("BadNodeIdUnknown", "There is no such node")
        if variable is None or not variable.writable or item.AttributeId != ua.AttributeIds.Value:
            raise Rejected("BadNotWritable", "This can only be read")
        if item.IndexRange or not status_of(item.Value).is_good():
            raise Rejected("BadWriteNotSupported", "Write a whole value, with a Good status or none")
        return requests.scalar(item.Value.Value, variable.type)

    async def _apply_write(self, name: str, value: object, user: str) -> None:
        well, variable = _split(name)
        if isinstance(value, float):
            value = requests.within(value, self._space.ranges[name][1], variable)
            if variable == "DemandOverride" and self._demand:
                await self._order(requests.override_order("", "flow", value, self._demand_minutes()), user)
            await self._stage(name, value)
            self._refused.discard(name)
        elif variable == "RequestedMode":
            await self._order(requests.mode_order(str(value)), user)
        elif value is False or str(value).strip().lower() == "none":
            await self._order(requests.release_order(well), user)
        else:
            kind = str(value) if well else "flow"
            minutes = (
                self._staged.get(well_node(well, "OverrideMinutes"), 0.0) if well else self._demand_minutes()
            )
            order = requests.override_order(well, kind, self._staged.get(_value_node(well)), minutes)
            self._check_staged(well, kind)
            await self._order(order, user)

    def _check_staged(self, well: str, kind: str) -> None:
        """Refuse an override whose value was refused. An HMI may not look at the status of each write."""
        needed = [well_node(well, "OverrideMinutes")] if well else []
        needed += [] if kind.strip().lower() == "off" else [_value_node(well)]
        for name in self._refused.intersection(needed):
            raise Rejected("BadInvalidState", f"The last write to {name} was refused; write it again")

    def _demand_minutes(self) -> float:
        """The minutes left of the demand's override, which a change of its value keeps. 0 is for ever."""
        if self._demand is None or self._demand.until is None:
            return 0.0
        return max(self._demand.until - self._time(), 1.0) / MINUTE

    def _time(self) -> float:
        return time.time() if self._now is None else self._now

    def _status_if_misdirected(self, request: ua.CallMethodRequest) -> str | None:
        """The status for a call that is not to one of our methods, on the object that has it."""
        if not self._space.exists(request.ObjectId):
            return "BadNodeIdUnknown"
        if self._space.name_of(request.ObjectId) == ROOT and self._space.name_of(request.MethodId) in METHODS:
            return None
        # The standard's own objects have methods too, such as ConditionRefresh.
        return (
            "BadNotImplemented"
            if self._space.has_method(request.ObjectId, request.MethodId)
            else "BadMethodInvalid"
        )

    async def _call(self, request: ua.CallMethodRequest, user: str) -> ua.CallMethodResult:
        method = self._space.name_of(request.MethodId) or ""
        arguments = request.InputArguments or []
        try:
            async with self._lock:
                await self._order(requests.called_order(method, arguments), user)
        except Rejected as why:
            status = _refusal(why, method, user)
            # The only place where a refused call can carry words.
            return ua.CallMethodResult(
                StatusCode=status,
                InputArgumentResults=[ua.StatusCode(one) for one in why.of_arguments]
                or [status] * len(arguments),
                InputArgumentDiagnosticInfos=[
                    ua.DiagnosticInfo(AdditionalInfo=str(why)[:_MOST_TEXT]) for _ in arguments
                ],
            )
        return ua.CallMethodResult()

    async def _order(self, order: Order, user: str) -> None:
        try:
            await self._submit(order, user)
        except Refused as refusal:
            raise Rejected(REFUSALS[refusal.cause], str(refusal)) from None
        except Exception:
            log.exception("order_failed", user=user)
            raise Rejected("BadInternalError", "The order failed; see the daemon's log") from None
        await self._show(order, user)

    async def _show(self, order: Order, user: str) -> None:
        """Show an order's effect at once, since a client may read it back before the next scan."""
        match order:
            case SetMode(mode):
                await self._space.show({"RequestedMode": mode})
            case ReleaseWell(well):
                await self._show_override(well, None)
            case ReleaseDemand():
                await self._show_override("", None)
            case OverrideWell(well, kind, value, duration):
                await self._stage(well_node(well, "OverrideMinutes"), (duration or 0.0) / MINUTE)
                await self._show_override(well, Override(kind, value, user, *self._span(duration)))
            case OverrideDemand(flow, duration):
                await self._show_override("", Override("flow", flow, user, *self._span(duration)))

    def _span(self, duration: float | None) -> tuple[float, float | None]:
        return self._time(), None if duration is None else self._time() + duration

    async def _show_override(self, well: str, override: Override | None) -> None:
        if override and override.kind != "off":
            await self._stage(_value_node(well), node_values.override_value(override))
        if well:
            await self._space.show(node_values.well_override(well, override))
        else:
            self._demand = override
            await self._space.show(node_values.demand_override(override))

    async def _stage(self, name: str, value: float) -> None:
        self._staged[name] = value
        await self._space.show({name: value})


def _refusal(why: Rejected, node: str, user: str) -> ua.StatusCode:
    log.warning(
        "order_refused", user=user, node=node[:_MOST_NAME], status=why.status, reason=str(why)[:_MOST_TEXT]
    )
    return ua.StatusCode(why.status)
