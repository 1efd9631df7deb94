"""Runs a fit, and holds what it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpc.commission.fit import search
from mpc.commission.fit.history import History
from mpc.commission.fit.parameters import RANGES, REST_HEAD, Parameter
from mpc.commission.fit.record import Record, Timing
from mpc.commission.fit.uncertainty import Uncertainty, unexcited
from mpc.commission.fit.wear import Wear, pump_wear
from mpc.config.site import Site
from mpc.config.units import Array, Mask

State = Literal["fitted", "fixed", "read", "undetermined"]


@dataclass(frozen=True)
class Estimate:
    parameter: Parameter
    value: float
    state: State
    interval: tuple[float, float] | None  # 95 %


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
    model = record.model(record.rows(Timing.BEFORE), 0 if record.is_test else len(record.memory.past))
    fixed = model.parameters.named(fix)
    stage, timing = search.best_timing(record, search.first_stage(model, ~fixed))
    stage = search.without_spikes(stage)
    if record.is_constant_rate:
        stage = search.without_spikes(search.with_static_heads(record, stage, said))
    elif not record.is_test:
        stage = search.with_shortest_past(record, stage)
    if (blind := unexcited(stage.model, stage.free)).any():
        stage = stage.holding(blind)
    stage, open_ = search.settle(stage)
    estimates = _estimates(stage, fixed, open_ | blind)
    used, times = stage.weight > 0, record.history.times[record.chosen]
    held_out = search.held_out_error(stage)
    return Fit(
        estimates=estimates,
        wear=pump_wear(record, timing, used),
        times=times,
        elapsed=history.elapsed,
        measured=record.head,
        modelled=record.head - stage.trial.error,
        used=used,
        held_out_from=float(times[held_out[1]]) if held_out else None,
        held_out_rmse=_rms(held_out[0][held_out[1] :][used[held_out[1] :]]) if held_out else None,
        notes=(*said, *_remarks(record, stage, timing, estimates)),
    )


def _estimates(stage: search.Stage, fixed: Mask, undetermined: Mask) -> tuple[Estimate, ...]:
    parameters = stage.model.parameters
    vector = stage.trial.vector[: len(fixed)]
    widths = Uncertainty(stage.model, stage.trial, stage.weight).half_widths(stage.free)
    values, lows, highs = (parameters.natural(vector + side * widths).tolist() for side in (0, -1, 1))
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


def _remarks(record: Record, stage: search.Stage, timing: Timing, estimates: Sequence[Estimate]) -> list[str]:
    remarks = []
    with_heads = int((~np.isnan(record.history.head)).any(axis=1).sum())
    if len(record.chosen) < with_heads:
        remarks.append(
            f"Every flow counts; heads were taken from {len(record.chosen):,} of {with_heads:,} rows."
        )
    if timing is Timing.SNAPSHOT:
        remarks.append(f"The heads fit clearly better if {timing.value}, so it was read that way.")
    if len(stage.model.earlier):
        remarks.append("Pumping before the record shows in the heads, and was estimated with the rest.")
    if any(e.parameter.key == REST_HEAD and e.interval and np.ptp(e.interval) > 1 for e in estimates):
        remarks.append("Rest heads are uncertain; a record that begins with all pumps at rest settles them.")
    measured = ~np.isnan(record.head)
    if (share := 1 - (stage.weight > 0).sum() / measured.sum()) > 0.1:
        remarks.append(
            f"{share:.0%} of the heads were set aside as spikes: look at --plot before trusting this fit."
        )
    heads = np.where(stage.weight > 0, record.head, np.nan)[:, stage.model.points]
    if np.nansum(stage.trial.error[stage.weight > 0] ** 2) > 0.25 * np.nansum(
        (heads - np.nanmean(heads, 0)) ** 2
    ):
        remarks.append(
            "The model explains little of how the heads move: check names, units, signs and coordinates."
        )
    if (leakage := search.leaky_alternative(record, stage)) is not None:
        remarks.append(
            f'A leaky aquifer fits much better: try model = "hantush" with leakage_factor_m = {leakage:.0f}.'
        )
    for key in dict.fromkeys(e.parameter.key for e in estimates if e.state == "undetermined"):
        open_ = [e for e in estimates if e.state == "undetermined" and e.parameter.key == key]
        where = f" of {', '.join(e.parameter.tables[-1] for e in open_)}" if key not in RANGES else ""
        kept = all(e.value == e.parameter.written for e in open_)
        outcome = "the site file's value is kept" if kept else "the value given is only one of many that fit"
        remarks.append(f"The data cannot determine {key}{where}; {outcome}. It takes {_NEEDS[key]}.")
    return remarks


_NEEDS = {
    "transmissivity_m2_s": "heads that follow clear changes of flow",
    "storativity": "heads in a second well or a monitor, soon after a change of flow",
    "leakage_factor_m": "a record long enough for the drawdown to level off",
    "rest_head_m": "heads measured there, at different flows",
    "linear_loss_s_m2": "heads in the well, at rest and while it pumps",
    "quadratic_loss_s2_m5": "heads in the well at several rates, as in a step test",
}
