"""The part of a model that lies between the wells and the outlet, and whether it is a tree."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mpc.commission.epanet.graph import Graph, Reach, listed
from mpc.commission.epanet.model import Findings, Link, Model, Node, Solution
from mpc.commission.epanet.wells import DrawnWell, one_pump_each
from mpc.physics.network import HAZEN_WILLIAMS_EXPONENT

MAX_LOOPS_NAMED = 10


@dataclass(frozen=True)
class Layout:
    outlet: Node
    wells: list[DrawnWell]
    field: Reach  # from the outlet to the pumps' discharges, dead ends included
    mains: dict[str, Link]  # the nodes that the wells' water passes, each with the link that it leaves by

    @property
    def used(self) -> list[Link]:
        """The pipes and valves that the wells' water runs through."""
        return [*(link for well in self.wells for _, link in well.intake), *self.mains.values()]

    def behind(self, link: Link) -> list[DrawnWell]:
        """The wells whose water runs through a link."""
        return [
            well
            for well in self.wells
            if any(step is link for _, step in (*well.intake, *self.field.route(well.pump.end)))
        ]


def lay_out(
    model: Model,
    links: Sequence[Link],
    outlet: Node,
    drawn: Sequence[DrawnWell],
    solution: Solution | None,
    findings: Findings,
) -> Layout:
    """`links` are the open ones. `solution` has every well running, and shows which way water goes."""
    suctions = {link for well in drawn for link in (well.pump, *well.suction.links)}
    graph = Graph(link for link in links if link not in suctions)
    beyond = _beyond(graph, outlet, drawn, solution)
    field = graph.reach(outlet.id, avoiding=beyond)
    wells = one_pump_each(model, [well for well in drawn if well.pump.end in field], findings)
    mains = {node: link for well in wells for node, link in field.route(well.pump.end)}
    layout = Layout(outlet, wells, field, mains)

    _refuse_bypasses(model, links, beyond if wells else (), findings)
    if not wells and not findings.mistakes:
        _refuse_for_want_of_wells(model, graph.reach(outlet.id), drawn, findings)
    loops = _loops(layout)
    _refuse_obstacles(model, layout, {link for loop in loops for link in loop}, findings)
    _refuse_loops(model, loops, findings)
    if findings.mistakes and wells:
        _suggest_outlets(layout, loops, model, findings)
    findings.stop_if_wrong()
    _list_what_is_left(model, layout, links, drawn, beyond, findings)
    return layout


def _beyond(graph: Graph, outlet: Node, wells: Sequence[DrawnWell], solution: Solution | None) -> set[str]:
    """The nodes that water reaches only after the outlet."""
    sides: list[Reach] = []
    for link in graph.touching[outlet.id]:
        if not any(link.other_end(outlet.id) in side for side in sides):
            sides.append(graph.reach(link.other_end(outlet.id), avoiding=[outlet.id]))

    def delivers(side: Reach) -> bool:
        if solution is None:
            return True
        joins = [link for link in graph.touching[outlet.id] if link.other_end(outlet.id) in side]
        inflow = sum(solution.flow[link.id] * (1 if link.end == outlet.id else -1) for link in joins)
        return inflow > -1e-6

    with_wells = [side for side in sides if any(well.pump.end in side for well in wells)]
    field = [side for side in with_wells if delivers(side)]
    if not field and not any(well.pump.end == outlet.id for well in wells):
        field = with_wells
    return {node for side in sides if side not in field for node in side.nodes}


def _loops(layout: Layout) -> list[list[Link]]:
    """Those that the wells' water can run through. A ring at the end of a side branch is none of them."""
    through: defaultdict[Link, list[list[Link]]] = defaultdict(list)
    for closing in layout.field.closing:
        for link in (loop := layout.field.loop(closing)):
            through[link].append(loop)
    found: dict[int, list[Link]] = {}
    wet = list(layout.mains.values())
    for link in wet:
        for loop in through.pop(link, []):
            if id(loop) not in found:
                found[id(loop)] = loop
                wet += loop
    return list(found.values())


