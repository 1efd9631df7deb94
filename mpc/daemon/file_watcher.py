"""Watches the files that change under a running daemon: series and certificates."""

import asyncio
from collections.abc import Iterator

from mpc.config.conflicts import conflicts
from mpc.config.last_good import LastGood
from mpc.config.refresh import SeriesWatcher
from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.opcua.security.certificates import certificate_warnings


class FileWatcher:
    """Watches the files that one version of the site file names. `site` has the series to use."""

    def __init__(self, site: Site, running: Site | None = None) -> None:
        """Read the series, which blocks. Raises `InputError` for one that cannot be done without."""
        self._watcher = SeriesWatcher(site, LastGood(site.state_dir / "series"), running)
        self.site, self._broken = self._watcher.site, self._watcher.problems
        self.conflicts = conflicts(self.site)
        self._certificates: list[str] = []

    async def save_series(self) -> None:
        """Keep a copy of each good series, for a start at which its file is broken."""
        await asyncio.to_thread(self._watcher.save)

    async def check_series(self) -> bool:
        """Read the series files that have changed, and return whether `site` has."""
        before = self.site
        self.site, self._broken = await asyncio.to_thread(self._watcher.poll)
        if self.site is not before:
            self.conflicts = conflicts(self.site)
        return self.site is not before

    async def check_certificates(self, now: float) -> None:
        self._certificates = await asyncio.to_thread(certificate_warnings, self.site, now)

    def findings(self) -> Iterator[Finding]:
        for kind, texts in (
            ("series_broken", self._broken),
            ("certificate", self._certificates),
            ("settings_conflict", self.conflicts),
        ):
            if texts:
                yield Finding(kind, "", "warning", " ".join(map(str, texts)))
