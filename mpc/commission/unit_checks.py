"""Warns of values that are allowed, but look like another unit. The ranges are wide, so a warning is rare."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from mpc.config.errors import Mistake
from mpc.config.site import Pipe, PumpType, Site, UniformAquifer, Well
from mpc.config.tags import Tag
from mpc.physics.field import Field, FieldState
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.conditions import Conditions
from mpc.units import DAY, HOUR, MINUTE

# What real fields stay within. The ranges of single keys stand beside their keys, below.
FASTEST_WATER = 6.0  # m/s, with every pump at half its curve's last flow
_MOST_PUMP_FLOW, _MOST_CARRIED_FLOW = 1800.0, 36_000.0  # m³/h; the latter where the pipes are sized for it
_LEAST_WELL_LOSS = 0.001  # m, at that flow
_REST_HEAD_SPREAD = 50.0  # m from the field's median
_MOST_SPARE_HEAD = 3.5  # shut-off head over the greatest lift. A curve in feet gives 3.3 times too much
_LEAST_DETOUR, _MOST_DETOUR = 0.6, 50.0  # the length of the pipes between two wells over their distance
_MOST_C_FACTOR = 200.0  # models give 199 to a pipe that is to lose nothing
_SMALLEST_FIELD = 10.0  # m across
_LEAST_DEMAND, _MOST_DEMAND = 1 / 200, 2.0  # times all pumps' flow together
_MOST_PRICE = 20.0  # per kWh
_LEAST_STORAGE, _MOST_STORAGE = MINUTE, 60 * DAY  # of all pumps' flow together

# What live values stay within.
_HEAD_TOLERANCE, _MOST_ABOVE_REST = 15.0, 5.0  # m
_LEAST_PRESSURE, _MOST_PRESSURE = -10.0, 250.0  # m
_LEAST_FLOW, _MOST_FLOW = -0.05, 1.3  # times the largest that the pumps give
_LEAST_SETTING, _MOST_SETTING = -0.02, 1.1  # of full speed
_MOST_VOLUME = 1.5  # times the tank's size

_DATUM = "Heads are metres above one datum, not depths, pressures or feet"


def suspect_values(field: Field, conditions: Conditions) -> list[Mistake]:
    site = field.site
    return [
        *_aquifer(site),
        *_pumps(site, _velocities(field, conditions)),
        *_wells(field),
        *dict.fromkeys(_heads(field, conditions)),  # a well's pumps may give the same warning
        *_pipes(field, conditions),
        *_map(field),
        *_demand_and_prices(field, conditions),
    ]


def _outside(
    place: str, value: float | None, low: float, high: float, if_low: str, if_high: str
) -> Iterator[Mistake]:
    """A warning if the value is outside `low` to `high`, with the remedy for that side."""
    if value is not None and not low <= value <= high:
        cause = f"{value:g} is unusually {'low' if value < low else 'high'}"
        yield Mistake(place, cause, if_low if value < low else if_high)


def _largest(site: Site, well: Well) -> PumpType:
    return max((site.pumps[pump].type for pump in well.pumps), key=lambda pump: pump.flow[-1])


def _state_at(field: Field, conditions: Conditions, share: float) -> FieldState:
    """The field with every pump at this share of its curve's last flow, and the tanks as they start."""
    flow = share * np.array([[pump.type.flow[-1] for pump in field.site.pumps]])
    return field.state(
        flow, replace(conditions.first_steps(1).boundary, seconds=np.zeros(1), running=flow >= 0)
    )


def _aquifer(site: Site) -> Iterator[Mistake]:
    remedy = "Water has about 1.3e-6 m²/s at 10 °C"
    yield from _outside("water.viscosity_m2_s", site.viscosity, 3e-7, 2e-6, remedy, remedy)
    if isinstance(aquifer := site.aquifer, UniformAquifer):
        yield from _outside(
            "aquifer.transmissivity_m2_s",
            aquifer.transmissivity,
            1e-5,
            1.0,
            "If it is a conductivity in m/s, multiply it by the aquifer's thickness",
            "If it is in m²/d, divide it by 86400; if in m²/h, by 3600",
        )
        yield from _outside(
            "aquifer.storativity",
            aquifer.storativity,
            1e-7,
            0.4,
            "If it is a specific storage per metre, multiply it by the aquifer's thickness",
            "It is a fraction, not per cent",
        )
        remedy = "It is a length in metres, √(T·c), and not the aquitard's resistance or leakance"
        yield from _outside("aquifer.leakage_factor_m", aquifer.leakage_factor, 10, np.inf, remedy, "")


