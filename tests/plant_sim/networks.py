"""Synthetic networks for the plant's tests, and EPANET's solution of them."""

import numpy as np
from epanet import toolkit as en

from mpc.config.load import parse_site
from tests.support import CASES, merged

MONDAY = 1_704_067_200.0  # 00:00 UTC
CURVE = {"flow_m3_h": [0, 22, 44, 66, 88], "head_m": [82, 77, 67, 52, 20], "efficiency": 0.7}


def pipe(start, end, length=400, diameter=200, **keys):
    return {
        "from": start,
        "to": end,
        "length_m": length,
        "diameter_mm": diameter,
        "hazen_williams_c": 120,
    } | keys


def tank(floor=40.0, area=100.0, level=2.0, **keys):
    return {
        "floor_m": floor,
        "area_m2": area,
        "min_level_m": 0.5,
        "max_level_m": 5,
        "initial_level_m": level,
    } | keys


def document_of(pipes, wells=("W1",), /, **tables):
    """Wells without losses, in an aquifer that hardly draws down unless it is replaced."""
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": 24},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 1e3, "storativity": 0.3},
        "simulator": {"ramp": "0s"},
        "pumps": {"P": CURVE, "Fixed": CURVE | {"min_speed": 1.0}},
        "wells": {
            name: {"x_m": 200 * n, "y_m": 0, "radius_m": 0.2, "rest_head_m": 10.0, "pump": "P"}
            for n, name in enumerate(wells)
        },
        "pipes": pipes,
    }
    return merged(document, tables)


def site_of(pipes, wells=("W1",), /, **tables):
    return parse_site(document_of(pipes, wells, **tables), CASES / "synthetic.toml")


def random_site(seed, *, harsh=False):
    """Loops, twin mains, check valves, a switched pipe, tanks, outlets, demands and two pumps in a well.

    A harsh one also has pipes without loss, very narrow pipes, tiny tanks and junctions that stand too high.
    """
    draw = np.random.default_rng(seed)
    nodes, wells = (
        [f"J{n}" for n in range(draw.integers(3, 12))],
        [f"W{n}" for n in range(draw.integers(1, 5))],
    )

    def joining(start, end, **keys):
        lengths, bores = ([0, 1, 300, 5000], [25, 100, 300, 1500]) if harsh else ([100, 800], [150, 250])
        return pipe(str(start), str(end), int(draw.choice(lengths)), int(draw.choice(bores)), **keys)

    pipes = [joining(node, draw.choice(nodes[:n])) for n, node in enumerate(nodes) if n]
    pipes += [joining(well, draw.choice(nodes), check_valve=bool(draw.integers(2))) for well in wells]
    for keys in ({}, {}, {"check_valve": True}, {"open_while": "W0/P"}, {"closed_while": "W0/Fixed"}):
        pipes.append(joining(*draw.choice(nodes, 2, replace=False), **keys))
    if harsh:  # a branch that is dry unless one pump runs
        pipes.append(joining(nodes[0], "Branch", open_while="W0/P"))
    areas = [0.01, 5, 1e4] if harsh else [300, 600]
    tanks = {
        f"T{n}": tank(draw.uniform(39, 41), float(draw.choice(areas)), demand_m3_h=draw.uniform(0, 20))
        for n in range(draw.integers(0 if harsh else 1, 3))
    }
    outlets = {
        f"O{n}": {"head_m": draw.uniform(40, 45)}
        | ({"demand_m3_h": 20.0} if n else {"two_way": bool(seed % 2)})
        for n in range(draw.integers(0 if tanks else 1, 3))
    }
    pipes += [joining(draw.choice(nodes), end) for end in (*tanks, *outlets)]
    junctions = {
        name: {"demand_m3_h": draw.uniform(0, 15), "elevation_m": draw.uniform(0, 60 if harsh else 10)}
        for name in [*nodes, *["Branch"] * harsh]
    }
    junctions["J0"]["min_pressure_m"] = 5.0
    two_pumps = {"W0": {"pump": ["P", "Fixed"]}}
    return site_of(pipes, wells, wells=two_pumps, tanks=tanks, outlets=outlets, junctions=junctions)


