from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mpc.config.errors import InputError
from mpc.control.records import CycleRecord
from mpc.studies.baselines import EqualSpeed, LevelSwitching
from mpc.studies.comparison import BaselineCase, at_equal_water, compare
from mpc.studies.recorded import PiecewiseConstant, compare_history
from mpc.units import HOUR
from plant_sim.plant import Plant
from tests.support import case_site

MONDAY = 1704067200.0
FOLLOWING = partial(EqualSpeed, steady=False)
LADDER = partial(LevelSwitching, span=0.5, band=0.3)
TANK = {"min_m3": 200, "max_m3": 1400, "initial_m3": 700}


def task_for(site, hours):
    edges = MONDAY + HOUR * np.arange(hours + 1)
    return BaselineCase(site, site.demand, edges[:-1], edges[1:])


def watched(tuning, seen):
    """The same baseline, with every setting that it makes appended to `seen`."""

    def make(site):
        baseline = tuning(site)
        settings = baseline.settings
        baseline.settings = lambda *arguments: seen.append(settings(*arguments)) or seen[-1]
        return baseline

    return make


def test_equal_speed_follows_the_demand_with_all_pumps_at_one_speed():
    site, seen = case_site("tariff", storage=None), []
    outcome = task_for(site, 12).outcome(watched(FOLLOWING, seen))
    assert np.ptp(seen, axis=1).max() == 0
    assert outcome.trace.flow.sum(axis=1) == pytest.approx(site.demand.means(MONDAY, HOUR, 12), rel=2e-3)


def test_equal_speed_rests_pumps_rather_than_starve_them():
    site = case_site("real-pumps-low")
    flow = task_for(site, 3).outcome(FOLLOWING).trace.flow
    least = np.array([pump.type.min_flow for pump in site.pumps])
    assert (flow == 0).any()
    assert ((flow == 0) | (flow >= least)).all()
    assert flow.sum(axis=1) == pytest.approx(site.demand.at(MONDAY), rel=2e-3)


def test_level_switching_runs_at_full_speed_within_the_tank_and_the_least_times():
    site, seen = case_site("real-pumps-day", storage=TANK), []
    outcome = task_for(site, 48).outcome(watched(partial(LevelSwitching, span=0.3, band=0.2), seen))
    assert set(np.unique(seen)) == {0.0, 1.0}
    assert outcome.starts > 8
    assert (outcome.short_cycles, outcome.shortfall_m3, outcome.surplus_m3) == (0, 0, 0)
    assert outcome.lowest_storage_m3 >= TANK["min_m3"]
    assert outcome.pumped_m3 == pytest.approx(outcome.delivered_m3 + outcome.final_storage_m3 - 700)


def test_level_switching_prefers_efficient_pumps():
    site = case_site("tariff", pumps={"P0": {"efficiency": 0.3}}, demand={"flow_m3_h": 100})
    used = task_for(site, 24).outcome(LADDER).trace.flow.any(axis=0)
    assert used.any()
    assert not any(pump.key == "P0" for pump, ran in zip(site.pumps, used, strict=True) if ran)


@pytest.mark.parametrize("tuning", [FOLLOWING, LADDER])
def test_baselines_keep_a_head_limit_that_they_would_otherwise_break(tuning):
    free = case_site("tariff", storage=TANK)
    busiest = free.wells[task_for(free, 12).outcome(tuning).trace.flow.sum(axis=0).argmax()]
    floor = busiest.rest_head.at(0) - 5
    site = case_site("tariff", storage=TANK, wells={busiest.name: {"min_head_m": floor}})

    assert task_for(site, 12).outcome(lambda _: tuning(free)).worst_head_violation_m > 0.5
    outcome = task_for(site, 12).outcome(tuning)
    assert outcome.worst_head_violation_m < 0.1
    assert outcome.shortfall_m3 == 0


@pytest.mark.parametrize("tuning", [FOLLOWING, LADDER])
def test_baselines_keep_a_group_s_flow_limit(tuning):
    site = case_site("tariff", storage=TANK, groups={"east": {"wells": ["Ø2", "Ø4"], "max_flow_m3_h": 30}})
    flow = task_for(site, 6).outcome(tuning).trace.flow[:, site.groups[0].wells].sum(axis=1) * HOUR
    assert 27 < flow.max() < 30.1


def test_a_fuller_tank_is_credited_at_the_baseline_s_own_rate():
    outcome = task_for(case_site("tariff"), 1).outcome(FOLLOWING)
    baseline = replace(outcome, cost=110.0, energy_kwh=220.0, pumped_m3=1150.0, surplus_m3=50.0)
    adjusted = at_equal_water(baseline, replace(outcome, pumped_m3=1000.0))
    assert (adjusted.cost, adjusted.energy_kwh, adjusted.cost_adjustment) == pytest.approx((100, 200, -10))


