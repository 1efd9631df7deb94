"""Everything that is known of a model before its site file is drafted."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from mpc.commission.epanet.controls import Switch, at_start, find_switches
from mpc.commission.epanet.draft import Value, rounded
from mpc.commission.epanet.graph import Graph
from mpc.commission.epanet.inp import Inp
from mpc.commission.epanet.layout import Cut, Layout, lay_out, open_links, touches
from mpc.commission.epanet.model import Findings, Model, Patterned
from mpc.commission.epanet.refusals import check_layout
from mpc.commission.epanet.solver import FixedLinks, Run, Solution, run, solve
from mpc.commission.epanet.toolkit import read_model
from mpc.commission.epanet.wells import find_well_pumps
from mpc.config.errors import InputError, suggest
from mpc.config.series import LIST_START
from mpc.units import format_duration

RUNNING_FLOW = 1e-5  # m³/s: a pump that gives less does not deliver


@dataclass(frozen=True)
class SolvedModel:
    """The model, the part of it that is taken, and EPANET's solutions; those are None where it finds none."""

    model: Model
    layout: Layout
    switches: Mapping[str, Switch]  # by link
    full_speed: Solution | None  # at the start, with every well's pump at full speed
    as_drawn: Solution | None  # at the start; None too if no well delivers then
    own_run: Run  # under the model's own controls
    full_speed_run: Run | None  # a day at full speed, where there are tanks

    @property
    def start(self) -> datetime:
        """The model's time 0, on the Monday from which a site's lists count."""
        return LIST_START + timedelta(seconds=self.model.clock_start)

    @property
    def typical(self) -> Solution | None:
        return self.as_drawn or self.full_speed

    def repeating(self, values: Sequence[float], interval: float) -> dict[str, Value]:
        """The keys of values that repeat from the model's time 0."""
        seconds = "seconds" if self.start.second else "minutes"
        return {
            "interval": format_duration(interval),
            "start": self.start.isoformat(timespec=seconds),
            "values": [rounded(value, 8) for value in values],
        }

    def varying(self, quantity: Patterned) -> Value:
        if quantity.pattern is None or len(set(quantity.values)) == 1:
            return rounded(quantity.values[0], 8)
        return self.repeating(quantity.values, quantity.pattern.interval)


def solve_model(inp: Inp, outlets: Sequence[str], close: Collection[str], findings: Findings) -> SolvedModel:
    """Raises `InputError` if the part that is asked for cannot be a site."""
    drawn = read_model(inp)
    cut = Cut(
        tuple(dict.fromkeys(_known("--outlet", name, "node", drawn.nodes) for name in outlets)),
        frozenset(_known("--close", name, "link", drawn.links) for name in close),
    )
    switches = {name: switch for name, switch in find_switches(drawn).items() if name not in cut.closed}
    model = at_start(drawn, switches, cut.closed)
    cut_off = _cut_off(model, cut)

    def held(running: Collection[str], valves: Collection[str] = ()) -> FixedLinks:
        """The links to close and to open. EPANET applies no rule at time 0, so that is done for it."""
        runs = {k.id for k in model.links.values() if k.status != "closed"} - cut.closed | {*running}
        opened = {name for name, s in switches.items() if (s.pump in runs) == s.open_while_running}
        return FixedLinks({*cut.closed, *(switches.keys() - opened)}, {*running, *valves, *opened}, cut_off)

    every_pump = {pump.link.id for pump in find_well_pumps(model, open_links(model, cut), cut.outlets)}
    full = solve(inp, held(every_pump))
    layout = lay_out(model, cut, full)
    pumps = {pump.link.id for pump in layout.pumps}
    if unseen := [name for name, switch in switches.items() if switch.pump not in pumps]:
        # The site cannot see that pump, so the link stays as it is at the start.
        cut = Cut(cut.outlets, cut.closed | ({*held(()).closed} & {*unseen}))
        switches = {name: switch for name, switch in switches.items() if name not in unseen}
        layout = lay_out(model, cut, full)
        pumps = {pump.link.id for pump in layout.pumps}
    check_layout(model, layout, full, findings)

    limits = {link.id for link in layout.carrying if link.kind == "FCV"}
    if limits or pumps != every_pump:
        full = solve(inp, held(pumps, limits))
    as_drawn = solve(inp, held(()))
    if as_drawn and not any(as_drawn.flow[pump] > RUNNING_FLOW for pump in pumps):
        as_drawn = None
    ends = {node.id for node in (*layout.outlets, *layout.transfers)}
    watched = pumps | {link.id for link in layout.links if touches(link, ends)}
    own_run = run(inp, FixedLinks(cut.closed, cut_off=cut_off), watched=watched)
    findings.warnings += own_run.warnings
    full_speed_run = run(inp, held(pumps, limits)) if layout.tanks else None
    taken = {link.id for link in layout.carrying}
    switches = {name: switch for name, switch in switches.items() if name in taken}
    return SolvedModel(model, layout, switches, full, as_drawn, own_run, full_speed_run)


def _cut_off(model: Model, cut: Cut) -> set[str]:
    """The junctions that no water can reach, whatever the model's controls do."""
    controlled = (link for link in model.links.values() if link.controlled and link.id not in cut.closed)
    sources = (node.id for node in model.nodes.values() if node.holds_head)
    parts = Graph({*open_links(model, cut), *controlled}).parts(sources)
    return model.nodes.keys() - {name for part in parts for name in part.nodes}


def _known(option: str, name: str, kind: str, known: Mapping[str, object]) -> str:
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == name.replace(" ", "_").casefold()]
    if len(alike) != 1:
        raise InputError.at(option, f"the model has no {kind} named '{name}'", suggest(name, known))
    return alike[0]
