"""The range of each tank's level, each outlet's flow and each limited pressure."""

from collections.abc import Sequence

import numpy as np

from mpc.config.series import Constant, Series
from mpc.config.site import Site
from mpc.control.quantities import OUTLET_FLOW, PRESSURE, TANK_VOLUME, NamedQuantity, table_of
from mpc.control.records import CycleRecord
from mpc.studies.report.markup import Html, note, number, table, tag
from mpc.studies.report.trends import Trend, lengths, time_mean
from mpc.units import HOUR, Array

_HOW_TO_READ = (
    "Tanks are taken at each cycle's end; flows and pressures are means over a cycle. What has no tag is "
    "modelled. The dotted line is the lower limit, or an outlet's demand."
)
# A value counts as beyond a limit only by more than this, since a plan may hold it right there.
_TANK_TOLERANCE = 0.01  # of the highest volume
_PRESSURE_TOLERANCE = 0.1  # m
_FLOW_TOLERANCE = 1.0  # m³/h


def _row(
    name: str, values: Array, limits: tuple[Array, Array], seconds: Array, tolerance: float, digits: int
) -> list[str]:
    if not np.isfinite(values).any():
        return [name, "–", "–", "–", "", "–"]
    least, most = limits
    mean, floor = time_mean(np.stack([values, least], 1), seconds).tolist()
    trend = Trend(values[:, None], seconds, floor if np.isfinite(floor) else mean, least_span=tolerance)
    beyond = (values < least - tolerance) | (values > most + tolerance)
    figures = [number(float(value), digits) for value in (np.nanmin(values), mean, np.nanmax(values))]
    return [name, *figures, trend.line(0), number(float(seconds @ beyond) / HOUR, 1)]


def network_section(site: Site, records: Sequence[CycleRecord]) -> list[Html]:
    """The section; empty for a site with one outlet and nothing else, which the others cover."""
    if len(site.outlets) == 1 and not site.junctions and not any(tank.area for tank in site.tanks):
        return []
    seconds = lengths(records)

    def recorded(quantity: NamedQuantity) -> Array:
        return table_of(site, quantity, [record.quantities for record in records]).T

    def over_cycles(limit: Series | None) -> Array:
        limit = limit or Constant(np.nan)
        return np.array([limit.means(r.start, r.end - r.start, 1)[0] for r in records])

    rows = []
    for tank, volume in zip(site.tanks, recorded(TANK_VOLUME), strict=True):
        area, unit, digits = (tank.area, "level, m", 2) if tank.area else (1.0, "volume, m³", 0)
        least, most = (np.full(len(records), limit / area) for limit in (tank.min_volume, tank.max_volume))
        tolerance = _TANK_TOLERANCE * tank.max_volume / area
        rows.append(_row(f"{tank.name}: {unit}", volume / area, (least, most), seconds, tolerance, digits))
    demands = {demand.outlet: demand.flow for demand in site.demands}
    for n, (outlet, flow) in enumerate(zip(site.outlets, recorded(OUTLET_FLOW), strict=True)):
        limits = over_cycles(demands.get(n)) * HOUR, over_cycles(None)
        rows.append(_row(f"{outlet.name}: flow, m³/h", flow * HOUR, limits, seconds, _FLOW_TOLERANCE, 0))
    for junction, pressure in zip(site.junctions, recorded(PRESSURE), strict=True):
        limits = over_cycles(junction.min_pressure), over_cycles(junction.max_pressure)
        rows.append(_row(f"{junction.name}: pressure, m", pressure, limits, seconds, _PRESSURE_TOLERANCE, 1))
    headings = ["", "Lowest", "Mean", "Highest", "", "Beyond a limit, h"]
    return [
        tag("section", tag("h2", "Tanks, outlets and pressures"), note(_HOW_TO_READ), table(headings, rows))
    ]
