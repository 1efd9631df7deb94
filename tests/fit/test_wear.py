"""A fit on a ring main with a tower and a well with two pumps, against the simulated plant."""

import numpy as np
from pytest import approx

from plant_sim.plant import Plant
from tests.fit.records import HOUR, field_document, fitted, site_of


def ring_with_tower():
    pipe = {"length_m": 600, "diameter_mm": 150, "hazen_williams_c": 120}
    ends = [("A", "J1"), ("B", "J2"), ("J1", "J2"), ("J2", "Town"), ("J1", "Town"), ("Town", "Tower")]
    tower = {"floor_m": 35.0, "area_m2": 60, "min_level_m": 0.5, "max_level_m": 20.0, "initial_level_m": 8.0}
    document = field_document(
        {"A": (0, 0), "B": (200, 0)},
        {},
        aquifer={"transmissivity_m2_s": 0.006, "storativity": 3e-4},
        pumps={"Small": {"flow_m3_h": [0, 25, 50], "head_m": [85, 70, 35], "efficiency": 0.6}},
        wells={"A": {"pump": ["P", "Small"]}},
        tanks={"Tower": tower},
        junctions={"Town": {"demand_m3_h": 110.0, "elevation_m": 5.0}},
        simulator={"wells": {"B": {"pump_head_factor": 0.9}}, "head_noise_m": 0.02, "flow_noise": 0.005},
    )
    document["pipes"] = [{"from": start, "to": end, **pipe} for start, end in ends]
    del document["outlet"], document["demand"]
    return document


def logged(site):
    draw, plant, readings = np.random.default_rng(0), Plant(site, 1_735_689_600.0), []
    for row in range(240):
        if row % 3 == 0:
            is_low = plant.truth.volume[0] < 60 * 10
            plant.drive(draw.uniform(0.85, 1.0, 3) * (draw.random(3) < (0.75 if is_low else 0.4)))
        plant.advance(HOUR / 2)
        readings.append(plant.read())
    time, head, flow, speed, volume = (
        np.array([getattr(one, name) for one in readings])
        for name in ("time", "head", "flow", "speed", "volume")
    )
    columns = {
        "time": time,
        "A.head_m": head[:, 0],
        "B.head_m": head[:, 1],
        "Tower.level_m": volume[:, 0] / 60,
    }
    for n, pump in enumerate(site.pumps):
        columns |= {f"{pump.name}.flow_m3_h": flow[:, n] * HOUR, f"{pump.name}.speed": speed[:, n]}
    return columns


def factors(result):
    pumps = [*result["wells"]["A"]["pumps"].values(), result["wells"]["B"]]
    return [pump["pump_head_factor"] for pump in pumps]


def test_wear_and_aquifer_are_found_on_a_ring_with_a_tower_and_a_shared_well(tmp_path):
    document = ring_with_tower()
    columns = logged(site_of(document))
    document["aquifer"] |= {"transmissivity_m2_s": 0.05, "storativity": 0.01}
    result = fitted(tmp_path, document, columns)
    assert result["transmissivity_m2_s"] == approx(0.006, rel=0.05)
    assert factors(result) == approx([1.0, 1.0, 0.9], abs=0.005)

    # With one meter for the well, each of its pumps is judged while it runs alone.
    columns["A.flow_m3_h"] = columns.pop("A/P.flow_m3_h") + columns.pop("A/Small.flow_m3_h")
    assert factors(fitted(tmp_path, document, columns)) == approx([1.0, 1.0, 0.9], abs=0.01)
    del columns["Tower.level_m"]
    assert any("No level is given for Tower" in note for note in fitted(tmp_path, document, columns)["notes"])
