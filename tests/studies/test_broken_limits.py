import numpy as np
import pytest

from mpc.studies.broken_limits import KINDS
from mpc.studies.metering import Meter
from mpc.units import HOUR, MINUTE
from plant_sim.plant import Plant
from tests.plant_sim.networks import MONDAY, pipe, site_of, tank

# No pipe has a loss, and the lift of 52 m makes a pump at full speed give 66 m³/h.
PIPES = [pipe("W1", "A", 0), pipe("W2", "A", 0), pipe("A", "Works", 0)]
BOTH_ON = [([1, 1], 2 * HOUR)]
ON_OFF_ON = [([0, 0], HOUR), ([1, 0], 40 * MINUTE), ([0, 0], 10 * MINUTE), ([1, 0], HOUR)]
GROUP = {"wells": ["W1", "W2"]}
STORED = {"outlets": None, "tanks": {"Works": tank(floor=57.0, level=5.0)}}

# By kind: the site's changes, the settings with their seconds, and the name and amount worked out by hand.
CASES = {
    "min_head": ({"wells": {"W1": {"min_head_m": 10.5}}}, BOTH_ON, "W1", 0.5),
    "max_head": ({"wells": {"W2": {"max_head_m": [11] + [9] * 23}}}, BOTH_ON, "W2", 1.0),
    "head_difference": (
        {"head_differences": [{"higher": "W1", "lower": "W2", "min_m": 0.3}]},
        *(BOTH_ON, "W1 over W2", 0.3),
    ),
    "group_flow": ({"groups": {"G": GROUP | {"max_flow_m3_h": 100}}}, BOTH_ON, "G", 32),
    # Neither calendar day holds more than 1320 m³, but the 24 hours around midnight do.
    "group_volume": (
        {"groups": {"G": GROUP | {"max_volume_m3": 2000}}},
        *([([0, 0], 14 * HOUR), ([1, 1], 20 * HOUR), ([0, 0], 14 * HOUR)], "G", 640),
    ),
    "well_flow": (
        {"wells": {"W1": {"pump": ["P", "P"], "max_flow_m3_h": 100}}},
        *([([1, 1, 0], HOUR)], "W1", 32),
    ),
    "max_flow": ({"wells": {"W2": {"max_flow_m3_h": 60}}}, BOTH_ON, "W2", 6),
    "min_flow": ({"pumps": {"P": {"min_flow_m3_h": 20}}}, [([1, 0.5], HOUR)], "W2", 20),
    "demand": ({"outlets": {"Works": {"head_m": 62.0, "demand_m3_h": 140}}}, BOTH_ON, "Works", 8),
    "storage_min": (
        {"outlets": None, "tanks": {"Works": tank(demand_m3_h=90)}},
        *([([0, 0], 2 * HOUR)], "Works", 30),
    ),
    "storage_max": (STORED, BOTH_ON, "Works", 264),
    "min_pressure": ({"junctions": {"A": {"elevation_m": 40, "min_pressure_m": 25}}}, BOTH_ON, "A", 3),
    "max_pressure": ({"junctions": {"A": {"elevation_m": 40, "max_pressure_m": 20}}}, BOTH_ON, "A", 2),
    "min_run": ({"pumps": {"P": {"min_run": "1h"}}}, ON_OFF_ON, "W1", 20),
    "min_rest": ({"pumps": {"P": {"min_rest": "2h"}}}, ON_OFF_ON, "W1", 110),
}


def broken(changes, schedule):
    site = site_of(PIPES, ("W1", "W2"), **{"outlets": {"Works": {"head_m": 62.0}}} | changes)
    plant, meter = Plant(site, MONDAY), Meter(site)
    meter.connect(plant)
    for setting, seconds in schedule:
        plant.drive(np.array(setting, dtype=float))
        plant.advance(seconds)
        meter.add(plant, plant.truth.flow)
    return meter.outcome("", "").limits_broken


@pytest.mark.parametrize("kind", [kind.limit for kind in KINDS])
def test_each_kind_is_found_alone_with_its_worst_amount(kind):
    changes, schedule, name, amount = CASES[kind]
    (entry,) = broken(changes, schedule)
    assert (entry.limit, entry.name, entry.amount) == (kind, name, pytest.approx(amount, rel=2e-3))
    assert name in entry.text and f"{entry.amount:.2f}" in entry.text


def test_a_miss_within_the_tolerance_is_not_listed():
    wells = {"W1": {"min_head_m": 10.04, "max_flow_m3_h": 65.5}}
    assert broken({"wells": wells}, BOTH_ON) == ()


@pytest.mark.parametrize(("minutes", "amounts"), [(4, []), (6, [pytest.approx(32, abs=0.01)])])
def test_a_flow_counts_only_once_it_has_lasted(minutes, amounts):
    schedule = [([1, 0], HOUR), *[([1, 1], MINUTE)] * minutes, ([1, 0], HOUR)]
    found = broken({"groups": {"G": GROUP | {"max_flow_m3_h": 100}}}, schedule)
    assert [entry.amount for entry in found] == amounts


def test_a_drive_s_ramp_does_not_shorten_a_rest():
    changes = {"pumps": {"P": {"min_rest": "10min", "min_flow_m3_h": 20}}, "simulator": {"ramp": "60s"}}
    assert broken(changes, ON_OFF_ON) == ()
