"""What the model holds that a site file does not, in words."""

from mpc.commission.epanet.controls import controls_by_link
from mpc.commission.epanet.graph import FEW, MANY, Graph, listed
from mpc.commission.epanet.layout import Layout, open_links, touches
from mpc.commission.epanet.model import Findings, Link, Model, Node
from mpc.commission.epanet.solved_model import SolvedModel
from mpc.commission.epanet.wells import find_well_pumps
from mpc.units import HOUR


def note_links_left_out(solved: SolvedModel, findings: Findings) -> None:
    model, layout, left_out = solved.model, solved.layout, findings.left_out
    links, taken = open_links(model, layout.cut), set(layout.carrying)
    well_pumps = {pump.link: pump for pump in find_well_pumps(model, links, layout.cut.outlets)}
    suctions = {link for pump in layout.pumps for link in pump.suction.links}
    idle = dict.fromkeys([*layout.dead_ends, *(k for k in links if k in suctions and k not in taken)])
    moved = {node.id for zone in layout.moved.values() for node in zone}
    rest = [link for link in links if link not in taken and link not in idle and not touches(link, moved)]
    ends = [node.id for node in (*layout.outlets, *layout.transfers)]
    beyond = {link for part in Graph(rest).parts(ends) for link in part.links}

    for pump in (link for link in links if link.kind == "pump" and link not in taken):
        well = well_pumps.get(pump)
        what = f"{pump}, in the well drawn as {well.source}," if well else f"{pump}"
        if well and any(other.source is well.source for other in layout.wells) and pump.status == "closed":
            left_out.append(f"{what} is a standby: it is closed, and has no controls.")
        elif pump in beyond:
            left_out.append(f"{what} delivers beyond the outlet.")
        elif well:
            left_out.append(f"{what} has no open path to the outlet.")
        else:
            left_out.append(f"{what} carries no well's water to the outlet.")
    for link in rest:
        if link.start in layout.cut.outlets and link.end in layout.nodes and link.end not in ends:
            left_out.append(f"The water that {link} brings back into the site from outlet {link.start}.")
    if past := [link for link in rest if link in beyond]:
        left_out.append(f"All that lies beyond {listed(model.nodes[n] for n in ends)}: {listed(past, FEW)}.")
    if apart := [link for link in rest if link not in beyond and link.kind != "pump"]:
        left_out.append(f"What the site's wells do not feed: {listed(apart, FEW)}.")
    supplied = {end for link in (*taken, *idle, *beyond) for end in (link.start, link.end)} | moved
    _note_nodes(model, [node for node in model.nodes.values() if node.id not in supplied], findings)
    if idle:
        left_out.append(f"Branches that carry no well's water to the outlet: {listed(idle)}.")
    for inlet, zone in layout.moved.items():
        left_out.append(
            f"The zone behind a booster or valve at {inlet}, which takes its demands: {listed(zone, FEW)}."
        )
    shut = _note_closed(solved, findings)
    _note_controls(solved, [*layout.carrying, *idle, *shut], findings)


def _note_nodes(model: Model, nodes: list[Node], findings: Findings) -> None:
    """`nodes` are neither in the site nor beyond an outlet."""
    linked = {end for link in model.links.values() for end in (link.start, link.end)}
    if unlinked := [node for node in nodes if node.id not in linked]:
        findings.left_out.append(f"Nodes with no link: {listed(unlinked, FEW)}.")
    if stores := [node for node in nodes if node.holds_head and node.id in linked]:
        findings.left_out.append(f"Tanks and reservoirs that are cut off from the site: {listed(stores)}.")
    if drawing := sorted((node for node in nodes if node.demand), key=lambda node: -abs(node.demand)):
        each = listed(f"{node} ({node.demand * HOUR:.4g} m³/h)" for node in drawing)
        total = sum(node.demand for node in drawing) * HOUR
        findings.left_out.append(f"Demands that no plan supplies, {total:.4g} m³/h on average: {each}.")


