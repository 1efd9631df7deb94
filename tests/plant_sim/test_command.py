import asyncio
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.special import exp1

from mpc.config.load import load_site
from mpc.opcua.plant.client import OpcUaLink
from mpc.opcua.security.certificates import make_certificate
from plant_sim.responses import response_table
from tests.support import WELLMPC, case_document, case_site, free_port, plant_table, wellmpc, write_site

START = 1_700_000_000.0


@contextmanager
def plant_command(*arguments):
    command = [*WELLMPC, "plant", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"ready" in process.stdout.readline()
            yield
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        assert process.stderr.read() == b""


async def test_the_command_serves_encrypted_and_accelerated_and_stops_cleanly(tmp_path):
    plant = plant_table(free_port()) | {
        "security": "sign_and_encrypt",
        "server_certificate": "site.state/simulator/certificate.der",
        "clock": "nsu=urn:plant;s=Clock",
        "timeout": "30s",
    }
    path = write_site(tmp_path, case_document("sondersoe", plant=plant))
    with plant_command(path, "--speed", 3600, "--start", "2023-11-14T22:13:20"):
        make_certificate(site := load_site(path))
        link = OpcUaLink(site)
        await link.connect()
        while (scan := await link.read(0)).time < START + 600:
            await asyncio.sleep(0.05)
        await link.close()
    assert scan.time < START + 300 * 3600
    assert scan.flow.sum() == pytest.approx(0.16, rel=0.01)


def test_the_command_plays_a_scenario_and_fails_where_it_does(tmp_path):
    path = write_site(tmp_path, case_document("sondersoe", plant=plant_table(free_port())))
    (tmp_path / "trip.toml").write_text(
        """steps = [
          { inject = "trip", target = "W1" }, { advance = "1h" }, { expect = "demand_met" },
          { expect = "following", within = "0.1s" }, { wait = "1h" },
        ]"""
    )
    done = wellmpc("plant", path, "--speed", 0, "--scenario", tmp_path / "trip.toml")
    assert done.returncode == 1 and "does not follow" in done.stderr
    assert done.stdout.splitlines()[-2:] == ["ok   expect demand_met", "FAIL expect following"]


def test_written_responses_load_as_a_table_and_are_theis(tmp_path):
    uniform = case_site("real-pumps-day")
    (tmp_path / "response.csv").write_text(response_table(uniform), encoding="utf-8")
    aquifer = {"model": "table", "file": "response.csv", "transmissivity_m2_s": None, "storativity": None}
    table = load_site(write_site(tmp_path, case_document("real-pumps-day", aquifer=aquifer))).aquifer
    theis = exp1(0.2**2 * 3e-4 / (4 * 0.012 * table.times)) / (4 * np.pi * 0.012)
    assert table.drawdown[:, 0, 0] == pytest.approx(theis, rel=0.005)
