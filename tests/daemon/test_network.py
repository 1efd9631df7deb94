"""A looped site with a shared well, run over OPC UA and watched as an operator would."""

import json

import aiohttp
import pytest

from mpc.config.load import load_site
from mpc.control.quantities import TANK_LEVEL
from mpc.daemon.history import read_history
from mpc.opcua.operator.remote import OperatorClient
from mpc.opcua.security.users import set_user
from mpc.units import HOUR, MINUTE
from plant_sim.faults import Fault
from tests.daemon.harness import advance, daemon_for, plant_for
from tests.opcua.daemon import read, write
from tests.opcua.operator.test_commands import run
from tests.opcua.plc import PASSWORD
from tests.support import free_port, plant_table, until, write_site
from tests.web.networks import looped_document


async def test_a_trip_and_an_override_of_one_pump_in_a_shared_well(tmp_path):
    tags = {
        "clock": "nsu=urn:plant;s=Clock",
        "timeout": "30s",
        "tanks": {"level": "nsu=urn:plant;s={name}.Level"},
        "junctions": {"pressure": {"node": "nsu=urn:plant;s={name}.Pressure", "unit": "bar"}},
    }
    web = f"127.0.0.1:{free_port()}"
    document = looped_document(
        control={"mode": "auto", "scan": "100ms"},
        safety={"resume_after": "0s", "plant_timeout": "30s", "ramp": "0s"},
        plant=plant_table(free_port()) | tags,
        operator={"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        web={"listen": web},
    )
    site = load_site(path := write_site(tmp_path, document))
    set_user(site, "anna", PASSWORD, "operator")
    async with plant_for(path) as server, daemon_for(path) as daemon:
        await until(lambda: server.plant.following)
        await advance(server, daemon, 20 * MINUTE, 2)
        assert server.plant.truth.flow[0] > 0

        await server.inject(Fault("trip", "A/duty"))
        async with OperatorClient.for_site(site, "anna", PASSWORD) as operator:
            standby = "Wells.A/standby"
            order = (f"{standby}.OverrideValue", 80.0), (f"{standby}.OverrideKind", "setting")
            assert await write(operator._client, *order) == ["Good"] * 2
            assert await write(
                operator._client, ("Wells.A.OverrideValue", 80.0), ("Wells.A.OverrideKind", "setting")
            ) == ["Good", "BadOutOfRange"]
            await advance(server, daemon, HOUR, 6)
            assert await read(operator._client, "Wells.A/duty.State") == "unavailable"
        truth = server.plant.truth
        assert truth.speed[:2] == pytest.approx([0, 0.8])

        status = json.loads(await run("status", path, "--json"))
        shared = status["wells"]["A"]
        assert (status["mode"], list(status["wells"])) == ("auto", ["A", "B", "C"])
        assert (shared["pumps"]["standby"]["overridden_by"], shared["overridden_by"]) == ("anna", None)
        assert shared["flow_m3_h"] == pytest.approx(truth.flow[1] * HOUR, rel=0.01)
        assert status["tanks"]["West"]["level_m"] == pytest.approx(truth.volume[1] / 100, abs=0.01)
        assert status["junctions"]["J1"]["pressure_m"] == pytest.approx(truth.pressure[0], abs=0.01)
        assert status["outlets"]["Works"]["flow_m3_h"] == pytest.approx(truth.outlet_flow[0] * HOUR, rel=0.03)
        assert (status["junctions"]["J1"]["measured"], status["outlets"]["Works"]["measured"]) == (
            True,
            False,
        )
        async with aiohttp.request("GET", f"http://{web}/metrics") as response:
            assert 'wellmpc_pump_state{pump="duty",state="unavailable",well="A"} 1.0' in await response.text()

        assert "Still overridden: A/standby." in await run("release", path, "A", "--user", "anna")
        await run("override", path, "A", "--off", "--user", "anna")
        await advance(server, daemon, 10 * MINUTE, 2)
        assert server.plant.truth.flow[:2].sum() == 0
        assert {"A/standby", "West", "modelled"} <= set((await run("status", path)).split())
        assert (server.received.unsafe_count, server.plant.totals.unmet) == (0, pytest.approx(0, abs=0.5))
    last = read_history(site).cycles[-1]
    assert last.quantities[TANK_LEVEL] == pytest.approx(server.plant.truth.volume / [200, 100], abs=0.01)