def _note_closed(solved: SolvedModel, findings: Findings) -> list[Link]:
    model, layout, left_out = solved.model, solved.layout, findings.left_out
    inside = {*layout.nodes, *(node for pump in layout.pumps for node in pump.suction.nodes)}
    is_open = set(open_links(model, layout.cut))
    shut = [link for link in model.links.values() if link not in is_open and touches(link, inside)]
    if closed := [link for link in shut if not link.is_unbuilt]:
        left_out.append(f"Closed: {listed(closed)}.")
    if unbuilt := [link for link in shut if link.is_unbuilt]:
        left_out.append(f"Under a millimetre wide, and so as good as closed: {listed(unbuilt)}.")
    return shut


def _note_controls(solved: SolvedModel, links: list[Link], findings: Findings) -> None:
    by_link = controls_by_link(solved.model)
    pumps, others = [], []
    for link in (link for link in links if link.id in by_link):
        rules = [f"rule {control.rule}" for control in by_link[link.id] if control.rule]
        count = len(by_link[link.id]) - len(rules)
        what = listed([*([f"{count} control{'s' * (count > 1)}"] if count else []), *rules])
        if switch := solved.switches.get(link.id):
            state = "open" if switch.open_while_running else "closed"
            findings.assumed.append(f"{link} is {state} exactly while pump {switch.pump} runs ({what}).")
        elif link.kind == "pump":
            pumps.append(f"{link} ({what})")
        else:
            others.append(f"{link} ({what})")
    if pumps:
        findings.left_out.append(f"The controls and rules that plans replace: on {listed(pumps, MANY)}.")
    if others:
        findings.left_out.append(
            f"The controls and rules on {listed(others, MANY)}. Each link stays as it is at the start, "
            "and plans are wrong while it is not."
        )


def _note_wells(layout: Layout, findings: Findings) -> None:
    for node in dict.fromkeys(well.source for well in layout.wells):
        low, high = node.head_range
        if node.kind == "tank":
            findings.assumed.append(f"{node} is a well, with its initial level as the rest head.")
        elif low < high and layout.is_one_works:
            findings.assumed.append(
                f"The head of {node} follows a pattern, from {low:.2f} to {high:.2f} m: "
                "its first value is the rest head."
            )
        wells = [well for well in layout.wells if well.source is node]
        sharing = listed(pump.link for well in wells for pump in well.pumps)
        if wells[1:]:
            findings.assumed.append(
                f"{node} feeds {sharing}, each through a drawdown curve of its own: "
                "they are separate wells, named after their pumps."
            )
        elif wells[0].pumps[1:]:
            findings.assumed.append(f"{node} is one well, whose pumps share its drawdown: {sharing}.")


def note_assumptions(solved: SolvedModel, unknown_sections: tuple[str, ...], findings: Findings) -> None:
    model, pumps = solved.model, [pump.link for pump in solved.layout.pumps]
    _note_wells(solved.layout, findings)
    findings.assumed.append(
        "Every pump has a variable-speed drive, and setting 1 is the speed of its curve. "
        "For a pump without a drive, add min_speed = 1 to its [pumps.NAME]."
    )
    for pump in pumps:
        if pump.status == "closed" or pump.setting == 0:
            findings.assumed.append(f"{pump} is off in the model, and free to run here.")
        elif pump.setting != 1:
            findings.assumed.append(
                f"{pump} runs at speed {pump.setting:g} in the model, and from 0 to 1 here."
            )
    if plain := [pump for pump in pumps if not pump.efficiency]:
        findings.assumed.append(
            f"With no efficiency curve, the model's global {model.efficiency:.0%} holds for {listed(plain)}."
        )
    if model.friction == "C-M":
        findings.assumed.append("Chezy–Manning friction is written as a minor loss, which is the same law.")
    if model.required_pressure is not None:
        findings.assumed.append(
            "Demands are met in full. In the model they are pressure driven, and fall where the pressure is "
            f"below {model.required_pressure:.3g} m: give the highest junctions that as min_pressure_m."
        )
    if model.specific_gravity != 1:
        findings.left_out.append(
            f"The specific gravity, {model.specific_gravity:g}: water is 1000 kg/m³ here."
        )
    if unknown_sections:
        findings.left_out.append(
            f"Sections unknown to EPANET: {listed(f'[{name}]' for name in unknown_sections)}."
        )
