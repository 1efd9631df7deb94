"""From a site file to a `Site`."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpc.config.errors import InputError
from mpc.config.files.text import read_text
from mpc.config.keys import field
from mpc.config.keys.control import ControlKeys, SafetyKeys
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.planner import PlannerKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.keys.web import HistoryKeys, WebKeys
from mpc.config.parts import (
    SeriesMaker,
    make_aquifer,
    make_pipe,
    make_pumps,
    make_storage,
    make_tariff,
    make_well,
)
from mpc.config.reader import Reader
from mpc.config.relations import branches_of, check_names, check_size, check_spacing
from mpc.config.site import (
    Group,
    HeadDifference,
    Site,
)
from mpc.config.tags import resolve_tags

MAX_SITE_BYTES = 4 * 2**20
# What a line that is not TOML usually holds.
_SLIPS = {
    r"[“”„‘’]": 'Use straight quotes (")',
    r"\xa0": "Replace the non-breaking spaces with ordinary ones",
    r'"[^"]*\\': "Write a Windows path with / or in single quotes",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point",
    r"=\s*[\d.]+\s*(?:ms|s|min|h|d)\b": 'Put a duration in quotes, as in "15min"',
    r"^\s*\[[^\"']*(?:[^\x00-\x7f]|\w \w)": 'Put the name in quotes, as in [wells."Ø 1"]',
}


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. `InputError` lists all its mistakes at once."""
    path, notes = Path(path), list[str]()
    site = parse_site(read_document(path, notes), path)
    return replace(site, notes=(*notes, *site.notes)) if notes else site


def read_document(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    text = read_site_text(path, notes)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError.at(path, "its brackets are nested too deeply", "Correct them") from None
    except ValueError as error:
        raise InputError.at(path, f"not valid TOML: {error}", _remedy(text, str(error))) from None


def read_site_text(path: Path, notes: list[str] | None = None) -> str:
    return read_text(path, max_bytes=MAX_SITE_BYTES, notes=notes)


def _remedy(text: str, complaint: str) -> str:
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    return next(
        (remedy for pattern, remedy in _SLIPS.items() if re.search(pattern, line)), "Correct that line"
    )


def parse_site(document: Mapping[str, Any], path: Path) -> Site:
    """A site from parsed TOML. Relative paths in it start from `path`'s folder."""
    reader = Reader(document, path)
    check_size(reader)
    top = reader.validate(field.TopKeys, {k: document[k] for k in ("format", "name") if k in document}, "")
    control = reader.table(ControlKeys, "control")
    outlet = reader.table(field.OutletKeys, "outlet")
    water = reader.table(field.WaterKeys, "water")
    aquifer = make_aquifer(reader, control)
    pumps = make_pumps(reader)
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

    check_names(reader)
    check_spacing(reader, wells, monitors)
    branches = branches_of(reader)
    own_tags = {name: keys.tags for name, keys in wells.items()} | {n: k.tags for n, k in monitors.items()}
    tags = resolve_tags(plant, own_tags, reader.mistakes) if plant else None

    series = SeriesMaker(reader, control)
    points = {name: series.point(f"wells.{name}", name, keys) for name, keys in wells.items()}
    points |= {name: series.point(f"monitors.{name}", name, keys) for name, keys in monitors.items()}
    minimums = [
        series.of(f"head_differences[{n}].min_m", d.min_m, "head_limit") for n, d in enumerate(differences, 1)
    ]
    group_flows = {
        n: series.limit(f"groups.{n}.max_flow_m3_h", g.max_flow_m3_h, "flow_limit") for n, g in groups.items()
    }
    demand_series = demand and series.of_table("demand", demand, "flow_m3_h", "demand")
    priced = (
        make_tariff(tariff, series.of_table("tariff", tariff, "price_per_kwh", "price")) if tariff else None
    )

    reader.stop_if_wrong()
    assert top and control and outlet and water and aquifer and demand_series
    assert planner and safety and history and simulator
    index = {name: position for position, name in enumerate(points)}
    return Site(
        name=top.name or path.stem,
        path=path.absolute(),
        outlet_head=outlet.head_m,
        viscosity=water.viscosity_m2_s,
        aquifer=aquifer,
        wells=tuple(make_well(points[name], keys, pumps[keys.pump]) for name, keys in wells.items()),
        monitors=tuple(points[name] for name in monitors),
        pipes=tuple(make_pipe(keys, branches[n]) for n, keys in enumerate(pipes)),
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
        storage=make_storage(storage) if storage else None,
        control=control,
        planner=planner,
        safety=safety,
        history=history,
        simulator=simulator,
        plant=plant,
        tags=tags,
        operator=operator,
        web=web,
        notes=tuple(dict.fromkeys(reader.notes)),
    )
