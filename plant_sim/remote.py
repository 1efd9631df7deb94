"""A client for the simulator's own nodes, for when the plant is another process."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import Client, Node, ua

from plant_sim.panel import NAMESPACE, SHOWN


class Remote:
    """Reads the truth and calls the methods of a `Panel`."""

    def __init__(self, client: Client, index: int) -> None:
        self._client, self._index = client, index

    def _node(self, name: str) -> Node:
        return self._client.get_node(f"ns={self._index};s={name}")

    async def _call(self, name: str, *arguments: str | float) -> None:
        variants = (ua.Variant(one if isinstance(one, str) else float(one)) for one in arguments)
        await self._node("Simulator").call_method(self._node(name), *variants)

    async def truth(self) -> dict[str, float]:
        """The values that `SHOWN` names, all of one moment."""
        values = await self._client.read_values([self._node(name) for name in SHOWN])
        return dict(zip(SHOWN, values, strict=True))

    async def advance(self, seconds: float) -> None:
        await self._call("Advance", seconds)

    async def set_speed(self, speed: float) -> None:
        await self._call("SetSpeed", speed)

    async def inject(self, kind: str, target: str = "", value: float = math.nan, seconds: float = 0) -> None:
        await self._call("Inject", kind, target, value, seconds)

    async def clear(self, kind: str = "", target: str = "") -> None:
        await self._call("Clear", kind, target)


@asynccontextmanager
async def connect(endpoint: str) -> AsyncIterator[Remote]:
    client = Client(endpoint, timeout=30, watchdog_intervall=30)
    client.session_timeout = 600_000
    async with client:
        yield Remote(client, await client.get_namespace_index(NAMESPACE))
