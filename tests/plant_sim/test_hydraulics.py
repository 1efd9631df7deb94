import numpy as np
import pytest

from plant_sim.hydraulics import Boundary, Hydraulics
from tests.plant_sim.networks import epanet_state
from tests.support import case_document, case_site


def boundary(site, free_head, gain):
    outlet_head = np.array([site.outlets[0].head.at(0)])
    return Boundary(1.0, free_head, gain * np.eye(len(free_head)), outlet_head, np.zeros(1), np.zeros(1))


def flows(site, speed):
    free = np.array([well.rest_head.at(0) for well in site.wells])
    return Hydraulics(site, np.ones(len(speed))).solve(speed, boundary(site, free, 0.0)).flow


def lossless(case, darcy=False):
    document = case_document(case)
    wells = {name: {"linear_loss_s_m2": 0, "quadratic_loss_s2_m5": 0} for name in document["wells"]}
    pipes = document["pipes"]
    if darcy:
        pipes = [
            {k: v for k, v in p.items() if k != "hazen_williams_c"} | {"roughness_mm": 0.2} for p in pipes
        ]
    return case_site(case, wells=wells, pipes=pipes, outlet={"head_m": 48.0})


@pytest.mark.filterwarnings("ignore:WARNING")
@pytest.mark.parametrize("darcy", [False, True])
@pytest.mark.parametrize("speeds", [[1] * 8, [0.8] * 8, [0.9, 0.85, 0, 0.8, 0.95, 0.61, 0.9, 0.85]])
def test_flows_are_within_a_thousandth_of_epanets(tmp_path, darcy, speeds):
    site = lossless("real-pumps-day", darcy)
    expected = epanet_state(site, speeds, tmp_path)["flow"]
    assert (expected > 1e-3).sum() >= 6
    assert flows(site, np.array(speeds, dtype=float)) == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_under_the_proportional_law_flow_follows_the_setting_against_a_fixed_lift():
    pipes = [pipe | {"length_m": 0, "minor_loss": 0} for pipe in case_document("sondersoe")["pipes"]]
    wells = {f"W{n}": {"linear_loss_s_m2": 0, "quadratic_loss_s2_m5": 0} for n in range(1, 12)}
    site = case_site("sondersoe", pipes=pipes, wells=wells, outlet={"head_m": 70.0})
    full = [
        np.interp(w.rest_head.at(0) - 70, -np.array(p.type.head), p.type.flow)
        for w, p in zip(site.wells, site.pumps, strict=True)
    ]
    assert flows(site, np.full(11, 0.4)) == pytest.approx(0.4 * np.array(full), rel=1e-4)


def test_heads_balance_on_ragged_curves_at_any_speeds():
    random = np.random.default_rng(0)
    for _ in range(40):
        drops = random.choice([0, 0.1, 3, 25], 8) + np.eye(8)[7]
        head = (85 - np.cumsum([0, *drops]) * 70 / drops.sum()).tolist()
        site = case_site("real-pumps-day", pumps={name: {"head_m": head} for name in ("P0", "P1", "P2")})
        hydraulics, last = Hydraulics(site, np.ones(8)), None
        for _ in range(10):
            speed = random.uniform(0.3, 1, 8) * (random.random(8) > 0.2)
            last = hydraulics.solve(speed, boundary(site, np.full(8, 10.0), 20), last)
            flow, pipe_head = last.flow, last.pipe_head
            assert not flow[speed == 0].any()
            for n, well in enumerate(site.wells):
                if speed[n] and flow[n] < speed[n] * site.pumps[n].type.flow[-1]:
                    given = speed[n] ** 2 * np.interp(flow[n] / speed[n], site.pumps[n].type.flow, head)
                    loss = (20 + well.linear_loss + well.quadratic_loss * flow[n]) * flow[n]
                    surplus = given - (pipe_head[n] - 10 + loss)
                    assert surplus < 1e-3 and (flow[n] == 0 or surplus > -1e-3)
