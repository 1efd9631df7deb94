"""Do fifty clients make a scan or a heartbeat late? `python -m benchmarks.polling`.

The real daemon controls `wellmpc plant` over OPC UA in real time, and plans every 20 s. Plant and clients are
other processes. The loads take turns, so that a busy machine troubles each of them alike.
"""

import argparse
import asyncio
import itertools
import os
import socket
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import aiohttp
import numpy as np
import tomlkit

from mpc.config.examples import example_text
from mpc.config.load import load_site
from mpc.daemon.log import configure
from mpc.daemon.service import Daemon
from mpc.opcua.plant.client import OpcUaLink

LATE = 0.1  # of a scan
# The pause between a client's polls. The page waits a second; the last load is far beyond any use.
LOADS = {"no clients": None, "as the page polls": 1.0, "without a pause": 0.0}


async def poll(url: str, clients: int, pause: float, seconds: float) -> None:
    """Each client has its own connection, loads the page, and follows the revisions as the page does."""
    answers = 0

    async def client(number: int) -> None:
        async def get(path: str) -> aiohttp.ClientResponse:
            nonlocal answers
            async with session.get(url + path, raise_for_status=True) as response:
                await response.read()
            answers += 1
            return response

        await asyncio.sleep(pause * number / clients)
        async with aiohttp.ClientSession() as session:
            await get("")
            seen: dict[str, str] = {}
            while time.monotonic() < end:
                revisions = (await (await get("api/status")).json())["revisions"]
                for name, _ in revisions.items() - seen.items():
                    await get(f"api/{name}")
                seen = revisions
                await asyncio.sleep(pause)

    print("polling", flush=True)
    end = time.monotonic() + seconds
    await asyncio.gather(*map(client, range(clients)))
    print(answers)


def write_site(folder: Path, source: Path | None) -> Path:
    example = tomllib.loads(example_text("sondersoe"))
    document = tomllib.loads(source.read_text(encoding="utf-8")) if source else example
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    document["control"] |= {"mode": "auto", "step": "20s", "scan": "1s"}
    document["plant"] = example["plant"] | {"endpoint": endpoint}
    document["web"] = {"listen": "127.0.0.1:0"}
    document.pop("operator", None)
    if isinstance(profile := document["demand"]["flow_m3_h"], list):
        document["demand"]["flow_m3_h"] = float(np.mean(profile))
    (folder / "site.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    return folder / "site.toml"


def timed(method: str) -> list[float]:
    """The times at which the PLC's answer to each such call arrives."""
    times: list[float] = []
    original = getattr(OpcUaLink, method)

    async def call(*arguments: Any) -> Any:
        result = await original(*arguments)
        times.append(time.monotonic())
        return result

    setattr(OpcUaLink, method, call)
    return times


@asynccontextmanager
async def python(*arguments: object) -> AsyncIterator[asyncio.StreamReader]:
    """Another process, once it has printed its first line."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", *map(str, arguments), stdout=asyncio.subprocess.PIPE
    )
    assert process.stdout is not None
    try:
        if not await process.stdout.readline():
            raise SystemExit(f"{arguments[0]} did not start")
        yield process.stdout
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


@asynccontextmanager
async def in_control(path: Path) -> AsyncIterator[Daemon]:
    async with python("mpc.cli", "plant", path):
        daemon = Daemon(load_site(path))
        task = asyncio.create_task(daemon.run())
        try:
            async with asyncio.timeout(300):
                while daemon.status().mode != "auto" and not task.done():
                    await asyncio.sleep(0.1)
            yield daemon
        finally:
            daemon.stop()
            await task


async def measure(path: Path, clients: int, seconds: float, rounds: int) -> bool:
    events = {"scans": timed("read"), "heartbeats": timed("write_heartbeat")}
    delays: dict[tuple[str, str], list[float]] = defaultdict(list)
    answers, busy = dict.fromkeys(LOADS, 0), dict.fromkeys(LOADS, 0.0)
    async with in_control(path) as daemon:
        assert daemon.web is not None
        scan = daemon.site.control.scan
        for _, (load, pause) in itertools.product(range(rounds), LOADS.items()):
            options = (
                "--clients",
                0 if pause is None else clients,
                "--seconds",
                seconds,
                "--pause",
                pause or 0,
            )
            async with python("benchmarks.polling", "--poll", daemon.web.url, *options) as output:
                first = {name: max(len(times) - 1, 0) for name, times in events.items()}
                used = time.thread_time()
                count, _ = await asyncio.gather(output.readline(), asyncio.sleep(seconds))
                answers[load] += int(count)
                busy[load] += time.thread_time() - used
            for name, times in events.items():
                # Up to now, so that one that never came counts as late.
                delays[load, name] += list(np.diff([*times[first[name] :], time.monotonic()]) - scan)

    print(f"{len(daemon.site.wells)} wells, {clients} clients, {rounds} × {seconds:g} s for each load.")
    print(
        f"Late is over {1000 * LATE * scan:.0f} ms more than the scan of {scan:g} s since the one before.\n"
    )
    print("| Load | Answers/s | Scan loop busy | Late scans | Worst | Late heartbeats | Worst |")
    print("|---" * 7 + "|")
    late = {key: int((np.array(values) > LATE * scan).sum()) for key, values in delays.items()}
    for load in LOADS:
        cells = [load, f"{answers[load] / seconds / rounds:.0f}", f"{busy[load] / seconds / rounds:.1%}"]
        for name in events:
            found = delays[load, name]
            cells += [f"{late[load, name]} of {len(found)}", f"{1000 * max(found):+.0f} ms"]
        print(f"| {' | '.join(cells)} |")
    return not any(late["as the page polls", name] for name in events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", type=Path, help="such as tests/cases/large.toml; else the 11-well example")
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=20.0, help="of each load in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--poll", help=argparse.SUPPRESS)
    parser.add_argument("--pause", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.poll:
        asyncio.run(poll(options.poll, options.clients, options.pause, options.seconds))
        return
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "daemon.log").open("w") as log:
        configure(log)
        path = write_site(Path(folder), options.site)
        sys.exit(0 if asyncio.run(measure(path, options.clients, options.seconds, options.rounds)) else 1)


if __name__ == "__main__":
    main()
