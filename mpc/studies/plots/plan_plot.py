"""A plan as a picture: supply, each pump's flow, heads against their limits, tanks and price."""

from datetime import datetime
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from mpc.config.site import Site
from mpc.planning.certificate.wording import status_in_words
from mpc.planning.plan import Plan
from mpc.studies.plots.drawing import (
    ACCENT,
    ALARM,
    FILL,
    INK,
    MUTED,
    check_plot_path,
    dates,
    label,
    legend_above,
    save,
    style,
    time_axis,
)
from mpc.studies.plots.tanks import draw_tanks
from mpc.units import HOUR, Array

__all__ = ["check_plot_path", "plot_plan"]


def _supply(axes: Axes, plan: Plan, edges: Array) -> None:
    axes.stairs(plan.flow.sum(axis=1) * HOUR, edges, fill=True, color=FILL, label="Pumped")
    axes.stairs(plan.conditions.demand * HOUR, edges, baseline=None, color=INK, lw=1.5, label="Demand")
    if steps := sorted({entry.step for entry in plan.given_up}):
        middles = ((edges[:-1] + edges[1:]) / 2)[np.array(steps) - 1]
        foot = axes.get_xaxis_transform()
        axes.plot(middles, [0.06] * len(steps), "^", color=ALARM, transform=foot, label="A limit gives way")
    axes.set(title="Supply and demand", ylabel="m³/h")
    legend_above(axes)


def _pumps(axes: Axes, site: Site, plan: Plan, edges: Array) -> None:
    flow = plan.flow.T * HOUR
    shades = LinearSegmentedColormap.from_list("flow", ["#e3eaf0", ACCENT, INK])
    rows = np.arange(len(flow) + 1) - 0.5
    mesh = axes.pcolormesh(edges, rows, np.ma.masked_less_equal(flow, 0), cmap=shades, rasterized=True)
    mesh.set_clim(0, max(flow.max(), 1.0))
    axes.hlines(rows, edges[0], edges[-1], color="white")
    axes.set_yticks(range(len(flow)), [label(pump.name) for pump in site.pumps], fontsize=8)
    axes.set(title="Flow by pump (blank: off)", ylim=(rows[-1], rows[0]))
    axes.grid(False)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.01, 0, 0.012, 1)), label="m³/h")


def _margins(site: Site, plan: Plan) -> dict[str, Array]:
    """How far each head or pressure is inside each limit that it has."""
    limits, head = plan.conditions, plan.head
    names = [label(point.name) for point in site.points]
    margins = {}
    for i, name in enumerate(names):
        margins[f"{name}, lowest"] = head[:, i] - limits.min_head[:, i]
        margins[f"{name}, highest"] = limits.max_head[:, i] - head[:, i]
    for i, pair in enumerate(site.head_differences):
        difference = head[:, pair.higher] - head[:, pair.lower]
        margins[f"{names[pair.higher]} over {names[pair.lower]}"] = difference - limits.min_difference[:, i]
    for junction, pressure in zip(site.junctions, plan.state.network.outputs.pressure.T, strict=True):
        least, most = limits.horizon.table([junction.min_pressure, junction.max_pressure]).T
        margins[f"{label(junction.name)}, lowest pressure"] = pressure - least
        margins[f"{label(junction.name)}, highest pressure"] = most - pressure
    return {name: margin for name, margin in margins.items() if np.isfinite(margin).any()}


def _heads(axes: Axes, site: Site, plan: Plan, edges: Array) -> None:
    lines = _margins(site, plan)
    if lines:
        axes.axhline(0, color=ALARM, lw=1, ls="--")
        axes.set(title="Heads against their limits (0: at the limit)", ylabel="m to spare")
    else:
        lines = {label(point.name): plan.head[:, i] for i, point in enumerate(site.points)}
        axes.set(title="Heads (the site sets no limits)", ylabel="m")
    lowest = sorted(lines, key=lambda name: lines[name].min())
    for name in lowest[4:]:
        axes.plot(edges[1:], lines[name], color=FILL, lw=0.8)
    named = [
        axes.plot(edges[1:], lines[name], color=colour, marker=marker, ms=3, lw=1.2)[0]
        for name, colour, marker in zip(lowest, (INK, ACCENT, MUTED, "#b07a2a"), "os^D", strict=False)
    ]
    axes.legend(named, lowest[:4], loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


def plot_plan(site: Site, plan: Plan, path: Path) -> None:
    """Save the plot, in the format that the ending of `path` names."""
    check_plot_path(path)
    start = plan.conditions.start
    local = datetime.fromtimestamp(start, site.zone)
    edges = dates(start + site.control.step * np.arange(len(plan.flow) + 1))
    heights = [1.8, 0.5 + 0.14 * len(site.pumps), 1.8] + [1.4] * (bool(site.tanks) + bool(site.tariff))
    with style():
        figure = Figure(figsize=(11, sum(heights) + 1.6))
        panels = iter(figure.subplots(len(heights), sharex=True, height_ratios=heights))
        figure.suptitle(
            f"{label(site.name, 60)}: plan from {local:%Y-%m-%d %H:%M %Z}, "
            f"{plan.energy_kwh.sum():.0f} kWh, {status_in_words(plan)}",
            fontweight="bold",
        )
        _supply(next(panels), plan, edges)
        _pumps(next(panels), site, plan, edges)
        _heads(axes := next(panels), site, plan, edges)
        if site.tanks:
            draw_tanks(axes := next(panels), site, edges, np.vstack([plan.conditions.volume, plan.volume]))
        if site.tariff:
            axes = next(panels)
            axes.stairs(plan.conditions.price, edges, baseline=None, color=INK, lw=1.5)
            axes.set(title="Price", ylabel=f"{label(site.tariff.currency)} per kWh".strip())
        time_axis(axes, site.zone, 14)
        axes.set_xlim(edges[0], edges[-1])
        save(figure, path)
