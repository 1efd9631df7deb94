"""A simulated plant's true meters at every one of its time steps."""

from dataclasses import dataclass, fields

import numpy as np

from mpc.config.series import Constant, Series
from mpc.units import Array, Mask
from plant_sim.state import Truth
from plant_sim.surroundings import mean

_BLOCK = 1000  # steps that are joined into one array, since a year has tens of thousands


@dataclass(frozen=True, eq=False)
class MeterLog:
    """One row per time step, with the columns of `Truth`. Flows hold over a step; the rest is at its end."""

    time: Array  # of the step's end
    head: Array
    flow: Array
    unmet: Array
    volume: Array
    overflow: Array
    pressure: Array
    seconds: Array
    running: Array  # per pump: 1 from its start command to its stop command

    @property
    def start(self) -> Array:
        return self.time - self.seconds

    def means(self, series: Series) -> Array:
        """Over each step."""
        if isinstance(series, Constant):
            return np.full(len(self.time), series.value)
        return np.array([mean(series, *step) for step in zip(self.start, self.seconds, strict=True)])


class MeterLogger:
    """Collects a plant's time steps into a `MeterLog`."""

    def __init__(self) -> None:
        self._rows: list[dict[str, object]] = []
        self._blocks: dict[str, list[Array]] = {field.name: [] for field in fields(MeterLog)}

    def add(self, truth: Truth, seconds: float, running: Mask) -> None:
        if len(self._rows) == _BLOCK:
            self._join_rows()
        self._rows.append({**vars(truth), "seconds": seconds, "running": running})

    def _join_rows(self) -> None:
        for name, blocks in self._blocks.items():
            blocks.append(np.array([row[name] for row in self._rows], dtype=float))
        self._rows = []

    def log(self) -> MeterLog:
        if self._rows:
            self._join_rows()
        return MeterLog(**{name: np.concatenate(blocks) for name, blocks in self._blocks.items()})
