"""The ranges and rates by which each kind of measurement is validated."""

from enum import StrEnum

import numpy as np

from mpc.config.site import OUTLET, Site
from mpc.control.estimation.validation import Sensors
from mpc.physics.field import Field
from mpc.planning.limits.storage import tank_name
from mpc.units import HOUR, Mask

# The ranges are what is physically possible, with room for a wrong model and for a sensor's zero error.
_LIFT_ALLOWANCE = 1.2  # times the largest shut-off head: no pump draws a well further below the outlet
_HEAD_BELOW_REST, _HEAD_ABOVE_REST = 10.0, 30.0  # m from the rest head that are always in range
_LEAST_FLOW, _MOST_FLOW = -0.1, 1.5  # times the last flow on the pump's curve
_SPEED_RANGE = (-0.05, 1.25)  # of full speed
_LEAST_DEMAND, _MOST_FIELD_FLOW = -0.02, 5.0  # times all pumps' flow together. Tanks may supply much more
_LEAST_VOLUME, _MOST_VOLUME = -0.05, 1.5  # times the tank's size
_VACUUM, _HIGHEST_PRESSURE = -10.3, 640.0  # m. The second is PN 63, beyond any water main

# How far a value may jump with no cause in the model, and how far the model may move while it stands still.
_FLOW_JUMP, _FROZEN_FLOW = 0.4, 0.1  # of the last flow on the pump's curve
_VOLUME_JUMP, _FROZEN_VOLUME = 0.05, 0.05  # of the tank's size
_VOLUME_RATE = 2.0  # times all pumps' flow together
_OUTLET_HEAD_JUMP = 5.0  # m
_FROZEN_PRESSURE = 3.0  # m
_SCANS_TO_BELIEVE = 3  # a flow or an outlet's head can truly jump, as when a valve is turned


class Signal(StrEnum):
    """The kinds of measurement. The words appear in alarms and in the saved state."""

    HEAD = "head"
    FLOW = "flow"
    SPEED = "speed"
    AVAILABILITY = "availability"
    DEMAND = "demand"
    TANK_LEVEL = "tank level"
    OUTLET_HEAD = "outlet head"
    OUTLET_FLOW = "outlet flow"
    PRESSURE = "pressure"


def _tagged(site: Site, field: str, count: int) -> Mask:
    """Which entries of this field of the measurements have a tag."""
    return np.isin(np.arange(count), [tag.index for tag in site.tags or () if tag.field == field])


def has_running_signal(site: Site) -> Mask:
    """The pumps whose speed is known only as running or not. A soft stop is not seen until it has ended."""
    return np.isin(
        np.arange(len(site.pumps)), [tag.index for tag in site.tags or () if tag.signal == "running"]
    )


def sensors_of(field: Field) -> dict[Signal, Sensors]:
    """A validator for each kind of measurement, scaled to this field."""
    site, safety = field.site, field.site.safety
    points, pumps = [point.name for point in site.points], [pump.name for pump in site.pumps]
    # The one outlet of `[outlet]`, and the one tank of `[storage]`, need no name.
    outlets = ["" if outlet.name == OUTLET else outlet.name for outlet in site.outlets]
    tanks, junctions = [tank_name(tank) or "" for tank in site.tanks], [one.name for one in site.junctions]
    outlet_head = np.array([outlet.head.at(outlet.head.opening(0.0)) for outlet in site.outlets])
    lowest_end = min([*outlet_head, *(tank.floor for tank in site.tanks if tank.area)])
    rest = np.array([point.rest_head.at(point.rest_head.opening(0.0)) for point in site.points])
    shut_off = max(float(curve.heads[0]) for curve in field.curves)
    largest = np.array([curve.flows[-1] for curve in field.curves])
    size = np.array([tank.max_volume for tank in site.tanks])
    kinds = (
        Sensors(
            Signal.HEAD,
            points,
            _tagged(site, "head", len(points)),
            (
                np.minimum(lowest_end - _LIFT_ALLOWANCE * shut_off, rest - _HEAD_BELOW_REST),
                rest + _HEAD_ABOVE_REST,
            ),
            lag=safety.sensor_lag,
            jump=safety.max_head_jump_m,
            rate=safety.max_head_rate_m_h / HOUR,
            frozen=safety.frozen_head_m,
            contradiction="has jumped, but the pump's flow and speed show that the water has not",
            may_rise_early=field.at_points(field.per_well(has_running_signal(site).astype(float))) > 0,
        ),
        Sensors(
            Signal.FLOW,
            pumps,
            _tagged(site, "flow", len(pumps)),
            (_LEAST_FLOW * largest, _MOST_FLOW * largest),
            lag=safety.sensor_lag,
            jump=_FLOW_JUMP * largest,
            frozen=_FROZEN_FLOW * largest,
            scans_to_believe=_SCANS_TO_BELIEVE,
            contradiction="meter disagrees with the pump's speed and the well's head",
            grace=safety.sensor_lag,
        ),
        Sensors(
            Signal.SPEED,
            pumps,
            _tagged(site, "speed", len(pumps)),
            _SPEED_RANGE,
            contradiction="reads as stopped, but flow and head show that the pump runs",
        ),
        Sensors(Signal.AVAILABILITY, pumps, _tagged(site, "available", len(pumps)), (0.0, 1.0)),
        Sensors(
            Signal.DEMAND,
            [""],
            _tagged(site, "demand", 1),
            (_LEAST_DEMAND * largest.sum(), _MOST_FIELD_FLOW * largest.sum()),
            contradiction="meter is far from the profile, and no tank's balance bears it out",
        ),
        Sensors(
            Signal.TANK_LEVEL,
            tanks,
            np.ones(len(tanks), dtype=bool),
            (_LEAST_VOLUME * size, _MOST_VOLUME * size),
            lag=safety.sensor_lag,
            jump=_VOLUME_JUMP * size,
            frozen=_FROZEN_VOLUME * size,
            rate=_VOLUME_RATE * largest.sum(),
        ),
        Sensors(
            Signal.OUTLET_HEAD,
            outlets,
            _tagged(site, "outlet_head", len(outlets)),
            (outlet_head - shut_off / 2, outlet_head + shut_off / 2),
            jump=_OUTLET_HEAD_JUMP,
            scans_to_believe=_SCANS_TO_BELIEVE,
        ),
        Sensors(
            Signal.OUTLET_FLOW,
            outlets,
            _tagged(site, "outlet_flow", len(outlets)),
            (-_MOST_FIELD_FLOW * largest.sum(), _MOST_FIELD_FLOW * largest.sum()),
        ),
        Sensors(
            Signal.PRESSURE,
            junctions,
            _tagged(site, "pressure", len(junctions)),
            (_VACUUM, _HIGHEST_PRESSURE),
            lag=safety.sensor_lag,
            frozen=_FROZEN_PRESSURE,
        ),
    )
    return {Signal(kind.signal): kind for kind in kinds}
