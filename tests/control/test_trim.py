"""Feedback between plans, judged by the simulated plant's true meters."""

from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from mpc.config.load import parse_site
from mpc.config.series import Repeating
from mpc.control.orders import OverrideDemand, OverrideWell
from mpc.control.trim.least_move import least_move
from mpc.planning.conditions import from_now
from mpc.studies.loop import ClosedLoop
from mpc.studies.metering import Meter
from mpc.units import HOUR, MINUTE
from plant_sim.plant import Plant
from tests.control.rig import MONDAY, Rig
from tests.support import case_site, merged

START_UP_M3 = 3  # not supplied in the minute that the pumps take from standstill
FIXED_SPEED = {"P": {"min_speed": 1.0}}


def three_wells(**changes):
    """A and B stand 12 m apart. C is far away and dear to run."""

    def well(x, rest_head):
        return {
            "x_m": x,
            "y_m": 0,
            "radius_m": 0.2,
            "rest_head_m": rest_head,
            "linear_loss_s_m2": 200,
            "pump": "P",
        }

    pipe = {"to": "outlet", "length_m": 300, "diameter_mm": 200, "hazen_williams_c": 120}
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": 3, "mode": "auto"},
        "outlet": {"head_m": 40.0},
        "demand": {"flow_m3_h": 140},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.007, "storativity": 0.0002},
        "pumps": {"P": {"flow_m3_h": [0, 40, 80, 120], "head_m": [80, 73, 55, 25], "efficiency": 0.7}},
        "wells": {"A": well(0, 12), "B": well(12, 12), "C": well(900, 2)},
        "pipes": [{"from": name, **pipe} for name in "ABC"],
        "safety": {"resume_after": "3s"},
    }
    return parse_site(merged(document, changes), Path("three-wells.toml"))


def metered(site, hours, *, demand=None, order=None):
    """`demand` is the true one, in m³/h for each half hour."""
    if demand is not None:
        demand = Repeating(tuple(np.array(demand) / HOUR), HOUR / 2, site.zone)
    plant = Plant(site, MONDAY, demand=demand)
    loop, meter = (
        ClosedLoop(site, MONDAY, plant=plant, scans_per_step=4 if demand is None else 60),
        Meter(site),
    )
    if order:
        loop.order(order)
    meter.connect(plant)
    for record in loop.run(MONDAY + hours * HOUR):
        assert record.mode == "auto"
        meter.add(plant, record.flow)
    return meter.outcome("", "")


def broken(outcome):
    return {entry.limit: round(entry.amount, 2) for entry in outcome.limits_broken}


def test_a_head_holds_while_a_stopped_neighbour_s_drawdown_fades():
    groups = {"hourly": {"wells": ["B"], "max_flow_m3_h": [100, 0]}}
    outcome = metered(three_wells(wells={"A": {"min_head_m": 5.5}}, groups=groups), 4)
    assert outcome.worst_head_violation_m < 0.03
    assert outcome.shortfall_m3 < 0.005 * outcome.delivered_m3


def test_a_head_holds_from_the_first_start_in_an_aquifer_that_is_poorer_than_its_model():
    wells = {name: {"min_head_m": 6.0} for name in "AB"}
    outcome = metered(three_wells(wells=wells, simulator={"transmissivity_factor": 0.7}), 2)
    assert outcome.worst_head_violation_m < 0.05
    assert outcome.shortfall_m3 < START_UP_M3 + 0.005 * outcome.delivered_m3


def test_without_a_tank_the_supply_follows_the_measured_demand():
    outcome = metered(three_wells(), 2, demand=[165, 110])
    assert outcome.shortfall_m3 < START_UP_M3 + 0.005 * outcome.delivered_m3
    assert outcome.surplus_m3 < 0.02 * outcome.delivered_m3


def test_fixed_speed_pumps_are_started_and_stopped_for_the_measured_demand():
    outcome = metered(three_wells(pumps=FIXED_SPEED), 2, demand=[230, 60])
    assert outcome.shortfall_m3 < 0.04 * outcome.delivered_m3  # without the trim, 15 %
    assert outcome.surplus_m3 < 0.35 * outcome.delivered_m3  # three pumps, then one
    assert outcome.starts <= 7  # and twice a plan changes to a cheaper pump


def test_the_demand_is_not_followed_beyond_a_group_s_limit():
    groups = {"all": {"wells": ["A", "B", "C"], "max_flow_m3_h": 150}}
    outcome = metered(three_wells(groups=groups), 1, demand=[200])
    assert set(broken(outcome)) == {"demand"}
    assert outcome.delivered_m3 == pytest.approx(150, abs=START_UP_M3)


@pytest.mark.parametrize(
    ("order", "pumped"),
    [(OverrideDemand(100 / HOUR, None), 100), (OverrideWell("A", "flow", 0.005, None), 170)],
)
def test_an_operator_s_override_is_not_trimmed(order, pumped):
    outcome = metered(three_wells(), 1, demand=[170], order=order)
    assert outcome.pumped_m3 == pytest.approx(pumped, rel=0.02)
    if isinstance(order, OverrideWell):
        assert outcome.trace.flow[0, 0] < 0.0065


