"""An EPANET model's well field as a commented site file."""

import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpc.commission.epanet import remarks
from mpc.commission.epanet.draft import Table, comment_lines, document, rounded
from mpc.commission.epanet.inp import read_inp
from mpc.commission.epanet.layout import Layout, lay_out
from mpc.commission.epanet.model import Findings, Model, Solution
from mpc.commission.epanet.outlet import outlet_table
from mpc.commission.epanet.tables import FieldTables
from mpc.commission.epanet.toolkit import read_model, solve
from mpc.commission.epanet.wells import find_wells
from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.load import parse_site
from mpc.config.relations import MAX_ENTRIES
from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.hydraulics import HydraulicsError
from mpc.physics.simulation import from_settings
from mpc.units import HOUR

# An aquifer with no drawdown, as in EPANET, so that the new site gives EPANET's flows.
PLACEHOLDER_TRANSMISSIVITY = 1000.0
PLACEHOLDER_STORATIVITY = 0.0005
AGREEMENT = 0.005

_PLANT = """\
# To run the daemon, name the PLC and its tags. {name} stands for each well's name.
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
# available = "nsu=urn:plant;s={name}.Available"\
"""


@dataclass(frozen=True)
class ImportedWell:
    """Flows are at full speed, by the new site and by EPANET; None where EPANET finds no solution."""

    name: str
    source: str
    pump: str
    flow: float | None
    epanet_flow: float | None

    @property
    def agrees(self) -> bool:
        if self.flow is None or self.epanet_flow is None:
            return False
        return abs(self.flow - self.epanet_flow) <= AGREEMENT * self.epanet_flow + 1e-6


@dataclass(frozen=True)
class Imported:
    text: str
    site: Site
    wells: tuple[ImportedWell, ...]
    findings: Findings


def import_epanet(path: Path, outlet: str, close: Collection[str] = ()) -> Imported:
    """The part of the model between its wells and `outlet`, without the links in `close`."""
    inp = read_inp(path)
    model = read_model(inp)
    findings = Findings(str(path))
    outlet = _known("--outlet", outlet, "node", model.nodes)
    closed = {_known("--close", name, "link", model.links) for name in close}
    # A pump that is off in the model is still there to be controlled.
    links = [
        k for k in model.links.values() if k.id not in closed and (k.status != "closed" or k.kind == "pump")
    ]
    drawn = find_wells(model, links, outlet)
    if len(drawn) > (most := MAX_ENTRIES["wells"]):
        raise InputError.at(path, f"there are {len(drawn)} wells, and the limit is {most}", "Split the field")
    all_pumps = {well.pump.id for well in drawn}
    all_running = solve(inp, closed, all_pumps)
    layout = lay_out(model, links, model.nodes[outlet], drawn, all_running, findings)

    wide_open = {well.pump.id for well in layout.wells} | {k.id for k in layout.used if k.kind == "FCV"}
    full = all_running if wide_open == all_pumps else solve(inp, closed, wide_open)
    field = FieldTables(model, layout, full, findings)
    remarks.note_draw_offs(model, layout, full, findings)
    findings.stop_if_wrong()
    remarks.note_assumptions(model, layout, inp.unknown_sections, findings)
    as_drawn = None if layout.outlet.holds_head else solve(inp, closed)
    tables = [
        Table("", values={"format": 1, "name": model.title[:100] or path.stem}),
        Table("[control]", values={"step": "1h", "horizon": 24, "mode": "advisory", "timezone": "UTC"}),
        outlet_table(layout, as_drawn, full, findings),
        *_placeholders(layout, full, findings),
        *_water(model),
        *field.pumps,
        *field.wells,
        *field.groups,
        *field.pipes,
    ]
    body = [table.lines() for table in tables]
    site = _loaded(document(body), path)
    flows = _flows(site, layout, full, findings)
    wells = tuple(
        ImportedWell(name, well.source.id, well.pump.id, flow, full.flow[well.pump.id] if full else None)
        for (well, name), flow in zip(field.names.items(), flows, strict=True)
    )
    text = document([_preface(path, model, findings), *body, [_PLANT]])
    return Imported(text, site, wells, findings)


