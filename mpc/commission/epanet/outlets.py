"""The heads that the field delivers against, and what each outlet is to receive."""

from mpc.commission.epanet.draft import Table, named, rounded
from mpc.commission.epanet.model import Findings, Node, Patterned
from mpc.commission.epanet.places import Places
from mpc.commission.epanet.solved_model import RUNNING_FLOW, SolvedModel
from mpc.commission.epanet.solver import Solution
from mpc.commission.epanet.tables import Names
from mpc.units import HOUR

# EPANET gives a node that is cut off from every source a head of millions of metres.
_MAX_PRESSURE = 2000.0  # m
_NOTABLE_HEAD = 0.01  # m of difference, from which a second head is mentioned
_ALL_THE_WATER = 0.99  # of the inflow, to allow for EPANET's accuracy
_DEMAND_FORMS = "a number, a list or a file"


def outlet_tables(solved: SolvedModel, names: Names, places: Places, findings: Findings) -> list[Table]:
    tables = []
    for node in solved.layout.outlets:
        if solved.layout.is_one_works:
            table, key = Table("[outlet]"), "outlet"
            tables += [table, _works_demand(solved, node, findings)]
        else:
            table, key = named("outlets", names.node(node.id)), f"outlets.{names.node(node.id)}"
            tables.append(table)
        if node.holds_head:
            _set_own_head(solved, node, table, findings)
        else:
            _set_solved_head(solved, node, table, key, findings)
        if not solved.layout.is_one_works:
            _set_demand(solved, node, table, key, findings)
        table.values |= places.keys(node.id)
    return tables


def _tag(solved: SolvedModel) -> str:
    return "an outlet_head tag under [plant]" if solved.layout.is_one_works else "a head tag of the outlet's"


def _set_own_head(solved: SolvedModel, node: Node, table: Table, findings: Findings) -> None:
    low, high = node.head_range
    if node.head_pattern and not solved.layout.is_one_works:
        table.set("head_m", solved.varying(Patterned(node.elevation, node.head_pattern)), str(node))
        return
    table.set("head_m", round(node.head, 4), str(node))
    if low < high:
        findings.assumed.append(
            f"The outlet's head stays at {node.head:.2f} m, where {node} starts; in the model it may "
            f"go from {low:.2f} to {high:.2f} m, and {_tag(solved)} follows it."
        )


def _set_solved_head(solved: SolvedModel, node: Node, table: Table, key: str, findings: Findings) -> None:
    """A junction has no head of its own: it gets the one from EPANET's solution."""
    solution, full = solved.typical, solved.full_speed
    if (
        solution is None
        or not any(solution.flow[pump.link.id] > RUNNING_FLOW for pump in solved.layout.pumps)
        or abs(solution.head[node.id] - node.head) > _MAX_PRESSURE
    ):
        table.hold_place("head_m", round(node.head, 4), f"the head at {node}")
        findings.to_fill_in.append(
            f"{key}.head_m: EPANET delivers no water to {node}; this is its elevation."
        )
        return
    head = solution.head[node.id]
    table.set("head_m", round(head, 4), f"{node}, from EPANET's solution")
    note = f"The outlet is {node}, so its head is taken from EPANET's solution, {head:.2f} m "
    note += "at the model's start time" if solved.as_drawn else "with every well at full speed"
    if full and abs(full.head[node.id] - head) > _NOTABLE_HEAD:
        note += f" ({full.head[node.id]:.2f} m with every well at full speed)"
    findings.assumed.append(f"{note}. It varies with the flow: {_tag(solved)} follows it.")


def _received(solved: SolvedModel, node: Node, solution: Solution | None) -> float:
    return solution.inflow(node.id, solved.layout.carrying) if solution else 0.0


def _works_demand(solved: SolvedModel, node: Node, findings: Findings) -> Table:
    capacity = _received(solved, node, solved.full_speed)
    # Where the outlet's own demand takes all the water, its head is the one at which the pumps give that.
    takes_all = node.demand > _ALL_THE_WATER * capacity
    guess = min(node.demand, capacity or node.demand) if takes_all else capacity / 2
    table = Table("[demand]")
    table.hold_place("flow_m3_h", rounded(max(guess * HOUR, 1.0), 3), _DEMAND_FORMS)
    findings.to_fill_in.append("demand.flow_m3_h: what the field must deliver.")
    return table


def _set_demand(solved: SolvedModel, node: Node, table: Table, key: str, findings: Findings) -> None:
    """A node that gives water in the model, although wells run, may do so here. Any other is a works."""
    layout, run = solved.layout, solved.own_run
    pumping = sum(run.flow[pump.link.id] for pump in layout.pumps) > RUNNING_FLOW
    inflows = [_received(solved, node, solved.full_speed), _received(solved, node, solved.typical)]
    if node.holds_head:
        inflows += run.inflow(node.id, layout.carrying)[pumping].tolist()
    if min(inflows) < -RUNNING_FLOW and node.holds_head:
        table.set("two_way", True)
        findings.assumed.append(f"{node} supplies the network in the model, and may do so here, at no cost.")
    elif min(inflows) > RUNNING_FLOW:
        table.hold_place("demand_m3_h", rounded(min(inflows) / 2 * HOUR, 3), _DEMAND_FORMS)
        findings.to_fill_in.append(f"{key}.demand_m3_h: the least that it must receive.")
    else:
        findings.to_fill_in.append(f"{key}.demand_m3_h, if it needs water: in the model it may get none.")
