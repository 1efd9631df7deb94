from dataclasses import replace

import numpy as np
import pytest

from mpc import api
from mpc.config.errors import InputError
from mpc.planning.conditions import Margins, at_rest
from mpc.planning.planner import Planner
from tests.support import case_document, case_site


def small(case="branched", **changes):
    return case_site(case, **{"control": {"horizon": 4}, "demand": {"flow_m3_h": 330.0}} | changes)


def heads_at(level, case="branched"):
    return {name: {"min_head_m": level} for name in case_document(case)["wells"]}


def gave_way(plan):
    return {entry.limit for entry in plan.given_up}


def planned(site, **changes):
    return Planner(site).plan(replace(at_rest(site, 0.0, from_opening=True), **changes))


@pytest.mark.parametrize("price", [1e-9, 1.0, 1e9])
def test_heads_are_kept_before_demand_at_any_price(price):
    plan = api.plan(small(wells=heads_at(7.0), tariff={"price_per_kwh": price}))
    assert gave_way(plan) == {"demand"}
    # Every well gives all that its limit allows.
    np.testing.assert_allclose(plan.head, 7.0, atol=0.005)
    assert "short of demand from 00:00 to 01:00" in plan.given_up[0].text


def test_demand_is_kept_before_heads_when_the_site_says_so():
    plan = api.plan(small(wells=heads_at(7.0), planner={"priorities": ["demand"]}))
    assert gave_way(plan) == {"min_head"}
    np.testing.assert_allclose(plan.flow.sum(axis=1) * 3600, 330, atol=0.02)
    for entry in plan.given_up:
        well = int(entry.name[1:]) - 1
        assert entry.amount == pytest.approx(7.0 - plan.head[entry.step - 1, well])


def test_a_priority_named_twice_is_refused():
    with pytest.raises(InputError, match="named twice"):
        small(planner={"priorities": ["head", "head"]})


def test_nothing_gives_way_until_the_demand_passes_the_capacity():
    site = small(wells=heads_at(3.0))
    most = Planner(site).capacity(at_rest(site, 0.0)).flow.sum(axis=1)
    assert not planned(site, demand=0.999 * most).given_up
    assert gave_way(planned(site, demand=1.001 * most)) == {"demand"}


def test_a_distant_monitor_is_kept_though_it_hardly_feels_the_present_step():
    monitor = {"x_m": 1800.0, "y_m": 0.0, "rest_head_m": 12.0, "min_head_m": 11.9}
    site = small(control={"step": "15min", "horizon": 24}, monitors={"M": monitor})
    plan = api.plan(site)
    assert gave_way(plan) == {"demand"}
    assert plan.head[:, -1].min() == pytest.approx(11.9, abs=0.005)


def test_a_head_already_too_low_gets_a_recovery_plan():
    site = small()
    free_head = at_rest(site, 0.0).free_head
    free_head[:, 2] = [4.0, 5.0, 9.0, 11.0]  # Ø3's limit is 5.2
    plan = planned(site, free_head=free_head)
    assert not plan.flow[:2].any()
    assert [(e.step, round(e.amount, 2)) for e in plan.given_up if e.limit == "min_head"] == [
        (1, 1.2),
        (2, 0.2),
    ]
    np.testing.assert_allclose(plan.flow[2:].sum(axis=1) * 3600, 330, atol=0.02)


@pytest.mark.parametrize(("stops_field", "delivered"), [(False, 330), (True, 0)])
def test_a_well_below_its_limit_at_rest_stops_the_field_only_if_asked(stops_field, delivered):
    plan = api.plan(small(wells={"Ø3": {"min_head_m": 20.0}}, planner={"idle_well_stops_field": stops_field}))
    assert not plan.flow[:, 2].any()
    assert "min_head" in gave_way(plan)
    np.testing.assert_allclose(plan.flow.sum(axis=1) * 3600, delivered, atol=0.02)


