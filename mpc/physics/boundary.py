"""What the field faces in a run of steps, apart from its own pumping."""

from dataclasses import dataclass, replace
from typing import Self

from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Boundary:
    """SI units. The first axis of a table is the step."""

    seconds: Array  # each step's length; 0 gives the heads of one moment
    free_head: Array  # b of eq. 7, (step, point): the head with no further pumping
    outlet_head: Array  # (step, outlet)
    demand: Array  # (step, demand)
    volume: Array  # (tank,), before the first step
    pressure_offset: Array | float = 0.0  # (junction,): measured less modelled pressure
    # (step, pump): the pumps that count as running for the pipes that switch with them. None: those with
    # flow.
    running: Mask | None = None

    def part(self, steps: slice, volume: Array) -> Self:
        """Some of the steps, with the tanks' volumes before the first of them."""
        return replace(
            self,
            seconds=self.seconds[steps],
            free_head=self.free_head[steps],
            outlet_head=self.outlet_head[steps],
            demand=self.demand[steps],
            volume=volume,
            running=None if self.running is None else self.running[steps],
        )
