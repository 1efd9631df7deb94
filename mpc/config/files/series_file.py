"""Reads a price, demand, rest head, concentration or limit from a file as users download it."""

import numpy as np

from mpc.config.errors import InputError, Mistake
from mpc.config.file_series import FileSeries, SeriesKind, Source, fingerprint
from mpc.config.files.series_column import QUANTITIES, above_datum, currency_of, unit_of, value_column
from mpc.config.files.series_values import multiplier, multiplier_columns, trusted_values
from mpc.config.files.summary import FileSummary, UsedColumn, UsedTimes
from mpc.config.files.tables.clock_parts import is_part_of_time
from mpc.config.files.tables.quality import QualityColumns
from mpc.config.files.tables.rearrange import with_row_for_each_time
from mpc.config.files.tables.side_by_side import column_groups, part_of
from mpc.config.files.tables.stamps import LEAST_HOURS
from mpc.config.files.tables.table import Table, read_table
from mpc.config.files.tables.times import TimeHints, Times, read_times, stamp_columns, zone_remedy
from mpc.config.files.tables.zones import local_text, utc_offsets
from mpc.config.keys.base import shown
from mpc.config.keys.files import Where, file_zone
from mpc.units import DAY, HOUR, UNITS, Array

_LABEL_ROUNDING = 60.0  # s: "00:00 - 00:59" leaves no gap
_NEARBY_ROWS = 5  # on either side, which give the usual spacing
_JITTER, _EVEN_SHARE = 0.11, 0.6  # rows are even if this share of their spacings differ by less, relatively
_GAP_IF_EVEN, _GAP_IF_UNEVEN = 1.5, 10.0  # times the usual spacing


def read_series(source: Source) -> tuple[FileSeries, FileSummary]:
    keys, seen, quantity = source.keys, fingerprint(source.path), QUANTITIES[source.kind]
    wanted = [name for name in (keys.column, keys.time_column, *keys.where) if name]
    table = with_row_for_each_time(
        _chosen_rows(read_table(source.path, keys, wanted=wanted), keys.where), keys.column
    )
    if quantity != "head" and (keys.depth_from_m, keys.height_from_m) != (None, None):
        raise table.error("depth_from_m and height_from_m apply only to heads", "Remove the key")
    if keys.time_column is None and len(groups := column_groups(table)) > 1:
        column = value_column(
            table, frozenset([*stamp_columns(table), *QualityColumns(table, None).columns]), source
        )
        table = part_of(table, next(group for group in groups if column in group))
    zone = file_zone(keys.timezone) if keys.timezone else None
    times = read_times(
        table, TimeHints(source.zone, keys.time_column, zone, keys.date_order, keys.time_marks)
    )
    quality = QualityColumns(table, keys.good_quality)
    if keys.good_quality and not quality.columns:
        raise table.error("good_quality is set, but no column holds marks of quality", 'Head it "Quality"')
    taken = times.columns | {*quality.columns, *multiplier_columns(table)}
    try:
        column = value_column(table, taken, source)
    except InputError as error:
        raise InputError([*error.mistakes, *_mixed_rows(table, times)]) from None
    written = trusted_values(table, column, quality, source.kind)
    factors = multiplier(table, column, [n for n in range(len(table.headings)) if n not in taken], source)
    rows, unit = _in_order(table, times, written), unit_of(table, column, source)
    values = (written * factors)[rows] * UNITS[quantity][unit] * keys.scale
    if quantity == "head":
        values = above_datum(table, column, keys, values)
    if quantity == "price":
        unit = f"{currency_of(table, column, source)} {unit}".strip()
    starts = times.start[rows]
    ends = _ends(starts, None if times.end is None else times.end[rows], source.kind)
    are_ends = times.named_ends or (
        source.kind in ("price", "demand") and _fill_days_as_ends(table, times, starts)
    )
    if are_ends:
        table.note(
            'each time was read as the end of its interval; if it is the start, set time_marks = "start"'
        )
        starts, ends = -_ends(-starts[::-1], None, "price")[::-1], starts
    known = ~np.isnan(values)
    series = FileSeries(starts[known], ends[known], values[known], source, seen)
    used_times = UsedTimes(
        heading=times.heading,
        zone="their own offsets from UTC" if times.has_offsets else str(times.zone),
        marks="end" if are_ends else "start",
        first=float(series.starts[0]),
        last=float(series.starts[-1]),
    )
    return series, table.summary(
        [UsedColumn.of(quantity, table.headings[column], unit, written[rows])], used_times
    )


def _chosen_rows(table: Table, where: Where) -> Table:
    for name in (name for name in where if is_part_of_time(table, table.find(name, "where"))):
        cause = f"where chooses by {shown(name)}, a part of the time, so the rest of each day is left out"
        table.warn(cause, "Remove it from where")
    return table.where(where)


