"""An imported site gives the flows that EPANET gives for the model."""

from itertools import product

import numpy as np
import pytest

from mpc.commission.placeholders import placeholders_in
from tests.commission.models import (
    PER_HOUR,
    assert_same_flows,
    changed,
    epanet_solution,
    imported,
    site_flows,
    tree_field,
)

TREE = tree_field()
THROTTLE = "tb b2 b3 125 TCV 12 99"
LAST_MAIN = "m2 Works J2 900 300 115 1"


def with_valve_on_main(valve, **added):
    return changed(TREE, (LAST_MAIN, "m2 Works J3 900 300 115 1"), JUNCTIONS="J3 20", VALVES=valve, **added)


@pytest.mark.parametrize(
    ("units", "friction"), [*product(PER_HOUR, ["H-W", "D-W"]), ("GPM", "C-M"), ("LPS", "C-M")]
)
def test_tree_gives_epanets_flows_at_full_and_reduced_speed(tmp_path, units, friction):
    result = imported(tmp_path, tree_field(units, friction))
    assert all(well.agrees for well in result.wells)
    for speed in (1.0, 0.85, 0.72, (0.75, 1.0, 0.8, 0.9)):
        assert_same_flows(tmp_path, result.site, units, speed)


@pytest.mark.parametrize("units", ["GPM", "LPS"])
def test_values_arrive_in_si(tmp_path, units):
    site = imported(tmp_path, tree_field(units, "D-W")).site
    a, b, c, _ = site.wells
    assert [well.name for well in site.wells] == ["A", "B", "C", "D"]
    assert (c.x, c.y, c.rest_head.at(0), site.outlets[0].head.at(0)) == pytest.approx((300, 400, 13.5, 40))
    assert (a.linear_loss, a.quadratic_loss) == pytest.approx((150, 4000), rel=1e-4)
    assert (b.linear_loss, b.quadratic_loss) == pytest.approx((108, 0), rel=1e-4)
    assert site.viscosity == pytest.approx(1.3 * 1.022e-6, rel=1e-3)
    main = next(pipe for pipe in site.pipes if pipe.end == "outlet")
    assert (main.length, main.diameter, main.roughness) == pytest.approx((900, 0.3, 0.0004))
    in_a, _, in_c, _ = (pump.type for pump in site.pumps)
    assert set(in_a.efficiency) == {0.68}
    at = np.array([0, 15, 32.5, 50, 75, 80]) / 3600
    assert np.interp(at, in_c.flow, in_c.efficiency) == pytest.approx(
        [0.4, 0.4, 0.58, 0.76, 0.64, 0.64], abs=1e-3
    )


@pytest.mark.parametrize("last_point", ["90 52", "90 45", "90 33", "70 20", "60 30"])
def test_power_law_holds_down_to_a_trickle(tmp_path, last_point):
    site = imported(tmp_path, changed(TREE, ("three 90 33", f"three {last_point}"))).site
    for speed in np.linspace(0.67, 1, 12):
        speeds = {"PA": 0, "PB": speed, "PC": 0, "PD": 0}
        expected = epanet_solution(tmp_path / "model.inp", tmp_path / "model.rpt", speeds)
        assert site_flows(site, speeds)[1] == pytest.approx(expected[1], rel=0.002)