def test_limits_that_vary_in_time_and_on_groups_hold():
    groups = {
        "east": {"wells": ["Ø1", "Ø2"], "max_flow_m3_h": [200.0, 40.0]},
        "west": {"wells": ["Ø4", "Ø5"], "max_volume_m3": 150.0},
    }
    plan = api.plan(
        small(groups=groups, demand={"flow_m3_h": 250.0}, wells={"Ø3": {"min_head_m": [0.0, 9.0]}})
    )
    assert plan.status == "optimal"
    east = plan.flow[:, :2].sum(axis=1) * 3600
    np.testing.assert_allclose(east[1::2], 40, atol=0.02)
    assert (east[::2] > 60).all()
    assert plan.flow[:, 3:5].sum() * 3600 == pytest.approx(150, abs=0.25)
    np.testing.assert_allclose(plan.head[1::2, 2], 9, atol=0.005)
    assert (plan.head[::2, 2] < 8.5).all()


@pytest.mark.parametrize("case", ["branched", "tariff"])
def test_marginal_costs_are_what_planning_again_shows(case):
    site = case_site(case, control={"horizon": 12}, wells={"Ø3": {"min_head_m": 6.0}})
    planner, now = Planner(site), at_rest(site, 0.0, from_opening=True)
    plan = planner.plan(now)
    more = [
        planner.plan(replace(now, demand=now.demand + sign * np.eye(12)[3] / 3600)).cost for sign in (1, -1)
    ]
    assert plan.marginal_cost[3] == pytest.approx((more[0] - more[1]) / 2, rel=0.01)
    eased = [planner.plan(replace(now, min_head=now.min_head + shift)).cost for shift in (0.1, -0.1)]
    (limit,) = [entry for entry in plan.binding if entry.limit == "min_head"]
    assert limit.name == "Ø3"
    assert limit.marginal_cost == pytest.approx((eased[0] - eased[1]) / 0.2, rel=0.05)


def test_a_weak_pump_does_not_hold_the_pressure_down():
    pumps = case_document("weak-pump")["pumps"]
    pumps["worn"]["head_m"] = [head * 34 / 28 for head in pumps["worn"]["head_m"]]
    plan = api.plan(small("weak-pump", pumps=pumps, demand={"flow_m3_h": [40.0, 320.0]}))
    assert not plan.given_up
    assert (plan.lift[1::2, 1] > 34).all()
    assert not plan.flow[1::2, 1].any()
    assert plan.certificate.lower_bound <= plan.cost


def test_no_demand_means_no_flow_and_no_setting():
    plan = api.plan(small(demand={"flow_m3_h": 0.0}))
    assert not plan.flow.any()
    assert not plan.setting.any()
    assert (plan.status, plan.cost) == ("optimal", 0)


def test_a_negative_price_without_a_tank_pumps_no_more_than_is_wanted():
    plan = api.plan(small(tariff={"price_per_kwh": [1.0, -1.0, 0.0, 1.0]}))
    np.testing.assert_allclose(plan.flow.sum(axis=1) * 3600, 330, atol=0.05)


def test_an_overfull_tank_gets_no_water_until_it_has_room():
    plan = planned(small("tariff"), volume=np.array([2270 + 500.0]), price=-np.ones(4))
    assert not plan.flow[0].any()
    assert [(e.limit, e.step, round(e.amount)) for e in plan.given_up] == [("storage_max", 1, 170)]
    assert plan.volume[1:].max() <= 2270.25


def test_an_empty_tank_is_refilled_at_full_speed_whatever_the_price():
    plan = planned(small("tariff"), volume=np.array([0.0]), price=np.array([1e6, 1, 1, 1]))
    assert (plan.setting[0] > 0.999).all()
    assert gave_way(plan) == {"storage_min", "storage_final"}


def test_a_tank_that_runs_dry_reports_the_demand_that_it_leaves_unmet():
    plan = planned(small("tariff"), demand=np.array([2000, 2000, 0, 0]) / 3600)
    unmet = sum(entry.amount for entry in plan.given_up if entry.limit == "demand")
    assert unmet == pytest.approx(4000 - 1135 - plan.flow[:2].sum() * 3600, abs=0.1)
    assert plan.volume[1] == pytest.approx(0, abs=1e-6)


def test_the_tank_margin_is_kept_where_it_can_be_and_is_not_a_limit():
    site = case_site("tariff")
    assert planned(
        site, margins=replace(Margins.none(site), volume=np.array([100.0]))
    ).volume.max() == pytest.approx(2170, abs=0.25)
    assert not planned(
        site, margins=replace(Margins.none(site), volume=np.array([400.0])), volume=np.array([2270.0])
    ).given_up
