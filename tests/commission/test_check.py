"""`wellmpc check`: capacity, certificate, suspect values, series and tags."""

import asyncio
import json
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from mpc.cli.commands.check import command
from mpc.cli.main import build_app
from mpc.cli.output import Failure
from mpc.commission.survey import survey
from mpc.commission.unit_checks import suspect_values
from mpc.commission.works_checks import unreachable_limits
from mpc.config.errors import InputError
from mpc.config.load import load_site, parse_site
from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from plant_sim.server import PlantServer
from tests.commission.models import epanet_solution, imported, tree_field
from tests.control.test_works import three_wells
from tests.support import CASES, case_document, case_site, free_port, merged, plant_table, wellmpc, write_site

NOW = datetime(2025, 3, 3, tzinfo=UTC).timestamp()
# Hardly any drawdown and a lift of 30 m; H = 60 − 0.4·q, with a dent of 3 m at 50 m³/h.
ONE_WELL = {
    "format": 1,
    "control": {"step": "1h", "horizon": 2},
    "outlet": {"head_m": 40},
    "demand": {"flow_m3_h": 30},
    "aquifer": {"model": "theis", "transmissivity_m2_s": 1.0, "storativity": 0.1},
    "pumps": {"P": {"flow_m3_h": [0, 50, 75, 100], "head_m": [60, 37, 30, 20], "efficiency": 0.7}},
    "wells": {"W": {"x_m": 0, "y_m": 0, "radius_m": 0.2, "rest_head_m": 10, "pump": "P"}},
    "pipes": [{"from": "W", "to": "outlet", "length_m": 1, "diameter_mm": 300, "hazen_williams_c": 130}],
}


def one_well(folder, **changes):
    return write_site(folder, merged(ONE_WELL, changes))


def suspects(site):
    return suspect_values(Field(site), at_rest(site, NOW, from_opening=True))


def test_report_gives_capacity_its_limit_and_delta(tmp_path, capsys):
    command(one_well(tmp_path), as_json=True)
    report = json.loads(capsys.readouterr().out)
    assert report["capacity_m3_h"] == pytest.approx(75, abs=0.2)
    assert [(entry["limit"], entry["name"]) for entry in report["limited_by"]] == [("capacity", "W")]
    assert report["pumps"]["P"]["delta_m"] == pytest.approx(3)
    assert (report["certified"], report["warnings"], report["tags"]) == (True, [], None)


def test_head_limit_that_holds_the_field_below_demand_is_named(tmp_path, capsys):
    command(one_well(tmp_path, wells={"W": {"linear_loss_s_m2": 360, "min_head_m": 8}}))
    shown = capsys.readouterr().out
    assert "19.9 m³/h throughout 2h" in shown  # 2 m at 0.1 m per m³/h, less a centimetre in the aquifer
    assert "W" in shown.partition("What limits it")[2].splitlines()[1]
    assert "it is 30.0 m³/h, and the field keeps up 19.9 m³/h" in shown


def test_imported_site_has_epanets_capacity_and_its_placeholders_listed(tmp_path):
    (path := tmp_path / "site.toml").write_text(imported(tmp_path, tree_field()).text, encoding="utf-8")
    found = survey(load_site(path), NOW)
    speeds = dict.fromkeys(("PA", "PB", "PC", "PD"), 1)
    expected = epanet_solution(tmp_path / "model.inp", tmp_path / "model.rpt", speeds).sum()
    assert found.capacity * 3600 == pytest.approx(expected, rel=0.005)
    assert "aquifer.transmissivity_m2_s" in found.to_fill_in
    assert found.warnings == ()
    assert f"{len(found.to_fill_in)} of the site's values are placeholders" in wellmpc("plan", path).stderr


def test_a_shortfall_is_told_at_the_hours_of_the_demand_list(tmp_path):
    site = load_site(
        one_well(tmp_path, demand={"flow_m3_h": [10, 10, 500, 10]}, control={"horizon": 4, "step": "1h"})
    )
    (warning,) = (w for w in survey(site, NOW + 31_860).warnings if "keeps up" in w.cause)
    assert "from 02:00 to 03:00" in warning.cause


