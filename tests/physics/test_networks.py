"""Networks that are no tree: against closed forms, finite differences and the plant's own hydraulics."""

from dataclasses import replace

import numpy as np
import pytest

from mpc.physics.field import Field
from mpc.physics.network.base import Weights
from mpc.planning.conditions import at_rest
from mpc.planning.one_off import plan_once
from plant_sim.plant import Plant
from tests.support import case_document, case_site

NETWORKS = ["ring", "two-works", "tower", "two-tanks"]


def some_flows(site, seed=0):
    shape = (site.control.horizon, len(site.pumps))
    return np.random.default_rng(seed).uniform(0.3, 0.5, shape) * Field(site).max_flow


def test_twin_mains_lose_what_one_main_does_at_half_the_flow():
    first = next(iter(case_document("branched")["wells"]))
    others = {name: None for name in case_document("branched")["wells"] if name != first}
    main = {"from": first, "to": "outlet", "length_m": 900, "diameter_mm": 100, "hazen_williams_c": 110}
    site = case_site("branched", wells=others, monitors=None, head_differences=None, pipes=[main, main])
    now, flow = at_rest(site, 0.0), some_flows(site)
    loss = Field(site).state(flow, now.boundary).network.outputs.discharge - now.outlet_head
    assert loss == pytest.approx(10.667 * 900 * (flow / 2) ** 1.852 / (110**1.852 * 0.1**4.871), rel=1e-4)


@pytest.mark.parametrize("case", NETWORKS)
def test_no_water_is_lost_or_made(case):
    site = case_site(case, control={"horizon": 2})
    now, flow = at_rest(site, 0.0), some_flows(site)
    network = Field(site).state(flow, now.boundary).network
    stored = np.diff(np.vstack([now.volume, network.net_volume]), axis=0).sum(axis=1) / now.seconds
    drawn = now.boundary.demand[:, [demand.outlet is None for demand in site.demands]].sum(axis=1)
    assert stored + drawn + network.outlet_flow.sum(axis=1) == pytest.approx(flow.sum(axis=1), rel=1e-6)


@pytest.mark.parametrize("case", NETWORKS)
def test_the_gradient_agrees_with_finite_differences(case):
    site, rng = case_site(case, control={"horizon": 3}), np.random.default_rng(1)
    network, boundary, flow = Field(site).network, at_rest(site, 0.0).boundary, some_flows(site)

    def parts(flow):
        state = network.state(flow, boundary)
        return (
            state.outputs.discharge,
            state.outputs.pressure,
            state.net_volume / 100,
            100 * state.outputs.surplus,
        )

    weights = [rng.normal(size=part.shape) for part in parts(flow)]
    direction = 1e-5 * rng.normal(size=flow.shape)
    above, below = (
        sum(
            (weight * part).sum()
            for weight, part in zip(weights, parts(flow + sign * direction), strict=True)
        )
        for sign in (1, -1)
    )
    scaled = Weights(weights[0], weights[1], weights[2] / 100, 100 * weights[3])
    gradient = network.linearisation(flow, boundary).gradient(scaled).flow
    assert (gradient * direction).sum() == pytest.approx((above - below) / 2, rel=2e-3)


def test_a_plan_for_two_unlike_pumps_in_one_well_gives_its_flows_in_the_simulated_plant():
    first = next(iter(case_document("tower")["wells"]))
    site = case_site(
        "tower",
        control={"horizon": 2},
        pumps={"P1": {"min_speed": 1}},
        wells={
            name: {"pump": ["P0", "P1"] if name == first else "P0"}
            for name in case_document("tower")["wells"]
        },
    )
    tanks = tuple(replace(tank, final_volume=tank.max_volume) for tank in site.tanks)
    plan = plan_once(site := replace(site, tanks=tanks))
    plant = Plant(site, plan.conditions.start)
    for heartbeat in range(1, 61):
        plant.write(plan.setting[0], heartbeat)
        plant.advance(60.0, 1.0)
    assert (plan.flow[0, :2] > 0).all()
    assert plan.setting[0, 1] == pytest.approx(1, abs=1e-3)
    assert plant.truth.flow == pytest.approx(plan.flow[0], abs=0.02 * plan.flow.max())
