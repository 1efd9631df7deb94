"""The part of a model that a site takes: all that the wells feed, as far as the outlets that are named."""

from bisect import bisect_left
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

from mpc.commission.epanet.graph import Graph, Reach
from mpc.commission.epanet.model import Link, Model, Node
from mpc.commission.epanet.solver import Solution
from mpc.commission.epanet.wells import DrawnWell, WellPump, find_well_pumps, group_into_wells

NO_FLOW = 1e-6  # m³/s: what EPANET lets through a closed link stays below this


@dataclass(frozen=True)
class Cut:
    """The user's --outlet and --close."""

    outlets: tuple[str, ...] = ()
    closed: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Collector:
    """A link that carries the whole flow of some pumps, and no other water."""

    upstream: str
    pumps: tuple[WellPump, ...]


@dataclass(frozen=True)
class Layout:
    cut: Cut
    wells: list[DrawnWell]
    nodes: Mapping[str, Node]  # after the pumps
    links: list[Link]  # between those nodes; boosters and regulating valves are among them
    outlets: list[Node]  # reservoirs, and the nodes named as outlets, whose head is fixed
    tanks: list[Node]
    transfers: list[Node]  # junctions named as outlets, whose head a tank sets: they are demands here
    collectors: Mapping[Link, Collector]
    dead_ends: list[Link]  # left out
    moved: Mapping[str, list[Node]]  # junctions that are left out, by the node that takes their demands

    @property
    def pumps(self) -> list[WellPump]:
        return [pump for well in self.wells for pump in well.pumps]

    @property
    def carrying(self) -> list[Link]:
        """Every link that the site's water passes: intakes, pumps and network."""
        intakes = (link for pump in self.pumps for _, link in pump.intake)
        return list(dict.fromkeys([*intakes, *(pump.link for pump in self.pumps), *self.links]))

    @property
    def is_one_works(self) -> bool:
        """Whether all water goes to the one named outlet, which `[outlet]` and `[demand]` then describe."""
        return len(self.cut.outlets) == len(self.outlets) == 1 and not self.tanks


def open_links(model: Model, cut: Cut) -> list[Link]:
    """A pump that is off in the model is still there to be controlled."""
    links = (link for link in model.links.values() if not link.is_unbuilt)
    return [k for k in links if k.id not in cut.closed and (k.status != "closed" or k.kind == "pump")]


def lay_out(model: Model, cut: Cut, solution: Solution | None) -> Layout:
    """`solution` has every well running, and shows which way water goes."""
    links = open_links(model, cut)
    pumps = find_well_pumps(model, links, cut.outlets)
    before_pumps = {link for pump in pumps for link in (pump.link, *pump.suction.links)}
    links = [
        link
        for link in links
        if link not in before_pumps and not (link.start in cut.outlets and _adds_or_holds_head(link))
    ]
    inside = _fed_nodes(model, Graph(links), cut, pumps, solution)
    links = [link for link in links if link.start in inside or link.end in inside]
    pumps = [pump for pump in pumps if pump.link.end in inside or _is_end(model, cut, pump.link.end)]
    names = {*inside, *(p.link.end for p in pumps), *(end for k in links for end in (k.start, k.end))}
    nodes = {name: node for name, node in model.nodes.items() if name in names}

    tanks = [node for node in nodes.values() if node.kind == "tank" and node.id not in cut.outlets]
    with_tank = {name for part in Graph(links).parts(tank.id for tank in tanks) for name in part.nodes}
    named = [nodes[name] for name in cut.outlets if name in nodes]
    transfers = [node for node in named if not node.holds_head and node.id in with_tank]
    outlets = [node for node in named if node not in transfers]
    outlets += [node for node in nodes.values() if node.kind == "reservoir" and node not in named]
    layout = Layout(cut, group_into_wells(pumps), nodes, links, outlets, tanks, transfers, {}, [], {})
    if layout.is_one_works:
        layout = replace(layout, wells=[_without_standby(well) for well in layout.wells])
    return _with_branches(layout)


