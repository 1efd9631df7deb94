"""EPANET's own solutions of a model: at its start, and over time."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from epanet import toolkit as en

from mpc.commission.epanet.inp import Inp
from mpc.commission.epanet.model import Link
from mpc.commission.epanet.toolkit import Project, opened
from mpc.units import DAY, HOUR, WEEK, Array

MAX_WARNINGS = 20  # that are shown
SHUT_TANK_TOLERANCE = 0.001  # m from a limit of its level, within which EPANET may have shut a tank
_LEVEL_KEYS = (en.MINLEVEL, en.TANKLEVEL, en.MAXLEVEL)
_MAX_STEPS = 200  # a model's hydraulic step is lengthened to this, so that a large one imports in seconds
_MAX_SOLUTIONS = 2000  # in a run: a tank that fills and empties by turns holds EPANET to steps of a second
_TRIALS, _ACCURACY = 200, 1e-5  # stricter than a model's usual options, for the comparison of flows
_UNBALANCED = 0.01  # EPANET's relative change of flow, from which its last trial is no solution
_WARNING = re.compile(r"WARNING: *(.*?)(?: at (\d+):(\d\d):\d\d hrs\.? *(.*?))?\.?$", re.MULTILINE)


@dataclass(frozen=True)
class FixedLinks:
    """Links that are held closed or wide open, free of any control. A pump wide open is at full speed."""

    closed: Collection[str]
    wide_open: Collection[str] = ()
    cut_off: Collection[str] = ()  # junctions whose demands EPANET would draw even through closed links


@dataclass(frozen=True)
class Solution:
    """The steady state at the start of the simulation."""

    head: Mapping[str, float]
    flow: Mapping[str, float]
    leakage: Mapping[str, float]  # at each node, from its emitter and its pipes

    def inflow(self, node: str, links: Iterable[Link]) -> float:
        """What a node receives through these links."""
        return sum(self.flow[k.id] * ((k.end == node) - (k.start == node)) for k in links)


@dataclass(frozen=True)
class Run:
    """A simulation over a day or more, with one value for each of `times`. A failure cuts it short."""

    times: Array
    head: Mapping[str, Array]  # of the tanks
    flow: Mapping[str, Array]  # of the links that were asked for; each value holds until the next time
    warnings: list[str]

    def inflow(self, node: str, links: Iterable[Link]) -> Array:
        ends = (k for k in links if node in (k.start, k.end))
        return sum((self.flow[k.id] * (1 if k.end == node else -1) for k in ends), np.zeros(len(self.times)))

    def hourly(self, values: Array) -> Array:
        """The mean in each hour of the first day."""
        edges = np.append(self.times, max(self.times[-1], DAY) + 1)
        totals = np.append(0.0, np.cumsum(values * np.diff(edges)))
        return np.asarray(np.diff(np.interp(np.arange(0, DAY + 1, HOUR), edges, totals)) / HOUR)


def _prepare(project: Project, fixed: FixedLinks) -> None:
    handle, names = project.handle, {*fixed.closed, *fixed.wide_open}
    held = {index for index in project.each(en.LINKCOUNT) if project.link_id(index) in names}
    for index in reversed(project.each(en.CONTROLCOUNT)):
        if en.getcontrol(handle, index)[1] in held:
            en.deletecontrol(handle, index)
    for index in reversed(project.each(en.RULECOUNT)):
        _, thens, elses, _ = en.getrule(handle, index)
        actions = [en.getthenaction(handle, index, k + 1) for k in range(thens)]
        actions += [en.getelseaction(handle, index, k + 1) for k in range(elses)]
        if any(action[0] in held for action in actions):
            en.deleterule(handle, index)
    for index in held:
        code, is_open = en.getlinktype(handle, index), project.link_id(index) not in fixed.closed
        if code == en.CVPIPE:  # which has no status of its own
            en.setlinktype(handle, index, en.PIPE, en.UNCONDITIONAL)
        elif code == en.PUMP:
            en.setlinkvalue(handle, index, en.LINKPATTERN, 0)
            en.setlinkvalue(handle, index, en.INITSETTING, float(is_open))
        en.setlinkvalue(handle, index, en.INITSTATUS, float(is_open))
    for index in project.each(en.NODECOUNT):
        if project.node_id(index) in fixed.cut_off:
            for demand in range(en.getnumdemands(handle, index)):
                en.setbasedemand(handle, index, demand + 1, 0.0)
    _delete_isolated_nodes(project)


def _delete_isolated_nodes(project: Project) -> None:
    """EPANET solves nothing while a node has no link, or none that leads to a tank or reservoir."""
    handle, neighbours = project.handle, defaultdict(list)
    for index in project.each(en.LINKCOUNT):
        start, end = en.getlinknodes(handle, index)
        neighbours[start].append(end)
        neighbours[end].append(start)
    queue = [node for node in neighbours if en.getnodetype(handle, node) != en.JUNCTION]
    joined = set(queue)
    for node in queue:
        queue += set(neighbours[node]) - joined
        joined.update(neighbours[node])
    for index in reversed(project.each(en.NODECOUNT)):
        if index not in joined:
            en.deletenode(handle, index, en.UNCONDITIONAL)


def _move_levels_off_limits(project: Project) -> None:
    """EPANET shuts a tank that starts full or empty, and would then show no flow to or from it."""
    handle, clearance = project.handle, SHUT_TANK_TOLERANCE / project.length_unit
    for index in project.each(en.NODECOUNT):
        if en.getnodetype(handle, index) == en.TANK:
            low, level, high = (en.getnodevalue(handle, index, key) for key in _LEVEL_KEYS)
            if low <= level <= high and high - low > 2 * clearance:
                moved = min(max(level, low + clearance), high - clearance)
                en.setnodevalue(handle, index, en.TANKLEVEL, moved)


def solve(inp: Inp, fixed: FixedLinks) -> Solution | None:
    """The model at its start, or None if EPANET finds no solution."""
    with opened(inp) as project:
        handle = project.handle
        _prepare(project, fixed)
        _move_levels_off_limits(project)
        en.setoption(handle, en.TRIALS, _TRIALS)
        en.setoption(handle, en.ACCURACY, _ACCURACY)
        try:
            en.openH(handle)
            en.initH(handle, en.NOSAVE)
            en.runH(handle)
        except Exception:  # the toolkit has no narrower one
            return None
        if not en.getstatistic(handle, en.RELATIVEERROR) < _UNBALANCED:
            return None
        nodes = {project.node_id(index): index for index in project.each(en.NODECOUNT)}
        links = {project.link_id(index): index for index in project.each(en.LINKCOUNT)}
        solution = Solution(
            head={n: en.getnodevalue(handle, i, en.HEAD) * project.length_unit for n, i in nodes.items()},
            flow={n: en.getlinkvalue(handle, i, en.FLOW) * project.flow_unit for n, i in links.items()},
            leakage={
                n: sum(en.getnodevalue(handle, i, key) for key in (en.EMITTERFLOW, en.LEAKAGEFLOW))
                * project.flow_unit
                for n, i in nodes.items()
            },
        )
        en.closeH(handle)
        return solution


def run(inp: Inp, fixed: FixedLinks, watched: Collection[str] = ()) -> Run:
    """A day; or, under the model's own controls, as much of its duration as fits in a week."""
    with opened(inp) as project:
        handle = project.handle
        _prepare(project, fixed)
        own_duration = en.gettimeparam(handle, en.DURATION)
        duration = int(DAY if fixed.wide_open else min(max(own_duration, DAY), WEEK))
        en.settimeparam(handle, en.DURATION, duration)
        step = max(en.gettimeparam(handle, en.HYDSTEP), duration // _MAX_STEPS)
        en.settimeparam(handle, en.HYDSTEP, step)
        tanks = [i for i in project.each(en.NODECOUNT) if en.getnodetype(handle, i) == en.TANK]
        links = [i for i in project.each(en.LINKCOUNT) if project.link_id(i) in watched]
        times, heads, flows, failure = [], [], [], []
        try:
            en.openH(handle)
            en.initH(handle, en.NOSAVE)
            for _ in range(_MAX_SOLUTIONS):
                times.append(en.runH(handle))
                heads.append([en.getnodevalue(handle, i, en.HEAD) for i in tanks])
                flows.append([en.getlinkvalue(handle, i, en.FLOW) for i in links])
                if not en.nextH(handle):
                    break
            en.closeH(handle)
        except Exception as error:
            failure = [f"EPANET's simulation stops: {error}."]
        head = np.array(heads).reshape(len(times), len(tanks)).T * project.length_unit
        flow = np.array(flows).reshape(len(times), len(links)).T * project.flow_unit
        en.copyreport(handle, str(copy := project.report.with_name("copy.rpt")))
        return Run(
            times=np.array(times, dtype=float),
            head=dict(zip(map(project.node_id, tanks), head, strict=True)),
            flow=dict(zip(map(project.link_id, links), flow, strict=True)),
            warnings=[*failure, *_warnings(copy.read_text(inp.codec, errors="replace"), own_duration)],
        )


def _warnings(report: str, duration: float) -> list[str]:
    """Each warning within the model's own duration once, with the time at which it first comes."""
    times: defaultdict[str, list[str]] = defaultdict(list)
    time = "0:00"
    for words, hours, minutes, more in _WARNING.findall(report):
        if hours:
            if int(hours) * HOUR + int(minutes) * 60 > duration:
                break
            time = f"{hours}:{minutes}"
        times[f"{words}; {more.lower()}" if more else words].append(time)
    lines = [
        f"{words}, at {at[0]} of the simulation{f' and {len(at) - 1} later times' if at[1:] else ''}."
        for words, at in times.items()
    ]
    more = len(lines) - MAX_WARNINGS
    return lines[:MAX_WARNINGS] + ([f"{more} more: run the model in EPANET to see them."] if more > 0 else [])
