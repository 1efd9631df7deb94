"""An EPANET model as the plant of a closed loop: EPANET computes every flow, head, level and kWh."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from epanet import toolkit as en

from mpc.config.site import Site
from mpc.units import HOUR, Array
from plant_sim.state import Reading

_HYDRAULIC_STEP = 300  # s, at most
_RULE_STEP = 1  # s: a rule that opens a pipe with its pump must act before the next scan


@dataclass(frozen=True)
class Sample:
    time: int
    energy_kwh: float  # so far
    level: Array


@dataclass(eq=False)
class Meters:
    """Of the site's pumps and tanks. Levels count from a tank's floor."""

    starts: Array
    lowest_level: Array
    highest_level: Array
    level: Array
    pumped_m3: float = 0.0
    energy_kwh: float = 0.0
    unbalanced: int = 0  # solutions that did not reach the model's accuracy
    lowest_pressure: float = math.inf  # m, at a junction with a demand
    log: list[Sample] = field(default_factory=list)  # one for each of EPANET's solutions


class Simulation:
    """An extended-period run that its caller advances. The site was imported from the same model."""

    def __init__(self, project: Any, site: Site, seconds: int, *, own_controls: bool) -> None:
        self._project = project
        en.setflowunits(project, en.CMH)  # lengths become metres too
        self.pumps = [en.getlinkindex(project, pump.type.name) for pump in site.pumps]
        self._tanks = [self.node(tank.name) for tank in site.tanks]
        self.consumers = sorted({self.node(name) for d in site.demands for name, _ in d.junctions})
        self._ground = self.of_nodes(self.consumers, en.ELEVATION)
        if not own_controls:
            self._release_pumps()
        en.settimeparam(project, en.DURATION, seconds + _HYDRAULIC_STEP)
        en.settimeparam(project, en.RULESTEP, _RULE_STEP)
        en.openH(project)
        en.initH(project, en.NOSAVE)
        self.time = 0
        self._running = np.zeros(len(self.pumps), dtype=bool)
        levels = self.levels()
        self.meters = Meters(np.zeros(len(self.pumps)), levels, levels, levels)
        self._solve()

    def _release_pumps(self) -> None:
        """Stop the site's pumps, and remove whatever would switch them. Other controls and rules stay."""
        project, ours = self._project, set(self.pumps)
        for control in range(en.getcount(project, en.CONTROLCOUNT), 0, -1):
            if en.getcontrol(project, control)[1] in ours:
                en.deletecontrol(project, control)
        for rule in range(en.getcount(project, en.RULECOUNT), 0, -1):
            _, thens, elses, _ = en.getrule(project, rule)
            moved = [en.getthenaction(project, rule, n + 1)[0] for n in range(thens)]
            moved += [en.getelseaction(project, rule, n + 1)[0] for n in range(elses)]
            if ours.intersection(moved):
                en.deleterule(project, rule)
        for pump in ours:
            en.setlinkvalue(project, pump, en.LINKPATTERN, 0)
            en.setlinkvalue(project, pump, en.INITSTATUS, 0)

    def node(self, name: str) -> int:
        return int(en.getnodeindex(self._project, name))

    def inlet(self, pump: int) -> int:
        return int(en.getlinknodes(self._project, self.pumps[pump])[0])

    def of_nodes(self, nodes: list[int], quantity: int) -> Array:
        return np.array([en.getnodevalue(self._project, node, quantity) for node in nodes], dtype=float)

    def of_pumps(self, quantity: int) -> Array:
        return np.array([en.getlinkvalue(self._project, pump, quantity) for pump in self.pumps], dtype=float)

    def levels(self) -> Array:
        return self.of_nodes(self._tanks, en.HEAD) - self.of_nodes(self._tanks, en.ELEVATION)

    def set_speeds(self, speeds: Array) -> None:
        for pump, speed in zip(self.pumps, speeds, strict=True):
            en.setlinkvalue(self._project, pump, en.SETTING, float(speed))
        self._solve()

    def advance_to(self, time: int) -> None:
        project, meters = self._project, self.meters
        while self.time < time:
            flow, power = self.of_pumps(en.FLOW).sum(), self.of_pumps(en.ENERGY).sum()
            pressure = (self.of_nodes(self.consumers, en.HEAD) - self._ground).min(initial=math.inf)
            en.settimeparam(project, en.HYDSTEP, min(time - self.time, _HYDRAULIC_STEP))
            if not (lasted := en.nextH(project)):
                raise ArithmeticError(f"EPANET stopped after {self.time} s: its network did not balance")
            meters.pumped_m3 += flow * lasted / HOUR
            meters.energy_kwh += power * lasted / HOUR
            if lasted > _RULE_STEP:  # else a rule has yet to act
                meters.lowest_pressure = min(meters.lowest_pressure, float(pressure))
            self._solve()

    def _solve(self) -> None:
        project, meters = self._project, self.meters
        self.time = en.runH(project)
        meters.unbalanced += en.getstatistic(project, en.RELATIVEERROR) > en.getoption(project, en.ACCURACY)
        running = self.of_pumps(en.PUMP_STATE) != en.PUMP_CLOSED
        meters.starts, self._running = meters.starts + (running & ~self._running), running
        meters.level = self.levels()
        meters.lowest_level = np.minimum(meters.lowest_level, meters.level)
        meters.highest_level = np.maximum(meters.highest_level, meters.level)
        meters.log.append(Sample(self.time, meters.energy_kwh, meters.level))


