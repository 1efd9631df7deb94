"""Exports the history as CSV, for spreadsheets and for `wellmpc fit`."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mpc.config.site import Site
from mpc.control.quantities import QUANTITIES, table_of
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.units import HOUR, Array

Row = Sequence[str | float]

# Where a spreadsheet may start a cell, and would then read a formula. Many split at semicolons.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")
_JOINED = 0.5  # seconds between one sample's end and the next one's start


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", value)
    return f"{value:z.7g}" if math.isfinite(value) else ""


def as_csv(rows: Iterable[Row]) -> bytes:
    """The rows as UTF-8, with the byte-order mark by which Excel recognises that."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _time(site: Site, time: float) -> str:
    return datetime.fromtimestamp(round(time), site.zone).isoformat()


@dataclass(frozen=True, eq=False)
class _Column:
    heading: str
    values: Array  # one for each record
    is_mean: bool  # over the record, and not at its end


def _columns(names: Iterable[str], field: str, table: Array, *, is_mean: bool = True) -> list[_Column]:
    return [
        _Column(f"{name}.{field}" if name else field, values, is_mean)
        for name, values in zip(names, table.T, strict=True)
    ]


def _table(records: Sequence[Sample], attribute: str, width: int) -> Array:
    return np.reshape([getattr(record, attribute) for record in records], (len(records), width))


def _network_columns(site: Site, records: Sequence[Sample]) -> list[_Column]:
    """The whole flow of each well with several pumps, and the named quantities that have a value."""
    flow = _table(records, "flow", len(site.pumps)) * HOUR
    columns = [
        _Column(f"{well.name}.flow_m3_h", flow[:, well.pumps].sum(axis=1), is_mean=True)
        for well in site.wells
        if len(well.pumps) > 1
    ]
    for quantity in QUANTITIES:
        table = table_of(site, quantity, [record.quantities for record in records]) * quantity.per_si_unit
        named = _columns(quantity.axis.names(site), quantity.field, table, is_mean=quantity.is_mean)
        columns += [column for column in named if np.isfinite(column.values).any()]
    return columns


def sample_rows(site: Site, samples: Sequence[Sample]) -> Iterator[Row]:
    """The samples' table. A row has the heads and levels at its time, and the means until the next row."""
    pumps, points = [pump.name for pump in site.pumps], [point.name for point in site.points]
    columns = [
        *_columns(pumps, "flow_m3_h", _table(samples, "flow", len(pumps)) * HOUR),
        *_columns(points, "head_m", _table(samples, "head", len(points)), is_mean=False),
        *_columns(pumps, "speed", _table(samples, "speed", len(pumps))),
        *_network_columns(site, samples),
    ]
    yield ["time", *(column.heading for column in columns)]
    is_mean = np.array([column.is_mean for column in columns])
    table = np.transpose([column.values for column in columns])
    before = unknown = np.full(len(columns), np.nan)
    for sample, values, following in zip(samples, table, [*samples[1:], None], strict=False):
        yield [_time(site, sample.start), *np.where(is_mean, values, before).tolist()]
        gap = following.start - sample.end if following else math.inf
        before = values if abs(gap) <= _JOINED else unknown
        if gap > _JOINED:
            yield [_time(site, sample.end), *np.where(is_mean, unknown, values).tolist()]


def cycle_rows(site: Site, cycles: Sequence[CycleRecord]) -> Iterator[Row]:
    columns = []
    for parts, field, attribute, per_si_unit in (
        (site.pumps, "flow_m3_h", "flow", HOUR),
        (site.pumps, "planned_flow_m3_h", "planned_flow", HOUR),
        (site.pumps, "speed", "speed", 1),
        (site.pumps, "planned_setting", "planned_setting", 1),
        (site.pumps, "starts", "starts", 1),
        (site.pumps, "pump_head_factor", "head_factor", 1),
        (site.wells, "extra_loss_s_m2", "extra_loss", 1),
        (site.points, "head_m", "head", 1),
        (site.points, "head_error_m", "head_error", 1),
    ):
        table = _table(cycles, attribute, len(parts)) * per_si_unit
        columns += _columns((part.name for part in parts), field, table)
    columns += _network_columns(site, cycles)
    yield [
        *("start", "end", "cycle", "mode", "in_control_s", "demand_m3_h", "price_per_kwh", "energy_kwh"),
        *("storage_m3", "epsilon", "solve_s", "given_up"),
        *(column.heading for column in columns),
    ]
    for record, values in zip(cycles, np.transpose([column.values for column in columns]), strict=True):
        yield [
            *(
                _time(site, record.start),
                _time(site, record.end),
                str(record.cycle),
                record.mode,
                record.seconds_in_control,
            ),
            *(
                record.demand * HOUR,
                record.price,
                record.energy_kwh,
                record.volume,
                record.epsilon,
                record.solve_seconds,
            ),
            " ".join(entry.text for entry in record.given_up),
            *values.tolist(),
        ]


def audit_rows(site: Site, entries: Sequence[AuditEntry]) -> Iterator[Row]:
    yield ["time", "user", "action"]
    for entry in entries:
        yield [_time(site, entry.time), entry.user, entry.action]
