"""What is wrong with a model's layout, each with options that lead round it."""

from dataclasses import replace

from mpc.commission.epanet.graph import FEW, MANY, Graph, as_options, listed
from mpc.commission.epanet.layout import Layout, lay_out, open_links, touches
from mpc.commission.epanet.model import Findings, Link, Model
from mpc.commission.epanet.obstacles import cut_short, find_obstacles, is_clear, parts_without_head
from mpc.commission.epanet.pumps import refuse_constant_power
from mpc.commission.epanet.solver import Solution
from mpc.commission.epanet.wells import check_suction, find_bypasses, find_well_pumps
from mpc.config.relations import MAX_ENTRIES
from mpc.units import HOUR

_MAX_NAMED = 10  # parts of the network that are cut off


def check_layout(model: Model, layout: Layout, full: Solution | None, findings: Findings) -> None:
    """Raises `InputError` unless a site can be made of it."""
    _refuse_tank_levels(model, layout, findings)
    _refuse_bypasses(model, layout, full, findings)
    findings.stop_if_wrong()  # all else would follow from a well that is not seen
    _refuse_for_want_of_wells(model, layout, findings)
    findings.stop_if_wrong()
    for pump in layout.pumps:
        if not pump.link.curve:
            refuse_constant_power(model, pump.link, full, findings)
    for well in layout.wells:
        check_suction(model, well, findings)
    for link, collector in layout.collectors.items():
        if link.one_way and link.start != collector.upstream:
            cause = f"it lets water pass only away from the outlet, from {link.start} to {link.end}"
            findings.refuse(link, cause, "Check --outlet, or turn it round in the model")
    _refuse_obstacles(model, layout, full, findings)
    if not findings.mistakes:
        _refuse_size(layout, findings)
    if not findings.mistakes and not layout.cut.outlets:
        _refuse_parts_without_head(model, layout, findings)
        _refuse_isolated_parts(model, layout, findings)
    findings.stop_if_wrong()


def _refuse_tank_levels(model: Model, layout: Layout, findings: Findings) -> None:
    """EPANET reads such a tank, and then solves nothing."""
    for tank in layout.tanks if layout.cut.outlets else model.nodes.values():
        low, high = tank.head_range
        if not low <= tank.head <= high:
            levels = [(head - tank.elevation) / model.length_unit for head in (low, tank.head, high)]
            cause = "its levels are out of order: minimum {:g}, initial {:g}, maximum {:g}".format(*levels)
            findings.refuse(tank, cause, "Correct them under [TANKS], where the initial level comes first")


def _refuse_bypasses(model: Model, layout: Layout, full: Solution | None, findings: Findings) -> None:
    links = open_links(model, layout.cut)
    known = {pump.link for pump in find_well_pumps(model, links, layout.cut.outlets)}
    graph = Graph(link for link in links if link.kind != "pump")
    bypasses: dict[Link, list[Link]] = {}
    pumps = [link for link in links if link.kind == "pump" and link not in known]
    for part in graph.parts(pump.start for pump in pumps):
        for pump in (pump for pump in pumps if pump.start in part and pump.end in part):
            bypasses[pump] = find_bypasses(model, links, pump)
    if names := {link.id for found in bypasses.values() for link in found}:
        without = lay_out(model, replace(layout.cut, closed=layout.cut.closed | names), full)
        for pump in (pump.link for pump in without.pumps if bypasses.get(pump.link)):
            options = as_options("--close", (link.id for link in bypasses[pump]))
            cause = f"water can pass round it through {listed(bypasses[pump])}, and a well has no bypass"
            findings.refuse(pump, cause, f"Add {options} to leave the bypass out")


def _refuse_for_want_of_wells(model: Model, layout: Layout, findings: Findings) -> None:
    links, outlets = open_links(model, layout.cut), layout.cut.outlets
    unreached = [model.nodes[name] for name in outlets if name not in layout.nodes]
    if layout.wells:
        for outlet in unreached:
            remedy = "Leave this outlet out, or open the closed pipes and valves before it"
            findings.refuse(outlet, "no well delivers to this outlet but through another", remedy)
        return
    drawn = find_well_pumps(model, links, outlets)
    for pump in drawn:
        remedy = "Check --outlet, and open the closed pipes and valves between them"
        findings.refuse(pump.link, f"no open path leads from it to {listed(unreached)}", remedy)
    for link in (link for link in links if link.kind == "pump" and not drawn):
        if link.start in outlets:
            cause = f"it draws from the outlet, {model.nodes[link.start]}"
            findings.refuse(link, cause, "Name the node that it delivers to")
        elif not outlets:
            cause = "it is a booster: it draws from a supply zone, another pump's delivery or no reservoir"
            findings.refuse(link, cause, "A well's pump draws from a reservoir of its own")
    inflows = [node for node in model.nodes.values() if node.demand < 0]
    as_inflows = f", and a negative demand ({listed(inflows)}) has no pump to control" if inflows else ""
    remedy = "Draw each well as a reservoir and a pump"
    if outlets:
        remedy += ", and name as --outlet a node after the pumps"
        findings.refuse(listed(unreached), f"no well delivers to this outlet{as_inflows}", remedy)
    else:
        sources = listed(node for node in model.nodes.values() if node.kind == "reservoir")
        findings.refuse(sources or "the network", f"no pump draws from a well{as_inflows}", remedy)


