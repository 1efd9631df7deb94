import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from mpc.config.files.pump_curve import repair_curve
from mpc.config.keys.base import Invalid
from mpc.config.keys.field import PumpKeys
from tests.config.files import HOUR, refusal, saved
from tests.support import case_document, case_site, outside, wellmpc, write_site

BERLIN = ["pmpW1", "pmpW2", "pmpW3p1", "pmpW3p2", "pmpWA", "pmpWKp2"]


def site_with(path, **keys):
    return case_site(
        "sondersoe",
        pumps={"A": {"file": str(path), "flow_m3_h": None, "head_m": None, "efficiency": None, **keys}},
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("flow_m3_h,head_m,efficiency\n0,90,0\n36,80,0.6\n72,50,0.7\n", {}),
        ("SP 77\n\nQ [l/s];H [m];NPSH [m];Eta [%]\n20;50;3;70\n10;80,0;2;60\n0;90;;\n", {}),
        ("Q (m³/h),H (m),Q (l/s),η (%)\n0,90,10,60\n36,80,20,70\n72,50,,\n", {}),
        ("Q (m³/h),H (bar),P1 (kW)\n0,8.825985,5\n36,7.84532,13.07553\n72,4.903325,14.0095\n", {}),
        (
            "a,b,c\n0,90,0\n10,80,60\n20,50,70\n",
            {"flow_column": "a", "flow_unit": "l/s", "head_column": "b", "efficiency_column": "c"},
        ),
        (
            "pump,what,m3/h,value\nA,head,0,90\nA,head,36,80\nA,head,72,50\nB,head,0,9\nA,eta,36,60\nA,eta,72,70\n",
            {},
        ),
    ],
    ids=range(6),
)
def test_every_layout_of_a_data_sheet_gives_the_same_pump(tmp_path, text, keys):
    pump = site_with(saved(tmp_path, text), **keys).pumps[0].type
    assert pump.flow == approx([0, 0.01, 0.02])
    assert pump.head == approx([90, 80, 50])
    assert pump.efficiency == approx([0, 0.6, 0.7], abs=1e-5)


def test_hump_is_cut_off_and_noted(tmp_path):
    site = site_with(saved(tmp_path, "Q (m3/h),H (m)\n0,90\n10,91.5\n20,90\n60,50\n"), efficiency=0.7)
    assert site.pumps[0].type.head == approx([90, 90, 90, 50], abs=0.003)
    assert "hump of 1.5 m at 10 m³/h" in site.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Q (m3/h),H (m),eta\n0,50,0.5\n10,70,0.6\n20,40,0.6\n", "rises by 20 m"),
        ("Q,H (m),eta\n0,50,0.5\n10,40,0.6\n", "flow_unit"),
        ("Q (m3/h),H (m)\n0,50\n10,40\n", "no efficiency"),
        ("Q (m3/h),H 50 Hz (m),H 40 Hz (m)\n0,50,32\n10,40,20\n", "head_column"),
        ("id,Q (m3/h),H (m)\nX,0,50\nY,10,40\n", 'where = { "id" = "X" }'),
        ("Q (m3/h),H (m),eta\n0,50,0\n9,40,0.6\n0,32,0\n7,26,0.6\n", "one pump, at full speed"),
    ],
    ids=range(6),
)
def test_unusable_data_sheet_is_refused_by_name(tmp_path, text, cause):
    message = refusal(site_with, saved(tmp_path, text))
    assert "pumps.A" in message
    assert cause in message


@settings(max_examples=50)
@given(
    st.dictionaries(st.integers(0, 300), st.floats(-2, 2), min_size=2, max_size=30),
    st.dictionaries(st.integers(0, 400), st.floats(-0.1, 0.9), min_size=1, max_size=30),
)
def test_repaired_curve_is_valid_and_promises_no_more_head_than_was_measured(noise, efficiency):
    head = [(flow, 100 - (flow / 35) ** 2 + error) for flow, error in noise.items()]
    try:
        curve = repair_curve(head, list(efficiency.items()))
    except Invalid as invalid:
        assert "never falls" in invalid.cause or "efficiency must be" in invalid.cause
        return
    points = {"flow_m3_h": [*curve.flow], "head_m": [*curve.head], "efficiency": [*curve.efficiency]}
    PumpKeys.model_validate({**points, "speed_law": "proportional"})
    assert all(np.interp(flow, curve.flow, curve.head) <= measured + 1e-9 for flow, measured in head)


@pytest.mark.parametrize("name", BERLIN)
def test_berlin_pump_passes_through_its_measured_points(name):
    path = outside("data/pumps/kwb_pump_and_drawdown_curves.csv")
    pump = site_with(path, where={"id": name}).pumps[0].type
    rows = [row for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()) if row["id"] == name]
    assert len(rows) > 40
    for row in rows:
        flow, value = float(row["flow_m3h"]) / HOUR, float(row["value"])
        if row["quantity"] == "head_m":
            assert np.interp(flow, pump.flow, pump.head) == approx(value)
        elif value > 0 and flow <= pump.flow[-1]:
            assert np.interp(flow, pump.flow, pump.efficiency) == approx(value / 100, abs=1e-3)


def test_all_six_berlin_pumps_can_be_planned_with(tmp_path):
    path = outside("data/pumps/kwb_pump_and_drawdown_curves.csv")
    document = case_document("sondersoe", control={"horizon": 1}, monitors=None, head_differences=None)
    document["demand"], document["aquifer"]["transmissivity_m2_s"] = {"flow_m3_h": 1200.0}, 0.05
    document["pumps"] = {name: {"file": str(path)} for name in BERLIN}
    document["wells"] = {
        name: {"x_m": 200 * n, "y_m": 0, "radius_m": 0.3, "rest_head_m": 0, "pump": name}
        for n, name in enumerate(BERLIN)
    }
    pipe = {"to": "outlet", "length_m": 300, "diameter_mm": 250, "hazen_williams_c": 120}
    document["pipes"] = [{"from": name, **pipe} for name in BERLIN]
    run = wellmpc("plan", write_site(tmp_path, document), "--json")
    assert run.returncode == 0, run.stderr
    flows = [well["flow_m3_h"][0] for well in json.loads(run.stdout)["wells"].values()]
    assert sum(flows) == approx(1200, rel=1e-4)
    assert min(flows) > 0
