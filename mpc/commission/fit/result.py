"""What a fit found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc.commission.fit.calibration import HeldOut
from mpc.commission.fit.parameters import TRANSMISSIVITY, Estimate, Status
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.wear import Wear
from mpc.config.site import Site
from mpc.units import Array, Mask


@dataclass(frozen=True, eq=False)
class Fit:
    """The arrays are (row, point), over the rows that were fitted. `used` is false for spikes and blanks."""

    estimates: tuple[Estimate, ...]
    wear: dict[str, Wear]
    times: Array
    elapsed: bool
    measured: Array
    modelled: Array
    used: Mask
    held_out: HeldOut | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    timing: Timing
    is_possible: bool

    def rmse(self, point: int | slice = slice(None)) -> float | None:
        errors = (self.measured - self.modelled)[:, point][self.used[:, point]]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else None

    @property
    def spikes(self) -> Mask:
        return ~np.isnan(self.measured) & ~self.used

    @property
    def is_usable(self) -> bool:
        """Without a transmissivity from the data or the site file, no other value means anything."""
        return self.is_possible and not any(
            e.parameter.key == TRANSMISSIVITY
            and e.status is Status.UNDETERMINED
            and e.value != e.parameter.written
            for e in self.estimates
        )

    def document(self, site: Site) -> dict[str, Any]:
        """As `--json` prints it."""
        tables: dict[str, Any] = {"aquifer": {}, "wells": {}, "monitors": {}}
        for index, point in enumerate(site.points):
            tables["wells" if index < len(site.wells) else "monitors"][point.name] = {
                "rmse_m": self.rmse(index)
            }
        for estimate in self.estimates:
            table, *name = estimate.parameter.tables
            (tables[table][name[0]] if name else tables[table])[estimate.parameter.key] = estimate.value
        intervals = {e.parameter.name: e.interval for e in self.estimates if e.interval}
        for pump in site.pumps:
            if wear := self.wear.get(pump.name):
                well = site.wells[pump.well]
                own, place = tables["wells"][well.name], f"wells.{well.name}"
                if len(well.pumps) > 1:
                    own, place = (
                        own.setdefault("pumps", {}).setdefault(pump.key, {}),
                        f"{place}.pumps.{pump.key}",
                    )
                own["pump_head_factor"] = wear.head_factor
                intervals[f"{place}.pump_head_factor"] = wear.interval
        return {
            **tables["aquifer"],
            **tables,
            "intervals": intervals,
            "undetermined": [e.parameter.name for e in self.estimates if e.status is Status.UNDETERMINED],
            "rmse_m": self.rmse(),
            "held_out_rmse_m": self.held_out.rmse if self.held_out else None,
            "heads": int(self.used.sum()),
            "spikes": int(self.spikes.sum()),
            "timing": self.timing.value,
            "notes": self.notes + self.warnings,
            "warnings": self.warnings,
        }
