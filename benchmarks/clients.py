"""Many clients of the daemon's page or of its operator's server. `benchmarks.polling` starts this."""

import argparse
import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack
from pathlib import Path

import aiohttp

from mpc.config.load import load_site
from mpc.control.orders import OverrideDemand, ReleaseDemand
from mpc.opcua.operator.remote import OperatorClient, site_server
from mpc.opcua.security.certificates import new_identity

USER, PASSWORD = "benchmark", "for the benchmark only"


def for_so_long(seconds: float) -> Iterator[None]:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield


async def page_client(url: str, pause: float, delay: float, seconds: float) -> int:
    """It has its own connection, loads the page, and follows the revisions as the page does."""
    answers = 0

    async def get(path: str) -> aiohttp.ClientResponse:
        nonlocal answers
        async with session.get(url + path, raise_for_status=True) as response:
            await response.read()
        answers += 1
        return response

    await asyncio.sleep(delay)
    async with aiohttp.ClientSession() as session:
        await get("")
        seen: dict[str, str] = {}
        for _ in for_so_long(seconds - delay):
            revisions = (await (await get("api/status")).json())["revisions"]
            for name, _ in revisions.items() - seen.items():
                await get(f"api/{name}")
            seen = revisions
            await asyncio.sleep(pause)
    return answers


async def reading_client(client: OperatorClient, seconds: float) -> int:
    """Each turn browses the wells and reads every value."""
    answers = 0
    for _ in for_so_long(seconds):
        await client.status()
        answers += 2
    return answers


async def ordering_client(client: OperatorClient, demand: float, seconds: float) -> int:
    """Each call is stored on disk, and asks for a new plan."""
    answers = 0
    for _ in for_so_long(seconds):
        await client.submit(ReleaseDemand() if answers % 2 else OverrideDemand(demand, None))
        answers += 1
    return answers


async def main(options: argparse.Namespace) -> None:
    count, seconds, site = options.clients, options.seconds, load_site(options.site)
    async with AsyncExitStack() as stack:
        if options.kind == "page":
            work = [
                page_client(options.url, options.pause, options.pause * n / count, seconds)
                for n in range(count)
            ]
        else:
            reads = options.kind == "read"
            # Each login takes a slow hash, and reading needs none.
            user, password = (None, None) if reads else (USER, PASSWORD)
            login = *site_server(site), user, password, new_identity("benchmark")
            clients = [await stack.enter_async_context(OperatorClient(*login)) for _ in range(count)]
            demand = site.demand.at(time.time())
            work = [
                reading_client(c, seconds) if reads else ordering_client(c, demand, seconds) for c in clients
            ]
        print("started", flush=True)
        print(sum(await asyncio.gather(*work)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("page", "read", "order"))
    parser.add_argument("site", type=Path)
    parser.add_argument("url")
    for name, kind in (("clients", int), ("pause", float), ("seconds", float)):
        parser.add_argument(name, type=kind)
    asyncio.run(main(parser.parse_args()))
