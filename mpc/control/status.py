"""A snapshot of the controller, for operators, the page and monitoring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mpc.control.estimation.estimate import Estimate
from mpc.control.orders import Override, RequestedMode
from mpc.control.quantities import Values
from mpc.control.signals import Measurements
from mpc.planning.plan import Plan

Mode = Literal["off", "advisory", "auto", "fallback"]
WellState = Literal["running", "stopped", "overridden", "unavailable", "not_following", "unknown"]


@dataclass(frozen=True)
class Alarm:
    """An active alarm. `kind` and `subject` (a well, a tag or "") identify it while it lasts."""

    kind: str
    subject: str
    severity: Literal["warning", "alarm"]
    text: str
    since: float


@dataclass(frozen=True, eq=False)
class Status:
    """The controller's state at one moment. Units are SI, and times are POSIX, on the process's clock."""

    time: float
    requested_mode: RequestedMode
    mode: Mode
    reason: str
    unhealthy: str | None  # why scans or cycles are failing, in any mode; None when they are sound
    alarms: tuple[Alarm, ...]
    cycle: int
    measurements: Measurements | None  # the latest scan, with rejected values as NaN
    data_age: float | None  # real seconds since a scan last saw the PLC's counter move
    demand: float  # wanted now
    power: float  # of all pumps now, metered or modelled; NaN if unknown
    well_states: tuple[WellState, ...]
    plan: Plan | None
    solve_seconds: float | None
    overrides: Mapping[str, Override]  # by well
    demand_override: Override | None
    reconnections: int
    seconds_in_control: float  # real seconds, since the daemon started
    pump_states: tuple[WellState, ...] = ()
    estimate: Estimate | None = None  # the latest scan, with its gaps filled from the model
    quantities: Values = field(default_factory=dict)


def well_state(of_pumps: Sequence[WellState]) -> WellState:
    """A well's state is that of the pump in it which most needs an operator's attention."""
    order = ("unknown", "not_following", "unavailable", "overridden", "running", "stopped")
    return min(of_pumps, key=order.index)
