"""The grid's step responses as the table that a groundwater model would give."""

import csv
import io

import numpy as np

from mpc.config.site import Site
from mpc.units import DAY, HOUR
from plant_sim.aquifer import step_responses

_FLOW_M3_H = 100.0  # that the table's drawdowns are for
_ROWS_PER_DECADE = 6


def _as_text(name: str) -> str:
    """The name, quoted if a spreadsheet would run it as a formula."""
    return f"'{name}" if name[0] in "=+-@" else name


def response_table(site: Site) -> str:
    """The table as CSV, from a quarter of a step to a year or the horizon's end, whichever is later."""
    first = site.control.step / 4
    last = max(365 * DAY, site.control.step * site.control.horizon)
    times = np.geomspace(first, last, int(_ROWS_PER_DECADE * np.log10(last / first)) + 2)
    drawdown = np.maximum.accumulate(np.maximum(step_responses(site, times), 0)) * _FLOW_M3_H / HOUR
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["time_s", "well", "point", "flow_m3_h", "drawdown_m"])
    for w, well in enumerate(site.wells):
        for p, point in enumerate(site.points):
            names = _as_text(well.name), _as_text(point.name)
            table.writerows(
                (f"{time:.7g}", *names, f"{_FLOW_M3_H:g}", f"{metres:.5f}")
                for time, metres in zip(times, drawdown[:, p, w], strict=True)
            )
    return text.getvalue()
