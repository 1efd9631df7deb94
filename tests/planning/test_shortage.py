"""When not everything can be had, the plan gives at least what a simple rule would."""

from dataclasses import replace

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.planning.conditions import at_rest
from mpc.planning.planner import Planner
from tests.support import CASES, merged

PUMP = {"flow_m3_h": [0, 30, 60, 90], "head_m": [80, 73, 58, 32], "efficiency": [0.05, 0.5, 0.7, 0.55]}
FIXED_SPEED = {"min_speed": 1}


def village(names="ABC", **changes):
    well = {"y_m": 0, "radius_m": 0.2, "rest_head_m": 10, "pump": "P", "linear_loss_s_m2": 200}
    pipe = {"to": "outlet", "length_m": 200, "diameter_mm": 150, "hazen_williams_c": 120}
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": 12},
        "planner": {"search_time": "200s", "time_limit": "400s"},
        "outlet": {"head_m": 42},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.015, "storativity": 0.0004},
        "pumps": {"P": PUMP | {"min_speed": 0.6, "min_flow_m3_h": 12, "min_run": "3h", "min_rest": "2h"}},
        "wells": {name: well | {"x_m": 200 * index} for index, name in enumerate(names)},
        "pipes": [pipe | {"from": name} for name in names],
        "demand": {"flow_m3_h": 150},
        "storage": {"min_m3": 150, "max_m3": 800, "initial_m3": 300},
    }
    return parse_site(merged(document, changes), CASES / "village.toml")


def planned(site, **changes):
    return Planner(site).plan(replace(at_rest(site, 0.0, from_opening=True), **changes))


def gave_way(plan):
    return {entry.limit for entry in plan.given_up}


@pytest.mark.parametrize("demand", [240, 400])
def test_in_a_shortage_every_pump_runs_at_its_lowest_head_from_the_first_hour(demand):
    plan = planned(village(wells={name: {"min_head_m": 4} for name in "ABC"}, demand={"flow_m3_h": demand}))
    assert "demand" in gave_way(plan)
    assert plan.head == pytest.approx(4, abs=0.02)


def test_in_a_shortage_a_group_gives_its_largest_flow_throughout():
    plan = planned(village(groups={"G": {"wells": list("ABC"), "max_flow_m3_h": 100}}))
    assert plan.flow.sum(axis=1) * 3600 == pytest.approx(100, abs=0.3)


def test_a_least_run_time_that_the_tank_has_no_room_for_gives_way_to_supply():
    tank = {"min_m3": 10, "max_m3": 140, "initial_m3": 50}
    plan = planned(village("A", pumps={"P": FIXED_SPEED}, demand={"flow_m3_h": 20}, storage=tank))
    assert "min_run" in gave_way(plan)
    assert not gave_way(plan) & {"demand", "storage_max"}


@pytest.mark.parametrize(("volume", "starts"), [(5.0, True), (140.0, False)])
def test_a_rest_is_cut_short_for_supply_but_not_for_the_reserve(volume, starts):
    site = village("A", demand={"flow_m3_h": 40}, storage={"final_m3": 150})
    plan = planned(site, volume=np.array([volume]), held_for=np.array([600.0]))
    assert (plan.flow[0, 0] > 0) == ("min_rest" in gave_way(plan)) == starts
    assert "demand" not in gave_way(plan)


@pytest.mark.parametrize("min_head", [3.48, 3.49, 3.5])
def test_with_an_empty_tank_the_running_pump_is_not_stopped_so_that_two_may_run_later(min_head):
    """The heads allow one pump for ever, or two for an hour after a pause."""
    site = village(
        "AB",
        pumps={"P": FIXED_SPEED | {"min_run": "2h"}},
        wells={name: {"min_head_m": min_head} for name in "AB"},
        aquifer={"model": "hantush", "leakage_factor_m": 1500},
        demand={"flow_m3_h": 170},
    )
    pumps = {"running": np.array([True, False]), "held_for": np.array([9000.0, 600.0])}
    plan = planned(site, volume=np.array([0.0]), elapsed=2400.0, **pumps)
    assert plan.flow[0, 0] > 0
    assert plan.head.min() > min_head - 0.01


def test_a_limit_on_starts_gives_way_to_supply_and_says_so():
    site = village("A", pumps={"P": {"max_starts_per_day": 1}}, demand={"flow_m3_h": 40})
    now = at_rest(site, 0.0)
    plan = planned(site, past=replace(now.past, starts=((4 * 3600.0,),)))
    assert "demand" not in gave_way(plan)
    assert next(e.text for e in plan.given_up if e.limit == "max_starts").startswith("A goes 1 start over")


DRY = {"M": {"x_m": -300, "y_m": 0, "rest_head_m": 9.8, "min_head_m": 10}}


def test_a_monitor_that_is_low_by_nature_gets_the_least_drawdown_that_supply_allows():
    free = planned(
        village(
            storage=None, demand={"flow_m3_h": 90}, monitors={"M": merged(DRY["M"], {"min_head_m": None})}
        )
    )
    plan = planned(village(storage=None, demand={"flow_m3_h": 90}, monitors=DRY))
    assert gave_way(plan) == {"min_head"}
    assert plan.flow.sum(axis=1) * 3600 == pytest.approx(90, abs=0.1)
    assert not plan.flow[:9, 0].any()  # the nearest well
    assert plan.head[-1, -1] > free.head[-1, -1] + 0.01


def test_a_key_keeps_the_hard_stop():
    assert not planned(village(storage=None, monitors=DRY, planner={"monitor_stops_field": True})).flow.any()


def test_a_head_difference_that_no_pumping_can_restore_does_not_stop_the_field():
    monitors = {"M": DRY["M"] | {"min_head_m": 0}, "N": {"x_m": -2000, "y_m": 0, "rest_head_m": 10}}
    plan = planned(village(monitors=monitors, head_differences=[{"higher": "M", "lower": "N", "min_m": 0}]))
    assert "head_difference" in gave_way(plan)
    assert not gave_way(plan) & {"demand", "storage_min"}


def test_in_closed_loop_millimetres_at_a_slow_monitor_move_the_flows_only_a_little():
    changes = {
        "control": {"step": "15min", "horizon": 24},
        "storage": None,
        "aquifer": {"storativity": 0.003},
        "pumps": {
            "P": {"efficiency": 0.7, "min_speed": 0, "min_flow_m3_h": 0, "min_run": "0s", "min_rest": "0s"}
        },
    }
    site = village(monitors={"M": DRY["M"] | {"min_head_m": 9.0}}, **changes)
    flow = planned(site).flow[0]
    now, field = at_rest(site, 0.0), Planner(site).field
    # These flows would hold the monitor 3 mm below its limit for ever.
    free_head = now.free_head.copy()
    free_head[:, -1] = 8.997 + field.drawdown(np.tile(flow, (24, 1)))[:, -1]
    strict = planned(site, free_head=free_head)
    plan = planned(site, free_head=free_head, past=replace(now.past, flow=flow))
    assert np.abs(strict.flow[0] - flow).max() * 3600 > 10
    assert np.abs(plan.flow[0] - flow).max() * 3600 < 2
    assert plan.head[-1, -1] > 8.999
    assert not plan.given_up
