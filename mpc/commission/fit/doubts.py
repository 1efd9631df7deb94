"""Warnings: the reasons why a fitted aquifer may be wrong, each with its cause."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpc.commission.fit.parameters import REST_HEAD, STORATIVITY, TRANSMISSIVITY, Estimate
from mpc.commission.fit.readings import Choice
from mpc.commission.fit.record import Record
from mpc.commission.fit.search import Stage, leaky_alternative
from mpc.commission.fit.uniformity import Departure
from mpc.config.site import Site
from mpc.physics.aquifer import uniform_response
from mpc.units import HOUR

_DISAGREEMENT = 1.15  # between two values of the transmissivity, as a factor
_WIDE = 1.5  # from a value to the end of its interval, as a factor
_DEEP_DRAWDOWN = 100.0  # m; possible whatever the pump's curve, which may be a placeholder
_MOST_STORATIVITY = 0.5  # no aquifer has more pore space


def impossible(stage: Stage, estimates: Sequence[Estimate]) -> str | None:
    """Why the fitted aquifer cannot exist."""
    model, site = stage.model, stage.model.site
    found = {e.parameter.key: e.value for e in estimates if e.state == "fitted"}
    remedy = "Check the units and signs of flows and heads, and the coordinates."
    if (storativity := found.get(STORATIVITY, 0.0)) > _MOST_STORATIVITY:
        return f"The best fit is not possible: no aquifer has a storativity of {storativity:.2g}. {remedy}"
    for e in estimates:
        if e.parameter.key == REST_HEAD and e.state == "fitted":
            above = e.value - np.nanmax(model.rows.head[:, e.parameter.point])
            if above > _DEEP_DRAWDOWN:
                return (
                    f"The best fit is not possible: the rest head of {e.parameter.tables[-1]} would be "
                    f"{above:,.0f} m above its highest measured head. {remedy}"
                )
    if TRANSMISSIVITY not in found:
        return None
    radii = np.array([well.radius for well in site.wells])
    response = uniform_response(model.aquifer(stage.trial.vector), radii, model.memory.lags[:, None])
    drawdowns = np.einsum("rcw,cw->rw", model.rows.states, model.memory.weights(response)).max(axis=0)
    for well, drawdown, flow in zip(site.wells, drawdowns, model.rows.flow.max(axis=0), strict=True):
        if drawdown > max(_DEEP_DRAWDOWN, *(max(site.pumps[n].type.head) for n in well.pumps)):
            return (
                f"The best fit is not possible: {well.name} would draw down {drawdown:,.0f} m at "
                f"{flow * HOUR:.4g} m³/h, more than its pump can lift. {remedy}"
            )
    return None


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


def on_the_aquifer(
    site: Site, choice: Choice, departure: Departure | None, estimate: Estimate
) -> Iterator[str]:
    """`estimate` is the first one, which is the transmissivity's unless there is a response table."""
    if departure:
        point, well = site.points[departure.point].name, site.wells[departure.well].name
        yield (
            f"The aquifer is not uniform: {point} responds to {'its own pump' if point == well else well} "
            f"{abs(departure.share):.0%} {'more' if departure.share > 0 else 'less'} than the model does. "
            "The fitted values are effective ones, and can be far from the aquifer's mean. "
            "A wrong coordinate, flow meter or aquifer model has the same effect."
        )
    if estimate.parameter.key != TRANSMISSIVITY or estimate.interval is None:
        return
    value, (low, high) = estimate.value, estimate.interval
    shifts = {rival.timing: rival.vector[0] - choice.best.vector[0] for rival in choice.rivals}
    if others := [
        f"{value * np.exp(shift):.3g} with --timing {timing.value}"
        for timing, shift in shifts.items()
        if abs(shift) > np.log(_DISAGREEMENT)
    ]:
        yield (
            "The heads do not show how the log was made, and transmissivity depends on it: it is "
            f"{', and '.join(others)}. Say which holds, or use shorter rows."
        )
    elif high > _WIDE * value and not departure:
        yield (
            f"Transmissivity is only known to lie between {low:.2g} and {high:.2g}, as the heads respond "
            "little to the pumps beside their other movements. Use a monitor, or a longer record."
        )
