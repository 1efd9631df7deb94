"""Do fifty clients of the page, or of the operator's server, make a scan or a heartbeat late?

`python -m benchmarks.polling`. The real daemon controls `wellmpc plant` over OPC UA in real time, and plans
every 20 s. Plant and clients are other processes. The loads take turns, so that a busy machine troubles each
of them alike.
"""

import argparse
import asyncio
import itertools
import os
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import tomlkit

from benchmarks.clients import PASSWORD, USER
from mpc.config.examples import example_text
from mpc.config.load import load_site
from mpc.daemon.log import configure
from mpc.daemon.service import Daemon
from mpc.opcua.plant.client import OpcUaLink
from mpc.opcua.security.users import set_user
from mpc.rig.sites import free_ports

LATE = 0.1  # of a scan


@dataclass(frozen=True)
class Load:
    name: str
    kind: str  # of the clients in `benchmarks.clients`
    pause: float = 0.0  # s between a client's requests
    idle: bool = False  # there are no clients


IDLE = Load("no clients", "page", idle=True)
LOADS = {
    "page": (Load("page, as it polls", "page", 1.0), Load("page, without a pause", "page")),
    "reads": (Load("OPC UA reads, without a pause", "read"),),
    "orders": (Load("OPC UA orders, without a pause", "order"),),
}


def write_site(folder: Path, source: Path | None) -> Path:
    example = tomllib.loads(example_text("sondersoe"))
    document = tomllib.loads(source.read_text(encoding="utf-8")) if source else example
    endpoint, operator = (f"opc.tcp://127.0.0.1:{port}" for port in free_ports(2))
    document["control"] |= {"mode": "auto", "step": "20s", "scan": "1s"}
    document["safety"] = document.get("safety", {}) | {"ramp": "10s", "start_interval": "0s"}
    document["plant"] = example["plant"] | {"endpoint": endpoint}
    document["web"] = {"listen": "127.0.0.1:0"}
    document["operator"] = {"endpoint": operator}
    if isinstance(profile := document["demand"]["flow_m3_h"], list):
        document["demand"]["flow_m3_h"] = float(np.mean(profile))
    (folder / "site.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    set_user(load_site(folder / "site.toml"), USER, PASSWORD, "operator")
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


async def measure(path: Path, loads: list[Load], clients: int, seconds: float, rounds: int) -> bool:
    events = {"scans": timed("read"), "heartbeats": timed("write_heartbeat")}
    delays: dict[tuple[Load, str], list[float]] = defaultdict(list)
    answers, busy = dict.fromkeys(loads, 0), dict.fromkeys(loads, 0.0)
    async with in_control(path) as daemon:
        assert daemon.web is not None
        scan = daemon.site.control.scan
        for _, load in itertools.product(range(rounds), loads):
            options = daemon.web.url, 0 if load.idle else clients, load.pause, seconds
            async with python("benchmarks.clients", load.kind, path, *options) as output:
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
    for load in loads:
        cells = [load.name, f"{answers[load] / seconds / rounds:.0f}", f"{busy[load] / seconds / rounds:.1%}"]
        for name in events:
            found = delays[load, name]
            cells += [f"{late[load, name]} of {len(found)}", f"{1000 * max(found):+.0f} ms"]
        print(f"| {' | '.join(cells)} |")
    return not any(late[load, "heartbeats"] for load in loads if not load.idle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", type=Path, help="such as tests/cases/large.toml; else the 11-well example")
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=20.0, help="of each load in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=LOADS, default=LOADS, help="of the loads")
    options = parser.parse_args()
    loads = [IDLE, *(load for name in options.only for load in LOADS[name])]
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "daemon.log").open("w") as log:
        configure(log)
        path = write_site(Path(folder), options.site)
        sys.exit(
            0 if asyncio.run(measure(path, loads, options.clients, options.seconds, options.rounds)) else 1
        )


if __name__ == "__main__":
    main()
