"""What one way of running the field came to, and the comparison of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mpc.config.site import Site
from mpc.physics.bill import cost_of_monthly_peaks, cost_of_starts, total_cost
from mpc.studies.broken_limits import BrokenLimit
from mpc.studies.steps import Steps
from mpc.units import HOUR, Array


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
    """One tank's volumes over a run."""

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
    # See `billed`.
    start_cost: float = 0.0
    peak_cost: float = 0.0
    peak_kw: float = 0.0  # the highest mean power over a step
    # Of the whole field's mean flow, from one step to the next.
    mean_flow_change_m3_h: float = 0.0
    largest_flow_change_m3_h: float = 0.0

    def billed(self, site: Site, price: Array) -> "Outcome":
        """With its cost and the figures by step, from the trace. `price` is what each period's kWh cost."""
        trace, starts = self.trace, np.array(self.starts_by_pump, dtype=float)
        steps = Steps.covering(site, trace.start, trace.end)
        energy = steps.sums(trace.energy_kwh)
        peak_cost = cost_of_monthly_peaks(site, steps.start, steps.seconds, energy)
        changes = np.abs(np.diff(steps.means(trace.flow.sum(axis=1)))) * HOUR
        changes = changes[np.isfinite(changes)]
        return replace(
            self,
            cost=total_cost(site, trace.energy_kwh, price, starts, peak_cost),
            start_cost=cost_of_starts(site, starts),
            peak_cost=peak_cost,
            peak_kw=float(energy.max()) * HOUR / site.control.step,
            mean_flow_change_m3_h=float(changes.sum()) / max(len(changes), 1),
            largest_flow_change_m3_h=float(changes.max(initial=0.0)),
        )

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
