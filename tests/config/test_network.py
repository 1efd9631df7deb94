"""Networks in the site file: how they are read, and what is refused."""

import pytest
import tomlkit

from mpc.config.load import load_site, parse_site
from tests.config.files import HOUR, posix, refusal
from tests.support import CASES, merged, write_site

MONDAY = posix("2024-01-01T00:00Z")


def pipe(start, end, **keys):
    return {"from": start, "to": end, "length_m": 100, "diameter_mm": 150, "hazen_williams_c": 120, **keys}


def well(x, pump):
    return {"x_m": x, "y_m": 0, "radius_m": 0.2, "rest_head_m": 10, "pump": pump}


CURVE = {"flow_m3_h": [0, 50, 100], "head_m": [70, 60, 30], "efficiency": 0.7}
PIPES = [pipe("W1", "A"), pipe("W2", "B"), pipe("A", "B"), pipe("B", "C"), pipe("C", "A"), pipe("C", "Tower")]
TOWER = {"floor_m": 40, "area_m2": 50, "min_level_m": 1, "max_level_m": 5, "initial_level_m": 3}
RING = {
    "format": 1,
    "control": {"step": "1h", "horizon": 4},
    "aquifer": {"model": "theis", "transmissivity_m2_s": 0.01, "storativity": 0.001},
    "pumps": {"Big": CURVE, "Small": CURVE},
    "wells": {"W1": well(0, "Big"), "W2": well(200, ["Big", "Small", "Big"])},
    "pipes": PIPES,
    "tanks": {"Tower": TOWER},
    "patterns": {"homes": {"values": [0.5, 1.5], "interval": "2h", "start": "2024-01-01T01:00"}},
    "junctions": {
        "A": {"base_demand_m3_h": {"homes": 30}, "elevation_m": 12},
        "B": {"base_demand_m3_h": {"homes": 10}, "demand_m3_h": 7},
    },
}


def ring(**changes):
    return parse_site(merged(RING, changes), CASES / "ring.toml")


def with_network_file(folder, network, /, **changes):
    (folder / "net.toml").write_text(network if isinstance(network, str) else tomlkit.dumps(network))
    emptied = {"pipes": None, "junctions": None, "patterns": None, "network": {"file": "net.toml"}}
    return load_site(write_site(folder, merged(merged(RING, emptied), changes)))


NETWORK = {name: RING[name] for name in ("pipes", "junctions", "patterns")}


def test_tanks_levels_become_volumes():
    (tank,) = ring(tanks={"Tower": {"final_level_m": 2}}).tanks
    assert (tank.min_volume, tank.max_volume, tank.initial_volume, tank.final_volume) == (50, 250, 150, 100)
    assert ring().tanks[0].final_volume == 150


def test_junctions_that_share_a_pattern_are_one_demand():
    site = ring()
    homes, constant = sorted(site.demands, key=lambda demand: -len(demand.junctions))
    assert (homes.junctions, constant.junctions) == ((("A", 0.75), ("B", 0.25)), (("B", 1.0),))
    assert site.demand.means(MONDAY, HOUR, 5) * HOUR == pytest.approx([67, 27, 27, 67, 67])


def test_pumps_of_one_well_are_named_and_may_have_their_own_riser():
    site = ring(pipes=[*PIPES, pipe("W2/Small", "C"), pipe("A", "Tower", closed_while="W2/Big#2")])
    assert [(pump.name, pump.node) for pump in site.pumps] == [
        ("W1", "W1"),
        ("W2/Big", "W2"),
        ("W2/Small", "W2/Small"),
        ("W2/Big#2", "W2"),
    ]
    assert (site.pipes[-1].open_while, site.pipes[-1].closed_while) == (None, 3)
    assert site.wells[1].max_flow * HOUR == pytest.approx(300)


def test_two_way_outlet_may_feed_a_demand_that_no_pump_reaches():
    pipes = [*PIPES, pipe("A", "Lake"), pipe("Lake", "Farm")]
    changes = {"pipes": pipes, "junctions": {"Farm": {"demand_m3_h": 1}}}
    assert ring(outlets={"Lake": {"head_m": 40, "two_way": True}}, **changes).outlets[0].two_way
    assert "junctions.Farm: no pump" in refusal(ring, outlets={"Lake": {"head_m": 40}}, **changes)


