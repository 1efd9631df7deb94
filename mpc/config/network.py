"""A site's pipes, outlets, tanks, junctions and demands, from their keys.

`[outlet]`, `[demand]` and `[storage]` are the short way to write one works. Here they become the first
outlet, the first demand and the first tank, and no other module tells them apart.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mpc.config.connectivity import check_connectivity, first_mistakes_only
from mpc.config.keys.field import DemandKeys
from mpc.config.keys.network import (
    JunctionKeys,
    NodeKeys,
    OutletKeys,
    PipeKeys,
    SingleOutletKeys,
    StorageKeys,
    TankKeys,
)
from mpc.config.keys.series import PatternKeys
from mpc.config.parts import SeriesMaker
from mpc.config.reader import Reader, raw_key
from mpc.config.series import Constant, Series
from mpc.config.site import OUTLET, STORAGE, Demand, Junction, Outlet, Pipe, Tank
from mpc.config.tags import TagOwner
from mpc.config.wells import PumpSlot
from mpc.units import HOUR

MAX_LIMITED_JUNCTIONS = 500
MAX_DEMANDS = 1000  # distinct series; junctions that share a pattern count as one


@dataclass(frozen=True)
class NetworkParts:
    """The parts of a `Site` that the network's tables give, and those of them that can have tags."""

    pipes: tuple[Pipe, ...]
    outlets: tuple[Outlet, ...]
    tanks: tuple[Tank, ...]
    junctions: tuple[Junction, ...]
    demands: tuple[Demand, ...]
    positions: dict[str, tuple[float, float]]
    elevations: dict[str, float]
    tag_owners: tuple[TagOwner, ...]


def read_network(reader: Reader, series: SeriesMaker, pumps: Sequence[PumpSlot]) -> NetworkParts:
    """Read the network's tables. Mistakes go to the reader, and the result is of use only without any."""
    outlet_keys, tank_keys = reader.named(OutletKeys, "outlets"), reader.named(TankKeys, "tanks")
    with first_mistakes_only(reader, "junctions"):
        junction_keys = reader.named(JunctionKeys, "junctions")
    nodes: dict[str, NodeKeys] = {**outlet_keys, **tank_keys, **junction_keys}
    outlets, tanks, demands = _single_works(reader, series, nodes)
    owners = []

    for name, outlet in outlet_keys.items():
        place = f"outlets.{name}"
        owners.append(
            TagOwner(name, "outlets", ("head", "flow"), len(outlets), [(f"{place}.tags", outlet.tags)])
        )
        if flow := series.limit(f"{place}.demand_m3_h", outlet.demand_m3_h, "demand"):
            demands.append(Demand(name, flow, outlet=len(outlets)))
        outlets.append(Outlet(name, series.of(f"{place}.head_m", outlet.head_m, "rest_head"), outlet.two_way))
    for name, tank in tank_keys.items():
        place = f"tanks.{name}"
        owners.append(
            TagOwner(name, "tanks", ("level",), len(tanks), [(f"{place}.tags", tank.tags)], tank.area_m2)
        )
        if flow := series.limit(f"{place}.demand_m3_h", tank.demand_m3_h, "demand"):
            demands.append(Demand(name, flow, tank=len(tanks)))
        tanks.append(_tank(name, tank))
    limited = {name: keys for name, keys in junction_keys.items() if keys.is_limited}
    for index, (name, keys) in enumerate(limited.items()):
        owners.append(
            TagOwner(name, "junctions", ("pressure",), index, [(f"junctions.{name}.tags", keys.tags)])
        )
    with first_mistakes_only(reader, "junctions"):
        demands += _junction_demands(reader, series, junction_keys)

    if len(limited) > MAX_LIMITED_JUNCTIONS:
        cause = f"{len(limited)} have a pressure limit, and the limit is {MAX_LIMITED_JUNCTIONS}"
        reader.refuse("junctions", cause, "Keep the limits at the highest and lowest points of each zone")
    if len(demands) > MAX_DEMANDS:
        cause = f"there are {len(demands)} demand series, and the limit is {MAX_DEMANDS}"
        reader.refuse("junctions", cause, "Let junctions share [patterns], with base_demand_m3_h")
    check_connectivity(reader, pumps, demands, outlets, tanks)
    with first_mistakes_only(reader, "pipes"):
        pipes = tuple(_pipes(reader, pumps))
    return NetworkParts(
        pipes=pipes,
        outlets=tuple(outlets),
        tanks=tuple(tanks),
        junctions=tuple(_junction(series, name, keys) for name, keys in limited.items()),
        demands=tuple(demands),
        positions={n: (k.x_m, k.y_m) for n, k in nodes.items() if k.x_m is not None and k.y_m is not None},
        elevations={name: keys.elevation_m for name, keys in junction_keys.items()},
        tag_owners=tuple(owners),
    )


