"""Pictures like the paper's figures 7 to 9."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpc.physics.pump import PumpCurve
from mpc.studies.paper import Study
from mpc.studies.plots.drawing import ACCENT, ALARM, FILL, INK, MUTED, label, save, style
from mpc.units import HOUR

_MOST_PANELS = 24


def plot_study(study: Study, folder: Path) -> list[Path]:
    drawings = {"pump-curves": _curves, "flows": _flows, "operating-points": _operating_points}
    paths = [folder / f"{name}.png" for name in drawings]
    with style():
        for path, draw in zip(paths, drawings.values(), strict=True):
            save(draw(study), path)
    return paths


def _pump_panels(study: Study, title: str) -> tuple[Figure, list[tuple[Axes, PumpCurve, list[int]]]]:
    """One panel for each type of pump, with its curve and the wells that have it."""
    wells: dict[str, list[int]] = {}
    for index, pump in enumerate(study.field.site.pumps):
        wells.setdefault(pump.type.name, []).append(index)
    shown = list(wells.values())[:_MOST_PANELS]
    if len(shown) < len(wells):
        title += f" (the first {len(shown)} of {len(wells)} types)"
    columns = math.ceil(math.sqrt(len(shown))) if len(shown) != 3 else 3
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(max(3.8 * columns, 7.6), 2.9 * rows + 0.9))
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    panels = []
    for number, members in enumerate(shown, 1):
        axes, curve = figure.add_subplot(rows, columns, number), study.field.curves[members[0]]
        axes.set(xlabel="Flow, m³/h", ylabel="Head, m")
        axes.margins(x=0.02)
        axes.plot(curve.flows * HOUR, curve.heads, color=INK, linewidth=1.2, label="Full-speed curve H")
        panels.append((axes, curve, members))
    return figure, panels


def _legend(figure: Figure) -> None:
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)


def _curves(study: Study) -> Figure:
    figure, panels = _pump_panels(study, "Pump curves and their concave hulls")
    for axes, curve, _ in panels:
        flows = curve.flows * HOUR
        axes.set_title(f"{label(curve.pump.name)}: δ = {curve.delta:.2f} m")
        axes.plot(flows, curve.hull, color=ACCENT, linewidth=0.9, linestyle="--", label="Hull G")
        axes.plot(flows, curve.hull - curve.delta, color=MUTED, linewidth=0.9, linestyle=":", label="G − δ")
        if curve.delta > 1e-6:
            widest = int(np.argmax(curve.hull - curve.heads))
            axes.plot(
                flows[widest], curve.heads[widest], "o", color=ACCENT, ms=4, label="Farthest from the hull"
            )
    _legend(figure)
    return figure


def _flows(study: Study) -> Figure:
    names = [label(well.name, 12) for well in study.field.site.wells]
    places, levels = np.arange(len(names)), study.featured
    figure = Figure(figsize=(min(max(7.6, 0.22 * len(names)), 30), 2.2 * len(levels) + 1))
    figure.suptitle("Mean flow of each well, with and without the network", x=0.01, ha="left", weight="bold")
    for number, level in enumerate(levels, 1):
        axes = figure.add_subplot(len(levels), 1, number)
        axes.bar(
            places - 0.2, level.plan.flow.mean(axis=0) * HOUR, 0.4, color=ACCENT, label="With the network"
        )
        if level.blind:
            without = level.blind.flow.mean(axis=0) * HOUR
            axes.bar(places + 0.2, without, 0.4, color=FILL, label="Without it (eq. 21)")
        axes.set(title=f"Demand {level.demand * HOUR:g} m³/h", ylabel="m³/h", xlim=(-0.6, len(names) - 0.4))
        axes.set_xticks(places, names, rotation=90 if len(names) * max(map(len, names)) > 80 else 0)
        axes.grid(axis="x", visible=False)
    _legend(figure)
    return figure


def _operating_points(study: Study) -> Figure:
    level = next((level for level in reversed(study.levels) if level.blind), study.levels[-1])
    figure, panels = _pump_panels(study, f"Operating points in every step, at {level.demand * HOUR:g} m³/h")
    for axes, curve, wells in panels:
        axes.set_title(f"{label(curve.pump.name)}: {len(wells)} {'well' if len(wells) == 1 else 'wells'}")
        if level.blind and level.broken is not None:
            flow, lift = level.blind.flow[:, wells] * HOUR, level.blind.lift[:, wells]
            broken = level.broken[:, wells]
            within = (flow > 0) & ~broken
            axes.plot(flow[within], lift[within], "+", color=MUTED, ms=5, label="Without the network")
            axes.plot(flow[broken], lift[broken], "x", color=ALARM, ms=5, label="Without it, beyond capacity")
        flow, lift = level.plan.flow[:, wells] * HOUR, level.plan.lift[:, wells]
        axes.plot(flow[flow > 0], lift[flow > 0], "o", color=ACCENT, ms=3, label="With the network")
    _legend(figure)
    return figure