@contextmanager
def simulation_of(model: Path, site: Site, seconds: int, *, own_controls: bool) -> Iterator[Simulation]:
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING")  # the toolkit says no more; `Meters` counts what matters
        project = en.createproject()
        try:
            en.open(project, str(model), str(Path(folder, "model.rpt")), "")
            en.setstatusreport(project, en.NO_REPORT)
            yield Simulation(project, site, seconds, own_controls=own_controls)
        finally:
            en.deleteproject(project)


class EpanetPlant:
    """What `ClosedLoop` needs of a plant. Drives follow at once, and hold their speed if writes stop."""

    def __init__(self, simulation: Simulation, site: Site, start: float) -> None:
        self._simulation, self._site, self._start = simulation, site, start
        self._inlets = [simulation.inlet(well.pumps[0]) for well in site.wells]
        self._outlets = [simulation.node(outlet.name) for outlet in site.outlets]
        self._limited = [simulation.node(junction.name) for junction in site.junctions]
        self._setting = np.zeros(len(site.pumps))
        self._scans = self._heartbeat = 0
        self.time = start

    def write(self, setting: Array, heartbeat: int | None = None) -> None:
        setting = np.where(np.isnan(setting), self._setting, setting)
        if (setting != self._setting).any():
            self._simulation.set_speeds(setting)
        self._setting, self._heartbeat = setting, heartbeat or self._heartbeat

    def advance(self, seconds: float, real_seconds: float = 0.0) -> None:
        self.time += seconds
        self._simulation.advance_to(round(self.time - self._start))
        self._scans += 1

    @property
    def truth(self) -> Reading:
        """These instruments have no error."""
        return self.read()

    def read(self) -> Reading:
        model, site = self._simulation, self._site
        return Reading(
            time=self.time,
            head=model.of_nodes(self._inlets, en.HEAD),
            flow=model.of_pumps(en.FLOW) / HOUR,
            speed=self._setting.copy(),
            setting=self._setting.copy(),
            available=np.ones(len(site.pumps)),
            power=1000 * model.of_pumps(en.ENERGY),
            demand=float(model.of_nodes(model.consumers, en.DEMAND).sum()) / HOUR,
            volume=model.levels() * [tank.area for tank in site.tanks],
            outlet_head=model.of_nodes(self._outlets, en.HEAD),
            outlet_flow=model.of_nodes(self._outlets, en.DEMAND) / HOUR,
            pressure=model.of_nodes(self._limited, en.HEAD) - [j.elevation for j in site.junctions],
            quality=np.empty(0),
            plant_heartbeat=self._scans % 32767 + 1,
            controller_heartbeat=self._heartbeat,
        )
