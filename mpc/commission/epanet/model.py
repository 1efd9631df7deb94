"""An EPANET model as plain data, in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from mpc.config.errors import InputError, Mistake

FOOT = 0.3048

Curve = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Node:
    id: str
    kind: str  # junction, reservoir or tank
    head: float  # at the start of the simulation; a junction's elevation
    head_range: tuple[float, float]  # over a reservoir's pattern, or between a tank's levels
    demand: float  # the mean over its patterns
    leaks: bool  # has an emitter
    place: complex | None  # in the map's own unit

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"

    @property
    def holds_head(self) -> bool:
        return self.kind != "junction"


@dataclass(frozen=True, eq=False)
class Link:
    id: str
    kind: str  # pipe, pump, or a valve's type as EPANET writes it
    start: str
    end: str
    status: Literal["closed", "open", "active"]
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

    def __str__(self) -> str:
        return f"{self.kind} {self.id}" if self.kind in ("pipe", "pump") else f"valve {self.id} ({self.kind})"

    def other_end(self, node: str) -> str:
        return self.end if node == self.start else self.start


@dataclass(frozen=True)
class Model:
    title: str
    flow_unit: str
    length_unit: float
    map_unit: str  # as [BACKDROP] names it, in capitals
    friction: str  # H-W, D-W or C-M
    viscosity: float
    specific_gravity: float
    efficiency: float  # of pumps without a curve, as a fraction
    has_prices: bool
    nodes: Mapping[str, Node]
    links: Mapping[str, Link]


@dataclass(frozen=True)
class Solution:
    """EPANET's steady state at the start of the simulation."""

    head: Mapping[str, float]
    flow: Mapping[str, float]
    drawn: Mapping[str, float]  # demand, emitter and leakage


@dataclass
class Findings:
    """All that the user must hear about an import."""

    source: str
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    to_fill_in: list[str] = field(default_factory=list)
    mistakes: list[Mistake] = field(default_factory=list)

    def refuse(self, element: object, cause: str, remedy: str) -> None:
        self.mistakes.append(Mistake(f"{self.source}: {element}", cause, remedy))

    def sections(self) -> list[tuple[str, list[str]]]:
        all_three = (("Assumed", self.assumed), ("Left out", self.left_out), ("To fill in", self.to_fill_in))
        return [(heading, notes) for heading, notes in all_three if notes]

    def stop_if_wrong(self) -> None:
        if self.mistakes:
            raise InputError(dict.fromkeys(self.mistakes))
