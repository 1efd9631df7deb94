"""An EPANET model's well field as a commented site file."""

import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from mpc.commission.epanet import notes
from mpc.commission.epanet.comparison import ComparedWell, compare
from mpc.commission.epanet.demands import JunctionTables, tariff_tables
from mpc.commission.epanet.draft import Table, comment_lines, document, inline_list, rounded
from mpc.commission.epanet.inp import read_inp
from mpc.commission.epanet.model import Findings, Model
from mpc.commission.epanet.outlets import outlet_tables
from mpc.commission.epanet.places import find_places
from mpc.commission.epanet.solved_model import SolvedModel, solve_model
from mpc.commission.epanet.tables import FieldTables, Names
from mpc.commission.epanet.tanks import tank_tables
from mpc.config.errors import InputError, Mistake
from mpc.config.load import parse_site
from mpc.config.site import Site

# An aquifer with no drawdown, as in EPANET, so that the new site gives EPANET's flows.
PLACEHOLDER_TRANSMISSIVITY = 1000.0  # m²/s
PLACEHOLDER_STORATIVITY = 0.0005
MAX_PIPES_IN_SITE_FILE = 100  # besides those that only collect the wells' water
_MAX_TITLE = 100  # characters: the limit of a name in a site file

_PLANT = """\
# To run the daemon, name the PLC and its tags. {name} stands for each well's, pump's or tank's name.
# [plant]
# endpoint = "opc.tcp://127.0.0.1:4840"
# plant_heartbeat = "nsu=urn:plant;s=Heartbeat"
# controller_heartbeat = "nsu=urn:plant;s=Watchdog"
#
# [plant.wells]
# head = { node = "nsu=urn:plant;s={name}.Head", unit = "m" }
# flow = { node = "nsu=urn:plant;s={name}.Flow", unit = "m3/h" }
# setting = { node = "nsu=urn:plant;s={name}.Setting", unit = "%" }
# setting_feedback = { node = "nsu=urn:plant;s={name}.Speed", unit = "%" }
# available = "nsu=urn:plant;s={name}.Available"
#
# [plant.tanks]
# level = { node = "nsu=urn:plant;s={name}.Level", unit = "m" }\
"""


@dataclass(frozen=True)
class Imported:
    text: str
    network_text: str | None  # of the network file, where the network is large
    site: Site
    start: datetime  # the model's time 0, on the site's clock
    wells: tuple[ComparedWell, ...]
    findings: Findings


def import_epanet(
    path: Path,
    outlet: str | Sequence[str] = (),
    close: Collection[str] = (),
    network_file: str = "network.toml",
) -> Imported:
    """The model from its wells to one outlet or several, or all of it, without the links in `close`."""
    inp, findings = read_inp(path), Findings(str(path))
    solved = solve_model(inp, [outlet] if isinstance(outlet, str) else outlet, close, findings)
    model, layout = solved.model, solved.layout
    aquifer = _aquifer(solved, findings)
    names, places = Names(layout), find_places(model, layout, findings)
    field = FieldTables(solved, names, places, findings)
    nodes = JunctionTables(solved, names, places, findings)
    tables = [
        Table("", values={"format": 1, "name": model.title[:_MAX_TITLE] or path.stem}),
        Table("[control]", values={"step": "1h", "horizon": 24, "mode": "advisory", "timezone": "UTC"}),
        *outlet_tables(solved, names, places, findings),
        *tank_tables(solved, names, places, findings),
        *tariff_tables(solved, findings),
        aquifer,
        *_water(model),
        *field.pumps,
        *field.wells,
        *field.groups,
    ]
    findings.stop_if_wrong()
    notes.note_assumptions(solved, inp.unknown_sections, findings)
    notes.note_links_left_out(solved, findings)

    body = [table.lines() for table in tables]
    network = [table.lines() for table in (*nodes.patterns, nodes.junctions) if table.values]
    if len(layout.links) - len(layout.collectors) <= MAX_PIPES_IN_SITE_FILE:
        body += [*(table.lines() for table in field.pipes), *network]
        network_text = None
        site = _loaded(path, document(body))
    else:
        heading = comment_lines(f"The pipes, demand patterns and junctions of the EPANET model {path.name}.")
        network_text = document([heading, inline_list("pipes", field.pipes), *network])
        site = _loaded(path, document(body), network_text)
        remark = "To limit the pressure at one of its nodes, add [junctions.NAME] with min_pressure_m here."
        body.append(Table("[network]", remark, {"file": network_file}).lines())
    wells = compare(site, solved, names, findings)
    text = document([_preface(path, solved, findings), *body, [_PLANT]])
    return Imported(text, network_text, site, solved.start, wells, findings)


def _aquifer(solved: SolvedModel, findings: Findings) -> Table:
    aquifer = Table(
        "[aquifer]", "EPANET has no aquifer. Placeholders here give no drawdown.", {"model": "theis"}
    )
    aquifer.hold_place("transmissivity_m2_s", PLACEHOLDER_TRANSMISSIVITY, "from `wellmpc fit`")
    aquifer.hold_place("storativity", PLACEHOLDER_STORATIVITY, "from `wellmpc fit`")
    findings.to_fill_in += [
        "aquifer: EPANET has none. `wellmpc fit` finds it from a pumping test or a SCADA history. A drawdown "
        "curve holds the aquifer's share too, so fit the well losses with it, or that share counts twice.",
        "wells.*.radius_m: each well's radius.",
        "wells.*.min_head_m: the lowest level that each pump may draw to. There is no limit until it is set.",
        "control.timezone, and [plant] with the PLC's tags.",
    ]
    if not solved.layout.is_one_works and any(node.demands for node in solved.layout.nodes.values()):
        findings.to_fill_in.append(
            "junctions.NAME.min_pressure_m, where the pressure matters. There is no limit until it is set."
        )
    return aquifer


def _water(model: Model) -> list[Table]:
    darcy = model.friction == "D-W"
    return [Table("[water]", values={"viscosity_m2_s": rounded(model.viscosity, 4)})] if darcy else []


def _loaded(path: Path, text: str, network_text: str = "") -> Site:
    try:
        return parse_site(tomllib.loads(text) | tomllib.loads(network_text), path)
    except InputError as error:
        # The place is a key of a file that was never written, so it is given in the model's terms.
        remedy = "Correct it in the model"
        raise InputError(Mistake(_as_element(m.place), m.cause, remedy) for m in error.mistakes) from None


def _as_element(place: str) -> str:
    place = re.sub(r"pipes\[\d+\] \((\S+)\)", r"pipe \1", place)
    return re.sub(r"(?<=: )(junction|tank|pump)s\.", r"\1 ", place)


def _preface(path: Path, solved: SolvedModel, findings: Findings) -> list[str]:
    lines = comment_lines(
        f"Imported from the EPANET model {path.name} ({solved.model.flow_unit}, {solved.model.friction}), "
        f"whose time 0 is {solved.start:%Y-%m-%dT%H:%M} here. "
        "`wellmpc check` lists the values marked FILL IN until they are changed."
    )
    for heading, entries in findings.sections():
        lines += ["#", f"# {heading}:", *(line for note in entries for line in comment_lines(note, "- "))]
    return lines
