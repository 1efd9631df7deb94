"""A small synthetic network that has one of everything: a loop, a shared well, tanks, an outlet, a limit."""

from tests.support import merged

PUMP = {"flow_m3_h": [0, 30, 60, 90, 110], "head_m": [85, 80, 68, 48, 30], "efficiency": 0.72}


def _well(x, y, pump):
    return {"x_m": x, "y_m": y, "radius_m": 0.2, "rest_head_m": 12, "min_head_m": -12, "pump": pump}


def _pipe(start, end, length, diameter=200):
    return {"from": start, "to": end, "length_m": length, "diameter_mm": diameter, "hazen_williams_c": 120}


def _tank(floor, area, demand):
    levels = {"min_level_m": 1, "max_level_m": 5, "initial_level_m": 3}
    return {"floor_m": floor, "area_m2": area, "demand_m3_h": demand, **levels}


def town_document(side, **changes):
    """A square grid of pipes, 100 m apart and with no coordinates, that has a well at three corners."""
    nodes = {(i, j): f"N{i}-{j}" for i in range(side) for j in range(side)}
    grid = [
        _pipe(a, nodes[b], 100) for (i, j), a in nodes.items() for b in ((i + 1, j), (i, j + 1)) if b in nodes
    ]
    far = side - 1
    corners = {"A": (0, 0), "B": (far, 0), "C": (0, far)}
    limited = {"elevation_m": 15, "min_pressure_m": 20}
    return looped_document(**changes) | {
        "wells": {name: _well(100 * i, 100 * j, "duty") for name, (i, j) in corners.items()},
        "junctions": {nodes[i, i]: limited | {"elevation_m": i} for i in range(side)},
        "pipes": [
            *grid,
            *(_pipe(name, nodes[corner], 10) for name, corner in corners.items()),
            *(_pipe(nodes[far, far - i], end, 300) for i, end in enumerate(("East", "West", "Works"))),
        ],
    }


def looped_document(**changes):
    document = {
        "format": 1,
        "name": "Synthetic loop",
        "control": {"step": "1h", "horizon": 4},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.006, "storativity": 0.0003},
        "pumps": {"duty": PUMP, "standby": PUMP | {"efficiency": 0.65}},
        "wells": {
            "A": _well(0, 0, ["duty", "standby"]),
            "B": _well(600, 0, "duty"),
            "C": _well(300, 500, "duty"),
        },
        "monitors": {"M": {"x_m": 300, "y_m": 150, "rest_head_m": 12}},
        "tanks": {"East": _tank(39, 200, 60), "West": _tank(39.2, 100, 40)},
        "outlets": {"Works": {"head_m": 40, "demand_m3_h": 10}},
        "junctions": {"J1": {"elevation_m": 15, "min_pressure_m": 20, "demand_m3_h": 5}},
        "pipes": [
            *(_pipe("A", "J1", 100), _pipe("B", "J2", 100), _pipe("C", "J3", 100)),
            *(_pipe("J1", "J2", 450), _pipe("J2", "J3", 450), _pipe("J3", "J1", 450)),
            *(_pipe("J2", "East", 300), _pipe("J1", "West", 300), _pipe("J3", "Works", 900, 100)),
        ],
    }
    return merged(document, changes)
