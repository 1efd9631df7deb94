"""A validated site, in SI units.

Arrays elsewhere have one of these axes, in the site's order: pump, well, point (the wells, then the
monitors), tank, outlet, junction (those with a pressure limit) and demand.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from mpc.config.errors import Mistake
from mpc.config.files.summary import FileSummary
from mpc.config.keys.control import ControlKeys, SafetyKeys
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.planner import PlannerKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.keys.simulator import SimulatorKeys
from mpc.config.keys.web import HistoryKeys, WebKeys
from mpc.config.periods import Length
from mpc.config.series import Series, total
from mpc.config.tags import PlantTags
from mpc.units import Array

OUTLET = "outlet"  # the node that `[outlet]` describes
STORAGE = "storage"  # the name of the tank that `[storage]` describes
_SCANS_TO_TIME_OUT = 3  # at least, however short `plant_timeout` is


@dataclass(frozen=True)
class PumpType:
    """A model of pump. `flow`, `head` and `efficiency` are its full-speed curve, point by point."""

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
    max_starts: int | None = None  # in any 24 hours


@dataclass(frozen=True)
class Pump:
    """One pump in a well."""

    name: str  # the well's name if it has no other pump, and else WELL/KEY
    key: str  # its type's name, numbered from the second of that type in the well
    well: int
    type: PumpType
    node: str  # where it discharges
    max_flow: float  # the lesser of the well's limit and the curve's last point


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
class Concentration:
    """The concentration of one substance, in the unit that the user's name for it says."""

    substance: str
    value: Series

    def name_in(self, group: "Group") -> str:
        """What the blend is called that this limits."""
        return f"{self.substance} in {group.name}"


@dataclass(frozen=True)
class Analyser:
    """Measures one substance in one well's water."""

    well: int
    substance: str


@dataclass(frozen=True)
class Well(Point):
    """A pumped well. Its own loss of head is `linear_loss`·q + `quadratic_loss`·q²."""

    radius: float
    pumps: tuple[int, ...]
    linear_loss: float
    quadratic_loss: float
    max_flow: float  # of all its pumps together
    quality: tuple[Concentration, ...] = ()
    max_idle: float | None = None

    def quality_of(self, substance: str) -> Series:
        return next(one.value for one in self.quality if one.substance == substance)


@dataclass(frozen=True)
class Pipe:
    """A pipe.

    Flow from `start` to `end` counts as positive, and a check valve lets water pass only that way.
    """

    name: str  # may be empty
    start: str
    end: str
    length: float
    diameter: float
    hazen_williams_c: float | None
    roughness: float | None
    minor_loss: float
    check_valve: bool = False
    open_while: int | None = None  # the pump whose running opens it; it is closed otherwise
    closed_while: int | None = None  # the pump whose running closes it


@dataclass(frozen=True)
class Outlet:
    """A node whose head does not depend on the flow, such as a works' inlet."""

    name: str
    head: Series
    two_way: bool = False  # it may also supply the network, as a reservoir does


@dataclass(frozen=True)
class Tank:
    """A tank, whose volumes count from its floor.

    A tank with an `area` is a node, whose head is `floor` + volume/area. One without is filled from above
    through `outlet`, so its level does not act on the pipes.
    """

    name: str
    min_volume: float
    max_volume: float
    initial_volume: float
    final_volume: float
    floor: float = 0.0
    area: float | None = None
    outlet: int | None = None


@dataclass(frozen=True)
class Junction:
    """A node with a limit on its pressure, which is its head less its elevation."""

    name: str
    elevation: float
    min_pressure: Series | None
    max_pressure: Series | None


@dataclass(frozen=True)
class Demand:
    """Water that is wanted in one of three ways: at an outlet, from a tank, or from junctions.

    An `outlet` must receive at least `flow`. A `tank`, or the `junctions`, give exactly that.
    """

    name: str
    flow: Series
    outlet: int | None = None
    tank: int | None = None
    junctions: tuple[tuple[str, float], ...] = ()  # nodes, each with its share; the shares sum to 1


