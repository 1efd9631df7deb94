"""The alert rules and /metrics, judged by Prometheus's own tool."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mpc.control.status import Alarm
from mpc.web.metrics import render_metrics
from tests.support import ROOT, case_site
from tests.web import records

RULES = ROOT / "deploy" / "prometheus-alerts.yml"
PROMTOOL = shutil.which("promtool", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

pytestmark = pytest.mark.skipif(not PROMTOOL, reason="needs promtool, which .ci/run installs")


def promtool(*arguments, text=None):
    done = subprocess.run([PROMTOOL, *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def metrics(**changes):
    site = case_site("tariff")
    return render_metrics(site, records.status(site, **changes), records.cycle(site)).decode()


def test_the_rules_are_valid():
    promtool("check", "rules", "--lint-fatal", RULES)


def test_the_metrics_keep_prometheuss_conventions():
    promtool("check", "metrics", text=metrics(alarms=(Alarm("tripped", 'W"1', "alarm", "", 0.0),)))


@pytest.mark.parametrize(("mode", "alerts"), [("auto", 0), ("fallback", 1)])
def test_a_lasting_fallback_raises_its_alert(tmp_path, mode, alerts):
    samples = (line.rsplit(" ", 1) for line in metrics(mode=mode).splitlines() if line.startswith("wellmpc"))
    firing = 'count(ALERTS{alertname="WellmpcNotInControl", alertstate="firing"}) or vector(0)'
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": f"{float(value):f}+0x20"} for name, value in samples],
        "promql_expr_test": [
            {"expr": firing, "eval_time": "20m", "exp_samples": [{"labels": "{}", "value": alerts}]}
        ],
    }
    (tmp_path / "case.json").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case]}))
    promtool("test", "rules", tmp_path / "case.json")
