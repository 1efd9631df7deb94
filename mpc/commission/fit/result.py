"""Runs a fit, and holds what it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc.commission.fit import remarks, search
from mpc.commission.fit.gaps import with_gaps_filled
from mpc.commission.fit.history import History
from mpc.commission.fit.model import Model
from mpc.commission.fit.parameters import RANGES, REST_HEAD, TRANSMISSIVITY, Estimate
from mpc.commission.fit.record import Record, Timing
from mpc.commission.fit.uncertainty import Uncertainty, unexcited
from mpc.commission.fit.wear import Wear, pump_wear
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
    held_out_from: float | None
    held_out_rmse: float | None
    notes: tuple[str, ...]

    def rmse(self, point: int | slice = slice(None)) -> float | None:
        return _rms((self.measured - self.modelled)[:, point][self.used[:, point]])

    @property
    def spikes(self) -> Mask:
        return ~np.isnan(self.measured) & ~self.used

    @property
    def is_usable(self) -> bool:
        """Without a transmissivity from the data or the site file, no other value means anything."""
        return not any(
            e.parameter.key == TRANSMISSIVITY and e.state == "undetermined" and e.value != e.parameter.written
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
        for well, wear in self.wear.items():
            tables["wells"][well]["pump_head_factor"] = wear.head_factor
            intervals[f"wells.{well}.pump_head_factor"] = wear.interval
        return {
            **tables["aquifer"],
            **tables,
            "intervals": intervals,
            "undetermined": [e.parameter.name for e in self.estimates if e.state == "undetermined"],
            "rmse_m": self.rmse(),
            "held_out_rmse_m": self.held_out_rmse,
            "heads": int(self.used.sum()),
            "spikes": int(self.spikes.sum()),
            "notes": self.notes,
        }


def _rms(errors: Array) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def fit_site(site: Site, history: History, fix: Sequence[str] = (), notes: Sequence[str] = ()) -> Fit:
    """`fix` names the keys that keep the site file's value; `notes` are passed on."""
    said = list(notes)
    record = Record(site, history, said)
    model = Model(
        site, record.memory, record.rows(Timing.BEFORE), 0 if record.is_test else len(record.memory.past)
    )
    fixed = model.parameters.named(fix)
    stage, timing = search.best_timing(record, search.first_stage(model, ~fixed))
    stage = search.without_spikes(stage)
    if record.is_constant_rate:
        stage = search.without_spikes(search.with_static_heads(record, stage, said))
    elif not record.is_test:
        stage = search.with_simplest_background(stage)
    if (blind := unexcited(stage.model, stage.free, stage.weight > 0)).any():
        stage = stage.holding(blind)
    stage, open_ = search.settle(stage)
    # Before gaps are filled, which looks at all heads.
    held_out = search.held_out_error(stage)
    if not record.is_test:
        stage = with_gaps_filled(record, stage, timing, said)
    estimates = _estimates(stage, fixed, open_ | blind)
    used, times = stage.weight > 0, record.history.times[record.chosen]
    said += [*remarks.on_the_record(record, stage, timing), *remarks.on_the_errors(record, stage)]
    said += remarks.on_the_parameters(estimates)
    return Fit(
        estimates=estimates,
        wear=pump_wear(record, timing, used),
        times=times,
        elapsed=history.elapsed,
        measured=record.head,
        modelled=record.head - stage.trial.error,
        used=used,
        held_out_from=float(times[held_out[1]]) if held_out else None,
        held_out_rmse=_rms(held_out[0]) if held_out else None,
        notes=tuple(said),
    )


def _estimates(stage: search.Stage, fixed: Mask, undetermined: Mask) -> tuple[Estimate, ...]:
    parameters = stage.model.parameters
    vector = stage.trial.vector[: len(fixed)]
    widths = Uncertainty(stage.model, stage.trial, stage.weight).half_widths(stage.free)
    values, lows, highs = (parameters.natural(v).tolist() for v in (vector, vector - widths, vector + widths))
    estimates = []
    for n, parameter in enumerate(parameters.all):
        value = parameter.written if vector[n] == parameters.written[n] else values[n]
        at_limit = (
            parameter.key in RANGES and np.isclose(value, RANGES[parameter.key], rtol=0.05, atol=0).any()
        )
        if fixed[n]:
            estimates.append(Estimate(parameter, value, "fixed", None))
        elif undetermined[n] or at_limit or not np.isfinite(widths[n]):
            estimates.append(Estimate(parameter, value, "undetermined", None))
        elif stage.free[n]:
            low = lows[n] if parameter.key == REST_HEAD else max(lows[n], 0.0)
            estimates.append(Estimate(parameter, value, "fitted", (low, highs[n])))
        else:
            estimates.append(Estimate(parameter, value, "read", None))
    return tuple(estimates)
