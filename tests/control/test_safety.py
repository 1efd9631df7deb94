import math

import numpy as np
import pytest

from mpc.control.controller import Controller
from mpc.control.orders import OverrideDemand, OverrideWell, Refused, ReleaseWell, SetMode
from mpc.control.signals import Measurements
from mpc.units import HOUR, MINUTE
from tests.control.rig import MONDAY, Rig, small_site, with_value


@pytest.fixture
def rig():
    return Rig(small_site()).take_control()


def test_advisory_is_the_default_and_plans_without_writing():
    rig = Rig(small_site(control={"mode": None}))
    status = rig.scan(10 * MINUTE, 20)
    assert (status.mode, status.cycle, rig.writes) == ("advisory", 4, [])
    assert status.plan.flow[0].sum() * HOUR == pytest.approx(300.0, abs=0.1)


def test_taking_control_starts_from_the_measured_speeds_and_ramps():
    rig = Rig(small_site())
    rig.scan(count=2)
    speeds = rig.plant.truth.speed.copy()
    rig.scan(count=60)
    moves = np.diff([speeds, *(command.setting for command in rig.writes)], axis=0)
    assert np.abs(moves).max() <= 1 / 60 + 1e-3
    assert np.abs(moves.sum(axis=0)).max() > 0.03
    assert rig.writes[-1].setting == pytest.approx(rig.controller.plans.current.setting[0], abs=0.002)


def test_starts_are_staggered(rig):
    rig.order(OverrideDemand(0.0, None))
    rig.scan(MINUTE, 3)
    assert not rig.plant.truth.speed.any()
    rig.order(OverrideDemand(300 / HOUR, None))
    rig.writes.clear()
    rig.scan(count=100)
    first = np.argmax([command.setting > 0 for command in rig.writes], axis=0)
    started = np.sort(first[rig.writes[-1].setting > 0])
    assert len(started) > 4
    assert np.diff(started).min() >= 10


def test_a_tripped_pump_is_covered_by_the_others_at_once(rig):
    rig.plant.plc.tripped[0] = True
    status = rig.scan(count=20)
    assert rig.causes[-1] == "pump"
    assert status.well_states[0] == "unavailable"
    assert rig.alarms == {("pump_unavailable", "Ø1")}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.03)


def test_a_pump_in_local_control_is_planned_around_at_its_flow(rig):
    rig.plant.plc.local[1] = 0.9
    rig.scan(MINUTE, 15)
    assert rig.plant.truth.speed[1] == 0.9
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.03)


def test_a_drive_that_does_not_follow_is_planned_around_until_it_does(rig):
    rig.plant.stuck[0] = 0.3
    rig.scan(30.0, 8)
    assert rig.alarms == {("not_following", "Ø1")}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.02)
    rig.plant.stuck[0] = np.nan
    rig.scan(5.0, 100)
    assert not rig.alarms
    assert rig.plant.truth.flow[0] > 0


def test_a_drive_that_cannot_reach_full_speed_is_still_stopped(rig):
    rig.order(OverrideDemand(540 / HOUR, 10 * MINUTE))
    rig.order(OverrideWell("Ø3", "off", 0.0, None))
    write = rig.plant.write
    rig.plant.write = lambda setting, heartbeat: (
        write(setting, heartbeat),
        rig.plant.stuck.put(0, min(setting[0], 0.85)),
    )
    rig.scan(5.0, 40)
    assert ("not_following", "Ø1") in rig.alarms
    assert rig.writes[-1].setting[0] == pytest.approx(0.85)
    rig.order(OverrideDemand(0.0, None))
    rig.scan(5.0, 30)
    assert not rig.plant.truth.speed.any()


def test_a_dead_drive_shows_in_its_flow_where_there_is_no_speed_tag():
    rig = Rig(small_site())
    rig.spoil = lambda scan: {"speed": np.full(8, np.nan)}
    assert not rig.take_control().alarms
    rig.plant.stuck[0] = 0.0
    rig.scan(10.0, 20)
    assert rig.alarms == {("not_following", "Ø1")}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.03)


def test_a_pump_on_its_bypass_is_planned_at_its_flow(rig):
    rig.plant.plc.local[0] = 1.0
    rig.spoil = lambda scan: {"speed": with_value(scan.speed, 0, 0.0)}
    cycle = rig.scan(5.0, 30).cycle
    assert rig.scan(5.0, 30).cycle == cycle
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.03)


