"""EPANET's own parser and solver."""

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from epanet import toolkit as en

from mpc.commission.epanet.inp import Inp, complaints
from mpc.commission.epanet.model import FOOT, Curve, Link, Model, Node, Solution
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
_NODE_KINDS = {en.JUNCTION: "junction", en.RESERVOIR: "reservoir", en.TANK: "tank"}
_LINK_KINDS = {en.CVPIPE: "pipe", en.PIPE: "pipe", en.PUMP: "pump"} | {
    getattr(en, valve): valve for valve in ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
}
_FRICTION = {en.HW: "H-W", en.DW: "D-W", en.CM: "C-M"}
_VISCOSITY = 1.1e-5 * FOOT**2  # what a relative viscosity of 1 stands for


class _Project:
    """An open EPANET project. Elements are counted from 1."""

    def __init__(self, handle: Any, inp: Inp) -> None:
        self.handle, self.inp = handle, inp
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
        if not math.isfinite(value) or abs(value) > 1e12:
            raise InputError.at(
                f"{self.inp.path}: {element}", "it has a number that is not finite", "Correct it"
            )
        return value

    def pattern(self, index: float) -> list[float]:
        """The multipliers, beginning with the one that holds at the start."""
        if not index:
            return [1.0]
        length = en.getpatternlen(self.handle, int(index))
        first = en.gettimeparam(self.handle, en.PATTERNSTART) // en.gettimeparam(self.handle, en.PATTERNSTEP)
        return [en.getpatternvalue(self.handle, int(index), (first + k) % length + 1) for k in range(length)]

    def curve(self, index: float, x_unit: float, y_unit: float) -> Curve:
        if not index:
            return ()
        name = f"curve {self.inp.decoded(en.getcurveid(self.handle, int(index)))}"
        count = en.getcurvelen(self.handle, int(index))
        points = [en.getcurvevalue(self.handle, int(index), k + 1) for k in range(count)]
        return tuple((self.finite(x, name) * x_unit, self.finite(y, name) * y_unit) for x, y in points)

    def demand(self, index: int) -> float:
        default = en.getoption(self.handle, en.DEMANDPATTERN)
        total: float = sum(
            base * fmean(self.pattern(en.getdemandpattern(self.handle, index, k + 1) or default))
            for k in range(en.getnumdemands(self.handle, index))
            if (base := en.getbasedemand(self.handle, index, k + 1))
        )
        return float(total * en.getoption(self.handle, en.DEMANDMULT) * self.flow_unit)

    def node(self, index: int) -> Node:
        name, kind = self.node_id(index), _NODE_KINDS[en.getnodetype(self.handle, index)]

        def value(key: int) -> float:
            return self.finite(en.getnodevalue(self.handle, index, key), f"{kind} {name}")

        heads = [value(en.ELEVATION)]
        if kind == "tank":
            heads = [heads[0] + value(level) for level in (en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL)]
        elif kind == "reservoir":
            heads = [heads[0] * factor for factor in self.pattern(value(en.PATTERN))]
        heads = [self.finite(head, f"{kind} {name}") * self.length_unit for head in heads]
        try:
            place = complex(*(self.finite(x, name) for x in en.getcoord(self.handle, index)))
        except Exception:  # the toolkit has no narrower one
            place = None
        demand = self.finite(self.demand(index), f"{kind} {name}") if kind == "junction" else 0.0
        return Node(name, kind, heads[0], (min(heads), max(heads)), demand, value(en.EMITTER) > 0, place)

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
        )

    def prepare(self, closed: Collection[str], wide_open: Collection[str]) -> None:
        if closed or wide_open:
            for index in reversed(self.each(en.CONTROLCOUNT)):
                link = self.link_id(en.getcontrol(self.handle, index)[1])
                if link in closed or link in wide_open:
                    en.deletecontrol(self.handle, index)
        joined = set()
        for index in self.each(en.LINKCOUNT):
            joined.update(en.getlinknodes(self.handle, index))
            if (name := self.link_id(index)) in closed or name in wide_open:
                self.switch(index, on=name not in closed)
        # A stray node stops the solver.
        for index in reversed(self.each(en.NODECOUNT)):
            if index not in joined:
                en.deletenode(self.handle, index, en.UNCONDITIONAL)
        en.setoption(self.handle, en.TRIALS, 200)
        en.setoption(self.handle, en.ACCURACY, 1e-5)

    def switch(self, index: int, *, on: bool) -> None:
        code = en.getlinktype(self.handle, index)
        if code == en.CVPIPE:  # which has no status of its own
            en.setlinktype(self.handle, index, en.PIPE, en.UNCONDITIONAL)
        elif code == en.PUMP:
            en.setlinkvalue(self.handle, index, en.LINKPATTERN, 0)
            en.setlinkvalue(self.handle, index, en.INITSETTING, float(on))
        en.setlinkvalue(self.handle, index, en.INITSTATUS, float(on))


@contextmanager
def _opened(inp: Inp) -> Iterator[_Project]:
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
            raise complaints(inp, report.read_bytes(), str(error)) from None
        try:
            yield _Project(handle, inp)
        finally:
            en.deleteproject(handle)


def read_model(inp: Inp) -> Model:
    with _opened(inp) as project:
        handle = project.handle
        nodes = [project.node(index) for index in project.each(en.NODECOUNT)]
        links = [project.link(index) for index in project.each(en.LINKCOUNT)]
        prices = [en.getlinkvalue(handle, index, en.PUMP_ECOST) for index in project.each(en.LINKCOUNT)]
        return Model(
            title=inp.title,
            flow_unit=project.unit_name,
            length_unit=project.length_unit,
            map_unit=inp.map_unit,
            friction=project.friction,
            viscosity=en.getoption(handle, en.SP_VISCOS) * _VISCOSITY,
            specific_gravity=en.getoption(handle, en.SP_GRAVITY),
            efficiency=en.getoption(handle, en.GLOBALEFFIC) / 100,
            has_prices=any([*prices, en.getoption(handle, en.GLOBALPRICE)]),
            nodes={node.id: node for node in nodes},
            links={link.id: link for link in links},
        )


def solve(inp: Inp, closed: Collection[str], wide_open: Collection[str] = ()) -> Solution | None:
    """The model but for the links named, or None if unsolved. A pump wide open is at full speed."""
    with _opened(inp) as project:
        handle = project.handle
        project.prepare(closed, wide_open)
        try:
            en.openH(handle)
            en.initH(handle, en.NOSAVE)
            en.runH(handle)
        except Exception:
            return None
        if not en.getstatistic(handle, en.RELATIVEERROR) < 0.01:
            return None
        nodes = {project.node_id(index): index for index in project.each(en.NODECOUNT)}
        links = {project.link_id(index): index for index in project.each(en.LINKCOUNT)}
        solution = Solution(
            head={n: en.getnodevalue(handle, i, en.HEAD) * project.length_unit for n, i in nodes.items()},
            flow={n: en.getlinkvalue(handle, i, en.FLOW) * project.flow_unit for n, i in links.items()},
            drawn={n: en.getnodevalue(handle, i, en.DEMAND) * project.flow_unit for n, i in nodes.items()},
        )
        en.closeH(handle)
        return solution
