"""An EPANET model as plain data, in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mpc.config.errors import InputError, Mistake

FOOT = 0.3048  # m
MIN_DIAMETER = 0.001  # m. Design models draw a pipe that is not yet built as a thinner one.

Curve = tuple[tuple[float, float], ...]
Status = Literal["closed", "open", "active"]
NodeKind = Literal["junction", "reservoir", "tank"]
LinkKind = Literal["pipe", "pump", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"]  # valves as in EPANET
Friction = Literal["H-W", "D-W", "C-M"]


class Range(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class Pattern:
    """Factors that repeat. The first holds from the model's time 0."""

    id: str
    factors: tuple[float, ...]
    interval: int


@dataclass(frozen=True)
class Patterned:
    """A demand, head or price: a base value times a pattern, if it has one."""

    base: float
    pattern: Pattern | None = None

    @property
    def values(self) -> list[float]:
        return [self.base * factor for factor in self.pattern.factors] if self.pattern else [self.base]


@dataclass(frozen=True, eq=False)
class Node:
    id: str
    kind: NodeKind
    elevation: float  # a tank's floor; a reservoir's head before its pattern
    head: float  # at the start of the simulation; a junction's elevation
    head_range: Range  # over a reservoir's pattern, or at a tank's lowest and highest level
    head_pattern: Pattern | None
    demands: tuple[Patterned, ...]  # at most one for each pattern
    demand: float  # their sum, as a mean over time
    has_emitter: bool
    diameter: float  # of a tank
    volume_curve: Curve  # a tank's volume against its level
    place: complex | None  # in the map's own unit

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"

    @property
    def holds_head(self) -> bool:
        return self.kind != "junction"


@dataclass(frozen=True, eq=False)
class Link:
    id: str
    kind: LinkKind
    start: str
    end: str
    status: Status
    controlled: bool  # a control or a rule acts on it
    one_way: bool
    length: float
    diameter: float
    roughness: float  # a C factor, metres or Manning's n
    minor_loss: float
    setting: float  # a speed, a loss coefficient, a flow, a pressure in metres, or per cent open
    leaks: bool
    curve: Curve  # a pump's head or a GPV's loss against flow; a PCV's per cent of flow against opening
    efficiency: Curve  # per cent against flow
    price: Patterned  # of a pump's kWh

    def __str__(self) -> str:
        return f"{self.kind} {self.id}" if self.kind in ("pipe", "pump") else f"valve {self.id} ({self.kind})"

    def other_end(self, node: str) -> str:
        return self.end if node == self.start else self.start

    @property
    def is_unbuilt(self) -> bool:
        return self.kind == "pipe" and self.diameter < MIN_DIAMETER

    @property
    def regulates(self) -> bool:
        """Whether it is a valve that holds a pressure or a flow."""
        return self.status == "active" and self.kind in ("PRV", "PSV", "PBV", "FCV")


@dataclass(frozen=True)
class Action:
    link: str
    status: Status
    setting: float = 0.0  # where the status is active


@dataclass(frozen=True)
class PumpIs:
    pump: str
    running: bool


@dataclass(frozen=True)
class TankPasses:
    tank: str
    head: float
    rising: bool


@dataclass(frozen=True)
class Control:
    """A simple control or a rule. `condition` is None unless it is of a kind that an import can use."""

    rule: str  # its id; empty for a simple control
    condition: PumpIs | TankPasses | None
    acts_at_start: bool
    actions: tuple[Action, ...]
    else_actions: tuple[Action, ...] = ()

    @property
    def links(self) -> set[str]:
        return {action.link for action in (*self.actions, *self.else_actions)}


@dataclass(frozen=True)
class Model:
    title: str
    flow_unit: str
    flow_unit_size: float
    length_unit: float
    map_unit: str  # as [BACKDROP] names it, in capitals
    friction: Friction
    viscosity: float
    specific_gravity: float
    efficiency: float  # of pumps without a curve, as a fraction
    demand_charge: float  # per kW
    required_pressure: float | None  # for a junction's full demand, where demands are pressure driven
    clock_start: int  # seconds after midnight
    nodes: Mapping[str, Node]
    links: Mapping[str, Link]
    controls: tuple[Control, ...]


@dataclass
class Findings:
    """All that the user must hear about an import."""

    path: str
    warnings: list[str] = field(default_factory=list)  # EPANET's own
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    to_fill_in: list[str] = field(default_factory=list)
    mistakes: list[Mistake] = field(default_factory=list)

    def refuse(self, element: object, cause: str, remedy: str) -> None:
        self.mistakes.append(Mistake(f"{self.path}: {element}", cause, remedy))

    def sections(self) -> list[tuple[str, list[str]]]:
        sections = {
            "EPANET's warnings": self.warnings,
            "Assumed": self.assumed,
            "Left out": self.left_out,
            "To fill in": self.to_fill_in,
        }
        return [(heading, notes) for heading, notes in sections.items() if notes]

    def stop_if_wrong(self) -> None:
        if self.mistakes:
            raise InputError(dict.fromkeys(self.mistakes))