@dataclass(frozen=True)
class UniformAquifer:
    """An aquifer by Theis, or by Hantush–Jacob where there is a leakage factor."""

    transmissivity: float
    storativity: float
    leakage_factor: float | None


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Step responses: `drawdown[t, point, well]` in m per m³/s, `times[t]` seconds after that well starts."""

    times: Array
    drawdown: Array


@dataclass(frozen=True)
class HeadDifference:
    """The head at the point `higher` must exceed that at `lower` by `minimum`. Both are indexes."""

    higher: int
    lower: int
    minimum: Series


@dataclass(frozen=True)
class Permit:
    """The most that may be pumped in each `period`; without one, in any span of one horizon."""

    volume: float
    period: Length | None = None
    start: str | None = None  # as "MM-DD": a day on which a period begins
    used: float = 0.0  # in the period of the daemon's first start, before it


@dataclass(frozen=True)
class Group:
    """Limits on what some wells give together."""

    name: str
    wells: tuple[int, ...]
    max_flow: Series | None = None
    min_flow: Series | None = None
    max_change: float | None = None  # of their flow, in m³/s per second
    max_quality: tuple[Concentration, ...] = ()  # of their blend
    permit: Permit | None = None


@dataclass(frozen=True)
class Tariff:
    """What electricity costs."""

    price: Series  # per kWh, without the surcharge
    surcharge: Series
    published_at: float  # seconds after local midnight at which tomorrow's prices are known
    currency: str
    peak_price: float = 0.0  # per kW of each month's highest mean power over a step
    initial_peak_kw: float = 0.0  # already paid for, in a one-off plan

    @property
    def whole_price(self) -> Series:
        """Per kWh, with the surcharge."""
        return total([self.price, self.surcharge])


@dataclass(frozen=True)
class Site:
    """Everything in a site file and the files that it names."""

    name: str
    path: Path
    viscosity: float
    aquifer: UniformAquifer | ResponseTable
    wells: tuple[Well, ...]
    pumps: tuple[Pump, ...]  # well by well
    monitors: tuple[Point, ...]
    pipes: tuple[Pipe, ...]
    outlets: tuple[Outlet, ...]
    tanks: tuple[Tank, ...]
    junctions: tuple[Junction, ...]
    positions: Mapping[str, tuple[float, float]]  # x and y of the nodes that have them, besides the wells
    elevations: Mapping[str, float]  # of the junctions that have a table
    head_differences: tuple[HeadDifference, ...]
    groups: tuple[Group, ...]
    demands: tuple[Demand, ...]
    tariff: Tariff | None
    control: ControlKeys
    planner: PlannerKeys
    safety: SafetyKeys
    history: HistoryKeys
    simulator: SimulatorKeys
    plant: PlantKeys | None
    tags: PlantTags | None
    operator: OperatorKeys | None
    web: WebKeys | None
    document: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)  # the parsed TOML
    notes: tuple[str, ...] = ()  # what was assumed or repaired while reading; commands show them
    doubts: tuple[Mistake, ...] = ()  # what is probably wrong, although it could be read
    files: tuple[tuple[str, FileSummary], ...] = ()  # each data file as it was read, after its key
    analysers: tuple[Analyser, ...] = ()

    @cached_property
    def blends(self) -> tuple[tuple[Group, Concentration], ...]:
        """Each limit on a concentration, after its group."""
        return tuple((group, most) for group in self.groups for most in group.max_quality)

    @cached_property
    def points(self) -> tuple[Point, ...]:
        return (*self.wells, *self.monitors)

    @cached_property
    def demand(self) -> Series:
        """All demands together."""
        return total([demand.flow for demand in self.demands])

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.control.timezone)

    @property
    def scan_timeout(self) -> float:
        """Real seconds for which the PLC's counter, or our own scans, may stand still."""
        return max(self.safety.plant_timeout, _SCANS_TO_TIME_OUT * self.control.scan)

    def is_stale(self, age: float | None) -> bool:
        """Whether data of this age in real seconds is too old to use. None stands for no data."""
        return age is None or age > self.scan_timeout

    def resolve(self, relative: str) -> Path:
        """The file that a path in the site file names."""
        return self.path.parent / relative

    @property
    def state_dir(self) -> Path:
        return self.resolve(self.control.state_dir or f"{self.path.stem}.state")
