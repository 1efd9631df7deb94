"""A plan that has passed the check on the exact physics."""

from dataclasses import dataclass
from typing import Literal

from mpc.physics.field import FieldState
from mpc.planning.conditions import Conditions
from mpc.units import Array


class PlanningError(Exception):
    """No checked plan could be made. The message says why."""


@dataclass(frozen=True)
class GivenUp:
    """A limit that gave way. `step` counts from 1, and `amount` is in `unit`."""

    limit: str
    name: str | None  # the well, pump, pair, group, tank, outlet or junction, where the limit has one
    step: int
    amount: float
    unit: str
    text: str


@dataclass(frozen=True)
class Binding:
    """A limit that binds in `steps` (from 1), and what easing it by one `unit` in all of them would save."""

    limit: str
    name: str | None
    steps: tuple[int, ...]
    marginal_cost: float | None
    unit: str
    text: str


@dataclass(frozen=True)
class Certificate:
    """`note` says what the bound covers, or why there is none."""

    lower_bound: float | None
    epsilon: float | None
    note: str


@dataclass(frozen=True, eq=False)
class Plan:
    """SI units. Tables are shaped (step, pump), and `head` (step, point)."""

    conditions: Conditions
    state: FieldState
    setting: Array
    energy_kwh: Array  # per step
    cost: float
    given_up: tuple[GivenUp, ...]
    binding: tuple[Binding, ...]
    marginal_cost: Array | None  # per step, of one more m³/h of demand
    certificate: Certificate
    iterations: int
    search_finished: bool = True  # False if time ended the choice of pumps

    @property
    def flow(self) -> Array:
        return self.state.flow

    @property
    def lift(self) -> Array:
        return self.state.lift

    @property
    def head(self) -> Array:
        return self.state.head

    @property
    def volume(self) -> Array:
        """(step, tank), at each step's end."""
        return self.state.network.volume

    @property
    def status(self) -> Literal["optimal", "local", "relaxed"]:
        if self.given_up:
            return "relaxed"
        return "local" if self.certificate.lower_bound is None else "optimal"
