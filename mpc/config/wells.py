"""Wells, and the pumps that stand in them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mpc.config.keys.base import Keys
from mpc.config.keys.field import MonitorKeys, WellKeys
from mpc.config.keys.plant import MonitorTagKeys, PumpTagKeys
from mpc.config.reader import Reader, raw_key
from mpc.config.site import Concentration, Point, Pump, PumpType, Well
from mpc.config.tags import TagOwner
from mpc.units import HOUR

MAX_PUMPS = 200


@dataclass(frozen=True)
class PumpSlot:
    """A pump's names and place, which are known even while its well's table has a mistake."""

    name: str
    key: str
    well: str
    type: str
    node: str


def pump_slots(reader: Reader) -> list[PumpSlot]:
    """Name the pumps. Each discharges at its well's node, unless a pipe ends at the pump's own name."""
    ends = {str(raw_key(raw, end)) for raw in reader.raw_listed("pipes") for end in ("from", "to")}
    slots = []
    for well, raw in reader.raw_named("wells").items():
        written = raw_key(raw, "pump")
        types = [str(name) for name in (written if isinstance(written, list) and written else [written])]
        seen: Counter[str] = Counter()
        for type_name in types:
            seen[type_name] += 1
            key = type_name if seen[type_name] == 1 else f"{type_name}#{seen[type_name]}"
            name = well if len(types) == 1 else f"{well}/{key}"
            slots.append(PumpSlot(name, key, well, type_name, name if name in ends else well))
    if len(slots) > MAX_PUMPS:
        reader.refuse(
            "wells", f"they hold {len(slots)} pumps, and the limit is {MAX_PUMPS}", "Split the field"
        )
        reader.stop_if_wrong()
    for name, count in Counter(slot.name for slot in slots).items():
        if count > 1:
            reader.refuse("wells", f"{count} pumps would be called '{name}'", "Rename a well or a pump type")
    return slots


def make_pumps(
    slots: Sequence[PumpSlot], wells: Mapping[str, WellKeys], types: Mapping[str, PumpType]
) -> tuple[Pump, ...]:
    index = {name: n for n, name in enumerate(wells)}
    return tuple(
        Pump(
            name=slot.name,
            key=slot.key,
            well=index[slot.well],
            type=types[slot.type],
            node=slot.node,
            max_flow=_within_limit(types[slot.type].flow[-1], wells[slot.well]),
        )
        for slot in slots
    )


def make_well(
    point: Point, keys: WellKeys, pumps: Sequence[Pump], index: int, quality: tuple[Concentration, ...]
) -> Well:
    own = tuple(n for n, pump in enumerate(pumps) if pump.well == index)
    return Well(
        **vars(point),
        radius=keys.radius_m,
        pumps=own,
        linear_loss=keys.linear_loss_s_m2,
        quadratic_loss=keys.quadratic_loss_s2_m5,
        max_flow=_within_limit(sum(pumps[n].max_flow for n in own), keys),
        quality=quality,
        max_idle=keys.max_idle,
    )


def _within_limit(flow: float, well: WellKeys) -> float:
    return flow if well.max_flow_m3_h is None else min(flow, well.max_flow_m3_h / HOUR)


def well_tag_owners(
    reader: Reader,
    slots: Sequence[PumpSlot],
    wells: Mapping[str, WellKeys],
    monitors: Mapping[str, MonitorKeys],
    types: Mapping[str, PumpType],
) -> Iterator[TagOwner]:
    """The wells, pumps and monitors as owners of tags. A head belongs to the well, and all else to a pump."""
    for index, (name, keys) in enumerate(wells.items()):
        of_well: list[tuple[str, Keys]] = [(f"wells.{name}.tags", keys.tags)]
        yield TagOwner(name, "wells", MonitorTagKeys.model_fields, index, of_well)
        own = {slot.key: n for n, slot in enumerate(slots) if slot.well == name}
        for key in keys.pump_tags:
            reader.check_name(f"wells.{name}.pump_tags", key, "pump in this well", own)
        for key, n in own.items():
            of_pump = (f"wells.{name}.pump_tags.{key}", keys.pump_tags.get(key, PumpTagKeys()))
            fixed = types[slots[n].type].min_speed == 1 if slots[n].type in types else None
            yield TagOwner(
                slots[n].name, "wells", PumpTagKeys.model_fields, n, [of_pump, *of_well], fixed_speed=fixed
            )
    for index, (name, monitor) in enumerate(monitors.items(), start=len(wells)):
        own_tags = [(f"monitors.{name}.tags", monitor.tags)]
        yield TagOwner(name, "monitors", MonitorTagKeys.model_fields, index, own_tags)
