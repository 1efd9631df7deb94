"""The daemon under test, as a process that the rig starts, watches, disturbs and kills."""

import asyncio
import multiprocessing
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from mpc.config.site import Site
from mpc.daemon import schema
from mpc.rig.host import Report, Request, host
from mpc.rig.sites import merged
from plant_sim.player import Expectation, Failed
from plant_sim.scenario import Step

_TIMEOUT = 120.0  # s


class DaemonProcess:
    """A `ControllerUnderTest` that runs `host` in a process of its own, and talks to it through a pipe."""

    def __init__(self, site: Site, document: dict[str, Any], log: Path) -> None:
        self._site, self._document, self._log = site, document, log
        self._running: tuple[BaseProcess, Connection] | None = None
        self._answer: asyncio.Future[str] | None = None
        self.report: Report | None = None

    @property
    def pid(self) -> int | None:
        return self._running[0].pid if self._running else None

    async def start(self) -> None:
        if self._running:
            raise Failed("the daemon is running already")
        # Forking from a process that has done the imports saves seconds on every start.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["mpc.rig.host"])
        ours, theirs = context.Pipe()
        process = context.Process(target=host, args=(theirs, self._document, self._site.path, self._log))
        await asyncio.to_thread(process.start)
        theirs.close()
        self._running, self.report = (process, ours), None
        asyncio.get_running_loop().add_reader(ours.fileno(), self._receive, ours)
        await self._ask(Request("start"))

    def _receive(self, pipe: Connection) -> None:
        try:
            message = pipe.recv()
        except (EOFError, OSError):
            asyncio.get_running_loop().remove_reader(pipe.fileno())
            message = "the daemon has ended"
        if isinstance(message, Report):
            self.report = message
        elif self._answer and not self._answer.done():
            self._answer.set_result(message)

    async def _ask(self, request: Request) -> None:
        if self._running is None:
            raise Failed("the daemon is not running")
        self._answer = asyncio.get_running_loop().create_future()
        try:
            self._running[1].send(request)
            objection = await asyncio.wait_for(self._answer, _TIMEOUT)
        except OSError:  # a timeout is one too
            objection = "the daemon does not answer"
        if objection:
            raise Failed(objection)

    async def end(self, *, kill: bool = False) -> None:
        """End the process. Without `kill`, the daemon must stop cleanly on SIGTERM."""
        if self._running is None:
            return
        (process, pipe), self._running = self._running, None
        if not kill:
            process.terminate()
            await asyncio.to_thread(process.join, _TIMEOUT)
        code = process.exitcode
        process.kill()
        await asyncio.to_thread(process.join)
        asyncio.get_running_loop().remove_reader(pipe.fileno())
        pipe.close()
        process.close()
        self.report = None
        if code != 0 and not kill:
            raise Failed(f"the daemon did not stop cleanly (exit code {code})")

    async def act(self, step: Step) -> None:
        if step.daemon == "start":
            await self.start()
        elif step.daemon == "kill":
            await self.end(kill=True)
        elif step.daemon == "reload":
            await self._reload(step.site)
        elif step.daemon == "damage_store":
            self._damage_store()
        else:
            named = step.daemon in ("override", "release")
            well = self._site.pumps[step.pump(self._site)].name if named else ""
            await self._ask(Request(str(step.daemon), well, step.value or 0.0))

    async def _reload(self, changes: dict[str, Any]) -> None:
        """Make the daemon reload the site as the scenario began, with these changes."""
        await self._ask(Request("reload", document=merged(self._document, changes)))

    def _damage_store(self) -> None:
        files = list(self._site.state_dir.glob(f"{schema.FILE_NAME}*"))
        if not files:
            raise Failed("there is no store to damage yet")
        for path in files:
            with path.open("r+b") as file:
                file.write(b"\xa5" * path.stat().st_size)

    def describe(self) -> str:
        if self._running is None:
            return "The daemon is not running"
        if not self._running[0].is_alive():
            raise Failed(f"the daemon has died (exit code {self._running[0].exitcode})")
        if self.report is None:
            return "The daemon is starting"
        alarms = ", ".join(f"{kind} {subject}".strip() for kind, subject in self.report.alarms) or "none"
        return f"Mode: {self.report.mode} ({self.report.reason}). Alarms: {alarms}"

    def expectation_of(self, step: Step) -> Expectation:
        cycle = self.report.cycle if self.report else 0

        def objection() -> str | None:
            if (report := self.report) is None:
                return "the daemon has not reported"
            raised = any(step.target in ("", kind) for kind, _ in report.alarms)
            met, otherwise = {
                "mode": (report.mode == step.target, f"the mode is {report.mode}"),
                "alarm": (raised, "there is no such alarm"),
                "no_alarm": (not raised, "the alarm stands"),
                "new_cycle": (report.cycle >= cycle + (step.value or 1), "too few cycles have begun"),
                "solving": (report.solving, "no solve is under way"),
            }[str(step.expect)]
            return None if met else otherwise

        return objection
