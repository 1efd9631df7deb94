"""Makes a changed site file ready to take over, or says why it may not. Nothing here touches what runs."""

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
_SECONDS_TO_BUILD = 120.0


class ReloadRefused(Exception):
    def __init__(self, kind: str, text: str) -> None:
        super().__init__(text)
        self.finding = Finding(kind, "", "alarm", text)


@dataclass(frozen=True)
class PreparedSite:
    """All that a new version of the site replaces."""

    files: FileWatcher
    planner: Planner
    controller: Controller
    plan: Plan | None  # for the present state, if the running controller knows that
    changes: str


class Reloader:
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
        """Waits for one. A `ReloadRefused` from inside becomes an alarm, until a later one succeeds."""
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
        """Raises `ReloadRefused`."""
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
            raise _wrong(error.mistakes) from None
        except ReloadRefused:
            raise
        except Exception as error:  # no file may end a daemon that is in control
            raise _wrong([f"Reading it raised {type(error).__name__}: {error}."]) from None
        # A flat price may stand in for a download that failed, but not for a slip in the edit.
        sources = {series.source.identity for series in file_series(running.site)}
        added = (one for one in file_series(files.site) if one.source.identity not in sources)
        unread = [mistake for one in added for mistake in one.failure]
        if mistakes := [
            *unread,
            *_new(running.site.doubts, site.doubts),
            *_new(running.conflicts, files.conflicts),
        ]:
            raise _wrong(mistakes)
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
                raise _wrong([*suspects, "If it is meant, restart the daemon."])
            controller.take_over(running, None)
            in_sight = running.plans.current is not None
            plan = await self._solver.plan(
                controller.begin_cycle() if in_sight else at_rest(site, now), planner
            )
        except PlanningError as error:
            raise _wrong([f"No plan could be made with it: {error}."]) from None
        changes = _listed(changed_keys(running.site, site), "; ") or "no key has changed"
        return PreparedSite(files, planner, controller, plan if in_sight else None, changes)


def _new(before: Iterable[Mistake], after: Iterable[Mistake]) -> list[Mistake]:
    """What was put up with at the start does not block every later change."""
    known = {(mistake.place, mistake.remedy) for mistake in before}
    return [mistake for mistake in after if (mistake.place, mistake.remedy) not in known]


def _wrong(reasons: Iterable[object]) -> ReloadRefused:
    text = f"The site file was refused, and the earlier one holds. {_listed(reasons, ' ')}"
    return ReloadRefused("site_refused", text)


def _listed(items: Iterable[object], separator: str) -> str:
    texts = [str(item) for item in items]
    more = [f"and {len(texts) - _MOST_LISTED} more"] if len(texts) > _MOST_LISTED else []
    return separator.join([*texts[:_MOST_LISTED], *more])
