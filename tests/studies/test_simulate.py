import json
import signal
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.cli.progress import progress
from mpc.config.errors import InputError
from mpc.planning.conditions import at_rest
from mpc.planning.planner import Planner
from mpc.studies.loop import ClosedLoop
from mpc.units import DAY
from tests.support import CASES, case_document, case_site, wellmpc, write_site

MONDAY = 1704067200.0
TARIFF = CASES / "tariff.toml"


def test_a_day_on_a_tariff_is_cheaper_than_both_baselines_for_the_same_water(tmp_path):
    done = wellmpc("simulate", TARIFF, "--days", 1, "--json", "--report", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    ours = result["policies"].pop("mpc")
    assert set(result["policies"]) == {"equal_speed", "level_switching", "price_aware"}
    assert len(result["solve_s"]) >= 24
    assert result["failed_cycles"] == 0
    for name, policy in {"mpc": ours, **result["policies"]}.items():
        assert policy["delivered_m3"] == pytest.approx(sum(case_document("tariff")["demand"]["flow_m3_h"]))
        assert (policy["shortfall_m3"], policy["worst_head_violation_m"]) == (0, 0)
        assert policy["final_storage_m3"] == pytest.approx(ours["final_storage_m3"], abs=60)
        assert policy["starts"] > 0
        assert policy["limits_broken"] == []
        assert policy["tanks"]["storage"]["final_m3"] == policy["final_storage_m3"]
        # Every kWh was bought at one of the tariff's prices.
        assert 0.54 < policy["cost"] / policy["energy_kwh"] < 2.7
        if name != "mpc":
            assert result["savings"][name] == pytest.approx(1 - ours["cost"] / policy["cost"])
            assert result["savings"][name] > (0.0 if name == "price_aware" else 0.1)
    assert "Level switching" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_table_keeps_the_site_s_name_as_text(tmp_path):
    site = write_site(tmp_path, case_document("branched", name="[bold]North[/bold]", control={"horizon": 2}))
    done = CliRunner().invoke(build_app("simulate"), ["simulate", str(site), "--days", "0.1"])
    assert "[bold]North[/bold], simulated from 2024-01-01 00:00 to 2024-01-01 02:24" in done.stdout
    assert "The controller saves" in done.stdout


def test_a_limit_that_no_policy_can_keep_is_listed_for_each(tmp_path):
    document = case_document("branched", control={"horizon": 2}, demand={"flow_m3_h": 5000})
    arguments = ["simulate", str(write_site(tmp_path, document)), "--days", "0.1"]
    done = CliRunner().invoke(build_app("simulate"), [*arguments, "--json"])
    entry = json.loads(done.stdout)["policies"]["equal_speed"]["limits_broken"][-1]
    assert (entry["limit"], entry["name"], entry["unit"]) == ("demand", None, "m3/h")
    assert 4000 < entry["amount"] <= 5000
    text = CliRunner().invoke(build_app("simulate"), arguments).stdout
    assert "Limit broken, controller: Supply was up to 4," in text


@pytest.mark.parametrize(
    "arguments",
    [
        ["--days", "0"],
        ["--days", "nan"],
        ["--days", "1e9"],
        ["--days", "1", "--start", "soon"],
        ["--days", "1", "--report", "site.toml"],
        ["--days", "1", "--report", "no/such/folder/report.html"],
    ],
)
def test_a_wrong_option_is_refused_by_name_before_the_run(arguments):
    done = CliRunner().invoke(build_app("simulate"), ["simulate", str(TARIFF), *arguments])
    assert isinstance(done.exception, InputError)
    assert str(done.exception).startswith(arguments[-2])


def test_fourteen_days_in_closed_loop_cost_within_two_percent_of_full_foresight():
    loop = ClosedLoop(case_site("tariff"), MONDAY, scans_per_step=2)
    assert all(record.mode == "auto" for record in loop.run(MONDAY + 14 * DAY))
    whole = case_site("tariff", control={"horizon": 14 * 24})
    whole = replace(whole, tanks=(replace(whole.tanks[0], final_volume=loop.plant.truth.volume[0]),))
    plan = Planner(whole).plan(at_rest(whole, MONDAY))
    assert (loop.failed_cycles, loop.plant.totals.unmet, plan.given_up) == (0, 0, ())
    assert loop.plant.totals.cost == pytest.approx(plan.cost, rel=0.02)


def test_ctrl_c_is_held_until_the_solver_is_out_of_the_way():
    before, reached = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), progress("Work") as advance:
        signal.raise_signal(signal.SIGINT)
        reached.append("the end of the solve")
        advance("Work", 0.5)
    assert reached
    assert signal.getsignal(signal.SIGINT) is before
