"""Warnings: the reasons why a fitted aquifer may be wrong, each with its cause."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.commission.fit.calibration import Calibration, leaky_alternative
from mpc.commission.fit.observations import Observations
from mpc.commission.fit.parameters import (
    LINEAR_LOSS,
    REST_HEAD,
    STORATIVITY,
    TRANSMISSIVITY,
    Estimate,
    Status,
)
from mpc.commission.fit.timing_choice import TimingChoice
from mpc.commission.fit.uniformity import Nonuniformity
from mpc.config.site import Site
from mpc.physics.aquifer import uniform_response
from mpc.units import HOUR

_DISAGREEMENT = 1.15  # between two values of the transmissivity, as a factor
_WIDE = 1.5  # from a value to the end of its interval, as a factor
_DEEP_DRAWDOWN = 100.0  # m; possible whatever the pump's curve, which may be a placeholder
_MOST_STORATIVITY = 0.5  # no aquifer has more pore space
_MANY_SPIKES = 0.1  # of the heads; sensors fail less often, so the model is at fault
_MANY_IN_GAPS = 0.2  # of the rows with heads; estimating that much of a flow can double the storativity
_MUCH_UNEXPLAINED = 0.25  # of the heads' variance
_ODD_ERROR = 5.0  # times the median point's
_LEAST_ODD_ERROR = 0.1  # m; a smaller one is no concern, however well the others fit


def why_impossible(calibration: Calibration, estimates: Sequence[Estimate]) -> str | None:
    """The reason why the fitted aquifer cannot exist, if there is one."""
    model, site = calibration.model, calibration.model.site
    fitted = {e.parameter.key for e in estimates if e.status is Status.FITTED}
    remedy = "Check the units and signs of flows and heads, and the coordinates."
    for e in estimates:
        # Also if it is undetermined, since it would be written in place of the site file's.
        if e.parameter.key == STORATIVITY and e.parameter.written != e.value > _MOST_STORATIVITY:
            return (
                f"The best fit is not possible: no aquifer has a storativity of {e.value:.2g}. {remedy} "
                "If they are right, the aquifer may be far from uniform: "
                "add a monitor's heads, or use --fix storativity."
            )
        if e.parameter.key == REST_HEAD and e.status is Status.FITTED:
            above = e.value - np.nanmax(model.rows.head[:, e.parameter.point])
            if above > _DEEP_DRAWDOWN:
                return (
                    f"The best fit is not possible: the rest head of {e.parameter.tables[-1]} would be "
                    f"{above:,.0f} m above its highest measured head. {remedy}"
                )
    if TRANSMISSIVITY not in fitted:
        return None
    radii = np.array([well.radius for well in site.wells])
    response = uniform_response(model.aquifer(calibration.solution.vector), radii, model.basis.lags[:, None])
    drawdowns = np.einsum("rcw,cw->rw", model.rows.states, model.basis.weights(response)).max(axis=0)
    for well, drawdown, flow in zip(site.wells, drawdowns, model.rows.flow.max(axis=0), strict=True):
        if drawdown > max(_DEEP_DRAWDOWN, *(max(site.pumps[n].type.head) for n in well.pumps)):
            return (
                f"The best fit is not possible: {well.name} would draw down {drawdown:,.0f} m at "
                f"{flow * HOUR:.4g} m³/h, more than its pump can lift. {remedy}"
            )
    return None


def warnings_on_gaps(observations: Observations) -> Iterator[str]:
    history = observations.history
    times, shares = history.times[~np.isnan(history.head).all(axis=1)], {}
    for well, gaps in observations.gaps.items():
        start, end = (np.searchsorted(times, edge[gaps.is_long]) for edge in (gaps.start, gaps.end))
        if (share := (end - start).sum() / len(times)) > _MANY_IN_GAPS:
            shares[observations.site.wells[well].name] = share
    if shares:
        yield (
            f"The flows of {', '.join(shares)} are missing in up to {max(shares.values()):.0%} of the rows "
            "with heads, so the aquifer may lie outside its intervals. Export every flow at a fixed "
            "interval, whether it changes or not, or fit a period without the gaps."
        )


def warnings_on_errors(observations: Observations, calibration: Calibration) -> Iterator[str]:
    points, used = calibration.model.points, calibration.used
    if (share := 1 - used.sum() / (~np.isnan(observations.head)).sum()) > _MANY_SPIKES:
        yield f"{share:.0%} of the heads were set aside as spikes: look at --plot before trusting this fit."
    heads, errors = (
        np.where(used, values, np.nan)[:, points]
        for values in (observations.head, calibration.solution.error)
    )
    if np.nansum(errors**2) >= _MUCH_UNEXPLAINED * np.nansum((heads - np.nanmean(heads, axis=0)) ** 2):
        yield "The model explains little of how the heads move: check names, units, signs and coordinates."
        return
    sizes = np.sqrt(np.nanmean(errors**2, axis=0))
    if len(odd := points[sizes > max(_ODD_ERROR * np.median(sizes), _LEAST_ODD_ERROR)]):
        names = ", ".join(observations.site.points[point].name for point in odd)
        yield f"The fit is much worse at {names} than elsewhere: check the sensor and the coordinates."
    if (leakage := leaky_alternative(calibration)) is not None:
        yield f'A leaky aquifer fits far better: try model = "hantush" with leakage_factor_m = {leakage:.0f}.'


def warnings_on_rest_heads(calibration: Calibration, estimates: Sequence[Estimate]) -> Iterator[str]:
    """A well that always pumps at one rate shows only its rest head less its loss."""

    def having(key: str, status: Status) -> set[str]:
        return {e.parameter.tables[-1] for e in estimates if (e.parameter.key, e.status) == (key, status)}

    unknown = having(REST_HEAD, Status.FITTED) & having(LINEAR_LOSS, Status.UNDETERMINED)
    wells = zip(calibration.model.site.wells, calibration.model.rows.flow.min(axis=0), strict=True)
    if names := [well.name for well, least_flow in wells if well.name in unknown and least_flow > 0]:
        yield (
            f"The rest head of {', '.join(names)} holds only if the site file's well losses are right, as "
            "the pump never rests. Add a period with it at rest, or enter a measured one and use --fix."
        )


def warnings_on_aquifer(
    site: Site, choice: TimingChoice, nonuniformity: Nonuniformity | None, estimate: Estimate
) -> Iterator[str]:
    """`estimate` is the first one, which is the transmissivity's unless there is a response table."""
    if nonuniformity:
        point, well = site.points[nonuniformity.point].name, site.wells[nonuniformity.well].name
        share = nonuniformity.share
        # Beyond 100 %, the modelled response is too small for a share of it to mean much.
        amount = f"{f'{abs(share):.0%}' if abs(share) < 1 else 'far'} {'more' if share > 0 else 'less'}"
        yield (
            f"The aquifer is not uniform: {point} responds to {'its own pump' if point == well else well} "
            f"{amount} than the model does. "
            "The fitted values are effective ones, and can be far from the aquifer's mean. "
            "A wrong coordinate, flow meter or aquifer model has the same effect."
        )
    if estimate.parameter.key != TRANSMISSIVITY or estimate.interval is None:
        return
    value, (low, high) = estimate.value, estimate.interval
    shifts = {
        alternative.timing: alternative.vector[0] - choice.best.vector[0]
        for alternative in choice.alternatives
    }
    if others := [
        f"{value * np.exp(shift):.3g} with --timing {timing.value}"
        for timing, shift in shifts.items()
        if abs(shift) > np.log(_DISAGREEMENT)
    ]:
        yield (
            "The heads do not show how the log was made, and transmissivity depends on it: it is "
            f"{', and '.join(others)}. Say which holds, or use shorter rows."
        )
    elif high > _WIDE * value and not nonuniformity:
        yield (
            f"Transmissivity is only known to lie between {low:.2g} and {high:.2g}, as the heads respond "
            "little to the pumps beside their other movements. Use a monitor, or a longer record."
        )