def _adds_or_holds_head(link: Link) -> bool:
    return link.kind == "pump" or link.regulates


def _is_end(model: Model, cut: Cut, node: str) -> bool:
    return node in cut.outlets or (not cut.outlets and model.nodes[node].kind == "reservoir")


def _fed_nodes(
    model: Model, graph: Graph, cut: Cut, pumps: Sequence[WellPump], solution: Solution | None
) -> set[str]:
    """The nodes that the wells' water reaches before any outlet or reservoir."""
    ends = {*cut.outlets, *(node.id for node in model.nodes.values() if node.kind == "reservoir")}
    parts = list(graph.parts((pump.link.end for pump in pumps), avoiding=ends))

    def joins(part: Reach, outlet: str) -> list[Link]:
        return [link for link in graph.touching[outlet] if link.other_end(outlet) in part]

    def delivers(part: Reach) -> bool:
        if solution is None:
            return True
        return sum(solution.inflow(outlet, joins(part, outlet)) for outlet in cut.outlets) > -NO_FLOW

    if cut.outlets:
        parts = [part for part in parts if any(joins(part, outlet) for outlet in cut.outlets)]
        # Wells that feed the water which leaves an outlet lie beyond it.
        before = [part for part in parts if delivers(part)]
        if before or any(pump.link.end in cut.outlets for pump in pumps):
            parts = before
    return {name for part in parts for name in part.nodes}


def _without_standby(well: DrawnWell) -> DrawnWell:
    in_use = tuple(pump for pump in well.pumps if pump.link.status != "closed" or pump.link.controlled)
    return replace(well, pumps=in_use) if len(in_use) == 1 else well


def _with_branches(layout: Layout) -> Layout:
    """Finds the collectors. A cut model loses its dead ends, and zones fed only by a booster or valve."""
    search = Graph(layout.links).branches([node.id for node in (*layout.outlets, *layout.tanks)])
    position = search.position
    leaking = {end for link in layout.links if link.leaks for end in (link.start, link.end)}
    drawing = sorted(
        position[name]
        for name, node in layout.nodes.items()
        if name in position
        and (node.demands or node.has_emitter or name in leaking or node in layout.transfers)
    )
    discharges = [(position.get(pump.link.end, -1), pump) for pump in layout.pumps]
    collectors, moved = {}, dict[str, list[Node]]()
    gone: set[str] = set()
    idle: set[str] = set()
    for branch in search.branches:
        if branch.first in gone:
            continue
        span, link = branch.positions, branch.link
        pumps = tuple(pump for at, pump in discharges if at in span)
        draws = bisect_left(drawing, span.start) < bisect_left(drawing, span.stop)
        is_zone = branch.is_only_link and _adds_or_holds_head(link)
        if pumps:
            if branch.is_only_link and not draws:
                collectors[link] = Collector(branch.first, pumps)
        elif not draws and (layout.cut.outlets or is_zone):
            idle.update(search.nodes(branch))
            gone.update(search.nodes(branch))
        elif (
            layout.cut.outlets
            and is_zone
            and link.end == branch.first
            and not layout.nodes[link.start].holds_head
        ):
            zone = [layout.nodes[name] for name in search.nodes(branch)]
            if not any(node in layout.transfers for node in zone):
                moved.setdefault(link.start, []).extend(zone)
                gone.update(search.nodes(branch))
    return replace(
        layout,
        nodes={name: node for name, node in layout.nodes.items() if name not in gone},
        links=[link for link in layout.links if not touches(link, gone)],
        collectors=collectors,
        dead_ends=[link for link in layout.links if touches(link, idle)],
        moved=moved,
    )


def touches(link: Link, nodes: Container[str]) -> bool:
    return link.start in nodes or link.end in nodes
