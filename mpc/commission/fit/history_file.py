"""Reads a pumping test or a SCADA export: a column for each signal, or a row for each reading."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpc.commission.fit.column_meaning import FORMS, Meaning, meaning_of
from mpc.commission.fit.history import History, Measure, Signal, gather
from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.tables.headings import elapsed_unit, plain, says, unit_in
from mpc.config.files.tables.quality import QualityColumns
from mpc.config.files.tables.rearrange import with_row_for_each_time
from mpc.config.files.tables.side_by_side import parts_of
from mpc.config.files.tables.stated_unit import unit_texts
from mpc.config.files.tables.table import Table, read_table
from mpc.config.files.tables.times import TimeHints, read_times, stamp_columns, zone_remedy
from mpc.config.keys.base import shown
from mpc.config.keys.files import ReadingsKeys
from mpc.config.site import Site
from mpc.units import UNITS, Array, Quantity

MAX_HISTORY_BYTES = 400 * 2**20
_LONGEST = 1e10  # s; three centuries
_MOST_TAGS = 2000  # a column with more distinct texts holds no names of tags
_QUANTITIES: dict[Measure, Quantity] = {
    "flow": "flow",
    "pump_flow": "flow",
    "head": "head",
    "outlet_head": "head",
    "level": "head",
}
_KEYS = "date_order|decimal|sheet|heading_line|good_quality|timezone"


@dataclass(frozen=True, eq=False)
class _RowTimes:
    seconds: Array
    is_elapsed: bool  # counted from the start of a test, and not POSIX
    columns: frozenset[int]  # all that hold times


def parse_mapping(entries: Sequence[str]) -> dict[str, str]:
    """`--map HEADING=MEANING`, by the heading as `plain` gives it."""
    for entry in entries:
        if not all(entry.rpartition("=")):
            raise InputError.at(
                "--map", f"{shown(entry)} is not HEADING=MEANING", 'Write it as "LT101=W1.head_m"'
            )
    return {plain(heading): target.strip() for heading, _, target in (e.rpartition("=") for e in entries)}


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
    labels: dict[str, str] = {}
    kinds = set()
    for path, own in zip(paths, keys or [ReadingsKeys()] * len(paths), strict=True):
        try:
            table = read_table(path, own, max_bytes=MAX_HISTORY_BYTES, wanted=list(mapping))
            table = with_row_for_each_time(table) if not _elapsed_columns(table, mapping) else table
            for part in parts_of(table):
                times = _times(part, mapping, hints)
                signals += _signals(
                    site, part, times.seconds, times.columns, mapping, labels, own.good_quality
                )
        except InputError as error:
            raise InputError(map(_with_flags, error.mistakes)) from None
        kinds.add(times.is_elapsed)
        notes += dict.fromkeys(table.notes)
        warnings += [str(_with_flags(mistake)) for mistake in table.warnings]
    place = ", ".join(map(str, paths))
    if len(kinds) > 1:
        raise InputError.at(place, "some files have dates and others elapsed times", "Use one kind")
    for heading in mapping:
        if heading not in labels:
            raise InputError.at(
                "--map", f"there is no heading {shown(heading)}", suggest(heading, labels.values())
            )
    if not signals:
        cause = f"no heading names a well or monitor of this site: {', '.join(list(labels.values())[:12])}"
        raise InputError.at(
            place, cause, f'Call them {FORMS}, or use --map "HEADING={site.wells[0].name}.head_m"'
        )
    history = gather(site, place, signals, elapsed=kinds.pop())
    return replace(history, notes=tuple(notes), warnings=tuple(warnings))


def _with_flags(mistake: Mistake) -> Mistake:
    """The table reader names the site file's keys; here they are flags."""
    remedy = re.sub(
        rf"(?<!-)\b({_KEYS})\b(?: =)?", lambda key: f"--{key[1].replace('_', '-')}", mistake.remedy
    )
    remedy = remedy.replace("time_column", '--map "HEADING=time"').replace('["MARK"]', "MARK")
    return Mistake(mistake.place, mistake.cause.replace("good_quality", "--good-quality"), remedy)


