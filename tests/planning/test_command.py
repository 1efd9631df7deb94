import json
import re
import subprocess
import sys

import pytest

from mpc import api
from tests.support import CASES, ROOT, case_document, case_site, wellmpc, write_site


def test_json_is_one_document_with_a_value_for_each_step(tmp_path):
    # IPOPT must not read this from the working directory: it would print its log, and solve nothing.
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_cpu_time 1e-9\n")
    done = wellmpc("plan", CASES / "tariff.toml", "--json", "--start", "2025-03-04T06:00", cwd=tmp_path)
    plan = json.loads(done.stdout)
    assert (done.returncode, plan["status"], plan["certified"]) == (0, "optimal", True)
    assert (plan["price_per_kwh"][0], plan["demand_m3_h"][0]) == (1.1, 224.2)
    assert plan["lower_bound"] <= plan["cost"]
    pumps = [pump for well in plan["wells"].values() for pump in well.pop("pumps").values()]
    assert {len(values) for well in [*plan["wells"].values(), *pumps] for values in well.values()} == {24}
    page = (ROOT / "docs/reference/json.md").read_text(encoding="utf-8")
    assert [field for field in plan if f"`{field}`" not in page] == []


def test_a_limit_that_gives_way_is_said_in_words_and_exits_with_3(tmp_path):
    document = case_document("shortfall")
    document["monitors"] = {"[bold]M": {"x_m": 0.0, "y_m": 900.0, "rest_head_m": 5.0, "max_head_m": -50.0}}
    done = wellmpc("plan", write_site(tmp_path, document), "--plot", tmp_path / "plan.svg")
    assert done.returncode == 3
    assert "short of demand throughout" in done.stdout
    assert "The head in [bold]M" in done.stdout
    assert (tmp_path / "plan.svg").read_text(encoding="utf-8").rstrip().endswith("</svg>")


def test_no_plan_in_time_exits_with_1_and_no_traceback(tmp_path):
    done = wellmpc(
        "plan", write_site(tmp_path, case_document("sondersoe", planner={"time_limit": "1ms"})), "--json"
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("No plan could be made: the solver ran out of time")


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        ({"Ø11": [0.01]}, "there is no well 'Ø11'"),
        ({"Ø1": [50.0]}, "Ø1 has 50 in step 1"),
        ({"Ø1": [0.01, float("nan")]}, "Ø1 has nan in step 2"),
        ({"Ø1": [0.0] * 2, "Ø2": [0.0] * 3}, "not a table"),
        ([[0.01] * 3], "shape"),
        ({"Ø1": []}, "0 steps"),
    ],
)
def test_wrong_flows_are_refused_by_name(flow, cause):
    with pytest.raises(api.InputError, match=cause):
        api.simulate_flows(case_site("branched"), flow)


def test_the_examples_in_the_api_page_run():
    page = (ROOT / "docs/reference/python-api.md").read_text(encoding="utf-8")
    script = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("optimal")
    assert [name for name in api.__all__ if name not in page] == []
