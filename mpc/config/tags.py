"""The plant's tags, one per signal, each with its conversion to SI."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from mpc.config.errors import Mistake, suggest
from mpc.config.keys.base import Keys
from mpc.config.keys.plant import PlantKeys, TagKeys
from mpc.units import UNITS, Quantity, unit_name

_QUANTITIES: dict[str, Quantity] = {
    "head": "head",
    "outlet_head": "head",
    "level": "head",
    "pressure": "head",
    "flow": "flow",
    "demand": "flow",
    "total_flow": "flow",
    "setting": "setting",
    "setting_feedback": "setting",
    "storage": "volume",
    "power": "power",
}
# The field of a scan's measurements that a signal fills, where its name is another.
_FIELDS = {
    "setting_feedback": "speed",
    "running": "speed",
    "storage": "volume",
    "level": "volume",
    "clock": "time",
}
_OUTLET_FIELDS = {"head": "outlet_head", "flow": "outlet_flow"}
_FOR_ALL_WELLS = "Add it there for all wells, or under each [wells.NAME.tags]"
_WRITTEN = ("setting", "run", "controller_heartbeat")


@dataclass(frozen=True)
class Tag:
    """One signal in the PLC. `owner` is the name of what it belongs to, or None for the plant's own.

    In a scan's measurements, `factor` times its SI value is entry `index` of the attribute `field`.
    """

    owner: str | None
    signal: str
    node: str
    gain: float
    bias: float
    field: str
    index: int = 0
    factor: float = 1.0  # a tank's area, which makes its level a volume
    element: int | None = None  # which value it is, if the node holds an array
    calibrated: date | None = None  # a new date drops what was learned from the sensor

    @property
    def label(self) -> str:
        return f"{self.owner}.{self.signal}" if self.owner else self.signal

    @property
    def quantity(self) -> Quantity | None:
        """None for bits and counters."""
        return "concentration" if self.field == "quality" else _QUANTITIES.get(self.signal)

    @property
    def written(self) -> bool:
        return self.signal in _WRITTEN

    def to_si(self, raw: float) -> float:
        return raw * self.gain + self.bias

    def to_raw(self, value: float) -> float:
        return (value - self.bias) / self.gain


PlantTags = tuple[Tag, ...]


@dataclass(frozen=True)
class TagOwner:
    """Something that can have tags: a well, a pump, a monitor, a tank, an outlet or a junction."""

    name: str
    table: str  # of its templates under `[plant]`
    signals: Collection[str]
    index: int  # on its own axis
    # The tables that replace the templates, each after its place. The first that has a signal counts.
    own: Sequence[tuple[str, Keys]]
    factor: float = 1.0
    fixed_speed: bool | None = None  # of a pump; None while its type is unknown


def _tag(owner: str | None, signal: str, keys: TagKeys, place: str, mistakes: list[Mistake]) -> Tag:
    factor = 1.0
    if (quantity := _QUANTITIES.get(signal)) is not None:
        units = UNITS[quantity]
        unit = unit_name(keys.unit) if keys.unit else next(iter(units))
        if unit in units:
            factor = 1 / keys.full_speed_hz if unit == "hz" else units[unit]
        else:
            mistakes.append(
                Mistake(f"{place}.unit", f"'{keys.unit}' is no unit of {quantity}", suggest(unit, units))
            )
    _check_conversion(quantity, keys, place, mistakes)
    node = keys.node.replace("{name}", owner) if owner else keys.node
    return Tag(
        owner,
        signal,
        node,
        keys.scale * factor,
        keys.offset * factor + keys.datum_m,
        _FIELDS.get(signal, signal),
        element=keys.element,
        calibrated=keys.calibrated,
    )


def analyser_tag(well: str, substance: str, keys: TagKeys, index: int, mistakes: list[Mistake]) -> Tag:
    place = f"wells.{well}.quality_tags.{substance}"
    if keys.unit is not None:
        cause = "a concentration is in the unit that the substance's name says"
        mistakes.append(Mistake(f"{place}.unit", cause, "Remove it, and convert with scale"))
    _check_conversion("concentration", keys, place, mistakes)
    node = keys.node.replace("{name}", well)
    return Tag(
        well, f"quality.{substance}", node, keys.scale, keys.offset, "quality", index, element=keys.element
    )


def _check_conversion(quantity: Quantity | None, keys: TagKeys, place: str, mistakes: list[Mistake]) -> None:
    """Refuse a key that would have no effect, since it shows that something else was meant."""
    for key, applies, cause in (
        ("unit", quantity is not None, "a bit, a counter or the clock has no unit"),
        ("calibrated", quantity not in (None, "concentration"), "nothing is learned from this signal"),
        ("datum_m", quantity == "head", "only a head has a datum"),
        ("full_speed_hz", unit_name(keys.unit or "") == "hz", 'this counts only with unit = "Hz"'),
    ):
        if key in keys.model_fields_set and not applies:
            mistakes.append(Mistake(f"{place}.{key}", cause, "Remove it"))


def resolve_tags(plant: PlantKeys, owners: Iterable[TagOwner], mistakes: list[Mistake]) -> PlantTags:
    """The plant's own tags, and the templates filled in for every owner."""
    tags = [
        _tag(None, signal, keys, f"plant.{signal}", mistakes)
        for signal, keys in plant
        if isinstance(keys, TagKeys)
    ]
    for owner in owners:
        tables = [*owner.own, (f"plant.{owner.table}", getattr(plant, owner.table))]
        places = {}
        for signal in owner.signals:
            given = [(place, table) for place, table in tables if signal in table.model_fields_set]
            if given and (keys := getattr(given[0][1], signal)):
                place = places[signal] = given[0][0]
                tag = _tag(owner.name, signal, keys, f"{place}.{signal}", mistakes)
                field = _OUTLET_FIELDS[signal] if owner.table == "outlets" else tag.field
                tags.append(replace(tag, field=field, index=owner.index, factor=owner.factor))
        if owner.table == "wells" and "head" in owner.signals and "head" not in places:
            mistakes.append(Mistake("plant.wells.head", "every well needs this tag", _FOR_ALL_WELLS))
        if "setting" in owner.signals:
            mistakes += _pump_mistakes(owner, places, has_main_meter=plant.total_flow is not None)
    _check_shared_nodes(tags, mistakes)
    return tuple(tags)


