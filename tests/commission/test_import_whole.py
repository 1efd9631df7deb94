"""A whole model: its tanks, patterns, prices, controls and warnings."""

import json
from contextlib import chdir
from itertools import pairwise

import numpy as np
import pytest
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.commission.epanet.importer import import_epanet
from mpc.config.errors import InputError
from mpc.config.files import text as text_files
from mpc.config.load import load_site
from tests.commission.models import assert_same_flows, changed, epanet_day, imported, town, tree_field
from tests.config.files import HOUR, posix
from tests.support import outside

TOWN = town()
START = posix("2024-01-01T13:00Z")
RULES = (
    "RULE a\nIF PUMP PA2 STATUS IS OPEN\nTHEN PIPE m1 STATUS IS OPEN\nAND PIPE ring STATUS IS CLOSED\n"
    "RULE b\nIF PUMP PA2 STATUS IS CLOSED\nTHEN PIPE m1 STATUS IS CLOSED\nAND PIPE ring STATUS IS OPEN"
)


def whole(folder, text):
    return imported(folder, text, outlet=[])


def pipes(site):
    return {pipe.name: pipe for pipe in site.pipes}


@pytest.mark.parametrize(("units", "friction"), [("CMH", "H-W"), ("GPM", "D-W"), ("LPS", "C-M")])
def test_looped_town_arrives_in_si_and_gives_epanets_flows(tmp_path, units, friction):
    result = whole(tmp_path, town(units, friction))
    site, (tank,) = result.site, result.site.tanks
    assert [pump.name for pump in site.pumps] == ["A/PA2", "A/PA", "B", "C", "D"]
    assert (tank.name, tank.floor, tank.area) == ("Works", 37, pytest.approx(100 * np.pi, rel=1e-5))
    levels = np.array([tank.min_volume, tank.initial_volume, tank.final_volume, tank.max_volume]) / tank.area
    assert levels == pytest.approx([0.05, 3, 3, 5.95])
    assert site.positions["J2"] == pytest.approx((700, 50), abs=0.01)
    assert all(well.agrees for well in result.wells)
    assert_same_flows(tmp_path, site, units, 0.85, START)


def test_patterns_and_prices_start_where_the_models_do(tmp_path):
    result = whole(tmp_path, TOWN)
    assert result.start.isoformat() == "2024-01-01T13:00:00"
    # The patterns' steps last two hours, and the model starts in the middle of their second.
    homes, works = np.array([1, 1.6, 1.6, 1, 1, 0.4, 0.4, 1]), np.array([1.5, 0.5, 0.5, 1.5] * 2)
    assert result.site.demand.means(START, HOUR, 8) * HOUR == pytest.approx(69 * homes + 50 * works + 10)
    assert result.site.tariff.price.means(START, HOUR, 6) == pytest.approx([0.3, 0.2, 0.2, 0.1, 0.1, 0.3])


@pytest.mark.parametrize(
    "rules",
    [
        RULES,
        "RULE a\nIF LINK PA2 STATUS NOT CLOSED\nTHEN PIPE m1 STATUS IS OPEN\nAND PIPE ring STATUS IS CLOSED\n"
        "ELSE PIPE m1 STATUS IS CLOSED\nAND PIPE ring STATUS IS OPEN",
    ],
    ids=["two rules", "else"],
)
def test_rules_that_switch_a_pipe_with_a_pump_are_taken(tmp_path, rules):
    text = changed(TOWN, RULES=rules, STATUS="m1 Closed")
    result = whole(tmp_path, text)
    assert (pipes(result.site)["m1"].open_while, pipes(result.site)["ring"].closed_while) == (0, 0)
    assert all(well.agrees for well in result.wells)
    without = pipes(imported(tmp_path, text, [], close=["PA2"]).site)
    assert "m1" not in without
    assert without["ring"].closed_while is None


