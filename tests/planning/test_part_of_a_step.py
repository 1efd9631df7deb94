"""A plan made inside a step: its first flows last only for what is left of the step."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import exp1

from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from mpc.planning.planner import Planner
from mpc.units import HOUR, MINUTE
from tests.control.rig import Rig
from tests.planning.test_shortage import village
from tests.support import case_site

NO_RULES = {"P": {"min_run": "0s", "min_rest": "0s"}}


def test_a_short_run_leaves_about_the_drawdown_of_theis():
    site = village("A")
    flow = np.eye(12, 1) * 0.02
    drawdown = at_rest(site, 0.0, elapsed=50 * MINUTE).corrected(Field(site)).drawdown(flow)[3:, 0]

    def theis(seconds):
        return 0.02 * exp1(0.2**2 * 0.0004 / (4 * 0.015 * seconds)) / (4 * np.pi * 0.015)

    since_stop = HOUR * np.arange(3.0, 12)
    assert drawdown == pytest.approx(theis(since_stop + 10 * MINUTE) - theis(since_stop), rel=0.15)


def test_the_gradient_is_that_of_the_drawdown():
    site, random = village(), np.random.default_rng(0)
    field = at_rest(site, 0.0, elapsed=40 * MINUTE).corrected(Field(site))
    flow, weight = random.random((2, 12, 3))
    assert (field.response.transposed(weight) * flow).sum() == pytest.approx(
        (weight * field.drawdown(flow)).sum()
    )


@pytest.mark.parametrize("minutes", [20, 58])
def test_a_shortage_is_not_answered_by_a_pause_for_the_rest_of_the_step(minutes):
    wells = {name: {"min_head_m": 6.5} for name in "ABC"}
    site = village(wells=wells, pumps=NO_RULES, aquifer={"transmissivity_m2_s": 0.008})
    now = at_rest(site, 0.0, elapsed=minutes * MINUTE)
    plan = Planner(site).plan(replace(now, volume=np.zeros(1)))
    assert plan.head[0] == pytest.approx(6.5, abs=0.02)


@pytest.mark.parametrize(
    ("case", "most"), [("tariff", 0.001), ("sondersoe", 0.001), ("real-pumps-day", 0.02)]
)
def test_such_a_plan_is_certified_as_closely_as_a_whole_one(case, most):
    planner = Planner(site := case_site(case, control={"horizon": 8}))
    plan = planner.certify(planner.plan(at_rest(site, 0.0, elapsed=0.5 * site.control.step)))
    assert plan.certificate.epsilon < most


def test_the_part_of_the_step_that_has_passed_is_neither_lost_nor_counted_twice():
    rig = Rig(village(pumps=NO_RULES, control={"mode": "auto"}, storage=None)).take_control()
    rig.scan(5 * MINUTE, 34)
    now, flow = rig.controller.observer.conditions(), np.tile(rig.plant.truth.flow, (12, 1))
    assert now.first_share < 0.2
    whole = Field(rig.site).corrected(now.correction)
    # Steady flows give the same heads whichever share of the first step is counted as passed.
    expected = whole.heads(flow, rig.controller.observer.heads.free_heads(np.full((12, 3), 10.0)))
    assert now.corrected(Field(rig.site)).heads(flow, now.free_head) == pytest.approx(expected, abs=0.002)


def test_a_limit_that_the_plan_has_given_up_calls_for_no_further_plans():
    tank = {"initial_m3": 20}
    rig = Rig(village(demand={"flow_m3_h": 400}, storage=tank, control={"mode": "auto", "horizon": 3}))
    rig.take_control().scan(5 * MINUTE, 20)
    assert ("tank_limit", "") in rig.alarms
    assert "tank_limit" not in rig.causes