def test_a_gateway_that_answers_late_is_no_fault():
    rig, seen = Rig(small_site(simulator={"head_noise_m": 0.01})), []

    def late(scan):
        seen.append(scan)
        old, slow = seen[max(len(seen) - 4, 0)], seen[max(len(seen) // 30 * 30 - 10, 0)]
        cached = {"setting": old.setting, "controller_heartbeat": old.controller_heartbeat}
        return cached | {"head": slow.head + (old.head - seen[0].head) * 1e-6, "flow": slow.flow}

    rig.spoil = late
    rig.scan(count=100)
    rig.order(OverrideDemand(420 / HOUR, None))
    for _ in range(200):
        assert rig.scan().mode == "auto"
        assert not {kind for kind, _ in rig.alarms if kind.startswith(("bad_", "write_", "other_"))}


def test_a_wrong_first_value_after_an_outage_is_not_the_measure_of_the_rest(rig):
    rig.controller.lose_link("The PLC restarts", rig.plant.time, rig.tick)
    rig.spoil = lambda scan: {"head": np.zeros(8)}
    rig.scan(count=3)
    rig.spoil = None
    assert rig.scan(count=10).mode == "auto"
    assert not {kind for kind, _ in rig.alarms if kind == "bad_head"}


def test_a_frozen_tank_level_is_reckoned_instead():
    tank = {"min_m3": 200, "max_m3": 1000, "initial_m3": 300, "final_m3": 900}
    rig = Rig(small_site(storage=tank, demand={"flow_m3_h": 150.0})).take_control()
    level = rig.plant.read().volume
    rig.spoil = lambda scan: {"volume": level}
    rig.scan(5 * MINUTE, 110)
    assert ("bad_tank_level", "") in rig.alarms
    assert rig.plant.totals.spilled == 0


@pytest.mark.parametrize(("signal", "alarm"), [("demand", ("bad_demand", "")), ("flow", ("bad_flow", "Ø1"))])
def test_a_meter_that_dies_at_zero_with_good_status_is_not_believed(rig, signal, alarm):
    rig.spoil = lambda scan: {signal: 0.0 if signal == "demand" else with_value(scan.flow, 0, 0.0)}
    rig.scan(5 * MINUTE, 36)
    assert rig.alarms == {alarm}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.01)


def test_pumps_that_the_plc_started_keep_their_least_run_time():
    pumps = {name: {"min_speed": 0.6, "min_flow_m3_h": 25.0, "min_run": "3h"} for name in ("P0", "P1", "P2")}
    rig = Rig(small_site(pumps=pumps, demand={"flow_m3_h": 120.0}, safety={"watchdog": "3s"})).take_control()
    rig.scan(HOUR / 2, 8)
    idle = rig.plant.truth.speed == 0
    rig.spoil = lambda scan: {"head": np.full(8, np.nan)}
    rig.scan(count=20)
    rig.spoil = None
    rig.scan(count=10)
    assert rig.scan(MINUTE, 5).mode == "auto"
    assert idle.any()
    assert rig.plant.truth.speed[idle].all()


def test_a_setting_tag_too_coarse_to_hold_a_speed_is_never_written():
    rig = Rig(small_site())
    rig.controller.drives.resolution = np.ones(8)
    assert "unit or scale" in rig.scan(count=20).reason
    assert not rig.writes


def test_a_setting_that_lifts_no_water_raises_an_alarm(rig):
    rig.order(OverrideWell("Ø2", "setting", 0.4, None))
    rig.scan(20.0, 20)
    assert rig.alarms == {("low_flow", "Ø2")}


def test_alarms_that_need_time_to_arise_last_through_a_reload():
    rig = Rig(small_site(groups={"one": {"wells": ["Ø2"], "min_flow_m3_h": 20.0}})).take_control()
    rig.order(OverrideWell("Ø2", "setting", 0.4, None))

    def since(status):
        return {(a.kind, a.since) for a in status.alarms if a.kind in ("low_flow", "group_min_flow")}

    before = since(rig.scan(20.0, 20))
    assert len(before) == 2
    rig.reload()
    assert since(rig.controller.status()) == before
    for _ in range(3):
        assert since(rig.scan()) == before


def test_a_supply_far_below_the_plan_raises_an_alarm(rig):
    rig.plant.stuck[:] = 0.87 * rig.plant.truth.speed
    rig.spoil = lambda scan: {"speed": scan.setting}  # so that the drives seem to obey
    rig.scan(20.0, 15)
    assert ("supply_short", "") in rig.alarms


def test_auto_that_is_never_reached_raises_an_alarm():
    rig = Rig(small_site())
    rig.spoil = lambda scan: {"controller_heartbeat": math.nan}
    rig.scan(count=30)
    assert not rig.alarms
    rig.scan(count=40)
    assert rig.alarms == {("fallback", "")}


def test_a_write_that_is_answered_but_lost_is_planned_around_steadily(rig):
    write, held = rig.plant.write, rig.plant.plc.setting[0]
    rig.plant.write = lambda setting, heartbeat: write(with_value(setting, 0, held), heartbeat)
    rig.order(OverrideDemand(250 / HOUR, None))
    cycle = rig.scan(5.0, 30).cycle
    assert rig.scan(5.0, 30).cycle == cycle
    assert rig.alarms == {("write_refused", "Ø1")}
    assert rig.delivered_m3_h == pytest.approx(250.0, rel=0.03)
    rig.plant.write = write
    assert not rig.scan(5.0, 60).alarms


def test_no_heartbeat_follows_settings_that_were_refused():
    rig = Rig(small_site())
    rig.refused = dict.fromkeys(range(8), "BadNotWritable")
    status = rig.scan(count=30)
    assert not rig.plant.following
    assert (status.mode, "BadNotWritable" in status.reason) == ("fallback", True)
    rig.refused = {}
    assert rig.scan(count=6).mode == "auto"


@pytest.mark.parametrize("stale", [0.0, 1.0])
@pytest.mark.parametrize("answer", ["refused", "taken but lost"])
def test_no_heartbeat_vouches_for_a_stale_setting_that_cannot_be_overwritten(answer, stale):
    rig = Rig(small_site())
    write = rig.plant.write
    rig.plant.plc.setting[1] = stale
    if answer == "refused":
        rig.refused = {1: "BadNotWritable"}
    else:
        rig.plant.write = lambda setting, heartbeat: write(with_value(setting, 1, stale), heartbeat)
    reasons = set()
    for _ in range(25):
        reasons.add(rig.scan().reason)
        assert not rig.plant.following
    assert any("Ø2" in reason and "would move the pump" in reason for reason in reasons)
    rig.refused, rig.plant.write = {}, write
    assert rig.scan(count=8).mode == "auto"
    assert rig.plant.following


def test_a_refused_setting_is_harmless_while_its_tag_holds_the_pumps_speed():
    rig = Rig(small_site())
    rig.scan(count=2)
    rig.refused, rig.plant.plc.setting[1] = {1: "BadNotWritable"}, rig.plant.truth.speed[1]
    assert rig.scan(count=20).mode == "auto"
    assert rig.plant.following
    assert rig.alarms == {("write_refused", "Ø2")}


def test_a_block_that_is_cleared_and_then_refuses_a_write_stops_no_pump(rig):
    rig.plant.plc.clear_block()
    rig.refused = {1: "BadNotWritable"}
    for _ in range(12):
        assert rig.scan().mode == "fallback"
        assert rig.plant.truth.speed.all()


@pytest.mark.parametrize("value", [math.nan, 9999.0, -20.0])
def test_a_bad_head_is_replaced_by_the_models_for_a_limited_time(value):
    rig = Rig(small_site(safety={"substitute_for": "2h"})).take_control()
    rig.spoil = lambda scan: {"head": with_value(scan.head, 2, value)}
    assert rig.scan(10 * MINUTE, 11).mode == "auto"
    assert rig.alarms == {("bad_head", "Ø3")}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.01)
    assert rig.plant.truth.head[2] > 5.1
    status = rig.scan(10 * MINUTE, 2)
    assert (status.mode, "Ø3" in status.reason) == ("fallback", True)
    rig.spoil = None
    assert rig.scan(count=6).mode == "auto"


