"""The model as people save it, the map, and the file that is written."""

import json
import re

import pytest

from mpc.commission.placeholders import placeholders_in, without_lapsed_marks
from mpc.config.load import load_site
from tests.commission.models import changed, imported, tree_field
from tests.support import wellmpc

TREE = tree_field()
DANISH = re.sub(r"\bA\b", "Brønd_Ø1", TREE)


def with_map(text, place):
    network, _, lines = text.partition("[COORDINATES]\n")
    rows = [line.split() for line in lines.splitlines() if line]
    moved = [f"{name} {' '.join(map(str, place(float(x), float(y))))}" for name, x, y in rows]
    return f"{network}[COORDINATES]\n" + "\n".join(moved) + "\n"


@pytest.mark.parametrize(
    "saved",
    [
        DANISH.replace("\n", "\r\n").encode("cp1252"),
        DANISH.encode("utf-8-sig"),
        DANISH.replace("\n", "\r\n").encode("utf-16"),
        DANISH.replace("\n", "\r").encode(),
        DANISH.replace(" 20\n", "\u00a020\t; a comment\n").replace("[PIPES]", " [pipes] ").encode(),
        changed(DANISH, JUNCTIONS="Stray 0", QUALITY="Gone 1", OPTIONS="Hydraulics Use x.hyd").encode(),
    ],
    ids=["ansi", "bom", "utf-16", "cr", "typed", "leftovers"],
)
def test_saved_forms_give_the_same_site(tmp_path, saved):
    result = imported(tmp_path, saved)
    assert result.wells[0].name == "Brønd_Ø1"
    assert (
        result.text.replace("# - Nodes with no link: junction Stray.\n", "")
        == imported(tmp_path, DANISH).text
    )


@pytest.mark.parametrize("name", ["Скважина1", "a.b", "w#1\\'x", "<b>=1+1", "é" * 31, "007"])
def test_odd_ids_stay_names(tmp_path, name):
    result = imported(tmp_path, re.sub(r"\b(A|PA)\b", lambda _: name, TREE))
    (tmp_path / "site.toml").write_text(result.text, encoding="utf-8")
    site = load_site(tmp_path / "site.toml")
    assert (site.wells[0].name, site.pumps[0].type.name) == (name, name)


def test_quoted_id_with_a_space_is_found(tmp_path):
    result = imported(tmp_path, TREE.replace("Works", '"Water works"'), outlet="water works")
    assert result.site.outlets[0].head.at(0) == 40


def test_section_of_another_program_is_named(tmp_path):
    result = imported(tmp_path, changed(TREE, ZONES="J1 north"))
    assert any("[ZONES]" in note for note in result.findings.left_out)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (with_map(tree_field("GPM"), lambda x, y: (x * 0.3048, y * 0.3048)), "metres"),
        (with_map(TREE, lambda x, y: (x / 0.3048, y / 0.3048)), "feet"),
        (with_map(TREE, lambda x, y: (12 + x / 55_597, 60 + y / 111_195)), "degrees"),
    ],
    ids=["metres", "feet", "degrees"],
)
def test_maps_unit_is_told_from_the_pipes_lengths(tmp_path, text, unit):
    result = imported(tmp_path, text)
    a, _, c, _ = result.site.wells
    assert (c.x - a.x, c.y - a.y) == pytest.approx((300, 400), abs=0.1)
    assert f"The map's coordinates are in {unit}." in result.findings.assumed


@pytest.mark.parametrize(
    ("text", "marked"),
    [
        (TREE, ""),
        (TREE.partition("[COORDINATES]")[0], "ABCD"),
        (with_map(TREE, lambda x, y: (x / 20, y / 20)), "ABCD"),
        (changed(TREE, ("B 300 0", "B 0 0")), "B"),
    ],
    ids=["to scale", "no map", "sketch", "coincident"],
)
def test_places_that_cannot_be_trusted_are_marked(tmp_path, text, marked):
    found = placeholders_in(imported(tmp_path, text).text)
    assert [key for key in found if key.endswith("x_m")] == [f"wells.{name}.x_m" for name in marked]


def test_mark_is_lifted_when_the_value_changes(tmp_path):
    text = imported(tmp_path, TREE).text
    radii = [f"wells.{name}.radius_m" for name in "ABCD"]
    aquifer = ["aquifer.transmissivity_m2_s", "aquifer.storativity"]
    assert placeholders_in(text) == ["demand.flow_m3_h", *aquifer, *radii]
    assert placeholders_in(text.replace("radius_m = 0.15", "radius_m = 0.1")) == [
        "demand.flow_m3_h",
        *aquifer,
    ]


def test_only_lapsed_marks_are_removed(tmp_path):
    text = imported(tmp_path, TREE).text.replace("storativity = 0.0005", "storativity = 0.0002")
    cleaned = without_lapsed_marks(text)
    assert "\nstorativity = 0.0002\n" in cleaned
    assert placeholders_in(cleaned) == placeholders_in(text)


def test_command_keeps_an_existing_file_unless_forced(tmp_path):
    (model := tmp_path / "model.inp").write_text(TREE)
    (out := tmp_path / "site.toml").write_text("mine")
    arguments = ("import-epanet", model, "--outlet", "Works", "--out", out, "--json")
    refused = wellmpc(*arguments)
    assert (refused.returncode, refused.stdout, out.read_text()) == (2, "", "mine")
    assert "--force" in refused.stderr

    report = json.loads(wellmpc(*arguments, "--force", check=True, cwd=tmp_path).stdout)
    assert report["agrees_with_epanet"]
    assert report["wells"]["B"]["pump"] == "PB"
    assert report["assumed"] and report["left_out"] and report["to_fill_in"]
    assert len(load_site(out).wells) == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.inp", "site.toml"]
