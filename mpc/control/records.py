"""The records of the history. Units are SI, times are POSIX, and NaN means "not measured"."""

from dataclasses import dataclass, field

from mpc.control.quantities import Values
from mpc.control.status import Mode
from mpc.planning.plan import GivenUp
from mpc.units import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """A few minutes of the plant: mean flows and speeds per pump, and each point's head at the end."""

    start: float
    end: float
    flow: Array
    speed: Array
    head: Array
    # In a sample, only what was measured. In a cycle's record, the model fills the gaps.
    quantities: Values = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False)
class CycleRecord(Sample):
    """What happened from one cycle to the next, beside what the first of them planned."""

    cycle: int
    mode: Mode  # at the end
    seconds_in_control: float
    demand: float
    price: float  # per kWh, with the surcharge
    energy_kwh: float  # metered where there are power tags, else modelled from what was measured
    volume: float  # in all tanks at the end
    starts: Array  # per pump
    planned_flow: Array
    planned_setting: Array
    given_up: tuple[GivenUp, ...]  # in the plan's first step
    epsilon: float
    solve_seconds: float
    head_factor: Array  # per pump: its head as a share of its catalogue curve
    head_error: Array  # per point: measured head less that of the site file's own model, uncorrected
    extra_loss: Array  # per well: learned linear loss beyond the site file's, s/m²


@dataclass(frozen=True)
class AuditEntry:
    """One line of the audit trail: who did what, and when."""

    time: float
    user: str
    action: str
