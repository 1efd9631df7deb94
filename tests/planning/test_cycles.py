"""From one cycle to the next: warm starts, overrides, and using an earlier plan again."""

from dataclasses import replace

import numpy as np
import pytest

from mpc.physics.field import Correction
from mpc.planning.check import recheck
from mpc.planning.conditions import at_rest
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from tests.planning.random_sites import awkward_conditions, random_site
from tests.support import case_site

SITE = case_site("branched", control={"horizon": 6}, demand={"flow_m3_h": 430.0})
NOW = at_rest(SITE, 0.0)


@pytest.fixture(scope="module")
def planner():
    return Planner(SITE)


@pytest.fixture(scope="module")
def plan(planner):
    return planner.plan(NOW)


@pytest.fixture(scope="module")
def later(planner, plan):
    """A step on, with the plan's first step pumped."""
    memory = np.pad(planner.field.pulse[1:] @ plan.flow[0], ((0, 1), (0, 0)), mode="edge")
    return replace(NOW, start=3600.0, free_head=NOW.free_head - memory)


def column(well, value):
    table = np.full((6, 8), np.nan)
    table[:, well] = value
    return table


def test_a_warm_plan_equals_a_cold_one_in_fewer_iterations(planner, later):
    changed = replace(later, correction=Correction(1.1, np.full(8, 10.0), np.full(8, 0.98)))
    warm, cold = planner.plan(changed), Planner(SITE).plan(changed)
    assert warm.cost == pytest.approx(cold.cost, rel=1e-5)
    assert warm.iterations < cold.iterations


def test_a_correction_is_the_same_as_a_site_file_that_says_so(planner):
    corrected = planner.plan(replace(NOW, correction=Correction(1.25, np.zeros(8), np.ones(8))))
    aquifer = replace(SITE.aquifer, transmissivity=0.012 / 1.25, storativity=0.0003 / 1.25)
    assert corrected.cost == pytest.approx(Planner(replace(SITE, aquifer=aquifer)).plan(NOW).cost, rel=1e-5)


def test_the_others_make_up_for_overrides(planner):
    fixed = np.fmin(column(0, 20 / 3600), column(1, 500 / 3600))
    plan = planner.plan(replace(NOW, fixed_flow=fixed, fixed_setting=column(3, 0.9), demand=NOW.demand * 0.8))
    assert (plan.flow[:, 0] == 20 / 3600).all()
    np.testing.assert_allclose(plan.setting[:, [1, 3]], [[1, 0.9]] * 6, atol=1e-4)
    np.testing.assert_allclose(plan.flow.sum(axis=1) * 3600, 344, atol=0.02)


def test_a_pump_that_we_do_not_command_may_give_more_than_its_curve(planner):
    plan = planner.plan(replace(NOW, fixed_flow=column(0, 130 / 3600), uncontrolled=np.arange(8) == 0))
    assert (plan.flow[:, 0] == 130 / 3600).all()
    assert not plan.given_up


def test_all_pumps_off_is_a_plan(planner):
    plan = planner.certify(planner.plan(replace(NOW, fixed_flow=np.zeros((6, 8)))))
    assert not plan.setting.any()
    assert [round(entry.amount) for entry in plan.given_up] == [430] * 6


def test_a_value_that_is_not_a_number_is_refused(planner):
    with pytest.raises(PlanningError, match="free_head"):
        planner.plan(replace(NOW, free_head=NOW.free_head * np.nan))


def test_no_time_means_no_plan_and_the_next_call_works(planner):
    with pytest.raises(PlanningError, match="time"):
        planner.plan(NOW, time_limit=0.0)
    assert not planner.plan(NOW).given_up


def test_eq_21_ignores_the_pipes(planner, plan):
    wide = replace(SITE, pipes=tuple(replace(pipe, length=0.0, minor_loss=0.0) for pipe in SITE.pipes))
    low = replace(NOW, demand=NOW.demand / 2)
    np.testing.assert_allclose(planner.without_network(low), Planner(wide).plan(low).flow, atol=0.2 / 3600)


def test_the_size_is_counted_as_the_paper_does():
    site = case_site("sondersoe")
    assert Planner(site).size(at_rest(site, 0.0)) == (341, 434)


def test_an_earlier_plan_goes_on_from_its_next_step(planner, plan, later):
    again = recheck(planner.field, plan, later)
    np.testing.assert_allclose(again.flow, plan.flow[1:])
    np.testing.assert_allclose(again.setting, plan.setting[1:], atol=1e-9)
    assert not again.given_up


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"min_head": NOW.min_head + 0.5}, "min_head of Ø3"),
        ({"outlet_head": np.full_like(NOW.outlet_head, 55.0)}, "can no longer give"),
        ({"fixed_flow": column(0, 0.0)}, "Ø1 has an override"),
        ({"start": 6 * 3600.0}, "no step for this time"),
    ],
)
def test_an_earlier_plan_that_is_no_longer_safe_is_refused(planner, plan, later, changes, cause):
    with pytest.raises(PlanningError, match=cause):
        recheck(planner.field, plan, replace(later, **changes))


def test_an_earlier_plan_may_not_spill_the_tank():
    site = case_site("tariff")
    planner, now = Planner(site), at_rest(site, 0.0, from_opening=True)
    with pytest.raises(PlanningError, match="storage_max"):
        recheck(planner.field, planner.plan(now), replace(now, volume=np.array([2250.0])))


def test_overrides_that_feed_back_on_the_other_pumps_still_give_a_plan():
    site, rng = random_site(455), np.random.default_rng(455)
    now = [awkward_conditions(site, rng, cycle * site.control.step) for cycle in (1, 2)][-1]
    plan = Planner(site).plan(now)
    asked = ~np.isnan(now.fixed_flow) & ~now.uncontrolled
    assert (np.isclose(plan.flow, now.fixed_flow) | (plan.setting > 0.999) | (plan.flow == 0))[asked].all()
