"""The process in which the rig runs the daemon. The faults that no plant can cause are caused here."""

import asyncio
import os
import resource
import signal
import sys
import threading
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from mpc.config.load import parse_site
from mpc.config.site import Site
from mpc.control.orders import Order, OverrideWell, Refused, ReleaseWell, SetMode
from mpc.daemon.clock import Clock
from mpc.daemon.log import configure
from mpc.daemon.service import Daemon
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner

_REPORT_INTERVAL = 0.01  # s


@dataclass(frozen=True)
class Request:
    """A request from the rig. It is answered with "" once it is done, or with why it is not."""

    action: str
    well: str = ""
    value: float = 0.0
    document: dict[str, Any] | None = None  # the site file, as a reload is to find it


@dataclass(frozen=True)
class Report:
    """The daemon's state, which is sent to the rig whenever it changes."""

    mode: str
    reason: str
    alarms: tuple[tuple[str, str], ...]  # kind and subject
    cycle: int
    reconnections: int
    solving: bool
    settled: bool  # the latest plan has been written


class _SteppedClock(Clock):
    offset = 0.0

    def now(self) -> float:
        return super().now() + self.offset


class _SolverFaults:
    def __init__(self) -> None:
        self.failing = False
        self.may_run = threading.Event()
        self.may_run.set()
        self.planning = False


class _FaultyPlanner(Planner):
    def __init__(self, faults: _SolverFaults, site: Site) -> None:
        super().__init__(site)
        self._faults = faults

    def plan(self, conditions: Conditions, **options: Any) -> Plan:
        self._faults.planning = True
        try:
            self._faults.may_run.wait()
            if self._faults.failing:
                raise PlanningError("the rig made this solve fail")
            return super().plan(conditions, **options)
        finally:
            self._faults.planning = False


class _Host:
    def __init__(self, pipe: Connection, document: dict[str, Any], site_file: Path) -> None:
        self._pipe, self._document = pipe, document
        self._solver, self._clock = _SolverFaults(), _SteppedClock()
        self._daemon = Daemon(
            parse_site(document, site_file),
            make_planner=partial(_FaultyPlanner, self._solver),
            read_site=lambda: parse_site(self._document, site_file, lenient=True),
            clock=self._clock,
        )
        self._file_limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    async def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._daemon.stop)
        async with asyncio.TaskGroup() as group:
            serving = group.create_task(self._serve_rig())
            await self._daemon.run()
            serving.cancel()

    async def _serve_rig(self) -> None:
        await self._daemon.ready.wait()
        sent = None
        while True:
            status = self._daemon.status()
            alarms = tuple((alarm.kind, alarm.subject) for alarm in status.alarms)
            counts = status.cycle, status.reconnections
            report = Report(
                status.mode, status.reason, alarms, *counts, self._solver.planning, self._daemon.settled
            )
            if report != sent:
                self._pipe.send(sent := report)
            # If the rig has gone, this raises and ends the daemon with it.
            if self._pipe.poll():
                self._pipe.send(await self._carry_out(self._pipe.recv()))
            await asyncio.sleep(_REPORT_INTERVAL)

    async def _carry_out(self, request: Request) -> str:
        orders: dict[str, Order] = {
            "auto": SetMode("auto"),
            "override": OverrideWell(request.well, "setting", request.value, None),
            "release": ReleaseWell(request.well),
        }
        match request.action:
            case action if action in orders:
                try:
                    await self._daemon.order(orders[action], "(scenario)")
                except Refused as refusal:
                    return f"the order was refused: {refusal}"
            case "reload":
                self._document = request.document or self._document
                self._daemon.reload()
            case "fail_solver":
                self._solver.failing = True
            case "hang_solver":
                self._solver.may_run.clear()
            case "mend_solver":
                self._solver.failing = False
                self._solver.may_run.set()
            case "fill_disk":
                # The kernel then refuses every write to a file, the log's too, and no real disk is filled.
                resource.setrlimit(resource.RLIMIT_FSIZE, (0, self._file_limits[1]))
            case "free_disk":
                resource.setrlimit(resource.RLIMIT_FSIZE, self._file_limits)
            case "step_clock":
                self._clock.offset += request.value
        return ""


def host(pipe: Connection, document: dict[str, Any], site_file: Path, log: Path) -> None:
    """The process's entry point. It runs the daemon on the site `document`, with its output in `log`."""
    with log.open("ab") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
    configure(sys.stdout)
    asyncio.run(_Host(pipe, document, site_file).run())