def test_other_controls_are_listed_and_their_links_stay_as_at_the_start(tmp_path):
    text = changed(
        TOWN,
        CONTROLS="LINK ring CLOSED AT TIME 0\nLINK ring OPEN AT TIME 5\n"
        "LINK PB CLOSED IF NODE Works ABOVE 4\n"
        "LINK cross CLOSED IF NODE Works ABOVE 5\nLINK m2 CLOSED AT TIME 0 DISABLED",
        RULES="RULE half\nIF PUMP PC STATUS IS OPEN\nTHEN PIPE m1 STATUS IS CLOSED",
    )
    result = whole(tmp_path, text)
    left_out = " ".join(result.findings.left_out)
    for words in ("pipe ring (2 controls)", "pump PB (1 control)", "pipe m1 (rule half)"):
        assert words in left_out
    assert "ring" not in pipes(result.site)
    assert pipes(result.site)["m1"].closed_while is None
    (tank,) = result.site.tanks
    assert tank.max_volume / tank.area == pytest.approx(4.95)  # at 5 m, pipe cross would close


def test_epanets_warnings_are_passed_on(tmp_path):
    assert whole(tmp_path, changed(TOWN, ("Duration 24", "Duration 2"))).findings.warnings == []
    result = whole(tmp_path, changed(TOWN, ("X 20", "X 90"), ("one 70 50", "one 70 5")))
    said = " ".join(result.findings.warnings)
    assert "Negative pressures, at 0:00" in said
    assert "Pump PA closed because cannot deliver head" in said
    assert "Negative pressures" in result.text


def test_tank_that_the_pumps_cannot_refill_gets_a_lower_final_level(tmp_path):
    text = changed(TOWN, TANKS="High 70 3 0 6 30 0", PIPES="down High X 2000 80 115")
    site = whole(tmp_path, text).site
    _, levels = epanet_day(tmp_path, {"PA": [1]})
    high, works = site.tanks
    assert works.final_volume == works.initial_volume
    assert high.final_volume / high.area == pytest.approx(3 - 1.1 * (3 - levels["High"][-1]), abs=0.01)


@pytest.mark.parametrize("level", [0, 6])
def test_tank_that_starts_empty_or_full_does_not_spoil_the_comparison(tmp_path, level):
    result = whole(tmp_path, changed(TOWN, ("3 0 6 20 0", f"{level} 0 6 20 0")))
    assert all(well.agrees for well in result.wells)


def test_tank_that_epanet_shuts_when_full_is_named(tmp_path):
    def shut(diameter_m):
        text = changed(TOWN, ("3 0 6 20 0", "3 0 6 90 0"), TANKS=f"Low 30 3 0 6 {diameter_m} 0")
        left_out = whole(tmp_path, changed(text, PIPES="down Low X 200 80 115")).findings.left_out
        return [note for note in left_out if "altitude valve" in note]

    assert "shuts tank Low when full." in shut(4)[0]
    assert not shut(90)


def test_tank_behind_a_level_controlled_link_is_named_as_the_one_to_leave_out(tmp_path):
    text = changed(
        TOWN,
        TANKS="Low 30 3 0 6 12 0",
        JUNCTIONS="Y 20",
        PIPES="gate X Y 10 100 115\ndown Y Low 200 100 115",
        CONTROLS="LINK gate CLOSED IF NODE Low ABOVE 5\nLINK gate OPEN IF NODE Low BELOW 1",
    )
    (note,) = (note for note in whole(tmp_path, text).findings.left_out if "altitude valve" in note)
    assert "closes pipe gate at a high level of tank Low" in note
    assert "add --close down to leave out tank Low" in note
    without = imported(tmp_path, text, [], ["down"])
    assert [tank.name for tank in without.site.tanks] == ["Works"]
    assert "Tanks and reservoirs that are cut off from the site: tank Low." in without.findings.left_out


@pytest.mark.parametrize("outlet", [[], "Works"])
@pytest.mark.parametrize("bore", [80, 0.0001])
def test_demands_that_are_cut_off_are_listed_and_do_not_spoil_the_comparison(tmp_path, outlet, bore):
    pipes = f"lane X Farm 90 {bore} 115\nyard Farm Barn 20 80 115"
    result = imported(
        tmp_path, changed(TOWN, JUNCTIONS="Farm 20 50\nBarn 20 30", PIPES=pipes), outlet, ["lane"]
    )
    listed = "80 m³/h on average: junction Farm (50 m³/h), junction Barn (30 m³/h)."
    assert f"Demands that no plan supplies, {listed}" in result.findings.left_out
    assert all(well.agrees for well in result.wells)
    assert "Farm" not in " ".join(result.findings.warnings)


def test_straight_volume_curve_gives_the_area(tmp_path):
    text = changed(TOWN, ("0 6 20 0", "0 6 20 0 box"), CURVES="box 0 50\nbox 3 650\nbox 6 1250")
    assert whole(tmp_path, text).site.tanks[0].area == pytest.approx(200)


