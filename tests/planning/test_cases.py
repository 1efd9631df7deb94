"""The reference cases, whose costs come from another transcription of the problem."""

import json
import runpy
from functools import cache

import numpy as np
import pytest

from mpc import api
from mpc.planning.document import plan_document
from mpc.planning.one_off import plan_once
from tests.support import CASES, case_site, outside

EXPECTED = json.loads((CASES / "expected.json").read_text())
CONVEX = ["sondersoe", "branched", "quarter-hour", "weak-pump", "tariff"]
NETWORKS = ["ring", "two-works", "tower", "two-tanks"]
NOT_CONVEX = ["negative-prices", "real-pumps-low", "real-pumps-mid"]


@cache
def planned(case):
    return plan_once(case_site(case, planner={"search_time": "200s", "time_limit": "400s"}))


@pytest.mark.parametrize("case", CONVEX)
def test_cost_and_bound_agree_with_the_reference(case):
    plan = planned(case)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(EXPECTED[case]["upper"], rel=5e-4)
    assert plan.certificate.lower_bound <= EXPECTED[case]["upper"]
    assert plan.certificate.lower_bound == pytest.approx(EXPECTED[case]["lower"], rel=5e-5)


@pytest.mark.parametrize("case", NOT_CONVEX)
def test_cost_is_near_the_reference_where_the_problem_is_not_convex(case):
    plan, expected = planned(case), EXPECTED[case]
    assert plan.cost <= 1.005 * expected["upper"]
    assert not plan.given_up
    if "running" in expected:
        assert (plan.flow > 0).sum() == expected["running"]
        assert plan.certificate.lower_bound < expected["upper"]
    else:
        assert plan.status == "local"


@pytest.mark.parametrize("case", [*CONVEX, *NOT_CONVEX, *NETWORKS, "real-pumps-day", "shortfall"])
def test_the_referee_finds_no_fault(case):
    referee = runpy.run_path(str(outside("tools/referee.py")))
    document = plan_document(case_site(case), planned(case), dated=False)
    faults = referee["judge"](referee["Field"](CASES / f"{case}.toml"), document)[1]
    assert [fault.split(":")[0] for fault in faults] == (["demand"] if case == "shortfall" else [])


@pytest.mark.parametrize("case", ["real-pumps-low", "real-pumps-mid", "real-pumps-day"])
def test_plans_with_real_pumps_are_proved_within_one_and_a_half_per_cent(case):
    assert 0 < planned(case).certificate.epsilon <= 0.015


@pytest.mark.parametrize("case", NETWORKS)
def test_a_network_costs_no_more_than_its_reference_and_says_why_it_has_no_bound(case):
    plan = planned(case)
    assert plan.cost <= 1.0001 * EXPECTED[case]["upper"]
    assert plan.status == "local"
    assert "not a plain tree" in plan.certificate.note


def test_a_shortfall_keeps_the_heads_and_delivers_all_that_it_can():
    plan = planned("shortfall")
    assert {entry.limit for entry in plan.given_up} == {"demand"}
    assert (plan.head >= plan.conditions.min_head - 0.005).all()
    delivered = plan.flow.sum() * 3600
    assert delivered >= 0.995 * EXPECTED["shortfall"]["delivered_m3"]
    missing = sum(entry.amount for entry in plan.given_up)
    assert delivered + missing == pytest.approx(EXPECTED["shortfall"]["demanded_m3"], abs=0.1)


def test_a_pump_that_cannot_lift_stays_off_and_the_certificate_says_so():
    plan = planned("weak-pump")
    assert not plan.flow[:, 1].any()
    assert not plan.setting[:, 1].any()
    assert "Ø2 cannot lift" in plan.certificate.note


@pytest.mark.parametrize("demand", [0.05, 0.08, 0.10, 0.12, 0.15, 0.16, 0.17, 0.18])
def test_epsilon_is_within_the_papers_worst_at_each_published_demand(demand):
    plan = api.plan(case_site("sondersoe", demand={"flow_m3_h": demand * 3600}))
    assert plan.status == "optimal"
    assert 0 <= plan.certificate.epsilon <= 0.00025
    np.testing.assert_allclose(plan.flow.sum(axis=1), demand, atol=0.02 / 3600)
