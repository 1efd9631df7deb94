"""The result of `benchmarks.epanet_loop` as a picture: power and tank levels, hour by hour."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpc.studies.plots import drawing
from mpc.units import DAY, HOUR

_RUNS = (
    ("own_controls", "The model's own controls", drawing.MUTED, 0.9),
    ("controller", "wellfield-mpc", drawing.ACCENT, 1.8),
)


def draw(result: dict[str, Any], path: Path) -> None:
    with drawing.style():
        figure = Figure(figsize=(8, 3.9))
        power, level = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        for key, name, colour, width in _RUNS:
            run = result[key]
            days = np.arange(len(run["hourly_kwh"]) + 1) * HOUR / DAY
            label = f"{name}: {run['kwh_per_m3']:.3f} kWh/m³" if run["kwh_per_m3"] else name
            power.stairs(run["hourly_kwh"], days, baseline=None, color=colour, linewidth=width, label=label)
            for tank in run["tanks"].values():
                level.plot(days, tank["hourly_m"], color=colour, linewidth=width)
        for limit in {limit for both in result["tank_limits_m"].values() for limit in both}:
            level.axhline(limit, color=drawing.ALARM, linewidth=0.7, linestyle="--")
        power.set(title="Pumps' power", ylabel="kW", ylim=(0, None))
        level.set(title="Tanks' levels, and the controller's limits", ylabel="m", xlabel="Days")
        drawing.legend_above(power)
        drawing.save(figure, path)
