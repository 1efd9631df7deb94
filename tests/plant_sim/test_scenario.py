import pytest

from mpc.config.errors import InputError
from plant_sim.scenario import load_scenario
from tests.support import case_site, plant_table


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ('inject = "tripp"', r"steps\[1\].*'trip'"),
        ('inject = ""', "is no fault"),
        ('inject = "trip", target = "#12"', "no target"),
        ('inject = "sensor_bad", target = "W1.haed"', "'W1.head'"),
        ('inject = "link_cut", value = 2', "takes no value"),
        ('inject = "local", value = 80', "Use 0 to 1"),
        ('inject = "trip", wait = "1s"', "exactly one thing"),
        ('inject = "trip", hold = "1s"', "only an expectation"),
        ('expect = "setting", target = "W1"', "needs a value"),
        ('expect = "demand_met", target = "outlett"', "'outlet'"),
        ('expect = "mode", target = "manual"', "must be a mode"),
        ('expect = "following", whithin = "1s"', "'within'"),
        ("wait = 5", "not a duration"),
        ("wait = ", "not valid TOML"),
    ],
)
def test_a_wrong_step_is_refused_before_anything_runs(tmp_path, step, message):
    path = tmp_path / "scenario.toml"
    path.write_text(f"steps = [{{ {step} }}]")
    with pytest.raises(InputError, match=message):
        load_scenario(path).check(case_site("sondersoe", plant=plant_table(4840)))
