"""The head that the field delivers against."""

from mpc.commission.epanet.draft import Table
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import Findings, Solution


def _delivers(layout: Layout, solution: Solution | None) -> bool:
    return solution is not None and any(solution.flow[well.pump.id] > 1e-5 for well in layout.wells)


def outlet_table(
    layout: Layout, as_drawn: Solution | None, full: Solution | None, findings: Findings
) -> Table:
    """A junction has no head of its own: it gets the one from EPANET's solution."""
    outlet, table = layout.outlet, Table("[outlet]")
    low, high = outlet.head_range
    if outlet.holds_head:
        table.set("head_m", round(outlet.head, 4), str(outlet))
        if low < high:
            findings.assumed.append(
                f"The outlet's head stays at {outlet.head:.2f} m, where {outlet} starts; in the model it may "
                f"go from {low:.2f} to {high:.2f} m. An outlet_head tag under [plant] follows it."
            )
        return table

    solution = as_drawn if (running := _delivers(layout, as_drawn)) else full
    # EPANET gives a node that is cut off from every source a head of millions of metres.
    if (
        solution is None
        or not _delivers(layout, solution)
        or abs(solution.head[outlet.id] - outlet.head) > 2000
    ):
        table.hold_place("head_m", round(outlet.head, 4), f"the head at {outlet}")
        findings.to_fill_in.append(
            f"outlet.head_m: EPANET delivers no water to {outlet}; this is its elevation."
        )
        return table
    head = solution.head[outlet.id]
    table.set("head_m", round(head, 4), f"{outlet}, from EPANET's solution")
    note = f"The outlet is {outlet}, so its head is taken from EPANET's solution, {head:.2f} m "
    note += "at the model's start time" if running else "with every well at full speed"
    if full and abs(full.head[outlet.id] - head) > 0.01:
        note += f" ({full.head[outlet.id]:.2f} m with every well at full speed)"
    findings.assumed.append(f"{note}. It varies with the flow: an outlet_head tag under [plant] follows it.")
    return table