def _velocities(field: Field, conditions: Conditions) -> dict[int, float]:
    """By the index of each pipe that loses head, with every pump at half its curve's last flow."""
    flows = np.abs(_state_at(field, conditions, 0.5).network.pipe_flow[0])
    return {
        index: flow / (np.pi / 4 * pipe.diameter**2)
        for index, (pipe, flow) in enumerate(zip(field.site.pipes, flows, strict=True))
        if pipe.length or pipe.minor_loss
    }


def _pumps(site: Site, velocities: dict[int, float]) -> Iterator[Mistake]:
    is_carried = max(velocities.values(), default=np.inf) <= FASTEST_WATER
    for name, pump in {pump.type.name: pump.type for pump in site.pumps}.items():
        yield from _outside(
            f"pumps.{name}.flow_m3_h",
            pump.flow[-1] * HOUR,
            1.0,
            _MOST_CARRIED_FLOW if is_carried else _MOST_PUMP_FLOW,
            "If the flows are in m³/s, multiply them by 3600",
            "If the flows are in m³/d, divide them by 24; if in L/min, multiply them by 0.06",
        )
        remedy = "If the heads are in kPa, divide them by 9.81; if in feet, multiply them by 0.3048"
        yield from _outside(f"pumps.{name}.head_m", pump.head[0], 0, 600, "", remedy)
        remedy = "It is the pump's, motor's and drive's together, as a fraction"
        yield from _outside(f"pumps.{name}.efficiency", max(pump.efficiency), 0.2, 0.93, remedy, remedy)


def _wells(field: Field) -> Iterator[Mistake]:
    flow = np.array([_largest(field.site, well).flow[-1] / 2 for well in field.site.wells])
    for i, (well, loss) in enumerate(zip(field.site.wells, field.well_losses(flow), strict=True)):
        place, at = f"wells.{well.name}", f"at {flow[i] * HOUR:.3g} m³/h"
        shut_off = _largest(field.site, well).head[0]
        remedy = "Give the radius in metres, not in centimetres, millimetres or inches"
        yield from _outside(f"{place}.radius_m", well.radius, 0.02, 2.5, remedy, remedy)
        if 0 < loss < _LEAST_WELL_LOSS or loss > shut_off:
            remedy = "The losses are for flows in m³/s: from m³/h, multiply by 3600 and by 3600²"
            yield Mistake(place, f"its well losses come to {loss:.2g} m {at}", remedy)
        if (drawdown := field.pulse[0, i, i] * flow[i]) > shut_off:
            cause = f"the aquifer draws down {drawdown:.0f} m in one step {at}, more than the pump can lift"
            yield Mistake(place, cause, "Check the units of the aquifer and of the pump's flows")


