"""The orders that an operator can give."""

from dataclasses import dataclass
from typing import Literal

RequestedMode = Literal["off", "advisory", "auto"]
OverrideKind = Literal["off", "setting", "flow"]


@dataclass(frozen=True)
class SetMode:
    """Request a mode. Requesting auto also ends a latched fallback."""

    mode: RequestedMode


@dataclass(frozen=True)
class OverrideWell:
    """Switch a well or a pump off, or fix its setting or its flow.

    `value` is a setting from 0 to 1, or a flow in m³/s. `duration` is in seconds; None never expires.
    """

    well: str
    kind: OverrideKind
    value: float
    duration: float | None


@dataclass(frozen=True)
class ReleaseWell:
    """End the override of a well or a pump."""

    well: str


@dataclass(frozen=True)
class OverrideDemand:
    """Plan for this demand, in m³/s. `duration` is in seconds; None never expires."""

    flow: float
    duration: float | None


@dataclass(frozen=True)
class ReleaseDemand:
    """End the override of the demand."""


Order = SetMode | OverrideWell | ReleaseWell | OverrideDemand | ReleaseDemand


class Refused(Exception):
    """An order was refused, and has changed nothing. The message says why."""

    def __init__(self, cause: Literal["unknown_well", "out_of_range", "not_stored"], message: str) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Override:
    """An override in force. The demand's has the kind `flow`."""

    kind: OverrideKind
    value: float
    by: str
    since: float
    until: float | None
