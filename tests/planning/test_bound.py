"""The bound for pumps that switch: against exhaustive search, and each of its parts against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.bound.comparison import compare
from benchmarks.bound.sites import tiny_site
from mpc import api
from mpc.physics.field import Field
from mpc.physics.hydraulics import flows_at_settings
from mpc.planning.certificate import pump_grid, switching_bound
from mpc.planning.certificate.convexity import Convexity
from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.certificate.lifts import BackgroundLift, BackgroundTangent, OwnLift, Range
from mpc.planning.certificate.prices import energy_prices
from mpc.planning.certificate.pump_grid import OperatingRange, Spacing, Term
from mpc.planning.certificate.schedules import Schedules
from mpc.planning.certificate.switching_bound import SwitchingBound
from mpc.planning.certificate.wording import gap_in_words
from mpc.planning.check import checked
from mpc.planning.conditions import at_rest
from mpc.planning.limits.run_times import MinRest, MinRun
from mpc.planning.planner import Planner
from tests.planning.random_sites import random_site
from tests.support import case_document, case_site

# Variable, fixed and ideal pumps; a tank, steady flow, a peak charge and an override.
SEEDS = [0, 1, 3, 11, 13, 18, 23, 24, 25, 43, 47]


@pytest.mark.parametrize("seed", SEEDS)
def test_exhaustive_search_finds_no_plan_below_the_bound(seed):
    result = compare(seed)
    assert 0.97 * result.cheapest < result.certificate.lower_bound <= result.cheapest


def raised(method, factor):
    return lambda *arguments, **options: factor * method(*arguments, **options)


def upper_half(self, flows, true_range=BackgroundLift.range):
    least, most = true_range(self, flows)
    return Range((least + most) / 2, most)


def with_one_pump(none_running, extra):
    return (none_running + extra[..., 0]).max(axis=1)


# An odd seed certifies a dear plan, so it is the search that catches these, and not that plan's cost.
@pytest.mark.parametrize(
    ("seed", "spoil"),
    [
        (11, (Relaxation, "lower_bound", raised(Relaxation.lower_bound, 1.001))),
        (43, (SwitchingBound, "lower_bound", raised(SwitchingBound.lower_bound, 1.005))),
        (43, (BackgroundLift, "range", upper_half)),
        (1, (switching_bound, "least_by_count", with_one_pump)),
    ],
)
def test_exhaustive_search_catches_a_spoiled_bound(seed, spoil, monkeypatch):
    monkeypatch.setattr(*spoil)
    result = compare(seed)
    assert result.certificate.lower_bound > result.cheapest
    assert result.is_false


def test_a_bound_above_the_plans_cost_is_withheld_and_logged(monkeypatch, caplog):
    monkeypatch.setattr(Relaxation, "lower_bound", raised(Relaxation.lower_bound, 1.001))
    plan = api.plan(case_site("branched", control={"horizon": 3}))
    assert (plan.status, plan.certificate.lower_bound, plan.certificate.epsilon) == ("local", None, None)
    assert "above the checked plan's cost" in plan.certificate.note
    assert [(r.levelname, "is withheld" in r.message) for r in caplog.records] == [("ERROR", True)]


def grid_excess(seed):
    """How far the least over a coarse grid lies above the least over many true operating points."""
    rng = np.random.default_rng(seed)
    field = Field(tiny_site(seed).conditions().site)
    curve, own, most = field.curves[0], OwnLift(field, 0), float(field.max_flow[0])
    lifts = Range(*np.array([[0.3], [0.7]]) * curve.heads[0])
    pump = OperatingRange(curve, own, curve.pump.min_speed, 1.0, curve.pump.min_flow, most, lifts)
    flow = np.linspace(max(pump.least_flow, 1e-6), most, 300)[:, None]
    setting = np.linspace(max(pump.least_setting, 0.01), 1, 40)
    lift = curve.alone.head(flow, setting)
    background = lift - own.linear * flow - own.nonlinear(flow).loss
    terms = [
        flow * lift / curve.alone.efficiency(flow, setting),
        flow,
        flow**2,
        background,
        flow * background,
    ]
    points = np.array(np.broadcast_arrays(*terms))[
        :, (background >= lifts.least) & (background <= lifts.most)
    ]
    weights = rng.normal(size=(400, len(Term))) * rng.integers(0, 2, (400, len(Term))) / points.max(axis=1)
    weights[:, Term.POWER] = np.abs(weights[:, Term.POWER])
    grid = pump_grid.pump_grid(pump, Spacing(flow=0.2, setting=0.1))
    return (grid.lower_bounds(weights).min(axis=1) - (weights @ points).min(axis=1)).max()


def test_no_operating_point_is_below_the_grid_with_its_allowances(monkeypatch):
    assert max(map(grid_excess, range(25))) < 1e-12
    monkeypatch.setattr(pump_grid.PumpGrid, "lower_bounds", pump_grid.PumpGrid.sums)
    assert max(map(grid_excess, range(25))) > 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_background_lift_is_the_rest_of_the_lift_and_keeps_above_its_tangent(seed):
    rng, site = np.random.default_rng(seed), random_site(seed, most_wells=5, most_steps=4)
    field, now = Field(site), at_rest(site, 0.0)
    background, prices = BackgroundLift(field, now), energy_prices(now)
    deficit = Convexity(field).deficit(prices, field.max_flow)
    weight = np.outer(prices.of_power, [1 / max(pump.type.efficiency) for pump in site.pumps])
    least, most = background.range(Range(0 * weight, 0 * weight + field.max_flow))
    own, used = [OwnLift(field, pump) for pump in range(len(site.pumps))], []
    # The move along which the lift falls furthest below its tangent, by the Hessian at half flow.
    half, units = 0 * weight + field.max_flow / 2, np.eye(weight.size).reshape(-1, *weight.shape)
    hessian = np.array([(weight * BackgroundTangent(background, half).rise(unit)).ravel() for unit in units])
    root = np.sqrt(deficit).ravel()
    worst = (np.linalg.eigh((hessian + hessian.T) / root / root[:, None])[1][:, 0] / root).reshape(half.shape)
    trials = [(half, half + 0.99 * worst / np.abs(worst / half).max(), 0 * half)]
    for near, flow, share in [*trials, *(field.max_flow * rng.random((100, 3, *weight.shape)).round(1))]:
        on_lift, tangent = weight * share * rng.integers(2), BackgroundTangent(background, near)
        own_lift = np.transpose(
            [o.linear * q + o.nonlinear(q).loss for o, q in zip(own, flow.T, strict=True)]
        )
        lift, move = field.state(flow, now.boundary).lift - own_lift, flow - near
        assert ((least - 1e-9 <= lift) & (lift <= most + 1e-9)).all()
        on_tangent = on_lift * tangent.lift + (weight * tangent.lift + tangent.gradient(on_lift)) * move
        used.append((on_tangent - (on_lift + weight * move) * lift).sum() / (deficit * move**2 + 1e-12).sum())
    assert max(used) <= 1
    assert max(used) > 0.2  # so a much smaller κ would be caught


@pytest.mark.parametrize("seed", range(6))
def test_the_cheapest_schedule_is_that_of_trying_them_all(seed):
    rng, document = np.random.default_rng(seed), case_document("real-pumps-day")
    pumps = {
        name: {
            "min_run": f"{rng.integers(5)}h",
            "min_rest": f"{rng.integers(4)}h",
            "start_cost": rng.random(),
        }
        for name in document["pumps"]
    }
    site = case_site("real-pumps-day", control={"horizon": 7}, pumps=pumps)
    running, extra = rng.random(8) < 0.5, rng.normal(size=(7, 8))
    now = replace(at_rest(site, 0.0), running=running, held_for=3600.0 * rng.integers(1, 5, 8))
    plan = checked(Field(site), now, np.tile(running * 40 / 3600, (7, 1)))
    on = np.array(list(product([False, True], repeat=7)))[:, :, None].repeat(8, axis=2)
    starts = (np.diff(on.astype(int), axis=1, prepend=np.tile(running, (len(on), 1, 1))) > 0).sum(axis=1)
    cost = (on * extra).sum(axis=1) + starts * [pump.type.start_cost for pump in site.pumps]
    cost[(MinRun(now).misses(on) + MinRest(now).misses(on)).any(axis=1)] = np.inf
    assert Schedules(plan).least(extra) == pytest.approx(cost.min(axis=0).sum())
    chances = np.exp(-cost) / np.exp(-cost).sum(axis=0)
    smoothed = Schedules(plan).smoothed(extra, 1.0)
    np.testing.assert_allclose(smoothed.share_on, (chances[:, None] * on).sum(axis=0), atol=1e-9)


def test_fixed_speeds_are_proved_within_three_per_cent():
    pumps = {name: {"min_speed": 1.0} for name in case_document("real-pumps-day")["pumps"]}
    site = case_site("real-pumps-day", pumps=pumps)
    # The planner's schedule, which takes seconds to find: a row for each pump.
    schedule = [
        "011111000001111000000011",
        "011110000001111000000011",
        "001110000000111000000001",
        *["111111000011111100000111"] * 3,
        "011100000001111000000011",
        "001110000000111000000001",
    ]
    planner, now = Planner(site), at_rest(site, 0.0, from_opening=True)
    flow = flows_at_settings(planner.field, now.boundary, np.array([list(row) for row in schedule], float).T)
    plan = planner.certify(checked(planner.field, now, flow))
    assert plan.status == "optimal"
    assert plan.certificate.epsilon <= 0.03


def test_a_demand_below_one_pumps_best_flow_is_not_met_by_a_part_of_a_pump():
    plan = api.plan(case_site("real-pumps-low", demand={"flow_m3_h": 14.0}))
    assert plan.certificate.epsilon <= 0.05


@pytest.mark.parametrize(
    ("epsilon", "shown"), [(0.042, "4.2"), (0.04201, "4.3"), (0.00271, "0.28"), (0.0, "0.001")]
)
def test_the_gap_is_rounded_up_for_a_person(epsilon, shown):
    assert gap_in_words(epsilon) == f"within {shown} % of the best possible"
