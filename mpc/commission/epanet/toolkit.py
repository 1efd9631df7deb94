"""A model as EPANET's own parser reads it."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from epanet import toolkit as en

from mpc.commission.epanet.inp import Inp, parser_errors
from mpc.commission.epanet.model import (
    FOOT,
    Action,
    Control,
    Curve,
    Friction,
    Link,
    LinkKind,
    Model,
    Node,
    NodeKind,
    Pattern,
    Patterned,
    PumpIs,
    Range,
    Status,
    TankPasses,
)
from mpc.config.errors import InputError
from mpc.units import DAY, UNITS

_FLOW = UNITS["flow"]
# Each flow unit's name, its size, and the unit of length that goes with it.
_SYSTEMS = {
    en.CFS: ("CFS", _FLOW["cfs"], FOOT),
    en.GPM: ("GPM", _FLOW["gpm"], FOOT),
    en.MGD: ("MGD", _FLOW["mgd"], FOOT),
    en.IMGD: ("IMGD", 4546.09 / DAY, FOOT),
    en.AFD: ("AFD", 43560 * FOOT**3 / DAY, FOOT),
    en.LPS: ("LPS", _FLOW["l/s"], 1.0),
    en.LPM: ("LPM", _FLOW["l/min"], 1.0),
    en.MLD: ("MLD", 1000 / DAY, 1.0),
    en.CMH: ("CMH", _FLOW["m3/h"], 1.0),
    en.CMD: ("CMD", _FLOW["m3/d"], 1.0),
    en.CMS: ("CMS", 1.0, 1.0),
}
_NODE_KINDS: dict[int, NodeKind] = {en.JUNCTION: "junction", en.RESERVOIR: "reservoir", en.TANK: "tank"}
_VALVES: tuple[LinkKind, ...] = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
_LINK_KINDS: dict[int, LinkKind] = {en.CVPIPE: "pipe", en.PIPE: "pipe", en.PUMP: "pump"}
_LINK_KINDS.update({getattr(en, valve): valve for valve in _VALVES})
_FRICTION: dict[int, Friction] = {en.HW: "H-W", en.DW: "D-W", en.CM: "C-M"}
_VISCOSITY = 1.1e-5 * FOOT**2  # m²/s: what a relative viscosity of 1 stands for
_MAX_NUMBER = 1e12  # in any unit; no real network has a larger one
_RULE_STATUS: dict[int, Status] = {en.R_IS_OPEN: "open", en.R_IS_CLOSED: "closed"}


class Project:
    """An open EPANET project. Elements are counted from 1."""

    def __init__(self, handle: Any, inp: Inp, report: Path) -> None:
        self.handle, self.inp, self.report = handle, inp, report
        self._patterns: dict[int, Pattern] = {}
        self.unit_name, self.flow_unit, self.length_unit = _SYSTEMS[en.getflowunits(handle)]
        self.friction = _FRICTION[int(en.getoption(handle, en.HEADLOSSFORM))]
        en.setoption(handle, en.PRESS_UNITS, en.METERS)

    def each(self, count: int) -> range:
        return range(1, en.getcount(self.handle, count) + 1)

    def node_id(self, index: int) -> str:
        return self.inp.decoded(en.getnodeid(self.handle, index))

    def link_id(self, index: int) -> str:
        return self.inp.decoded(en.getlinkid(self.handle, index))

    def finite(self, value: float, element: str) -> float:
        if not math.isfinite(value) or abs(value) > _MAX_NUMBER:
            raise InputError.at(
                f"{self.inp.path}: {element}", "it has a number that is not finite", "Correct it"
            )
        return value

    def pattern(self, index: float) -> Pattern | None:
        if index and index not in self._patterns:
            handle, n = self.handle, int(index)
            name = self.inp.decoded(en.getpatternid(handle, n))
            factors = [
                self.finite(en.getpatternvalue(handle, n, k + 1), f"pattern {name}")
                for k in range(en.getpatternlen(handle, n))
            ] or [1.0]
            step, start = en.gettimeparam(handle, en.PATTERNSTEP), en.gettimeparam(handle, en.PATTERNSTART)
            # A pattern that starts within one of its steps is divided into shorter ones.
            interval = math.gcd(step, start)
            factors = [factor for factor in factors for _ in range(step // interval)]
            first = start // interval % len(factors)
            self._patterns[n] = Pattern(name, (*factors[first:], *factors[:first]), interval)
        return self._patterns.get(int(index))

    def curve(self, index: float, x_unit: float, y_unit: float) -> Curve:
        if not index:
            return ()
        name = f"curve {self.inp.decoded(en.getcurveid(self.handle, int(index)))}"
        count = en.getcurvelen(self.handle, int(index))
        points = [en.getcurvevalue(self.handle, int(index), k + 1) for k in range(count)]
        return tuple((self.finite(x, name) * x_unit, self.finite(y, name) * y_unit) for x, y in points)

    def demands(self, index: int, element: str) -> tuple[Patterned, ...]:
        default = en.getoption(self.handle, en.DEMANDPATTERN)
        scale = en.getoption(self.handle, en.DEMANDMULT) * self.flow_unit
        bases: defaultdict[float, float] = defaultdict(float)
        for k in range(1, en.getnumdemands(self.handle, index) + 1):
            base = self.finite(en.getbasedemand(self.handle, index, k) * scale, element)
            bases[en.getdemandpattern(self.handle, index, k) or default] += base
        return tuple(Patterned(base, self.pattern(pattern)) for pattern, base in bases.items() if base)

    def node(self, index: int) -> Node:
        name, kind = self.node_id(index), _NODE_KINDS[en.getnodetype(self.handle, index)]

        def value(key: int) -> float:
            return self.finite(en.getnodevalue(self.handle, index, key), f"{kind} {name}")

        metre = self.length_unit
        elevation = value(en.ELEVATION) * metre
        pattern = self.pattern(value(en.PATTERN)) if kind == "reservoir" else None
        heads = Patterned(elevation, pattern).values
        if kind == "tank":
            heads = [elevation + value(level) * metre for level in (en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL)]
        try:
            place = complex(*(self.finite(x, name) for x in en.getcoord(self.handle, index)))
        except Exception:  # the toolkit has no narrower one
            place = None
        demands = self.demands(index, f"{kind} {name}") if kind == "junction" else ()
        return Node(
            id=name,
            kind=kind,
            elevation=elevation,
            head=heads[0],
            head_range=Range(heads[1], heads[2]) if kind == "tank" else Range(min(heads), max(heads)),
            head_pattern=pattern,
            demands=demands,
            demand=sum(d.base * (fmean(d.pattern.factors) if d.pattern else 1.0) for d in demands),
            has_emitter=value(en.EMITTER) > 0,
            diameter=value(en.TANKDIAM) * metre if kind == "tank" else 0.0,
            volume_curve=self.curve(value(en.VOLCURVE), metre, metre**3) if kind == "tank" else (),
            place=place,
        )

    def link(self, index: int) -> Link:
        name, code = self.link_id(index), en.getlinktype(self.handle, index)
        kind = _LINK_KINDS[code]

        def value(key: int) -> float:
            return self.finite(en.getlinkvalue(self.handle, index, key), f"{kind} {name}")

        curve: Curve = ()
        if kind in ("pump", "GPV"):
            which = value(en.PUMP_HCURVE if kind == "pump" else en.GPV_CURVE)
            curve = self.curve(which, self.flow_unit, self.length_unit)
        elif kind == "PCV":
            curve = self.curve(value(en.PCV_CURVE), 1.0, 1.0)
        price = Patterned(0.0)
        if kind == "pump":
            price = Patterned(
                value(en.PUMP_ECOST) or en.getoption(self.handle, en.GLOBALPRICE),
                self.pattern(value(en.PUMP_EPAT) or en.getoption(self.handle, en.GLOBALPATTERN)),
            )
        start, end = en.getlinknodes(self.handle, index)
        return Link(
            id=name,
            kind=kind,
            start=self.node_id(start),
            end=self.node_id(end),
            status="closed" if not (status := value(en.INITSTATUS)) else "open" if status == 1 else "active",
            controlled=bool(value(en.LINK_INCONTROL)),
            one_way=code == en.CVPIPE,
            length=value(en.LENGTH) * self.length_unit,
            diameter=value(en.DIAMETER) * (FOOT / 12 if self.length_unit == FOOT else 0.001),
            roughness=value(en.ROUGHNESS) * (self.length_unit / 1000 if self.friction == "D-W" else 1.0),
            minor_loss=value(en.MINORLOSS),
            setting=value(en.INITSETTING) * (self.flow_unit if kind == "FCV" else 1.0),
            leaks=value(en.LEAK_AREA) > 0,
            curve=curve,
            efficiency=self.curve(value(en.PUMP_ECURVE), self.flow_unit, 1.0) if kind == "pump" else (),
            price=price,
        )

    def control(self, index: int, nodes: list[Node], links: list[Link]) -> Control:
        kind, link_index, setting, node_index, threshold = en.getcontrol(self.handle, index)
        link = links[link_index - 1]
        if setting <= en.SET_CLOSED or (setting == 0 and link.kind in ("pipe", "pump", "GPV")):
            action = Action(link.id, "closed")
        elif setting >= en.SET_OPEN or link.kind in ("pipe", "pump", "GPV"):
            action = Action(link.id, "open")
        else:
            action = Action(link.id, "active", setting * (self.flow_unit if link.kind == "FCV" else 1.0))
        if kind in (en.TIMER, en.TIMEOFDAY):
            start = en.gettimeparam(self.handle, en.STARTTIME) if kind == en.TIMEOFDAY else 0
            return Control("", None, threshold == start, (action,))
        if (tank := nodes[node_index - 1]).kind != "tank":
            return Control("", None, False, (action,))
        passes = TankPasses(tank.id, tank.elevation + threshold * self.length_unit, kind == en.HILEVEL)
        holds = tank.head >= passes.head if passes.rising else tank.head <= passes.head
        return Control("", passes, holds, (action,))

    def rule(self, index: int, links: list[Link]) -> Control:
        premises, thens, elses, _ = en.getrule(self.handle, index)

        def actions(read: Any, count: int) -> tuple[Action, ...]:
            each = (read(self.handle, index, k + 1) for k in range(count))
            return tuple(Action(links[n - 1].id, _RULE_STATUS.get(status, "active")) for n, status, _ in each)

        _, subject, n, variable, relation, status, _ = en.getpremise(self.handle, index, 1)
        condition = None
        on_status = premises == 1 and (subject, variable) == (en.R_LINK, en.R_STATUS)
        if on_status and links[n - 1].kind == "pump" and status in _RULE_STATUS:
            negated = relation in (en.R_NE, en.R_NOT)
            condition = PumpIs(links[n - 1].id, (status == en.R_IS_OPEN) != negated)
        name = self.inp.decoded(en.getruleID(self.handle, index))
        return Control(
            name, condition, False, actions(en.getthenaction, thens), actions(en.getelseaction, elses)
        )

    def enabled(self, count: int, is_enabled: Any) -> Iterator[int]:
        """The controls or rules that are not marked DISABLED."""
        answer = en.intArray(1)
        for index in self.each(count):
            is_enabled(self.handle, index, answer)
            if answer[0]:
                yield index


@contextmanager
def opened(inp: Inp) -> Iterator[Project]:
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the toolkit's say only "WARNING"
        copy, report = Path(folder, "model.inp"), Path(folder, "model.rpt")
        copy.write_bytes(inp.encoded())
        handle = en.createproject()
        try:
            en.open(handle, str(copy), str(report), "")
        except Exception as error:
            en.close(handle)  # which writes the report
            en.deleteproject(handle)
            raise parser_errors(inp, report.read_bytes(), str(error)) from None
        try:
            yield Project(handle, inp, report)
        finally:
            en.deleteproject(handle)


def read_model(inp: Inp) -> Model:
    with opened(inp) as project:
        handle = project.handle
        nodes = [project.node(index) for index in project.each(en.NODECOUNT)]
        links = [project.link(index) for index in project.each(en.LINKCOUNT)]
        controls = project.enabled(en.CONTROLCOUNT, en.getcontrolenabled)
        rules = project.enabled(en.RULECOUNT, en.getruleenabled)
        demand_model, _, required_pressure, _ = en.getdemandmodel(handle)
        return Model(
            title=inp.title,
            flow_unit=project.unit_name,
            flow_unit_size=project.flow_unit,
            length_unit=project.length_unit,
            map_unit=inp.map_unit,
            friction=project.friction,
            viscosity=en.getoption(handle, en.SP_VISCOS) * _VISCOSITY,
            specific_gravity=en.getoption(handle, en.SP_GRAVITY),
            efficiency=en.getoption(handle, en.GLOBALEFFIC) / 100,
            demand_charge=en.getoption(handle, en.DEMANDCHARGE),
            required_pressure=required_pressure if demand_model == en.PDA else None,
            clock_start=en.gettimeparam(handle, en.STARTTIME),
            nodes={node.id: node for node in nodes},
            links={link.id: link for link in links},
            controls=(
                *(project.control(index, nodes, links) for index in controls),
                *(project.rule(index, links) for index in rules),
            ),
        )
