"""The works' limits in closed loop, judged by the simulated plant's true meters."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.control.controller import Controller
from mpc.control.orders import SetMode
from mpc.planning.planner import Planner
from mpc.studies.loop import ClosedLoop
from mpc.studies.meter_log import MeterLogger
from mpc.units import DAY, HOUR, MINUTE
from plant_sim.plant import Plant
from tests.control.rig import MONDAY, Rig
from tests.support import CASES, merged

NITRATE = np.array([80.0, 10.0, 30.0])  # A is the cheapest well, and B the dearest
ALL = ["A", "B", "C"]
BLEND = {"works": {"wells": ALL, "max_quality": {"nitrate": 50}}}


def three_wells(**changes):
    """The plant differs from the model in its aquifer, a pump and its meters."""
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": 6, "mode": "auto"},
        "outlet": {"head_m": 40.0},
        "demand": {"flow_m3_h": 120.0},
        "aquifer": {
            "model": "hantush",
            "transmissivity_m2_s": 0.01,
            "storativity": 3e-4,
            "leakage_factor_m": 500,
        },
        "pumps": {
            "P": {"flow_m3_h": [0, 30, 60, 90, 110], "head_m": [85, 80, 68, 48, 30], "efficiency": 0.72}
        },
        "wells": {
            name: {"x_m": 300 * n, "y_m": 0, "radius_m": 0.2, "rest_head_m": rest, "pump": "P"}
            | {"linear_loss_s_m2": 150, "quality": {"nitrate": NITRATE[n]}}
            for n, (name, rest) in enumerate(zip(ALL, (20.0, 5.0, 10.0), strict=True))
        },
        "pipes": [
            {"from": name, "to": "outlet", "length_m": 200, "diameter_mm": 200, "hazen_williams_c": 120}
            for name in ALL
        ],
        "safety": {"resume_after": "3s"},
        "simulator": {
            "transmissivity_factor": 0.8,
            "flow_noise": 0.003,
            "wells": {"C": {"pump_head_factor": 0.95}},
        },
    }
    return parse_site(merged(document, changes), CASES / "three-wells.toml")


def restart(loop, outage):
    loop.plant.drive(loop.plant.truth.speed)
    loop.plant.advance(outage, outage)
    loop.plant.drive(None)
    loop.restart()


def logged(loop):
    logger = MeterLogger()
    loop.plant.process.on_step = logger.add
    return logger


def run(loop, hours):
    return list(loop.run(MONDAY + hours * HOUR))


def hourly(log, values):
    return np.bincount(((log.time - 1e-3 - MONDAY) // HOUR).astype(int), values * log.seconds) / HOUR


def blend(flow):
    return flow @ NITRATE / flow.sum(axis=-1)


def test_a_trip_and_a_restart_leave_steady_flow_blend_and_permit_whole():
    works = BLEND["works"] | {"min_flow_m3_h": 70, "max_change_m3_h_per_h": 15}
    site = three_wells(
        groups={"works": works},
        wells={"A": {"max_volume_m3": 700, "period": "day"}},
        demand={"flow_m3_h": 90.0},
        storage={"min_m3": 100, "max_m3": 900, "initial_m3": 500},
        tariff={"price_per_kwh": {"values": [0.2, 3.0], "interval": "4h"}},
    )
    loop = ClosedLoop(site, MONDAY)
    logger = logged(loop)
    run(loop, 5.5)
    loop.plant.plc.tripped[2] = True
    for scan in range(1, 7):  # as often as a daemon would look, until it has seen the trip
        run(loop, 5.5 + 5 * scan / HOUR)
    run(loop, 9.4)
    loop.plant.plc.tripped[2] = False
    restart(loop, 5 * MINUTE)
    run(loop, 24)

    log = logger.log()
    flows = hourly(log, log.flow.sum(axis=1)) * HOUR
    assert flows[1:].min() > 0.98 * 70 and np.ptp(flows) > 30  # the first hour begins at a standstill
    assert 14 < np.abs(np.diff(flows)).max() < 1.05 * 15
    assert 650 < log.flow[:, 0] @ log.seconds < 1.005 * 700
    running = log.flow.sum(axis=1) > 0
    over = (blend(log.flow[running]) > 51) @ log.seconds[running]
    assert 49.5 < (hourly(log, log.flow @ NITRATE) * HOUR / flows).max() < 50.5
    assert over < 3 * MINUTE


@pytest.mark.parametrize("solver", ["busy", "failing"])
def test_the_blend_holds_after_a_trip_without_a_new_plan(solver):
    """B is out already, so nothing dilutes A once C trips, and A must stop within its least run time."""
    duty = {"min_speed": 0.5, "min_flow_m3_h": 15, "min_run": "3h"}
    rig = Rig(three_wells(groups=BLEND, pumps={"P": duty}))
    rig.plant.plc.tripped[1] = True
    rig.take_control().scan(60.0, 3)
    assert blend(rig.plant.truth.flow) == pytest.approx(50, abs=0.5)
    if solver == "busy":
        rig.controller.plans.solving = True
    rig.solver_fails = True
    rig.plant.plc.tripped[2] = True
    status = rig.scan(5.0, 14)
    assert status.mode == "auto"
    assert rig.plant.truth.flow[0] == 0


def test_the_blend_follows_an_analyser_and_its_failure_is_told():
    tagged = {"A": {"quality": {"nitrate": 55.0}, "quality_tags": {"nitrate": "ns=2;s={name}.NO3"}}}
    site = three_wells(groups=BLEND, wells=tagged)
    rig = Rig(site)
    rig.plant = Plant(
        three_wells(groups=BLEND, wells=merged(tagged, {"A": {"quality": {"nitrate": 80.0}}})), MONDAY
    )
    rig.take_control().scan(60.0, 5)
    assert blend(rig.plant.truth.flow) == pytest.approx(50, abs=0.5)
    rig.spoil = lambda scan: {"quality": np.zeros(1)}
    rig.scan(20 * MINUTE, 4)
    assert ("bad_quality", "A.nitrate") in rig.alarms
    assert blend(rig.plant.truth.flow) == pytest.approx(50, abs=0.5)


def test_plans_within_one_step_do_not_add_up_their_changes():
    site = three_wells(
        groups={"works": {"wells": ALL, "max_change_m3_h_per_h": 10}},
        storage={"min_m3": 100, "max_m3": 3000, "initial_m3": 2000, "final_m3": 100},
    )
    rig = Rig(site)
    rig.scan(count=2)
    rig.order(SetMode("advisory"))
    rig.scan(60.0, 5)
    rig.plant.drive(np.array([0.8, 0.0, 0.8]))
    rig.scan(60.0, 2)
    before = rig.delivered_m3_h
    rig.order(SetMode("auto"))
    rig.scan(count=8)
    rig.plant.drive(None)
    for _ in range(4):
        rig.scan(60.0, 3)
        rig.controller.plans.want("operator")
    assert rig.controller.in_control
    assert 7 < before - rig.delivered_m3_h < 11


def test_starts_and_idle_times_count_across_a_restart():
    duty = {"min_speed": 0.5, "min_flow_m3_h": 15}
    site = three_wells(
        control={"step": "2h", "horizon": 3},
        pumps={"P": duty | {"max_starts_per_day": 3}},
        wells={"B": {"max_idle": "14h"}},
        demand={"flow_m3_h": 25.0},
        storage={"min_m3": 100, "max_m3": 900, "initial_m3": 500},
        tariff={"price_per_kwh": [0.2, 3.0] * 6},
    )
    loop = ClosedLoop(site, MONDAY)
    logger = logged(loop)
    run(loop, 11.5)
    restart(loop, MINUTE)
    run(loop, 24)
    log = logger.log()
    assert (np.diff(log.running, axis=0, prepend=0) > 0).sum(axis=0).max() == 3
    idle = np.diff([MONDAY, *log.time[log.running[:, 1] > 0], log.time[-1]])
    assert 8 * HOUR < idle.max() < 14 * HOUR + 2 * MINUTE


def test_the_peak_is_the_plants_own_and_lasts_a_restart_but_not_the_month():
    start = MONDAY - 4 * HOUR  # on 31 December
    site = three_wells(
        demand={"flow_m3_h": [60.0] * 21 + [150.0, 60.0, 60.0]},
        tariff={"price_per_kwh": 1.0, "peak_per_kw": 31.0},
    )
    loop = ClosedLoop(site, start)
    run(loop, -3)
    before = loop.plant.totals.energy
    run(loop, -2)
    highest = loop.plant.totals.energy - before
    restart(loop, MINUTE)
    run(loop, -0.5)
    conditions = loop.controller.plans.conditions
    assert conditions.past.peak_kw == pytest.approx(highest, rel=0.01)
    assert conditions.peak_price == 31.0
    run(loop, 0.5)
    conditions = loop.controller.plans.conditions
    assert conditions.past.peak_kw == 0
    assert conditions.peak_price == pytest.approx(0.5)  # twice six hours of 31 days


def test_a_yearly_permit_lasts_the_year_and_is_used_up(monkeypatch):
    """Left alone, the cheapest well would use it by June."""
    # Few scans, for speed.
    monkeypatch.setattr("mpc.studies.loop._MOST_SCANS_NEAR_A_LIMIT", 2)
    monkeypatch.setattr("mpc.studies.loop._SCAN_GROWTH", 1e5)
    summer = 100 + 30 * np.sin(np.linspace(0, np.pi, 12))
    site = three_wells(
        control={"step": "7d", "horizon": 3},
        demand={"flow_m3_h": {"values": summer.tolist(), "interval": "732h"}},
        wells={"A": {"max_volume_m3": 330_000, "period": "year", "used_m3": 30_000}},
    )
    loop = ClosedLoop(site, MONDAY, scans_per_step=2)
    logger = logged(loop)
    run(loop, 24 * 150)
    restart(loop, 6 * HOUR)
    run(loop, 24 * 366)
    log = logger.log()
    used = np.cumsum(log.flow[:, 0] * log.seconds)
    assert 0.98 * 300_000 < used[-1] < 1.003 * 300_000
    assert np.interp(MONDAY + 183 * DAY, log.time, used) == pytest.approx(150_000, rel=0.1)
    assert log.unmet.sum(axis=1) @ log.seconds < 0.003 * log.flow.sum(axis=1) @ log.seconds
    assert len(json.dumps(loop.controller.saved()["memory"])) < 10_000


def test_supply_outranks_the_pace_and_the_warning_names_the_day():
    """With B and C out, A gives 60 m³/h, and so 14,400 m³ in ten days."""
    site = three_wells(demand={"flow_m3_h": 60.0}, wells={"A": {"max_volume_m3": 14_400, "period": "month"}})
    loop = ClosedLoop(site, MONDAY)
    loop.plant.plc.tripped[1:] = True
    run(loop, 12)
    assert loop.plant.truth.flow[0] * HOUR == pytest.approx(60, rel=0.02)
    warning = next(alarm for alarm in loop.controller.status().alarms if alarm.kind == "permit_runs_out")
    assert "2024-01-10 2" in warning.text or "2024-01-11 0" in warning.text


def test_an_outage_counts_on_the_safe_side_and_says_so():
    permit = {"wells": ALL, "max_volume_m3": 90_000, "period": "month"}
    loop = ClosedLoop(three_wells(groups={"field": permit}), MONDAY)
    run(loop, 2)
    restart(loop, 10 * HOUR)
    run(loop, 13)
    account, pumped = loop.controller.past.accounts()["field"], loop.plant.totals.pumped
    assert pumped < account.used < 1.25 * pumped
    assert "permit_estimated" in {alarm.kind for alarm in loop.controller.status().alarms}


def test_a_reload_and_a_stepped_clock_keep_the_volume():
    site = three_wells(wells={"A": {"max_volume_m3": 9000, "period": "week"}})
    rig = Rig(site, MONDAY + DAY).take_control()
    rig.scan(10 * MINUTE, 3)
    used = rig.controller.past.accounts()["A"].used
    assert used == pytest.approx(rig.plant.truth.flow[0] * 33 * MINUTE, rel=0.1)
    # The new site file has a permit on all wells too, which finds what they have pumped so far.
    groups = (*site.groups, replace(site.groups[0], name="all", wells=(0, 1, 2)))
    reloaded = Controller(Planner(replace(site, groups=groups)).field, rig.plant.time)
    reloaded.take_over(rig.controller, None)
    reloaded.clock_stepped(-2 * HOUR)
    accounts = reloaded.past.accounts()
    assert accounts["A"].used == pytest.approx(used, abs=0.01)
    assert accounts["all"].used == pytest.approx(rig.plant.totals.pumped, rel=0.03)


def test_each_limit_that_the_plcs_own_control_breaks_has_an_alarm():
    works = BLEND["works"] | {"min_flow_m3_h": 100, "max_change_m3_h_per_h": 10, "max_volume_m3": 150}
    site = three_wells(
        control={"mode": "advisory"},
        groups={"works": works, "east": {"wells": ["A"], "max_flow_m3_h": 20}},
        pumps={"P": {"max_starts_per_day": 1}},
        wells={"B": {"max_idle": "1h"}},
    )
    rig = Rig(site)
    rig.order(SetMode("off"))
    rig.plant.drive(np.array([0.0, 0.8, 0.8]))
    rig.scan(count=5)
    rig.scan(5 * MINUTE, 6)
    assert not rig.alarms
    for setting in ([0.7, 0.0, 0.0], [0.0, 0.0, 0.8], [0.7, 0.0, 0.0]):
        rig.plant.drive(np.array(setting))
        rig.scan(5 * MINUTE, 7)
    assert rig.alarms == {
        ("blend", "nitrate in works"),
        ("group_min_flow", "works"),
        ("group_flow", "east"),
        ("flow_change", "works"),
        ("permit_exceeded", "works"),
        ("max_starts", "A"),
        ("max_idle", "B"),
    }
