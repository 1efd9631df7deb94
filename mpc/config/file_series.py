"""A series from a file: what is known, and the rule that fills in what is not."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from mpc.config.errors import Mistake
from mpc.config.files.tables.zones import local_text, utc_offsets
from mpc.config.keys.files import SeriesKeys
from mpc.config.series import Series
from mpc.units import DAY, HOUR, WEEK, Array

SeriesKind = Literal["price", "demand", "rest_head", "head_limit", "flow_limit", "quality"]

SHORT_GAP = 3 * HOUR  # in prices or demand, which a straight line bridges
_FILL_INTERVAL = 900.0  # s between the values that fill a gap
_MOST_FILLS = 50_000  # in one call; a longer span gets a longer interval
# Where a missing value is sought: a period, and how many of them to go back or forth.
_REPEATS: dict[SeriesKind, tuple[tuple[float, int], ...]] = {
    "price": ((DAY, 7),),
    "demand": ((WEEK, 4), (DAY, 7)),
}
_RULES: dict[SeriesKind, str] = {
    "price": "the same time of the last known day is used",
    "demand": "the same time of the last known week, or else day, is used",
}


@dataclass(frozen=True)
class Source:
    """All that is needed to read a series again. `place` is its key in the site file."""

    place: str
    path: Path
    keys: SeriesKeys
    kind: SeriesKind
    zone: ZoneInfo
    currency: str = ""

    @property
    def identity(self) -> str:
        """A text that stays the same while the site file reads the same file in the same way."""
        reading = self.keys.model_dump_json(include=set(SeriesKeys.model_fields), exclude_defaults=True)
        return f"{self.place} {self.path.name} {self.zone} {self.currency} {reading}"


@dataclass(frozen=True, eq=False)
class FileSeries(Series):
    """A series in which `values[n]` holds from `starts[n]` to `ends[n]`, in order and without overlap."""

    starts: Array
    ends: Array
    values: Array
    source: Source
    fingerprint: tuple[int, ...] = ()  # of the file, before it was read
    failure: tuple[Mistake, ...] = ()  # why the file could not be read; the values are then made up

    def means(self, start: float, step: float, count: int) -> Array:
        steps = start + step * np.arange(count + 1)
        rows = self._rows(start, steps[-1])
        cuts = [steps, self.starts[rows], self.ends[rows]]
        if self._gaps(start, steps[-1]):
            interval = max(_FILL_INTERVAL, step * count / _MOST_FILLS)
            cuts.append(np.arange(start // interval, steps[-1] / interval) * interval)
        edges = np.unique(np.clip(np.concatenate(cuts), start, steps[-1]))
        middles = (edges[1:] + edges[:-1]) / 2
        owner = np.searchsorted(steps, edges[:-1], side="right") - 1
        shares = np.diff(edges) / np.diff(steps)[owner]
        return np.bincount(owner, shares * self._filled(middles), count).astype(float)

    def gap(self, start: float, end: float) -> str | None:
        gaps = self._gaps(start, end)
        if not gaps:
            return None
        since, until = (local_text(time, self.source.zone) for time in gaps[0])
        if gaps[0][0] >= self.ends[-1]:
            what = f"ends at {local_text(self.ends[-1], self.source.zone)}"
        elif gaps[0][1] <= self.starts[0] and len(gaps) == 1:
            what = f"begins at {local_text(self.starts[0], self.source.zone)}"
        else:
            more = f", nor in {len(gaps) - 1} later spans" if len(gaps) > 1 else ""
            what = f"has no values from {since} to {until}{more}"
        rule = _RULES.get(self.source.kind, "the nearest earlier value, or else the first, is used")
        if self.source.kind in _RULES and self._is_short(np.array(gaps).mean(axis=1)).all():
            rule = "a straight line bridges the gap"
        return f"{self.source.place}: {self.source.path.name} {what}; {rule}"

    def _rows(self, start: float, end: float) -> slice:
        return slice(np.searchsorted(self.ends, start, side="right"), np.searchsorted(self.starts, end))

    def _gaps(self, start: float, end: float) -> list[tuple[float, float]]:
        rows = self._rows(start, end)
        since, until = np.append(start, self.ends[rows]), np.append(self.starts[rows], end)
        return list(zip(since[until > since].tolist(), until[until > since].tolist(), strict=True))

    def _known(self, times: Array) -> Array:
        row = np.searchsorted(self.starts, times, side="right") - 1
        return np.where((row >= 0) & (times < self.ends[row]), self.values[row], np.nan)

    def _is_short(self, times: Array) -> np.ndarray:
        after = np.searchsorted(self.starts, times, side="right")
        inside = (after > 0) & (after < len(self.starts))
        return np.asarray(
            inside & (self.starts[after % len(self.starts)] - self.ends[after - 1] <= SHORT_GAP)
        )

    def _filled(self, times: Array) -> Array:
        values = self._known(times)
        missing = np.isnan(values)
        if missing.any():
            values[missing] = self._substitutes(times[missing])
        return values

    def _substitutes(self, times: Array) -> Array:
        following = np.searchsorted(self.starts, times, side="right")
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.starts) - 1)
        if self.source.kind not in _REPEATS:
            return self.values[before]
        centres = (self.starts + self.ends) / 2
        values = np.where(self._is_short(times), np.interp(times, centres, self.values), np.nan)
        offsets = utc_offsets(times, self.source.zone)
        for direction, distance in ((-1, times - self.ends[before]), (1, self.starts[after] - times)):
            for period, tries in _REPEATS[self.source.kind]:
                # A clock change may bring the nearest known time an hour nearer.
                nearest = np.maximum(np.ceil((distance - HOUR) / period), 1)
                for further in range(tries + 1):
                    if not (open_ := np.isnan(values)).any():
                        return values
                    same_time = (times + direction * period * (nearest + further))[open_]
                    shift = offsets[open_] - utc_offsets(same_time, self.source.zone)
                    values[open_] = self._known(same_time + shift)
        return np.where(np.isnan(values), self.values[before], values)


def fingerprint(path: Path) -> tuple[int, ...]:
    """What changes when a file does."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    return (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def unread(source: Source, failure: tuple[Mistake, ...], seen: tuple[int, ...] = ()) -> FileSeries:
    """A stand-in for a file that cannot be read. As a price it is flat, and so asks for the least energy."""
    return FileSeries(np.zeros(1), np.full(1, np.inf), np.ones(1), source, seen, failure)


def known_until(series: Series, time: float) -> Series:
    """The series as it was known up to `time`, and filled in by its rule from there. Lists stay whole."""
    if not isinstance(series, FileSeries) or time >= series.ends[-1]:
        return series
    count = int(np.searchsorted(series.starts, time))
    ends = np.minimum(series.ends[:count], time) if count else series.ends[:1]
    return replace(series, starts=series.starts[: len(ends)], ends=ends, values=series.values[: len(ends)])