def test_level_switching_is_lent_a_tank_where_there_is_none():
    task = task_for(case_site("tariff", storage=None), 6)
    comparison = compare(task, task.outcome(FOLLOWING))
    assert comparison.saving("equal_speed") == pytest.approx(0, abs=1e-9)
    assert comparison.policies["level_switching"].final_storage_m3 is None
    assert "lent" in comparison.notes[0]


def history(site, hours):
    """The records that a daemon would keep while it watched equal-speed control."""
    seen = []
    trace = task_for(site, hours).outcome(watched(FOLLOWING, seen)).trace
    wells, points = np.zeros(len(site.wells)), np.zeros(len(site.points))
    return [
        CycleRecord(
            *(trace.start[k], trace.end[k], trace.flow[k], seen[k], points, k, "advisory", 0.0),
            *(trace.demand[k], trace.price[k], trace.energy_kwh[k], trace.volume[k]),
            *(wells, wells, wells, (), np.nan, 0.1, wells + 1, points, wells),
        )
        for k in range(hours)
    ]


def test_a_model_that_is_wrong_does_not_show_as_a_saving():
    # The real water stands 3 m higher than the site file says, which alone takes 9 % off the energy.
    records = history(case_site("tariff", storage=None, simulator={"rest_head_shift_m": 3}), 8)
    comparison = compare_history(case_site("tariff", storage=None), records)
    assert comparison.saving("equal_speed") == pytest.approx(0, abs=0.01)


def test_gaps_and_unmeasured_cycles_in_a_history_are_left_out():
    site = case_site("tariff", storage=None)
    records = history(site, 8)
    records[1] = replace(records[1], energy_kwh=np.nan)
    records[-1] = replace(records[-1], start=records[-1].start + 1e7, end=records[-1].end + 1e7)
    del records[3:5]
    comparison = compare_history(site, records)
    assert {len(outcome.trace.start) for outcome in comparison.policies.values()} == {5}
    assert comparison.saving("equal_speed") == pytest.approx(0, abs=0.01)
    assert any("1 of 6 cycles" in note for note in comparison.notes)


def test_an_empty_history_is_refused():
    with pytest.raises(InputError, match="no cycle"):
        compare_history(case_site("tariff"), [])


def test_held_values_are_averaged_over_a_step():
    series = PiecewiseConstant(np.array([10.0, 20.0]), np.array([1.0, 3.0]))
    assert series.means(0.0, 15.0, 3) == pytest.approx([1, 7 / 3, 3])


@pytest.mark.parametrize("tuning", [FOLLOWING, LADDER])
@pytest.mark.parametrize(
    ("storage", "final"),
    [(TANK, 300), (TANK, 1300), ({"min_m3": 0, "max_m3": 1e5, "initial_m3": 4e4}, 39700)],
)
def test_baselines_end_at_the_volume_that_they_are_given(tuning, storage, final):
    task = replace(task_for(case_site("tariff", storage=storage), 20), final_volume=final)
    assert task.outcome(tuning).final_storage_m3 == pytest.approx(final, abs=30)


def test_a_distant_limit_that_starts_broken_is_mended_without_stopping_the_supply():
    pumped = {"demand": {"flow_m3_h": 460}, "simulator": {"pumped_for": "1000d"}}
    *_, m12, m13, _ = Plant(case_site("sondersoe", **pumped), MONDAY).truth.head
    limit = {"higher": "M13", "lower": "M12", "min_m": float(m13 - m12) + 0.02}
    outcome = task_for(case_site("sondersoe", **pumped, head_differences=[limit]), 3).outcome(FOLLOWING)
    assert outcome.worst_head_violation_m > 0
    assert outcome.shortfall_m3 < 1


@pytest.mark.parametrize("stops", [False, True])
def test_a_monitor_out_of_reach_stops_a_baseline_only_where_it_stops_the_controller(stops):
    monitor = {"x_m": 100, "y_m": 60, "rest_head_m": 10, "min_head_m": 10.5}
    site = case_site(
        "tariff", storage=None, monitors={"Fen": monitor}, planner={"monitor_stops_field": stops}
    )
    outcome = task_for(site, 3).outcome(FOLLOWING)
    assert outcome.shortfall_m3 / (outcome.shortfall_m3 + outcome.delivered_m3) == pytest.approx(
        float(stops), abs=0.01
    )
