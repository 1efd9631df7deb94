"""The OPC UA link to the plant, which reads the measurements and writes the settings and the heartbeat."""

import math
import time
from collections.abc import Mapping
from functools import partial

import numpy as np
from asyncua import ua

from mpc.config.site import Site
from mpc.control.link import LinkError
from mpc.control.signals import Measurements
from mpc.opcua.plant.batches import Batches, learned_sizes
from mpc.opcua.plant.credentials import plant_connection
from mpc.opcua.plant.session import Session
from mpc.opcua.plant.tags import NAMESPACES, ResolvedTag, Resolver, prepare_writes
from mpc.opcua.statuses import content, in_words, status_of
from mpc.units import Array

# A PLC's server often comes up before its program has published the tags.
LOOK_AGAIN_SECONDS = 5.0
_READS_PER_SCAN = 2  # the second follows a change of the PLC's program
_TIMEOUTS_TO_RESOLVE = 2  # finding the tags takes several requests

_Key = tuple[str | None, str]  # a tag's owner, such as a pump's name, and its signal


class HeartbeatRefused(LinkError):
    """The plant did not take the heartbeat. Unlike after any other `LinkError`, the link stays up."""


class OpcUaLink:
    """A `PlantLink` over OPC UA.

    Every call ends within a few times `plant.timeout`. The caller decides when to connect again.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._settings = plant_connection(site)
        self._resolver = Resolver(site.tags or ())
        self._tags_resolved_from = self._resolver.tags
        self._link: tuple[Session, Batches] | None = None
        self._tags: dict[_Key, ResolvedTag] = {}
        self._namespaces: list[str] = []
        self._learned = learned_sizes()
        self._resolve_again_at = math.inf
        self.resolution: Array = np.zeros(len(site.pumps))

    @property
    def connected(self) -> bool:
        return self._link is not None and self._link[0].is_open

    async def connect(self) -> None:
        """Make one attempt to connect and to find the tags."""
        await self.close()
        session = Session(self._settings)
        batches = Batches(session.client, self._learned)
        await session.open(partial(self._resolve, batches))
        self._link = session, batches

    def use_site(self, site: Site) -> None:
        if site.tags != self._site.tags:
            self._resolver.tags = site.tags or ()
        self._site = site

    async def close(self) -> None:
        link, self._link = self._link, None
        if link:
            await link[0].close()

    async def read(self, now: float) -> Measurements:
        """Read all tags. They are looked up again if some were missing, or the PLC's program has changed."""
        session, batches = self._require_open()
        resolve_again = (
            time.monotonic() >= self._resolve_again_at or self._tags_resolved_from is not self._resolver.tags
        )
        for _ in range(_READS_PER_SCAN):
            if resolve_again:
                async with session.exchange(timeouts=_TIMEOUTS_TO_RESOLVE):
                    await self._resolve(batches)
            async with session.exchange():
                values = await self._scan(batches, just_resolved=resolve_again)
            if values is not None:
                break
            resolve_again = True
        else:
            await self.close()
            raise LinkError(f"Lost {self._settings.endpoint}: its namespaces keep changing")
        by_tag = {self._tags[key].tag: value for key, value in values.items()}
        return Measurements.from_tags(self._site, by_tag, now)

    async def write_settings(self, setting: Array) -> dict[int, str]:
        """Write all but the NaN entries. Returns, by pump, why a write was refused."""
        wanted = {n: float(value) for n, value in enumerate(setting) if not math.isnan(value)}
        refused = {n: f"{v:g} is not a setting from 0 to 1" for n, v in wanted.items() if not 0 <= v <= 1}
        wanted = {n: value for n, value in wanted.items() if n not in refused}
        refused |= await self._write_pumps("setting", wanted)
        # A pump must not start on a stale setting; but a stop goes ahead whatever became of it.
        bits = {n: float(value > 0) for n, value in wanted.items() if n not in refused or value == 0}
        bits_refused = await self._write_pumps("run", bits)
        return {n: f"start bit: {why}" for n, why in bits_refused.items()} | refused

    async def write_heartbeat(self, count: int) -> None:
        for why in (await self._write({(None, "controller_heartbeat"): count})).values():
            raise HeartbeatRefused(f"The plant refused the heartbeat: {why}")

    def _require_open(self) -> tuple[Session, Batches]:
        if self._link is None or not self.connected:
            raise LinkError(f"Not connected to {self._settings.endpoint}")
        return self._link

    async def _resolve(self, batches: Batches) -> None:
        """Look up everything that depends on the PLC's program: limits, namespaces, tags and their types."""
        await batches.learn_limits()
        namespaces = await read_namespaces(batches)
        self._tags_resolved_from = self._resolver.tags
        tags = await self._resolver.resolve(batches, namespaces)
        if all(resolved.node is None for resolved in tags):
            raise LinkError(
                f"{self._settings.endpoint} has none of the site's tags. Its namespaces are "
                f"{', '.join(namespaces[1:])}. `wellmpc check --connect` lists the tags"
            )
        # The clock and the counter are read first, so that no value is older than they say.
        tags.sort(key=lambda resolved: resolved.tag.signal not in ("clock", "plant_heartbeat"))
        self._namespaces = namespaces
        self._tags = {(resolved.tag.owner, resolved.tag.signal): resolved for resolved in tags}
        steps = {
            resolved.tag.index: resolved.resolution for resolved in tags if resolved.tag.signal == "setting"
        }
        self.resolution = np.array([steps.get(n, 0.0) for n in range(len(self._site.pumps))])
        complete = all(resolved.complete for resolved in tags)
        self._resolve_again_at = math.inf if complete else time.monotonic() + LOOK_AGAIN_SECONDS

    async def _scan(self, batches: Batches, *, just_resolved: bool) -> dict[_Key, float] | None:
        """Each tag's value in SI units.

        Returns None if namespaces or tags have changed, as when a program is loaded into a running PLC.
        """
        nodes = {key: resolved.node for key, resolved in self._tags.items() if resolved.node is not None}
        *values, namespaces = await batches.read([*nodes.values(), NAMESPACES])
        if _names(namespaces) != self._namespaces:
            return None
        read = {}
        for key, value in zip(nodes, values, strict=True):
            resolved = self._tags[key]
            if resolved.tag.written and resolved.differs_from(value) and not just_resolved:
                return None
            read[key] = resolved.decode(value)
        return dict.fromkeys(self._tags, math.nan) | read

    async def _write_pumps(self, signal: str, values: Mapping[int, float]) -> dict[int, str]:
        keys: dict[int, _Key] = {n: (self._site.pumps[n].name, signal) for n in values}
        refused = await self._write({key: values[n] for n, key in keys.items() if key in self._tags})
        return {n: refused[key] for n, key in keys.items() if key in refused}

    async def _write(self, values: Mapping[_Key, float]) -> dict[_Key, str]:
        """Write these values, and return why each of the refused ones was refused."""
        session, batches = self._require_open()
        writes = prepare_writes({self._tags[key]: value for key, value in values.items()})
        async with session.exchange():
            statuses = await batches.write([item for item, _ in writes.items])
        for (_, tags), status in zip(writes.items, statuses, strict=True):
            if not status.is_good():
                writes.refused.update(dict.fromkeys(tags, in_words(status)))
            if status.value == ua.StatusCodes.BadTypeMismatch:  # the PLC's program has changed
                self._resolve_again_at = min(self._resolve_again_at, time.monotonic() + LOOK_AGAIN_SECONDS)
        return {(tag.owner, tag.signal): why for tag, why in writes.refused.items()}


def _names(namespaces: ua.DataValue) -> list[str]:
    names = content(namespaces)
    return [str(name) for name in names] if isinstance(names, list) else []


async def read_namespaces(batches: Batches) -> list[str]:
    (namespaces,) = await batches.read([NAMESPACES])
    if not _names(namespaces):
        raise LinkError(
            f"The server does not give its namespaces: {in_words(status_of(namespaces))}. "
            "Let the daemon's user read Server.NamespaceArray"
        )
    return _names(namespaces)
