"""A validated site, in SI units. Arrays elsewhere follow the order of `wells` and `points`."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from mpc.config.keys.control import ControlKeys, SafetyKeys
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.planner import PlannerKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.keys.web import HistoryKeys, WebKeys
from mpc.config.series import Series
from mpc.config.tags import PlantTags
from mpc.units import Array

OUTLET = "outlet"


@dataclass(frozen=True)
class Pump:
    """A pump type. `flow`, `head` and `efficiency` are its full-speed curve, point by point."""

    name: str
    flow: tuple[float, ...]
    head: tuple[float, ...]
    efficiency: tuple[float, ...]
    speed_law: Literal["affinity", "proportional"]
    min_speed: float
    min_flow: float
    min_run: float
    min_rest: float
    start_cost: float


@dataclass(frozen=True)
class Point:
    """A place where head is modelled: a monitoring well, or a pumped one."""

    name: str
    x: float
    y: float
    rest_head: Series
    min_head: Series | None
    max_head: Series | None


@dataclass(frozen=True)
class Well(Point):
    radius: float
    pump: Pump
    linear_loss: float
    quadratic_loss: float
    max_flow: float  # the lesser of the well's limit and the pump curve's last point


@dataclass(frozen=True)
class Pipe:
    """Water runs from `upstream` to `downstream`; `wells` are the indexes of those that feed it."""

    upstream: str
    downstream: str
    length: float
    diameter: float
    hazen_williams_c: float | None
    roughness: float | None
    minor_loss: float
    wells: tuple[int, ...]


@dataclass(frozen=True)
class UniformAquifer:
    """Theis; or Hantush–Jacob where there is a leakage factor."""

    transmissivity: float
    storativity: float
    leakage_factor: float | None


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """`drawdown[t, point, well]` in m per m³/s, `times[t]` seconds after that well starts."""

    times: Array
    drawdown: Array


@dataclass(frozen=True)
class HeadDifference:
    """`higher` and `lower` are indexes of points."""

    higher: int
    lower: int
    minimum: Series


@dataclass(frozen=True)
class Group:
    """A limit on some wells' total flow, or on their volume over one horizon."""

    name: str
    wells: tuple[int, ...]
    max_flow: Series | None
    max_volume: float | None


@dataclass(frozen=True)
class Tariff:
    price: Series  # per kWh, without the surcharge
    surcharge: float
    published_at: float  # seconds after local midnight at which tomorrow's prices are known
    currency: str


@dataclass(frozen=True)
class Storage:
    min_volume: float
    max_volume: float
    initial_volume: float
    final_volume: float


@dataclass(frozen=True)
class Site:
    name: str
    path: Path
    outlet_head: float
    viscosity: float
    aquifer: UniformAquifer | ResponseTable
    wells: tuple[Well, ...]
    monitors: tuple[Point, ...]
    pipes: tuple[Pipe, ...]
    head_differences: tuple[HeadDifference, ...]
    groups: tuple[Group, ...]
    demand: Series
    tariff: Tariff | None
    storage: Storage | None
    control: ControlKeys
    planner: PlannerKeys
    safety: SafetyKeys
    history: HistoryKeys
    simulator: SimulatorKeys
    plant: PlantKeys | None
    tags: PlantTags | None
    operator: OperatorKeys | None
    web: WebKeys | None
    notes: tuple[str, ...] = ()  # what was assumed or repaired while reading; commands show them

    @cached_property
    def points(self) -> tuple[Point, ...]:
        return (*self.wells, *self.monitors)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.control.timezone)

    @property
    def scan_timeout(self) -> float:
        """Real seconds for which the PLC's counter, or our own scans, may stand still."""
        return max(self.safety.plant_timeout, 3 * self.control.scan)

    def resolve(self, relative: str) -> Path:
        """A path as written in the site file."""
        return self.path.parent / relative

    @property
    def state_dir(self) -> Path:
        return self.resolve(self.control.state_dir or f"{self.path.stem}.state")
