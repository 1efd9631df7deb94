"""Reports what the plant says about each of the site's tags. Nothing is written."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from asyncua import ua

from mpc.config.errors import Mistake
from mpc.config.site import Site
from mpc.config.tags import Tag
from mpc.control.heartbeats import LARGEST_COUNT
from mpc.control.signals import COARSEST_SETTING
from mpc.opcua.plant.batches import Batches
from mpc.opcua.plant.client import read_namespaces
from mpc.opcua.plant.credentials import plant_connection
from mpc.opcua.plant.session import TIMEOUTS_TO_CONNECT, Session
from mpc.opcua.plant.tags import ResolvedTag, Resolver, prepare_writes
from mpc.opcua.statuses import content, in_words, status_of
from mpc.units import MINUTE, UNITS, Quantity, format_duration

_SHOWN: dict[Quantity, str] = {"head": "m", "flow": "m3/h", "setting": "%", "volume": "m3", "power": "kW"}
_LARGEST = {"setting": 1, "run": 1, "controller_heartbeat": LARGEST_COUNT}
_READ, _WRITE = 1, 2  # bits of AccessLevel
_SERVER_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_NOTABLE_CLOCK_SECONDS = 60.0


@dataclass(frozen=True)
class TagReport:
    """What is known of one tag.

    `raw` is the PLC's own number, and `value` is that in `unit`. `problem` is None for a usable tag.
    """

    tag: Tag
    exists: bool
    type: str | None
    readable: bool
    writable: bool
    quality: str
    raw: float | None
    value: float | None
    unit: str
    problem: str | None


@dataclass(frozen=True)
class Inspection:
    """A report on each tag, and the warnings about the plant as a whole."""

    tags: list[TagReport]
    warnings: list[Mistake]


async def inspect_plant(site: Site) -> Inspection:
    """Connect and read every tag.

    Raises `InputError` for wrong credentials in the site, and `LinkError` if the plant is out of reach.
    """
    session = Session(plant_connection(site))
    await session.open()
    try:
        async with session.exchange(timeouts=TIMEOUTS_TO_CONNECT):
            batches = Batches(session.client)
            await batches.learn_limits()
            namespaces = await read_namespaces(batches)
            found = await Resolver(site.tags or ()).resolve(batches, namespaces)
            nodes = [resolved.node for resolved in found if resolved.node is not None]
            values = iter(await batches.read(nodes))
            levels = iter(await batches.read(nodes, ua.AttributeIds.UserAccessLevel))
            warnings = _clock_warnings(await batches.read_optional(_SERVER_TIME))
    finally:
        await session.close()
    # A dry run of what a scan writes: the settings, the start bits and the heartbeat, each on their own.
    unwritable: dict[Tag, str] = {}
    for signal, largest in _LARGEST.items():
        for value in (0, largest):
            unwritable |= prepare_writes({p: value for p in found if p.tag.signal == signal}).refused
    reports = [
        _absent(resolved.tag, namespaces)
        if resolved.node is None
        else _report(resolved, next(values), next(levels), unwritable.get(resolved.tag))
        for resolved in found
    ]
    return Inspection(reports, warnings)


def _clock_warnings(server_time: object) -> list[Mistake]:
    """Warn if the PLC's clock is far from ours. Control does not depend on that."""
    if not isinstance(server_time, datetime):
        return []
    lead = (server_time - datetime.now(UTC)).total_seconds()
    if abs(lead) < _NOTABLE_CLOCK_SECONDS:
        return []
    span = format_duration(MINUTE * round(abs(lead) / MINUTE))
    cause = f"the PLC's clock is {span} {'ahead of' if lead > 0 else 'behind'} this machine's"
    return [
        Mistake("plant", cause, "Set both from a time server, so that logs and certificates' dates agree")
    ]


def _unit(tag: Tag) -> tuple[str, float]:
    if tag.quantity not in _SHOWN:
        return "", 1.0
    return _SHOWN[tag.quantity], UNITS[tag.quantity][_SHOWN[tag.quantity].lower()]


def _absent(tag: Tag, namespaces: list[str]) -> TagReport:
    problem = "the plant has no such node"
    if tag.node.startswith("nsu=") and tag.node[4:].partition(";")[0] not in namespaces:
        problem = f"the plant has no such namespace, only {', '.join(namespaces[1:])}"
    return TagReport(tag, False, None, False, False, "BadNodeIdUnknown", None, None, _unit(tag)[0], problem)


def _report(
    resolved: ResolvedTag, value: ua.DataValue, access: ua.DataValue, unwritable: str | None
) -> TagReport:
    level = content(access)
    level = level if isinstance(level, int) else 0
    si, raw = resolved.decode(value), resolved.raw(value)
    unit, size = _unit(resolved.tag)
    known = not math.isnan(si)
    return TagReport(
        tag=resolved.tag,
        exists=True,
        type=resolved.kind.name if resolved.kind else None,
        readable=bool(level & _READ),
        writable=bool(level & _WRITE),
        quality=status_of(value).name,
        raw=float(raw) if known and isinstance(raw, int | float) else None,
        value=si / size if known else None,
        unit=unit,
        problem=_problem(resolved, value, level) or unwritable,
    )


def _problem(resolved: ResolvedTag, value: ua.DataValue, level: int) -> str | None:
    if not status_of(value).is_good():
        return f"its quality is {in_words(status_of(value))}"
    if mismatch := resolved.shape_mismatch():
        return mismatch
    if math.isnan(resolved.decode(value)):
        return "its value is not a single finite number"
    if resolved.tag.signal == "clock" and resolved.kind == ua.VariantType.Float:
        return "a Float is too coarse for POSIX seconds; use a Double or an integer"
    if resolved.tag.signal == "setting" and resolved.resolution > COARSEST_SETTING:
        return f"one count would be {resolved.resolution:.0%} of full speed; give its unit or scale"
    if resolved.tag.written and not level & _WRITE:
        return "we must write it, and this user may not"
    return None
