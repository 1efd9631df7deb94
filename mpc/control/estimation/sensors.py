"""What each kind of measurement may do."""

import numpy as np

from mpc.config.site import OUTLET, Site
from mpc.control.estimation.validation import Sensors
from mpc.physics.field import Field
from mpc.planning.limits.storage import tank_name
from mpc.units import HOUR, Mask

_VACUUM, _HIGHEST_PRESSURE = -10.3, 640.0  # m. The second is PN 63, beyond any water main
_FROZEN_PRESSURE = 3.0  # m that the model's pressure may move while the sensor's stands still


def _tagged(site: Site, field: str, count: int) -> Mask:
    """Which entries of this field of the measurements have a tag."""
    return np.isin(np.arange(count), [tag.index for tag in site.tags or () if tag.field == field])


def sensors_of(field: Field) -> dict[str, Sensors]:
    """Ranges are what is physically possible, with room for a wrong model."""
    site, safety = field.site, field.site.safety
    points, pumps = [point.name for point in site.points], [pump.name for pump in site.pumps]
    # The one outlet of `[outlet]`, and the one tank of `[storage]`, need no name.
    outlets = ["" if outlet.name == OUTLET else outlet.name for outlet in site.outlets]
    tanks, junctions = [tank_name(tank) or "" for tank in site.tanks], [one.name for one in site.junctions]
    outlet_head = np.array([outlet.head.at(outlet.head.opening(0.0)) for outlet in site.outlets])
    lowest_end = min([*outlet_head, *(tank.floor for tank in site.tanks if tank.area)])
    rest = np.array([point.rest_head.at(point.rest_head.opening(0.0)) for point in site.points])
    reach = max(float(curve.full_speed_head(np.zeros(1))[0]) for curve in field.curves)
    largest = np.array([curve.flows[-1] for curve in field.curves])
    size = np.array([tank.max_volume for tank in site.tanks])
    kinds = (
        Sensors(
            "head",
            points,
            _tagged(site, "head", len(points)),
            (np.minimum(lowest_end - 1.2 * reach, rest - 10.0), rest + 30.0),
            lag=safety.sensor_lag,
            jump=safety.max_head_jump_m,
            rate=safety.max_head_rate_m_h / HOUR,
            frozen=safety.frozen_head_m,
            contradiction="has jumped, but the pump's flow and speed show that the water has not",
        ),
        Sensors(
            "flow",
            pumps,
            _tagged(site, "flow", len(pumps)),
            (-0.1 * largest, 1.5 * largest),
            lag=safety.sensor_lag,
            jump=0.4 * largest,
            frozen=0.1 * largest,
            scans_to_believe=3,
            contradiction="meter disagrees with the pump's speed and the well's head",
            grace=safety.sensor_lag,
        ),
        Sensors(
            "speed",
            pumps,
            _tagged(site, "speed", len(pumps)),
            (-0.05, 1.25),
            contradiction="reads as stopped, but flow and head show that the pump runs",
        ),
        Sensors("availability", pumps, _tagged(site, "available", len(pumps)), (0.0, 1.0)),
        Sensors(
            "demand",
            [""],
            _tagged(site, "demand", 1),
            (-0.02 * largest.sum(), 5 * largest.sum()),
            contradiction="meter is far from the profile, and no tank's balance bears it out",
        ),
        Sensors(
            "tank level",
            tanks,
            np.ones(len(tanks), dtype=bool),
            (-0.05 * size, 1.5 * size),
            lag=safety.sensor_lag,
            jump=0.05 * size,
            frozen=0.05 * size,
            rate=2 * largest.sum(),
        ),
        Sensors(
            "outlet head",
            outlets,
            _tagged(site, "outlet_head", len(outlets)),
            (outlet_head - reach / 2, outlet_head + reach / 2),
            jump=5.0,
            scans_to_believe=3,
        ),
        Sensors(
            "outlet flow",
            outlets,
            _tagged(site, "outlet_flow", len(outlets)),
            (-5 * largest.sum(), 5 * largest.sum()),
        ),
        Sensors(
            "pressure",
            junctions,
            _tagged(site, "pressure", len(junctions)),
            (_VACUUM, _HIGHEST_PRESSURE),
            lag=safety.sensor_lag,
            frozen=_FROZEN_PRESSURE,
        ),
    )
    return {kind.signal: kind for kind in kinds}
