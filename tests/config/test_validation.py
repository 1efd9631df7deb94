import math

import pytest
from pytest import approx

from mpc.config.load import load_site, parse_site
from tests.config.files import HOUR, posix, refusal
from tests.support import CASES, case_document, case_site, wellmpc, write_site


def test_all_mistakes_are_reported_at_once(tmp_path):
    document = case_document(
        "sondersoe",
        control={"step": 6, "timezone": "Europe/Kopenhagen"},
        aquifer={"transmisivity_m2_s": 0.01, "transmissivity_m2_s": None},
        wells={"W2": {"pump": "AA", "radius_m": -1}},
        demand={"flow_m3_h": None, "file": "absent.csv"},
        storge={},
    )
    run = wellmpc("fit", write_site(tmp_path, document))
    assert (run.returncode, run.stdout) == (2, "")
    for expected in (
        "control.step: 6 is not a duration",
        "'Europe/Copenhagen'",
        "aquifer.transmisivity_m2_s: unknown key. Use 'transmissivity_m2_s'",
        "wells.W2.pump: there is no pump named 'AA'",
        "wells.W2.radius_m",
        "absent.csv: cannot be read",
        "storge: unknown key. Use 'storage'",
    ):
        assert expected in run.stderr
    assert all(line.startswith(str(tmp_path / "site.toml")) for line in run.stderr.splitlines())


def test_well_with_no_path_is_refused_by_name():
    well = {"x_m": 0, "y_m": 9000, "radius_m": 0.2, "rest_head_m": 1, "pump": "A"}
    assert "wells.Ø1: this well has no path to the outlet" in refusal(
        case_site, "sondersoe", wells={"Ø1": well}
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"pumps": {"C": {"flow_m3_h": [0, 1, 2], "head_m": [50, 51, 40]}}},
            "pumps.C.head_m: the pump curve rises at point 2",
        ),
        ({"pumps": {"C": {"efficiency": 75}}}, "Write 75 % as 0.75"),
        ({"pumps": {"C": {"file": "c.csv"}}}, "pumps.C.head_m: unknown key"),
        ({"demand": {"flow_m3_h": [1, 2, 3]}}, "does not divide a week"),
        ({"demand": {"file": "d.csv"}}, "exactly one of flow_m3_h and file"),
        ({"demand": {"unit": "l/s"}}, "unit applies only to a file"),
        (
            {"wells": {"W1": {"min_head_m": {"file": "a", "colum": "b"}}}},
            "wells.W1.min_head_m.colum: unknown key. Use 'column'",
        ),
        ({"wells": {"W1": {"x_m": 1830, "y_m": 290}}}, "wells.W2: it lies inside well W1"),
        ({"aquifer": {"leakage_factor_m": None}}, "needs leakage_factor_m"),
        ({"control": {"horizon": 10**9}}, "control.horizon"),
        ({"wells": {f"X{n}": {} for n in range(200)}}, "the limit is 200"),
        ({"format": 2}, "format"),
    ],
    ids=range(12),
)
def test_mistake_names_its_place_and_cause(changes, expected):
    assert expected in refusal(case_site, "sondersoe", **changes)


def places(part):
    for key, value in part.items() if isinstance(part, dict) else enumerate(part[:1]):
        yield part, key, value
        if (isinstance(value, dict | list) and not str(key).startswith(("W", "M"))) or key in ("W1", "M12"):
            yield from places(value)


@pytest.mark.parametrize("wrong", [math.nan, math.inf, -math.inf, 10**400, True, [[]]], ids=range(6))
def test_no_key_takes_a_non_finite_number_or_the_wrong_type(wrong):
    document = case_document(
        "sondersoe", storage={"min_m3": 0, "max_m3": 9, "initial_m3": 5}, tariff={"price_per_kwh": [1]}
    )
    for part, key, value in list(places(document)):
        part[key] = wrong
        message = refusal(parse_site, document, CASES / "site.toml")
        assert isinstance(key, int) or key in message
        part[key] = value


def test_list_begins_on_monday_by_the_local_clock():
    site = case_site("sondersoe", control={"timezone": "Europe/Rome"}, demand={"flow_m3_h": list(range(28))})
    assert site.demand.means(posix("2025-07-07T03:00+02:00"), 6 * HOUR, 2) * HOUR == approx([0.5, 1.5])


def test_data_file_is_found_beside_the_site_by_a_windows_path(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "d.csv").write_text("time,l/s\n2025-01-01 00:00,50\n")
    document = case_document("sondersoe", demand={"flow_m3_h": None, "file": "data\\d.csv"})
    assert load_site(write_site(tmp_path, document)).demand.at(posix("2025-01-01T00:30Z")) == approx(0.05)
