"""The `EURange` of each of the operator's numbers. That of a writable one is also its limit."""

from collections.abc import Iterator

from mpc.config.site import Site
from mpc.opcua.operator.layout import JUNCTIONS, LONGEST_MINUTES, OUTLETS, TANKS, WELLS
from mpc.units import HOUR

Range = tuple[float, float]
_Ranges = Iterator[tuple[str, dict[str, Range]]]  # by the node of a part, and then by variable


def _end_heads(site: Site) -> Range:
    """The lowest and highest head that the pumps deliver to."""
    heads = [outlet.head.at(0.0) for outlet in site.outlets]
    for tank in site.tanks:
        heads += [tank.floor, tank.floor + tank.max_volume / tank.area] if tank.area else []
    return min(heads), max(heads)


def _of_pumping(max_flow: float) -> dict[str, Range]:
    flow, either = (0.0, max_flow * HOUR), (0.0, max(100.0, max_flow * HOUR))
    return {
        "Flow": flow,
        "PlannedFlow": flow,
        "PlannedSetting": (0.0, 100.0),
        "OverrideValue": either,
        "OverriddenTo": either,
        "OverrideMinutes": (0.0, float(LONGEST_MINUTES)),
    }


def _of_wells(site: Site) -> _Ranges:
    lowest, highest = _end_heads(site)
    for pump in site.pumps:
        yield f"{WELLS}.{pump.name}", _of_pumping(pump.max_flow)
    for well in site.wells:
        # Below this head no pump can reach an outlet; a head far above the outlets needs no pump.
        lift = max(max(site.pumps[n].type.head) for n in well.pumps)
        yield (
            f"{WELLS}.{well.name}",
            _of_pumping(well.max_flow) | {"Head": (lowest - lift, highest + lift / 2)},
        )


def _of_network(site: Site, capacity: float) -> _Ranges:
    lowest, highest = _end_heads(site)
    lift = max(max(pump.type.head) for pump in site.pumps)
    for tank in site.tanks:
        level, volume = (0.0, tank.max_volume / tank.area if tank.area else 1.0), (0.0, tank.max_volume)
        ranges = {"Level": level, "PlannedLevel": level, "Volume": volume, "PlannedVolume": volume}
        yield f"{TANKS}.{tank.name}", ranges
    for outlet in site.outlets:
        flow, head = (-capacity if outlet.two_way else 0.0, capacity), (lowest - lift, highest + lift)
        yield f"{OUTLETS}.{outlet.name}", {"Flow": flow, "PlannedFlow": flow, "Head": head}
    for junction in site.junctions:
        pressure = (0.0, max(highest - junction.elevation, 0.0) + lift)
        yield f"{JUNCTIONS}.{junction.name}", {"Pressure": pressure, "PlannedPressure": pressure}


def ranges_of(site: Site) -> dict[str, Range]:
    capacity = sum(well.max_flow for well in site.wells) * HOUR
    ranges = {
        "Epsilon": (0.0, 1.0),
        "SolveSeconds": (0.0, site.control.step),
        "Demand": (0.0, capacity),
        "DemandOverride": (0.0, capacity),
    }
    for part, own in (*_of_wells(site), *_of_network(site, capacity)):
        ranges |= {f"{part}.{variable}": limits for variable, limits in own.items()}
    return ranges
