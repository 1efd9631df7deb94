"""Which of a model's pumps stand in wells."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpc.commission.epanet.graph import Graph, Reach, listed
from mpc.commission.epanet.model import Findings, Link, Model, Node


@dataclass(frozen=True, eq=False)
class DrawnWell:
    """A pump that draws from a reservoir or tank which nothing in the model fills."""

    pump: Link
    source: Node
    suction: Reach  # all that is joined to the pump's inlet, from the source

    @property
    def intake(self) -> list[tuple[str, Link]]:
        """The nodes and links from the pump's inlet back to the source."""
        return self.suction.route(self.pump.start)


def find_wells(model: Model, links: Sequence[Link], outlet: str) -> list[DrawnWell]:
    pumps = [link for link in links if link.kind == "pump"]
    graph = Graph(link for link in links if link.kind != "pump")
    fed = {outlet, *(pump.end for pump in pumps)}
    suctions: dict[str, Reach | None] = {}
    wells = []
    for pump in pumps:
        if pump.start not in suctions:
            zone = graph.reach(pump.start).nodes
            source = next((node for node in zone if model.nodes[node].holds_head), None)
            is_well = source is not None and fed.isdisjoint(zone)
            suctions |= dict.fromkeys(zone, graph.reach(source) if source and is_well else None)
        if suction := suctions[pump.start]:
            wells.append(DrawnWell(pump, model.nodes[suction.root], suction))
    return wells


def one_pump_each(model: Model, wells: Sequence[DrawnWell], findings: Findings) -> list[DrawnWell]:
    """Without standby pumps. What else is wrong on the suction side is refused."""
    kept = []
    for source in dict.fromkeys(well.source for well in wells):
        sharing = [well for well in wells if well.source is source]
        suction = sharing[0].suction
        if len(sources := [model.nodes[n] for n in suction.nodes if model.nodes[n].holds_head]) > 1:
            cause = f"water is drawn from {listed(sources)} together, as from siphon wells"
            remedy = "Each well needs its own pump: keep one source, and cut the others off with --close LINK"
            findings.refuse(listed(well.pump for well in sharing), cause, remedy)
        else:
            kept += _without_standby(sharing, findings)
            for closing in suction.closing:
                cause = f"the pipes before the pump form a loop: {listed(suction.loop(closing))}"
                findings.refuse(source, cause, "Leave one of them out with --close LINK")
    return kept


def _without_standby(sharing: list[DrawnWell], findings: Findings) -> list[DrawnWell]:
    source = sharing[0].source
    if len(sharing) == 1:
        return sharing
    intakes = [[link for _, link in well.intake] for well in sharing]
    apart = len({link for intake in intakes for link in intake}) == sum(map(len, intakes))
    if apart and all(any(link.kind == "GPV" for link in intake) for intake in intakes):
        findings.assumed.append(
            f"{source} feeds {listed(well.pump for well in sharing)}, each through a drawdown curve of its "
            "own: they are separate wells, named after their pumps."
        )
        return sharing
    in_use = [well for well in sharing if well.pump.status != "closed" or well.pump.controlled]
    if len(in_use) == 1:
        standby = listed(well.pump for well in sharing if well not in in_use)
        findings.left_out.append(f"Closed, and in the same well as {in_use[0].pump}: {standby}.")
        return in_use
    count = "two" if len(sharing) == 2 else len(sharing)
    findings.refuse(
        source,
        f"{count} pumps stand in parallel in one well: {listed(well.pump for well in sharing)}",
        f"A well has one pump: leave the standby out (--close {sharing[-1].pump.id}), or give each pump "
        "a reservoir of its own if they are separate wells",
    )
    return sharing
