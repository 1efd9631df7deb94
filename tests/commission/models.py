"""Synthetic EPANET models in any unit system, and EPANET's own solution of them."""

import warnings
from dataclasses import replace

import numpy as np
from epanet import toolkit as en

from mpc.commission.epanet.importer import import_epanet
from plant_sim.plant import Plant

# m³/h in one of each unit, from the units' definitions.
PER_HOUR = {
    "CFS": 101.940648,
    "GPM": 0.22712471,
    "MGD": 157.725491,
    "IMGD": 189.420417,
    "AFD": 51.3950766,
    "LPS": 3.6,
    "LPM": 0.06,
    "MLD": 41.6666667,
    "CMH": 1.0,
    "CMD": 1 / 24,
    "CMS": 3600.0,
}
US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


def tree_field(units="CMH", friction="H-W"):
    """Four wells with every kind of curve; a suction pipe, valves, a dead end and a closed pipe."""
    us = units in US_UNITS

    def length(metres):
        return f"{metres / 0.3048 if us else metres:.9g}"

    def bore(mm):
        return f"{mm / 25.4 if us else mm:.9g}"

    def flow(m3_h):
        return f"{m3_h / PER_HOUR[units]:.9g}"

    rough = {"H-W": "115", "D-W": length(0.4), "C-M": "0.011"}[friction]

    def pipe(name, start, end, metres, mm, rest="0"):
        return f"{name} {start} {end} {length(metres)} {bore(mm)} {rough} {rest}"

    def curve(name, *points, y=length):
        return [f"{name} {flow(q)} {y(value)}" for q, value in points]

    heads = {"A": 12, "B": 11, "C": 13.5, "D": 10, "Works": 40}
    places = {"A": (0, 0), "B": (300, 0), "C": (300, 400), "D": (700, 0), "a2": (0, 0), "b3": (300, 5)}
    places |= {"c2": (300, 400), "J1": (300, 50), "J2": (700, 50), "Works": (1600, 50)}
    sections = {
        "TITLE": ["Synthetic tree"],
        "JUNCTIONS": [
            f"{n} {length(20)}" for n in ("a1", "a2", "b1", "b2", "b3", "c2", "d1", "J1", "J2", "X")
        ],
        "RESERVOIRS": [f"{n} {length(h)}" for n, h in heads.items()],
        "TANKS": [],
        "PIPES": [
            pipe("pa", "a2", "J1", 320, 150, "2.5"),
            pipe("pb", "b3", "J1", 50, 125, "1 CV"),
            pipe("pc", "J1", "c2", 360, 125),
            pipe("sd", "D", "d1", 40, 100, "3"),
            pipe("m1", "J1", "J2", 400, 250),
            pipe("m2", "Works", "J2", 900, 300, "1"),
            pipe("stub", "J2", "X", 30, 100),
            pipe("cross", "a2", "c2", 500, 100, "0 Closed"),
        ],
        "PUMPS": ["PA a1 a2 HEAD one", "PB b1 b2 HEAD three", "PC C c2 HEAD many", "PD d1 J2 HEAD late"],
        "VALVES": [
            f"ga A a1 {bore(200)} GPV drawA 0",
            f"gb B b1 {bore(200)} GPV drawB 0",
            f"tb b2 b3 {bore(125)} TCV 12 99",
        ],
        "CURVES": [
            *curve("one", (70, 50)),
            *curve("three", (0, 72), (55, 58), (90, 33)),
            *curve("many", (0, 66), (20, 63), (40, 56), (60, 44), (80, 27)),
            *curve("late", (10, 70), (50, 56), (100, 20)),
            *curve("drawA", *((q, 150 * q / 3600 + 4000 * (q / 3600) ** 2) for q in range(0, 161, 10))),
            *curve("drawB", (0, 0), (100, 3)),
            *curve("eta", (15, 40), (50, 76), (75, 64), y=str),
        ],
        "ENERGY": ["Global Efficiency 68", "Pump PC Efficiency eta"],
        "OPTIONS": [f"Units {units}", f"Headloss {friction}", "Viscosity 1.3"],
        "COORDINATES": [f"{n} {length(x)} {length(y)}" for n, (x, y) in places.items()],
    }
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n\n" for name, lines in sections.items())


def changed(text, *replacements, **added):
    """With each (old, new) replaced, and lines added to the sections named."""
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    for name, lines in added.items():
        header = f"[{name}]\n"
        text = text.replace(header, f"{header}{lines}\n") if header in text else f"{text}{header}{lines}\n"
    return text


