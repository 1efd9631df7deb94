"""The base class of every kind of limit: its rows of eq. 12, its rank, its unit and its sentences."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.rank import Rank
from mpc.units import HOUR, Array

# A miss smaller than these is the solver's rounding, and far below what a plant can measure.
HEAD_TOLERANCE = 0.005  # m
FLOW_TOLERANCE = 0.02 / HOUR  # m³/s
VOLUME_TOLERANCE = 0.25  # m³
# A plan may hold a head at its limit, so noise alone must not raise an alarm.
HEAD_ALARM_MARGIN = 0.25  # m


class Quantity(Enum):
    """What a row sums, and so which axis its members are on."""

    HEAD = auto()  # of points, at the step's end
    FLOW = auto()  # of pumps
    VOLUME = auto()  # in tanks, at the step's end
    SURPLUS = auto()  # of outlets: inflow less demand
    PRESSURE = auto()  # at junctions


class Span(Enum):
    """Which steps' flows count in a row of pump flows."""

    STEP = auto()  # this step's
    SO_FAR = auto()  # the volume of all steps up to this one
    CHANGE = auto()  # this step's less the one's before; in the first step, this step's


@dataclass(frozen=True)
class Row:
    """The form of one limit: Σ sign·quantity[member] ≥ rhs, in every step.

    A program is built for its rows.
    """

    kind: "Kind"
    name: str | None  # of the well, pair, group, tank, outlet or junction
    quantity: Quantity
    members: tuple[int, ...]
    signs: tuple[float, ...]
    span: Span = Span.STEP
    is_unreachable: bool = False  # no pumping could keep it, so it ranks below every other limit
    part: int = 0  # tells apart rows that are alike in all else, such as a permit's periods


@dataclass(frozen=True, eq=False)
class Limit:
    """A row with its values for one plan, in SI units."""

    row: Row
    rhs: Array  # per step; −inf where there is no limit
    tolerance: float
    margin: Array | float = 0.0  # kept clear of `rhs` where that is possible
    factors: Array | None = None  # (step, member), on a row of pump flows: they multiply the signs
    alarm_margin: float = np.inf  # how far beyond the limit a measurement must be to raise the kind's alarm


class Kind(ABC):
    """One kind of limit. In its sentences, {name} stands for `label(name)`."""

    name: ClassVar[str]  # in `given_up` and `binding`
    rank: ClassVar[Rank]
    unit: ClassVar[str]  # in reports
    missed: ClassVar[str]  # with {amount}
    binds: ClassVar[str]
    eased_by: ClassVar[str]  # what one more unit of room would be
    needs_water: ClassVar[bool] = False  # more pumping serves it, so a miss is a shortage
    alarm: ClassVar[str] = ""  # the alarm's kind, where the plant's measurements are held against the limit
    alarm_text: ClassVar[str] = ""  # with the measured {value} and the {limit}

    @abstractmethod
    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        """The site's limits of this kind. Those with no finite `rhs` are dropped."""

    def label(self, name: str | None) -> str:
        return name or ""

    def can_be_eased(self, row: Row, now: Conditions) -> bool:
        """Whether it makes sense to tell what more room would save."""
        return True

    def alarm_words(self, row: Row, value: float, rhs: float) -> str:
        """A row whose first sign is negative is a greatest value, and is shown with its signs reversed."""
        scale = np.sign(row.signs[0]) * self.per_si_unit
        return self.alarm_text.format(name=self.label(row.name), value=scale * value, limit=scale * rhs)

    @property
    def per_si_unit(self) -> float:
        """How many of `unit` make one SI unit."""
        return HOUR if self.unit == "m3/h" else 1.0

    def reported(self, row: Row, flow: Array) -> Array:
        """For each step of these flows, how many of `unit` make one SI unit of the row."""
        return np.full(len(flow), self.per_si_unit)

    def row(
        self,
        name: str | None,
        quantity: Quantity,
        members: tuple[int, ...],
        sign: float,
        span: Span = Span.STEP,
    ) -> Row:
        """A row with one sign for all members: 1 for a least value, and −1 for a greatest."""
        return Row(self, name, quantity, members, (sign,) * len(members), span)


def at_end(now: Conditions, rhs: float) -> Array:
    """A right-hand side for the last step alone."""
    return np.append(np.full(len(now.demand) - 1, -np.inf), rhs)


def pumps_of(now: Conditions, wells: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(pump for well in wells for pump in now.site.wells[well].pumps)
