"""History as CSV, for spreadsheets and for `wellmpc fit`."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from mpc.config.site import Site
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.units import HOUR

Row = Sequence[str | float]

# Where a spreadsheet may start a cell, and would then read a formula. Many split at semicolons.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")
_JOINED = 0.5  # seconds between one sample's end and the next one's start


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", value)
    return f"{value:z.7g}" if math.isfinite(value) else ""


def as_csv(rows: Iterable[Row]) -> bytes:
    """The byte-order mark tells Excel that this is UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _time(site: Site, time: float) -> str:
    return datetime.fromtimestamp(round(time), site.zone).isoformat()


def _per_well(site: Site, *columns: str) -> list[str]:
    return [f"{well.name}.{column}" for column in columns for well in site.wells]


def _per_point(site: Site, *columns: str) -> list[str]:
    return [f"{point.name}.{column}" for column in columns for point in site.points]


def sample_rows(site: Site, samples: Sequence[Sample]) -> Iterator[Row]:
    """A row has the heads at its time, and the mean flows and speeds from then until the next row."""
    yield ["time", *_per_well(site, "flow_m3_h"), *_per_point(site, "head_m"), *_per_well(site, "speed")]
    no_wells, no_heads = [math.nan] * len(site.wells), np.full(len(site.points), np.nan)
    head = no_heads
    for sample, following in zip(samples, [*samples[1:], None], strict=False):
        yield [
            _time(site, sample.start),
            *(sample.flow * HOUR).tolist(),
            *head.tolist(),
            *sample.speed.tolist(),
        ]
        gap = following.start - sample.end if following else math.inf
        head = sample.head if abs(gap) <= _JOINED else no_heads
        if gap > _JOINED:
            yield [_time(site, sample.end), *no_wells, *sample.head.tolist(), *no_wells]


def cycle_rows(site: Site, cycles: Sequence[CycleRecord]) -> Iterator[Row]:
    yield [
        *("start", "end", "cycle", "mode", "in_control_s", "demand_m3_h", "price_per_kwh", "energy_kwh"),
        *("storage_m3", "epsilon", "solve_s", "given_up"),
        *_per_well(site, "flow_m3_h", "planned_flow_m3_h", "speed", "planned_setting", "starts"),
        *_per_well(site, "pump_head_factor", "extra_loss_s_m2"),
        *_per_point(site, "head_m", "head_error_m"),
    ]
    for r in cycles:
        arrays = (r.flow * HOUR, r.planned_flow * HOUR, r.speed, r.planned_setting, r.starts)
        yield [
            *(_time(site, r.start), _time(site, r.end), str(r.cycle), r.mode, r.seconds_in_control),
            *(r.demand * HOUR, r.price, r.energy_kwh, r.volume, r.epsilon, r.solve_seconds),
            " ".join(entry.text for entry in r.given_up),
            *np.concatenate([*arrays, r.head_factor, r.extra_loss, r.head, r.head_error]).tolist(),
        ]


def audit_rows(site: Site, entries: Sequence[AuditEntry]) -> Iterator[Row]:
    yield ["time", "user", "action"]
    for entry in entries:
        yield [_time(site, entry.time), entry.user, entry.action]
