"""The links that a site cannot model, and how to cut a model short of them."""

from collections.abc import Iterable
from dataclasses import replace

from mpc.commission.epanet.graph import Graph, Reach
from mpc.commission.epanet.layout import Cut, Layout, lay_out, open_links
from mpc.commission.epanet.losses import MAX_MISFIT, valve_loss
from mpc.commission.epanet.model import Link, Model
from mpc.commission.epanet.pumps import ONE_POINT_SHUT_OFF, largest_flow
from mpc.commission.epanet.solver import Solution
from mpc.commission.epanet.wells import DrawnWell, WellPump
from mpc.config.relations import MAX_ENTRIES

_MAX_ROUNDS = 30  # of the search for a cut; each lays the model out once
_SETTING_MARGIN = 0.01  # m: a reducing valve this near its setting may be acting


def pumps_through(layout: Layout, link: Link) -> list[WellPump]:
    """The pumps whose whole flow the link carries, if it carries no other water."""
    if collector := layout.collectors.get(link):
        return list(collector.pumps)
    return [pump for pump in layout.pumps if any(step is link for _, step in pump.intake)]


def wells_through(layout: Layout, link: Link) -> list[DrawnWell]:
    """Likewise the wells; none if the link carries only some of a well's pumps."""
    pumps = pumps_through(layout, link)
    wells = [well for well in layout.wells if any(pump in pumps for pump in well.pumps)]
    return wells if sum(len(well.pumps) for well in wells) == len(pumps) else []


def largest_link_flow(layout: Layout, link: Link) -> float:
    return sum(largest_flow(pump.link) for pump in pumps_through(layout, link) or layout.pumps)


def find_obstacles(model: Model, layout: Layout, full: Solution | None) -> dict[Link, str]:
    """Each with the reason."""
    found = dict.fromkeys(
        (link for link in layout.links if link.kind == "pump"),
        "a booster, in series with the wells' pumps, cannot be part of a site",
    )
    for link in layout.carrying:
        if link.regulates and link.kind == "FCV":
            if not wells_through(layout, link):
                found[link] = "a valve that regulates other water than whole wells' cannot be part of a site"
        elif link.regulates and not _never_acts(model, layout, link, full):
            found[link] = "a valve that regulates pressure has no loss that follows from its flow"
        elif link.kind == "GPV" and len(wells_through(layout, link)) != 1:
            misfit = valve_loss(link, largest_link_flow(layout, link), linear=False).misfit
            if misfit > MAX_MISFIT:
                found[link] = f"its loss is {misfit:.2f} m off the nearest that grows as the flow's square"
    return found


def _never_acts(model: Model, layout: Layout, valve: Link, full: Solution | None) -> bool:
    """With one works, heads are highest with every pump at full speed, and never below the outlet's."""
    if valve.kind == "PBV":
        return valve.setting == 0
    if valve.kind == "PSV":
        held = model.nodes[valve.start].head + valve.setting
        return layout.is_one_works and valve in layout.collectors and held <= layout.outlets[0].head_range.low
    if layout.is_one_works and full:
        highest = full.head[valve.end]
    else:
        shut_off = [
            p.source.head_range.high + ONE_POINT_SHUT_OFF * p.link.curve[0][1]
            for p in layout.pumps
            if p.link.curve
        ]
        highest = max([*shut_off, *(node.head_range.high for node in layout.nodes.values())])
    return highest < model.nodes[valve.end].head + valve.setting - _SETTING_MARGIN


def cut_short(model: Model, layout: Layout, full: Solution | None) -> Cut | None:
    """Outlets that leave out every obstacle and all that it feeds; None if there are none."""
    avoided = list(find_obstacles(model, layout, full))
    outlets = list(layout.cut.outlets)
    for _ in range(_MAX_ROUNDS):
        more = _next_outlets(model, replace(layout.cut, outlets=tuple(outlets)), layout.pumps, avoided)
        outlets += [name for name in dict.fromkeys(more) if name not in outlets]
        if not more:
            break
    discharges = list(dict.fromkeys(pump.link.end for pump in layout.pumps))
    # Wells that deliver to no named outlet are left out, so a works may have to be named too.
    with_works = list(dict.fromkeys([*outlets, *(node.id for node in layout.outlets)]))
    best, most_pumps = None, 0
    for candidate in (outlets, with_works, discharges):
        if most_pumps == len(layout.pumps) or (best and candidate is discharges):
            break
        taken = lay_out(model, replace(layout.cut, outlets=tuple(candidate)), full)
        cut = replace(layout.cut, outlets=tuple(name for name in candidate if name in taken.nodes))
        fits = 0 < len(cut.outlets) <= MAX_ENTRIES["outlets"]
        if fits and len(taken.pumps) > most_pumps and is_clear(model, cut, full):
            best, most_pumps = cut, len(taken.pumps)
    return best


def is_clear(model: Model, cut: Cut, full: Solution | None) -> bool:
    layout = lay_out(model, cut, full)
    return bool(layout.wells) and not find_obstacles(model, layout, full) and not parts_without_head(layout)


def parts_without_head(layout: Layout) -> list[Reach]:
    """The parts that pumps deliver to, in which no tank or outlet sets a head."""
    ends = [node.id for node in (*layout.outlets, *layout.tanks)]
    parts = Graph(layout.links).parts(pump.link.end for pump in layout.pumps)
    return [part for part in parts if not any(end in part for end in ends)]


def _next_outlets(model: Model, cut: Cut, pumps: Iterable[WellPump], avoided: list[Link]) -> list[str]:
    """The obstacles' inlets; and after those, a node on each way that still leads round an obstacle."""
    graph = Graph(link for link in open_links(model, cut) if link.kind != "pump" and link not in avoided)
    ends = {*cut.outlets, *(node.id for node in model.nodes.values() if node.kind == "reservoir")}
    outlets = []
    for part in graph.parts((pump.link.end for pump in pumps), avoiding=ends):
        if inlets := [link.start for link in avoided if link.start in part]:
            outlets += inlets
        else:
            outlets += [_stop_on_way(model, graph, part, link) for link in avoided if link.end in part]
    return outlets


def _stop_on_way(model: Model, graph: Graph, part: Reach, obstacle: Link) -> str:
    """The first tank on the way to an obstacle's far side, or else where the way to its inlet forks off."""
    way = [part.root, *(node for node, _ in reversed(part.route(obstacle.end)))]
    whole = graph.reach(part.root)
    to_inlet = {node for node, _ in whole.route(obstacle.start)} if obstacle.start in whole else set(way)
    fork = next((node for node in reversed(way) if node in to_inlet), part.root)
    return next((node for node in way if model.nodes[node].kind == "tank"), fork)
