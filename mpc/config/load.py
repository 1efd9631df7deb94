"""Reads a site file into a `Site`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpc.config.document import include_network_file, read_document
from mpc.config.groups import make_analysers, make_groups, make_quality
from mpc.config.keys import field
from mpc.config.keys.control import ControlKeys, SafetyKeys
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.planner import PlannerKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.keys.web import HistoryKeys, WebKeys
from mpc.config.network import read_network
from mpc.config.parts import SeriesMaker, make_aquifer, make_pump_types, make_tariff
from mpc.config.reader import Reader
from mpc.config.relations import check_names, check_size, check_spacing
from mpc.config.site import HeadDifference, Site
from mpc.config.tags import resolve_tags
from mpc.config.wells import make_pumps, make_well, pump_slots, well_tag_owners


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. `InputError` lists all its mistakes at once."""
    return _load(Path(path), lenient=False)


def load_site_leniently(path: str | Path) -> Site:
    """Read a site even if a download has failed. A series whose file cannot be read has a `failure`."""
    return _load(Path(path), lenient=True)


def _load(path: Path, *, lenient: bool) -> Site:
    notes: list[str] = []
    site = parse_site(read_document(path, notes), path, lenient=lenient)
    return replace(site, notes=(*notes, *site.notes)) if notes else site


def parse_site(document: Mapping[str, Any], path: Path, *, lenient: bool = False) -> Site:
    """A site from parsed TOML. Relative paths in it start from `path`'s folder."""
    reader = Reader(document, path)
    include_network_file(reader)
    check_size(reader)
    top = reader.validate(field.TopKeys, {k: document[k] for k in ("format", "name") if k in document}, "")
    control = reader.table(ControlKeys, "control")
    water = reader.table(field.WaterKeys, "water")
    aquifer = make_aquifer(reader, control)
    pump_types = make_pump_types(reader)
    wells = reader.named(field.WellKeys, "wells")
    monitors = reader.named(field.MonitorKeys, "monitors")
    differences = reader.listed(field.HeadDifferenceKeys, "head_differences")
    groups = reader.named(field.GroupKeys, "groups")
    tariff = reader.optional(field.TariffKeys, "tariff")
    planner = reader.table(PlannerKeys, "planner")
    safety = reader.table(SafetyKeys, "safety")
    history = reader.table(HistoryKeys, "history")
    simulator = reader.table(SimulatorKeys, "simulator")
    plant = reader.optional(PlantKeys, "plant")
    operator = reader.optional(OperatorKeys, "operator")
    web = reader.optional(WebKeys, "web")

    check_names(reader)
    check_spacing(reader, wells, monitors)
    series = SeriesMaker(reader, control, lenient=lenient)
    slots = pump_slots(reader)
    network = read_network(reader, series, slots)
    owners = [*well_tag_owners(reader, slots, wells, monitors, pump_types), *network.tag_owners]
    analysers, quality_tags = make_analysers(reader, wells)
    tags = resolve_tags(plant, owners, reader.mistakes) + quality_tags if plant else None

    points = {name: series.point(f"wells.{name}", name, keys) for name, keys in wells.items()}
    points |= {name: series.point(f"monitors.{name}", name, keys) for name, keys in monitors.items()}
    minimums = [
        series.of(f"head_differences[{n}].min_m", d.min_m, "head_limit") for n, d in enumerate(differences, 1)
    ]
    qualities = {name: make_quality(series, name, keys) for name, keys in wells.items()}
    made_groups = make_groups(series, groups, wells)
    priced = make_tariff(tariff, series) if tariff else None

    reader.stop_if_wrong()
    assert top and control and water and aquifer
    assert planner and safety and history and simulator
    index = {name: position for position, name in enumerate(points)}
    pumps = make_pumps(slots, wells, pump_types)
    return Site(
        name=top.name or path.stem,
        path=path.absolute(),
        viscosity=water.viscosity_m2_s,
        aquifer=aquifer,
        wells=tuple(
            make_well(points[name], keys, pumps, n, qualities[name])
            for n, (name, keys) in enumerate(wells.items())
        ),
        pumps=pumps,
        monitors=tuple(points[name] for name in monitors),
        pipes=network.pipes,
        outlets=network.outlets,
        tanks=network.tanks,
        junctions=network.junctions,
        positions=network.positions,
        elevations=network.elevations,
        head_differences=tuple(
            HeadDifference(index[keys.higher], index[keys.lower], minimum)
            for keys, minimum in zip(differences, minimums, strict=True)
        ),
        groups=made_groups,
        demands=network.demands,
        tariff=priced,
        control=control,
        planner=planner,
        safety=safety,
        history=history,
        simulator=simulator,
        plant=plant,
        tags=tags,
        operator=operator,
        web=web,
        document=reader.document,
        notes=tuple(dict.fromkeys(reader.notes)),
        doubts=tuple(reader.doubts),
        files=tuple(reader.files.items()),
        analysers=analysers,
    )
