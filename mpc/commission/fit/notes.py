"""Notes: what a fit assumed and found, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.commission.fit import parameters as keys
from mpc.commission.fit.calibration import Calibration
from mpc.commission.fit.observations import Observations
from mpc.commission.fit.parameters import Estimate, Status
from mpc.commission.fit.stresses import DRIFT
from mpc.commission.fit.timing import Timing
from mpc.units import HOUR

_SLIGHT_NOISE = 0.005  # of the flow; less is not worth a note
_WIDE_REST_HEAD = 1.0  # m, of its interval
_DATA_NEEDED = {
    keys.TRANSMISSIVITY: "heads that follow clear changes of flow",
    keys.STORATIVITY: "heads in a second well or a monitor, soon after a change of flow",
    keys.LEAKAGE: "a record long enough for the drawdown to level off",
    keys.REST_HEAD: "heads measured there",
    keys.LINEAR_LOSS: "heads in the well, at rest and while it pumps",
    keys.QUADRATIC_LOSS: "heads in the well at several rates, as in a step test",
}


def notes_on_history(observations: Observations, calibration: Calibration, timing: Timing) -> Iterator[str]:
    with_heads = int((~np.isnan(observations.history.head)).any(axis=1).sum())
    if len(observations.chosen) < with_heads:
        yield f"Every flow counts; heads were taken from {len(observations.chosen):,} of {with_heads:,} rows."
    if (heads := int(calibration.used.sum())) <= calibration.free.sum():
        yield f"There are too few heads ({heads}) for {calibration.free.sum()} values: use a longer record."
    if not observations.is_constant_rate:
        yield f"It was taken that {timing.meaning} (--timing {timing.value})."
    if lengths := {
        observations.site.wells[well].name: (gaps.end - gaps.start)[gaps.is_long]
        for well, gaps in observations.gaps.items()
        if gaps.is_long.any()
    }:
        yield (
            f"There are gaps of up to {max(map(max, lengths.values())) / HOUR:.3g} h in the flows of "
            f"{', '.join(lengths)}. What was pumped then was estimated from the heads that follow."
        )
    if (noise := max(log.noise for log in observations.logs.values())) > _SLIGHT_NOISE:
        yield f"The flow meters have up to {noise:.1%} of noise, which was averaged out."


def notes_on_stresses(calibration: Calibration) -> Iterator[str]:
    model = calibration.model
    if model.terms.earlier:
        yield "Pumping before the record shows in the heads, and was estimated with the rest."
    for cause in dict.fromkeys(term.cause for term in model.terms.stress_terms):
        effect = model.stress_effect(calibration.solution.vector, cause)
        if cause == DRIFT:
            yield f"All heads drift together by {effect:.2f} m, as with seasons; rest heads are the latest."
        else:
            yield f"The {cause} moves the heads by up to {effect:.2f} m."


def notes_on_parameters(estimates: Sequence[Estimate]) -> Iterator[str]:
    for e in estimates:
        if e.parameter.key == keys.RADIUS:
            yield (
                f"{e.parameter.tables[-1]} draws down less than its radius_m of {e.parameter.written:g} "
                f"allows, as with a gravel pack or fissures. Its effective radius of {e.value:.2g} m is used."
            )
    if any(
        e.parameter.key == keys.REST_HEAD and e.interval and np.ptp(e.interval) > _WIDE_REST_HEAD
        for e in estimates
    ):
        yield "Rest heads are uncertain; a record that begins with all pumps at rest settles them."
    for key, needs in _DATA_NEEDED.items():
        if undetermined := [
            e for e in estimates if e.status is Status.UNDETERMINED and e.parameter.key == key
        ]:
            where = (
                "" if key in keys.RANGES else f" of {', '.join(e.parameter.tables[-1] for e in undetermined)}"
            )
            kept = all(e.value == e.parameter.written for e in undetermined)
            outcome = "the site file's value is kept" if kept else "the value given is one of many that fit"
            yield f"The data cannot determine {key}{where}; {outcome}. It takes {needs}."