def _inp(site, speeds, hours):
    """A one-way outlet is a reservoir behind a check valve. The wells are reservoirs at their rest heads."""
    tanks = {tank.name: tank for tank in site.tanks if tank.area}
    nodes = dict.fromkeys(node for p in site.pipes for node in (p.start, p.end))
    ids = {name: f"N{n}" for n, name in enumerate(nodes)}
    drawn = dict.fromkeys(nodes, 0.0)
    for demand in site.demands:
        for name, share in demand.junctions or [(demand.name, float(demand.name in tanks))]:
            drawn[name] += share * demand.flow.at(MONDAY) * 1000
    lines = ["[JUNCTIONS]", *(f"{ids[n]} {site.elevations.get(n, 0)} {drawn[n]}" for n in nodes)]
    lines += ["[RESERVOIRS]", *(f"R{n} {well.rest_head.at(0)}" for n, well in enumerate(site.wells))]
    for n, outlet in enumerate(site.outlets):
        lines += ["[RESERVOIRS]", f"O{n} {outlet.head.at(0)}", "[PIPES]"]
        lines += [f"LO{n} {ids[outlet.name]} O{n} 0.1 1000 {100 if site.pipes[0].hazen_williams_c else 1} 0"]
        lines[-1] += "" if outlet.two_way else " CV"
    for n, t in enumerate(tanks.values()):
        levels = f"{t.initial_volume / t.area} 0 {t.max_volume / t.area}"
        lines += ["[TANKS]", f"T{n} {t.floor} {levels} {np.sqrt(4 * t.area / np.pi)} 0 * YES"]
        lines += ["[PIPES]", f"LT{n} {ids[t.name]} T{n} 0.1 1000 100 0"]
    lines.append("[PIPES]")
    for n, p in enumerate(site.pipes):
        shut = (p.open_while is not None and not speeds[p.open_while]) or (
            p.closed_while is not None and speeds[p.closed_while]
        )
        lines.append(
            f"L{n} {ids[p.start]} {ids[p.end]} {p.length} {p.diameter * 1000} "
            f"{p.hazen_williams_c or p.roughness * 1000} {p.minor_loss} "
            + ("CLOSED" if shut else "CV" if p.check_valve else "OPEN")
        )
    for n, (pump, speed) in enumerate(zip(site.pumps, speeds, strict=True)):
        lines += ["[PUMPS]", f"P{n} R{pump.well} {ids[pump.node]} HEAD C{n} SPEED {speed}", "[CURVES]"]
        lines += [f"C{n} {q * 1000} {h}" for q, h in zip(pump.type.flow, pump.type.head, strict=True)]
    law = "H-W" if site.pipes[0].hazen_williams_c else "D-W"
    lines += ["[OPTIONS]", "UNITS LPS", f"HEADLOSS {law}", "ACCURACY 0.00001", "TRIALS 500"]
    lines += ["DEMAND MODEL PDA", "MINIMUM PRESSURE 0", "REQUIRED PRESSURE 0.1", "PRESSURE EXPONENT 1"]
    lines += ["[TIMES]", f"DURATION {hours}", "HYDRAULIC TIMESTEP 0:01", "[END]"]
    return "\n".join(lines), ids


def epanet_state(site, speeds, folder, hours=0):
    """EPANET's pump flows, outlet flows, tank levels and limited pressures, after so many hours."""
    text, ids = _inp(site, speeds, hours)
    (folder / "field.inp").write_text(text)
    project = en.createproject()
    en.open(project, str(folder / "field.inp"), str(folder / "field.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    while en.runH(project) < hours * 3600:
        en.nextH(project)

    def flows(prefix, parts):
        links = (en.getlinkindex(project, f"{prefix}{n}") for n in range(len(parts)))
        return np.array([en.getlinkvalue(project, link, en.FLOW) / 1000 for link in links])

    def head(node):
        return en.getnodevalue(project, en.getnodeindex(project, node), en.HEAD)

    found = {
        "flow": flows("P", site.pumps),
        "outlet_flow": flows("LO", site.outlets),
        "level": np.array([head(f"T{n}") - t.floor for n, t in enumerate(site.tanks) if t.area]),
        "pressure": np.array([head(ids[j.name]) - j.elevation for j in site.junctions]),
    }
    en.close(project)
    en.deleteproject(project)
    return found
