"""The daemon: the tasks that scan, plan, reload, save and publish, on one event loop.

Each `_keep_…` method is one task. Only the scan task writes to the PLC, and it writes the heartbeat last.
"""

import asyncio
import random
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mpc.config.errors import InputError
from mpc.config.load import load_site_leniently
from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.control.controller import Controller
from mpc.control.heartbeats import LARGEST_COUNT
from mpc.control.link import PlantLink
from mpc.control.orders import Order, Refused, RequestedMode, SetMode
from mpc.control.plans import Cause
from mpc.control.records import AuditEntry, CycleRecord
from mpc.control.status import Mode, Status
from mpc.daemon.async_store import AsyncStore
from mpc.daemon.clock import Clock
from mpc.daemon.file_watcher import FileWatcher
from mpc.daemon.log import log, log_changes, log_cycle
from mpc.daemon.notify import notify
from mpc.daemon.reload import PreparedSite, Reloader
from mpc.daemon.scanner import Scanner
from mpc.daemon.schedule import Schedule
from mpc.daemon.servers import Servers
from mpc.daemon.solver_thread import SolverThread
from mpc.daemon.state_saver import StateSaver
from mpc.daemon.tasks import run_until_first_ends
from mpc.opcua.plant.client import OpcUaLink
from mpc.planning.conditions import Conditions
from mpc.planning.plan import PlanningError
from mpc.planning.planner import Planner
from mpc.units import HOUR, SAME_TIME
from mpc.web.server import WebServer

_SCANS_BETWEEN_FILE_CHECKS = 10  # for changed series
_SECONDS_BETWEEN_SERVER_STARTS = 30.0
_SECONDS_TO_END_SOLVE = 3.0  # that a shutdown waits for a solve under way
_STEP_JOB_DELAY = 0.01  # s after the step's start, so that the scan which it wakes is inside the step


class _Cycle(NamedTuple):
    """A cycle that has begun, and waits for the solver."""

    controller: Controller
    cause: str
    conditions: Conditions


