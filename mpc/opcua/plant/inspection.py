"""What the plant says about each of the site's tags. Nothing is written."""

import math
from dataclasses import dataclass

from asyncua import ua

from mpc.config.site import Site
from mpc.config.tags import Tag
from mpc.control.signals import COARSEST_SETTING
from mpc.opcua.plant.batches import Batches, content, status_of
from mpc.opcua.plant.client import read_namespaces
from mpc.opcua.plant.credentials import plant_access
from mpc.opcua.plant.session import Session, in_words
from mpc.opcua.plant.tags import Resolver, TagPoint, Unwritable
from mpc.units import UNITS, Quantity

_SHOWN: dict[Quantity, str] = {"head": "m", "flow": "m3/h", "setting": "%", "volume": "m3", "power": "kW"}
_LARGEST = {"setting": 1, "run": 1, "controller_heartbeat": 32767}
_READ, _WRITE = 1, 2  # bits of AccessLevel


@dataclass(frozen=True)
class TagReport:
    """`raw` is the PLC's own number, and `value` is that in `unit`. `problem` is None for a usable tag."""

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


async def inspect_tags(site: Site) -> list[TagReport]:
    """Raises `InputError` for wrong credentials in the site, and `LinkError` if the plant is out of reach."""
    session = Session(plant_access(site))
    await session.open()
    try:
        async with session.exchange(timeouts=4):
            batches = Batches(session.client)
            await batches.learn_limits()
            namespaces = await read_namespaces(batches)
            points = await Resolver(site.tags or ()).resolve(batches, namespaces)
            nodes = [point.node for point in points if point.node is not None]
            values = iter(await batches.read(nodes))
            levels = iter(await batches.read(nodes, ua.AttributeIds.UserAccessLevel))
    finally:
        await session.close()
    return [
        _absent(point.tag, namespaces) if point.node is None else _report(point, next(values), next(levels))
        for point in points
    ]


def _unit(tag: Tag) -> tuple[str, float]:
    if tag.quantity is None:
        return "", 1.0
    return _SHOWN[tag.quantity], UNITS[tag.quantity][_SHOWN[tag.quantity].lower()]


def _absent(tag: Tag, namespaces: list[str]) -> TagReport:
    problem = "the plant has no such node"
    if tag.node.startswith("nsu=") and tag.node[4:].partition(";")[0] not in namespaces:
        problem = f"the plant has no such namespace, only {', '.join(namespaces[1:])}"
    return TagReport(tag, False, None, False, False, "BadNodeIdUnknown", None, None, _unit(tag)[0], problem)


def _report(point: TagPoint, value: ua.DataValue, access: ua.DataValue) -> TagReport:
    level = content(access)
    level = level if isinstance(level, int) else 0
    si, raw = point.decode(value), content(value)
    unit, size = _unit(point.tag)
    known = not math.isnan(si)
    return TagReport(
        tag=point.tag,
        exists=True,
        type=point.kind.name if point.kind else None,
        readable=bool(level & _READ),
        writable=bool(level & _WRITE),
        quality=status_of(value).name,
        raw=float(raw) if known and isinstance(raw, int | float) else None,
        value=si / size if known else None,
        unit=unit,
        problem=_problem(point, value, level),
    )


def _problem(point: TagPoint, value: ua.DataValue, level: int) -> str | None:
    if not status_of(value).is_good():
        return f"its quality is {in_words(status_of(value))}"
    if math.isnan(point.decode(value)):
        return "its value is not a single finite number"
    if point.tag.signal == "clock" and point.kind == ua.VariantType.Float:
        return "a Float is too coarse for POSIX seconds; use a Double or an integer"
    if point.tag.signal == "setting" and point.resolution > COARSEST_SETTING:
        return f"one count would be {point.resolution:.0%} of full speed; give its unit or scale"
    if point.tag.written:
        if not level & _WRITE:
            return "we must write it, and this user may not"
        try:
            point.encode(_LARGEST[point.tag.signal])
            point.encode(0)
        except Unwritable as why:
            return str(why)
    return None
