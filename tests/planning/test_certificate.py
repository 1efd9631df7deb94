from dataclasses import replace

import numpy as np
import pytest

from mpc import api
from mpc.config.load import load_site
from mpc.planning.certificate.convexity import Convexity, why_not_convex
from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.certificate.prices import energy_prices
from mpc.planning.conditions import at_rest
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.scales import Scales
from mpc.planning.planner import Planner
from tests.support import case_document, case_site, outside


def least_curvature(site):
    """The cost's smallest eigenvalue at half flow, by finite differences."""
    field, now = Planner(site).field, at_rest(site, 0.0, from_opening=True)
    middle = np.broadcast_to(field.max_flow / 2, now.fixed_flow.shape)
    weight = now.price[:, None] / [pump.type.efficiency[0] for pump in site.pumps]

    def cost(move):
        flow = middle + move.reshape(middle.shape)
        return (weight * flow * field.state(flow, now.boundary).lift).sum()

    moves = 1e-4 * np.eye(middle.size)
    return np.linalg.eigvalsh(
        [[cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b) for a in moves] for b in moves]
    )[0]


def unequal_pumps_on_a_thin_pipe():
    document = case_document("weak-pump")
    wells = {name: {"linear_loss_s_m2": 0.0, "quadratic_loss_s2_m5": 0.0} for name in document["wells"]}
    for pipe in document["pipes"]:
        pipe["diameter_mm"] = 150 if "outlet" in (pipe["from"], pipe["to"]) else 1000
    return case_site(
        "weak-pump",
        control={"horizon": 1},
        demand={"flow_m3_h": 60.0},
        aquifer={"transmissivity_m2_s": 1.0},
        pumps={"P1": {"efficiency": 0.2}},
        wells=wells,
        pipes=document["pipes"],
    )


def very_unequal_prices():
    return case_site("tariff", control={"horizon": 2}, tariff={"price_per_kwh": [1e-4, 1.0]})


@pytest.mark.parametrize(
    ("build", "reason"),
    [(unequal_pumps_on_a_thin_pipe, "unequal efficiency"), (very_unequal_prices, "prices")],
)
def test_the_certificate_is_withheld_on_a_site_that_is_not_convex(build, reason):
    assert least_curvature(build()) < 0
    plan = api.plan(build())
    assert (plan.status, plan.certificate.lower_bound, plan.certificate.epsilon) == ("local", None, None)
    assert reason in plan.certificate.note


def test_a_highest_head_in_a_well_with_quadratic_loss_is_kept_without_a_certificate():
    plan = api.plan(case_site("branched", control={"horizon": 3}, wells={"Ø1": {"max_head_m": 5.0}}))
    assert plan.status == "local"
    assert "highest head in Ø1" in plan.certificate.note
    np.testing.assert_allclose(plan.head[:, 0], 5.0, atol=0.005)


def test_one_price_of_zero_is_named():
    site = case_site("tariff", tariff={"price_per_kwh": [1.0, 1.0, 0.0, 1.0]}, control={"horizon": 4})
    assert "zero or negative from 02:00 to 03:00" in why_not_convex(
        Planner(site).field, at_rest(site, 0.0, from_opening=True)
    )


def test_the_bound_is_true_for_any_flows_and_multipliers():
    site, rng = case_site("tariff", control={"horizon": 6}), np.random.default_rng(0)
    planner, now = Planner(site), at_rest(site, 0.0, from_opening=True)
    plan, field = planner.plan(now), planner.field
    relaxation = Relaxation(field, plan, Scales(field, Limits(field, now)))
    prices, solution = energy_prices(now), planner._last[1]
    margin = Convexity(field).margin(prices, field.max_flow)
    bounds = []
    for spread in np.geomspace(1e-3, 1, 60):
        tables = {
            name: getattr(solution, name) for name in ("flow", "limit_multiplier", "capacity_multiplier")
        }
        spoiled = {name: table * rng.lognormal(0, spread, table.shape) for name, table in tables.items()}
        bounds.append(relaxation.lower_bound(replace(solution, **spoiled), prices, margin))
    assert 0.999 * plan.cost < max(bounds) <= plan.cost


def test_an_abort_withholds_the_bound_and_keeps_the_plan():
    site = case_site("branched", control={"horizon": 3})
    planner = Planner(site)
    plan = planner.plan(at_rest(site, 0.0))
    aborted = planner.certify(plan, abort=lambda: True)
    assert aborted.status == "local"
    assert aborted.flow is plan.flow
    assert Planner(site).certify(plan).certificate.epsilon < 1e-4


@pytest.mark.parametrize("case", ["steady", "blend", "peak"])
def test_steady_flow_blends_and_a_peak_charge_are_certified(case):
    plan = api.plan(load_site(outside(f"cases/{case}.toml")))
    assert plan.status == "optimal"
    assert plan.certificate.epsilon < 1e-4


def test_a_well_with_two_pumps_gets_no_bound_and_is_told_why():
    site = case_site("branched", control={"horizon": 2}, wells={"Ø1": {"pump": ["P0", "P1"]}})
    plan = api.plan(site)
    assert plan.status == "local"
    assert "several pumps share a well" in plan.certificate.note
