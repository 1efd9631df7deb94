"""Reads a pumping test or a SCADA export: a column for each signal, or a row for each reading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpc.commission.fit.column_map import ColumnMap
from mpc.commission.fit.column_meaning import FORMS
from mpc.commission.fit.history import History, Signal, gather, listed
from mpc.commission.fit.history_columns import HistoryColumns
from mpc.commission.fit.stored_changes import unchanged_flows
from mpc.config.errors import InputError, Mistake
from mpc.config.files.series_values import stated_factors
from mpc.config.files.tables.headings import elapsed_unit, says
from mpc.config.files.tables.rearrange import with_row_for_each_time
from mpc.config.files.tables.side_by_side import parts_of
from mpc.config.files.tables.table import Table, read_table
from mpc.config.files.tables.times import TimeHints, read_times, stamp_columns, zone_remedy
from mpc.config.keys.base import shown
from mpc.config.keys.files import ReadingsKeys
from mpc.config.site import Site
from mpc.units import Array

MAX_HISTORY_BYTES = 400 * 2**20
_LONGEST = 1e10  # s; three centuries
_KEYS = "date_order|decimal|sheet|heading_line|good_quality|timezone"


@dataclass(frozen=True, eq=False)
class _RowTimes:
    seconds: Array
    is_elapsed: bool  # counted from the start of a test, and not POSIX
    columns: frozenset[int]  # all that hold times


def parse_mapping(entries: Sequence[str]) -> dict[str, str]:
    """`--map HEADING=MEANING`, by the heading as it was typed."""
    for entry in entries:
        if not all(entry.rpartition("=")):
            raise InputError.at(
                "--map", f"{shown(entry)} is not HEADING=MEANING", 'Write it as "LT101=W1.head_m"'
            )
    return {heading.strip(): target.strip() for heading, _, target in (e.rpartition("=") for e in entries)}


def read_history_files(
    site: Site,
    paths: Sequence[Path],
    mapping: Mapping[str, str],
    hints: TimeHints,
    keys: Sequence[ReadingsKeys] | None,
) -> History:
    """`keys` has an entry for each path."""
    signals: list[Signal] = []
    notes: list[str] = []
    warnings: list[str] = []
    unused: list[str] = []
    kinds, column_map = set(), ColumnMap(mapping)
    for path, own in zip(paths, keys or [ReadingsKeys()] * len(paths), strict=True):
        try:
            table = read_table(path, own, max_bytes=MAX_HISTORY_BYTES, wanted=column_map.names)
            table = with_row_for_each_time(table) if not _elapsed_columns(table, column_map) else table
            for part in parts_of(table):
                times = _times(part, column_map, hints)
                columns = HistoryColumns(site, part, column_map, own.good_quality)
                signals += columns.signals(times.seconds, times.columns)
                unused += columns.unused
            _warn_of_factors(table)
        except InputError as error:
            raise InputError(map(_with_flags, error.mistakes)) from None
        kinds.add(times.is_elapsed)
        notes += dict.fromkeys(table.notes)
        warnings += [str(_with_flags(mistake)) for mistake in table.warnings]
    place = ", ".join(map(str, paths))
    if len(kinds) > 1:
        raise InputError.at(place, "some files have dates and others elapsed times", "Use one kind")
    column_map.check_all_matched()
    if not signals:
        cause = f"no heading names a well or monitor of this site: {listed(list(column_map.seen))}"
        raise InputError.at(
            place, cause, f'Call them {FORMS}, or use --map "HEADING={site.wells[0].name}.head"'
        )
    if unchanged := unchanged_flows(site, signals):
        names = [(site.wells if s.measure == "flow" else site.pumps)[s.index].name for s in unchanged]
        notes.append(
            f"The flows of {', '.join(names)} are stored only when they change: "
            "each was held until the next, except across outages."
        )
    history = gather(site, place, signals + unchanged, elapsed=kinds.pop())
    return replace(history, notes=tuple(notes), warnings=tuple(warnings), unused=tuple(dict.fromkeys(unused)))


def _warn_of_factors(table: Table) -> None:
    """A history has many signals, and seldom says which of them a factor is for."""
    stated = (text for column in range(len(table.headings)) for text in stated_factors(table, column).texts)
    if texts := ", ".join(dict.fromkeys(stated)):
        table.warn(
            f"the file has {texts}, but the values were used as they stand",
            "If they are still to be multiplied, do so in the file",
        )


def _with_flags(mistake: Mistake) -> Mistake:
    """The table reader names the site file's keys; here they are flags."""
    remedy = re.sub(
        rf"(?<!-)\b({_KEYS})\b(?: =)?", lambda key: f"--{key[1].replace('_', '-')}", mistake.remedy
    )
    remedy = remedy.replace("time_column", '--map "HEADING=time"').replace('["MARK"]', "MARK")
    return Mistake(mistake.place, mistake.cause.replace("good_quality", "--good-quality"), remedy)


def _mapped_headings(table: Table, mapping: ColumnMap) -> list[str]:
    targets = mapping.targets(table.headings)
    return [targets.get(heading, heading) for heading in table.headings]


def _elapsed_columns(table: Table, mapping: ColumnMap) -> list[int]:
    names = enumerate(_mapped_headings(table, mapping))
    return [n for n, name in names if says(name, "time|t|elapsed|tid|zeit") and table.is_numeric(n)]


def _times(table: Table, mapping: ColumnMap, hints: TimeHints) -> _RowTimes:
    names = _mapped_headings(table, mapping)
    mapped = [
        n for n, name in enumerate(names) if name != table.headings[n] and re.fullmatch(r"time(_\w+)?", name)
    ]
    stamps = [n for n in stamp_columns(table) if not (table.is_numeric(n) and elapsed_unit(names[n]))]
    column = next(iter(mapped or stamps or _elapsed_columns(table, mapping)), None)
    if column is None or column in stamps or not table.is_numeric(column):
        heading = table.headings[mapped[0]] if mapped else None
        times = read_times(table, TimeHints(hints.site_zone, heading, hints.zone, hints.date_order))
        if times.skipped.any():
            cause = f"this time does not exist in {times.zone}, where the clock is put forward"
            raise table.error(cause, zone_remedy(times), times.skipped.argmax())
        if times.named_ends and len(intervals := np.diff(np.unique(times.start))):
            table.note("each time was read as the end of its interval")
            return _RowTimes(times.start - np.median(intervals), False, times.columns)
        return _RowTimes(times.start, False, times.columns)
    if (unit := elapsed_unit(names[column])) is None:
        remedy = (
            f'Call it time_s, time_min, time_h or time_d, or use --map "{table.headings[column]}=time_min"'
        )
        raise table.error(f"the heading {shown(names[column])} names no unit of time", remedy)
    seconds = table.numbers(column) * unit
    if not (is_time := np.abs(seconds) < _LONGEST).all():
        raise table.error(
            "the time is missing or out of range", "Correct it, or remove the row", is_time.argmin()
        )
    return _RowTimes(seconds, True, frozenset([column]))
