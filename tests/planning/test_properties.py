"""Seeded random sites. The judges here use only the physics, finite differences and SciPy."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from mpc.physics.hydraulics import flows_at_settings
from mpc.planning.certificate.convexity import Convexity, NotConvexError
from mpc.planning.certificate.prices import energy_prices
from mpc.planning.check import recheck
from mpc.planning.conditions import at_rest
from mpc.planning.imposed import imposed
from mpc.planning.planner import Planner
from tests.planning.random_sites import awkward_conditions, random_site


def cost_and_room(field, now, flow, running):
    """Eq. 16 written out: the cost, and the room in each limit in metres or in typical flows."""
    site, size = field.site, field.max_flow.mean()
    result = field.state(flow, now.boundary)
    head, step = result.head, site.control.step
    room = [
        (field.curves.full_speed_head(flow) - result.lift)[running],
        head - now.min_head,
        now.max_head - head,
    ]
    room += [
        head[:, d.higher] - head[:, d.lower] - now.min_difference[:, n]
        for n, d in enumerate(site.head_differences)
    ]
    for group in site.groups:
        total = flow[:, group.wells].sum(axis=1)
        room += [
            ((group.max_flow.at(0.0) if group.max_flow else np.inf) - total) / size,
            ((group.permit.volume if group.permit else np.inf) / step - total.sum()) / size,
        ]
    surplus = flow.sum(axis=1) - now.demand
    for tank in site.tanks:
        level = now.volume + np.cumsum(surplus) * step
        room += [
            v / step / size
            for v in (level - tank.min_volume, tank.max_volume - level, level[-1] - tank.final_volume)
        ]
    if not site.tanks:
        room.append(surplus / size)
    room = np.concatenate([np.ravel(part) for part in room])
    return field.energy_kwh(result, field.curves.setting(flow, result.lift), now.seconds) @ now.price, room[
        np.isfinite(room)
    ]


def best_linear_saving(field, now, flow, reach):
    """The share of the cost that a move of `reach` times each pump's range saves, to first order."""
    may_run = (flow > 0) | (field.state(flow, now.boundary).lift < field.curves.full_speed_head(0 * flow))
    most = np.broadcast_to(field.max_flow, flow.shape).ravel()
    cost, room = cost_and_room(field, now, flow, may_run)
    moved = [
        cost_and_room(field, now, flow + move.reshape(flow.shape), may_run) for move in np.diag(1e-6 * most)
    ]
    slope = np.array([(c - cost) / 1e-6 / cost for c, _ in moved])
    rows = np.array([(room - r) / 1e-6 for _, r in moved]).T
    share = flow.ravel() / most
    bounds = np.column_stack([np.maximum(-share, -reach), np.minimum(1 - share, reach) * may_run.ravel()])
    return -linprog(slope, A_ub=rows, b_ub=np.maximum(room, 0), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(24))
def test_a_plan_is_feasible_stationary_and_no_feasible_plan_is_below_its_bound(seed):
    site, rng = random_site(seed, most_wells=6, most_steps=6), np.random.default_rng(seed)
    planner, now = Planner(site), at_rest(site, 0.0)
    plan, field = planner.certify(planner.plan(now)), planner.field

    simulated = flows_at_settings(field, now.boundary, plan.setting)
    np.testing.assert_allclose(simulated, plan.flow, atol=5e-4 * field.max_flow.max())
    cost, room = cost_and_room(field, now, plan.flow, plan.flow > 0)
    assert cost == pytest.approx(plan.cost)
    assert (room.min() < -0.005) <= bool(plan.given_up)
    if plan.given_up:
        return
    # A plan that is not stationary saves in proportion to the reach: about 1e-3 here.
    assert best_linear_saving(field, now, plan.flow, reach=0.01) < 1e-4
    if plan.certificate.lower_bound is None:
        return

    # Rivals: the plans for other prices and with one pump off, and random flows around them.
    rivals = [plan.flow]
    for well in rng.permutation(len(site.wells))[:2]:
        off = now.fixed_flow.copy()
        off[rng.random(len(off)) < 0.6, well] = 0.0
        rivals.append(
            planner.plan(replace(now, fixed_flow=off, price=now.price * rng.uniform(0.8, 1.2, len(off)))).flow
        )
    tried = 0
    for flow in rivals:
        for spread in (0, *rng.choice([1e-3, 1e-2, 0.1], 40)):
            rival = np.minimum(flow * (1 + spread * rng.normal(0.3, 1, flow.shape)).clip(0), field.max_flow)
            cost, room = cost_and_room(field, now, rival, rival > 0)
            if room.min() >= -1e-6:
                tried += 1
                assert plan.certificate.lower_bound <= cost * (1 + 1e-6)
    assert tried or plan.binding


