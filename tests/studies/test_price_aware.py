from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mpc.studies.baselines import EqualSpeed
from mpc.studies.comparison import BaselineCase, compare
from mpc.studies.set_points import SetPoints
from mpc.studies.works_rules import WorksRules
from mpc.units import DAY, HOUR
from plant_sim.plant import Plant
from tests.control.rig import MONDAY
from tests.control.test_trim import FIXED_SPEED, three_wells

TANK = {"min_m3": 100, "max_m3": 900, "initial_m3": 500}
CHEAP_THEN_DEAR = {"price_per_kwh": [0.5] * 3 + [1.5] * 3}


def no_rules(site):
    return WorksRules(site, 0.0, np.inf, np.zeros(3))


def policies(site, hours=6):
    edges = MONDAY + HOUR * np.arange(hours + 1.0)
    task = BaselineCase(site, None, edges[:-1], edges[1:])
    return compare(task, task.outcome(partial(EqualSpeed, steady=True))).policies


@pytest.mark.parametrize("pumps", [{}, FIXED_SPEED], ids=["variable", "fixed"])
def test_it_beats_both_blind_baselines_within_the_same_limits(pumps):
    result = policies(three_wells(pumps=pumps, storage=TANK, tariff=CHEAP_THEN_DEAR))
    aware = result["price_aware"]
    assert aware.cost < 0.9 * min(result["equal_speed"].cost, result["level_switching"].cost)
    assert aware.limits_broken == ()
    assert aware.final_storage_m3 == pytest.approx(result["mpc"].final_storage_m3, abs=40)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"storage": TANK}, "does not vary"), ({"tariff": CHEAP_THEN_DEAR}, "no tank")]
)
def test_with_nothing_to_shift_it_is_a_blind_baseline_and_says_so(changes, cause):
    result = policies(three_wells(**changes), hours=2)
    assert result["price_aware"].cost in (result["equal_speed"].cost, result["level_switching"].cost)
    assert cause in result["price_aware"].description


@pytest.mark.parametrize(("highest", "cheap_flow"), [(900, 140 * 1.25), (560, 160)])
def test_the_flow_follows_the_price_as_far_as_the_tank_allows(highest, cheap_flow):
    site = three_wells(storage=TANK, tariff=CHEAP_THEN_DEAR)
    plant, set_points = Plant(site, MONDAY), SetPoints(site, no_rules(site), 0.5, 100, highest)
    set_points.work_out(plant, 300 / HOUR, MONDAY + 6 * HOUR, 500)
    assert set_points.flow(plant, HOUR) * HOUR == pytest.approx(cheap_flow, abs=0.5)


def test_set_points_are_worked_out_at_midnight_and_when_prices_come_out():
    site = three_wells(storage=TANK, tariff=CHEAP_THEN_DEAR)
    site = replace(site, tariff=replace(site.tariff, published_at=13 * HOUR))
    plant, set_points, hours = Plant(site, MONDAY), SetPoints(site, no_rules(site), 1.0, 100, 900), []
    for hour in range(30):
        if set_points.are_due(plant.time):
            set_points.work_out(plant, 300 / HOUR, MONDAY + 9 * DAY, 500)
            hours.append(hour)
        plant.advance(HOUR)
    assert hours == [0, 13, 24]
