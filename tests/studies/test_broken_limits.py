import numpy as np
import pytest

from mpc.studies.broken_limits import KINDS
from mpc.studies.metering import Meter
from mpc.units import DAY, HOUR, MINUTE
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
    "group_min_flow": ({"groups": {"G": GROUP | {"min_flow_m3_h": 100}}}, [([1, 0], HOUR)], "G", 34),
    # The second hour's mean is 66 m³/h, between 0 and 132.
    "flow_change": (
        {"groups": {"G": GROUP | {"max_change_m3_h_per_h": 50}}},
        *([([0, 0], 1.5 * HOUR), ([1, 1], 1.5 * HOUR)], "G", 16),
    ),
    "blend": (
        {
            "groups": {"G": GROUP | {"max_quality": {"iron": 2}}},
            "wells": {"W1": {"quality": {"iron": 4}}, "W2": {"quality": {"iron": 1}}},
        },
        *(BOTH_ON, "iron in G", 25),
    ),
    "max_starts": ({"pumps": {"P": {"max_starts_per_day": 1}}}, ON_OFF_ON, "W1", 1),
    "max_idle": ({"wells": {"W2": {"max_idle": "2h"}}}, [*BOTH_ON, ([1, 0], 5 * HOUR), *BOTH_ON], "W2", 3),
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


@pytest.mark.parametrize(("used", "amounts"), [(0, []), (900, [pytest.approx(220, rel=0.01)])])
def test_a_permit_with_a_period_counts_by_the_calendar_from_what_was_used(used, amounts):
    permit = {"max_volume_m3": 2000, "period": "day", "used_m3": used}
    found = broken({"groups": {"G": GROUP | permit}}, CASES["group_volume"][1])
    assert [entry.amount for entry in found] == amounts


def test_the_bill_has_the_starts_and_each_months_share_of_its_own_peak():
    """One pump for the last day of January, and both for half an hour in the first two days of February."""
    tariff = {"price_per_kwh": 2.0, "peak_per_kw": 100.0}
    changes = {"outlets": {"Works": {"head_m": 62.0}}, "pumps": {"P": {"start_cost": 7.0}}}
    site = site_of(PIPES, ("W1", "W2"), tariff=tariff, **changes)
    plant, meter = Plant(site, MONDAY + 30 * DAY), Meter(site)
    meter.connect(plant)
    for setting, hours in ([1, 0], 47), ([1, 1], 0.5), ([1, 0], 24.5):
        plant.drive(np.array(setting, dtype=float))
        plant.advance(hours * HOUR)
        meter.add(plant, plant.truth.flow)
    outcome = meter.outcome("", "")
    one = outcome.energy_kwh / 72.5
    assert outcome.peak_kw == pytest.approx(1.5 * one, rel=2e-3)
    assert outcome.peak_cost == pytest.approx(100 * one * (1 / 31 + 1.5 * 2 / 29), rel=2e-3)
    assert outcome.cost == pytest.approx(2 * outcome.energy_kwh + 14 + outcome.peak_cost)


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
