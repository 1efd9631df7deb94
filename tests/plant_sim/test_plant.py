import numpy as np
import pytest

from mpc.config.errors import InputError
from mpc.units import DAY, HOUR
from plant_sim.plant import Plant
from tests.support import case_site

START = 1_704_067_200.0  # a Monday, 00:00 UTC


def plant_of(case="sondersoe", **simulator):
    return Plant(case_site(case, simulator=simulator), START)


def test_the_plc_follows_only_while_the_heartbeat_changes():
    plant = plant_of()
    watchdog = plant.site.safety.watchdog
    plant.write(np.full(11, 0.3))
    plant.advance(60, 1)
    assert plant.truth.flow.sum() == pytest.approx(0.16, rel=1e-3)
    plant.write(np.full(11, 0.3), heartbeat=32767)
    plant.advance(60, 0.9 * watchdog)
    assert plant.following and plant.truth.speed == pytest.approx(0.3)
    plant.write(np.full(11, 0.3), heartbeat=32767)
    plant.advance(600, 0.2 * watchdog)
    assert not plant.following and plant.truth.flow.sum() == pytest.approx(0.16, rel=1e-3)
    plant.write(np.full(11, np.nan), heartbeat=1)
    plant.advance(60, 1)
    assert plant.truth.speed == pytest.approx(0.3)


def test_drives_ramp_and_keep_their_least_speed():
    plant = plant_of("real-pumps-day", ramp="20s")
    plant.drive(np.array([1, 0.1, 0, 0, 0, 0, 0, 0]))
    plant.advance(5)
    assert plant.truth.speed[:3] == pytest.approx([0.25, 0.25, 0])
    plant.advance(60)
    assert plant.truth.speed[:3] == pytest.approx([1, 0.6, 0])


def test_protection_wins_over_any_setting():
    rest = plant_of().truth.head[1]
    plant = plant_of(wells={"W2": {"dry_run_head_m": float(rest) - 1}})
    plant.plc.tripped[0] = True
    plant.drive(np.ones(11))
    plant.advance(60)
    plant.advance(60)
    assert list(plant.truth.flow[:3] > 0) == [False, False, True]
    assert list(plant.read().available[:3]) == [0, 0, 1]


def test_water_balances_through_an_empty_and_a_full_tank():
    plant = plant_of("real-pumps-day", demand_noise=0.1)
    for speed in (0.0, 1.0):
        plant.drive(np.full(8, speed))
        plant.advance(DAY)
    totals, tank = plant.totals, plant.site.tanks[0]
    assert totals.unmet > 0 and totals.spilled > 0 and plant.truth.volume == tank.max_volume
    gained = tank.max_volume - tank.initial_volume
    assert totals.pumped + totals.unmet == pytest.approx(totals.demanded + totals.spilled + gained)


def test_own_control_keeps_the_tank_between_its_limits():
    plant = plant_of("real-pumps-day")
    for _ in range(48):
        plant.advance(HOUR)
    totals = plant.totals
    assert totals.unmet == totals.spilled == 0 and totals.lowest_volume > plant.site.tanks[0].min_volume


def test_energy_and_cost_are_metered_from_the_pump_curve():
    plant = plant_of("real-pumps-day", pumped_for="1d")
    plant.drive(0.9 * np.eye(8)[0])
    plant.advance(DAY)
    before, pump = plant.totals, plant.site.pumps[0].type
    plant.advance(HOUR)
    flow = plant.truth.flow[0]
    lift = 0.81 * np.interp(flow / 0.9, pump.flow, pump.head)
    kilowatts = 9.80665 * flow * lift / np.interp(flow / 0.9, pump.flow, pump.efficiency)
    assert plant.read().power[0] == pytest.approx(1000 * kilowatts, rel=1e-4)
    assert plant.totals.energy - before.energy == pytest.approx(kilowatts, rel=1e-3)
    assert plant.totals.cost - before.cost == pytest.approx(0.62 * kilowatts, rel=1e-3)


def test_starts_and_short_cycles_are_counted():
    plant = plant_of("real-pumps-day")
    for speed, hours in ((1, 3), (0, 1), (1, 2), (0, 2), (1, 1)):
        plant.drive(speed * np.eye(8)[0])
        plant.advance(hours * HOUR)
    assert plant.totals.starts[0] == 3 and plant.totals.short_cycles == 2


def test_true_demand_is_the_same_however_time_is_cut():
    one, other = plant_of(demand_noise=0.1), plant_of(demand_noise=0.1)
    one.advance(5 * HOUR)
    for _ in range(8):
        other.advance(5 * HOUR / 8)
    assert one.totals.demanded == pytest.approx(other.totals.demanded)
    assert one.totals.demanded != pytest.approx(0.16 * 5 * HOUR, rel=1e-3)


def test_the_keys_make_the_plant_differ_from_the_model():
    def after_an_hour(**simulator):
        plant = plant_of(**simulator)
        plant.drive(np.full(11, 0.6))
        plant.advance(HOUR)
        return plant.truth

    model = after_an_hour()
    assert plant_of(rest_head_shift_m=-2.0).truth.head == pytest.approx(plant_of().truth.head - 2)
    assert after_an_hour(transmissivity_factor=0.7).head[0] < model.head[0] - 0.5
    assert after_an_hour(wells={"W1": {"pump_head_factor": 0.9}}).flow[0] < 0.98 * model.flow[0]
    assert after_an_hour(pumped_for="1000d").head[-1] < model.head[-1] - 0.5


def test_noise_has_the_size_asked_for():
    plant = plant_of(head_noise_m=0.02, flow_noise=0.01, pumped_for="1d")
    readings = [plant.read() for _ in range(200)]
    assert np.std([r.head - plant.truth.head for r in readings]) == pytest.approx(0.02, rel=0.1)
    assert np.std([r.flow / plant.truth.flow for r in readings]) == pytest.approx(0.01, rel=0.1)


def test_a_trial_foretells_the_step_without_taking_it():
    plant, setting = plant_of(ramp="0s"), np.full(11, 0.5)
    flows, head = plant.process.trial(setting, HOUR)
    assert plant.time == START
    plant.drive(setting)
    plant.advance(HOUR)
    assert plant.truth.flow == pytest.approx(flows.flow) and plant.truth.head == pytest.approx(head)


def test_a_misspelt_well_is_refused_by_name():
    with pytest.raises(InputError, match=r"simulator\.wells\.W1x.*'W1'"):
        plant_of(wells={"W1x": {}})
