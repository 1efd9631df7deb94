"""The daemon and the simulated plant, joined by real sockets, with the plant's clock in lock-step."""

import asyncio
from contextlib import asynccontextmanager

from mpc.config.load import load_site, load_site_leniently
from mpc.daemon.service import Daemon
from plant_sim.server import PlantServer
from tests.control.rig import MONDAY
from tests.support import case_document, free_port, merged, plant_table, until, write_site


def site_file(folder, **changes):
    base = {
        "control": {"horizon": 4, "mode": "auto", "scan": "20ms"},
        "demand": {"flow_m3_h": 270.0},
        "safety": {"resume_after": "0s", "plant_timeout": "30s"},
        "plant": plant_table(free_port()) | {"clock": "nsu=urn:plant;s=Clock", "timeout": "30s"},
    }
    return write_site(folder, merged(case_document("branched", **base), changes))


@asynccontextmanager
async def plant_for(path):
    server = PlantServer(load_site(path), MONDAY, 0.0)
    async with server.serving():
        yield server


@asynccontextmanager
async def daemon_for(path, **options):
    daemon = Daemon(load_site_leniently(path), **options)
    task = asyncio.create_task(daemon.run())
    try:
        await until(lambda: daemon.ready.is_set() or task.done())
        yield daemon
    finally:
        daemon.stop()
        await task


async def advance(server, daemon, seconds, beats=1):
    for _ in range(beats):
        await server.advance(seconds / beats)
        await until(lambda: daemon.status().time >= server.plant.time - 1e-3 and daemon.settled)