def test_many_bad_heads_hand_control_back_unless_it_is_a_glitch(rig):
    rig.spoil = lambda scan: {"head": with_value(scan.head, slice(5), math.nan)}
    assert [rig.scan(count=3).mode for _ in range(2)] == ["auto", "fallback"]


def test_a_failed_flow_meter_is_replaced_by_the_pump_curve(rig):
    rig.spoil = lambda scan: {"flow": with_value(scan.flow, 0, math.nan)}
    rig.order(OverrideDemand(380 / HOUR, None))
    rig.scan(5 * MINUTE, 24)
    assert ("bad_flow", "Ø1") in rig.alarms
    assert rig.controller.observer.estimate.flow[0] == pytest.approx(rig.plant.truth.flow[0], rel=0.02)


def test_a_frozen_head_shows_only_when_it_should_have_moved(rig):
    stuck = rig.plant.truth.head.copy()
    rig.spoil = lambda scan: {"head": with_value(scan.head, 0, stuck[0])}
    rig.scan(MINUTE, 30)
    assert not rig.alarms
    rig.order(OverrideWell("Ø1", "off", 0.0, None))
    rig.scan(MINUTE, 8)
    assert ("bad_head", "Ø1") in rig.alarms
    rig.spoil = None
    rig.scan(MINUTE, 2)
    assert ("bad_head", "Ø1") not in rig.alarms


