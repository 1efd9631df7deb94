import numpy as np
import pytest
from epanet import toolkit as en

from plant_sim.hydraulics import Hydraulics
from tests.support import case_document, case_site


def flows(site, speed, gain=0.0):
    count = len(site.wells)
    free = np.array([well.rest_head.at(0) for well in site.wells])
    return Hydraulics(site, np.ones(count)).solve(speed, free, gain * np.eye(count), np.zeros(count))[0]


def epanet_flows(site, speeds, folder):
    names = {node for pipe in site.pipes for node in (pipe.start, pipe.end)} - {"outlet"}
    ids = {name: f"N{n}" for n, name in enumerate(sorted(names))} | {"outlet": "outlet"}
    lines = [
        "[JUNCTIONS]",
        *(f"{ids[name]} 0" for name in names),
        "[RESERVOIRS]",
        f"outlet {site.outlet_head}",
    ]
    lines += [f"R{n} {well.rest_head.at(0)}" for n, well in enumerate(site.wells)]
    lines += ["[PIPES]"] + [
        f"L{n} {ids[p.start]} {ids[p.end]} {p.length} {p.diameter * 1000} "
        f"{p.hazen_williams_c or p.roughness * 1000} {p.minor_loss}"
        for n, p in enumerate(site.pipes)
    ]
    for n, (well, speed) in enumerate(zip(site.wells, speeds, strict=True)):
        lines += ["[PUMPS]", f"P{n} R{n} {ids[well.name]} HEAD C{n} SPEED {speed}", "[CURVES]"]
        lines += [f"C{n} {q * 1000} {h}" for q, h in zip(well.pump.flow, well.pump.head, strict=True)]
    law = "H-W" if site.pipes[0].hazen_williams_c else "D-W"
    lines += ["[OPTIONS]", "UNITS LPS", f"HEADLOSS {law}", "ACCURACY 0.00001", "[END]"]
    (folder / "field.inp").write_text("\n".join(lines))
    project = en.createproject()
    en.open(project, str(folder / "field.inp"), str(folder / "field.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    en.runH(project)
    links = [en.getlinkindex(project, f"P{n}") for n in range(len(speeds))]
    found = [en.getlinkvalue(project, link, en.FLOW) / 1000 for link in links]
    en.close(project)
    en.deleteproject(project)
    return np.array(found)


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
    expected = epanet_flows(site, speeds, tmp_path)
    assert (expected > 1e-3).sum() >= 6
    assert flows(site, np.array(speeds, dtype=float)) == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_under_the_proportional_law_flow_follows_the_setting_against_a_fixed_lift():
    pipes = [pipe | {"length_m": 0, "minor_loss": 0} for pipe in case_document("sondersoe")["pipes"]]
    wells = {f"W{n}": {"linear_loss_s_m2": 0, "quadratic_loss_s2_m5": 0} for n in range(1, 12)}
    site = case_site("sondersoe", pipes=pipes, wells=wells, outlet={"head_m": 70.0})
    full = [np.interp(w.rest_head.at(0) - 70, -np.array(w.pump.head), w.pump.flow) for w in site.wells]
    assert flows(site, np.full(11, 0.4)) == pytest.approx(0.4 * np.array(full), rel=1e-4)


def test_heads_balance_on_ragged_curves_at_any_speeds():
    random = np.random.default_rng(0)
    for _ in range(40):
        drops = random.choice([0, 0.1, 3, 25], 8) + np.eye(8)[7]
        head = (85 - np.cumsum([0, *drops]) * 70 / drops.sum()).tolist()
        site = case_site("real-pumps-day", pumps={name: {"head_m": head} for name in ("P0", "P1", "P2")})
        hydraulics, flow = Hydraulics(site, np.ones(8)), np.zeros(8)
        for _ in range(10):
            speed = random.uniform(0.3, 1, 8) * (random.random(8) > 0.2)
            flow, pipe_head = hydraulics.solve(speed, np.full(8, 10.0), 20 * np.eye(8), flow)
            assert not flow[speed == 0].any()
            for n, well in enumerate(site.wells):
                if speed[n] and flow[n] < speed[n] * well.pump.flow[-1]:
                    given = speed[n] ** 2 * np.interp(flow[n] / speed[n], well.pump.flow, head)
                    loss = (20 + well.linear_loss + well.quadratic_loss * flow[n]) * flow[n]
                    surplus = given - (pipe_head[n] - 10 + loss)
                    assert surplus < 1e-3 and (flow[n] == 0 or surplus > -1e-3)