def _refuse_bypasses(
    model: Model, links: Sequence[Link], beyond: Collection[str], findings: Findings
) -> None:
    """A bypass hides a well: its reservoir seems to be part of the network."""
    graph = Graph(link for link in links if link.kind != "pump")
    pumps = [link for link in links if link.kind == "pump"]
    for pump in (pump for pump in pumps if pump.end not in beyond):
        near = graph.reach(pump.start, avoiding=[pump.end])
        pumped_into = any(other.end in near for other in pumps)
        if not pumped_into and any(model.nodes[node].kind == "reservoir" for node in near.nodes):
            around = graph.reach(pump.start)
            if pump.end in around:
                way = [link for _, link in around.route(pump.end)]
                cause = f"its two sides are also joined by {listed(way)}, which makes a loop"
                findings.refuse(pump, cause, f"Leave the bypass out, as with --close {way[0].id}")


def _refuse_for_want_of_wells(
    model: Model, reach: Reach, drawn: Sequence[DrawnWell], findings: Findings
) -> None:
    outlet = model.nodes[reach.root]
    for well in drawn:
        remedy = "Check --outlet, and open the closed pipes and valves between them"
        findings.refuse(well.pump, f"no open path leads from it to {outlet}", remedy)
    for pump in (link for link in model.links.values() if link.kind == "pump" and not drawn):
        if pump.start in reach and not reach.route(pump.start):
            findings.refuse(pump, f"it draws from the outlet, {outlet}", "Name the node that it delivers to")
    inflows = [node for node in model.nodes.values() if node.demand < 0]
    as_inflows = f", and a negative demand ({listed(inflows)}) has no pump to control" if inflows else ""
    findings.refuse(
        outlet,
        f"no well delivers to this outlet{as_inflows}",
        "Draw each well as a reservoir and a pump, and name as --outlet a node after the pumps",
    )


def _refuse_obstacles(model: Model, layout: Layout, in_loops: set[Link], findings: Findings) -> None:
    for link in layout.field.links:
        if link.kind != "pump" or not (link in in_loops or link in layout.mains.values()):
            continue
        if link.start == layout.outlet.id:
            remedy = "Name as --outlet the tank, reservoir or junction that the wells deliver to"
            findings.refuse(link, f"it draws from the outlet, {layout.outlet}", remedy)
            findings.stop_if_wrong()  # all else would follow from this
        elif link in in_loops or layout.mains.get(link.start) is link:  # else it points the wrong way
            before = listed(well.pump for well in layout.behind(link) or layout.wells)
            remedy = f"Take the field only as far as this pump, with --outlet {link.start}"
            findings.refuse(link, f"it is in series with {before}", remedy)
    intakes = [(link.other_end(node), link) for well in layout.wells for node, link in well.intake]
    for upstream, link in (*layout.mains.items(), *intakes):
        if (link.one_way or link.kind == "pump") and link.start != upstream and link not in in_loops:
            cause = f"it lets water pass only away from the outlet, from {link.start} to {link.end}"
            findings.refuse(link, cause, "Check --outlet, or turn it round in the model")
    for name, link in layout.field.way_back.items():
        node = model.nodes[name]
        if node.holds_head and name in layout.mains:
            cause = f"it lies between the wells and {layout.outlet}, and breaks the pressure"
            findings.refuse(node, cause, f"Take the field only as far as this, with --outlet {name}")
        elif node.holds_head:
            cause = f"it is a second outlet or source beside {layout.outlet}, and a field drains to one"
            remedy = f"Cut it off (--close {link.id}), or name as --outlet a junction before the ways part"
            findings.refuse(node, cause, remedy)


