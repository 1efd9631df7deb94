"""The new site against EPANET: each pump's flow at full speed, at the model's start."""

from dataclasses import dataclass

import numpy as np

from mpc.commission.epanet.layout import NO_FLOW
from mpc.commission.epanet.model import Findings
from mpc.commission.epanet.solved_model import SolvedModel
from mpc.commission.epanet.solver import Solution
from mpc.commission.epanet.tables import Names
from mpc.config.site import Site
from mpc.units import HOUR, Array
from plant_sim.hydraulics import Boundary, Hydraulics

AGREEMENT = 0.005  # of EPANET's flow; its own accuracy and the sampled curves stay well within this


@dataclass(frozen=True)
class ComparedPump:
    """Flows by the new site and by EPANET; None where there is no solution."""

    id: str
    flow: float | None
    epanet_flow: float | None

    @property
    def agrees(self) -> bool:
        if self.flow is None or self.epanet_flow is None:
            return False
        return abs(self.flow - self.epanet_flow) <= AGREEMENT * self.epanet_flow + NO_FLOW


@dataclass(frozen=True)
class ComparedWell:
    name: str
    source: str
    pumps: tuple[ComparedPump, ...]

    @property
    def flow(self) -> float | None:
        return _total([pump.flow for pump in self.pumps])

    @property
    def epanet_flow(self) -> float | None:
        return _total([pump.epanet_flow for pump in self.pumps])

    @property
    def agrees(self) -> bool:
        return all(pump.agrees for pump in self.pumps)


def _total(flows: list[float | None]) -> float | None:
    return None if None in flows else sum(flow or 0.0 for flow in flows)


def compare(site: Site, solved: SolvedModel, names: Names, findings: Findings) -> tuple[ComparedWell, ...]:
    full, pumps = solved.full_speed, [pump.link for pump in solved.layout.pumps]
    flows: dict[str, float] = {}
    if full is None:
        findings.assumed.append("EPANET finds no solution to this model, so the import could not be checked.")
    else:
        for link, pump in zip(pumps, site.pumps, strict=True):
            if (flow := full.flow[link.id]) > pump.type.flow[-1] * (1 + AGREEMENT):
                findings.assumed.append(
                    f"{link} is held to its curve's last point, {pump.type.flow[-1] * HOUR:.4g} m³/h; "
                    f"at full speed EPANET runs it to {flow * HOUR:.4g} m³/h."
                )
        try:
            own = _full_speed_flows(site, solved, full, names)
            flows = {link.id: float(flow) for link, flow in zip(pumps, own, strict=True)}
        except ArithmeticError:
            findings.assumed.append(
                "The site's network does not balance at full speed, so it was not checked."
            )
    return tuple(
        ComparedWell(
            name,
            well.source.id,
            tuple(
                ComparedPump(pump.link.id, flows.get(pump.link.id), full.flow[pump.link.id] if full else None)
                for pump in well.pumps
            ),
        )
        for well, name in names.wells.items()
    )


def _full_speed_flows(site: Site, solved: SolvedModel, full: Solution, names: Names) -> Array:
    """With EPANET's heads and flows where the model was cut."""
    layout, start = solved.layout, solved.start.replace(tzinfo=site.zone).timestamp()
    passing = {names.node(n.id): full.inflow(n.id, layout.carrying) for n in layout.transfers}
    boundary = Boundary(
        seconds=1.0,
        free_head=np.array([well.rest_head.at(start) for well in site.wells]),
        gain=np.zeros((len(site.wells), len(site.wells))),
        outlet_head=np.array([full.head[node.id] for node in layout.outlets]),
        demand=np.array([passing.get(demand.name, demand.flow.at(start)) for demand in site.demands]),
        volume=np.array([tank.initial_volume for tank in site.tanks]),
    )
    ones = np.ones(len(site.pumps))
    return Hydraulics(site, head_factor=ones).solve(ones, boundary).flow
