"""How well the model predicted, and the margins that followed."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.config.site import Site
from mpc.control import quantities
from mpc.control.quantities import NamedQuantity, table_of
from mpc.control.readiness import readiness
from mpc.control.records import CycleRecord
from mpc.studies.report.markup import Html, flag, note, number, table, tag
from mpc.studies.report.trends import Trend, lengths, time_mean

_HOW_TO_READ = (
    "An error is measured less predicted, one step ahead, for the flows that really ran. So it means the "
    "same in advisory mode as in auto. Plans keep the margin clear of each limit. The recent figures and "
    "the margins are those at the period's end."
)
_HEADINGS = ["", "RMS error", "Largest", "", "Recent RMS", "Recent largest", "Margin"]


def _rows(
    site: Site, records: Sequence[CycleRecord], unit: str, digits: int, columns: Sequence[NamedQuantity]
) -> Iterator[list[str]]:
    """`columns` are the last error, and then the recent figures."""
    errors, *recent = (table_of(site, one, [record.quantities for record in records]) for one in columns)
    seconds = lengths(records)
    trend = Trend(errors, seconds, 0.0, least_span=10.0 ** (1 - digits))
    rms, largest = np.sqrt(time_mean(errors**2, seconds)), np.fmax.reduce(np.abs(errors))
    for n, name in enumerate(columns[0].axis.names(site)):
        figures = [number(value, digits) for value in (rms[n], largest[n], *(one[-1, n] for one in recent))]
        yield [f"{name}, {unit}", *figures[:2], trend.line(n), *figures[2:]]


def predictions_section(site: Site, records: Sequence[CycleRecord]) -> list[Html]:
    """The section; empty for a history that has no prediction errors."""
    if not any(quantities.HEAD_ERROR in record.quantities for record in records):
        return []
    verdict = readiness(site, records[-1].quantities)
    rows = [
        *_rows(site, records, "m³", 1, quantities.OF_VOLUME_ERRORS),
        *_rows(site, records, "m", 2, quantities.OF_HEAD_ERRORS),
    ]
    words = tag("p", verdict.text if verdict.ready else flag(verdict.text))
    return [
        tag(
            "section",
            tag("h2", "Prediction errors and margins"),
            words,
            note(_HOW_TO_READ),
            table(_HEADINGS, rows),
        )
    ]
