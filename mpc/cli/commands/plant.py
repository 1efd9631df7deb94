"""`wellmpc plant`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import SiteFile, Start, open_site, parse_time
from mpc.cli.output import Failure
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.config.site import Site
    from plant_sim.player import StepOutcome
    from plant_sim.scenario import Scenario
    from plant_sim.server import Identity, PlantServer

PANEL = "Run"


def command(
    site_file: SiteFile,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Process seconds per real second: 1 unless given, 0 for lock-step."),
    ] = None,
    start: Start = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play these faults and expectations, then stop.")
    ] = None,
    responses: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write the aquifer's step responses, as CSV.")
    ] = None,
) -> None:
    """Serve the simulated plant over OPC UA, under the site's tags."""
    import asyncio
    import time

    from mpc.config.files.text import write_file
    from plant_sim.panel import MAX_SPEED
    from plant_sim.responses import response_table
    from plant_sim.server import CannotListen, PlantServer

    if speed is not None and not 0 <= speed <= MAX_SPEED:
        raise InputError.at("--speed", f"{speed:g} is out of range", f"Use 0 to {MAX_SPEED:.0f}")
    site = open_site(site_file)
    if responses:
        write_file(responses, response_table(site))
        print(f"Wrote {responses}")
        return
    script = _plant_only(scenario, site) if scenario else None
    if speed is None:
        speed = script.keys.speed if script and script.keys.speed is not None else 1.0
    server = PlantServer(site, parse_time(start, site) if start else time.time(), speed, _identity(site))
    try:
        asyncio.run(_serve(server, script))
    except CannotListen as error:
        raise Failure(str(error)) from None


def _plant_only(path: Path, site: "Site") -> "Scenario":
    from plant_sim.player import needs_daemon
    from plant_sim.scenario import load_scenario

    scenario, remedy = load_scenario(path), "Remove it, or run the file with `wellmpc scenario`"
    scenario.check(site)
    if scenario.keys.site or scenario.keys.site_file:
        raise InputError.at(f"{path}: site", "the plant alone cannot change the controller's keys", remedy)
    for number, step in enumerate(scenario.keys.steps, 1):
        if needs_daemon(step):
            raise InputError.at(f"{path}: steps[{number}]", "this step reaches into the daemon", remedy)
    return scenario


def _identity(site: "Site") -> "Identity | None":
    """The plant's certificate. It is made once and kept, because the daemon pins it."""
    if site.plant is None or site.plant.security == "none":
        return None
    from mpc.opcua.security.certificates import load_identity, new_identity, save_identity
    from plant_sim.server import Identity

    paths = site.state_dir / "simulator" / "certificate.der", site.state_dir / "simulator" / "key.pem"
    if not paths[0].exists():
        save_identity(new_identity("simulator"), *paths)
    return Identity(*paths, load_identity(*paths).uri)


def _tell(outcome: "StepOutcome") -> None:
    print(f"{'FAIL' if outcome.failure else 'ok  '} {outcome.step}", flush=True)


async def _serve(server: "PlantServer", scenario: "Scenario | None") -> None:
    import asyncio
    import signal

    from plant_sim.player import Player

    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    async with server.serving():
        print(f"The simulated plant is ready at {server.endpoint}", flush=True)
        if scenario is None:
            await stop.wait()
            return
        playing = asyncio.create_task(Player(server).play(scenario, _tell))
        playing.add_done_callback(lambda _: stop.set())
        await stop.wait()
        failure = playing.result()[-1].failure if playing.done() else "it was stopped before its end"
    if failure:
        raise Failure(f"The scenario failed: {failure}")
