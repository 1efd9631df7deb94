"""Runs a fit, and holds what it found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpc.commission.fit import background, doubts, radius, remarks, search
from mpc.commission.fit.history import History
from mpc.commission.fit.model import Model, Terms
from mpc.commission.fit.parameters import RANGES, REST_HEAD, TRANSMISSIVITY, Estimate, Parameters
from mpc.commission.fit.readings import Choice, best_timing
from mpc.commission.fit.record import Record
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.uncertainty import Uncertainty, unexcited
from mpc.commission.fit.uniformity import clearest_departure
from mpc.commission.fit.unlogged import before_record
from mpc.commission.fit.wear import Wear, pump_wear
from mpc.config.site import Site
from mpc.units import Array, Mask

# Added to the intervals of the aquifer's parameters, as factors. Both come from benchmarks/fit_accuracy.
_INEXACT_FLOWS = 1.025  # noisy meters, or pumps that switch between rows, leave a bias that no error shows
_NOT_UNIFORM = 1.5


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
    warnings: tuple[str, ...]
    timing: Timing
    is_possible: bool

    def rmse(self, point: int | slice = slice(None)) -> float | None:
        return _rms((self.measured - self.modelled)[:, point][self.used[:, point]])

    @property
    def spikes(self) -> Mask:
        return ~np.isnan(self.measured) & ~self.used

    @property
    def is_usable(self) -> bool:
        """Without a transmissivity from the data or the site file, no other value means anything."""
        return self.is_possible and not any(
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
            "undetermined": [e.parameter.name for e in self.estimates if e.state == "undetermined"],
            "rmse_m": self.rmse(),
            "held_out_rmse_m": self.held_out_rmse,
            "heads": int(self.used.sum()),
            "spikes": int(self.spikes.sum()),
            "timing": self.timing.value,
            "notes": self.notes + self.warnings,
            "warnings": self.warnings,
        }


def _rms(errors: Array) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def fit_site(
    site: Site,
    history: History,
    fix: Sequence[str] = (),
    notes: Sequence[str] = (),
    timing: Timing | None = None,
) -> Fit:
    """`fix` names the keys that keep the site file's value; `notes` are passed on."""
    said = list(notes)
    record = Record(site, history, said)
    fixed, fixed_radii = Parameters(site).named(fix)
    timings = [timing] if timing else record.timings()
    model = _richest_model(record, timings[0], fixed_radii, said)
    choice = best_timing(record, search.first_stage(model, ~fixed), timings)
    stage, timing = search.without_spikes(choice.stage), choice.best.timing
    if record.is_constant_rate:
        stage = search.without_spikes(search.with_static_heads(record, stage, said))
    elif not record.is_test:
        stage = search.with_simplest_background(stage)
    if (blind := unexcited(stage.model, stage.free, stage.weight > 0)).any():
        stage = stage.holding(blind)
    stage, open_ = search.settle(stage)
    held_out = search.held_out_error(stage)
    stage = radius.with_effective_radii(stage)
    departure = clearest_departure(stage, allow_drift=not record.is_test)
    widths = _half_widths(record, stage, choice, is_uniform=departure is None)
    estimates = _estimates(stage, widths, fixed, open_ | blind)
    estimates += radius.estimates(site, stage.model.site)
    warnings = [*doubts.on_the_errors(record, stage)]
    said += [*remarks.on_the_record(record, stage, timing), *remarks.on_the_background(stage)]
    if impossible := doubts.impossible(stage, estimates):
        warnings.append(impossible)
        estimates = tuple(
            replace(e, state="undetermined", interval=None) if e.state in ("fitted", "effective") else e
            for e in estimates
        )
    else:
        warnings += doubts.on_the_aquifer(site, choice, departure, estimates[0])
        said += remarks.on_the_parameters(estimates)
    used, times = stage.weight > 0, record.times
    wear = pump_wear(record, timing, used, said)
    return Fit(
        estimates=estimates,
        wear=wear,
        times=times,
        elapsed=history.elapsed,
        measured=record.head,
        modelled=record.head - stage.trial.error,
        used=used,
        held_out_from=float(times[held_out[1]]) if held_out else None,
        held_out_rmse=_rms(held_out[0]) if held_out else None,
        notes=tuple(said),
        warnings=tuple(warnings),
        timing=timing,
        is_possible=impossible is None,
    )


def _richest_model(record: Record, timing: Timing, fixed_radii: Mask, notes: list[str]) -> Model:
    """A pumping test begins at rest, and is too short for a drift."""
    site, rows, is_test = record.site, record.rows(timing), record.is_test
    points = np.flatnonzero(~np.isnan(record.head).all(axis=0)).tolist()
    influences = [
        *background.stresses(record.history.stresses, rows.times, points, 0 if is_test else -1, notes)
    ]
    return Model(
        Terms(
            site,
            record.memory,
            rows,
            earlier=() if is_test else before_record(record.logs, record.memory.epochs),
            gaps=record.during_gaps(timing),
            influences=influences if is_test else influences + background.drift(rows.times),
            widening=radius.widest(site, fixed_radii),
        )
    )


def _half_widths(record: Record, stage: search.Stage, choice: Choice, *, is_uniform: bool) -> Array:
    """Of the 95 % intervals: the scatter's share, and that of what the model had to assume."""
    widths = Uncertainty(stage.model, stage.trial, stage.weight).half_widths(stage.free)
    for rival in choice.rivals:
        widths = np.maximum(widths, np.abs(rival.vector[: len(widths)] - choice.best.vector[: len(widths)]))
    timing, aquifer = choice.best.timing, slice(stage.model.parameters.aquifer_count)
    if timing.has_mean_flows or timing is Timing.SNAPSHOTS or any(log.noise for log in record.logs.values()):
        widths[aquifer] = np.hypot(widths[aquifer], np.log(_INEXACT_FLOWS))
    if not is_uniform:
        widths[aquifer] = np.hypot(widths[aquifer], np.log(_NOT_UNIFORM))
    return widths


def _estimates(stage: search.Stage, widths: Array, fixed: Mask, undetermined: Mask) -> tuple[Estimate, ...]:
    parameters = stage.model.parameters
    vector = stage.trial.vector[: len(fixed)]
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
