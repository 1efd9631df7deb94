"""Blends, permits and the month's peak."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from mpc.config.site import Site
from mpc.control import quantities
from mpc.control.quantities import NamedQuantity, table_of
from mpc.control.records import CycleRecord
from mpc.planning.permits import period_of
from mpc.studies.broken_limits import BLEND_TOLERANCE
from mpc.studies.report.control import local_time
from mpc.studies.report.markup import Html, note, number, table, tag
from mpc.studies.report.trends import lengths, time_mean
from mpc.units import HOUR, Array

_MOST_PERIODS = 12  # of one permit: the latest


def _recorded(site: Site, records: Sequence[CycleRecord], quantity: NamedQuantity) -> Array:
    return table_of(site, quantity, [record.quantities for record in records])


def _blends(site: Site, records: Sequence[CycleRecord]) -> Iterator[list[str]]:
    seconds, values = lengths(records), _recorded(site, records, quantities.BLEND)
    for (group, most), blend, mean in zip(site.blends, values.T, time_mean(values, seconds), strict=True):
        limit = most.value.at(records[-1].end)
        figures = (float(one) for one in (mean, np.fmax.reduce(blend), limit))
        above = float(seconds @ (blend > (1 + BLEND_TOLERANCE) * limit)) / HOUR
        yield [
            most.name_in(group),
            *(number(one, 3 if limit < 10 else 1) for one in figures),
            number(above, 1),
        ]


def _permits(site: Site, records: Sequence[CycleRecord]) -> Iterator[list[str]]:
    """Each period as its last cycle left it. One that ends on a period's end already counts for the next."""
    figures = np.stack([_recorded(site, records, one) for one in quantities.OF_PERMITS], axis=2)
    for n, group in enumerate(group for group in site.groups if group.permit):
        assert group.permit is not None
        counted = np.flatnonzero(np.isfinite(figures[:, n, 0])).tolist()
        if group.permit.period is None:
            last = {0.0: max(counted, key=lambda k: figures[k, n, 0])} if counted else {}
        else:
            last = {period_of(site, group.permit, records[k].end).start: k for k in counted}
        for start, k in list(last.items())[-_MOST_PERIODS:]:
            period = f"{group.permit.period} from {datetime.fromtimestamp(start, site.zone):%Y-%m-%d}"
            period = period if group.permit.period else "the horizon with most use"
            yield [group.name, period, local_time(site, records[k].end), *map(number, figures[k, n].tolist())]


def _peaks(site: Site, records: Sequence[CycleRecord]) -> Iterator[list[str]]:
    peaks: dict[str, float] = {}
    for record, watts in zip(records, _recorded(site, records, quantities.PEAK)[:, 0].tolist(), strict=True):
        if watts > 0:
            peaks[f"{datetime.fromtimestamp(record.end, site.zone):%Y-%m}"] = watts / 1000
    for month, kw in peaks.items():
        price, currency = (site.tariff.peak_price, site.tariff.currency) if site.tariff else (0.0, "")
        yield [month, number(kw, 1), number(kw * price, 0, currency)]


def works_section(site: Site, records: Sequence[CycleRecord]) -> list[Html]:
    """None for a site that has none of the three."""
    parts = (
        (
            "Blends",
            "From the wells' flows and their water's quality, as means over a cycle.",
            ["", "Mean", "Highest", "Limit", "Above the limit, h"],
            _blends,
        ),
        (
            "Permits",
            "Expected is the use by the period's end, as it was foreseen at that time.",
            ["", "Period", "Counted until", "Used, m³", "Allowed, m³", "Expected, m³"],
            _permits,
        ),
        (
            "Peak power",
            "The highest mean power over a step, from the month's start.",
            ["Month", "Peak, kW", "Charge for the whole month"],
            _peaks,
        ),
    )
    return [
        tag("section", tag("h2", title), note(words), table(headings, rows))
        for title, words, headings, rows_of in parts
        if (rows := list(rows_of(site, records)))
    ]