@pytest.mark.parametrize(("room", "covers"), [(400, True), (150, False)])
def test_peak_above_capacity_is_held_against_the_tank(tmp_path, capsys, room, covers):
    """The well gives 75 m³/h, so four hours at 125 m³/h take 200 m³."""
    storage = {"min_m3": 0, "max_m3": room, "initial_m3": 100}
    demand = {"flow_m3_h": [125] * 4 + [20] * 20}
    command(one_well(tmp_path, storage=storage, demand=demand))
    shown = capsys.readouterr().out
    assert f"take 200 m³ from storage, and the tank holds {room} m³" in shown
    assert ("Storage covers the peaks" in shown, "No warnings" in shown) == (covers, covers)


def test_site_with_a_tank_and_no_demand_is_checked_planned_and_simulated(tmp_path):
    document = {key: value for key, value in ONE_WELL.items() if key not in ("outlet", "demand")}
    tank = {"floor_m": 38, "area_m2": 100, "min_level_m": 0, "max_level_m": 4, "initial_level_m": 2}
    path = write_site(
        tmp_path, document | {"tanks": {"T": tank}, "pipes": [document["pipes"][0] | {"to": "T"}]}
    )
    site = load_site(path)
    assert site.demand.opening(NOW) == NOW
    found = survey(site, NOW)
    assert (found.capacity * 3600, found.warnings) == (pytest.approx(75, abs=0.2), ())
    for name, *options in (["plan"], ["simulate", "--days", "0.25"]):
        assert CliRunner().invoke(build_app(name), [name, str(path), *options]).exit_code == 0


@pytest.mark.parametrize(("metres", "places"), [(20_000, []), (10, ["wells.W"])])
def test_large_pump_that_lifts_against_friction_alone_is_sound(metres, places):
    """Its well lies 5 m above the tank's level. With a short main, no pump would be needed."""
    document = {key: value for key, value in ONE_WELL.items() if key not in ("outlet", "demand")}
    tank = {"floor_m": 3, "area_m2": 1000, "min_level_m": 0, "max_level_m": 4, "initial_level_m": 2}
    main = {"from": "W", "to": "T", "length_m": metres, "diameter_mm": 800, "hazen_williams_c": 130}
    pump = {"flow_m3_h": [0, 2500, 5000], "head_m": [60, 45, 20], "efficiency": 0.8}
    site = parse_site(
        document | {"tanks": {"T": tank}, "pipes": [main], "pumps": {"P": pump}}, CASES / "x.toml"
    )
    assert [warning.place for warning in suspects(site)] == places
    assert "outlet" not in " ".join(map(str, suspects(site)))


def test_price_of_zero_withholds_the_certificate(tmp_path):
    found = survey(load_site(one_well(tmp_path, tariff={"price_per_kwh": [1, 0]})), NOW)
    assert not found.certified
    assert "price is zero" in found.certificate_note


def test_series_file_shows_its_span_its_gap_and_that_it_has_run_out(tmp_path):
    rows = [f"2025-02-01T{hour:02}:00Z,{1 if hour else -1}" for hour in (*range(8), *range(14, 24))]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price_per_kwh", *rows]))
    found = survey(load_site(one_well(tmp_path, tariff={"file": "prices.csv"})), NOW + 6 * 3600)
    (cover,) = found.series
    assert (cover.start, cover.end) == (NOW - 30 * 86400, NOW - 29 * 86400)
    assert "from 2025-02-01 08:00 to 2025-02-01 14:00" in cover.gap
    assert "ends at 2025-02-02 00:00" in str(found.warnings[0])
    assert "1 of 18" in found.certificate_note


@pytest.mark.parametrize("case", sorted(path.stem for path in CASES.glob("*.toml")))
def test_sound_sites_raise_no_suspicion(case):
    places = [warning.place for warning in suspects(case_site(case, control={"horizon": 2}))]
    assert places == (["wells.Ø2"] if case == "weak-pump" else [])  # whose pump truly cannot lift


def scaled(table, keys, factor):
    """The branched case's changes for these keys in another unit, in every entry of the table."""

    def entry(old):
        def times(value):
            return [item * factor for item in value] if isinstance(value, list) else value * factor

        return old | {key: times(old[key]) for key in keys.split() if key in old}

    old = case_document("tariff" if table in ("tariff", "storage") else "branched")[table]
    if isinstance(old, list):
        return {table: [entry(pipe) for pipe in old]}
    return {
        table: {name: entry(each) for name, each in old.items()}
        if table in ("wells", "pumps")
        else entry(old)
    }


