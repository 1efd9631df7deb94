"""What an operator can ask for."""

from dataclasses import dataclass
from typing import Literal

RequestedMode = Literal["off", "advisory", "auto"]
OverrideKind = Literal["off", "setting", "flow"]


@dataclass(frozen=True)
class SetMode:
    mode: RequestedMode


@dataclass(frozen=True)
class OverrideWell:
    """`value` is a setting from 0 to 1, or a flow in m³/s. `duration` is in seconds; None never expires."""

    well: str
    kind: OverrideKind
    value: float
    duration: float | None


@dataclass(frozen=True)
class ReleaseWell:
    well: str


@dataclass(frozen=True)
class OverrideDemand:
    flow: float
    duration: float | None


@dataclass(frozen=True)
class ReleaseDemand:
    pass


Order = SetMode | OverrideWell | ReleaseWell | OverrideDemand | ReleaseDemand


class Refused(Exception):
    """An order that changed nothing, and why."""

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
