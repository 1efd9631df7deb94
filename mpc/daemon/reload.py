"""Reads and checks a changed site file, and prepares a controller for it. Nothing that runs is changed."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from mpc.commission.unit_checks import suspect_values
from mpc.config.changes import changed_keys, needing_restart
from mpc.config.coverage import file_series
from mpc.config.errors import InputError, Mistake
from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.controller import Controller
from mpc.daemon.file_watcher import FileWatcher
from mpc.daemon.log import log
from mpc.daemon.solver_thread import SolverThread
from mpc.physics.field import Field
from mpc.planning.conditions import at_rest
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner

_MOST_LISTED = 8  # changes or mistakes, in one alarm or audit entry
_SECONDS_TO_BUILD = 120.0  # allowed for building the new site's planner


class ReloadRefused(Exception):
    """The changed site file is not taken. `finding` is the alarm that says why."""

    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.finding = Finding(kind, "", "alarm", text)


@dataclass(frozen=True)
class PreparedSite:
    """Everything that is replaced when a new version of the site file is taken."""

    files: FileWatcher
    planner: Planner
    controller: Controller
    plan: Plan | None  # for the present state, if the running controller knows that
    changes: str


class Reloader:
    """Queues requests to reload, and checks the new site file before it may replace the running one."""

    def __init__(
        self,
        read_site: Callable[[], Site],
        make_planner: Callable[[Site], Planner],
        solver: SolverThread,
        audit: Callable[[str], None],
    ) -> None:
        self._read_site, self._make_planner, self._solver = read_site, make_planner, solver
        self._audit = audit
        self._requested, self._working = asyncio.Event(), False
        self._refusal: Finding | None = None

    def request(self) -> None:
        self._requested.set()

    @property
    def busy(self) -> bool:
        return self._working or self._requested.is_set()

    @asynccontextmanager
    async def next_request(self) -> AsyncIterator[None]:
        """Wait for a request. A `ReloadRefused` raised inside is an alarm until a later reload succeeds."""
        await self._requested.wait()
        self._requested.clear()
        self._working = True
        try:
            yield
        except ReloadRefused as refusal:
            self._refusal = refusal.finding
            self._audit(f"did not reload: {refusal}")
            log.error("reload_refused", cause=str(refusal))
        else:
            self._refusal = None
        finally:
            self._working = False

    def findings(self) -> Iterator[Finding]:
        if self._refusal:
            yield self._refusal

    async def read(self, running: FileWatcher) -> FileWatcher:
        """Read and validate the site file and its series. Raises `ReloadRefused`."""
        files = await asyncio.to_thread(self._read, running)
        await files.check_certificates(time.time())
        return files

    def _read(self, running: FileWatcher) -> FileWatcher:
        try:
            site = self._read_site()
            if parts := needing_restart(running.site, site):
                text = f"A restart is needed to change {_listed(parts, ', ')}"
                raise ReloadRefused("restart_needed", f"{text}. Until then the earlier site file holds")
            files = FileWatcher(site, running.site)
        except InputError as error:
            raise _site_refused(error.mistakes) from None
        except ReloadRefused:
            raise
        except Exception as error:  # no file may end a daemon that is in control
            raise _site_refused([f"Reading it raised {type(error).__name__}: {error}."]) from None
        # A flat price may stand in for a download that failed, but not for a mistake in the edit.
        sources = {series.source.identity for series in file_series(running.site)}
        added = (one for one in file_series(files.site) if one.source.identity not in sources)
        unread = [mistake for one in added for mistake in one.failure]
        if mistakes := [
            *unread,
            *_new(running.site.doubts, site.doubts),
            *_new(running.conflicts, files.conflicts),
        ]:
            raise _site_refused(mistakes)
        return files

    async def try_out(self, files: FileWatcher, running: Controller) -> PreparedSite:
        """Check the values, and make a plan with them. The solver must be free. Raises `ReloadRefused`."""
        site, now = files.site, running.time

        def build() -> tuple[Planner, Controller, list[Mistake]]:
            planner = self._make_planner(site)
            before = suspect_values(Field(running.site), at_rest(running.site, now))
            suspects = _new(before, suspect_values(planner.field, at_rest(site, now)))
            return planner, Controller(planner.field, now), suspects

        try:
            planner, controller, suspects = await self._solver.run(build, _SECONDS_TO_BUILD)
            if suspects:
                raise _site_refused([*suspects, "If it is meant, restart the daemon."])
            controller.take_over(running, None)
            has_plan = running.plans.current is not None
            plan = await self._solver.plan(
                controller.begin_cycle() if has_plan else at_rest(site, now), planner
            )
        except PlanningError as error:
            raise _site_refused([f"No plan could be made with it: {error}."]) from None
        changes = _listed(changed_keys(running.site, site), "; ") or "no key has changed"
        return PreparedSite(files, planner, controller, plan if has_plan else None, changes)


def _new(before: Iterable[Mistake], after: Iterable[Mistake]) -> list[Mistake]:
    """The mistakes that were not there before. Those accepted at the start must not block every reload."""
    known = {(mistake.place, mistake.remedy) for mistake in before}
    return [mistake for mistake in after if (mistake.place, mistake.remedy) not in known]


def _site_refused(reasons: Iterable[object]) -> ReloadRefused:
    text = f"The site file was refused, and the earlier one holds. {_listed(reasons, ' ')}"
    return ReloadRefused("site_refused", text)


def _listed(items: Iterable[object], separator: str) -> str:
    texts = [str(item) for item in items]
    more = [f"and {len(texts) - _MOST_LISTED} more"] if len(texts) > _MOST_LISTED else []
    return separator.join([*texts[:_MOST_LISTED], *more])
