"""Runs scenarios, each with a fresh plant, a fresh daemon and an empty state."""

import re
import tempfile
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpc.config.errors import InputError, suggest
from mpc.config.load import parse_site
from mpc.rig.daemon_process import DaemonProcess
from mpc.rig.sites import RIG_SITE, rig_document
from plant_sim.player import Failed, Player, StepOutcome
from plant_sim.scenario import Scenario, load_scenario
from plant_sim.server import PlantServer

SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))}
_SPEED = 50.0  # so that no expectation is met by waiting for the next hour
_LOG_LINES = 200
_LEAST_SCANS_PER_STEP = 10


@dataclass(frozen=True)
class Result:
    """How one scenario went."""

    name: str
    seconds: float
    steps: list[StepOutcome]
    log: str  # the end of the daemon's

    @property
    def failure(self) -> str | None:
        last = self.steps[-1]
        return last.failure and f"step {len(self.steps)}, {last.step}: {last.failure}"


def find_scenario(name: str) -> Scenario:
    """Load a scenario, given the name of a shipped one or a file."""
    if name not in SHIPPED and not Path(name).suffix and not Path(name).exists():
        raise InputError.at(name, "there is no such scenario", suggest(name, SHIPPED))
    return load_scenario(SHIPPED.get(name, Path(name)))


def _speed(scenario: Scenario) -> float:
    return _SPEED if scenario.keys.speed is None else scenario.keys.speed


def check_scenario(scenario: Scenario, site_file: Path) -> None:
    site_file = scenario.site_file(site_file)
    document = rig_document(site_file, scenario.keys.site, Path(), _speed(scenario))
    site = parse_site(document, site_file)
    if site.control.step < (least := _LEAST_SCANS_PER_STEP * site.control.scan * _speed(scenario)):
        cause = f"the step is too short for the accelerated time of {scenario.name}"
        raise InputError.at(
            f"{site_file}: control.step", cause, f"Try it with a step of {least:.0f}s or more"
        )
    scenario.check(site)


@asynccontextmanager
async def rig(
    site_file: Path, changes: Mapping[str, Any], speed: float
) -> AsyncIterator[tuple[PlantServer, DaemonProcess, Path]]:
    """A plant that is serving, a daemon that is not yet started, and the daemon's log file."""
    with tempfile.TemporaryDirectory(prefix="wellmpc-rig-") as name:
        document, log = rig_document(site_file, changes, Path(name), speed), Path(name) / "daemon.log"
        site = parse_site(document, site_file)
        log.touch()
        server = PlantServer(site, time.time() if speed == 1 else site.demand.opening(time.time()), speed)
        daemon = DaemonProcess(site, document, log)
        async with server.serving():
            try:
                yield server, daemon, log
            finally:
                await daemon.end(kill=True)


async def run_scenario(scenario: Scenario, site_file: Path = RIG_SITE) -> Result:
    began = time.monotonic()
    async with rig(scenario.site_file(site_file), scenario.keys.site, _speed(scenario)) as (
        server,
        daemon,
        log,
    ):
        steps = await Player(server, daemon).play(scenario)
        if not steps[-1].failure:
            stopping, failure = time.monotonic(), None
            try:
                await daemon.end()
            except Failed as why:
                failure = str(why)
            failure = failure or next((f"unsafe write: {text}" for text in server.received.unsafe), None)
            steps.append(StepOutcome("stop", time.monotonic() - stopping, failure))
        lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    return Result(scenario.name, time.monotonic() - began, steps, "\n".join(lines[-_LOG_LINES:]))


def _printable(text: str) -> str:
    """The text without control characters, which XML cannot hold even escaped."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)


def junit(results: list[Result]) -> bytes:
    """The results as a JUnit XML file."""
    failures = sum(result.failure is not None for result in results)
    counts = {"tests": str(len(results)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    seconds = f"{sum(result.seconds for result in results):.3f}"
    suite = ElementTree.SubElement(root, "testsuite", counts, name="wellmpc scenario", time=seconds)
    for result in results:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname="scenario",
            name=_printable(result.name),
            time=f"{result.seconds:.3f}",
        )
        if result.failure:
            failure = ElementTree.SubElement(case, "failure", message=_printable(result.failure))
            failure.text = _printable(result.log)
        steps = "\n".join(f"{outcome.seconds:7.2f} s  {outcome.step}" for outcome in result.steps)
        ElementTree.SubElement(case, "system-out").text = _printable(steps)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