def _refuse_loops(model: Model, loops: list[list[Link]], findings: Findings) -> None:
    for loop in sorted(loops, key=len)[:MAX_LOOPS_NAMED]:
        remedy = "The pipes must form a tree: leave one out (--close LINK), or name an outlet before the loop"
        if len(loop) == 2 and model.friction == "H-W" and all(link.kind == "pipe" for link in loop):
            one = loop[0]
            remedy += (
                f"; one pipe of {one.length:.6g} m and {1000 * _joint_diameter(loop):.1f} mm with "
                f"C = {one.roughness:g} has the friction of the pair"
            )
        kind = "lie in parallel, which is" if len(loop) == 2 else "form"
        findings.refuse(listed(loop), f"these {kind} a loop between the wells and the outlet", remedy)
    if len(loops) > MAX_LOOPS_NAMED:
        cause = f"{len(loops) - MAX_LOOPS_NAMED} more loops lie between the wells and the outlet"
        findings.refuse("the network", cause, "Name an outlet before the distribution network")


def _joint_diameter(pipes: list[Link]) -> float:
    """Hazen–Williams: the diameter at which the first pipe carries what all do side by side."""
    power, first = 1 / HAZEN_WILLIAMS_EXPONENT, pipes[0]
    capacity = sum(pipe.roughness * (pipe.diameter**4.871 / pipe.length) ** power for pipe in pipes)
    return float(((capacity / first.roughness) ** HAZEN_WILLIAMS_EXPONENT * first.length) ** (1 / 4.871))


def _suggest_outlets(layout: Layout, loops: list[list[Link]], model: Model, findings: Findings) -> None:
    """In a large model the user cannot see where the tree ends."""
    trouble = {end for loop in loops for link in loop for end in (link.start, link.end)}
    trouble |= {link.start for link in layout.mains.values() if link.kind == "pump"}
    for name in layout.field.way_back:
        if model.nodes[name].holds_head:
            trouble.update(node for node, _ in layout.field.route(name))
    served: dict[str, list[Link]] = {}
    for well in layout.wells:
        if last := next((node for node, _ in layout.field.route(well.pump.end) if node in trouble), None):
            served.setdefault(last, []).append(well.pump)
    if served:
        choices = "; ".join(f"--outlet {node} for {listed(pumps)}" for node, pumps in served.items())
        findings.refuse(layout.outlet, "the way to this outlet is not a tree of pipes", f"Try {choices}")


def _list_what_is_left(
    model: Model,
    layout: Layout,
    links: Sequence[Link],
    drawn: Sequence[DrawnWell],
    beyond: set[str],
    findings: Findings,
) -> None:
    outlet, sources = layout.outlet, {well.pump: well.source for well in drawn}
    for pump in (link for link in links if link.kind == "pump"):
        what = f"{pump}, in the well drawn as {sources[pump]}," if pump in sources else f"{pump}"
        if pump.end in beyond:
            findings.left_out.append(f"{what} delivers beyond the outlet.")
        elif pump.end not in layout.field:
            findings.left_out.append(f"{what} has no open path to the outlet.")
        elif pump not in sources:
            findings.left_out.append(f"{what} carries no well's water to the outlet.")
    if past := [link for link in links if link.start in beyond or link.end in beyond]:
        findings.left_out.append(f"All that lies beyond {outlet}: {listed(past, 8)}.")
    used = set(layout.used)
    near = dict.fromkeys([*layout.field.links, *(k for well in layout.wells for k in well.suction.links)])
    if idle := [link for link in near if link not in used and link.kind != "pump"]:
        findings.left_out.append(f"Branches that carry no well's water to the outlet: {listed(idle)}.")
    inside = {*layout.field.nodes, *(node for well in layout.wells for node in well.suction.nodes)}
    is_open = set(links)
    shut = [k for k in model.links.values() if k not in is_open and not inside.isdisjoint((k.start, k.end))]
    if shut:
        findings.left_out.append(f"Closed: {listed(shut)}.")
    if switched := [k for k in (*near, *shut, *(well.pump for well in layout.wells)) if k.controlled]:
        findings.left_out.append(f"The controls and rules that act on {listed(switched)}.")
