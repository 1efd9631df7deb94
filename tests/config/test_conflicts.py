import json

import pytest

from mpc.config.conflicts import conflicts
from mpc.config.examples import example_text
from mpc.config.load import load_site
from tests.config.files import hourly, saved
from tests.support import case_document, case_site, plant_table, wellmpc, write_site

PLANT = plant_table(4840)
TANK = {"min_m3": 100, "max_m3": 900, "initial_m3": 500}


@pytest.mark.parametrize(
    ("changes", "place", "other"),
    [
        ({"control": {"scan": "20s"}}, "control.scan", "safety.watchdog"),
        ({"control": {"scan": "2h"}, "safety": {"watchdog": "9h"}}, "control.scan", "control.step"),
        ({"safety": {"ramp": "2h"}}, "safety.ramp", "control.step"),
        ({"safety": {"start_interval": "10min"}}, "safety.start_interval", "control.step"),
        ({"wells": {"Ø1": {"max_flow_m3_h": 5}}}, "wells.Ø1.max_flow_m3_h", "min_flow_m3_h"),
        ({"groups": {"G": {"wells": ["Ø1"], "max_flow_m3_h": 5}}}, "groups.G.max_flow_m3_h", "min_flow_m3_h"),
        ({"storage": TANK | {"final_m3": 50}}, "storage.final_m3", "min_m3"),
        ({"storage": TANK, "control": {"mode": "auto"}}, "storage", "plant.storage"),
        ({"operator": {"endpoint": PLANT["endpoint"]}}, "operator.endpoint", "plant.endpoint"),
        ({"operator": {}, "web": {"listen": "0.0.0.0:4841"}}, "web.listen", "operator.endpoint"),
    ],
)
def test_both_settings_are_named(changes, place, other):
    pumps = {name: {"min_flow_m3_h": 10} for name in case_document("branched")["pumps"]}
    (found,) = conflicts(case_site("branched", plant=PLANT, pumps=pumps, **changes))
    assert found.place == place and other in str(found)


@pytest.mark.parametrize("name", ["sondersoe", "tank"])
def test_the_examples_have_none(tmp_path, name):
    assert conflicts(load_site(saved(tmp_path, example_text(name), "site.toml"))) == []


def test_check_warns_of_them_and_of_a_demand_file_of_zeros(tmp_path):
    saved(tmp_path, hourly("2025-01-06T00:00Z", [0] * 24, "flow_m3_h"))
    changes = {"control": {"scan": "1min", "horizon": 2}, "demand": {"flow_m3_h": None, "file": "data.csv"}}
    done = wellmpc("check", write_site(tmp_path, case_document("branched", plant=PLANT, **changes)), "--json")
    warnings = json.dumps(json.loads(done.stdout)["warnings"])
    assert "safety.watchdog" in warnings and "every value in data.csv is 0" in warnings
