"""Each pump's work, and how far each pump and well has drifted from the site file's model."""

from collections.abc import Sequence

import numpy as np

from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.studies.outcome import Comparison
from mpc.studies.report.markup import Html, flag, note, number, table, tag
from mpc.studies.report.trends import Trend, lengths, time_mean
from mpc.units import HOUR, Array

WORN_BELOW = 0.95  # of the catalogue head
CLOGGED_ABOVE = 0.5  # metres of drawdown beyond the model
_RUNNING_ABOVE = 0.02  # of a pump's largest flow
_HOW_TO_READ = (
    "Figures are for the last tenth of the period. Lines span all of it, on one scale per column, and the "
    "dotted line is the site file. Pump head is a share of the catalogue curve: it falls as a pump wears, "
    f"and is marked below {100 * WORN_BELOW:.0f} %. Extra drawdown is the loss inside the well beyond the "
    f"site file's, at its mean flow: it rises as a screen clogs, and is marked above {CLOGGED_ABOVE} m. Head "
    "error is measured less modelled head. A level offset may only mean that the site file needs fitting; a "
    "trend means that the field is changing."
)


def _column(records: Sequence[CycleRecord], name: str) -> Array:
    return np.array([getattr(record, name) for record in records], dtype=float)


def _duty(site: Site, records: Sequence[CycleRecord]) -> tuple[Array, Array]:
    """Each cycle's length, and each pump's flow in it; NaN where it did not run."""
    flow = _column(records, "flow")
    least = _RUNNING_ABOVE * np.array([pump.max_flow for pump in site.pumps])
    return lengths(records), np.where(flow > least, flow, np.nan)


def pumps_section(site: Site, records: Sequence[CycleRecord], comparison: Comparison | None) -> Html:
    seconds, flow = _duty(site, records)
    speed = time_mean(np.where(np.isfinite(flow), _column(records, "speed"), np.nan), seconds)
    columns = {
        "Pumped, m³": seconds @ np.nan_to_num(flow),
        "Running, h": seconds @ np.isfinite(flow) / HOUR,
        "Mean flow, m³/h": time_mean(flow, seconds) * HOUR,
        "Mean speed, %": 100 * speed,
        "Starts": np.nansum(_column(records, "starts"), axis=0),
    }
    for name, outcome in comparison.policies.items() if comparison else ():
        key = "Starts" if name == "mpc" else f"Starts with {outcome.title.lower()}"
        columns[key] = np.array(outcome.starts_by_pump)
    rows = (
        [pump.name, *(number(values[i]) for values in columns.values())] for i, pump in enumerate(site.pumps)
    )
    return tag("section", tag("h2", "Pumps"), table(["Pump", *columns], rows))


def drift_section(site: Site, records: Sequence[CycleRecord]) -> Html:
    seconds, flow = _duty(site, records)
    ran = np.isfinite(time_mean(flow, seconds))
    well_flow = np.stack([np.nansum(flow[:, well.pumps], axis=1) for well in site.wells], 1)
    usual_flow = time_mean(np.where(well_flow > 0, well_flow, np.nan), seconds)
    wear = Trend(np.where(ran, 100 * _column(records, "head_factor"), np.nan), seconds, 100.0, 10.0)
    loss = Trend(_column(records, "extra_loss") * usual_flow, seconds, 0.0, 1.0)
    head = Trend(_column(records, "head_error"), seconds, 0.0, 1.0)

    def finding(pump: int, well: int) -> str:
        signs = {"wear": wear.now[pump] < 100 * WORN_BELOW, "clogging": loss.now[well] > CLOGGED_ABOVE}
        if suspected := [name for name, shown in signs.items() if shown]:
            return flag(f"Check for {' and '.join(suspected)}")
        return "" if ran[pump] else "Did not run"

    rows = [
        [
            pump.name,
            *wear.cells(i, 1),
            *loss.cells(pump.well, 2),
            *head.cells(pump.well, 2),
            finding(i, pump.well),
        ]
        for i, pump in enumerate(site.pumps)
    ]
    rows += [
        [point.name, "", "", "", "", *head.cells(i, 2), "Monitoring well"]
        for i, point in enumerate(site.monitors, len(site.wells))
    ]
    headings = ["Well", "Pump head, %", "", "Extra drawdown, m", "", "Head error, m", "", "Finding"]
    return tag(
        "section",
        tag("h2", "Drift from the model"),
        note(_HOW_TO_READ),
        table(headings, rows),
    )