FORMS = {
    "throttle valve fixed open": changed(TREE, STATUS="tb Open"),
    "positional valve": changed(
        TREE, (THROTTLE, "tb b2 b3 125 PCV 40 2 lift"), CURVES="lift 50 20\nlift 100 100"
    ),
    "positional valve without a curve": changed(TREE, (THROTTLE, "tb b2 b3 125 PCV 40 2")),
    "pressure valve fixed open": changed(TREE, (THROTTLE, "tb b2 b3 125 PRV 5 8"), STATUS="tb Open"),
    "reducing valve never reached": changed(TREE, (THROTTLE, "tb b2 b3 125 PRV 90 8")),
    "sustaining valve never reached": changed(TREE, (THROTTLE, "tb b2 b3 125 PSV 10 8")),
    "drawdown curve after the pump": changed(TREE, (THROTTLE, "tb b2 b3 125 GPV drawA 0")),
    "drawdown at no flow": changed(TREE, ("drawB 0 0", "drawB 0 1")),
    "drawdown curve from above zero": changed(TREE, ("drawB 0 0", "drawB 20 0.6")),
    "meter on the main": with_valve_on_main(
        "meter J2 J3 300 GPV sq 0", CURVES="\n".join(f"sq {q} {(q / 200) ** 2}" for q in range(0, 501, 20))
    ),
    "two pumps into one junction": changed(TREE, ("PC C c2", "PC C J2")),
    "pump straight into the outlet": changed(TREE, ("PC C c2", "PC C Works"), ("C 13.5", "C 11")),
    "wells in a row": changed(TREE, ("pc J1 c2", "pc a2 c2")),
    "outlet a tank": changed(TREE, ("Works 40\n", ""), TANKS="Works 37 3 0 5 20 0"),
    "well a tank": changed(TREE, ("C 13.5\n", ""), TANKS="C 10 3.5 0 5 1000 0"),
    "head pattern": changed(
        TREE, ("C 13.5", "C 13.5 tide"), PATTERNS="tide 1 0.5", TIMES="Pattern Start 1:00"
    ),
    "one reservoir under two wells": changed(TREE, ("gb B b1", "gb A b1"), ("\nB 11", ""), ("B 300 0\n", "")),
    "ring on a side branch": changed(
        TREE,
        JUNCTIONS="Y 20\nZ 20",
        PIPES="\n".join(f"r{a} {a} {b} 50 100 115" for a, b in ("XY", "YZ", "ZX")),
    ),
    "town beyond the outlet": changed(
        TREE,
        JUNCTIONS="Y 20 50\nZ 20 50",
        PIPES="t1 Y Z 50 100 115\nt2 Y Z 90 100 115",
        PUMPS="Town Works Y HEAD one",
    ),
    "loop": changed(TREE, ("0 Closed", "0 Open")),
    "twin mains": changed(TREE, PIPES="twin J1 J2 520 150 90"),
    "two pumps in a well": changed(TREE, PUMPS="PA2 a1 a2 HEAD one"),
    "tank on a branch": changed(TREE, TANKS="T 38 2 0 4 9 0", PIPES="pt X T 9 100 115"),
    "tank on the way": changed(TREE, ("J1 20\n", ""), TANKS="J1 42 2 0 4 9 0"),
    "large demand on the way": changed(TREE, ("J1 20", "J1 20 90")),
    "a junction named outlet": TREE.replace("J1", "outlet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_real_models_give_epanets_flows(tmp_path, form):
    site = imported(tmp_path, FORMS[form]).site
    assert len(site.wells) == 4
    for speed in (1.0, 0.8):
        assert_same_flows(tmp_path, site, speed=speed)


def test_junction_outlet_gets_epanets_head_and_says_so(tmp_path):
    result = imported(tmp_path, changed(TREE, STATUS="PA 0.9\nPB 0.9"), outlet="J1")
    speeds = {"PA": 0.9, "PB": 0.9, "PC": 1}
    head = epanet_solution(tmp_path / "model.inp", tmp_path / "model.rpt", speeds, node="J1")
    assert result.site.outlets[0].head.at(0) == pytest.approx(head, abs=1e-3)
    assert_same_flows(tmp_path, result.site, speed=(0.9, 0.9, 1))
    assumed = " ".join(result.findings.assumed)
    assert "EPANET's solution" in assumed
    assert "pump PA runs at speed 0.9" in assumed
    assert any("PD" in note and "beyond the outlet" in note for note in result.findings.left_out)


def test_outlet_that_is_only_a_demand_gets_the_head_that_the_pumps_give(tmp_path):
    result = imported(tmp_path, changed(TREE, ("Works 40\n", ""), JUNCTIONS="Works 25 200"))
    assert site_flows(result.site, dict.fromkeys(("PA", "PB", "PC", "PD"), 1)).sum() == pytest.approx(
        200, rel=0.005
    )
    assert result.site.demand.at(0) * 3600 == pytest.approx(200)


def test_outlet_that_takes_no_water_has_its_head_marked(tmp_path):
    result = imported(tmp_path, changed(TREE, ("Works 40\n", ""), JUNCTIONS="Works 25"))
    assert "outlet.head_m" in placeholders_in(result.text)


def test_pump_that_is_off_in_the_model_is_imported_and_checked_running(tmp_path):
    plain = imported(tmp_path, TREE)
    text = changed(
        TREE,
        ("HEAD many", "HEAD many PATTERN night"),
        PATTERNS="night 0 1",
        STATUS="PA Closed",
        CONTROLS="LINK PB CLOSED AT TIME 0",
    )
    result = imported(tmp_path, text)
    assert [w.epanet_flow for w in result.wells] == pytest.approx(
        [w.epanet_flow for w in plain.wells], rel=1e-4
    )
    assert any("pump PA is off" in note for note in result.findings.assumed)
    assert any("controls" in note and "pump PB" in note for note in result.findings.left_out)


def test_flow_control_valves_become_limits(tmp_path):
    text = changed(with_valve_on_main("cap J2 J3 300 FCV 200 0"), (THROTTLE, "tb b2 b3 125 FCV 45 0"))
    site = imported(tmp_path, text).site
    assert site.wells[1].max_flow * 3600 == pytest.approx(45)
    (group,) = site.groups
    assert (group.wells, group.max_flow.at(0) * 3600) == ((0, 1, 2, 3), pytest.approx(200))


def test_draw_offs_before_the_outlet_are_demands(tmp_path):
    result = imported(tmp_path, changed(TREE, ("a2 20", "a2 20 15"), EMITTERS="X 0.5"))
    assert any("Emitters" in note and "junction X" in note for note in result.findings.assumed)
    assert_same_flows(tmp_path, result.site)


def test_closed_pipes_dead_ends_and_cut_off_wells_are_named(tmp_path):
    result = imported(tmp_path, changed(TREE, STATUS="pc Closed"))
    assert [well.name for well in result.wells] == ["A", "B", "D"]
    left_out = " ".join(result.findings.left_out)
    for words in ("pump PC", "reservoir C", "pipe stub", "pipe cross", "pipe pc"):
        assert words in left_out


def test_closed_standby_pump_is_named_and_left_out(tmp_path):
    result = imported(tmp_path, changed(TREE, PUMPS="Spare a1 a2 HEAD many", STATUS="Spare Closed"))
    assert any("pump Spare" in note for note in result.findings.left_out)
    assert_same_flows(tmp_path, result.site)


def test_close_takes_out_a_pump_and_a_check_valve(tmp_path):
    text = changed(TREE, PUMPS="Spare a1 a2 HEAD many", PIPES="twin J1 J2 400 250 115 0 CV")
    result = imported(tmp_path, text, close=["Spare", "twin"])
    plain = imported(tmp_path, TREE)
    assert [w.epanet_flow for w in result.wells] == pytest.approx(
        [w.epanet_flow for w in plain.wells], rel=1e-4
    )
    assert_same_flows(tmp_path, result.site)
