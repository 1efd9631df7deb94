"""A fit's measured against modelled heads, a panel for each point."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpc.commission.fit.result import Fit
from mpc.config.site import Site
from mpc.studies.plots.drawing import ACCENT, ALARM, MUTED, RULE, label, save, style, time_axis
from mpc.units import DAY, MINUTE

MOST_PANELS = 24


def plot_fit(site: Site, fit: Fit, path: Path) -> None:
    """Save the plot. With more points than panels, those that fit worst are drawn."""
    measured = np.flatnonzero(fit.used.any(axis=0)).tolist()
    points = sorted(sorted(measured, key=lambda point: -(fit.rmse(point) or 0))[:MOST_PANELS])
    columns = 1 if len(points) == 1 else 2 if len(points) <= 8 else 3
    rows = math.ceil(len(points) / columns)
    part = f" (the {len(points)} worst of {len(measured)})" if len(points) < len(measured) else ""
    with style():
        figure = Figure(figsize=(max(5 * columns, 7), 2.2 * rows + 1.2))
        for n, point in enumerate(points, 1):
            _draw(figure.add_subplot(rows, columns, n), site, fit, point)
        figure.suptitle(f"{label(site.name, 40)}: measured and modelled head{part}")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        save(figure, path)


def _draw(panel: Axes, site: Site, fit: Fit, point: int) -> None:
    unit, name = (MINUTE, "minutes") if fit.times[-1] < 3 * DAY else (DAY, "days")
    times, used, spikes = fit.times / unit, fit.used[:, point], fit.spikes[:, point]
    size = 6 if used.sum() < 200 else 2.5
    panel.plot(times[used], fit.measured[used, point], ".", color=MUTED, ms=size, label="measured")
    panel.plot(times[used], fit.modelled[used, point], color=ACCENT, lw=1, label="modelled")
    # Spikes are drawn at the edge, so that they do not flatten the rest.
    low, high = panel.get_ylim()
    at_edge = np.clip(fit.measured[spikes, point], low, high)
    panel.plot(times[spikes], at_edge, "x", color=ALARM, ms=4, label="set aside", clip_on=not spikes.any())
    panel.set_ylim(low, high)
    if fit.held_out:
        panel.axvspan(
            fit.held_out.start / unit, times[-1], color=RULE, zorder=0, label="held out in the check"
        )
    panel.set_title(f"{label(site.points[point].name)}: error {fit.rmse(point):.3f} m")
    panel.set_ylabel("head, m")
    if not fit.elapsed:
        time_axis(panel, site.zone, ticks=6)
        return
    panel.set_xlabel(name)
    if times[0] >= 0 and np.median(times) < times[-1] / 3:
        panel.set_xscale("log", nonpositive="mask")  # a test is read at ever longer intervals
