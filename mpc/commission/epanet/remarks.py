"""What the model holds that a site file does not, in words."""

from mpc.commission.epanet.graph import listed
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import Findings, Model, Node, Solution
from mpc.units import HOUR

# Of the wells' flow. With more drawn off or fed in on the way, the site would be another field.
MOST_DRAWN_OFF = 0.1


def note_draw_offs(model: Model, layout: Layout, full: Solution | None, findings: Findings) -> None:
    """A site's pipes carry the wells' water and nothing else."""
    names = [*layout.field.way_back, *(node for well in layout.wells for node in well.suction.way_back)]
    amounts: dict[Node, float] = {}
    for node in (model.nodes[name] for name in names):
        if node.leaks or node.demand:
            amounts[node] = full.drawn[node.id] if full and node.leaks else node.demand
    if leaking := [link for link in layout.field.links if link.leaks]:
        findings.left_out.append(f"The leakage from {listed(leaking)}.")
    if not amounts:
        return

    def described(node: Node) -> str:
        what = "emitter" if node.leaks else "demand" if node.demand > 0 else "inflow, with no pump,"
        return f"{node} ({what} {abs(amounts[node]) * HOUR:.3g} m³/h)"

    each = listed(map(described, sorted(amounts, key=lambda node: -abs(amounts[node]))))
    total = sum(map(abs, amounts.values()))
    pumped = sum(full.flow[well.pump.id] for well in layout.wells) if full else 0.0
    if total > MOST_DRAWN_OFF * pumped > 0:
        findings.refuse(
            each,
            f"{total / pumped:.0%} of the wells' flow is drawn off or fed in before the outlet",
            "Name an outlet before the first of them, or remove them from the model",
        )
    findings.left_out.append(f"Water drawn off or fed in before the outlet: {each}.")


def note_assumptions(model: Model, layout: Layout, inp_sections: tuple[str, ...], findings: Findings) -> None:
    pumps = [well.pump for well in layout.wells]
    for source in dict.fromkeys(well.source for well in layout.wells):
        low, high = source.head_range
        if source.kind == "tank":
            findings.assumed.append(f"{source} is a well, with its initial level as the rest head.")
        elif low < high:
            findings.assumed.append(
                f"The head of {source} follows a pattern, from {low:.2f} to {high:.2f} m: "
                "its first value is the rest head."
            )
    findings.assumed.append("Every pump has a variable-speed drive, and setting 1 is the speed of its curve.")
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
    if model.specific_gravity != 1:
        findings.left_out.append(
            f"The specific gravity, {model.specific_gravity:g}: water is 1000 kg/m³ here."
        )
    if model.has_prices:
        findings.left_out.append("The model's energy prices: give yours under [tariff].")
    if inp_sections:
        findings.left_out.append(
            f"Sections unknown to EPANET: {listed(f'[{name}]' for name in inp_sections)}."
        )
