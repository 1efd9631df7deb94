"""The tanks' panel of a plot."""

from matplotlib.axes import Axes

from mpc.config.site import Site
from mpc.studies.plots.drawing import ACCENT, INK, MUTED, label
from mpc.units import Array

_COLOURS = (ACCENT, "#b07a2a", INK, MUTED)
_DASHES = ("-", "-.", ":")


def draw_tanks(axes: Axes, site: Site, times: Array, volume: Array) -> None:
    """Draw `volume`, which is shaped (time, tank), as levels if every tank has one."""
    as_levels, several = all(tank.area for tank in site.tanks), len(site.tanks) > 1
    lines = []
    for n, tank in enumerate(site.tanks):
        area = tank.area if tank.area and as_levels else 1.0
        colour, dashes = _COLOURS[n % len(_COLOURS)], _DASHES[n // len(_COLOURS) % len(_DASHES)]
        lines += axes.plot(times, volume[:, n] / area, dashes, color=colour, lw=1.4)
        for limit in (tank.min_volume, tank.max_volume):
            axes.axhline(limit / area, color=colour if several else MUTED, lw=0.8, ls="--")
    title = "Tanks, between their limits" if several else "Tank, between its limits"
    axes.set(title=title, ylabel="m" if as_levels else "m³")
    if 1 < len(lines) <= len(_COLOURS) * len(_DASHES):
        names = [label(tank.name, 14) for tank in site.tanks]
        axes.legend(lines, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)