@pytest.mark.parametrize(
    ("table", "keys", "factor", "words"),
    [
        ("aquifer", "transmissivity_m2_s", 86400, "m²/d"),
        ("aquifer", "transmissivity_m2_s", 1 / 100, "draws down"),
        ("aquifer", "leakage_factor_m", 1 / 1000, "length in metres"),
        ("pumps", "flow_m3_h", 1 / 3600, "m³/s"),
        ("pumps", "flow_m3_h", 24, "m³/d"),
        ("pumps", "flow_m3_h", 1 / 3.6, "L/s"),
        ("pumps", "head_m", 1 / 10.2, "bar"),
        ("pumps", "head_m", 1 / 0.3048, "feet"),
        ("wells", "radius_m", 100, "centimetres"),
        ("wells", "x_m y_m", 1 / 0.3048, "feet"),
        ("wells", "linear_loss_s_m2 quadratic_loss_s2_m5", 1 / 36000, "3600"),
        ("wells", "min_head_m", 4, "depths"),
        ("pipes", "diameter_mm", 1 / 25.4, "inches"),
        ("pipes", "length_m", 1 / 1000, "kilometres"),
        ("outlet", "head_m", 1 / 10.2, "pressures"),
        ("demand", "flow_m3_h", 24, "m³/d"),
        ("demand", "flow_m3_h", 1 / 3600, "m³/s"),
        ("tariff", "price_per_kwh", 1000, "MWh"),
        ("storage", "min_m3 max_m3 initial_m3 final_m3", 1000, "litres"),
    ],
)
def test_value_in_another_unit_is_suspected(table, keys, factor, words):
    site = case_site(
        "tariff" if table in ("tariff", "storage") else "branched", **scaled(table, keys, factor)
    )
    assert any(words in str(warning) for warning in suspects(site))


async def test_connect_reads_every_tag_writes_nothing_and_names_the_wrong_one(tmp_path, capsys):
    plant = plant_table(free_port())
    server = PlantServer(load_site(one_well(tmp_path, plant=plant)), NOW, 0)
    mistaken = {
        "head": {"node": "nsu=urn:plant;s={name}.Head", "unit": "bar"},
        "flow": {"node": "nsu=urn:plant;s={name}.Flw"},
    }
    async with server.serving():
        await asyncio.to_thread(command, one_well(tmp_path, plant=plant), connect=True, as_json=True)
        report = json.loads(capsys.readouterr().out)
        with pytest.raises(InputError, match=r"tag W\.flow .*W\.Flw.*no such node"):
            await asyncio.to_thread(
                command, one_well(tmp_path, plant=merged(plant, {"wells": mistaken})), True
            )
        assert (server.received.accepted, server.received.refused) == ({}, 0)

    tags = {tag["tag"]: tag for tag in report["tags"]}
    assert len(tags) == 7
    assert (tags["W.head"]["value"], tags["W.head"]["unit"]) == (pytest.approx(10, abs=0.1), "m")
    assert (tags["W.setting"]["writable"], tags["W.setting"]["type"]) == (True, "Float")
    assert report["warnings"] == []
    assert "W.head: it reads 10" in capsys.readouterr().out  # 10 bar are 102 m


def test_plc_out_of_reach_fails_after_the_report(tmp_path, capsys):
    with pytest.raises(Failure, match="tags were not checked"):
        command(one_well(tmp_path, plant=plant_table(free_port())), connect=True, as_json=True)
    assert json.loads(capsys.readouterr().out)["tags"] is None


@pytest.mark.parametrize(
    ("pump", "room", "cause", "step"),
    [
        ({"min_flow_m3_h": 70}, 35, "adds 40 m³", "15min"),
        ({"min_speed": 1}, 35, "adds 4", "15min"),  # about 75 m³/h at full speed
        ({}, 12, "mean demand is 30 m³", "10min"),
    ],
)
def test_tank_too_small_for_the_step_is_warned_of_until_the_step_is_shorter(
    tmp_path, pump, room, cause, step
):
    changes = {"pumps": {"P": pump}, "storage": {"min_m3": 100, "max_m3": 100 + room, "initial_m3": 105}}
    (warning,) = survey(load_site(one_well(tmp_path, **changes)), NOW).warnings
    assert cause in warning.cause
    assert f'"{step}"' in warning.remedy
    assert survey(load_site(one_well(tmp_path, control={"step": step}, **changes)), NOW).warnings == ()


