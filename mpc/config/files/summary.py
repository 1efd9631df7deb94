"""How a data file was understood, for the user to check."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.errors import Mistake
from mpc.units import Array


@dataclass(frozen=True)
class UsedColumn:
    """A column, with its first and last values in the file's own unit."""

    meaning: str
    heading: str
    unit: str | None
    first: float | None
    last: float | None

    @classmethod
    def of(cls, meaning: str, heading: str, unit: str | None, values: Array) -> Self:
        given = values[~np.isnan(values)].tolist() or [None]
        return cls(meaning, heading, unit, given[0], given[-1])


@dataclass(frozen=True)
class UsedTimes:
    """`first` and `last` are the starts of the first and last values, in POSIX seconds."""

    heading: str
    zone: str
    marks: str  # "start" or "end" of each interval
    first: float
    last: float


@dataclass(frozen=True)
class FileSummary:
    file: str
    sheet: str | None
    rows: int
    columns: tuple[UsedColumn, ...]
    times: UsedTimes | None
    notes: tuple[str, ...]  # what was assumed or left out
    warnings: tuple[Mistake, ...]  # what is probably wrong, although the file could be read
