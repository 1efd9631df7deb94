"""The real daemon between a plant and an operator that are both node-opcua, an independent stack."""

import asyncio
import json
import os
import shutil
from asyncio.subprocess import PIPE
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import pytest

from mpc.config.load import load_site
from mpc.opcua.security import files
from mpc.opcua.security.certificates import make_certificate
from mpc.opcua.security.users import set_user
from tests.support import WELLMPC, free_port, plant_table, until, write_site

HERE = Path(__file__).parent
PATIENCE = 120
SECRETS = {"PLANT_PASSWORD": "for the plant only", "WELLMPC_PASSWORD": "for the operator only"}

pytestmark = pytest.mark.skipif(
    not (shutil.which("node") and (HERE / "node_modules" / "node-opcua").exists()),
    reason="needs Node and `npm install --prefix tests/interop --no-package-lock`",
)


def two_wells(port):
    """The plant of plant.js: two equal wells whose only loss is their own, so equal flows are best."""
    flows = range(0, 141, 5)
    well = {
        "y_m": 0,
        "radius_m": 0.2,
        "rest_head_m": 10,
        "pump": "P",
        "quadratic_loss_s2_m5": 0.0008 * 3600**2,
    }
    pipe = {"to": "outlet", "length_m": 1, "diameter_mm": 500, "hazen_williams_c": 140}
    pump = {"flow_m3_h": list(flows), "head_m": [50 - 0.002 * q**2 for q in flows], "efficiency": 0.7}
    login = {"security": "sign_and_encrypt", "user": "mpc", "password_env": "PLANT_PASSWORD"}
    return {
        "format": 1,
        "control": {"step": "1h", "horizon": 2, "scan": "200ms", "mode": "auto"},
        "safety": {"ramp": "5s"},
        "outlet": {"head_m": 30},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 5.0, "storativity": 0.001},
        "pumps": {"P": pump | {"speed_law": "affinity"}},
        "wells": {"Nord": well | {"x_m": 0}, "Øst": well | {"x_m": 500}},
        "pipes": [pipe | {"from": "Nord"}, pipe | {"from": "Øst"}],
        "demand": {"flow_m3_h": 100},
        "plant": plant_table(port) | login | {"server_certificate": "plc.pem", "timeout": "30s"},
        "operator": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
    }


@asynccontextmanager
async def running(folder, *command, **streams):
    environment = os.environ | SECRETS | {"XDG_CONFIG_HOME": str(folder)}
    process = await asyncio.create_subprocess_exec(*map(str, command), stdin=PIPE, env=environment, **streams)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def next_document(process):
    """node-opcua prints its own warnings among them."""
    while not (line := await asyncio.wait_for(process.stdout.readline(), PATIENCE)).startswith(b'{"'):
        assert line, "node ended"
    return json.loads(line)


async def test_the_daemon_controls_an_encrypted_plant_and_obeys_an_override(tmp_path):
    port = free_port()
    site = load_site(write_site(tmp_path, two_wells(port)))
    make_certificate(site)
    set_user(site, "anna", SECRETS["WELLMPC_PASSWORD"], "operator")
    ours, log = files.identity_files(site)[0], tmp_path / "daemon.log"

    async with AsyncExitStack() as stack:

        def start(*command, **streams):
            return stack.enter_async_context(running(tmp_path, *command, **streams))

        async def plant_delivers(nord, øst):
            async with asyncio.timeout(PATIENCE):
                while True:
                    tags = await next_document(plant)
                    if (tags["Nord.Flow"], tags["Øst.Flow"]) == pytest.approx((nord, øst), abs=2):
                        return tags

        async def ask(request):
            operator.stdin.write(f"{json.dumps(request)}\n".encode())
            return (await next_document(operator))["answer"]

        plant = await start("node", HERE / "plant.js", port, tmp_path / "plant", ours, stdout=PIPE)
        shutil.copy((await next_document(plant))["certificate"], tmp_path / "plc.pem")
        output = stack.enter_context(log.open("w"))
        daemon = await start(*WELLMPC, "run", site.path, stdout=output, stderr=output)
        first = await plant_delivers(50, 50)

        where = (site.operator.endpoint, tmp_path / "operator", ours)
        operator = await start("node", HERE / "operator.js", *where, "anna", stdout=PIPE)
        assert await ask({"read": "Mode"}) == "auto"

        assert (
            await ask({"write": "Wells.Øst.OverrideValue", "type": "Double", "value": -1}) == "BadOutOfRange"
        )
        assert await ask({"write": "Wells.Øst.OverrideValue", "type": "Double", "value": 35}) == "Good"
        assert await ask({"write": "Wells.Øst.OverrideKind", "type": "String", "value": "flow"}) == "Good"
        await plant_delivers(65, 35)
        assert await ask({"read": "Wells.Øst.OverriddenBy"}) == "anna"

        assert await ask({"call": "Override", "with": ["Vest", "off", 0, 0]}) == "BadNotFound"
        assert await ask({"call": "Release", "with": ["Øst"]}) == "Good"
        last = await plant_delivers(50, 50)
        assert last["Watchdog"] > first["Watchdog"]

        plant.kill()
        async with asyncio.timeout(PATIENCE):
            while not any(site.plant.endpoint in text for text, _ in await ask({"events": True})):
                await asyncio.sleep(0.1)

        daemon.terminate()
        await until(lambda: daemon.returncode is not None)
        assert daemon.returncode == 0
    assert not any(secret in log.read_text() for secret in SECRETS.values())
