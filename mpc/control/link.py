"""What the daemon needs of a link to the plant, whatever protocol carries it."""

from typing import Protocol

from mpc.config.site import Site
from mpc.control.signals import Measurements
from mpc.units import Array


class LinkError(Exception):
    """The link to a server failed. The message is for a person; `status` names the server's answer."""

    def __init__(self, message: str, status: str | None = None) -> None:
        super().__init__(message)
        self.status = status


class PlantLink(Protocol):
    """A connection to the PLC. Every call ends in bounded time, and raises `LinkError` if it fails."""

    resolution: Array  # the smallest step of each setting's tag, as a fraction of full speed

    @property
    def connected(self) -> bool: ...

    async def connect(self) -> None:
        """Make one attempt to connect."""

    def use_site(self, site: Site) -> None:
        """Read this site's tags from now on. Its connection and the tags that we write are the same."""

    async def close(self) -> None: ...

    async def read(self, now: float) -> Measurements: ...

    async def write_settings(self, setting: Array) -> dict[int, str]:
        """Write all but the NaN entries. Returns, by index, why a write was refused."""

    async def write_heartbeat(self, count: int) -> None: ...
