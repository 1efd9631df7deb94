"""The demo: the real daemon against the simulated plant in another process, over OPC UA."""

import asyncio
import itertools
import secrets
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tomlkit

from mpc.config.examples import example_text
from mpc.config.files.text import write_file
from mpc.config.load import load_site
from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.control.orders import OverrideWell
from mpc.daemon.service import Daemon
from mpc.opcua.operator.remote import OperatorClient
from mpc.opcua.security.users import set_user
from mpc.rig.sites import free_ports
from mpc.units import DAY, HOUR, MINUTE
from plant_sim.remote import Remote, connect

USER = "demo"
TRIPPING, OVERRIDDEN, LIMITED = "W4", "W6", "W11"
DIFFERENCES = "20 % less transmissive and uneven, rest heads 1 m lower, W2's pump 10 % worn, noisy sensors"
_ADVANCES_PER_STEP = 18  # of the plant's clock, each of which the daemon scans
_TIMEOUT = 120.0  # real seconds, for a slow machine


class DemoFailed(Exception):
    """The plant did not start, or the daemon stopped going on."""


@dataclass(frozen=True)
class Step:
    """What the plant truly did in one step."""

    step: int
    time: str
    demand_m3_h: float
    delivered_m3_h: float
    energy_kwh: float
    mode: str
    solve_s: float | None
    epsilon: float | None
    events: list[str]


def prepare(folder: Path) -> Site:
    """Write the demo's site, and an operator whose password is in the file `password`."""
    document: Any = tomlkit.parse(example_text("sondersoe"))
    plant, operator, web = free_ports(3)
    document["control"].update(mode="auto", scan="100ms")
    document["plant"].update(
        endpoint=f"opc.tcp://127.0.0.1:{plant}", clock="nsu=urn:plant;s=Clock", timeout="20s"
    )
    document["operator"]["endpoint"] = f"opc.tcp://127.0.0.1:{operator}"
    document["web"]["listen"] = f"127.0.0.1:{web}"
    document["wells"][LIMITED]["min_head_m"] = -8.5
    document["safety"] = {"resume_after": "1s"}
    document["simulator"] = {
        "transmissivity_factor": 0.8,
        "heterogeneity": 0.1,
        "rest_head_shift_m": -1.0,
        "pumped_for": "1000d",
        "head_noise_m": 0.02,
        "flow_noise": 0.003,
        "wells": {"W2": {"pump_head_factor": 0.9}},
    }
    write_file(folder / "site.toml", tomlkit.dumps(document))
    site, password = load_site(folder / "site.toml"), secrets.token_urlsafe(12)
    write_file(folder / "password", password, mode=0o600)
    set_user(site, USER, password, "operator")
    return site


@asynccontextmanager
async def _plant_process(site: Site, start: float) -> AsyncIterator[asyncio.StreamReader]:
    moment = datetime.fromtimestamp(start, UTC).isoformat()
    arguments = ("-m", "mpc.cli", "plant", str(site.path), "--speed", "0", "--start", moment)
    process = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, stdout=asyncio.subprocess.PIPE, cwd=site.path.parent
    )
    assert process.stdout is not None
    try:
        yield process.stdout
    finally:
        with suppress(ProcessLookupError):
            process.kill()  # it keeps nothing
        await process.wait()


@asynccontextmanager
async def running(site: Site) -> AsyncIterator["Demo"]:
    """Start the plant and the daemon, with the daemon in control at today's midnight."""
    assert site.plant is not None
    start = step_start(time.time(), DAY, site.zone)
    async with _plant_process(site, start) as output:
        daemon = await asyncio.to_thread(Daemon, site)
        if not await output.readline():
            raise DemoFailed("The simulated plant did not start")
        task = asyncio.create_task(daemon.run())
        try:
            async with connect(site.plant.endpoint) as plant:
                demo = Demo(daemon, task, plant, start)
                await demo.wait(lambda: daemon.status().mode == "auto")
                yield demo
        finally:
            daemon.stop()
            await task


class Demo:
    """Steps the demo. The plant's clock waits for the daemon, so a slow machine gives the same result."""

    def __init__(self, daemon: Daemon, task: asyncio.Task[None], plant: Remote, start: float) -> None:
        self.daemon, self._task, self.plant = daemon, task, plant
        self._site = daemon.site
        self._time = start

    async def wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _TIMEOUT
        while not condition():
            if self._task.done() or time.monotonic() > deadline:
                raise DemoFailed(f"The daemon did not go on: {self.daemon.status().reason}")
            await asyncio.sleep(0.01)

    async def _advance(self, seconds: float) -> None:
        await self.plant.advance(seconds)
        self._time += seconds
        await self.wait(lambda: self.daemon.status().time > self._time - 1 and self.daemon.settled)

    async def _stage(self, number: int, steps: int) -> list[str]:
        """Stage a trip and an override, each for two steps."""
        trip, override = steps // 3 + 1, 2 * steps // 3 + 1
        if steps < 3:
            return []
        events = []
        if number == trip:
            await self.plant.inject("trip", TRIPPING)
            events.append(f"{TRIPPING} trips")
        if number == min(trip + 2, override):
            await self.plant.clear("trip", TRIPPING)
            events.append(f"{TRIPPING} is reset")
        if number == override:
            password = self._site.resolve("password").read_text(encoding="utf-8")
            async with OperatorClient.for_site(self._site, USER, password) as operator:
                await operator.submit(OverrideWell(OVERRIDDEN, "off", 0.0, 2 * self._site.control.step))
            events.append(f"an operator stops {OVERRIDDEN} for 12 h")
        return events

    async def steps(self, count: int, seconds_each: float, *, endless: bool = False) -> AsyncIterator[Step]:
        step = self._site.control.step
        for number in itertools.count(1) if endless else range(1, count + 1):
            began, before, start = time.monotonic(), await self.plant.truth(), self._time
            events: list[str] = []
            for part in range(1, _ADVANCES_PER_STEP + 1):
                if part == _ADVANCES_PER_STEP // 3:
                    events = await self._stage(number, count)
                    await self._advance(MINUTE)
                await asyncio.sleep(began + seconds_each * part / _ADVANCES_PER_STEP - time.monotonic())
                status = self.daemon.status()
                await self._advance(start + step * part / _ADVANCES_PER_STEP - self._time)
            after = await self.plant.truth()
            yield Step(
                step=number,
                time=datetime.fromtimestamp(start, self._site.zone).isoformat(),
                demand_m3_h=(after["demanded_m3"] - before["demanded_m3"]) / step * HOUR,
                delivered_m3_h=(after["pumped_m3"] - before["pumped_m3"]) / step * HOUR,
                energy_kwh=after["energy_kwh"] - before["energy_kwh"],
                mode=status.mode,
                solve_s=status.solve_seconds,
                epsilon=status.plan.certificate.epsilon if status.plan else None,
                events=events,
            )