def test_the_optimality_check_sees_a_plan_that_is_not_optimal():
    site = random_site(2, most_wells=6, most_steps=6)
    planner, now = Planner(site), at_rest(site, 0.0)
    wasteful = planner.plan(replace(now, demand=now.demand * 1.05))
    assert best_linear_saving(planner.field, now, wasteful.flow, reach=0.01) > 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_where_the_convexity_test_passes_the_hessian_has_the_margin_claimed(seed):
    site, rng = random_site(seed, most_wells=4, most_steps=4), np.random.default_rng(seed)
    field, now = Planner(site).field, at_rest(site, 0.0)
    convexity, spread = Convexity(field), rng.normal(0, 3, len(now.price))
    # The most unequal prices that pass, where a claim that is too bold would show.
    for power in 0.8 ** np.arange(40):
        with suppress(NotConvexError):
            now = replace(now, price=np.exp(power * spread))
            margin = convexity.margin(energy_prices(now), field.max_flow)
            break
    weight = energy_prices(now).of_power[:, None] / [max(pump.type.efficiency) for pump in site.pumps]

    def excess(flow):
        lift = field.state(flow, now.boundary).lift
        return (weight * flow * lift - margin * flow**2 / 2).sum()

    for bias in (0.2, 1, 4):
        flow = field.max_flow * (0.01 + 0.98 * rng.random(margin.shape) ** bias)
        moves = np.diag((1e-3 * field.max_flow * np.ones_like(flow)).ravel()).reshape(-1, *flow.shape)
        rises = np.array([excess(flow + move) for move in moves]) - excess(flow)
        hessian = np.array([[excess(flow + a + b) for a in moves] for b in moves]) - excess(flow)
        hessian -= rises + rises[:, None]
        size = np.sqrt(np.diagonal(hessian))
        assert np.linalg.eigvalsh(hessian / size / size[:, None])[0] > -1e-3


@pytest.mark.parametrize(
    ("seed", "real"), [*((n, False) for n in range(50, 60)), *((n, True) for n in range(6))]
)
def test_any_conditions_give_a_plan_that_the_pumps_can_follow(seed, real):
    site, rng = random_site(seed, real=real, most_wells=5, most_steps=8), np.random.default_rng(seed)
    planner = Planner(site)
    for cycle in range(2):
        now = awkward_conditions(site, rng, cycle * site.control.step)
        plan = planner.plan(now)
        assert ((plan.setting >= 0) & (plan.setting <= 1)).all()
        given = ~np.isnan(now.fixed_setting)
        assert (plan.setting[given] == now.fixed_setting[given]).all()
        assert not plan.flow[now.fixed_flow == 0].any()
        assert (plan.flow[:, now.uncontrolled] == now.fixed_flow[:, now.uncontrolled]).all()
        field, ours = now.corrected(planner.field), ~imposed(now) & (plan.flow > 0)
        lifts = field.curves.head(plan.flow, np.where(ours, plan.setting, 1.0))
        np.testing.assert_allclose(lifts[ours], plan.lift[ours], atol=0.01)
        # Stopping every free pump is no better for the tank's maximum, which ranks first.
        idle = planner.plan(replace(now, fixed_flow=np.where(imposed(now), now.fixed_flow, 0.0)))
        spilled = [sum(e.amount for e in p.given_up if e.limit == "storage_max") for p in (plan, idle)]
        assert spilled[0] <= 1.001 * spilled[1] + 0.5
        assert recheck(planner.field, plan, now).cost == pytest.approx(plan.cost)
