import json
import tomllib

import pytest

from mpc.config.examples import example_text
from mpc.config.load import load_site
from tests.support import ROOT, case_document, wellmpc


def test_the_demo_meets_demand_through_a_trip_and_an_override(tmp_path):
    result = wellmpc("demo", "--steps", 3, "--pace", 0, "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert [step["demand_m3_h"] for step in report["steps"]] == pytest.approx([360, 520, 490], rel=0.001)
    for step in report["steps"]:
        assert step["delivered_m3_h"] == pytest.approx(step["demand_m3_h"], rel=0.02)
        assert step["mode"] == "auto"
    assert [bool(step["events"]) for step in report["steps"]] == [False, True, True]
    assert report["limits_held"] is True
    assert not list(tmp_path.iterdir())


def test_config_toml_is_the_shipped_example_of_the_reference_field():
    assert (ROOT / "config.toml").read_text(encoding="utf-8") == example_text("sondersoe")
    example, case = tomllib.loads(example_text("sondersoe")), case_document("sondersoe")
    assert all(example[table] == case[table] for table in ("aquifer", "pumps", "wells", "monitors", "pipes"))


def test_init_writes_a_site_and_never_replaces_one_unasked(tmp_path):
    assert wellmpc("init", "--example", "tank", cwd=tmp_path).returncode == 0
    assert wellmpc("init", cwd=tmp_path).returncode == 2
    site = load_site(tmp_path / "site.toml")
    assert site.tanks and site.tariff and site.control.mode == "advisory"
