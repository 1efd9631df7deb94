"""Fixed-speed pumps with a start bit and a running signal, at a real plant's scan rate."""

import pytest

from mpc.control.orders import OverrideWell, Refused, ReleaseWell
from mpc.units import HOUR
from tests.control.estimation.test_unmetered import site_with
from tests.control.rig import Rig, with_value

METERED = {"wells": {"flow": {"node": "nsu=urn:plant;s={name}.Flow", "unit": "m3/h"}}}
FULL_TANK = {"initial_m3": 700, "final_m3": 200}


def rig_with(**changes):
    rig = Rig(site_with(control={"mode": "auto"}, demand={"flow_m3_h": 100}, **changes))
    rig.spoil = lambda scan: {"speed": 1.0 * (scan.speed > 0)}  # on until a soft stop has ended
    return rig


@pytest.mark.parametrize("plant", [{}, METERED])
def test_a_soft_stop_is_neither_a_sensor_fault_nor_wear(plant):
    rig = rig_with(storage=FULL_TANK, plant=plant)
    assert (rig.plant.truth.flow > 0).sum() > 1
    seen = set()
    for _ in range(40):
        status = rig.scan()
        seen |= rig.alarms
    assert not rig.plant.truth.flow.any()
    assert status.mode == "auto"
    assert not seen


def test_a_head_that_jumps_up_and_stays_there_raises_its_alarm_after_the_lag():
    rig = rig_with(storage=FULL_TANK).take_control()
    rig.scan(count=30)
    rig.spoil = lambda scan: {"head": with_value(scan.head, 0, scan.head[0] + 8)}
    rig.scan(count=int(rig.site.safety.sensor_lag) + 2)
    assert ("bad_head", "W1") in rig.alarms


def test_a_pump_that_waits_out_its_rest_is_no_shortage_while_a_tank_covers():
    others = {name: {"max_flow_m3_h": 0} for name in ("W3", "W4")}
    rig = rig_with(storage={"final_m3": 800}, pumps={"standard": {"min_rest": "10min"}}, wells=others)
    rig.take_control().order(OverrideWell("W1", "off", 0.0, None))
    rig.scan(10.0, 33)
    rig.order(ReleaseWell("W1"))
    for _ in range(24):
        status = rig.scan(10.0)
        assert status.plan.flow[0, 0] > 0 and not status.estimate.running[0]
        assert ("supply_short", "") not in rig.alarms


@pytest.mark.parametrize(("kind", "value"), [("flow", 20 / HOUR), ("setting", 0.5)])
def test_an_override_that_a_fixed_speed_cannot_follow_is_refused(kind, value):
    rig = rig_with()
    with pytest.raises(Refused, match="W3 has a fixed speed"):
        rig.order(OverrideWell("W3", kind, value, None))
    rig.order(OverrideWell("W3", "setting", 1.0, None))