def _known(option: str, name: str, kind: str, known: Mapping[str, object]) -> str:
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == name.replace(" ", "_").casefold()]
    if len(alike) != 1:
        raise InputError.at(option, f"the model has no {kind} named '{name}'", suggest(name, known))
    return alike[0]


def _placeholders(layout: Layout, full: Solution | None, findings: Findings) -> list[Table]:
    demand = Table("[demand]")
    capacity = sum(full.flow[well.pump.id] for well in layout.wells) if full else 0.0
    # Where the outlet's own demand takes all the water, the flow at full speed is no capacity.
    guess = layout.outlet.demand if layout.outlet.demand > 0.99 * capacity else capacity / 2
    demand.hold_place("flow_m3_h", rounded(max(guess * HOUR, 1.0), 3), "a number, a list or a file")
    aquifer = Table("[aquifer]", "As in EPANET, this aquifer has no drawdown.", {"model": "theis"})
    aquifer.hold_place("transmissivity_m2_s", PLACEHOLDER_TRANSMISSIVITY, "from `wellmpc fit`")
    aquifer.hold_place("storativity", PLACEHOLDER_STORATIVITY, "from `wellmpc fit`")
    findings.to_fill_in[:0] = [
        "aquifer: EPANET has none. `wellmpc fit` finds it from a pumping test or a SCADA history. A drawdown "
        "curve holds the aquifer's share too, so fit the well losses with it, or that share counts twice.",
        "demand.flow_m3_h: what the field must deliver.",
        "wells.*.radius_m: each well's radius.",
        "wells.*.min_head_m: the lowest level that each pump may draw to. There is no limit until it is set.",
        "control.timezone, and [plant] with the PLC's tags.",
    ]
    return [demand, aquifer]


def _water(model: Model) -> list[Table]:
    darcy = model.friction == "D-W"
    return [Table("[water]", values={"viscosity_m2_s": rounded(model.viscosity, 4)})] if darcy else []


def _loaded(text: str, path: Path) -> Site:
    try:
        return parse_site(tomllib.loads(text), path)
    except InputError as error:
        # The place is a key of a file that was never written: the remark above it names the element.
        pipes = [block.splitlines()[0][2:] for block in text.split("\n\n") if "[[pipes]]" in block]
        mistakes = []
        for mistake in error.mistakes:
            place = mistake.place
            for number, element in enumerate(pipes, 1):
                place = place.replace(f"pipes[{number}].", f"{element}: ").replace(
                    f"pipes[{number}]", element
                )
            mistakes.append(Mistake(place, mistake.cause, "Correct it in the model"))
        raise InputError(mistakes) from None


def _flows(site: Site, layout: Layout, full: Solution | None, findings: Findings) -> list[float | None]:
    """The site's flows at full speed, against the head that EPANET has at the outlet then."""
    if full is None:
        findings.assumed.append("EPANET finds no solution to this model, so the import could not be checked.")
        return [None] * len(site.wells)
    for drawn, well in zip(layout.wells, site.wells, strict=True):
        if (flow := full.flow[drawn.pump.id]) > well.pump.flow[-1] * (1 + AGREEMENT):
            findings.assumed.append(
                f"{drawn.pump} is held to its curve's last point, {well.pump.flow[-1] * HOUR:.4g} m³/h; "
                f"at full speed EPANET runs it to {flow * HOUR:.4g} m³/h."
            )
    rest = np.array([[well.rest_head.at(0.0) for well in site.wells]])
    try:
        operation = from_settings(Field(site), np.ones_like(rest), rest, full.head[layout.outlet.id])
    except HydraulicsError:
        return [None] * len(site.wells)
    return [float(flow) for flow in operation.flow[0]]


def _preface(path: Path, model: Model, findings: Findings) -> list[str]:
    lines = comment_lines(
        f"Imported from the EPANET model {path.name} ({model.flow_unit}, {model.friction}). "
        "`wellmpc check` lists the values marked FILL IN until they are changed."
    )
    for heading, notes in findings.sections():
        lines += ["#", f"# {heading}:", *(line for note in notes for line in comment_lines(note, "- "))]
    return lines
