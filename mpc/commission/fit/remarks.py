"""Notes: what a fit assumed and found, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.commission.fit import parameters as keys
from mpc.commission.fit.background import DRIFT
from mpc.commission.fit.parameters import Estimate
from mpc.commission.fit.record import Record
from mpc.commission.fit.search import Stage
from mpc.commission.fit.timing import Timing
from mpc.units import HOUR

_SLIGHT_NOISE = 0.005  # of the flow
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
    if not record.is_constant_rate:
        yield f"It was taken that {timing.meaning} (--timing {timing.value})."
    if lengths := {
        record.site.wells[well].name: (gaps.end - gaps.start)[gaps.is_long]
        for well, gaps in record.gaps.items()
        if gaps.is_long.any()
    }:
        yield (
            f"There are gaps of up to {max(map(max, lengths.values())) / HOUR:.3g} h in the flows of "
            f"{', '.join(lengths)}. What was pumped then was estimated from the heads that follow."
        )
    if (noise := max(log.noise for log in record.logs.values())) > _SLIGHT_NOISE:
        yield f"The flow meters have up to {noise:.1%} of noise, which was averaged out."


def on_the_background(stage: Stage) -> Iterator[str]:
    model = stage.model
    if model.terms.earlier:
        yield "Pumping before the record shows in the heads, and was estimated with the rest."
    for cause in dict.fromkeys(influence.cause for influence in model.terms.influences):
        swing = model.swing(stage.trial.vector, cause)
        if cause == DRIFT:
            yield f"All heads drift together by {swing:.2f} m, as with seasons; rest heads are the latest."
        else:
            yield f"The {cause} moves the heads by up to {swing:.2f} m."


def on_the_parameters(estimates: Sequence[Estimate]) -> Iterator[str]:
    for e in estimates:
        if e.parameter.key == keys.RADIUS:
            yield (
                f"{e.parameter.tables[-1]} draws down less than its radius_m of {e.parameter.written:g} "
                f"allows, as with a gravel pack or fissures. Its effective radius of {e.value:.2g} m is used."
            )
    if any(e.parameter.key == keys.REST_HEAD and e.interval and np.ptp(e.interval) > 1 for e in estimates):
        yield "Rest heads are uncertain; a record that begins with all pumps at rest settles them."
    for key, needs in _NEEDS.items():
        if open_ := [e for e in estimates if e.state == "undetermined" and e.parameter.key == key]:
            where = "" if key in keys.RANGES else f" of {', '.join(e.parameter.tables[-1] for e in open_)}"
            kept = all(e.value == e.parameter.written for e in open_)
            outcome = "the site file's value is kept" if kept else "the value given is one of many that fit"
            yield f"The data cannot determine {key}{where}; {outcome}. It takes {needs}."
