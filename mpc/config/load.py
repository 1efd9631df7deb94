"""From a site file to a `Site`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from mpc.config.errors import InputError, suggest
from mpc.config.keys import field
from mpc.config.keys.control import ControlKeys, SafetyKeys
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.planner import PlannerKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.keys.web import HistoryKeys, WebKeys
from mpc.config.reader import Reader
from mpc.config.series import Constant, Repeating, Series
from mpc.config.site import (
    OUTLET,
    Group,
    HeadDifference,
    Pipe,
    Point,
    Pump,
    Site,
    Storage,
    Tariff,
    UniformAquifer,
    Well,
)
from mpc.config.tags import resolve_tags
from mpc.config.text import read_text
from mpc.config.tree import Branch, drain
from mpc.config.units import HOUR, MINUTE, WEEK, format_duration

MAX_SITE_BYTES = 4 * 2**20
MAX_ENTRIES = {
    "wells": 200,
    "monitors": 200,
    "pumps": 200,
    "groups": 200,
    "head_differences": 400,
    "pipes": 5000,
}
_TABLES = (
    *MAX_ENTRIES,
    *("control", "outlet", "water", "aquifer", "demand", "tariff", "storage"),
    *("planner", "safety", "history", "simulator", "plant", "operator", "web"),
)


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. `InputError` lists all its mistakes at once."""
    path = Path(path)
    return parse_site(read_document(path), path)


