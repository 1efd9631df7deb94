"""Which of a model's pumps stand in wells."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mpc.commission.epanet.graph import Graph, Reach, listed
from mpc.commission.epanet.model import Findings, Link, Model, Node

_MAX_BYPASSES = 3  # round one pump; with more ways round it, the pump is part of a looped network


@dataclass(frozen=True, eq=False)
class WellPump:
    """A pump that draws from a reservoir or tank which nothing in the model fills."""

    link: Link
    source: Node
    suction: Reach  # all that is joined to the pump's inlet, from the source

    @property
    def intake(self) -> list[tuple[str, Link]]:
        """The links from the source to the pump's inlet, each with the node that it leads to."""
        return self.suction.route(self.link.start)[::-1]


@dataclass(frozen=True, eq=False)
class DrawnWell:
    id: str  # its source's, or its pump's where several wells are drawn on one source
    pumps: tuple[WellPump, ...]

    @property
    def source(self) -> Node:
        return self.pumps[0].source


def find_well_pumps(model: Model, links: Sequence[Link], outlets: Collection[str]) -> list[WellPump]:
    pumps = [link for link in links if link.kind == "pump"]
    graph = Graph(link for link in links if link.kind != "pump")
    fed = {*outlets, *(pump.end for pump in pumps)}
    suctions: dict[str, Reach] = {}
    for zone in graph.parts(pump.start for pump in pumps):
        source = next((node for node in zone.nodes if model.nodes[node].holds_head), None)
        # A looped network with consumers is a supply zone, so a pump that draws from it is a booster.
        is_supply_zone = zone.closing and any(model.nodes[node].demand > 0 for node in zone.nodes)
        if source is not None and fed.isdisjoint(zone.nodes) and not is_supply_zone:
            suctions |= dict.fromkeys(zone.nodes, graph.reach(source))
    return [
        WellPump(pump, model.nodes[suction.root], suction)
        for pump in pumps
        if (suction := suctions.get(pump.start))
    ]


def find_bypasses(model: Model, links: Sequence[Link], pump: Link) -> list[Link]:
    """The links that lead round a pump from its reservoir, and so hide that it is a well's."""
    bypasses: list[Link] = []
    while len(bypasses) <= _MAX_BYPASSES:
        near = Graph(k for k in links if k.kind != "pump" and k not in bypasses).reach(pump.start)
        source = next((node for node in near.nodes if model.nodes[node].kind == "reservoir"), None)
        if source is None:
            break
        if pump.end not in near:
            nodes = [model.nodes[name] for name in near.nodes]
            return bypasses if all(node.kind != "tank" and node.demand <= 0 for node in nodes) else []
        intake = {link for _, link in near.route(source)}
        way = [(node, link) for node, link in reversed(near.route(pump.end)) if link not in intake]
        if not way:
            break
        # A check valve on the pump's own delivery pipe faces the other way.
        bypasses.append(next((k for node, k in way if k.one_way and k.end == node), way[0][1]))
    return []


def group_into_wells(pumps: Sequence[WellPump]) -> list[DrawnWell]:
    """Pumps on one source share a well, unless each has a drawdown curve and an intake of its own."""
    wells = []
    for source in dict.fromkeys(pump.source for pump in pumps):
        sharing = [pump for pump in pumps if pump.source is source]
        intakes = [[link for _, link in pump.intake] for pump in sharing]
        apart = len({link for intake in intakes for link in intake}) == sum(map(len, intakes))
        if sharing[1:] and apart and all(any(link.kind == "GPV" for link in intake) for intake in intakes):
            wells += [DrawnWell(pump.link.id, (pump,)) for pump in sharing]
        else:
            wells.append(DrawnWell(source.id, tuple(sharing)))
    return wells


def check_suction(model: Model, well: DrawnWell, findings: Findings) -> None:
    suction = well.pumps[0].suction
    intakes = {link: node for pump in well.pumps for node, link in pump.intake}
    if others := [model.nodes[n] for n in suction.way_back if model.nodes[n].holds_head]:
        cause = f"water is drawn from {listed([well.source, *others])} together, as from siphon wells"
        options = " ".join(f"--close {suction.way_back[node.id].id}" for node in others)
        remedy = f"Each well needs its own pump: draw it so, or add {options} to keep one source"
        findings.refuse(listed(pump.link for pump in well.pumps), cause, remedy)
    if suction.closing:
        options = " ".join(f"--close {link.id}" for link in suction.closing)
        cause = f"the pipes before the pump form a loop through {listed(suction.closing)}"
        findings.refuse(well.source, cause, f"Add {options} to open the loop")
    for link, node in intakes.items():
        if link.one_way and link.end != node:
            cause = f"it lets water pass only away from the pump, from {link.start} to {link.end}"
            findings.refuse(link, cause, "Turn it round in the model")