def _heads(field: Field, conditions: Conditions) -> Iterator[Mistake]:
    site, rest = field.site, conditions.free_head[0]
    usual = float(np.median(rest))
    for i, point in enumerate(site.points):
        place = f"{'wells' if i < len(site.wells) else 'monitors'}.{point.name}"
        if len(rest) > 2 and abs(rest[i] - usual) > _REST_HEAD_SPREAD:
            cause = f"{rest[i]:g} m is far from the others, at about {usual:g} m"
            yield Mistake(f"{place}.rest_head_m", cause, _DATUM)
        if (lowest := conditions.min_head[0, i]) > rest[i]:
            yield Mistake(
                f"{place}.min_head_m", f"{lowest:g} m is above the rest head, {rest[i]:g} m", _DATUM
            )
    ends = _state_at(field, conditions, 0.0).network.outputs.discharge[0]
    rises = [(tank.max_volume - tank.initial_volume) / tank.area for tank in site.tanks if tank.area]
    rise = max(rises, default=0.0)  # of a tank's level, which adds to the lift
    usual_lifts, greatest = (_state_at(field, conditions, share).lift[0] + rise for share in (0.5, 1.0))
    for pump, end, usual_lift, lift in zip(site.pumps, ends, usual_lifts, greatest, strict=True):
        head = rest[pump.well]
        place, shut_off, static = f"wells.{site.wells[pump.well].name}", pump.type.head[0], end - head
        # Demands draw a network's heads down while its pumps rest, and the lift may be all friction.
        is_network = bool(rises) or len(site.outlets) > 1 or any(outlet.two_way for outlet in site.outlets)
        if static <= 0 and is_network and shut_off > _MOST_SPARE_HEAD * usual_lift:
            cause = f"its rest head, {head:g} m, is not below the network's head there, {end:g} m"
            yield Mistake(place, cause, _DATUM)
        elif static <= 0 and not is_network:
            cause = f"its rest head, {head:g} m, is not below the outlet's head, {end:g} m"
            yield Mistake(place, cause, _DATUM)
        elif shut_off <= static:
            cause = f"pump {pump.type.name} gives {shut_off:g} m at most, and must lift {static:g} m"
            yield Mistake(place, cause, f"It will stay off. Check that its curve is not in bar. {_DATUM}")
        elif shut_off > _MOST_SPARE_HEAD * lift:
            cause = f"pump {pump.type.name} gives {shut_off:g} m, where {lift:.0f} m is the most needed"
            yield Mistake(place, cause, "Check that its curve is not in feet or kPa, and the outlet's head")


def _pipes(field: Field, conditions: Conditions) -> Iterator[Mistake]:
    velocities = _velocities(field, conditions)
    for index, pipe in enumerate(field.site.pipes):
        place = f"pipes[{index + 1}]"
        if (velocity := velocities.get(index, 0.0)) > FASTEST_WATER:
            cause = f"water would run at {velocity:.0f} m/s from {pipe.start} to {pipe.end}"
            yield Mistake(f"{place}.diameter_mm", cause, "Give the bore in mm, not in inches or centimetres")
        for mistake in _pipe_values(place, pipe):
            yield replace(mistake, cause=f"{mistake.cause}, in the pipe from {pipe.start} to {pipe.end}")


def _pipe_values(place: str, pipe: Pipe) -> Iterator[Mistake]:
    yield from _outside(f"{place}.diameter_mm", pipe.diameter * 1000, 0, 4000, "", "Give the bore in mm")
    remedy = "A C factor lies between about 60 and 150; a roughness in mm is roughness_mm"
    yield from _outside(
        f"{place}.hazen_williams_c", pipe.hazen_williams_c, 30, _MOST_C_FACTOR, remedy, remedy
    )
    yield from _outside(
        f"{place}.roughness_mm",
        pipe.roughness * 1000 if pipe.roughness else None,
        0.0009,
        15,
        "If it is in metres, multiply it by 1000",
        "If it is a C factor, the key is hazen_williams_c",
    )


def _map(field: Field) -> Iterator[Mistake]:
    """Check the coordinates: no pipe between two wells is shorter than the straight line."""
    if not isinstance(field.network, TreeNetwork):
        return
    site, on_path = field.site, field.network.on_path[[well.pumps[0] for well in field.site.wells]]
    lengths = np.array([pipe.length for pipe in site.pipes])
    places = [complex(well.x, well.y) for well in site.wells]
    pairs = [
        (abs(places[i] - places[j]), float(np.abs(on_path[i] - on_path[j]) @ lengths))
        for i, j in combinations(range(len(places)), 2)
    ]
    if detours := [piped / apart for apart, piped in pairs if piped and apart]:
        if (detour := min(detours)) < _LEAST_DETOUR:
            cause = f"some lie {1 / detour:.3g} times as far apart as the pipes between them are long"
            yield Mistake("wells", cause, "Give x_m, y_m and length_m in metres, not in feet or kilometres")
        elif detour > _MOST_DETOUR and max(apart for apart, _ in pairs) < _SMALLEST_FIELD:
            cause = "all the wells lie within 10 m of each other, with far longer pipes between them"
            yield Mistake("wells", cause, "Give x_m and y_m in metres, not in kilometres or degrees")


