"""What a site cannot model is refused, element by element."""

import re

import pytest

from mpc.commission.epanet.importer import import_epanet
from mpc.config.errors import InputError
from tests.commission.models import changed, epanet_solution, imported, tree_field
from tests.support import outside

TREE = tree_field()
THROTTLE = "tb b2 b3 125 TCV 12 99"
MAIN = "m1 J1 J2 400 250 115 0"

REFUSED = {
    "loop": (changed(TREE, ("0 Closed", "0 Open")), ["loop", "pipe cross", "pipe pa", "pipe pc"]),
    "booster": (
        changed(TREE, (MAIN, ""), PUMPS="Boost J1 J2 HEAD one"),
        ["pump Boost", "series", "PA", "PC"],
    ),
    "two stages": (
        changed(TREE, (THROTTLE, ""), PUMPS="Upper b2 b3 HEAD one"),
        ["Upper", "series with pump PB."],
    ),
    "two pumps": (
        changed(TREE, PUMPS="PA2 a1 a2 HEAD one"),
        ["reservoir A", "two pumps", "pump PA2", "--close"],
    ),
    "siphon": (
        changed(TREE, RESERVOIRS="E 9", PIPES="se E d1 50 100 115"),
        ["reservoir E", "reservoir D", "PD"],
    ),
    "suction loop": (changed(TREE, PIPES="sd2 D d1 50 100 115"), ["loop", "pipe sd2"]),
    "bypass": (changed(TREE, PIPES="by a1 a2 1 100 115 0 CV"), ["pump PA", "pipe by"]),
    "second outlet": (
        changed(TREE, TANKS="T 38 2 0 4 9 0", PIPES="pt X T 9 100 115"),
        ["tank T", "second outlet"],
    ),
    "tank on the way": (changed(TREE, ("J1 20\n", ""), TANKS="J1 40 2 0 4 9 0"), ["tank J1", "--outlet J1"]),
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
    "large demand": (changed(TREE, ("J1 20", "J1 20 90")), ["junction J1", "90 m³/h", "drawn off"]),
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


def test_pipe_offered_for_a_parallel_pair_carries_the_same_flow(tmp_path):
    speeds = dict.fromkeys(("PA", "PB", "PC", "PD"), 1)
    with pytest.raises(InputError, match="parallel") as refusal:
        imported(tmp_path, changed(TREE, (MAIN, "m1 J1 J2 400 120 115 0\ntwin J1 J2 520 150 90")))
    pair = epanet_solution(tmp_path / "model.inp", tmp_path / "model.rpt", speeds)
    offer = re.search(r"one pipe of (\S+) m and (\S+) mm with C = (\S+)", str(refusal.value))
    imported(tmp_path, changed(TREE, (MAIN, f"m1 J1 J2 {' '.join(offer.groups())}")))
    assert epanet_solution(tmp_path / "model.inp", tmp_path / "model.rpt", speeds) == pytest.approx(
        pair, rel=1e-3
    )


BERLIN = "kwb_wellfield_Example2"


@pytest.mark.parametrize(
    ("file", "outlet", "words"),
    [
        ("Net1", "2", ["loop", "pipe 111", "pipe 113", "--outlet 11"]),
        (
            "van_zyl",
            "t6",
            ["pump pmp6: it is in series", "two pumps", "pump pmp1, pump pmp2", "tank t5", "loop"],
        ),
        ("vitens_pump-cv", "3", ["reservoir 4: it is a second outlet"]),
        (BERLIN, "tankR", ["loop", "pump pmpW3p1, pump pmpW3p2", "--outlet Nf6c", "--outlet Nf66"]),
    ],
)
def test_published_model_is_refused_with_its_true_cause(file, outlet, words):
    with pytest.raises(InputError) as refusal:
        import_epanet(outside(f"data/epanet/{file}.inp"), outlet)
    for word in words:
        assert word in str(refusal.value)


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