def _fill_days_as_ends(table: Table, times: Times, stamps: Array) -> bool:
    """Whether the rows run from one interval after midnight to a later midnight, as ends of whole days do."""
    if times.are_starts or len(stamps) < LEAST_HOURS:
        return False
    interval, outer = float(np.median(np.diff(stamps))), stamps[[0, -1]]
    first, last = (outer + utc_offsets(outer, times.zone)) % DAY
    if interval > HOUR or (first, last) != (interval, 0):
        return False
    # Starts run so too in whole days of UTC, and in a service's answer for the next 24 hours.
    if stamps[0] % DAY == 0 or times.has_offsets or len(stamps) <= 24:
        cause = "the times run to 00:00 and may be the ends of their intervals, but were read as starts"
        table.warn(cause, 'Set time_marks = "end" or time_marks = "start"')
        return False
    return True


def _mixed_rows(table: Table, times: Times) -> tuple[Mistake, ...]:
    """The mistake of rows for several areas or meters at the same times, if that is what they are."""
    distinct = len(np.unique(times.start))
    if distinct == len(times.start):
        return ()
    others = set(range(len(table.headings))) - times.columns
    for column in sorted(others, key=lambda n: (not is_part_of_time(table, n), table.is_numeric(n), n)):
        cells = table.cells(column)
        labels = sorted(set(cells) - {""})
        is_time = is_part_of_time(table, column)
        if (
            table.is_numeric(column)
            and not is_time
            and not (
                all(map(str.isdecimal, labels))
                and (len(labels) < len(cells) / 10 or LEAST_HOURS <= len(labels) <= 100)
            )
        ):
            continue
        pairs = {(time, cell) for time, cell in zip(times.start.tolist(), cells, strict=True) if cell}
        if len(pairs) > distinct + 4 * table.is_numeric(column):
            heading = table.headings[column]
            if is_time:
                cause = (
                    f"rows differ under {shown(heading)}, which was not understood as a part of their time"
                )
                return table.error(cause, "Write each whole time in one column, as 2025-03-01 06:15").mistakes
            if labels[0].isdecimal() and LEAST_HOURS <= len(labels) <= len(cells) / distinct + 2:
                cause = f"each date has several rows, which differ under {shown(heading)}"
                remedy = (
                    f'If that numbers the hours, set time_column = "{heading}"; else choose rows with where'
                )
                return table.error(cause, remedy).mistakes
            cause = f"there are rows for several values of {heading}: {', '.join(labels[:12])}"
            return table.error(cause, f'Choose one, as in where = {{ "{heading}" = "{labels[0]}" }}').mistakes
    return ()


def _in_order(table: Table, times: Times, values: Array) -> np.ndarray:
    """One row for each time, the earliest first. Rows for the same time must agree."""
    rows = np.lexsort((times.skipped, np.isnan(values), times.start))
    again = np.append(False, np.diff(times.start[rows]) == 0)
    clashes = np.flatnonzero(again[1:] & (np.abs(np.diff(values[rows])) > 0))
    if len(clashes):
        if mixed := _mixed_rows(table, times):
            raise InputError(mixed)
        one, other = rows[clashes[0]], rows[clashes[0] + 1]
        if times.skipped[other]:
            cause = f"this time does not exist in {times.zone}, where the clock is put forward"
            raise table.error(cause, zone_remedy(times), other)
        when = local_text(times.start[one], times.zone)
        cause = f"{when} ({times.zone}) has another value in {table.row_text(one)}"
        remedy = 'Remove one; or, if the clock was put back then, set timezone, such as "Europe/Copenhagen"'
        raise table.error(cause, remedy, other)
    if (skipped := times.skipped & ~np.isnan(values)).any():
        cause = f"the time in {table.row_text(skipped.argmax())} does not exist in {times.zone}"
        table.warn(cause, zone_remedy(times))
    return np.asarray(rows[~again])


def _ends(starts: Array, labelled: Array | None, kind: SeriesKind) -> Array:
    """A row holds until the next, unless rows are missing between them."""
    following = np.append(starts[1:], np.inf)
    if labelled is not None and (labelled > starts).all():
        return np.where(following - labelled <= _LABEL_ROUNDING, following, labelled)
    if kind in ("head_limit", "flow_limit", "quality"):
        return following
    if len(starts) == 1:
        return starts + HOUR
    spacing = np.diff(starts)
    # Hourly rows may give way to quarter hours, so the usual spacing is taken from each side in turn.
    padded = np.pad(spacing, _NEARBY_ROWS, constant_values=np.quantile(spacing, 0.5, method="lower"))
    medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, _NEARBY_ROWS), axis=1)
    before, after = medians[: len(spacing)], medians[_NEARBY_ROWS + 1 :]
    is_usual = np.isclose(spacing, before, rtol=_JITTER) | np.isclose(spacing, after, rtol=_JITTER)
    is_gap = spacing > (_GAP_IF_EVEN if is_usual.mean() > _EVEN_SHARE else _GAP_IF_UNEVEN) * np.maximum(
        before, after
    )
    lengths = np.where(is_gap, before, spacing)
    return np.append(np.where(is_gap, starts[:-1] + lengths, starts[1:]), starts[-1] + lengths[-1])