def _demand_and_prices(field: Field, conditions: Conditions) -> Iterator[Mistake]:
    site, most, peak = (
        field.site,
        sum(pump.type.flow[-1] for pump in field.site.pumps),
        conditions.demand.max(),
    )
    against = f"{peak * HOUR:.4g} m³/h, where the pumps' curves end at {most * HOUR:.4g} m³/h together"
    if peak > _MOST_DEMAND * most:
        remedy = "If it is in m³/d, divide it by 24; if the curves are in L/s, multiply them by 3.6"
        yield Mistake("demand", f"it reaches {against}", remedy)
    elif 0 < peak < _LEAST_DEMAND * most:
        yield Mistake("demand", f"it is at most {against}", "If it is in m³/s, multiply it by 3600")
    if site.tariff and (price := float(np.median(np.abs(conditions.price)))) > _MOST_PRICE:
        remedy = "If the prices are per MWh, divide them by 1000; in a small currency this may be right"
        yield Mistake("tariff", f"a kWh costs about {price:.4g}", remedy)
    for tank in site.tanks:
        if not _LEAST_STORAGE * most < tank.max_volume < _MOST_STORAGE * most:
            cause = f"{tank.max_volume:g} m³ is out of scale with pumps of {most * HOUR:.4g} m³/h"
            if tank.area:
                yield Mistake(f"tanks.{tank.name}", cause, "Give the area in m² and the levels in m")
            else:
                yield Mistake("storage.max_m3", cause, "Give a volume in m³, not in litres, and not a level")


def suspect_reading(site: Site, tag: Tag, value: float, now: float) -> Mistake | None:
    """A warning if this live value, in SI units, does not fit the site."""
    scaling = "Check the tag's unit, scale and offset"
    if tag.field in ("head", "outlet_head"):
        point = site.points[tag.index] if tag.field == "head" else None
        expected = point.rest_head.at(now) if point else site.outlets[tag.index].head.at(now)
        lowest_end = min([*(o.head.at(now) for o in site.outlets), *(t.floor for t in site.tanks if t.area)])
        # A pump cannot draw its well down by more than it lifts.
        room = (
            max(_largest(site, point).head[0] - (lowest_end - expected), 0)
            if isinstance(point, Well)
            else 0.0
        )
        above = _MOST_ABOVE_REST if point else _HEAD_TOLERANCE
        if not expected - room - _HEAD_TOLERANCE <= value <= expected + above:
            cause = f"it reads {value:.4g} m, and the site has {expected:.4g} m{' at rest' if point else ''}"
            return Mistake(tag.label, cause, f"{scaling}. {_DATUM}")
    elif tag.field == "pressure" and not _LEAST_PRESSURE <= value <= _MOST_PRESSURE:
        return Mistake(tag.label, f"it reads {value:.4g} m, which is no pressure of a water main", scaling)
    elif tag.quantity == "flow":
        largest = [pump.type.flow[-1] for pump in site.pumps]
        most = largest[tag.index] if tag.field == "flow" else 2 * sum(largest)
        may_reverse = tag.field == "outlet_flow" and site.outlets[tag.index].two_way
        if not (-_MOST_FLOW if may_reverse else _LEAST_FLOW) * most <= value <= _MOST_FLOW * most:
            return Mistake(tag.label, f"{value * HOUR:.4g} m³/h is out of the pumps' range", scaling)
    elif tag.quantity == "setting" and not _LEAST_SETTING <= value <= _MOST_SETTING:
        return Mistake(tag.label, f"it reads {value:.0%} of full speed", scaling)
    elif (
        tag.field == "volume"
        and site.tanks
        and not 0 <= value * tag.factor <= _MOST_VOLUME * site.tanks[tag.index].max_volume
    ):
        unit = "m" if tag.signal == "level" else "m³"
        return Mistake(tag.label, f"it reads {value:.4g} {unit}, beyond the tank's size", scaling)
    return None
