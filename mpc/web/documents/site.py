"""`/api/site`: what changes only with the site file."""

import numpy as np

from mpc.config.site import Site, Tank
from mpc.units import HOUR
from mpc.web.documents.sections import Document, plain
from mpc.web.layout import node_places


def _tank(site: Site, tank: Tank) -> Document:
    area = tank.area or np.nan
    return {
        "name": tank.name,
        "node": tank.name if tank.outlet is None else site.outlets[tank.outlet].name,
        "min_m3": plain(tank.min_volume),
        "max_m3": plain(tank.max_volume),
        "min_level_m": plain(tank.min_volume / area),
        "max_level_m": plain(tank.max_volume / area),
    }


def _nodes(site: Site) -> list[Document]:
    """Every end of a pipe but the wells."""
    wells = {well.name for well in site.wells}
    given = site.positions.keys() | {pump.node for pump in site.pumps}
    return [
        {"name": name, "x_m": round(x, 1), "y_m": round(y, 1), "guessed": name not in given}
        for name, (x, y) in node_places(site).items()
        if name not in wells
    ]


def site_document(site: Site) -> Document:
    points, pumps = site.points, site.pumps
    storage = {
        "min_m3": sum(tank.min_volume for tank in site.tanks),
        "max_m3": sum(tank.max_volume for tank in site.tanks),
    }
    return {
        "name": site.name,
        "timezone": site.control.timezone,
        "step_s": site.control.step,
        "horizon": site.control.horizon,
        "stale_after_s": site.scan_timeout,
        "tariff": site.tariff and {"currency": site.tariff.currency, "peak_per_kw": site.tariff.peak_price},
        "storage": storage if site.tanks else None,
        # Lists, because a JavaScript object would reorder wells whose names are numbers.
        "wells": [
            {
                "name": well.name,
                "x_m": well.x,
                "y_m": well.y,
                "pump": pumps[well.pumps[0]].type.name,
                "pumps": [
                    {"name": pumps[n].name, "key": pumps[n].key, "type": pumps[n].type.name}
                    for n in well.pumps
                ],
            }
            for well in site.wells
        ],
        "monitors": [{"name": point.name, "x_m": point.x, "y_m": point.y} for point in site.monitors],
        "tanks": [_tank(site, tank) for tank in site.tanks],
        "outlets": [{"name": outlet.name} for outlet in site.outlets],
        "limited_junctions": [{"name": junction.name} for junction in site.junctions],
        "blends": [{"name": most.name_in(group)} for group, most in site.blends],
        "permits": [{"name": one.name, "period": one.permit.period} for one in site.groups if one.permit],
        "junctions": _nodes(site),
        "pipes": [{"name": pipe.name or None, "from": pipe.start, "to": pipe.end} for pipe in site.pipes],
        "head_differences": [
            {"higher": points[pair.higher].name, "lower": points[pair.lower].name}
            for pair in site.head_differences
        ],
        "pumps": {
            pump.type.name: {
                "flow_m3_h": plain(np.array(pump.type.flow) * HOUR),
                "head_m": plain(pump.type.head),
                "speed_law": pump.type.speed_law,
            }
            for pump in pumps
        },
    }