def read_document(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, max_bytes=MAX_SITE_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError.at(path, f"not valid TOML: {error}", "Correct that line") from None


def parse_site(document: Mapping[str, Any], path: Path) -> Site:
    """A site from parsed TOML. Relative paths in it start from `path`'s folder."""
    reader = Reader(document, path)
    _check_size(reader)
    top = reader.validate(field.TopKeys, {k: document[k] for k in ("format", "name") if k in document}, "")
    control = reader.table(ControlKeys, "control")
    outlet = reader.table(field.OutletKeys, "outlet")
    water = reader.table(field.WaterKeys, "water")
    aquifer = reader.table(field.AquiferKeys, "aquifer")
    pumps = {name: _pump(name, keys) for name, keys in reader.named(field.PumpKeys, "pumps").items()}
    wells = reader.named(field.WellKeys, "wells")
    monitors = reader.named(field.MonitorKeys, "monitors")
    pipes = reader.listed(field.PipeKeys, "pipes")
    differences = reader.listed(field.HeadDifferenceKeys, "head_differences")
    groups = reader.named(field.GroupKeys, "groups")
    demand = reader.table(field.DemandKeys, "demand")
    tariff = reader.optional(field.TariffKeys, "tariff")
    storage = reader.optional(field.StorageKeys, "storage")
    planner = reader.table(PlannerKeys, "planner")
    safety = reader.table(SafetyKeys, "safety")
    history = reader.table(HistoryKeys, "history")
    simulator = reader.table(SimulatorKeys, "simulator")
    plant = reader.optional(PlantKeys, "plant")
    operator = reader.optional(OperatorKeys, "operator")
    web = reader.optional(WebKeys, "web")

    _check_names(reader)
    _check_spacing(reader, wells, monitors)
    branches = _branches(reader)
    own_tags = {name: keys.tags for name, keys in wells.items()} | {n: k.tags for n, k in monitors.items()}
    tags = resolve_tags(plant, own_tags, reader.mistakes) if plant else None

    series = _SeriesMaker(reader, control)
    points = {name: series.point(f"wells.{name}", name, keys) for name, keys in wells.items()}
    points |= {name: series.point(f"monitors.{name}", name, keys) for name, keys in monitors.items()}
    minimums = [series.of(f"head_differences[{n}].min_m", d.min_m) for n, d in enumerate(differences, 1)]
    group_flows = {
        n: series.limit(f"groups.{n}.max_flow_m3_h", g.max_flow_m3_h, 1 / HOUR) for n, g in groups.items()
    }
    demand_series = demand and series.of("demand.flow_m3_h", demand.flow_m3_h, 1 / HOUR)
    priced = _tariff(tariff, series.of("tariff.price_per_kwh", tariff.price_per_kwh)) if tariff else None

    reader.stop_if_wrong()
    assert top and control and outlet and water and aquifer and demand_series
    assert planner and safety and history and simulator
    index = {name: position for position, name in enumerate(points)}
    return Site(
        name=top.name or path.stem,
        path=path.absolute(),
        outlet_head=outlet.head_m,
        viscosity=water.viscosity_m2_s,
        aquifer=UniformAquifer(aquifer.transmissivity_m2_s, aquifer.storativity, aquifer.leakage_factor_m),
        wells=tuple(_well(points[name], keys, pumps[keys.pump]) for name, keys in wells.items()),
        monitors=tuple(points[name] for name in monitors),
        pipes=tuple(_pipe(keys, branches[n]) for n, keys in enumerate(pipes)),
        head_differences=tuple(
            HeadDifference(index[keys.higher], index[keys.lower], minimum)
            for keys, minimum in zip(differences, minimums, strict=True)
        ),
        groups=tuple(
            Group(name, tuple(sorted({index[w] for w in keys.wells})), group_flows[name], keys.max_volume_m3)
            for name, keys in groups.items()
        ),
        demand=demand_series,
        tariff=priced,
        storage=_storage(storage) if storage else None,
        control=control,
        planner=planner,
        safety=safety,
        history=history,
        simulator=simulator,
        plant=plant,
        tags=tags,
        operator=operator,
        web=web,
    )


def _check_size(reader: Reader) -> None:
    for name, most in MAX_ENTRIES.items():
        entries = reader.document.get(name)
        if isinstance(entries, dict | list) and len(entries) > most:
            reader.refuse(name, f"there are {len(entries)}, and the limit is {most}", "Split the field")
    reader.stop_if_wrong()


def _key(raw: object, key: str) -> object:
    return raw.get(key) if isinstance(raw, dict) else None


def _check_names(reader: Reader) -> None:
    """On the raw tables, so that a wrong name shows even where the table has another mistake."""
    for name in reader.document:
        if name not in (*_TABLES, "format", "name"):
            reader.refuse(name, "unknown key", suggest(name, (*_TABLES, "format", "name")))
    wells, monitors = reader.raw_named("wells"), reader.raw_named("monitors")
    if not wells:
        reader.refuse("wells", "the site has no wells", "Add a [wells.NAME] table")
    if OUTLET in wells:
        reader.refuse(f"wells.{OUTLET}", "this name is kept for the outlet", "Rename the well")
    for name, raw in wells.items():
        reader.check_name(f"wells.{name}.pump", _key(raw, "pump"), "pump", reader.raw_named("pumps"))
        if name in monitors:
            reader.refuse(f"monitors.{name}", "a well has the same name", "Rename one of them")
    for n, raw in enumerate(reader.raw_listed("head_differences"), 1):
        for key in ("higher", "lower"):
            reader.check_name(
                f"head_differences[{n}].{key}", _key(raw, key), "well or monitor", wells | monitors
            )
        if _key(raw, "higher") == _key(raw, "lower") is not None:
            reader.refuse(f"head_differences[{n}]", "higher and lower are the same point", "Name two points")
    for name, raw in reader.raw_named("groups").items():
        members = _key(raw, "wells")
        for member in members if isinstance(members, list) else ():
            reader.check_name(f"groups.{name}.wells", member, "well", wells)


def _check_spacing(
    reader: Reader, wells: Mapping[str, field.WellKeys], monitors: Mapping[str, field.MonitorKeys]
) -> None:
    """Theis and Hantush have no value inside a well's bore."""
    earlier: dict[str, field.WellKeys] = {}
    for table, points in (("wells", wells), ("monitors", monitors)):
        for name, point in points.items():
            for other, well in earlier.items():
                if abs(complex(point.x_m - well.x_m, point.y_m - well.y_m)) < well.radius_m:
                    reader.refuse(f"{table}.{name}", f"it lies inside well {other}", "Correct x_m and y_m")
                    break
            if isinstance(point, field.WellKeys):
                earlier[name] = point


def _branches(reader: Reader) -> dict[int, Branch]:
    ends = []
    for raw in reader.raw_listed("pipes"):
        one, other = _key(raw, "from"), _key(raw, "to")
        if not (isinstance(one, str) and isinstance(other, str)):
            return {}  # reported with that pipe's keys
        ends.append((one, other))
    return drain(ends, list(reader.raw_named("wells")), reader.mistakes)


class _SeriesMaker:
    def __init__(self, reader: Reader, control: ControlKeys | None) -> None:
        self.reader = reader
        self.control = control

    def of(self, place: str, value: float | list[float], unit: float = 1.0) -> Series:
        values = value if isinstance(value, list) else [value]
        if len(values) == 1 or self.control is None:
            return Constant(values[0] * unit)
        span = len(values) * self.control.step
        if WEEK % span:
            cause = f"{len(values)} steps span {format_duration(span)}, which does not divide a week"
            self.reader.refuse(place, cause, "Give one value per step, for a day or a week")
        return Repeating(tuple(v * unit for v in values), self.control.step, ZoneInfo(self.control.timezone))

    def limit(self, place: str, value: float | list[float] | None, unit: float = 1.0) -> Series | None:
        return None if value is None else self.of(place, value, unit)

    def point(self, place: str, name: str, keys: field.PointKeys) -> Point:
        return Point(
            name=name,
            x=keys.x_m,
            y=keys.y_m,
            rest_head=self.of(f"{place}.rest_head_m", keys.rest_head_m),
            min_head=self.limit(f"{place}.min_head_m", keys.min_head_m),
            max_head=self.limit(f"{place}.max_head_m", keys.max_head_m),
        )


def _pump(name: str, keys: field.PumpKeys) -> Pump:
    efficiency = (
        keys.efficiency if isinstance(keys.efficiency, list) else [keys.efficiency] * len(keys.head_m)
    )
    return Pump(
        name=name,
        flow=tuple(flow / HOUR for flow in keys.flow_m3_h),
        head=tuple(keys.head_m),
        efficiency=tuple(efficiency),
        speed_law=keys.speed_law,
        min_speed=keys.min_speed,
        min_flow=keys.min_flow_m3_h / HOUR,
        min_run=keys.min_run,
        min_rest=keys.min_rest,
        start_cost=keys.start_cost,
    )


def _well(point: Point, keys: field.WellKeys, pump: Pump) -> Well:
    return Well(
        **vars(point),
        radius=keys.radius_m,
        pump=pump,
        linear_loss=keys.linear_loss_s_m2,
        quadratic_loss=keys.quadratic_loss_s2_m5,
        max_flow=pump.flow[-1]
        if keys.max_flow_m3_h is None
        else min(pump.flow[-1], keys.max_flow_m3_h / HOUR),
    )


def _pipe(keys: field.PipeKeys, branch: Branch) -> Pipe:
    return Pipe(
        upstream=branch.upstream,
        downstream=branch.downstream,
        length=keys.length_m,
        diameter=keys.diameter_mm / 1000,
        hazen_williams_c=keys.hazen_williams_c,
        roughness=None if keys.roughness_mm is None else keys.roughness_mm / 1000,
        minor_loss=keys.minor_loss,
        wells=branch.wells,
    )


def _tariff(keys: field.TariffKeys, price: Series) -> Tariff:
    hours, minutes = map(int, keys.published_at.split(":"))
    return Tariff(price, keys.surcharge_per_kwh, hours * HOUR + minutes * MINUTE, keys.currency)


def _storage(keys: field.StorageKeys) -> Storage:
    final = keys.initial_m3 if keys.final_m3 is None else keys.final_m3
    return Storage(keys.min_m3, keys.max_m3, keys.initial_m3, final)
