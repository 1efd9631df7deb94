"""Reads a pumping test or a SCADA export: a column for each signal, or a row for each reading."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpc.commission.fit.history import History, Measure, Signal, gather
from mpc.config.errors import InputError, Mistake, suggest
from mpc.config.files.tables.headings import elapsed_unit, mentions_unit, plain, says, unguarded, unit_in
from mpc.config.files.tables.numbers import NO_READING
from mpc.config.files.tables.quality import Quality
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
_LONGEST = 1e10  # s
_QUANTITIES: dict[Measure, Quantity] = {
    "flow": "flow",
    "pump_flow": "flow",
    "head": "head",
    "outlet_head": "head",
    "level": "head",
}
_KEYS = "date_order|decimal|sheet|heading_line|good_quality|timezone"
_MEASURE = re.compile(r"[._ :]+(flow|head|drawdown|depth|speed)(?![a-z])([^@]*)(?:@(-?\d+\.?\d*))?")
_WEATHER = r"(?:(rain|rainfall|precipitation)|evaporation)[_ (\[]+(?:mm|in)([_/](?:h|d))?[)\]]?"  # or a rate
_RIVER = r"river[._ :]+level[_ (\[]+(?:m|cm|ft)[)\]]?"
_FORMS = "NAME.flow_m3_h, NAME.head_m, NAME.drawdown_m, NAME.depth_m@LEVEL or NAME.speed_pct"


@dataclass(frozen=True)
class _Meaning:
    """A column's value in SI units is `level + factor · value`. A speed with no unit has no factor."""

    measure: Measure
    index: int
    factor: float | None
    level: float = 0.0

    def signal(self, times: Array, values: Array) -> Signal:
        values = np.where(np.isin(values, NO_READING), np.nan, values)
        factor = self.factor or (0.01 if (values > 1.5).sum() > (values > 0).sum() / 2 else 1.0)
        return Signal(self.measure, self.index, times, self.level + factor * values)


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
) -> tuple[History, list[str]]:
    """`keys` has an entry for each path."""
    signals: list[Signal] = []
    notes: list[str] = []
    labels: dict[str, str] = {}
    kinds = set()
    for path, own in zip(paths, keys or [ReadingsKeys()] * len(paths), strict=True):
        try:
            table = read_table(path, own, max_bytes=MAX_HISTORY_BYTES, wanted=list(mapping))
            table = with_row_for_each_time(table) if not _elapsed_columns(table, mapping) else table
            for part in parts_of(table):
                times, elapsed, taken = _times(part, mapping, hints)
                signals += _signals(site, part, times, taken, mapping, labels, own.good_quality)
        except InputError as error:
            raise InputError(map(_with_flags, error.mistakes)) from None
        kinds.add(elapsed)
        notes += [*dict.fromkeys(table.notes), *(str(_with_flags(doubt)) for doubt in table.doubts)]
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
            place, cause, f'Call them {_FORMS}, or use --map "HEADING={site.wells[0].name}.head_m"'
        )
    return gather(site, place, signals, elapsed=kinds.pop()), notes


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


def _times(table: Table, mapping: Mapping[str, str], hints: TimeHints) -> tuple[Array, bool, frozenset[int]]:
    """Each row's time, whether that is elapsed time, and the columns that hold times."""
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
            return times.start - np.median(intervals), False, times.columns
        return times.start, False, times.columns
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
    return seconds, True, frozenset([column])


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
    quality = Quality(table, good_quality)
    others = [n for n in range(len(table.headings)) if n not in taken]
    others = [n for n in others if n not in quality.columns or plain(table.headings[n]) in mapping]
    meanings = {n: _meaning(site, table.headings[n], mapping) for n in others}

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
            by_name = {name: _meaning(site, name, mapping) for name in names[:2000]}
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


def _compare_units(table: Table, column: int, label: str, meaning: _Meaning) -> None:
    """The file may name another unit than --map does, or than the name of a tag."""
    if (quantity := _QUANTITIES.get(meaning.measure)) is None or meaning.factor is None:
        return
    used = next(name for name, size in UNITS[quantity].items() if size == abs(meaning.factor))
    texts = [*re.findall(r"[(\[].*", label), *unit_texts(table, column, quantity)]
    if stated := next((u for text in texts if (u := unit_in(text, quantity)) not in (None, used)), None):
        cause = f"the file says that {shown(label)} is in {stated}, but it was read in {used}"
        table.doubt(cause, "If the file is right, give its unit with --map")