@pytest.mark.parametrize("pumps", [{}, FIXED_SPEED], ids=["variable", "fixed"])
@pytest.mark.parametrize(
    ("factor", "initial", "prices"), [(0.4, 330, [0.2, 2, 2]), (1.5, 130, [2, 0.2, 0.2])]
)
def test_a_tank_neither_overflows_nor_goes_under_its_reserve_on_a_wrong_forecast(
    pumps, factor, initial, prices
):
    site = three_wells(
        pumps=pumps,
        storage={"min_m3": 100, "max_m3": 400, "initial_m3": initial},
        tariff={"price_per_kwh": prices},
        simulator={"demand_factor": factor},
    )
    outcome = metered(site, 2)
    assert broken(outcome) == {}
    assert outcome.tanks["storage"].overflow_m3 == 0


def test_tanks_in_a_looped_network_are_held_on_a_wrong_forecast():
    tanks = {
        tank.name: {"initial_level_m": 0.97 * tank.max_volume / tank.area}
        for tank in case_site("tower").tanks
    }
    site = case_site("tower", control={"horizon": 3}, tanks=tanks, simulator={"demand_factor": 0.6})
    assert broken(metered(site, 2)) == {}


def test_the_trim_keeps_the_least_run_time():
    pumps = {"P": {"min_speed": 1.0, "min_run": "2h"}}
    outcome = metered(three_wells(pumps=pumps), 1.5, demand=[140, 20, 20])
    assert (outcome.short_cycles, outcome.starts) == (0, 2)


def test_far_from_every_limit_the_plan_s_settings_are_written_as_they_are():
    storage = {"min_m3": 0, "max_m3": 4000, "initial_m3": 2000}
    rig = Rig(
        three_wells(storage=storage, simulator={"demand_factor": 1.3, "flow_noise": 0.02})
    ).take_control()
    rig.scan(60.0, 10)
    assert np.array_equal(rig.writes[-1].setting, rig.controller.plans.current.setting[0])


def test_a_late_and_noisy_head_sensor_does_not_make_the_pumps_hunt():
    simulator = {"head_noise_m": 0.03, "flow_noise": 0.01, "transmissivity_factor": 0.8}
    rig = Rig(three_wells(wells={"A": {"min_head_m": 6.5}}, simulator=simulator))
    late = deque(maxlen=12)
    rig.spoil = lambda scan: {"head": (late.append(scan.head), late[0])[1]}
    rig.scan(count=8)
    rig.scan(10.0, 120)
    heads = [(rig.scan(10.0), rig.plant.truth.head[0])[1] for _ in range(60)]
    assert 6.45 < min(heads) <= max(heads) < min(heads) + 0.15
    assert np.ptp([command.setting[0] for command in rig.writes[-60:]]) < 0.02


def test_a_plan_made_inside_a_step_fills_the_tank_in_what_is_left_of_it():
    site = three_wells(
        control={"step": "4h"},
        demand={"flow_m3_h": 80},
        storage={"min_m3": 100, "max_m3": 700, "initial_m3": 150},
        tariff={"price_per_kwh": [0.2, 2, 2]},
    )
    loop = ClosedLoop(site, MONDAY)
    list(loop.run(MONDAY + 2 * HOUR))
    loop.controller.plans.want("operator")
    list(loop.run(MONDAY + 4 * HOUR))
    assert loop.controller.plans.current.conditions.seconds[0] == 2 * HOUR
    assert 670 < loop.plant.truth.volume[0] <= 700


def test_the_first_step_has_the_demand_of_the_time_that_is_left():
    site = three_wells()
    halves = Repeating((0.01, 0.03), HOUR / 2, site.zone)
    site = replace(site, demands=(replace(site.demands[0], flow=halves),))
    assert from_now(site, MONDAY + 30 * MINUTE).demand == pytest.approx([0.03, 0.02, 0.02])
    assert from_now(site, MONDAY + 2).elapsed == 0


@pytest.mark.parametrize("trips_while_solving", [False, True])
def test_no_earlier_plan_starts_a_pump_before_it_has_rested(trips_while_solving):
    rig = Rig(three_wells(pumps={"P": {"min_rest": "2h"}})).take_control()
    assert rig.plant.truth.speed[0] > 0
    conditions = rig.controller.begin_cycle() if trips_while_solving else None
    rig.solver_fails, rig.plant.plc.tripped[0] = True, True
    rig.scan(60.0, 2)
    rig.plant.plc.tripped[0] = False
    rig.scan(60.0)
    if conditions:
        rig.controller.finish_cycle(rig.planner.plan(conditions), 0.1)
    rig.scan(1.0, 5)
    assert rig.writes[-1].setting[0] == 0


@pytest.mark.parametrize("seed", range(20))
def test_the_least_move_misses_a_lower_rank_no_more_than_a_linear_program_must(seed):
    rng = np.random.default_rng(seed)
    slopes, low, high = rng.normal(size=(4, 3)), -rng.uniform(0, 1, 3), rng.uniform(0, 1, 3)
    needed = np.append(slopes[:3] @ rng.uniform(low, high), 9.0)
    move = least_move(slopes, needed, np.array([0, 0, 0, 1]), low, high)
    best = linprog(-slopes[3], -slopes[:3], -needed[:3], bounds=np.array([low, high]).T)
    assert (slopes[:3] @ move > needed[:3] - 0.01).all()
    assert slopes[3] @ move == pytest.approx(-best.fun, abs=0.02)
