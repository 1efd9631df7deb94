"""Picks up series files that change, and keeps the last good values when one turns bad."""

from dataclasses import replace

import numpy as np

from mpc.config.coverage import file_series, with_series
from mpc.config.errors import InputError, Mistake
from mpc.config.file_series import FileSeries, fingerprint, unread
from mpc.config.files.series_file import read_series
from mpc.config.last_good import LastGood
from mpc.config.plausibility import objection
from mpc.config.site import Site
from mpc.units import WEEK

_KEPT_PAST = 5 * WEEK  # of earlier values, since a gap in the demand is filled from the last four weeks


class SeriesWatcher:
    """Keeps a site's series up to date.

    Every call blocks. The files as they are at the start are judged just as later changes are.
    """

    def __init__(self, site: Site, copies: LastGood | None = None, running: Site | None = None) -> None:
        """Raises `InputError` for a file that cannot be read, has no last good values, and is no price.

        `running` is the site that this one is to replace. A person has then asked for the files to be
        read, so unusual values are believed.
        """
        self._copies = copies
        self._seen = {series.source.place: series.fingerprint for series in file_series(site)}
        self._problems: dict[str, str] = {}
        self._unsaved: dict[str, FileSeries] = {}
        self.site = with_series(site, lambda new: self._first(new, running))
        lacking = [one for one in file_series(self.site) if one.failure and one.source.kind != "price"]
        if lacking:
            raise InputError(
                Mistake(f"{site.path}: {one.source.place}: {m.place}", m.cause, m.remedy)
                for one in lacking
                for m in one.failure
            )

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(self._problems.values())

    def poll(self) -> tuple[Site, tuple[str, ...]]:
        """The site with changed files read again, and the standing problems in words.

        The site is the same object as last time unless a series changed.
        """
        self.save()
        if any(self._has_changed(series) for series in file_series(self.site)):
            self.site = with_series(self.site, self._refreshed)
            self.save()
        return self.site, self.problems

    def save(self) -> None:
        """Make the values in use the last good ones."""
        while self._unsaved:
            _, series = self._unsaved.popitem()
            if self._copies:
                self._copies.save(series)

    def _has_changed(self, series: FileSeries) -> bool:
        return fingerprint(series.source.path) != self._seen[series.source.place]

    def _first(self, new: FileSeries, running: Site | None) -> FileSeries:
        in_use = {one.source.identity: one for one in file_series(running)} if running else {}
        if old := in_use.get(new.source.identity):
            return self._chosen(replace(old, source=new.source), new, confirmed=True)
        return self._chosen(self._copies.load(new.source) if self._copies else None, new, confirmed=False)

    def _refreshed(self, old: FileSeries) -> FileSeries:
        if not self._has_changed(old):
            return old
        before = fingerprint(old.source.path)
        try:
            new = read_series(old.source)[0]
        except InputError as error:
            new = unread(old.source, error.mistakes)
        if fingerprint(old.source.path) != before:  # it is still being written
            return old
        self._seen[old.source.place] = before
        return self._chosen(old, new, confirmed=False)

    def _chosen(self, old: FileSeries | None, new: FileSeries, *, confirmed: bool) -> FileSeries:
        """The series to use: the new one, unless it is unreadable or implausible and there is an old one."""
        place = new.source.place
        if old and not old.failure:
            if mistake := new.failure[0] if new.failure else _implausibility(old, new, confirmed):
                self._problems[place] = f"{place}: the last good values stay in use. {mistake}"
                return old
            new = _with_earlier_values(old, new)
        elif new.failure:
            self._problems[place] = (
                f"{place}: a flat price of 1 is used, so costs are wrong. {new.failure[0]}"
            )
            return old or new
        self._problems.pop(place, None)
        self._unsaved[place] = new
        return new


def _implausibility(old: FileSeries, new: FileSeries, confirmed: bool) -> Mistake | None:
    if not (cause := objection(old, new)):
        return None
    # Even a reload does not confirm this, since one made for another purpose must not stop the supply.
    if new.source.kind == "demand" and not new.values.any():
        return Mistake(str(new.source.path), cause, "Correct it; if 0 is meant, write that in the site file")
    remedy = "Correct it; if it is right, reload the daemon"
    return None if confirmed else Mistake(str(new.source.path), cause, remedy)


def _with_earlier_values(old: FileSeries, new: FileSeries) -> FileSeries:
    """The new series, after the old one's earlier values. A download of tomorrow must not remove today."""
    kept = (old.starts < new.starts[0]) & (old.ends > new.starts[0] - _KEPT_PAST)
    return replace(
        new,
        starts=np.append(old.starts[kept], new.starts),
        ends=np.append(np.minimum(old.ends[kept], new.starts[0]), new.ends),
        values=np.append(old.values[kept], new.values),
    )