def test_a_plc_that_stops_counting_gets_no_more_writes(rig):
    rig.plant.plc.halted = True
    status = rig.scan(count=12)
    written = len(rig.writes)
    rig.scan(count=10)
    assert (status.mode, len(rig.writes)) == ("fallback", written)
    assert "counter" in status.unhealthy


def test_failed_solves_use_the_last_plan_for_a_limited_number_of_steps(rig):
    rig.solver_fails = True
    assert [rig.scan(HOUR / 4, 4).mode for _ in range(3)] == ["auto", "auto", "fallback"]
    rig.solver_fails = False
    assert rig.scan(count=15).mode == "auto"


def test_repeated_fallbacks_latch_until_an_operator_asks(rig):
    for _ in range(3):
        assert rig.scan(count=12).mode == "auto"
        rig.controller.lose_link("The link is cut", rig.plant.time, rig.tick)
    status = rig.scan(count=60)
    assert (status.mode, "3 times" in status.reason) == ("fallback", True)
    rig.order(SetMode("auto"))
    assert rig.scan().mode == "auto"


def test_resuming_can_be_manual():
    rig = Rig(small_site(safety={"resume": "manual"})).take_control()
    rig.controller.lose_link("The link is cut", rig.plant.time, rig.tick)
    assert rig.scan(count=30).mode == "fallback"


def test_a_second_controller_on_the_same_plc_never_writes(rig):
    second = Controller(rig.planner.field, MONDAY, first_heartbeat=500)
    for _ in range(30):
        rig.scan()
        second.scan(Measurements(**vars(rig.plant.read())), rig.tick)
        if second.cycle_due:
            second.finish_cycle(rig.planner.plan(second.begin_cycle()), 0.1)
        assert second.command() is None
    assert "Another controller" in second.status().reason


def test_an_override_is_planned_around_and_expires(rig):
    rig.order(OverrideWell("Ø2", "flow", 20 / HOUR, 30 * MINUTE))
    rig.scan(MINUTE, 20)
    assert rig.plant.truth.flow[1] * HOUR == pytest.approx(20.0, abs=1.0)
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.01)
    assert not rig.scan(MINUTE, 15).overrides
    assert rig.plant.truth.flow[1] * HOUR > 30


def test_an_override_that_breaks_a_limit_is_obeyed_with_an_alarm(rig):
    rig.order(OverrideWell("Ø3", "setting", 1.0, None))
    status = rig.scan(MINUTE, 5)
    assert (status.mode, rig.plant.truth.speed[2]) == ("auto", 1.0)
    assert ("head_limit", "Ø3") in rig.alarms


@pytest.mark.parametrize(
    "order",
    [
        OverrideWell("nobody", "off", 0.0, None),
        OverrideWell("Ø1", "setting", 1.2, None),
        OverrideWell("Ø1", "flow", math.nan, None),
        OverrideWell("Ø1", "flow", -0.001, None),
        OverrideWell("Ø1", "off", 0.0, math.inf),
        OverrideDemand(math.nan, None),
        ReleaseWell("nobody"),
    ],
)
def test_an_order_beyond_the_equipment_is_refused(order):
    rig = Rig(small_site())
    with pytest.raises(Refused):
        rig.order(order)


@pytest.mark.parametrize("jump", [-5 * HOUR, 5 * HOUR])
def test_a_stepped_clock_keeps_control_and_an_overrides_time(rig, jump):
    rig.order(OverrideWell("Ø2", "off", 0.0, HOUR))
    rig.controller.clock_stepped(jump)
    rig.spoil = lambda scan: {"time": scan.time + jump}
    assert {rig.scan(5 * MINUTE).mode for _ in range(11)} == {"auto"}
    assert rig.plant.truth.flow[1] == 0
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.01)
    assert not rig.scan(5 * MINUTE, 2).overrides
