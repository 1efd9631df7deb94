"""The simulator's own nodes, for a test rig: the truth to read, and methods for time and faults."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

from asyncua import Server, ua

from mpc.config.keys.base import Invalid
from mpc.config.site import Site
from mpc.units import DAY, HOUR
from plant_sim.faults import CUT_THE_LINK, KINDS, Fault, make_fault
from plant_sim.plant import Plant
from plant_sim.tags import Received

NAMESPACE = "urn:wellfield-mpc:simulator"
MAX_SPEED = 1e6  # times real time
MAX_ADVANCE = 366 * DAY
SHOWN = (
    *("time", "speed", "following", "flow_m3_h", "demand_m3_h", "pumped_m3", "demanded_m3", "unmet_m3"),
    *("spilled_m3", "energy_kwh", "cost", "starts", "worst_head_violation_m", "unsafe_writes"),
)
_SECONDS_TO_ANSWER = 0.05  # for a call's answer to leave before the link is cut
_TEXT, _NUMBER = ua.VariantType.String, ua.VariantType.Double


class ServedPlant(Protocol):
    """What the panel shows and operates."""

    site: Site
    plant: Plant
    speed: float
    received: Received

    async def advance(self, seconds: float) -> None: ...

    async def set_speed(self, speed: float) -> None: ...

    async def inject(self, fault: Fault) -> None: ...

    async def clear(self, fault: Fault | None = None) -> None: ...


class Panel:
    """The `Simulator` object in the plant's server, with its variables and methods."""

    def __init__(self, server: Server, plant: ServedPlant) -> None:
        self._server, self._plant = server, plant
        self._nodes: list[ua.NodeId] = []
        self._timers: set[asyncio.Task[None]] = set()

    async def build(self) -> None:
        index = await self._server.register_namespace(NAMESPACE)

        def named(name: str) -> tuple[ua.NodeId, ua.QualifiedName]:
            return ua.NodeId(ua.String(name), ua.Int16(index)), ua.QualifiedName(name, index)

        panel = await self._server.nodes.objects.add_object(*named("Simulator"))
        self._nodes = [(await panel.add_variable(*named(name), 0.0)).nodeid for name in SHOWN]
        methods: dict[str, tuple[Callable[..., Awaitable[None]], dict[str, ua.VariantType]]] = {
            "Advance": (self._advance, {"Seconds": _NUMBER}),
            "SetSpeed": (self._set_speed, {"Speed": _NUMBER}),
            "Inject": (self._inject, {"Kind": _TEXT, "Target": _TEXT, "Value": _NUMBER, "Seconds": _NUMBER}),
            "Clear": (self._clear, {"Kind": _TEXT, "Target": _TEXT}),
        }
        for name, (action, types) in methods.items():
            arguments = [
                ua.Argument(ua.String(label), ua.NodeId(ua.Int32(kind.value)), ua.Int32(-1))
                for label, kind in types.items()
            ]
            await panel.add_method(*named(name), _method(action, list(types.values())), arguments, [])

    async def publish(self) -> None:
        plant = self._plant.plant
        truth, totals = plant.truth, plant.totals
        values = (
            *(truth.time, self._plant.speed, plant.following, truth.flow.sum() * HOUR, truth.demand * HOUR),
            *(totals.pumped, totals.demanded, totals.unmet, totals.spilled, totals.energy, totals.cost),
            *(totals.starts.sum(), totals.worst_head_violation, self._plant.received.unsafe_count),
        )
        for node, value in zip(self._nodes, values, strict=True):
            await self._server.write_attribute_value(node, ua.DataValue(ua.Variant(float(value), _NUMBER)))

    async def _advance(self, seconds: float) -> None:
        await self._plant.advance(_within(seconds, MAX_ADVANCE))

    async def _set_speed(self, speed: float) -> None:
        await self._plant.set_speed(_within(speed, MAX_SPEED))

    async def _inject(self, kind: str, target: str, value: float, seconds: float) -> None:
        """Inject a fault, which clears itself after so many real seconds unless they are 0."""
        takes_value = kind in KINDS and KINDS[kind].values is not None
        fault = make_fault(self._plant.site, kind, target, value if takes_value else math.nan)
        cuts_caller = kind in (*CUT_THE_LINK, "link_silent")
        if not _within(seconds, MAX_ADVANCE) and cuts_caller:
            raise Invalid("nobody could clear this fault", "Give its length")

        async def later() -> None:
            if cuts_caller:
                await asyncio.sleep(_SECONDS_TO_ANSWER)
                await self._plant.inject(fault)
            await asyncio.sleep(seconds)
            await self._plant.clear(fault)

        if not cuts_caller:
            await self._plant.inject(fault)
        if seconds:
            self._timers.add(timer := asyncio.create_task(later()))
            timer.add_done_callback(self._timers.discard)

    async def _clear(self, kind: str, target: str) -> None:
        await self._plant.clear(make_fault(self._plant.site, kind, target) if kind else None)


def _within(value: float, most: float) -> float:
    if not 0 <= value <= most:
        raise Invalid("out of range", f"Use 0 to {most:g}")
    return value


def _method(action: Callable[..., Awaitable[None]], types: list[ua.VariantType]) -> Callable[..., Any]:
    async def call(_parent: ua.NodeId, *arguments: ua.Variant) -> list[ua.Variant] | ua.StatusCode:
        if [one.VariantType for one in arguments] != types or any(one.is_array for one in arguments):
            return ua.StatusCode(ua.UInt32(ua.StatusCodes.BadTypeMismatch))
        try:
            await action(*("" if one.Value is None else one.Value for one in arguments))
        except Invalid:
            return ua.StatusCode(ua.UInt32(ua.StatusCodes.BadInvalidArgument))
        return []

    return call
