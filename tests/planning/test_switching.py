from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest

from mpc import api
from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from mpc.planning.planner import Planner
from mpc.planning.switching import choice
from mpc.planning.switching.local_search import LocalSearch
from mpc.planning.switching.schedule_rules import ScheduleRules
from tests.support import case_site

PATIENT = {"search_time": "200s", "time_limit": "400s"}


def day(**changes):
    return case_site("real-pumps-day", **{"control": {"horizon": 8}, "planner": PATIENT} | changes)


def closed_loop(site, demands):
    """The pumps that ran in each cycle, with a plant equal to the model."""
    planner, steps, cycles = Planner(site), site.control.horizon, len(demands)
    long = Field(replace(site, control=site.control.model_copy(update={"horizon": cycles + steps})))
    flows, volume, held = np.zeros((cycles + steps, 8)), at_rest(site, 0.0).volume, np.full(8, np.inf)
    for cycle, factor in enumerate(demands):
        now, running = at_rest(site, cycle * 3600.0), flows[cycle - 1] > 0
        free_head = now.free_head - long.response.apply(flows)[cycle : cycle + steps]
        now = replace(
            now,
            free_head=free_head,
            demand=now.demand * factor,
            volume=volume,
            running=running,
            held_for=held,
        )
        plan = planner.plan(now)
        assert not plan.given_up
        flows[cycle], volume = plan.flow[0], plan.volume[0]
        held = np.where(running == (flows[cycle] > 0), held, 0.0) + 3600
    return flows[:cycles] > 0


def test_run_and_rest_times_hold_across_cycles():
    on = closed_loop(day(), np.ones(24))
    inner = [s for pump in on.T for s in [(state, len(list(steps))) for state, steps in groupby(pump)][1:-1]]
    assert len(inner) > 8
    assert all(length >= (3 if state else 2) for state, length in inner)


def test_a_wavering_demand_does_not_make_the_choice_flicker():
    site = case_site("real-pumps-low", control={"horizon": 3}, planner=PATIENT)
    on = closed_loop(site, 1 + 0.03 * np.random.default_rng(0).uniform(-1, 1, 20))
    assert (on[2:] == on[1]).all()


@pytest.mark.parametrize("min_speed", [0.95, 1.0])
def test_a_schedule_that_falls_short_is_not_replaced_by_running_every_pump(monkeypatch, min_speed):
    """On a looped network the local search may fail to add the missing water. Here it always does."""
    monkeypatch.setattr(LocalSearch, "improved", lambda self, on, *_, **__: on)
    monkeypatch.setattr(choice, "_WIDE_BEAMS", ())  # for speed
    site = day(control={"horizon": 4})
    site = replace(
        site, pumps=tuple(replace(p, type=replace(p.type, min_speed=min_speed)) for p in site.pumps)
    )
    planner, now = Planner(site), at_rest(site, 0.0)
    planner.plan(replace(now, demand=0.3 * now.demand))
    now = replace(now, demand=0.6 * now.demand)
    plan = planner.plan(now)
    assert not plan.given_up
    assert not (plan.flow > 0).all(axis=1).any()
    assert plan.cost < 1.05 * Planner(site).plan(now).cost


def test_a_pump_that_has_just_started_or_stopped_stays_so():
    site = day()
    running = np.arange(8) < 4
    now = replace(
        at_rest(site, 0.0), running=running, held_for=np.full(8, 600.0), price=np.geomspace(5, 0.1, 8)
    )
    plan = Planner(site).plan(now)
    assert (plan.flow[:3, :4] > 0).all()
    assert not plan.flow[:2, 4:].any()
    assert not plan.given_up


def test_a_least_run_time_gives_way_rather_than_spill_the_tank():
    site = day()
    now = replace(
        at_rest(site, 0.0), running=np.ones(8, bool), held_for=np.zeros(8), volume=np.array([2150.0])
    )
    plan = Planner(site).plan(replace(now, demand=np.full(8, 20 / 3600)))
    assert plan.volume.max() <= 2150.25
    assert {entry.limit for entry in plan.given_up} == {"min_run"}


def test_a_cost_per_start_buys_fewer_starts_and_is_in_the_cost():
    def starts(plan):
        return (np.diff((plan.flow > 0).astype(int), axis=0, prepend=0) > 0).sum()

    free = api.plan(day(control={"horizon": 24}))
    dear = api.plan(day(control={"horizon": 24}, pumps={p: {"start_cost": 15.0} for p in ("P0", "P1", "P2")}))
    assert starts(dear) < starts(free)
    assert dear.cost == pytest.approx(dear.energy_kwh @ dear.conditions.price + 15 * starts(dear))


