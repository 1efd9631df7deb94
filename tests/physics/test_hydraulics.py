import numpy as np
import pytest
from epanet import toolkit as en

from mpc import api
from mpc.physics.field import Field
from mpc.planning.certificate.convexity import PIPE_CURVATURE
from tests.planning.random_sites import random_site
from tests.support import case_document, case_site

SETTINGS = np.array([1.0, 0.9, 0.8, 0.85, 1.0, 0.95, 0.4, 0.0])


def branched(friction):
    pipes = case_document("branched")["pipes"]
    for index, pipe in enumerate(pipes):
        pipe["minor_loss"] = 2.0 * (index % 3)
        if friction == "D-W":
            del pipe["hazen_williams_c"]
            pipe["roughness_mm"] = 0.1 + 0.2 * (index % 4)
    return case_site("branched", pipes=pipes)


def epanet_flows(site, friction, heads, folder):
    """Each well is a reservoir at the given head, behind its pump. Flows in m³/s."""
    nodes = dict.fromkeys(end for pipe in site.pipes for end in (pipe.start, pipe.end))
    names = {name: f"N{n}" for n, name in enumerate(nodes)} | {"outlet": "OUT"}
    lines = ["[JUNCTIONS]", *(f"{name} -100" for name in names.values() if name != "OUT")]
    lines += [
        "[RESERVOIRS]",
        f"OUT {site.outlets[0].head.at(0.0)}",
        *(f"R{i} {h}" for i, h in enumerate(heads)),
        "[PIPES]",
    ]
    for n, pipe in enumerate(site.pipes):
        roughness = pipe.hazen_williams_c or pipe.roughness * 1000
        ends = f"{names[pipe.start]} {names[pipe.end]}"
        lines.append(f"L{n} {ends} {pipe.length} {pipe.diameter * 1000} {roughness} {pipe.minor_loss}")
    lines.append("[PUMPS]")
    lines += [f"P{i} R{i} {names[w.name]} HEAD C{i} SPEED {SETTINGS[i]}" for i, w in enumerate(site.wells)]
    lines.append("[CURVES]")
    for i in range(len(site.wells)):
        lines += [
            f"C{i} {q * 3600} {h}"
            for q, h in zip(site.pumps[i].type.flow, site.pumps[i].type.head, strict=True)
        ]
    lines += ["[OPTIONS]", "UNITS CMH", f"HEADLOSS {friction}", "ACCURACY 0.00001", "[END]"]
    (folder / "field.inp").write_text("\n".join(lines))
    project = en.createproject()
    try:
        en.open(project, str(folder / "field.inp"), str(folder / "field.rpt"), "")
        en.solveH(project)
        links = [en.getlinkindex(project, f"P{i}") for i in range(len(heads))]
        return np.array([en.getlinkvalue(project, link, en.FLOW) for link in links]) / 3600
    finally:
        en.deleteproject(project)


@pytest.mark.filterwarnings("ignore:WARNING")  # EPANET's, that the slow pump cannot lift
@pytest.mark.parametrize("friction", ["H-W", "D-W"])
def test_flows_from_settings_agree_with_epanet(friction, tmp_path):
    site = branched(friction)
    ours = api.simulate_settings(site, [SETTINGS])
    assert (ours.flow[0] > 0).tolist() == [True] * 6 + [False] * 2
    theirs = epanet_flows(site, friction, ours.head[0, :8], tmp_path)
    np.testing.assert_allclose(ours.flow[0], theirs, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("seed", range(15))
def test_settings_found_from_flows_are_the_ones_that_gave_them(seed):
    site = random_site(seed)
    setting = np.random.default_rng(seed).uniform(0.3, 1, (5, len(site.wells)))
    forward = api.simulate_settings(site, setting)
    back = api.simulate_flows(site, forward.flow)
    np.testing.assert_allclose(back.setting, setting * (forward.flow > 0), atol=1e-4)


@pytest.mark.parametrize("friction", ["H-W", "D-W"])
def test_pipe_losses_curve_as_much_as_the_convexity_test_assumes(friction):
    pipes = Field(branched(friction)).network.head_loss
    flow = np.geomspace(1e-7, 1, 500)[:, None] * np.ones(16)
    slope = pipes.at(flow).slope
    chord = (pipes.at(flow * 1.0001).loss - pipes.at(flow * 0.9999).loss) / (2e-4 * flow)
    np.testing.assert_allclose(slope, chord, rtol=1e-6)
    assert (np.diff(np.log(slope), axis=0) / np.diff(np.log(flow), axis=0)).min() > PIPE_CURVATURE


def test_pump_curves_are_as_far_from_concave_as_the_published_ones():
    curves = {curve.pump.name: curve for curve in Field(case_site("sondersoe")).curves}
    assert [curves[name].delta for name in "ABCD"] == pytest.approx([0.57, 1.14, 0.33, 1.60], abs=0.01)
    for curve in curves.values():
        assert (curve.hull >= curve.heads).all()
        assert (np.diff(np.diff(curve.hull) / np.diff(curve.flows)) < 1e-6).all()
