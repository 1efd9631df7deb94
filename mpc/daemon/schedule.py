"""Runs periodic jobs with APScheduler: the start of each step, and housekeeping."""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Any

from apscheduler.events import EVENT_JOB_ERROR, EVENT_JOB_MAX_INSTANCES, EVENT_JOB_MISSED
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from mpc.daemon.log import log


class Schedule:
    """The jobs follow the wall clock, which can be stepped. So safety rests on the scans, not on a job."""

    def __init__(self) -> None:
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._scheduler.add_listener(
            self._report, EVENT_JOB_ERROR | EVENT_JOB_MISSED | EVENT_JOB_MAX_INSTANCES
        )

    def every(
        self, name: str, seconds: float, job: Callable[[], Awaitable[None]], first: float | None = None
    ) -> None:
        """Run `job` periodically, in place of any job of the same name.

        `first` is a POSIX time, and by default one interval from now.
        """
        if self._scheduler.get_job(name):
            self._scheduler.remove_job(name)
        start = None if first is None else datetime.fromtimestamp(first, UTC)
        self._scheduler.add_job(job, "interval", seconds=seconds, start_date=start, id=name)

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        self._scheduler.remove_listener(self._report)
        self._scheduler.shutdown(wait=False)

    @staticmethod
    def _report(event: Any) -> None:
        log.error(
            "job_failed", job=event.job_id, cause=repr(getattr(event, "exception", None) or "it was late")
        )
