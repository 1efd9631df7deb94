"""Each pump's work, and how far each pump and well has drifted from the site file's model."""

from collections.abc import Sequence

import numpy as np

from mpc.config.site import Site
from mpc.control.records import CycleRecord
from mpc.studies.outcome import Comparison
from mpc.studies.report.charts import sparkline
from mpc.studies.report.markup import Html, flag, note, number, table, tag
from mpc.units import HOUR, Array

WORN_BELOW = 0.95  # of the catalogue head
CLOGGED_ABOVE = 0.5  # metres of drawdown beyond the model
_RUNNING_ABOVE = 0.02  # of a well's largest flow
_PERIODS = 60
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


def _mean(values: Array, seconds: Array) -> Array:
    """Over time, leaving out what was not measured."""
    weight = seconds @ np.isfinite(values)
    return np.asarray(seconds @ np.nan_to_num(values) / np.where(weight > 0, weight, np.nan))


def _duty(site: Site, records: Sequence[CycleRecord]) -> tuple[Array, Array]:
    """Each cycle's length, and each well's flow in it; NaN where it did not run."""
    flow = _column(records, "flow")
    least = _RUNNING_ABOVE * np.array([well.max_flow for well in site.wells])
    return _column(records, "end") - _column(records, "start"), np.where(flow > least, flow, np.nan)


def pumps_section(site: Site, records: Sequence[CycleRecord], comparison: Comparison | None) -> Html:
    seconds, flow = _duty(site, records)
    speed = _mean(np.where(np.isfinite(flow), _column(records, "speed"), np.nan), seconds)
    columns = {
        "Pumped, m³": seconds @ np.nan_to_num(flow),
        "Running, h": seconds @ np.isfinite(flow) / HOUR,
        "Mean flow, m³/h": _mean(flow, seconds) * HOUR,
        "Mean speed, %": 100 * speed,
        "Starts": np.nansum(_column(records, "starts"), axis=0),
    }
    for name, outcome in comparison.policies.items() if comparison else ():
        key = "Starts" if name == "mpc" else f"Starts with {outcome.title.lower()}"
        columns[key] = np.array(outcome.starts_by_pump)
    rows = (
        [well.name, *(number(values[i]) for values in columns.values())] for i, well in enumerate(site.wells)
    )
    return tag("section", tag("h2", "Pumps"), table(["Well", *columns], rows))


class _Drift:
    """One quantity over the report's time, for all wells on one scale."""

    def __init__(self, values: Array, seconds: Array, model: float, least_span: float) -> None:
        share = (np.cumsum(seconds) - seconds / 2) / seconds.sum()
        count = min(_PERIODS, len(seconds))
        periods = (share * count).astype(int)
        self._trend = np.array(
            [_mean(values[periods == k], seconds[periods == k]) for k in np.unique(periods)]
        )
        self._model = model
        seen = np.append(
            self._trend[np.isfinite(self._trend)], [model - least_span / 2, model + least_span / 2]
        )
        self._span = float(seen.min()), float(seen.max())
        last = share >= min(0.9, share[-1])
        self.now = _mean(values[last], seconds[last])

    def cells(self, index: int, digits: int) -> list[str]:
        return [number(self.now[index], digits), sparkline(self._trend[:, index], self._model, self._span)]


def drift_section(site: Site, records: Sequence[CycleRecord]) -> Html:
    seconds, flow = _duty(site, records)
    usual_flow = _mean(flow, seconds)
    ran = np.isfinite(usual_flow)
    pump = _Drift(np.where(ran, 100 * _column(records, "head_factor"), np.nan), seconds, 100.0, 10.0)
    loss = _Drift(_column(records, "extra_loss") * usual_flow, seconds, 0.0, 1.0)
    head = _Drift(_column(records, "head_error"), seconds, 0.0, 1.0)

    def finding(i: int) -> str:
        signs = {"wear": pump.now[i] < 100 * WORN_BELOW, "clogging": loss.now[i] > CLOGGED_ABOVE}
        if suspected := [name for name, shown in signs.items() if shown]:
            return flag(f"Check for {' and '.join(suspected)}")
        return "" if ran[i] else "Did not run"

    rows = [
        [well.name, *pump.cells(i, 1), *loss.cells(i, 2), *head.cells(i, 2), finding(i)]
        for i, well in enumerate(site.wells)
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
