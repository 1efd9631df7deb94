from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mpc.studies.baselines import EqualSpeed, LevelSwitching
from mpc.studies.comparison import BaselineCase, compare
from mpc.units import HOUR
from plant_sim.plant import Plant
from tests.plant_sim.networks import MONDAY, pipe, random_site, site_of, tank

FOLLOWING = partial(EqualSpeed, steady=False)
LADDER = partial(LevelSwitching, span=0.5, band=0.3)
both = pytest.mark.parametrize("tuning", [FOLLOWING, LADDER])
WELLS = ("W1", "W2", "W3")
MAIN = [pipe("W1", "A"), pipe("W2", "A"), pipe("W3", "B"), pipe("A", "B", 1500, 125)]


def task_for(site, hours=6):
    edges = MONDAY + HOUR * np.arange(hours + 1)
    return BaselineCase(site, None, edges[:-1], edges[1:])


def town(**limit):
    junctions = {"A": {"demand_m3_h": 90, "elevation_m": 10.0, **limit}}
    return site_of(
        [*MAIN, pipe("B", "T")], WELLS, tanks={"T": tank(area=400.0, level=4.5)}, junctions=junctions
    )


@both
def test_a_least_pressure_is_kept_though_the_tank_needs_no_water(tuning):
    def careless(site):
        baseline = tuning(site)
        baseline._needs = lambda plant, _, total: plant.process.supply.total_only(total)
        return baseline

    task = task_for(town(min_pressure_m=34.0))
    assert [entry.limit for entry in task.outcome(careless).limits_broken] == ["min_pressure"]
    assert task.outcome(tuning).limits_broken == ()


@both
def test_a_highest_pressure_is_kept_while_the_tank_is_filled(tuning):
    def careless(site):
        baseline = tuning(site)
        baseline.limiter.limit = lambda _, setting, *__: setting
        return baseline

    task = replace(task_for(town(max_pressure_m=35.0)), final_volume=1950.0)
    assert [entry.limit for entry in task.outcome(careless).limits_broken] == ["max_pressure"]
    assert task.outcome(tuning).limits_broken == ()


@both
def test_a_small_busy_tank_is_kept_up_and_a_full_one_from_overflowing(tuning):
    tanks = {"Small": tank(area=40.0, level=1.0, demand_m3_h=70), "Large": tank(area=300.0, level=4.7)}
    pipes = [pipe("W1", "Small"), pipe("W2", "Small"), pipe("W3", "Large")]
    outcome = task_for(site_of(pipes, WELLS, tanks=tanks)).outcome(tuning)
    assert outcome.limits_broken == ()
    assert outcome.final_storage_m3 == pytest.approx(sum(t.final_m3 for t in outcome.tanks.values()))


@both
def test_a_limit_on_a_well_holds_for_its_pumps_together(tuning):
    wells = {"W1": {"pump": ["P", "P"], "max_flow_m3_h": 100}}
    site = site_of([pipe("W1", "T")], wells=wells, tanks={"T": tank(area=400.0, demand_m3_h=120)})
    assert task_for(site, 3).outcome(tuning).trace.flow.sum(axis=1).max() * HOUR == pytest.approx(
        100, abs=0.5
    )


def test_two_works_each_get_their_demand_with_little_waste_and_each_is_lent_a_tank():
    outlets = {"North": {"head_m": 42.0, "demand_m3_h": 110}, "South": {"head_m": 42.0, "demand_m3_h": 25}}
    task = task_for(site_of([*MAIN, pipe("A", "North"), pipe("B", "South")], WELLS, outlets=outlets), 3)
    comparison = compare(task, task.outcome(FOLLOWING))
    for outcome in comparison.policies.values():
        assert (outcome.limits_broken, outcome.tanks) == ((), {})
        assert outcome.delivered_m3 == pytest.approx(3 * 135, rel=2e-3)
        assert outcome.surplus_m3 < 0.01 * outcome.pumped_m3
    assert "lent one of 660 m³ and one of 528 m³" in comparison.notes[0]


def test_level_switching_runs_a_town_that_has_no_tank_at_all():
    outlets, junctions = {"Relief": {"head_m": 60.0}}, {"A": {"demand_m3_h": 100, "min_pressure_m": 45.0}}
    task = task_for(site_of([*MAIN, pipe("B", "Relief")], WELLS, outlets=outlets, junctions=junctions), 2)
    policies = compare(task, task.outcome(FOLLOWING)).policies
    assert [policy.limits_broken for policy in policies.values()] == [()] * 4
    assert policies["level_switching"].starts == 2


def test_the_slopes_that_the_limiter_uses_foretell_a_small_change():
    process = Plant(random_site(3), MONDAY).process
    setting = np.ones(len(process.site.pumps))
    slopes, before = process.slopes_at(setting, 60), process.flows_at(setting, 60)
    setting[0] = 0.998
    after = process.flows_at(setting, 60)
    for name in ("pressure", "tank_inflow"):
        change = getattr(after, name) - getattr(before, name)
        assert getattr(slopes, name) @ (after.flow - before.flow) == pytest.approx(change, rel=0.02)
