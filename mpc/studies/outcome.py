"""What one way of running the field came to, and the comparison of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mpc.studies.broken_limits import BrokenLimit
from mpc.units import Array


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry per period of a run. SI units, POSIX times."""

    start: Array
    end: Array
    price: Array  # per kWh, with the surcharge
    demand: Array
    flow: Array  # (period, pump)
    energy_kwh: Array
    volume: Array  # in all tanks at the period's end; NaN without one


@dataclass(frozen=True)
class TankOutcome:
    lowest_m3: float
    highest_m3: float
    final_m3: float
    overflow_m3: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """One policy's totals. `cost` and `energy_kwh` include the adjustment to equal water."""

    title: str
    description: str  # how it was tuned, in words
    cost: float
    energy_kwh: float
    delivered_m3: float
    shortfall_m3: float
    pumped_m3: float
    final_storage_m3: float | None
    worst_head_violation_m: float
    starts_by_pump: tuple[int, ...]
    short_cycles: int  # runs and rests shorter than the pump allows
    cost_adjustment: float  # the part of `cost` that is for water pumped beyond or short of the controller's
    trace: Trace
    surplus_m3: float = 0.0  # over a full tank, or into an outlet beyond its demand
    lowest_storage_m3: float | None = None  # like the final storage, of all tanks together
    # A simulated plant's meters give these two; a recorded history leaves them empty.
    tanks: Mapping[str, TankOutcome] = field(default_factory=dict)
    limits_broken: tuple[BrokenLimit, ...] = ()

    @property
    def useful_m3(self) -> float:
        """Water delivered, plus the tanks' gain."""
        return self.pumped_m3 - self.surplus_m3

    @property
    def starts(self) -> int:
        return sum(self.starts_by_pump)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`policies` has `mpc` and each baseline; `notes` say what to allow for."""

    policies: dict[str, Outcome]
    notes: tuple[str, ...]

    def saving(self, baseline: str) -> float | None:
        """The share of a baseline's cost that the controller saves; None where that cost is not above 0."""
        cost = self.policies[baseline].cost
        return 1 - self.policies["mpc"].cost / cost if cost > 0 else None
