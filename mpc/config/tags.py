"""The plant's tags, one per signal, each with its conversion to SI."""

from collections.abc import Mapping
from dataclasses import dataclass

from mpc.config.errors import Mistake, suggest
from mpc.config.keys.plant import MonitorTagKeys, PlantKeys, TagKeys, WellTagKeys
from mpc.units import UNITS, Quantity, unit_name

_QUANTITIES: dict[str, Quantity] = {
    "head": "head",
    "outlet_head": "head",
    "flow": "flow",
    "demand": "flow",
    "setting": "setting",
    "setting_feedback": "setting",
    "storage": "volume",
    "power": "power",
}
_WRITTEN = ("setting", "run", "controller_heartbeat")


@dataclass(frozen=True)
class Tag:
    """One signal in the PLC. `owner` is its well's or monitor's name, or None for the plant's own."""

    owner: str | None
    signal: str
    node: str
    gain: float
    bias: float

    @property
    def label(self) -> str:
        return f"{self.owner}.{self.signal}" if self.owner else self.signal

    @property
    def quantity(self) -> Quantity | None:
        """None for bits and counters."""
        return _QUANTITIES.get(self.signal)

    @property
    def written(self) -> bool:
        return self.signal in _WRITTEN

    def to_si(self, raw: float) -> float:
        return raw * self.gain + self.bias

    def to_raw(self, value: float) -> float:
        return (value - self.bias) / self.gain


PlantTags = tuple[Tag, ...]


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
    return Tag(owner, signal, node, keys.scale * factor, keys.offset * factor + keys.datum_m)


def _check_conversion(quantity: Quantity | None, keys: TagKeys, place: str, mistakes: list[Mistake]) -> None:
    """A key that would have no effect, or a wrong one, shows that something else was meant."""
    for key, applies, cause in (
        ("unit", quantity is not None, "a bit, a counter or the clock has no unit"),
        ("datum_m", quantity == "head", "only a head has a datum"),
        ("full_speed_hz", unit_name(keys.unit or "") == "hz", 'this counts only with unit = "Hz"'),
    ):
        if key in keys.model_fields_set and not applies:
            mistakes.append(Mistake(f"{place}.{key}", cause, "Remove it"))


def resolve_tags(plant: PlantKeys, own: Mapping[str, MonitorTagKeys], mistakes: list[Mistake]) -> PlantTags:
    """Fill in the templates for every point. `own` holds each one's replacements."""
    tags = [
        _tag(None, signal, keys, f"plant.{signal}", mistakes)
        for signal, keys in plant
        if isinstance(keys, TagKeys)
    ]
    for name, replaced in own.items():
        is_well = isinstance(replaced, WellTagKeys)
        table, template = ("wells", plant.wells) if is_well else ("monitors", plant.monitors)
        for signal, shared in template:
            if (keys := getattr(replaced, signal)) is not None:
                tags.append(_tag(name, signal, keys, f"{table}.{name}.tags.{signal}", mistakes))
            elif shared is not None:
                tags.append(_tag(name, signal, shared, f"plant.{table}.{signal}", mistakes))
            elif is_well and signal in ("head", "flow", "setting"):
                remedy = "Add it there for all wells, or under each [wells.NAME.tags]"
                mistakes.append(Mistake(f"plant.wells.{signal}", "every well needs this tag", remedy))
    _check_shared_nodes(tags, mistakes)
    return tuple(tags)


def _check_shared_nodes(tags: list[Tag], mistakes: list[Mistake]) -> None:
    """A node that we write, or that meters a well's flow, must mean one thing only."""
    first: dict[str, Tag] = {}
    for tag in tags:
        other = first.setdefault(tag.node, tag)
        reads_back = tag.owner == other.owner and {tag.signal, other.signal} == {
            "setting",
            "setting_feedback",
        }
        exclusive = tag.written or other.written or tag.signal == other.signal == "flow"
        if other is not tag and exclusive and not reads_back:
            cause = f"{other.label} and {tag.label} are the same node, {tag.node}"
            mistakes.append(
                Mistake("plant", cause, "Give each its own node; {name} stands for the well's name")
            )
