"""`wellmpc demo`"""

from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.output import Failure, print_json
from mpc.cli.termination import unwind_on_termination

if TYPE_CHECKING:
    from mpc.config.site import Site
    from mpc.rig.demo import Step

PANEL = "Run"

_HEAD_TOLERANCE_M = 0.1
_HEADING = (
    "step  time        demand  delivered  energy  mode      solve        ε\n"
    + " " * 20
    + ("m³/h       m³/h     kWh                s        %")
)


def command(
    steps: Annotated[int, typer.Option(min=1, max=100_000, help="Steps of 6 h to run.")] = 12,
    pace: Annotated[float, typer.Option(min=0, max=3600, help="Real seconds per step, at least.")] = 4.0,
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Go on until Ctrl-C.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run the daemon against a simulated well field, over OPC UA, in accelerated time."""
    import asyncio
    import tempfile
    from pathlib import Path

    from mpc.control.link import LinkError
    from mpc.daemon.log import configure
    from mpc.rig.demo import DemoFailed, prepare

    unwind_on_termination()
    with (
        tempfile.TemporaryDirectory(prefix="wellmpc-demo-") as folder,
        (Path(folder) / "daemon.log").open("w", encoding="utf-8") as log,
    ):
        configure(log)
        try:
            asyncio.run(_show(prepare(Path(folder)), steps, pace, keep_running, as_json))
        except (DemoFailed, LinkError, ConnectionError) as error:
            raise Failure(f"The demo failed: {error}") from None


async def _show(site: "Site", count: int, pace: float, endless: bool, as_json: bool) -> None:
    import asyncio
    import signal
    import sys
    from contextlib import suppress
    from dataclasses import asdict

    from mpc.rig.demo import DIFFERENCES, USER, running

    def say(text: str) -> None:
        print(text, file=sys.stderr if as_json else sys.stdout, flush=True)

    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())

    say(f"{site.name}: synthetic, {len(site.wells)} wells. The plant differs from the controller's model:")
    say(f"{DIFFERENCES}.")
    done: list[Step] = []
    violation = 0.0
    with suppress(asyncio.CancelledError):
        async with running(site) as demo:
            assert demo.daemon.web is not None
            login = f"--user {USER} --password-file {site.resolve('password')}"
            say(f"\nLive page: {demo.daemon.web.url}")
            say(f"Try: wellmpc override {site.path} W1 --off --for 12h {login}")
            say(f"\n{_HEADING}")
            async for step in demo.steps(count, pace, endless=endless):
                violation = (await demo.plant.truth())["worst_head_violation_m"]
                done.append(step)
                say(_row(step))
    summary = _summary(done, site.control.step / 3600, violation)
    if as_json:
        print_json({"steps": [asdict(step) for step in done], **summary})
    elif done:
        say(_in_words(summary))


def _row(step: "Step") -> str:
    epsilon = "–" if step.epsilon is None else f"{100 * step.epsilon:.3f}"
    when = step.time[5:16].replace("T", " ")
    water = f"{step.demand_m3_h:7.1f}  {step.delivered_m3_h:9.1f}  {step.energy_kwh:6.1f}"
    solve = f"{step.mode:8}  {step.solve_s or 0:5.2f}  {epsilon:>7}"
    return f"{step.step:4d}  {when}{water}  {solve}  {'; '.join(step.events)}".rstrip()


def _summary(steps: "list[Step]", hours: float, violation: float) -> dict[str, float]:
    delivered = sum(step.delivered_m3_h for step in steps) * hours
    energy = sum(step.energy_kwh for step in steps)
    return {
        "demanded_m3": sum(step.demand_m3_h for step in steps) * hours,
        "delivered_m3": delivered,
        "energy_kwh": energy,
        "kwh_per_m3": energy / delivered if delivered else 0.0,
        "worst_head_violation_m": violation,
        "limits_held": violation <= _HEAD_TOLERANCE_M,
    }


def _in_words(summary: dict[str, float]) -> str:
    delivered, demanded = summary["delivered_m3"], summary["demanded_m3"]
    verdict = f"held within {_HEAD_TOLERANCE_M} m" if summary["limits_held"] else "NOT held"
    return (
        f"\nDelivered {delivered:,.0f} m³ of {demanded:,.0f} m³ demanded ({delivered / demanded:.1%})."
        f"\nEnergy {summary['energy_kwh']:,.0f} kWh, or {summary['kwh_per_m3']:.3f} kWh/m³."
        f"\nHead limits {verdict}: the worst excess was {summary['worst_head_violation_m']:.2f} m."
    )
