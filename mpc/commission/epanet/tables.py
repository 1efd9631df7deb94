"""The site file's pumps, wells, pipes and groups."""

from collections import Counter
from dataclasses import dataclass

from mpc.commission.epanet import losses
from mpc.commission.epanet.draft import Table, named, rounded
from mpc.commission.epanet.graph import listed
from mpc.commission.epanet.layout import Layout
from mpc.commission.epanet.model import Findings, Link, Patterned
from mpc.commission.epanet.obstacles import largest_link_flow, pumps_through, wells_through
from mpc.commission.epanet.places import Places
from mpc.commission.epanet.pumps import head_curve, largest_flow, pump_table
from mpc.commission.epanet.solved_model import SolvedModel
from mpc.commission.epanet.wells import DrawnWell, WellPump
from mpc.config.site import OUTLET
from mpc.units import HOUR

PLACEHOLDER_RADIUS = 0.15  # m
# Of a curve's last flow. Below this, the head is so near shut-off that a tank's movement within one step
# changes the flow by more than a plan can foresee.
MIN_FLOW_SHARE = 0.12


class Names:
    """The site's names for wells and nodes: the model's ids, with a _ added where two would be the same."""

    def __init__(self, layout: Layout) -> None:
        self._taken = {OUTLET}
        self.nodes = {layout.outlets[0].id: OUTLET} if layout.is_one_works else {}
        for node in (*layout.tanks, *layout.outlets):
            self.node(node.id)
        self.wells = {well: self._unique(well.id) for well in layout.wells}
        self.pumps = {
            pump.link.id: f"{name}/{pump.link.id}" if well.pumps[1:] else name
            for well, name in self.wells.items()
            for pump in well.pumps
        }
        self._taken.update(self.pumps.values())

    def _unique(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def node(self, node: str) -> str:
        if node not in self.nodes:
            self.nodes[node] = self._unique(node)
        return self.nodes[node]


@dataclass
class _WellValues:
    loss_at_no_flow: float = 0.0
    linear_loss: float = 0.0
    quadratic_loss: float = 0.0
    max_flow: float | None = None

    def add(self, loss: losses.WellLoss) -> None:
        self.loss_at_no_flow += loss.offset
        self.linear_loss += loss.linear
        self.quadratic_loss += loss.quadratic


class FieldTables:
    def __init__(self, solved: SolvedModel, names: Names, places: Places, findings: Findings) -> None:
        self.solved, self.names, self.findings = solved, names, findings
        self.model, self.layout = solved.model, solved.layout
        self.pumps: list[Table] = []
        self.pipes: list[Table] = []
        self.groups: list[Table] = []
        self._values = {well: _WellValues() for well in self.layout.wells}

        for pump in self.layout.pumps:
            self._add_pump(pump.link)
        for link in self.layout.carrying:
            self._add_valve(link)
        for well in self.layout.wells:
            self._add_risers(well)
        for link in self.layout.links:
            collector = self.layout.collectors.get(link)
            start = collector.upstream if collector else link.start
            # No water can flow back through a collector, so its check valve never acts.
            one_way = not collector and (link.one_way or (link.regulates and link.kind == "PRV"))
            self._add_pipe(link, names.node(start), names.node(link.other_end(start)), one_way=one_way)
        self.wells = [self._well_table(well, places) for well in self.layout.wells]

    def _add_pump(self, pump: Link) -> None:
        if curve := head_curve(pump, self.findings):
            table = pump_table(self.model, pump, curve, self.findings)
            first, last = curve.flows[0] * HOUR, curve.flows[-1] * HOUR
            if self.layout.tanks and first < MIN_FLOW_SHARE * last:
                reason = "assumed: near its shut-off head, the flow swings with the tanks' levels"
                table.set("min_flow_m3_h", rounded(MIN_FLOW_SHARE * last, 3), reason)
            elif first > 0 and not self.layout.is_one_works:
                table.set("min_flow_m3_h", rounded(first), "EPANET shuts it before its curve's first point")
            self.pumps.append(table)

    def _is_drawdown(self, link: Link) -> bool:
        return link.kind == "GPV" and len(wells_through(self.layout, link)) == 1

    def _add_valve(self, valve: Link) -> None:
        """What a valve does besides its minor loss."""
        if valve.kind == "GPV":
            losses.check_curve(valve, self.findings)
        if self._is_drawdown(valve):
            self._add_drawdown(valve, wells_through(self.layout, valve)[0])
        elif valve.kind == "GPV":
            misfit = losses.valve_loss(valve, largest_link_flow(self.layout, valve), linear=False).misfit
            self.findings.assumed.append(f"{valve} is a minor loss, within {misfit:.2f} m of its curve.")
        elif valve.regulates and valve.kind == "FCV":
            self._add_flow_limit(valve, wells_through(self.layout, valve))
        elif valve.regulates:
            self.findings.assumed.append(f"{valve} stays wide open: the field does not reach its setting.")

    def _add_risers(self, well: DrawnWell) -> None:
        """From the well to its pumps' discharges. A loss before a pump acts as the same loss after it."""
        users = Counter(link for pump in well.pumps for _, link in pump.intake if not self._is_drawdown(link))
        for link in (link for link, count in users.items() if count > 1):
            self._add_shared_intake(link, well)
        own = {p: [(node, k) for node, k in p.intake if users[k] == 1] for p in well.pumps}
        if not any(own.values()) and len({pump.link.end for pump in well.pumps}) == 1:
            self._join(self.names.wells[well], well.pumps[0])
            return
        for pump, intake in own.items():
            here = self.names.pumps[pump.link.id]
            if not intake:
                self._join(here, pump)
            for position, (node, link) in enumerate(intake, 1):
                there = self.names.node(pump.link.end if position == len(intake) else node)
                self._add_pipe(link, here, there).remark += ", which lies before the pump"
                here = there

    def _join(self, here: str, pump: WellPump) -> None:
        """A field with one works needs no node between a pump and its pipe, unless water is drawn there."""
        node = self.model.nodes[pump.link.end]
        if self.layout.is_one_works and not (
            node.demands or node.has_emitter or node.id in self.layout.moved
        ):
            leaks = any(link.leaks for link in self.layout.links)
            if not leaks and self.names.nodes.setdefault(node.id, here) == here:
                return
        ends = {"from": here, "to": self.names.node(node.id)}
        remark = f"{pump.link} delivers straight into {node}"
        self.pipes.append(Table("[[pipes]]", remark, {**ends, **losses.fitting_keys(losses.JOINT_DIAMETER)}))

    def _add_pipe(self, link: Link, start: str, end: str, *, one_way: bool = False) -> Table:
        largest = largest_link_flow(self.layout, link) if link.kind == "GPV" else 0.0
        coefficient = 0.0 if self._is_drawdown(link) else losses.minor_loss(self.model, link, largest)
        remark = f"{link}, with a check valve" if link.one_way else str(link)
        table = Table("[[pipes]]", remark, {"name": link.id, "from": start, "to": end})
        table.values |= losses.link_keys(self.model, link, coefficient)
        if one_way:
            table.set("check_valve", True)
        if switch := self.solved.switches.get(link.id):
            key = "open_while" if switch.open_while_running else "closed_while"
            table.set(key, self.names.pumps[switch.pump])
        self.pipes.append(table)
        return table

    def _add_shared_intake(self, link: Link, well: DrawnWell) -> None:
        pumps = [pump.link for pump in pumps_through(self.layout, link)]
        flow, well_flow = sum(map(largest_flow, pumps)), sum(largest_flow(pump.link) for pump in well.pumps)
        loss = losses.intake_loss(self.model, link, flow, well_flow)
        self._values[well].add(loss)
        most = loss.linear * well_flow + loss.quadratic * well_flow**2
        self.findings.assumed.append(
            f"{link}, before {listed(pumps)}, counts as a loss in well {self.names.wells[well]}: "
            f"{most:.2f} m at the most."
        )

    def _add_drawdown(self, valve: Link, well: DrawnWell) -> None:
        fit = losses.valve_loss(valve, largest_link_flow(self.layout, valve))
        self._values[well].add(fit)
        note = f"{valve} is the drawdown in well {self.names.wells[well]}"
        if abs(fit.offset) > losses.NOTABLE_MISFIT:
            note += f"; its {fit.offset:.2f} m at no flow is taken off the rest head"
        if fit.misfit > losses.NOTABLE_MISFIT:
            note += f"; the well losses follow its curve within {fit.misfit:.2f} m"
        self.findings.assumed.append(f"{note}.")

    def _add_flow_limit(self, valve: Link, wells: list[DrawnWell]) -> None:
        names = [self.names.wells[well] for well in wells]
        if len(wells) == 1:
            values = self._values[wells[0]]
            values.max_flow = min(valve.setting, values.max_flow or valve.setting)
        else:
            self.groups.append(named("groups", valve.id, str(valve)))
            self.groups[-1].set("wells", names)
            self.groups[-1].set("max_flow_m3_h", rounded(valve.setting * HOUR))
        self.findings.assumed.append(
            f"{valve} stays wide open, because the controller keeps {listed(names)} "
            f"within its {valve.setting * HOUR:.4g} m³/h."
        )

    def _well_table(self, well: DrawnWell, places: Places) -> Table:
        values, place, pumps = self._values[well], places.wells[well], [pump.link for pump in well.pumps]
        remark = f"{well.source} and " + "; ".join(f"{k}, which delivers to node {k.end}" for k in pumps)
        table = named("wells", self.names.wells[well], remark)
        for key, value in (("x_m", round(place.real, 2)), ("y_m", round(place.imag, 2))):
            if well in places.guessed:
                table.hold_place(key, value, "from a map")
            else:
                table.set(key, value)
        table.hold_place("radius_m", PLACEHOLDER_RADIUS, "from the drilling log")
        table.set("rest_head_m", round(well.source.head - values.loss_at_no_flow, 4))
        low, high = well.source.head_range
        if (pattern := well.source.head_pattern) and low < high and not self.layout.is_one_works:
            heads = [
                head - values.loss_at_no_flow for head in Patterned(well.source.elevation, pattern).values
            ]
            table.set("rest_head_m", self.solved.repeating(heads, pattern.interval))
        table.set("pump", [pump.id for pump in pumps] if pumps[1:] else pumps[0].id)
        if values.linear_loss or values.quadratic_loss:
            table.set("linear_loss_s_m2", round(values.linear_loss, 3))
            table.set("quadratic_loss_s2_m5", round(values.quadratic_loss, 2))
        if values.max_flow is not None:
            table.set("max_flow_m3_h", rounded(values.max_flow * HOUR))
        return table