WORKS = {"wells": ["W"]}
SMALL_TANK = {"min_m3": 100, "max_m3": 200, "initial_m3": 150}


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        (
            {"wells": {"W": {"quality": {"no3": 62}}}, "groups": {"G": WORKS | {"max_quality": {"no3": 50}}}},
            *("groups.G.max_quality.no3", "no mix can reach 50: the best water, that of W, has 62"),
        ),
        (
            {"groups": {"G": WORKS | {"min_flow_m3_h": 40}}},
            "groups.G.min_flow_m3_h",
            "no tank takes the rest",
        ),
        (
            {"groups": {"G": WORKS | {"min_flow_m3_h": 40}}, "storage": SMALL_TANK},
            *("groups.G.min_flow_m3_h", "above the mean demand of 30"),
        ),
        (
            {"groups": {"G": WORKS | {"max_volume_m3": 700, "period": "day"}}},
            *("groups.G.max_volume_m3", "less than the day's demand of 720 m³"),
        ),
        (
            {"pumps": {"P": {"min_flow_m3_h": 70, "min_run": "150min"}}, "storage": SMALL_TANK},
            *("pumps.P.min_run", "adds 120 m³"),
        ),
    ],
)
def test_a_limit_of_the_works_that_cannot_be_kept_is_named(tmp_path, changes, place, words):
    warnings = survey(load_site(one_well(tmp_path, **changes)), NOW).warnings
    assert [words in warning.cause for warning in warnings if warning.place == place] == [True]


@pytest.mark.parametrize(("limit", "places"), [(50, []), (49, ["groups.G.max_quality"])])
def test_two_blends_that_exclude_each_other_are_named(limit, places):
    """Equal shares of A and B give 50 of each."""
    water = {"A": (100, 0), "B": (0, 100), "C": (90, 90)}
    site = three_wells(
        wells={name: {"quality": {"iron": iron, "salt": salt}} for name, (iron, salt) in water.items()},
        groups={
            "G": {"wells": list(water), "min_flow_m3_h": 120, "max_quality": {"iron": limit, "salt": 50}}
        },
    )
    assert [warning.place for warning in unreachable_limits(site, NOW)] == places


def test_a_substance_that_a_well_lacks_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"groups\.G\.max_quality\.no3.*no value of it for W"):
        command(one_well(tmp_path, groups={"G": WORKS | {"max_quality": {"no3": 50}}}))


def test_a_permit_that_is_already_overdrawn_is_named():
    group = {"wells": ["W1"], "max_volume_m3": 1000, "period": "year", "used_m3": 1200}
    (mistake,) = unreachable_limits(case_site("sondersoe", groups={"East": group}), NOW)
    assert mistake.place == "groups.East.used_m3"


def test_fixed_speed_pumps_that_take_turns_for_a_tank_are_no_shortage(tmp_path):
    """One pump gives 75 m³/h. The heads let a second one run only now and then."""
    wells = {
        name: ONE_WELL["wells"]["W"] | {"x_m": 100 * n, "min_head_m": 6.9} for n, name in enumerate("WXY")
    }
    document = merged(
        ONE_WELL,
        {
            "control": {"horizon": 24},
            "aquifer": {"transmissivity_m2_s": 0.01, "storativity": 0.0005},
            "pumps": {"P": {"min_speed": 1}},
            "wells": wells,
            "pipes": [ONE_WELL["pipes"][0] | {"from": name} for name in wells],
            "demand": {"flow_m3_h": 85},
            "storage": {"min_m3": 0, "max_m3": 1000, "initial_m3": 500},
        },
    )
    found = survey(load_site(write_site(tmp_path, document)), NOW)
    assert found.capacity.min() * 3600 < 85 < found.capacity.mean() * 3600
    assert not [warning for warning in found.warnings if warning.place == "demand"]