def _single_works(
    reader: Reader, series: SeriesMaker, nodes: dict[str, NodeKeys]
) -> tuple[list[Outlet], list[Tank], list[Demand]]:
    """What `[outlet]`, `[storage]` and `[demand]` describe. The outlet joins `nodes`."""
    has_other_ends = bool(reader.raw_named("outlets") or reader.raw_named("tanks"))
    if has_other_ends and "outlet" not in reader.document:
        for table, remedy in (
            ("demand", "Give demand_m3_h to an outlet, a tank or a junction instead"),
            ("storage", "Describe the tank under [tanks.NAME] instead"),
        ):
            if table in reader.document:
                reader.refuse(table, "this table belongs to [outlet], which is absent", remedy)
        _refuse_tag(reader, "outlet_head", "outlet", "Give each outlet's head under [outlets.NAME.tags]")
        _refuse_tag(reader, "storage", "storage", "Give each tank's level under [tanks.NAME.tags]")
        return [], [], []
    if reader.raw_named("tanks") and "storage" not in reader.document:
        _refuse_tag(reader, "storage", "storage", "Give each tank's level under [tanks.NAME.tags]")

    head: Series = Constant(0.0)
    if outlet := reader.table(SingleOutletKeys, "outlet"):
        head, nodes[OUTLET] = series.of("outlet.head_m", outlet.head_m, "rest_head"), outlet
    tanks, demands = [], []
    if storage := reader.optional(StorageKeys, "storage"):
        final = storage.initial_m3 if storage.final_m3 is None else storage.final_m3
        tanks.append(Tank(STORAGE, storage.min_m3, storage.max_m3, storage.initial_m3, final, outlet=0))
    taken_elsewhere = has_other_ends or bool(reader.raw_named("junctions"))
    if demand := (reader.optional if taken_elsewhere else reader.table)(DemandKeys, "demand"):
        flow = series.of_table("demand", demand, "flow_m3_h", "demand")
        demands.append(Demand(OUTLET, flow, tank=0) if storage else Demand(OUTLET, flow, outlet=0))
    return [Outlet(OUTLET, head)], tanks, demands


def _refuse_tag(reader: Reader, signal: str, table: str, remedy: str) -> None:
    if raw_key(reader.document.get("plant"), signal) is not None:
        reader.refuse(f"plant.{signal}", f"this tag belongs to [{table}], which is absent", remedy)


def _tank(name: str, keys: TankKeys) -> Tank:
    final = keys.initial_level_m if keys.final_level_m is None else keys.final_level_m
    least, most, initial, final = (
        level * keys.area_m2 for level in (keys.min_level_m, keys.max_level_m, keys.initial_level_m, final)
    )
    return Tank(name, least, most, initial, final, floor=keys.floor_m, area=keys.area_m2)


def _junction(series: SeriesMaker, name: str, keys: JunctionKeys) -> Junction:
    return Junction(
        name=name,
        elevation=keys.elevation_m,
        min_pressure=series.limit(f"junctions.{name}.min_pressure_m", keys.min_pressure_m),
        max_pressure=series.limit(f"junctions.{name}.max_pressure_m", keys.max_pressure_m),
    )


def _junction_demands(
    reader: Reader, series: SeriesMaker, junctions: Mapping[str, JunctionKeys]
) -> Iterator[Demand]:
    """The junctions' demands. All that follow one pattern, or none, are one demand: a town has thousands."""
    patterns, pattern_names = reader.named(PatternKeys, "patterns"), reader.raw_named("patterns")
    bases: defaultdict[str | None, list[tuple[str, float]]] = defaultdict(list)
    for name, keys in junctions.items():
        if isinstance(keys.demand_m3_h, float):
            bases[None].append((name, keys.demand_m3_h))
        elif flow := series.limit(f"junctions.{name}.demand_m3_h", keys.demand_m3_h, "demand"):
            yield Demand(name, flow, junctions=((name, 1.0),))
        for pattern_name, base in keys.base_demand_m3_h.items():
            if pattern_name in pattern_names:
                bases[pattern_name].append((name, base))
            else:
                place = f"{reader.named_place('junctions', name)}.base_demand_m3_h"
                reader.check_name(place, pattern_name, "pattern", pattern_names)
    for name, pattern in patterns.items():
        if min(pattern.values) < 0:
            place = reader.named_place("patterns", name)
            reader.refuse(place, "a demand cannot be negative", "Write factors of 0 or more")
    for followed, members in bases.items():
        if whole := sum(base for _, base in members):
            shares = tuple((name, base / whole) for name, base in members if base)
            if followed is None:
                yield Demand("constant demands", Constant(whole / HOUR), junctions=shares)
            elif followed in patterns:
                yield Demand(followed, series.of_pattern(patterns[followed], whole / HOUR), junctions=shares)


def _pipes(reader: Reader, pumps: Sequence[PumpSlot]) -> Iterator[Pipe]:
    pump_index = {pump.name: n for n, pump in enumerate(pumps)}
    for index, raw in enumerate(reader.raw_listed("pipes")):
        place = reader.pipe_place(index)
        if (keys := reader.validate(PipeKeys, raw, place)) is None:
            continue
        for key in ("open_while", "closed_while"):
            if (pump := getattr(keys, key)) is not None:
                reader.check_name(f"{place}.{key}", pump, "pump in a well", pump_index)
        yield Pipe(
            name=keys.name,
            start=keys.from_,
            end=keys.to,
            length=keys.length_m,
            diameter=keys.diameter_mm / 1000,
            hazen_williams_c=keys.hazen_williams_c,
            roughness=None if keys.roughness_mm is None else keys.roughness_mm / 1000,
            minor_loss=keys.minor_loss,
            check_valve=keys.check_valve,
            open_while=pump_index.get(keys.open_while or ""),
            closed_while=pump_index.get(keys.closed_while or ""),
        )
