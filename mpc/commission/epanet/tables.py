"""The site file's pumps, wells, pipes and groups, from a layout."""

from collections import Counter
from dataclasses import dataclass

from mpc.commission.epanet import losses
from mpc.commission.epanet.draft import Table, named, rounded
from mpc.commission.epanet.graph import listed
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import Findings, Link, Model, Solution
from mpc.commission.epanet.places import well_places
from mpc.commission.epanet.pumps import head_curve, pump_table
from mpc.commission.epanet.wells import DrawnWell
from mpc.config.site import OUTLET
from mpc.units import HOUR

PLACEHOLDER_RADIUS = 0.15
_JOINT_DIAMETER = 0.2  # of a pipe with no length and no loss


@dataclass
class _Well:
    name: str
    rest_head: float
    largest_flow: float
    linear_loss: float = 0.0
    quadratic_loss: float = 0.0
    max_flow: float | None = None


class FieldTables:
    def __init__(self, model: Model, layout: Layout, full: Solution | None, findings: Findings) -> None:
        self.model, self.layout, self.full, self.findings = model, layout, full, findings
        self.pumps: list[Table] = []
        self.pipes: list[Table] = []
        self.groups: list[Table] = []
        self._taken = {OUTLET}
        self._wells: dict[DrawnWell, _Well] = {}
        self._node_names = {layout.outlet.id: OUTLET}

        pumps_on = Counter(well.source.id for well in layout.wells)
        for well in layout.wells:
            name = self._unique(well.source.id if pumps_on[well.source.id] == 1 else well.pump.id)
            curve = head_curve(well.pump, findings)
            self._wells[well] = _Well(name, well.source.head, float(curve[0][-1]) if curve else 1.0)
            if curve:
                self.pumps.append(pump_table(model, well.pump, curve, findings))
        for valve in (link for link in layout.used if link.kind == "GPV"):
            losses.check_curve(valve, findings)
        for well in layout.wells:
            self._add_riser(well)
        for node, link in layout.mains.items():
            self._add_link(link, self._node(node), self._node(link.other_end(node)))
        places, guessed = well_places(model, layout, findings)
        self.wells = [self._well_table(well, places[well], well in guessed) for well in layout.wells]

    @property
    def names(self) -> dict[DrawnWell, str]:
        return {drawn: well.name for drawn, well in self._wells.items()}

    def _unique(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _node(self, node: str) -> str:
        if node not in self._node_names:
            self._node_names[node] = self._unique(node)
        return self._node_names[node]

    def _add_riser(self, well: DrawnWell) -> None:
        """From the well to its pump's discharge. A loss before the pump acts as the same loss after it."""
        here, discharge = self._wells[well].name, well.pump.end
        intake = list(reversed(well.intake))
        for valve in (link for _, link in intake if link.kind == "GPV"):
            self._add_drawdown(valve, well)
        pipes = [(node, link) for node, link in intake if link.kind != "GPV"]
        for position, (node, link) in enumerate(pipes, 1):
            there = self._node(discharge if position == len(pipes) else node)
            self._add_link(link, here, there)
            self.pipes[-1].remark += ", which lies before the pump"
            here = there
        if not pipes and self._node_names.setdefault(discharge, here) != here:
            remark = f"{well.pump} delivers straight into {self.model.nodes[discharge]}"
            self.pipes.append(losses.pipe_table((here, self._node(discharge)), remark, _JOINT_DIAMETER))

    def _add_link(self, link: Link, upstream: str, downstream: str) -> None:
        behind = self.layout.behind(link) if link.kind in ("GPV", "FCV") else []
        if link.kind != "GPV":
            minor = losses.minor_loss(self.model, link, self.layout.outlet.id, self.full, self.findings)
        elif len(behind) == 1:
            minor = 0.0
            self._add_drawdown(link, behind[0])
        else:
            largest_flow = sum(self._wells[well].largest_flow for well in behind)
            minor = losses.main_valve_loss(link, self.layout.outlet.id, largest_flow, self.findings)
        if link.kind == "FCV" and link.status == "active":
            self._add_flow_limit(link, [self._wells[well] for well in behind])
        self.pipes.append(losses.link_table(self.model, link, (upstream, downstream), minor))

    def _add_drawdown(self, valve: Link, drawn: DrawnWell) -> None:
        well = self._wells[drawn]
        fit = losses.well_loss(valve, well.largest_flow)
        well.rest_head -= fit.offset
        well.linear_loss += fit.linear
        well.quadratic_loss += fit.quadratic
        note = f"{valve} is the drawdown in well {well.name}"
        if abs(fit.offset) > losses.NOTABLE_MISFIT:
            note += f"; its {fit.offset:.2f} m at no flow is taken off the rest head"
        if fit.misfit > losses.NOTABLE_MISFIT:
            note += f"; the well losses follow its curve within {fit.misfit:.2f} m"
        self.findings.assumed.append(f"{note}.")

    def _add_flow_limit(self, valve: Link, wells: list[_Well]) -> None:
        if len(wells) == 1:
            wells[0].max_flow = min(valve.setting, wells[0].max_flow or valve.setting)
        else:
            self.groups.append(named("groups", valve.id, str(valve)))
            self.groups[-1].set("wells", [well.name for well in wells])
            self.groups[-1].set("max_flow_m3_h", rounded(valve.setting * HOUR))
        self.findings.assumed.append(
            f"{valve} stays wide open, because the controller keeps {listed(well.name for well in wells)} "
            f"within its {valve.setting * HOUR:.4g} m³/h."
        )

    def _well_table(self, drawn: DrawnWell, place: complex, guessed: bool) -> Table:
        well = self._wells[drawn]
        table = named(
            "wells", well.name, f"{drawn.source} and {drawn.pump}, which delivers to node {drawn.pump.end}"
        )
        for key, value in (("x_m", round(place.real, 2)), ("y_m", round(place.imag, 2))):
            if guessed:
                table.hold_place(key, value, "from a map")
            else:
                table.set(key, value)
        table.hold_place("radius_m", PLACEHOLDER_RADIUS, "from the drilling log")
        table.set("rest_head_m", round(well.rest_head, 4))
        table.set("pump", drawn.pump.id)
        if well.linear_loss or well.quadratic_loss:
            table.set("linear_loss_s_m2", round(well.linear_loss, 3))
            table.set("quadratic_loss_s2_m5", round(well.quadratic_loss, 2))
        if well.max_flow is not None:
            table.set("max_flow_m3_h", rounded(well.max_flow * HOUR))
        return table
