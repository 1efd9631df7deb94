"""A true extreme is believed, and a meter that the others contradict is not."""

import math
from datetime import date

import numpy as np
import pytest

from mpc.config.document import read_document
from mpc.control.controller import Controller
from mpc.control.orders import OverrideWell, ReleaseWell
from mpc.physics.field import Field
from mpc.rig.sites import RIG_SITE
from mpc.units import HOUR, MINUTE
from tests.control.rig import MONDAY, Rig, small_site, with_value
from tests.support import merged, parse_site

NOISE = {"head_noise_m": 0.02, "flow_noise": 0.003}
TANK = {"min_m3": 200.0, "max_m3": 2200.0, "initial_m3": 1200.0}


def noisy_rig(**changes):
    rig = Rig(small_site(**{**changes, "simulator": NOISE | changes.get("simulator", {})})).take_control()
    rig.scan(5 * MINUTE, 6)
    return rig


def misread(field, index, reading):
    """`reading` takes the true one."""
    return lambda scan: {field: with_value(getattr(scan, field), index, reading(getattr(scan, field)[index]))}


def bad_sensors(rig):
    return {alarm for alarm in rig.alarms if alarm[0].startswith("bad_")}


def flow_error_m3_h(rig):
    return np.abs(rig.controller.observer.estimate.flow - rig.plant.truth.flow).max() * HOUR


@pytest.mark.parametrize("seconds", [2.0, 10 * MINUTE])
def test_a_meter_that_died_while_its_pump_stood_is_found_when_it_starts(seconds):
    rig = noisy_rig()
    rig.order(OverrideWell("Ø1", "off", 0.0, None))
    rig.scan(5 * MINUTE, 6)
    rig.spoil = misread("flow", 0, lambda _: 0.0)
    rig.scan(5 * MINUTE, 2)
    assert not rig.alarms
    rig.order(ReleaseWell("Ø1"))
    rig.scan(seconds, 30 if seconds < MINUTE else 2)
    rig.scan(10 * MINUTE, 8)
    assert rig.alarms == {("bad_flow", "Ø1")}
    assert flow_error_m3_h(rig) < 2
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.02)


def test_a_meter_that_is_dead_from_the_first_scan_is_found():
    rig = Rig(small_site(simulator=NOISE | {"rest_head_shift_m": 2.0}))
    rig.spoil = misread("flow", 0, lambda _: 0.0)
    rig.scan(MINUTE, 10)
    assert bad_sensors(rig) == {("bad_flow", "Ø1")}


@pytest.mark.parametrize("factor", [0.0, 0.5, 1.6])
def test_a_meter_that_goes_on_reading_wrong_is_never_believed(factor):
    rig = noisy_rig()
    rig.spoil = misread("flow", 0, lambda flow: factor * flow)
    rig.scan(10 * MINUTE, 18)
    assert rig.alarms == {("bad_flow", "Ø1")}
    assert flow_error_m3_h(rig) < 2
    rig.spoil = None
    assert not rig.scan(MINUTE, 2).alarms


def tagged_site(**changes):
    quick = {"control": {"mode": "auto"}, "safety": {"resume_after": "3s"}, "simulator": {"ramp": "0s"}}
    return parse_site(merged(merged(read_document(RIG_SITE), quick), changes), RIG_SITE)


@pytest.mark.parametrize("hour", range(4))
def test_a_frozen_meter_is_not_learned_as_wear(hour):
    rig = Rig(tagged_site()).take_control()
    rig.scan(10 * MINUTE, 6 * hour + 27)
    held = rig.plant.read().flow[0]
    rig.spoil = misread("flow", 0, lambda _: held)
    rig.scan(10 * MINUTE, 24)
    assert rig.controller.observer.wear.head_factor[0] == pytest.approx(1.0, abs=0.025)
    rig.spoil = None
    assert not rig.scan(MINUTE, 5).alarms


@pytest.mark.parametrize("signal", ["head", "flow"])
def test_a_sensor_that_drifted_is_believed_once_its_calibration_is_entered(signal):
    site = tagged_site(safety={"substitute_for": "1h"})
    rig = Rig(site).take_control()
    for share in np.linspace(0, 1, 120):
        drifted = {
            "head": lambda head, s=share: head + 3 * s,
            "flow": lambda flow, s=share: flow * (1 - 0.4 * s),
        }
        rig.spoil = misread(signal, 0, drifted[signal])
        rig.scan(10 * MINUTE)
    assert not bad_sensors(rig)
    rig.spoil = None
    rig.scan(count=3)
    assert "`calibrated`" in rig.scan(10 * MINUTE, 8).reason

    calibrated = tagged_site(plant={"wells": {signal: {"calibrated": date(2024, 1, 2)}}})
    saved, rig.controller = rig.controller.saved(), Controller(Field(calibrated), rig.controller.time)
    rig.controller.restore(saved)
    rig.take_control().scan(10 * MINUTE, 12)
    assert not rig.alarms
    assert flow_error_m3_h(rig) < 1
    assert rig.controller.observer.estimate.head == pytest.approx(rig.plant.truth.head, abs=0.1)


def test_a_pump_that_truly_stops_delivering_has_no_bad_sensor():
    rig = noisy_rig()
    rig.plant.stuck[0], turning = 0.0, rig.plant.truth.speed[0]
    rig.spoil = misread("speed", 0, lambda _: turning)  # a broken shaft
    for _ in range(8):
        rig.scan(MINUTE)
        assert not bad_sensors(rig)
        assert rig.controller.observer.estimate.flow[0] == 0