def _refuse_obstacles(model: Model, layout: Layout, full: Solution | None, findings: Findings) -> None:
    if not (obstacles := find_obstacles(model, layout, full)):
        return
    remedies = []
    if cut := cut_short(model, layout, full):
        remedies.append(f"use {as_options('--outlet', cut.outlets)} to cut the model short")
    closed = replace(layout.cut, closed=layout.cut.closed | {link.id for link in obstacles})
    if len(lay_out(model, closed, full).nodes) == len(layout.nodes) and is_clear(model, closed, full):
        options = as_options("--close", (link.id for link in obstacles))
        remedies.append(f"add {options} to take the network without {'them' if len(obstacles) > 1 else 'it'}")
    for cause in dict.fromkeys(obstacles.values()):
        links = [link for link in obstacles if obstacles[link] == cause]
        in_model = ["set a valve OPEN under [STATUS]"] if links[0].regulates else []
        in_model += ["make it a throttle valve (TCV)"] if links[0].kind == "GPV" else []
        remedy = "; or ".join([*remedies, *in_model]) or "take it out of the model"
        findings.refuse(listed(links, MANY), cause, remedy[0].upper() + remedy[1:])


def _refuse_size(layout: Layout, findings: Findings) -> None:
    counts = {"pumps": len(layout.pumps), "pipes": len(layout.links), "tanks": len(layout.tanks)}
    for what, count in counts.items():
        if count > MAX_ENTRIES[what]:
            cause = f"it has {count} {what}, and the limit is {MAX_ENTRIES[what]}"
            findings.refuse("the network", cause, "Take a part of it, with --outlet")


def _refuse_isolated_parts(model: Model, layout: Layout, findings: Findings) -> None:
    """Pipes that are joined to no tank or reservoir, not even by a closed link. EPANET cannot run them."""
    ends = (link.start for link in model.links.values() if link.start not in layout.nodes)
    isolated = [
        part
        for part in Graph(model.links.values()).parts(ends)
        if not any(model.nodes[name].holds_head or model.nodes[name].demand > 0 for name in part.nodes)
        and not any(link.id in layout.cut.closed for link in part.links)
    ]
    for part in isolated[:_MAX_NAMED]:
        remedy = f"Join it to the network, or add {as_options('--close', [part.links[0].id])} to leave it out"
        nodes = listed((model.nodes[name] for name in part.nodes), FEW)
        findings.refuse(nodes, "there is no way from here to a tank or a reservoir", remedy)


def _refuse_parts_without_head(model: Model, layout: Layout, findings: Findings) -> None:
    for part in parts_without_head(layout):
        pumps = listed(pump.link for pump in layout.pumps if pump.link.end in part)
        largest = max(part.nodes, key=lambda name: model.nodes[name].demand)
        remedy = f"Use {as_options('--outlet', [largest])} to hold the head there, or draw the tank"
        findings.refuse(pumps, "there is no way from here to a tank or a reservoir", remedy)

    # What the user has cut off with --close is meant to be left out.
    cut_off = {end for name in layout.cut.closed for end in (model.links[name].start, model.links[name].end)}
    wanting = (name for name, node in model.nodes.items() if node.demand > 0 and name not in layout.nodes)
    dry = [
        part
        for part in Graph(open_links(model, layout.cut)).parts(wanting)
        if not any(model.nodes[name].holds_head or name in cut_off for name in part.nodes)
    ]
    for part in dry[:_MAX_NAMED]:
        shut = [
            k for k in model.links.values() if (k.status == "closed" or k.is_unbuilt) and touches(k, part)
        ]
        cause = "no open link leads to its demand from any well, tank or reservoir"
        if unbuilt := [link for link in shut if link.is_unbuilt]:
            cause += f" (under a millimetre wide, and so as good as closed: {listed(unbuilt, FEW)})"
        remedy = "Join it to the network, or remove its demand"
        if link := next(iter([*shut, *part.links]), None):
            remedy = (
                f"Open a way to it in the model, or add {as_options('--close', [link.id])} to leave it out, "
                f"with its {sum(model.nodes[name].demand for name in part.nodes) * HOUR:.4g} m³/h"
            )
        nodes = listed((model.nodes[name] for name in part.nodes if model.nodes[name].demand > 0), FEW)
        findings.refuse(nodes, cause, remedy)