def test_reservoir_is_a_works_unless_it_supplies_the_network(tmp_path):
    site = whole(tmp_path, changed(tree_field(), RESERVOIRS="Lake 45", PIPES="in Lake X 900 80 115")).site
    assert {outlet.name: outlet.two_way for outlet in site.outlets} == {"Lake": True, "Works": False}
    assert [demand.name for demand in site.demands] == ["Works"]
    assert_same_flows(tmp_path, site)


def test_junction_outlet_beside_a_tank_is_what_passes_it(tmp_path):
    text = changed(
        TOWN, JUNCTIONS="Y 0 12 works\nZ 20", PIPES="z J1 Z 9 100 115", VALVES="v Z Y 100 PRV 20 0"
    )
    site = imported(tmp_path, text, ["Z"]).site
    (passing,) = [demand.flow for demand in site.demands if demand.name == "Z"]
    assert not site.outlets
    assert passing.means(START, HOUR, 4) * HOUR == pytest.approx([18, 6, 6, 18], abs=0.01)


@pytest.mark.parametrize(
    ("added", "words"),
    [
        ({"ENERGY": "Pump PB Price 0.5"}, "The energy prices of pump PB"),
        ({"TANKS": "Spare 30 3 0 6 9 0"}, "no link: tank Spare"),
        ({"ENERGY": "Demand Charge 9"}, "demand charge of 9"),
        ({"OPTIONS": "Demand Model PDA\nRequired Pressure 15"}, "pressure is below 15 m"),
        ({"CURVES": "bad 0 -9\nbad 50 70", "ENERGY": "Pump PB Efficiency bad"}, "curve of pump PB leaves"),
        ({"PIPES": "future J1 c2 100 0.001 115"}, "as good as closed: pipe future"),
    ],
)
def test_what_a_site_cannot_hold_is_said(tmp_path, added, words):
    findings = whole(tmp_path, changed(TOWN, **added)).findings
    assert words in " ".join(findings.assumed + findings.left_out)


def large_import(folder, *options):
    street = ["X", *(f"s{n}" for n in range(120))]
    text = changed(
        TOWN,
        JUNCTIONS="\n".join(f"{name} 15 0.1 homes" for name in street[1:]),
        PIPES="\n".join(f"to{b} {a} {b} 10 100 115" for a, b in pairwise(street)),
    )
    (folder / "model.inp").write_text(text)
    with chdir(folder):
        words = ["import-epanet", "model.inp", "--out", "site.toml", "--json", *options]
        return CliRunner().invoke(build_app(words[0]), words)


def test_large_network_gets_a_file_of_its_own_and_takes_limits(tmp_path):
    report = json.loads(large_import(tmp_path).stdout)
    assert (report["network_file"], report["start"]) == ("site.network.toml", "2024-01-01T13:00:00")
    assert report["agrees_with_epanet"]
    assert set(report["wells"]["A"]["pumps"]) == {"PA", "PA2"}
    with (tmp_path / "site.toml").open("a") as file:
        file.write("[junctions.s119]\nmin_pressure_m = 20\n")
    assert load_site(tmp_path / "site.toml").junctions[0].elevation == 15


@pytest.mark.parametrize("before", [None, "mine"])
def test_both_files_are_written_or_neither(tmp_path, monkeypatch, before):
    def disk_full(path, content, write=text_files.write_file):
        if path.name == "site.toml":
            raise InputError.at(path, "cannot be written", "Choose another path")
        write(path, content)

    network = tmp_path / "site.network.toml"
    if before:
        network.write_text(before)
        assert large_import(tmp_path).exit_code
    monkeypatch.setattr(text_files, "write_file", disk_full)
    assert large_import(tmp_path, "--force").exit_code
    assert not (tmp_path / "site.toml").exists()
    assert (network.read_text() if network.exists() else None) == before


@pytest.mark.parametrize(
    ("file", "tanks"), [("Net1", 1), ("vitens_pump-cv", 0), ("kwb_wellfield_Example1", 2)]
)
def test_published_model_imports_whole_and_gives_epanets_flows(file, tanks):
    result = import_epanet(outside(f"data/epanet/{file}.inp"))
    assert len(result.site.tanks) == tanks
    assert all(well.agrees for well in result.wells)
