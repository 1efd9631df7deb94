"""What the simulated plant shows of itself. SI units, but energy in kWh; arrays follow the site's order."""

import math
from dataclasses import dataclass

from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Truth:
    """The process at one moment, free of noise."""

    time: float
    head: Array  # per point
    flow: Array  # per pump, like the next two
    speed: Array
    power: Array
    demand: float  # all demands together, met or not
    unmet: Array  # per demand: the flow that it lacks
    volume: Array  # per tank
    overflow: Array  # per tank
    outlet_head: Array  # per outlet
    outlet_flow: Array  # per outlet; negative where a two-way outlet supplies the network
    pressure: Array  # per junction with a limit


@dataclass(frozen=True, eq=False)
class Reading:
    """What the PLC's tags hold. Each field is named as a controller's measurements name it."""

    time: float
    head: Array
    flow: Array
    speed: Array
    setting: Array
    available: Array  # 1 or 0
    power: Array
    demand: float
    volume: Array
    outlet_head: Array
    outlet_flow: Array
    pressure: Array
    plant_heartbeat: float
    controller_heartbeat: float
    quality: Array  # per analyser
    total_flow: float = math.nan


@dataclass(eq=False)
class Totals:
    """The true meters since the start. `pumped + unmet = demanded + spilled + exchanged +` the tanks' gain.

    Its arrays are replaced, never changed in place.
    """

    lowest_head: Array  # per point
    starts: Array  # per pump, like the next two
    running: Mask
    switched_at: Array
    unmet_by_demand: Array
    overflowed: Array  # per tank, like the next two
    lowest_volume: Array
    highest_volume: Array
    received: Array  # per outlet
    lowest_pressure: Array  # per junction with a limit, like the next
    highest_pressure: Array
    seconds: float = 0.0
    pumped: float = 0.0
    demanded: float = 0.0
    spilled: float = 0.0  # over a full tank, or into an outlet beyond its demand
    exchanged: float = 0.0  # into two-way outlets, less what they gave
    energy: float = 0.0
    cost: float = 0.0  # with the surcharge, without the cost of starts; a kWh costs 1 without a tariff
    short_cycles: int = 0  # runs and rests shorter than the pump's least
    worst_head_violation: float = 0.0  # of head and head-difference limits

    @property
    def unmet(self) -> float:
        """The volume that the demands lacked: at an empty tank, a junction without pressure or an outlet."""
        return float(self.unmet_by_demand.sum())