REFUSED = {
    "well cut off": ({"pipes": PIPES[1:]}, "wells.W1: this well has no path to a tank or an outlet"),
    "island": (
        {"pipes": [*PIPES, pipe("X", "Y", name="p7")]},
        "pipes[7] (p7): the pipe from X to Y has no path",
    ),
    "well behind a check valve": (
        {"pipes": [pipe("A", "W1", check_valve=True), *PIPES[1:]]},
        "wells.W1: this well has no path to a tank or an outlet but against a check valve",
    ),
    "demand behind a check valve": (
        {"pipes": [*PIPES, pipe("D", "C", check_valve=True)], "junctions": {"D": {"demand_m3_h": 5}}},
        "junctions.D: no pump can reach its demand",
    ),
    "tank's demand behind a check valve": (
        {"pipes": [*PIPES, pipe("T", "C", check_valve=True)], "tanks": {"T": TOWER | {"demand_m3_h": 5}}},
        "tanks.T: no pump can reach its demand",
    ),
    "misspelt tank": ({"tanks": {"Towr": TOWER}}, "tanks.Towr: no pipe ends here. Add one. Use 'Tower'"),
    "limits swapped": ({"tanks": {"Tower": {"min_level_m": 6}}}, "tanks.Tower: min_level_m is not below"),
    "starts above its top": ({"tanks": {"Tower": {"initial_level_m": 43}}}, "tanks.Tower: initial_level_m"),
    "ends below its least": ({"tanks": {"Tower": {"final_level_m": 0.5}}}, "tanks.Tower: final_level_m"),
    "pressures swapped": (
        {"junctions": {"A": {"min_pressure_m": 30, "max_pressure_m": 20}}},
        "junctions.A: min_pressure_m is above",
    ),
    "unknown pattern": ({"junctions": {"C": {"base_demand_m3_h": {"home": 1}}}}, "Use 'homes'"),
    "negative factor": ({"patterns": {"homes": {"values": [1, -1]}}}, "patterns.homes: a demand cannot be"),
    "unknown pump": ({"pipes": [*PIPES, pipe("A", "C", open_while="W2")]}, "no pump in a well named 'W2'"),
    "pipe to itself": ({"pipes": [*PIPES, pipe("A", "A")]}, "pipes[7]: both its ends are 'A'"),
    "one name twice": ({"junctions": {"Tower": {"elevation_m": 1}}}, "tanks.Tower has the same name"),
    "demand without its outlet": ({"demand": {"flow_m3_h": 5}}, "demand: this table belongs to [outlet]"),
    "too many pipes": ({"pipes": PIPES[:1] * 50_001}, "pipes: there are 50001, and the limit is 50000"),
    "too many tanks": ({"tanks": {f"T{n}": TOWER for n in range(50)}}, "there are 51, and the limit is 50"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_place_and_the_cause(case):
    changes, words = REFUSED[case]
    assert words in refusal(ring, **changes)


def test_over_twenty_thousand_pipes_are_read():
    chain = [pipe(f"N{n}", f"N{n + 1}") for n in range(20_000)]
    assert len(ring(pipes=[*PIPES, pipe("C", "N0"), *chain]).pipes) == 20_007


@pytest.mark.parametrize("keys", [{}, {"length_m": -1}], ids=["cut off", "wrong value"])
def test_one_mistake_in_a_thousand_pipes_gives_a_short_message(keys):
    chain = [pipe(f"N{n}", f"N{n + 1}", **keys) for n in range(1000)]
    lines = refusal(ring, pipes=[*PIPES, *chain, *([pipe("C", "N0")] if keys else [])]).splitlines()
    assert len(lines) == 21
    assert "980 more" in lines[-1]


def test_network_file_gives_the_same_site_and_takes_limits_from_the_site_file(tmp_path):
    site = with_network_file(tmp_path, NETWORK, junctions={"A": {"min_pressure_m": 25}})
    assert (site.pipes, site.demands) == (ring().pipes, ring().demands)
    (junction,) = site.junctions
    assert (junction.name, junction.elevation, junction.min_pressure.at(0)) == ("A", 12, 25)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pipes": [*PIPES, pipe("A", "B", length_m=-1)]}, "net.toml: pipes[7].length_m"),
        ({"junctions": {"B": {"elevaton_m": 1}}}, "net.toml: junctions.B.elevaton_m: unknown key"),
        ({"junctions": {"Z": {"demand_m3_h": 1}}}, "net.toml: junctions.Z: no pipe ends here"),
        ({"patterns": {"homes": {"values": [-1]}}}, "net.toml: patterns.homes"),
        ({"tanks": {"T": TOWER}}, "net.toml: tanks: this does not belong in a network file"),
    ],
)
def test_mistake_in_the_network_file_is_placed_there(tmp_path, changes, words):
    assert words in refusal(with_network_file, tmp_path, merged(NETWORK, changes), pipes=[pipe("A", "C")])


def test_network_file_that_cannot_be_read_is_the_only_complaint(tmp_path):
    assert "net.toml: not valid TOML" in (said := refusal(with_network_file, tmp_path, "pipes = ["))
    assert len(said.splitlines()) == 1
    assert "gone.toml" in refusal(with_network_file, tmp_path, NETWORK, network={"file": "gone.toml"})
    assert "24 MB" in refusal(with_network_file, tmp_path, " " * (24 * 2**20 + 1))
