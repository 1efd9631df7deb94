"""What each kind of measurement may do."""

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.validation import Sensors
from mpc.physics.field import Field
from mpc.units import HOUR, Mask


def _tagged(site: Site, signal: str, names: list[str]) -> Mask:
    owners = {tag.owner or "" for tag in site.tags or () if tag.signal == signal}
    return np.array([name in owners for name in names])


def sensors_of(field: Field) -> dict[str, Sensors]:
    """Ranges are what is physically possible, with room for a wrong model."""
    site, safety = field.site, field.site.safety
    points, wells, plant = [p.name for p in site.points], [w.name for w in site.wells], [""]
    rest = np.array([point.rest_head.at(point.rest_head.opening(0.0)) for point in site.points])
    reach = max(float(curve.full_speed_head(np.zeros(1))[0]) for curve in field.curves)
    largest = np.array([curve.flows[-1] for curve in field.curves])
    tank = site.storage.max_volume if site.storage else np.inf
    kinds = (
        Sensors(
            "head",
            points,
            _tagged(site, "head", points),
            (np.minimum(site.outlet_head - 1.2 * reach, rest - 10.0), rest + 30.0),
            lag=safety.sensor_lag,
            jump=safety.max_head_jump_m,
            rate=safety.max_head_rate_m_h / HOUR,
            frozen=safety.frozen_head_m,
        ),
        Sensors(
            "flow",
            wells,
            _tagged(site, "flow", wells),
            (-0.1 * largest, 1.5 * largest),
            lag=safety.sensor_lag,
            jump=0.4 * largest,
            frozen=0.1 * largest,
            scans_to_believe=3,
        ),
        Sensors("speed", wells, _tagged(site, "setting_feedback", wells), (-0.05, 1.25)),
        Sensors("availability", wells, _tagged(site, "available", wells), (0.0, 1.0)),
        Sensors("demand", plant, _tagged(site, "demand", plant), (-0.02 * largest.sum(), 5 * largest.sum())),
        Sensors(
            "tank level",
            plant,
            np.array([site.storage is not None]),
            (-0.05 * tank, 1.5 * tank),
            lag=safety.sensor_lag,
            jump=0.05 * tank,
            frozen=0.05 * tank,
            rate=2 * largest.sum(),
        ),
        Sensors(
            "outlet head",
            plant,
            _tagged(site, "outlet_head", plant),
            (site.outlet_head - reach / 2, site.outlet_head + reach / 2),
            jump=5.0,
            scans_to_believe=3,
        ),
    )
    return {kind.signal: kind for kind in kinds}