def test_with_no_time_to_search_there_is_still_a_plan():
    plan = api.plan(day(planner={"search_time": "1ms"}))
    assert not plan.given_up
    assert plan.setting[plan.flow > 0].min() >= 0.6


def test_a_demand_below_any_pumps_least_flow_is_met_by_one_pump():
    plan = api.plan(case_site("real-pumps-low", demand={"flow_m3_h": 2.0}))
    assert (plan.flow > 0).sum() == 1
    assert plan.flow.sum() * 3600 >= 7.9 - 0.02


def test_a_well_above_the_outlet_is_never_asked_for_less_than_it_gives_by_itself():
    plan = api.plan(
        case_site("weak-pump", control={"horizon": 2}, outlet={"head_m": 9.5}, demand={"flow_m3_h": 20.0})
    )
    assert not plan.given_up
    assert (plan.lift[plan.flow > 0] > -0.005).all()


def test_the_quick_rule_for_windows_agrees_with_checking_each_schedule():
    site, rng = day(), np.random.default_rng(1)
    begin, end = np.triu_indices(9, 1)
    for _ in range(10):
        now = replace(
            at_rest(site, 0.0), running=rng.random(8) < 0.5, held_for=3600.0 * rng.integers(1, 4, 8)
        )
        timing = ScheduleRules(now)
        on = timing.repaired(rng.random((8, 8)) < 0.4, np.ones((8, 8), bool))
        assert not timing.broken(on).any()
        inside = ((np.arange(8) >= begin[:, None]) & (np.arange(8) < end[:, None]))[:, :, None]
        for value in (False, True):
            kept = ~timing.broken(np.where(inside, value, on)).any(axis=1)
            assert (timing.allows(on, value, begin, end) == kept).all()


@pytest.mark.parametrize("demand", [90.0, 200.0, 310.0])
def test_fixed_speed_pumps_get_the_cheapest_of_all_their_sets(demand):
    pumps = {name: {"min_speed": 1.0} for name in ("P0", "P1", "P2")}
    site = case_site(
        "weak-pump",
        control={"horizon": 1},
        pumps=pumps,
        demand={"flow_m3_h": demand},
        wells={"Ø2": {"pump": "P1"}},
    )
    plan = api.plan(site)
    sets = [api.simulate_settings(site, [on]) for on in product([0.0, 1.0], repeat=6)]
    cheapest = min(result.energy_kwh[0] for result in sets if result.flow.sum() * 3600 >= demand)
    assert set(plan.setting[0]) <= {0.0, 1.0}
    assert plan.cost == pytest.approx(cheapest, rel=0.005)


def test_water_that_an_empty_tank_failed_to_deliver_is_not_pumped_later():
    site = day(storage={"min_m3": 20.0, "max_m3": 400.0, "initial_m3": 100.0})
    plan = Planner(site).plan(replace(at_rest(site, 0.0), demand=np.array([900] * 3 + [40] * 5) / 3600))
    level, levels = 100.0, []
    for surplus in (plan.flow.sum(axis=1) - plan.conditions.demand) * 3600:
        level = max(level + surplus, 0.0)
        levels.append(level)
    assert levels[2] == 0
    assert max(levels) <= 400.25
    assert {entry.limit for entry in plan.given_up} == {"demand", "storage_min"}


def test_two_pumps_near_their_best_efficiency_beat_one_beyond_it():
    curve = {"flow_m3_h": [0, 30, 60, 90], "head_m": [70, 64, 56, 45], "efficiency": [0.05, 0.7, 0.5, 0.45]}
    site = case_site(
        "weak-pump",
        control={"horizon": 1},
        pumps={"P0": curve, "P1": curve, "P2": curve},
        demand={"flow_m3_h": 47.0},
    )
    plan = api.plan(site)
    alone = [
        api.simulate_flows(site, {well.name: [47 / 3600]}).energy_kwh[0]
        for well in site.wells
        if site.pumps[well.pumps[0]].type.name != "worn"
    ]
    assert (plan.flow > 0).sum() == 2
    assert plan.cost < 0.95 * min(alone)


def test_a_pump_that_cannot_be_slowed_to_its_largest_flow_is_stopped():
    site = day(pumps={"P0": {"min_speed": 0.9}}, wells={"Ø1": {"max_flow_m3_h": 15.0}})
    plan = Planner(site).plan(
        replace(at_rest(site, 0.0), running=np.arange(8) == 0, held_for=np.full(8, 7200.0))
    )
    assert not plan.flow[:, 0].any()
    assert [(entry.limit, entry.name) for entry in plan.given_up] == [("min_run", "Ø1")]
