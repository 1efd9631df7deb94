"""Junctions with their demands, the patterns that those follow, and the price of energy."""

from collections import defaultdict

from mpc.commission.epanet.draft import Table, Value, named, rounded
from mpc.commission.epanet.graph import FEW, listed
from mpc.commission.epanet.model import Findings, Node, Pattern
from mpc.commission.epanet.places import Places
from mpc.commission.epanet.pumps import largest_flow
from mpc.commission.epanet.solved_model import SolvedModel
from mpc.commission.epanet.tables import Names
from mpc.units import DAY, HOUR

# Of the wells' flow at full speed. With more water approximated or left out, the site would be another field.
MAX_INEXACT = 0.1
_NOTABLE_BACKFLOW = 0.01  # of the largest flow through an outlet


class JunctionTables:
    def __init__(self, solved: SolvedModel, names: Names, places: Places, findings: Findings) -> None:
        self.solved, self.findings = solved, findings
        self.junctions = Table("[junctions]")
        self._patterns: dict[str, Pattern] = {}
        self._leakage: dict[Node, float] = {}
        self._inflows: dict[Node, float] = {}
        layout, wells = solved.layout, set(names.pumps.values()) | set(names.wells.values())
        for node in layout.nodes.values():
            if not node.holds_head and node not in layout.outlets and names.node(node.id) not in wells:
                keys: dict[str, Value] = {"elevation_m": round(node.elevation, 3), **places.keys(node.id)}
                keys |= self._transfer(node) if node in layout.transfers else self._demands(node)
                self.junctions.set(names.node(node.id), keys)
        self._note_inexact_flows()
        self.patterns = [named("patterns", name) for name in self._patterns]
        for table, pattern in zip(self.patterns, self._patterns.values(), strict=True):
            table.values |= solved.repeating(pattern.factors, pattern.interval)

    def _demands(self, junction: Node) -> dict[str, Value]:
        constant, bases = 0.0, defaultdict[str, float](float)
        for node in (junction, *self.solved.layout.moved.get(junction.id, ())):
            if self.solved.typical and (leakage := self.solved.typical.leakage[node.id]) > 0:
                self._leakage[node] = leakage
                constant += leakage
            for demand in node.demands:
                if demand.base < 0 or (demand.pattern and min(demand.pattern.factors) < 0):
                    self._inflows[node] = self._inflows.get(node, 0.0) + max(map(abs, demand.values))
                elif demand.pattern:
                    self._patterns[demand.pattern.id] = demand.pattern
                    bases[demand.pattern.id] += demand.base
                else:
                    constant += demand.base
        keys: dict[str, Value] = {"demand_m3_h": rounded(constant * HOUR)} if constant else {}
        if bases:
            keys["base_demand_m3_h"] = {name: rounded(base * HOUR) for name, base in bases.items()}
        return keys

    def _transfer(self, node: Node) -> dict[str, Value]:
        run = self.solved.own_run
        if not len(run.times):
            remedy = "Correct the model so that EPANET runs it, or name a tank or reservoir as the outlet"
            self.findings.refuse(node, "EPANET finds no solution, so what passes here is unknown", remedy)
            return {}
        flows = run.hourly(run.inflow(node.id, self.solved.layout.carrying)) * HOUR
        note = (
            f"A tank sets the head at {node}, so this outlet is a demand: what passes it in each hour "
            f"of EPANET's first day, {flows.clip(0).mean():.4g} m³/h on average"
        )
        if flows.min() < -_NOTABLE_BACKFLOW * abs(flows).max():
            note += f". Up to {-flows.min():.3g} m³/h come back there, which are left out"
        if run.times[-1] < DAY:
            note += f". EPANET stops after {run.times[-1] / HOUR:.3g} h, and its last flow is held from there"
        self.findings.assumed.append(f"{note}.")
        return {"demand_m3_h": self.solved.repeating(flows.clip(0).round(3).tolist(), HOUR)}

    def _note_inexact_flows(self) -> None:
        solved, findings = self.solved, self.findings
        pumped = (
            sum(solved.full_speed.flow[pump.link.id] for pump in solved.layout.pumps)
            if solved.full_speed
            else 0.0
        )

        def described(amounts: dict[Node, float], what: str, remedy: str) -> str:
            ranked = sorted(amounts, key=lambda node: -amounts[node])
            each = listed((f"{node} ({amounts[node] * HOUR:.3g} m³/h)" for node in ranked), FEW)
            if (total := sum(amounts.values())) > MAX_INEXACT * pumped > 0:
                findings.refuse(each, f"{total / pumped:.0%} of the wells' flow is {what}", remedy)
            return each

        if self._leakage:
            remedy = "Give those flows as demands in the model, or name an outlet before the first of them"
            each = described(
                self._leakage, "drawn off by emitters or leakage, which follow the pressure", remedy
            )
            findings.assumed.append(f"Emitters and leakage are constant demands, as at the start: {each}.")
        if self._inflows:
            remedy = "Draw each source as a reservoir and a pump, or name an outlet before the first of them"
            each = described(self._inflows, "an inflow with no pump, drawn as a negative demand", remedy)
            findings.left_out.append(f"Inflows with no pump, drawn as negative demands: {each}.")
        suction = dict.fromkeys(n for pump in solved.layout.pumps for n in pump.suction.way_back)
        nodes = (solved.model.nodes[name] for name in suction)
        if before := {node: abs(node.demand) for node in nodes if node.demands or node.has_emitter}:
            each = described(
                before, "drawn off or fed in before a pump", "Remove those demands from the model"
            )
            findings.left_out.append(f"Water drawn off or fed in before a pump: {each}.")


def tariff_tables(solved: SolvedModel, findings: Findings) -> list[Table]:
    """A site has one price. Where the pumps' differ, it is that of the most pumping capacity."""
    pumps = [pump.link for pump in solved.layout.pumps]
    if charge := solved.model.demand_charge:
        findings.left_out.append(
            f"The demand charge of {charge:g} per kW. If it is monthly, give it as tariff.peak_per_kw."
        )
    priced = [pump for pump in pumps if any(pump.price.values)]
    if not priced:
        return []
    if solved.layout.is_one_works:
        findings.left_out.append("The model's energy prices: give yours under [tariff].")
        return []
    prices = dict.fromkeys(pump.price for pump in priced)
    price = max(prices, key=lambda price: sum(largest_flow(pump) for pump in priced if pump.price == price))
    if others := [pump for pump in pumps if pump.price.values != price.values]:
        like = next(pump for pump in pumps if pump.price == price)
        findings.left_out.append(
            f"The energy prices of {listed(others)}: a site has one, here that of {like}."
        )
    return [Table("[tariff]", values={"price_per_kwh": solved.varying(price)})]
