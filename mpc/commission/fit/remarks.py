"""What a user should know before trusting a fit, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.commission.fit import parameters as keys
from mpc.commission.fit.parameters import Estimate
from mpc.commission.fit.record import Record, Timing
from mpc.commission.fit.search import Stage, leaky_alternative

_NEEDS = {
    keys.TRANSMISSIVITY: "heads that follow clear changes of flow",
    keys.STORATIVITY: "heads in a second well or a monitor, soon after a change of flow",
    keys.LEAKAGE: "a record long enough for the drawdown to level off",
    keys.REST_HEAD: "heads measured there",
    keys.LINEAR_LOSS: "heads in the well, at rest and while it pumps",
    keys.QUADRATIC_LOSS: "heads in the well at several rates, as in a step test",
}


def on_the_record(record: Record, stage: Stage, timing: Timing) -> Iterator[str]:
    with_heads = int((~np.isnan(record.history.head)).any(axis=1).sum())
    if len(record.chosen) < with_heads:
        yield f"Every flow counts; heads were taken from {len(record.chosen):,} of {with_heads:,} rows."
    if (heads := int((stage.weight > 0).sum())) <= stage.free.sum():
        yield f"There are too few heads ({heads}) for {stage.free.sum()} values: use a longer record."
    if timing is Timing.SNAPSHOT:
        yield f"The heads fit clearly better if {timing.value}, so it was read that way."
    if stage.model.epochs:
        yield "Pumping before the record shows in the heads, and was estimated with the rest."
    if stage.model.drifts:
        swing = np.ptp(stage.model.drift(stage.trial.vector))
        yield f"All heads drift together by {swing:.2f} m, as with seasons; rest heads are the latest."


def on_the_errors(record: Record, stage: Stage) -> Iterator[str]:
    points, used = stage.model.points, stage.weight > 0
    if (share := 1 - used.sum() / (~np.isnan(record.head)).sum()) > 0.1:
        yield f"{share:.0%} of the heads were set aside as spikes: look at --plot before trusting this fit."
    heads, errors = (np.where(used, values, np.nan)[:, points] for values in (record.head, stage.trial.error))
    if np.nansum(errors**2) >= 0.25 * np.nansum((heads - np.nanmean(heads, axis=0)) ** 2):
        yield "The model explains little of how the heads move: check names, units, signs and coordinates."
        return
    sizes = np.sqrt(np.nanmean(errors**2, axis=0))
    if len(odd := points[sizes > max(5 * np.median(sizes), 0.1)]):
        names = ", ".join(record.site.points[point].name for point in odd)
        yield f"The fit is much worse at {names} than elsewhere: check the sensor and the coordinates."
    if (leakage := leaky_alternative(record, stage)) is not None:
        yield f'A leaky aquifer fits far better: try model = "hantush" with leakage_factor_m = {leakage:.0f}.'


def on_the_parameters(estimates: Sequence[Estimate]) -> Iterator[str]:
    if any(e.parameter.key == keys.REST_HEAD and e.interval and np.ptp(e.interval) > 1 for e in estimates):
        yield "Rest heads are uncertain; a record that begins with all pumps at rest settles them."
    for key, needs in _NEEDS.items():
        if open_ := [e for e in estimates if e.state == "undetermined" and e.parameter.key == key]:
            where = "" if key in keys.RANGES else f" of {', '.join(e.parameter.tables[-1] for e in open_)}"
            kept = all(e.value == e.parameter.written for e in open_)
            outcome = "the site file's value is kept" if kept else "the value given is one of many that fit"
            yield f"The data cannot determine {key}{where}; {outcome}. It takes {needs}."
