"""What a site cannot model is refused, element by element."""

import re

import pytest

from mpc.commission.epanet.importer import import_epanet
from mpc.config.errors import InputError
from tests.commission.models import changed, imported, town, tree_field
from tests.support import outside

TREE, TOWN = tree_field(), town()
THROTTLE = "tb b2 b3 125 TCV 12 99"
ISLAND = changed(TOWN, JUNCTIONS="U 20\nV 20", PIPES="uv U V 90 80 115")
MAIN = "m1 J1 J2 400 250 115 0"

REFUSED = {
    "booster": (changed(TREE, (MAIN, ""), PUMPS="Boost J1 J2 HEAD one"), ["pump Boost", "series"]),
    "two stages": (changed(TREE, (THROTTLE, ""), PUMPS="Upper b2 b3 HEAD one"), ["pump Upper", "series"]),
    "siphon": (
        changed(TREE, RESERVOIRS="E 9", PIPES="se E d1 50 100 115"),
        ["reservoir E", "reservoir D", "PD"],
    ),
    "suction loop": (changed(TREE, PIPES="sd2 D d1 50 100 115"), ["loop", "--close sd"]),
    "bypass": (changed(TREE, PIPES="by a1 a2 1 100 115 0 CV"), ["pump PA", "pipe by", "--close by"]),
    "bypass that joins the delivery pipe's end": (
        changed(TREE, PIPES="by a1 J1 1 100 115 0 CV"),
        ["pump PA", "--close by"],
    ),
    "check valve the wrong way": (
        changed(TREE, ("pb b3 J1", "pb J1 b3")),
        ["pipe pb", "away from the outlet"],
    ),
    "constant power": (changed(TREE, ("HEAD one", "POWER 15")), ["pump PA", "constant power"]),
    "rising curve": (changed(TREE, ("many 20 63", "many 20 67")), ["pump PC", "rises", "point 2"]),
    "level for drawdown": (changed(TREE, ("drawB 0 0", "drawB 0 11")), ["valve gb", "falls", "point 2"]),
    "reducing valve": (changed(TREE, (THROTTLE, "tb b2 b3 125 PRV 15 0")), ["valve tb (PRV)", "pressure"]),
    "sustaining valve": (changed(TREE, (THROTTLE, "tb b2 b3 125 PSV 35 0")), ["valve tb (PSV)", "pressure"]),
    "breaker valve": (changed(TREE, (THROTTLE, "tb b2 b3 125 PBV 5 0")), ["valve tb (PBV)", "pressure"]),
    "straight loss on the main": (
        changed(TREE, (MAIN, ""), VALVES="f J1 J2 250 GPV drawB 0"),
        ["valve f (GPV)"],
    ),
    "well as an inflow": (changed(TREE, ("X 20", "X 20 -60")), ["junction X", "inflow"]),
    "outlet cut off": (changed(TREE, STATUS="m2 Closed"), ["pump PA", "pump PD", "no open path"]),
    "undefined node": (changed(TREE, ("m1 J1 J2", "m1 J1 J9")), ["line 31", "undefined node J9"]),
    "decimal comma": (changed(TREE, ("C 13.5", "C 13,5")), ["line 19", "13,5", "decimal point"]),
    "not a number": (changed(TREE, ("J2 400", "J2 nan")), ["m1", "finite"]),
    "long id": (changed(TREE, ("stub", "s" * 40)), ["line 33", "31 letters"]),
    "roughness of another law": (changed(TREE, ("H-W", "D-W")), ["pipe pa", "roughness"]),
    "no network": ("time,flow\n1,2\n", ["not an EPANET network"]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_elements_and_the_cause(tmp_path, case):
    text, words = REFUSED[case]
    with pytest.raises(InputError) as refusal:
        imported(tmp_path, text)
    for word in words:
        assert word in str(refusal.value)


def test_unknown_outlet_suggests_the_nearest(tmp_path):
    with pytest.raises(InputError, match=r"no node named 'Work'.*'Works'"):
        imported(tmp_path, TREE, outlet="Work")


REFUSED_WHOLE = {
    "pumps with no tank": (
        changed(TREE, ("Works 40\n", ""), JUNCTIONS="Works 25 200"),
        ["pump PA", "no way"],
    ),
    "levels out of order": (changed(TOWN, ("3 0 6 20 0", "3 6 1 20 0")), ["tank Works", "out of order"]),
    "level above the top": (changed(TOWN, ("3 0 6 20 0", "7 0 6 20 0")), ["tank Works", "out of order"]),
    "no room in the tank": (changed(TOWN, ("3 0 6 20 0", "3 3 3 20 0")), ["tank Works", "level"]),
    "demand behind a closed pipe": (
        changed(TOWN, JUNCTIONS="Farm 20 5", PIPES="lane X Farm 90 80 115 0 Closed"),
        ["junction Farm", "--close lane"],
    ),
    "demand behind a pipe that is yet to be sized": (
        changed(TOWN, JUNCTIONS="Farm 20 5", PIPES="lane X Farm 90 0.0001 115"),
        ["junction Farm", "under a millimetre", "--close lane"],
    ),
    "pump that draws from a supply zone": (
        changed(TOWN, ("d1 20", "d1 20 5"), PIPES="sd2 D d1 50 100 115"),
        ["pump PD", "booster"],
    ),
    "demand with no pipe": (changed(TOWN, JUNCTIONS="Farm 20 5"), ["junction Farm", "no open link"]),
    "demand behind a check valve": (
        changed(TOWN, JUNCTIONS="Farm 20 5", PIPES="lane Farm X 90 80 115 0 CV"),
        ["junction Farm", "reach"],
    ),
    "pipe that is joined to nothing": (ISLAND, ["junction U", "junction V", "no way", "--close uv"]),
    "bypass": (changed(TOWN, PIPES="by d1 J2 1 100 115 0 CV"), ["pump PD", "--close by"]),
}


@pytest.mark.parametrize("case", REFUSED_WHOLE)
def test_refusal_of_a_whole_model_names_the_elements(tmp_path, case):
    text, words = REFUSED_WHOLE[case]
    with pytest.raises(InputError) as refusal:
        imported(tmp_path, text, outlet=[])
    for word in words:
        assert word in str(refusal.value)


def test_isolated_pipe_that_is_left_out_does_not_stop_the_comparison(tmp_path):
    assert all(well.agrees for well in imported(tmp_path, ISLAND, [], close=["uv"]).wells)


@pytest.mark.parametrize("outlet", [[], ["J1"]])
def test_bypass_is_blamed_although_a_booster_has_one_too(tmp_path, outlet):
    text = changed(
        TREE,
        PIPES="by a1 J1 1 100 115 0 CV",
        PUMPS="Boost J1 J2 HEAD one",
    )
    with pytest.raises(InputError, match=r"pump PA: .* Add --close by to") as refusal:
        imported(tmp_path, text, outlet)
    assert len(refusal.value.mistakes) == 1
    assert "A" in [well.name for well in imported(tmp_path, text, "J1", close=["by"]).wells]


def advised_outlets(refusal):
    return list(dict.fromkeys(re.findall(r"--outlet (\S+)", str(refusal.value))))


@pytest.mark.parametrize("case", ["booster", "two stages", "reducing valve", "straight loss on the main"])
def test_outlets_that_a_refusal_advises_lead_to_a_site(tmp_path, case):
    with pytest.raises(InputError) as refusal:
        imported(tmp_path, REFUSED[case][0], outlet=[])
    assert advised_outlets(refusal)
    result = imported(tmp_path, REFUSED[case][0], advised_outlets(refusal))
    assert len(result.wells) == 4
    if case == "two stages":
        assert any("pump Upper" in note for note in result.findings.left_out)
    else:
        assert all(well.agrees for well in result.wells)


def test_published_model_with_a_booster_is_cut_short_of_it():
    with pytest.raises(InputError, match="pump pmp6: a booster") as refusal:
        import_epanet(path := outside("data/epanet/van_zyl.inp"))
    (well,) = import_epanet(path, advised_outlets(refusal)).wells
    assert [(pump.id, pump.agrees) for pump in well.pumps] == [("pmp1", True), ("pmp2", True)]


BERLIN = "kwb_wellfield_Example2"


@pytest.mark.parametrize(
    ("file", "outlet", "close", "wells"),
    [
        ("Net1", "11", [], ["9"]),
        ("van_zyl", "n3", ["pmp2"], ["r1"]),
        ("vitens_pump-cv", "3", ["2"], ["1"]),
        ("vitens_pump-cv", "4", ["3"], ["1"]),
        (BERLIN, "Nf6c", ["pmpW3p2"], ["R3", "R2", "R1"]),
        (BERLIN, "Nf66", [], ["RA"]),
    ],
)
def test_tree_of_a_published_model_gives_epanets_flows(file, outlet, close, wells):
    result = import_epanet(outside(f"data/epanet/{file}.inp"), outlet, close)
    assert [well.name for well in result.wells] == wells
    for well in result.wells:
        assert well.flow == pytest.approx(well.epanet_flow, rel=0.005)
        assert well.flow > 0


@pytest.mark.parametrize("outlet", ["A", "B", "C", "D", "a1", "d1"])
def test_outlet_on_the_suction_side_is_never_advised_again(tmp_path, outlet):
    (path := tmp_path / "model.inp").write_text(TREE, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        import_epanet(path, outlet)
    assert not re.search(rf"--outlet ({outlet}|[a-d]1)\b", str(caught.value))
