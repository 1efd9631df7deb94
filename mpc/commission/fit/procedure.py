"""Runs a fit, from a history to estimates with their intervals, notes and warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpc.commission.fit import diagnostics
from mpc.commission.fit.calibration import (
    Calibration,
    first_calibration,
    held_out_error,
    with_simplest_model,
    with_static_heads,
    with_written_values,
    without_spikes,
)
from mpc.commission.fit.effective_radius import largest_factors, radius_estimates, with_effective_radii
from mpc.commission.fit.head_model import HeadModel, ModelTerms
from mpc.commission.fit.history import History
from mpc.commission.fit.notes import notes_on_history, notes_on_parameters, notes_on_stresses
from mpc.commission.fit.observations import Observations
from mpc.commission.fit.parameters import RANGES, REST_HEAD, Estimate, Parameters, Status
from mpc.commission.fit.result import Fit
from mpc.commission.fit.stresses import drift_terms, measured_terms
from mpc.commission.fit.timing import Timing
from mpc.commission.fit.timing_choice import TimingChoice, best_timing
from mpc.commission.fit.uncertainty import unexcited
from mpc.commission.fit.uniformity import clearest_nonuniformity
from mpc.commission.fit.unlogged import before_history
from mpc.commission.fit.wear import pump_wear
from mpc.config.site import Site
from mpc.units import Array, Mask

# Added to the intervals of the aquifer's parameters, as factors. Both come from benchmarks/fit_accuracy.
_INEXACT_FLOWS = 1.025  # noisy meters, or pumps that switch between rows, leave a bias that no error shows
_NOT_UNIFORM = 1.5
_AT_LIMIT = 0.05  # a value this near an end of its range, relatively, was stopped by it


def fit_site(site: Site, history: History, fix: Sequence[str] = (), timing: Timing | None = None) -> Fit:
    """`fix` names the keys that keep the site file's value. A timing that is not known is chosen."""
    notes = list(history.notes)
    observations, fixed = Observations(site, history, notes), Parameters(site).fixed(fix)
    timing = timing or history.timing
    timings = [timing] if timing else observations.timings()
    model = _full_model(observations, timings[0], fixed.radii, notes)
    choice = best_timing(observations, first_calibration(model, ~fixed.parameters), timings)
    calibration, timing = without_spikes(choice.calibration), choice.best.timing
    if observations.is_constant_rate:
        calibration = without_spikes(with_static_heads(observations, calibration, notes))
    elif not observations.is_test:
        calibration = with_simplest_model(calibration)

    if (unobserved := unexcited(calibration.model, calibration.free, calibration.used)).any():
        calibration = calibration.holding(unobserved)
    undetermined = calibration.uncertainty().undetermined(calibration.free)
    calibration = with_written_values(calibration, undetermined)
    held_out = held_out_error(calibration, observations.times)
    calibration = with_effective_radii(calibration)

    nonuniformity = clearest_nonuniformity(calibration, allow_drift=not observations.is_test)
    widths = _half_widths(observations, calibration, choice, is_uniform=nonuniformity is None)
    estimates = _estimates(calibration, widths, fixed.parameters, undetermined | unobserved)
    estimates += radius_estimates(site, calibration.model.site)
    warnings = [*history.warnings, *diagnostics.warnings_on_gaps(observations)]
    warnings += diagnostics.warnings_on_errors(observations, calibration)
    notes += [*notes_on_history(observations, calibration, timing), *notes_on_stresses(calibration)]
    if impossible := diagnostics.why_impossible(calibration, estimates):
        warnings.append(impossible)
        estimates = tuple(map(_withdrawn, estimates))
    else:
        warnings += diagnostics.warnings_on_aquifer(site, choice, nonuniformity, estimates[0])
        warnings += diagnostics.warnings_on_rest_heads(calibration, estimates)
        notes += notes_on_parameters(estimates)
    wear = pump_wear(observations, timing, calibration.used, notes)
    return Fit(
        estimates=estimates,
        wear=wear,
        times=observations.times,
        elapsed=history.elapsed,
        measured=observations.head,
        modelled=observations.head - calibration.solution.error,
        used=calibration.used,
        held_out=held_out,
        notes=tuple(notes),
        warnings=tuple(warnings),
        timing=timing,
        is_possible=impossible is None,
    )


def _full_model(observations: Observations, timing: Timing, fixed_radii: Mask, notes: list[str]) -> HeadModel:
    """With every term that may be needed. A pumping test begins at rest, and is too short for a drift."""
    site, rows, is_test = observations.site, observations.rows(timing), observations.is_test
    points = np.flatnonzero(~np.isnan(observations.head).all(axis=0)).tolist()
    measured = [
        *measured_terms(observations.history.stresses, rows.times, points, 0 if is_test else -1, notes)
    ]
    return HeadModel(
        ModelTerms(
            site,
            observations.basis,
            rows,
            earlier=() if is_test else before_history(observations.logs, observations.basis.earlier_times),
            gaps=observations.during_gaps(timing),
            stress_terms=measured if is_test else measured + drift_terms(rows.times),
            radius_factor=largest_factors(site, fixed_radii),
        )
    )


def _half_widths(
    observations: Observations, calibration: Calibration, choice: TimingChoice, *, is_uniform: bool
) -> Array:
    """Of the 95 % intervals: the scatter's share, and that of what the model had to assume."""
    widths = calibration.uncertainty().half_widths(calibration.free)
    for other in choice.alternatives:
        widths = np.maximum(widths, np.abs(other.vector[: len(widths)] - choice.best.vector[: len(widths)]))
    timing, aquifer = choice.best.timing, slice(calibration.model.parameters.aquifer_count)
    has_noise = any(log.noise for log in observations.logs.values())
    if timing.has_mean_flows or timing is Timing.SNAPSHOTS or has_noise:
        widths[aquifer] = np.hypot(widths[aquifer], np.log(_INEXACT_FLOWS))
    if not is_uniform:
        widths[aquifer] = np.hypot(widths[aquifer], np.log(_NOT_UNIFORM))
    return widths


def _estimates(
    calibration: Calibration, widths: Array, fixed: Mask, undetermined: Mask
) -> tuple[Estimate, ...]:
    parameters = calibration.model.parameters
    vector = calibration.solution.vector[: len(fixed)]
    values, lows, highs = (parameters.natural(v).tolist() for v in (vector, vector - widths, vector + widths))
    estimates = []
    for n, parameter in enumerate(parameters.all):
        value = parameter.written if vector[n] == parameters.written[n] else values[n]
        at_limit = np.isclose(value, RANGES.get(parameter.key, ()), rtol=_AT_LIMIT, atol=0).any()
        if fixed[n]:
            estimates.append(Estimate(parameter, value, Status.FIXED))
        elif undetermined[n] or at_limit or not np.isfinite(widths[n]):
            estimates.append(Estimate(parameter, value, Status.UNDETERMINED))
        elif calibration.free[n]:
            low = lows[n] if parameter.key == REST_HEAD else max(lows[n], 0.0)
            estimates.append(Estimate(parameter, value, Status.FITTED, (low, highs[n])))
        else:
            estimates.append(Estimate(parameter, value, Status.BEFORE_TEST))
    return tuple(estimates)


def _withdrawn(estimate: Estimate) -> Estimate:
    """What an estimate becomes when the fit as a whole is not possible."""
    if estimate.status in (Status.FITTED, Status.EFFECTIVE):
        return replace(estimate, status=Status.UNDETERMINED, interval=None)
    return estimate
