"""The report's pictures, each embedded in its own tag."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mpc.config.site import Site
from mpc.control.quantities import TANK_VOLUME, table_of
from mpc.control.records import CycleRecord
from mpc.studies.outcome import Comparison, Outcome, Trace
from mpc.studies.plots.drawing import ACCENT, FILL, INK, MUTED, dates, label, legend_above, style, time_axis
from mpc.studies.plots.tanks import draw_tanks
from mpc.studies.report.markup import Html, tag
from mpc.units import HOUR, WEEK, Array, Mask

_DASHES = ("-", "--", ":")
_SPARK = (150, 30)


def _embedded(figure: Figure, description: str) -> Html:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return tag("figure", tag("img", src=source, alt=description))


def _running_cost(outcome: Outcome) -> Array:
    """Starts and the equal-water adjustment are spread over the water, to end on the table's cost."""
    trace = outcome.trace
    spent = np.cumsum(trace.price * trace.energy_kwh)
    water = np.cumsum(trace.flow.sum(axis=1) * (trace.end - trace.start))
    return np.asarray(spent + (outcome.cost - spent[-1]) * water / (water[-1] or 1.0))


def saving_chart(site: Site, comparison: Comparison, unit: str) -> Html:
    ours = comparison.policies["mpc"]
    baselines = [outcome for name, outcome in comparison.policies.items() if name != "mpc"]
    times, spent = np.append(ours.trace.start[0], ours.trace.end), np.append(0.0, _running_cost(ours))
    with style():
        figure = Figure(figsize=(10, 2.7))
        axes = figure.subplots()
        axes.axhline(0, color=MUTED, lw=0.8)
        for outcome, colour, dashes in zip(baselines, (INK, ACCENT, INK), _DASHES, strict=False):
            theirs = np.interp(times, outcome.trace.end, _running_cost(outcome), left=0.0)
            axes.plot(
                dates(times), theirs - spent, dashes, color=colour, label=f"Against {outcome.title.lower()}"
            )
        axes.set(title="Saved so far", ylabel=label(unit))
        legend_above(axes)
        time_axis(axes, site.zone)
        return _embedded(figure, "The saving against each baseline, summed over time")


def _stairs(trace: Trace, values: Array, shown: Mask) -> tuple[Array, Array]:
    """Each value across its period, and a hole where the record has one."""
    start, end = trace.start[shown], trace.end[shown]
    joint = np.where(np.append(start[1:] - end[:-1] < 1, True), values[shown], np.nan)
    return dates(np.stack([start, end, end], 1).ravel()), np.stack(
        [values[shown], values[shown], joint], 1
    ).ravel()


def operation_chart(site: Site, trace: Trace, records: Sequence[CycleRecord]) -> Html:
    """The chart of the last week's operation. A longer time would show no single day."""
    shown = trace.end > trace.end[-1] - WEEK
    heights = [2.0] + [1.3] * (bool(site.tanks) + bool(site.tariff))
    with style():
        figure = Figure(figsize=(10, sum(heights) + 0.6))
        panels = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
        axes = next(panels)
        axes.fill_between(
            *_stairs(trace, trace.flow.sum(axis=1) * HOUR, shown), color=FILL, lw=0, label="Pumped"
        )
        axes.plot(*_stairs(trace, trace.demand * HOUR, shown), color=INK, lw=1.2, label="Demand")
        axes.set(title="Supply and demand", ylabel="m³/h", ylim=(0, None))
        legend_above(axes)
        if site.tanks:
            recent = [record for record in records if record.end > trace.end[-1] - WEEK]
            volume = table_of(site, TANK_VOLUME, [record.quantities for record in recent])
            draw_tanks(next(panels), site, dates([record.end for record in recent]), volume)
        if site.tariff:
            axes = next(panels)
            axes.plot(*_stairs(trace, trace.price, shown), color=INK, lw=1.2)
            axes.set(title="Price", ylabel=f"{label(site.tariff.currency)} per kWh".strip())
        time_axis(axes, site.zone)
        return _embedded(figure, "Supply against demand, with tank level and price")


def sparkline(values: Array, model: float, span: tuple[float, float]) -> Html:
    """Evenly spaced values, beside a dotted line for what the site file says."""
    width, height = _SPARK
    x = np.linspace(2, width - 2, len(values))
    y = np.interp(np.append(values, model), span, (height - 2, 2))
    known = np.isfinite(values)
    joined = known & np.append(False, known[:-1])
    line = "".join(f"{'L' if joined[i] else 'M'}{x[i]:.0f} {y[i]:.1f}h0" for i in np.flatnonzero(known))
    paths = tag("path", d=f"M0 {y[-1]:.1f}H{width}", class_="model"), tag("path", d=line)
    return tag("svg", paths, width=width, height=height, class_="spark")
