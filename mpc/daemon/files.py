"""Watches the files that change under a running daemon: series and certificates."""

import asyncio
from collections.abc import Iterator

from mpc.config.refresh import SeriesWatcher
from mpc.control.alarms import Finding
from mpc.control.controller import Controller
from mpc.daemon.clock import Clock
from mpc.daemon.log import log
from mpc.opcua.security.certificates import certificate_warnings


class Files:
    def __init__(self, controller: Controller, clock: Clock) -> None:
        self._controller, self._clock = controller, clock
        self._watcher = SeriesWatcher(controller.site)
        self._broken: tuple[str, ...] = ()
        self._certificates: list[str] = []

    async def check_series(self) -> None:
        site, self._broken = await asyncio.to_thread(self._watcher.poll)
        if site is not self._controller.site:
            log.info("series_reloaded")
            self._controller.use_series(site)
            self._controller.plans.want("series")

    async def check_certificates(self) -> None:
        self._certificates = await asyncio.to_thread(
            certificate_warnings, self._controller.site, self._clock.now()
        )

    def findings(self) -> Iterator[Finding]:
        for kind, texts in (("series_broken", self._broken), ("certificate", self._certificates)):
            if texts:
                yield Finding(kind, "", "warning", " ".join(texts))
