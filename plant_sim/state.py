"""What the simulated plant shows of itself. SI units, but energy in kWh; arrays follow the site's order."""

from dataclasses import dataclass

from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Truth:
    """The process at one moment, free of noise."""

    time: float
    head: Array  # per point
    flow: Array  # per well, like the rest
    speed: Array
    power: Array
    demand: float
    volume: float  # NaN without a tank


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


@dataclass(eq=False)
class Totals:
    """Since the start. `pumped + unmet = demanded + spilled +` the tank's gain."""

    lowest_head: Array  # per point
    starts: Array  # per well
    running: Mask
    switched_at: Array
    seconds: float = 0.0
    pumped: float = 0.0
    demanded: float = 0.0
    unmet: float = 0.0  # wanted while the tank was empty; without a tank, wanted beyond the flow
    spilled: float = 0.0  # over a full tank; without a tank, pumped beyond the demand
    energy: float = 0.0
    cost: float = 0.0  # with the surcharge, without the cost of starts; a kWh costs 1 without a tariff
    short_cycles: int = 0  # runs and rests shorter than the pump's least
    worst_head_violation: float = 0.0  # of head and head-difference limits
    lowest_volume: float = float("inf")
