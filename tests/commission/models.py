"""Synthetic EPANET models in any unit system, and EPANET's own solution of them."""

import warnings

import numpy as np
from epanet import toolkit as en

from mpc.commission.epanet.importer import import_epanet
from mpc.physics.field import Field
from mpc.physics.simulation import from_settings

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


def site_flows(site, speeds):
    rest = np.array([[well.rest_head.at(0) for well in site.wells]])
    setting = np.array([[speeds[well.pump.name] for well in site.wells]], dtype=float)
    return from_settings(Field(site), setting, rest, site.outlet_head).flow[0] * 3600


def assert_same_flows(folder, site, units="CMH", speed=1.0):
    speeds = dict(
        zip([w.pump.name for w in site.wells], np.broadcast_to(speed, len(site.wells)), strict=True)
    )
    expected = epanet_solution(folder / "model.inp", folder / "model.rpt", speeds, units)
    assert expected.min() > 1
    np.testing.assert_allclose(site_flows(site, speeds), expected, rtol=0.005)