def _elapsed_columns(table: Table, mapping: Mapping[str, str]) -> list[int]:
    names = enumerate(mapping.get(plain(heading), heading) for heading in table.headings)
    return [n for n, name in names if says(name, "time|t|elapsed|tid|zeit") and table.is_numeric(n)]


def _times(table: Table, mapping: Mapping[str, str], hints: TimeHints) -> _RowTimes:
    names = [mapping.get(plain(heading), heading) for heading in table.headings]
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


def _signals(
    site: Site,
    table: Table,
    times: Array,
    taken: frozenset[int],
    mapping: Mapping[str, str],
    labels: dict[str, str],
    good_quality: Sequence[str] | None,
) -> Iterator[Signal]:
    """Every heading or tag name that is met goes into `labels`."""
    labels |= {plain(heading): heading for heading in table.headings}
    quality = QualityColumns(table, good_quality)
    others = [n for n in range(len(table.headings)) if n not in taken]
    others = [n for n in others if n not in quality.columns or plain(table.headings[n]) in mapping]
    meanings = {n: meaning_of(site, table.headings[n], mapping) for n in others}

    def trusted(column: int) -> Array:
        return np.where(quality.rejected(column), np.nan, table.numbers(column, skip_text=True))

    if any(meanings.values()):
        unused = [table.headings[n] for n in others if meanings[n] is None and table.is_numeric(n)]
        _check_distinct(table, {table.headings[n] + " " * n: meaning for n, meaning in meanings.items()})
        for column, meaning in meanings.items():
            if meaning:
                _compare_units(table, column, table.headings[column], meaning)
                yield meaning.signal(times, trusted(column))
    else:
        numeric = [n for n in others if table.is_numeric(n) and not table.is_label(n)]
        unused = [] if len(numeric) < len(others) else [table.headings[n] for n in numeric]
        numeric.sort(key=lambda n: not says(table.headings[n], "value|wert|værdi|waarde|valeur"))
        for column in (n for n in others if numeric and n not in numeric):
            names, index = np.unique(np.array(table.cells(column), dtype=object), return_inverse=True)
            by_name = {name: meaning_of(site, name, mapping) for name in names[:_MOST_TAGS]}
            labels |= {plain(name): name for name in by_name}
            if any(by_name.values()):
                _check_distinct(table, by_name)
                values = trusted(numeric[0])
                unused += [name for name, meaning in by_name.items() if meaning is None]
                first_rows = np.unique(index, return_index=True)[1]
                firsts = table.rows(np.isin(np.arange(len(index)), first_rows))
                for n, (name, meaning) in enumerate(by_name.items()):
                    if meaning:
                        own = firsts.rows(np.sort(first_rows) == first_rows[n])
                        _compare_units(own, numeric[0], name, meaning)
                        yield meaning.signal(times[index == n], values[index == n])
    if unused:
        table.note(f"not used: {', '.join(unused[:12])}{', …' if len(unused) > 12 else ''}; see --map")


def _compare_units(table: Table, column: int, label: str, meaning: Meaning) -> None:
    """The file may name another unit than --map does, or than the name of a tag."""
    if (quantity := _QUANTITIES.get(meaning.measure)) is None or meaning.factor is None:
        return
    used = next(name for name, size in UNITS[quantity].items() if size == abs(meaning.factor))
    texts = [*re.findall(r"[(\[].*", label), *unit_texts(table, column, quantity)]
    if stated := next((u for text in texts if (u := unit_in(text, quantity)) not in (None, used)), None):
        cause = f"the file says that {shown(label)} is in {stated}, but it was read in {used}"
        table.warn(cause, "If the file is right, give its unit with --map")


def _check_distinct(table: Table, meanings: Mapping[str, Meaning | None]) -> None:
    seen: dict[tuple[Measure, int], str] = {}
    for label, meaning in meanings.items():
        if meaning and (first := seen.setdefault((meaning.measure, meaning.index), label)) != label:
            cause = f"{shown(first.strip())} and {shown(label.strip())} hold the same {meaning.measure}"
            raise table.error(cause, f'Leave one out, as in --map "{label.strip()}=ignore"')