class Daemon:
    """Runs one site.

    Any failure that is not handled ends `run`. The heartbeat then stops, and the PLC takes over.
    """

    def __init__(
        self,
        site: Site,
        *,
        make_planner: Callable[[Site], Planner] = Planner,
        read_site: Callable[[], Site] | None = None,
        clock: Clock | None = None,
        link: PlantLink | None = None,
    ) -> None:
        if site.plant is None:
            raise InputError.at(
                f"{site.path}: plant", "the daemon needs this table", "Add the endpoint and tags"
            )
        self._files = FileWatcher(site)
        self.site = site = self._files.site
        self._clock = clock or Clock()
        self._link = link or OpcUaLink(site)
        planner = make_planner(site)
        # Two daemons that counted alike would each take the other's heartbeat for its own.
        first_heartbeat = random.SystemRandom().randrange(LARGEST_COUNT)
        controller = self._controller = Controller(
            planner.field, self._clock.now(), first_heartbeat=first_heartbeat
        )
        self._solver = SolverThread(planner, self._clock)
        self._scanner = Scanner(controller, self._link, self._clock)
        self._store = AsyncStore(site)
        self._saver = StateSaver(controller, self._store, self._clock)
        read_site = read_site or partial(load_site_leniently, site.path)
        self._reloader = Reloader(read_site, make_planner, self._solver, self._saver.note)
        self._schedule = Schedule()
        self.web = WebServer(site, self.status, self.cycles, self.audit) if site.web else None
        self._servers = Servers(site, self.order, self.web)
        self.ready = asyncio.Event()
        self._stopping = False
        self._plan_unwritten = False
        self._wake = asyncio.Event()  # makes the scan task scan at once
        self._scanned = asyncio.Event()  # wakes the task that publishes
        self._unsaved = asyncio.Event()  # wakes the task that saves
        self._cycles: asyncio.Queue[_Cycle] = asyncio.Queue()
        self._site_changed = asyncio.Event()
        self._prepared: PreparedSite | None = None  # a reloaded site, until the scan task changes over to it
        self._status, self._status_tick = controller.status(), self._clock.tick()
        self._step_job_at = 0.0
        self._noted_mode: Mode | None = None

    def status(self) -> Status:
        """The status of the last scan, marked as unhealthy if the scans have stalled."""
        stalled = self._clock.tick() - self._status_tick
        if self.site.is_stale(stalled):
            age = None if self._status.data_age is None else self._status.data_age + stalled
            return replace(self._status, unhealthy="The scans have stalled", data_age=age)
        return self._status

    def cycles(self) -> Sequence[CycleRecord]:
        return tuple(self._store.cycles)

    def audit(self) -> Sequence[AuditEntry]:
        return tuple(self._store.audit)

    async def order(self, order: Order, user: str) -> None:
        """Return once the order is stored and in force, or raise `Refused`."""
        await self._saver.order(order, user)
        self._update_status()
        self._wake.set()

    def reload(self) -> None:
        """Take the site file as it now is, or else raise an alarm. Control goes on meanwhile."""
        self._reloader.request()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def run(self, mode: RequestedMode | None = None) -> None:
        """Run until `stop` is called. A `mode` counts as an operator's request."""
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._store.close)
            await self._saver.restore()
            if mode is not None:
                try:
                    await self._saver.order(SetMode(mode), "(command line)")
                except Refused as refusal:
                    log.error("order_refused", cause=str(refusal))
            stack.push_async_callback(self._servers.stop)
            await self._servers.start()
            await self._files.save_series()
            await self._check_certificates()
            self._start_housekeeping()
            stack.push_async_callback(self._shut_down)
            log.info("started", site=self.site.name, page=self.web.url if self.web else None)
            self._status = self._controller.status()
            log_changes(None, self._status)
            self._update_status()
            notify("READY=1")
            self.ready.set()
            await run_until_first_ends(
                self._keep_scanning(),
                self._scanner.keep_connected(),
                self._keep_planning(),
                self._keep_reloading(),
                self._keep_saving(),
                self._keep_publishing(),
            )

    def _start_housekeeping(self) -> None:
        async def prune() -> None:
            await self._store.prune(self._controller.time)

        self._schedule.start()
        self._schedule_series()
        self._schedule.every("certificates", HOUR, self._check_certificates)
        self._schedule.every("servers", _SECONDS_BETWEEN_SERVER_STARTS, self._servers.start)
        self._schedule.every("prune", HOUR, prune)

    def _schedule_series(self) -> None:
        self._schedule.every(
            "series", _SCANS_BETWEEN_FILE_CHECKS * self.site.control.scan, self._check_series
        )

    async def _check_series(self) -> None:
        files = self._files
        if await files.check_series() and files is self._files:
            log.info("series_reloaded")
            self._controller.use_series(files.site)
            self._controller.plans.want(Cause.SERIES)

    async def _check_certificates(self) -> None:
        await self._files.check_certificates(self._clock.now())

    def _schedule_steps(self) -> None:
        """Wake the scan at each step. Steps follow local time, so they can move against UTC."""

        async def start_step() -> None:
            self._wake.set()

        step = self.site.control.step
        next_step = step_start(self._controller.time, step, self.site.zone) + step
        if not self._scanner.on_plant_clock and abs(next_step - self._step_job_at) > SAME_TIME:
            self._step_job_at = next_step
            self._schedule.every("step", step, start_step, next_step + _STEP_JOB_DELAY)

    async def _shut_down(self) -> None:
        notify("STOPPING=1")
        self._schedule.stop()
        await self._link.close()
        self._controller.close_cycle()
        self._store.keep(self._controller.recorder.take())
        self._saver.note("stopped")
        await self._saver.save(stopping=True)
        await self._solver.wait_until_idle(_SECONDS_TO_END_SOLVE)
        log.info("stopped")

    @property
    def solving(self) -> bool:
        return self._solver.busy

    @property
    def settled(self) -> bool:
        """Whether all that the last scan called for has been planned and written.

        A test rig waits for this before it moves the plant's time on.
        """
        planning = self._controller.cycle_due or self._controller.plans.solving
        return not (planning or self._plan_unwritten or self._reloader.busy)

    async def _keep_scanning(self) -> None:
        """Read, begin a cycle if one is due, and write; then wait for the next scan or to be woken."""
        while not self._stopping:
            began = self._clock.tick()
            self._wake.clear()
            if self._prepared:  # only between two scans
                self._change_site(self._prepared)
            controller = self._controller
            controller.solver_hung = self._solver.hung
            await self._scanner.read()
            if cause := controller.cycle_due:
                self._solver.abort_certificate()
                conditions = controller.begin_cycle()
                self._cycles.put_nowait(_Cycle(controller, cause, conditions))
            plan_is_new = self._plan_unwritten
            if not self._stopping:
                await self._scanner.write()
            self._plan_unwritten &= not plan_is_new
            self._update_status()
            self._schedule_steps()
            if not controller.solver_hung:  # otherwise systemd's watchdog restarts the daemon
                notify("WATCHDOG=1")
            with suppress(TimeoutError):
                async with asyncio.timeout(began + self.site.control.scan - self._clock.tick()):
                    await self._wake.wait()

    def _update_status(self) -> None:
        """Take a new status, log its changes, and wake the tasks that save and publish it."""
        controller, before = self._controller, self._status
        parts = (self._store, self._files, self._servers, self._reloader)
        outside = [finding for part in parts for finding in part.findings()]
        self._status, self._status_tick = (
            controller.status(outside, self._scanner.reconnections),
            self._clock.tick(),
        )
        log_changes(before, self._status)
        if self._scanner.time_known and self._noted_mode != self._status.mode:
            change = "mode" if self._noted_mode else "started in mode"
            self._saver.note(f"{change} {self._status.mode}: {self._status.reason}")
            self._noted_mode = self._status.mode
        self._store.keep(controller.recorder.take())
        self._scanned.set()
        self._unsaved.set()

    async def _keep_planning(self) -> None:
        while True:
            controller, cause, conditions = await self._cycles.get()
            async with self._solver.lock:
                if controller is self._controller:  # else the site has changed, and another cycle is due
                    await self._plan(controller, cause, conditions)

    async def _plan(self, controller: Controller, cause: str, conditions: Conditions) -> None:
        """Solve one cycle, and then certify its plan unless another cycle is already due."""
        number, began = controller.cycle, self._clock.tick()
        try:
            plan = await self._solver.plan(conditions)
        except PlanningError as error:
            controller.fail_cycle(str(error), self._clock.tick() - began)
            self._wake.set()
        else:
            controller.finish_cycle(plan, self._clock.tick() - began)
            self._plan_unwritten = True
            self._wake.set()  # the write goes ahead while the bound is worked out
            if not controller.cycle_due and not self._reloader.busy:
                controller.plans.certified(await self._solver.certify(plan))
        self._update_status()
        log_cycle(self.site, self._status, number, cause, controller.plans.failure)

    async def _keep_reloading(self) -> None:
        while True:
            async with self._reloader.next_request():
                files = await self._reloader.read(self._files)
                self._solver.abort_certificate()
                async with self._solver.lock:
                    self._prepared = await self._reloader.try_out(files, self._controller)
                    self._site_changed.clear()
                    self._wake.set()
                    await self._site_changed.wait()
                await self._servers.use_site(self.site)
                await self._servers.start()
                await files.save_series()
            self._update_status()

    def _change_site(self, prepared: PreparedSite) -> None:
        """Replace the controller with the one prepared for a reloaded site file."""
        old, new = self._controller, prepared.controller
        old.close_cycle()
        self._store.keep(old.recorder.take())
        new.take_over(old, prepared.plan)
        self._controller = self._scanner.controller = self._saver.controller = new
        self.site, self._files, self._solver.planner = new.site, prepared.files, prepared.planner
        self._link.use_site(self.site)
        self._schedule_series()
        self._prepared, self._step_job_at = None, 0.0
        self._saver.note(f"reloaded the site file: {prepared.changes}")
        log.info("reloaded", changes=prepared.changes)
        self._site_changed.set()

    async def _keep_saving(self) -> None:
        while await self._unsaved.wait():
            self._unsaved.clear()
            if self._scanner.time_known:
                await self._saver.release_expired()
            if self._saver.unsaved:
                await self._saver.save()

    async def _keep_publishing(self) -> None:
        while await self._scanned.wait():
            self._scanned.clear()
            await self._servers.publish(self._status)