def _pump_mistakes(pump: TagOwner, places: Mapping[str, str], *, has_main_meter: bool) -> Iterator[Mistake]:
    """The tags that a pump lacks or must not have. `places` says where each of its tags was given."""
    if "flow" not in places and not has_main_meter:
        remedy = f"{_FOR_ALL_WELLS}; or give the main meter as plant.total_flow"
        yield Mistake("plant.wells.flow", "every well needs this tag", remedy)
    if "setting" not in places and not ("run" in places and pump.fixed_speed is not False):
        remedy = f"{_FOR_ALL_WELLS}. A fixed-speed pump (min_speed = 1) may have `run` and `running` instead"
        yield Mistake("plant.wells.setting", "every well needs this tag", remedy)
        return
    if "running" in places and (pump.fixed_speed is False or "setting_feedback" in places):
        cause = "has setting_feedback too" if pump.fixed_speed else "has a variable speed"
        remedy = "A fixed-speed pump has one of the two, any other setting_feedback. `false` removes a tag"
        yield Mistake(f"{places['running']}.running", f"{pump.name} {cause}", remedy)
    lacks = (
        "setting" if "setting" not in places else "flow" if "flow" not in places and has_main_meter else ""
    )
    if lacks and not places.keys() & {"running", "setting_feedback"}:
        signal = "setting_feedback" if pump.fixed_speed is False else "running"
        yield Mistake(f"plant.wells.{signal}", f"a pump with no {lacks} tag needs this one", _FOR_ALL_WELLS)


def _check_shared_nodes(tags: list[Tag], mistakes: list[Mistake]) -> None:
    """A node that we write, or that meters a pump's flow, must mean one thing only."""
    first: dict[tuple[str, int | None], Tag] = {}
    for tag in tags:
        other = first.setdefault((tag.node, tag.element), tag)
        reads_back = tag.owner == other.owner and {tag.signal, other.signal} == {
            "setting",
            "setting_feedback",
        }
        exclusive = tag.written or other.written or tag.field == other.field == "flow"
        if other is not tag and exclusive and not reads_back:
            cause = f"{other.label} and {tag.label} are the same node, {tag.node}"
            mistakes.append(
                Mistake(
                    "plant", cause, "Give each its own node or element; {name} stands for the well's name"
                )
            )
