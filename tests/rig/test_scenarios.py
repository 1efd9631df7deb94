"""Each shipped scenario, against the real daemon in a process of its own, over real sockets."""

import asyncio
import json
import os
from xml.etree import ElementTree

import psutil
import pytest

from mpc.config.load import parse_site
from mpc.rig.runner import SHIPPED, find_scenario, run_scenario
from mpc.rig.sites import rig_document
from tests.support import WELLMPC, case_document, plant_table, until, wellmpc, write_site


@pytest.mark.parametrize("name", SHIPPED)
async def test_the_plant_is_safe_and_the_daemon_recovers(name):
    scenario = find_scenario(name)
    result = await run_scenario(scenario)
    assert result.failure is None, f"{result.failure}\n{result.log}"
    assert len(result.steps) == len(scenario.keys.steps) + 1
    assert "Traceback" not in result.log


def test_a_scenario_that_fails_is_reported_as_json_and_junit(tmp_path):
    path, report = tmp_path / "<advisory>.toml", tmp_path / "report.xml"
    path.write_text(
        """site.control.mode = "advisory"
        steps = [{ daemon = "start" }, { expect = "new_cycle" }, { expect = "following", within = "1s" }]"""
    )
    done = wellmpc("scenario", path, "--junit", report, "--json")
    assert done.returncode == 1
    (scenario,) = json.loads(done.stdout)["scenarios"]
    assert not scenario["passed"] and "Mode: advisory" in scenario["steps"][2]["failure"]
    case = ElementTree.parse(report).find("testsuite[@failures='1']/testcase")
    assert case.get("name") == "<advisory>" and "step 3" in case.find("failure").get("message")


def test_a_users_site_is_cut_off_from_its_real_plc_and_state(tmp_path):
    plant = plant_table(4840) | {"endpoint": "opc.tcp://plc.invalid:4840", "security": "sign_and_encrypt"}
    document = case_document("sondersoe", plant=plant, web={"listen": "127.0.0.1:8080"})
    path = write_site(tmp_path, document)
    changes = {"plant": {"endpoint": plant["endpoint"]}, "control": {"state_dir": "real"}}
    site = parse_site(rig_document(path, changes, tmp_path / "scratch", 120), path)
    assert site.plant.endpoint.startswith("opc.tcp://127.0.0.1:") and site.web is None
    assert site.state_dir.parent == tmp_path / "scratch"


async def test_sigterm_leaves_no_folder_and_no_process(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    process = await asyncio.create_subprocess_exec(*WELLMPC, "scenario", env=environment, stdout=-3)
    try:
        await until(
            lambda: list(tmp_path.glob("wellmpc-*/daemon.log")) and psutil.Process(process.pid).children()
        )
        children = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.terminate()
        await process.wait()
    assert not list(tmp_path.iterdir())
    await until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