def town(units="CMH", friction="H-W"):
    """Those wells with a second pump in A, feeding a ring with two demand patterns and a tank."""
    metre, mm = (1 / 0.3048, 1 / 25.4) if units in US_UNITS else (1, 1)
    per_hour, rough = 1 / PER_HOUR[units], {"H-W": 115, "D-W": 0.4 * metre, "C-M": 0.011}[friction]
    return changed(
        tree_field(units, friction),
        (f"Works {40 * metre:.9g}\n", ""),
        ("0 Closed", "0 Open"),
        TANKS=f"Works {37 * metre} {3 * metre} 0 {6 * metre} {20 * metre} 0",
        PIPES=f"ring X J1 {700 * metre} {125 * mm} {rough}",
        PUMPS="PA2 a1 J1 HEAD many",
        DEMANDS=f"X {60 * per_hour} homes\nX {10 * per_hour}\n"
        f"J2 {50 * per_hour} works\nc2 {9 * per_hour} homes",
        PATTERNS="homes 0.4 1.0 1.6 1.0\nworks 0.5 1.5\nprice 1 3 2",
        TIMES="Duration 24\nPattern Timestep 2:00\nPattern Start 3:00\nStart ClockTime 1 pm",
        ENERGY="Global Price 0.1\nGlobal Pattern price",
    )


def imported(folder, text, outlet="Works", close=()):
    path = folder / "model.inp"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return import_epanet(path, outlet, close)


def epanet_solution(path, report, speeds, units="CMH", node=None):
    """The pumps' flows in m³/h, straight from the toolkit; or the head at `node`."""
    project = en.createproject()
    en.open(project, str(path), str(report), "")
    for pump, speed in speeds.items():
        en.setlinkvalue(project, en.getlinkindex(project, pump), en.INITSETTING, speed)
    en.setoption(project, en.ACCURACY, 1e-5)
    en.openH(project)
    en.initH(project, en.NOSAVE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        en.runH(project)
    flows = [en.getlinkvalue(project, en.getlinkindex(project, pump), en.FLOW) for pump in speeds]
    head = node and en.getnodevalue(project, en.getnodeindex(project, node), en.HEAD)
    en.deleteproject(project)
    return head if node else np.array(flows) * PER_HOUR[units]


def site_flows(site, speeds, time=0.0):
    """The pumps' flows in m³/h, by the simulated plant."""
    plant = Plant(replace(site, simulator=site.simulator.model_copy(update={"ramp": 0.0})), time)
    plant.drive([speeds[pump.key] for pump in site.pumps])
    plant.advance(1.0)
    return plant.truth.flow * 3600


def assert_same_flows(folder, site, units="CMH", speed=1.0, time=0.0):
    speeds = dict(zip([p.key for p in site.pumps], np.broadcast_to(speed, len(site.pumps)), strict=True))
    expected = epanet_solution(folder / "model.inp", folder / "model.rpt", speeds, units)
    assert expected.min() > 1
    np.testing.assert_allclose(site_flows(site, speeds, time), expected, rtol=0.005)


def epanet_day(folder, settings, hours=24):
    """model.inp under hourly settings: each pump's mean m³/h and each tank's last level, hour by hour."""
    timers = [f"LINK {pump} {a} AT TIME {k}" for pump, each in settings.items() for k, a in enumerate(each)]
    text = changed((folder / "model.inp").read_text(), CONTROLS="\n".join(timers))
    (path := folder / "replay.inp").write_text(f"{text}[TIMES]\nDuration {hours}\nHydraulic Timestep 0:05\n")
    project = en.createproject()
    en.open(project, str(path), str(folder / "replay.rpt"), "")
    nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
    tanks = {en.getnodeid(project, n): n for n in nodes if en.getnodetype(project, n) == en.TANK}
    flows, levels = {pump: np.zeros(hours) for pump in settings}, {tank: np.zeros(hours) for tank in tanks}
    en.openH(project)
    en.initH(project, en.NOSAVE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            hour, into = divmod(en.runH(project), 3600)
            now = {
                pump: en.getlinkvalue(project, en.getlinkindex(project, pump), en.FLOW) for pump in settings
            }
            for tank, n in tanks.items() if hour and not into else ():
                levels[tank][hour - 1] = en.getnodevalue(project, n, en.PRESSURE)
            if not (seconds := en.nextH(project)):
                break
            for pump, flow in now.items():
                flows[pump][hour] += flow * seconds / 3600
    en.deleteproject(project)
    return flows, levels