def _check_distinct(table: Table, meanings: Mapping[str, _Meaning | None]) -> None:
    seen: dict[tuple[Measure, int], str] = {}
    for label, meaning in meanings.items():
        if meaning and (first := seen.setdefault((meaning.measure, meaning.index), label)) != label:
            cause = f"{shown(first.strip())} and {shown(label.strip())} hold the same {meaning.measure}"
            raise table.error(cause, f'Leave one out, as in --map "{label.strip()}=ignore"')


def _names(site: Site) -> list[str]:
    return [point.name for point in site.points] + [outlet.name for outlet in site.outlets]


def _meaning(site: Site, heading: str, mapping: Mapping[str, str]) -> _Meaning | None:
    target = mapping.get(plain(heading))
    text = unguarded(target or heading)
    whole, names = plain(text), _names(site)
    if other := _other_meaning(site, heading, whole):
        return other
    # A name may itself hold points or the word "head": the longest that fits counts, then the exact one.
    for index in sorted(range(len(names)), key=lambda n: (-len(names[n]), not text.startswith(names[n]))):
        name = plain(names[index])
        if whole.startswith(name) and (match := _MEASURE.fullmatch(whole[len(name) :])):
            return _converted(site, heading, index, match[1], match[2], match[3])
    if target is None or target == "ignore":
        return None
    match = _MEASURE.search(whole)
    remedy = suggest(whole[: match.start()], names) if match else f"Write {_FORMS}"
    raise InputError.at("--map", f"{shown(target)} is no measurement of this site", remedy)


def _other_meaning(site: Site, heading: str, whole: str) -> _Meaning | None:
    """The weather, a river's or a tank's level, or the flow or speed of one of several pumps in a well."""
    for index, pump in enumerate(site.pumps):
        well, name = site.wells[pump.well], plain(pump.name)
        match = _MEASURE.fullmatch(whole[len(name) :]) if whole.startswith(name) else None
        if len(well.pumps) > 1 and match and match[1] in ("flow", "speed"):
            meaning = _converted(site, heading, pump.well, match[1], match[2], None, pump=index)
            return meaning and _Meaning(
                "speed" if match[1] == "speed" else "pump_flow", index, meaning.factor
            )
    for index, tank in enumerate(site.tanks):
        match = re.fullmatch(re.escape(plain(tank.name)) + r"[._ :]+level(?![a-z])(.*)", whole)
        if match and (unit := unit_in(match[1], "head")):
            return _Meaning("level", index, UNITS["head"][unit])
    # Their effect on heads is fitted, so their size does not matter.
    if match := re.fullmatch(_WEATHER, whole):
        return _Meaning("rain" if match[1] else "evaporation", int(bool(match[2])), 1.0)
    return _Meaning("river", 0, 1.0) if re.fullmatch(_RIVER, whole) else None


def _converted(
    site: Site, heading: str, index: int, word: str, rest: str, level: str | None, pump: int | None = None
) -> _Meaning | None:
    name = _names(site)[index]
    if word == "speed":
        unit = unit_in(rest, "setting")
        if index < len(site.wells) and len(site.wells[index].pumps) == 1:
            pump = site.wells[index].pumps[0]
        if pump is None or not (unit or not rest.strip() or says(rest, "feedback")):
            return None
        return _Meaning("speed", pump, UNITS["setting"][unit] if unit else None)
    if word == "flow" and index >= len(site.wells):
        return None
    unit = unit_in(rest, "flow" if word == "flow" else "head")
    if unit is None and mentions_unit(rest, "flow" if word == "flow" else "head"):
        remedy = f"Convert the column to a plain unit, and call it {_FORMS}; or give its unit with --map"
        raise InputError.at(f"the heading {shown(heading)}", "its unit is not understood", remedy)
    if unit is None or (word == "depth" and level is None):
        example = {"flow": "flow_m3_h", "depth": "depth_m@23.5"}.get(word, f"{word}_m")
        cause = "names no unit" if unit is None else "needs the level, in metres, that depth is measured from"
        raise InputError.at(
            f"the heading {shown(heading)}", f"it {cause}", f'Use --map "{heading}={name}.{example}"'
        )
    if word == "flow":
        return _Meaning("flow", index, UNITS["flow"][unit])
    if index >= len(site.points):
        return _Meaning("outlet_head", index - len(site.points), UNITS["head"][unit], float(level or 0))
    if word == "head":
        return _Meaning("head", index, UNITS["head"][unit], float(level or 0))
    rest_head = site.points[index].rest_head
    return _Meaning(
        "head", index, -UNITS["head"][unit], float(level) if level else rest_head.at(rest_head.opening(0))
    )
