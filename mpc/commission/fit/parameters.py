"""What can be fitted, under the site file's own names."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from mpc.config.errors import InputError, suggest
from mpc.config.series import Constant
from mpc.config.site import Site, UniformAquifer
from mpc.units import Array, Mask

TRANSMISSIVITY, STORATIVITY, LEAKAGE = "transmissivity_m2_s", "storativity", "leakage_factor_m"
REST_HEAD, LINEAR_LOSS, QUADRATIC_LOSS = "rest_head_m", "linear_loss_s_m2", "quadratic_loss_s2_m5"
RADIUS = "radius_m"  # not fitted itself, but raised where a linear loss would be negative

# The aquifer's parameters are sought as logarithms, within these.
RANGES = {TRANSMISSIVITY: (1e-7, 10.0), STORATIVITY: (1e-8, 1.0), LEAKAGE: (1.0, 1e6)}
_LARGEST_LOG = 100.0  # keeps the ends of a boundless interval finite


@dataclass(frozen=True)
class Parameter:
    """`tables` lead to `key` in the site file; `point` is the index of its well or monitor."""

    tables: tuple[str, ...]
    key: str
    written: float
    point: int | None = None

    @property
    def name(self) -> str:
        return ".".join((*self.tables, self.key))


class Status(Enum):
    """How an estimate was arrived at, in the words that are shown."""

    FITTED = "fitted"
    FIXED = "fixed"
    BEFORE_TEST = "before the test"
    EFFECTIVE = "effective"
    UNDETERMINED = "not determined"


@dataclass(frozen=True, eq=False)
class Fixed:
    """What keeps the site file's value: by parameter, and by well for the radii."""

    parameters: Mask
    radii: Mask


@dataclass(frozen=True)
class Estimate:
    parameter: Parameter
    value: float
    status: Status
    interval: tuple[float, float] | None = None  # 95 %


class Parameters:
    """The aquifer's come first. A vector holds their logarithms, and the others as they are."""

    def __init__(self, site: Site) -> None:
        self._wells = site.wells
        self.all: list[Parameter] = []
        if isinstance(aquifer := site.aquifer, UniformAquifer):
            written = (aquifer.transmissivity, aquifer.storativity, aquifer.leakage_factor)
            self.all += [
                Parameter(("aquifer",), key, value)
                for key, value in zip(RANGES, written, strict=True)
                if value
            ]
        self.aquifer_count = len(self.all)
        for index, point in enumerate(site.points):
            tables = ("wells" if index < len(site.wells) else "monitors", point.name)
            if isinstance(point.rest_head, Constant):
                self.all.append(Parameter(tables, REST_HEAD, point.rest_head.value, index))
            if index < len(site.wells):
                self.all.append(Parameter(tables, LINEAR_LOSS, site.wells[index].linear_loss, index))
                self.all.append(Parameter(tables, QUADRATIC_LOSS, site.wells[index].quadratic_loss, index))
        self.written: Array = np.array([parameter.written for parameter in self.all])
        self.written[: self.aquifer_count] = np.log(self.written[: self.aquifer_count])

    def having(self, *keys: str) -> Mask:
        return np.array([parameter.key in keys for parameter in self.all], dtype=bool)

    def natural(self, vector: Array) -> Array:
        """The parameters in the site file's units."""
        count = self.aquifer_count
        return np.concatenate(
            [np.exp(np.clip(vector[:count], -_LARGEST_LOG, _LARGEST_LOG)), vector[count : len(self.all)]]
        )

    def radii(self) -> list[Parameter]:
        return [
            Parameter(("wells", well.name), RADIUS, well.radius, index)
            for index, well in enumerate(self._wells)
        ]

    def fixed(self, names: Sequence[str]) -> Fixed:
        """Read `--fix`. A name is a key, a well or a table, or any run of parts of a full name."""
        forms = []
        for parameter in (*self.all, *self.radii()):
            parts = (*parameter.tables, parameter.key)
            forms.append(
                {".".join(parts[a:b]) for a in range(len(parts)) for b in range(a + 1, len(parts) + 1)}
            )
        known = sorted({*RANGES, REST_HEAD}.union(*forms))
        chosen = np.zeros(len(forms), dtype=bool)
        for entry in names:
            for name in [entry] if entry in known else map(str.strip, entry.split(",")):
                if name not in known:
                    raise InputError.at(
                        "--fix", f"'{name}' is not a key that is fitted", suggest(name, known)
                    )
                chosen |= [name in form for form in forms]
        return Fixed(chosen[: len(self.all)], chosen[len(self.all) :])
