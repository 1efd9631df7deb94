"""Picks up series files that change while the daemon runs."""

from dataclasses import replace

import numpy as np

from mpc.config.coverage import file_series, with_series
from mpc.config.errors import InputError
from mpc.config.files.series_file import read_series
from mpc.config.recorded import Recorded, fingerprint
from mpc.config.site import Site
from mpc.units import WEEK

_KEPT_PAST = 5 * WEEK


class SeriesWatcher:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._seen = {series.source.place: series.fingerprint for series in file_series(site)}
        self._problems: dict[str, str] = {}

    def poll(self) -> tuple[Site, tuple[str, ...]]:
        """The site with changed files read again, and the standing problems in words. It blocks.

        The site is the same object as last time unless a series changed.
        """
        if any(self._has_changed(series) for series in file_series(self._site)):
            self._site = with_series(self._site, self._refreshed)
        return self._site, tuple(self._problems.values())

    def _has_changed(self, series: Recorded) -> bool:
        return fingerprint(series.source.path) != self._seen[series.source.place]

    def _refreshed(self, old: Recorded) -> Recorded:
        if not self._has_changed(old):
            return old
        place, before = old.source.place, fingerprint(old.source.path)
        try:
            new: Recorded | InputError = read_series(old.source)[0]
        except InputError as error:
            new = error
        if fingerprint(old.source.path) != before:  # it is still being written
            return old
        self._seen[place] = before
        if isinstance(new, InputError):
            self._problems[place] = f"{place}: the last good values stay in use. {new.mistakes[0]}"
            return old
        self._problems.pop(place, None)
        return _after(old, new)


def _after(old: Recorded, new: Recorded) -> Recorded:
    """A download of tomorrow's values alone must not take today's away."""
    kept = (old.starts < new.starts[0]) & (old.ends > new.starts[0] - _KEPT_PAST)
    return replace(
        new,
        starts=np.append(old.starts[kept], new.starts),
        ends=np.append(np.minimum(old.ends[kept], new.starts[0]), new.ends),
        values=np.append(old.values[kept], new.values),
    )