def test_a_speed_signal_at_zero_is_contradicted_by_flow_and_head():
    rig = noisy_rig()
    rig.spoil = misread("speed", 0, lambda _: 0.0)
    rig.scan(MINUTE, 10)
    assert bad_sensors(rig) == {("bad_speed", "Ø1")}
    assert rig.controller.observer.estimate.speed[0] == pytest.approx(rig.plant.truth.speed[0], abs=0.02)


def test_a_sudden_fall_that_the_flow_bears_out_is_believed_at_once():
    rig = noisy_rig(wells={"Ø1": {"min_head_m": 0.0}})
    site, rest = rig.site, rig.site.wells[0].rest_head.at(MONDAY)
    falling = {"values": [rest, rest - 8.0, rest - 8.0, rest - 8.0], "interval": "1h"}
    rig = Rig(site, truth=small_site(simulator=NOISE, wells={"Ø1": {"rest_head_m": falling}})).take_control()
    rig.scan(5 * MINUTE, 11)
    assert rig.plant.truth.head[0] > 3
    for _ in range(20):
        rig.scan(MINUTE)
        assert not bad_sensors(rig)
    assert rig.plant.truth.head[0] > -0.1
    rig.scan(15 * MINUTE, 8)
    assert rig.controller.observer.errors.margins().head[0] < 0.3


def test_a_fall_that_the_flow_contradicts_is_never_believed():
    rig = noisy_rig()
    before = rig.plant.truth.flow[2]
    rig.spoil = misread("head", 2, lambda head: head - 2.0)
    rig.scan(10 * MINUTE, 18)
    assert rig.alarms == {("bad_head", "Ø3")}
    assert rig.plant.truth.flow[2] == pytest.approx(before, rel=0.1)


@pytest.mark.parametrize(("leap", "safer_offset"), [(-3.0, -3.0), (3.0, 0.0)])
def test_in_doubt_the_safer_head_is_used(leap, safer_offset):
    rig = noisy_rig(monitors={"M": {"x_m": 100.0, "y_m": 100.0, "rest_head_m": 12.0, "min_head_m": -20.0}})
    observer = rig.controller.observer
    before = observer.conditions().free_head[0, -1]
    rig.spoil = misread("head", -1, lambda head: head + leap)
    rig.scan(1.0)
    assert observer.estimate.head[-1] == pytest.approx(rig.plant.truth.head[-1], abs=0.1)
    rig.scan(1.0, 3)
    assert rig.alarms == {("bad_head", "M")}
    assert observer.estimate.head[-1] == pytest.approx(rig.plant.truth.head[-1] + safer_offset, abs=0.1)
    assert observer.conditions().free_head[0, -1] == pytest.approx(before + safer_offset, abs=0.1)
    rig.spoil = None
    rig.scan(1.0)
    assert observer.conditions().free_head[0, -1] == pytest.approx(before, abs=0.1)


def test_an_outflow_that_truly_stops_is_believed():
    rig = Rig(small_site(storage=TANK | {"initial_m3": 2000.0}, simulator={"demand_factor": 0.01}))
    rig.take_control()
    for _ in range(24):
        rig.scan(10 * MINUTE)
        assert not bad_sensors(rig)
    assert rig.plant.totals.spilled == 0
    assert rig.controller.plans.conditions.demand[0] * HOUR < 15


@pytest.mark.parametrize("reading_m3_h", [0.0, 100.0, 700.0])
def test_a_demand_meter_that_the_tank_contradicts_is_bad(reading_m3_h):
    rig = noisy_rig(storage=TANK)
    rig.spoil = lambda scan: {"demand": reading_m3_h / HOUR}
    rig.scan(2 * MINUTE, 8)
    assert rig.alarms == {("bad_demand", "")}
    rig.scan(10 * MINUTE, 6)
    assert rig.controller.plans.conditions.demand * HOUR == pytest.approx(300.0, rel=0.03)
    rig.spoil = None
    assert not rig.scan(MINUTE, 2).alarms


def test_without_a_tank_a_demand_of_zero_is_taken_for_a_dead_meter():
    rig = noisy_rig()
    rig.spoil = lambda scan: {"demand": 0.0}
    rig.scan(10 * MINUTE, 9)
    assert rig.alarms == {("bad_demand", "")}
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.02)


@pytest.mark.parametrize(("speed", "initial_m3"), [(1.0, 2200.0), (0.0, 200.0)])
def test_a_level_at_its_end_stop_is_not_frozen_until_it_should_leave_it(speed, initial_m3):
    rig = Rig(small_site(control={"mode": "advisory"}, storage=TANK | {"initial_m3": initial_m3}))
    rig.plant.drive(np.full(8, speed))
    rig.scan(15 * MINUTE, 12)
    assert not bad_sensors(rig)
    stuck = rig.plant.truth.volume.copy()
    rig.spoil = lambda scan: {"volume": stuck}
    rig.plant.drive(np.full(8, 1 - speed))
    rig.scan(15 * MINUTE, 8)
    assert bad_sensors(rig) == {("bad_tank_level", "")}
    assert math.isclose(rig.controller.observer.estimate.volume[0], rig.plant.truth.volume[0], abs_tol=50)
