"""The aquifer's unit step response."""

import numpy as np
from scipy.special import exp1, k0

from mpc.config.site import ResponseTable, Site, UniformAquifer
from mpc.units import Array

# W is below 1e-11 where r/B is beyond the first, and the series is where its argument is beyond the second.
_LARGEST_RATIO, _LARGEST_ARGUMENT = 25.0, 40.0
_MOST_TERMS, _LEAST_FACTOR = 60, 1e-14


def leaky_well_function(u: Array, ratio: Array) -> Array:
    """Hantush's W(u, r/B), by the series in exponential integrals and its mirror image for late times."""
    ratio = np.minimum(ratio, _LARGEST_RATIO)
    mirrored = ratio**2 / (4 * u)
    total = _series(np.maximum(u, mirrored).ravel(), np.minimum(u, mirrored).ravel()).reshape(
        np.shape(mirrored)
    )
    return np.asarray(np.maximum(np.where(u >= mirrored, total, 2 * k0(ratio) - total), 0.0))


def _series(large: Array, small: Array) -> Array:
    """Σ (−small)ⁿ/n! · Eₙ₊₁(large). Each sum is left once it has settled."""
    total, at = np.zeros_like(large), np.flatnonzero(large < _LARGEST_ARGUMENT)
    large, small = large[at], small[at]
    integral, decay, factor = exp1(large), np.exp(-large), np.ones_like(large)
    for n in range(1, _MOST_TERMS):
        total[at] += factor * integral
        integral, factor = (decay - large * integral) / n, factor * -small / n
        goes_on = np.abs(factor) > _LEAST_FACTOR
        if not goes_on.any():
            break
        if goes_on.mean() < 0.5:
            at = at[goes_on]
            large, small, integral, decay, factor = np.array([large, small, integral, decay, factor])[
                :, goes_on
            ]
    return total


def uniform_response(aquifer: UniformAquifer, distance: Array, time: Array) -> Array:
    """Drawdown in m per m³/s, `time` seconds after pumping starts. The arguments broadcast."""
    u = distance**2 * aquifer.storativity / (4 * aquifer.transmissivity * time)
    well_function = (
        exp1(u)
        if aquifer.leakage_factor is None
        else leaky_well_function(u, distance / aquifer.leakage_factor)
    )
    return np.asarray(well_function / (4 * np.pi * aquifer.transmissivity))


def table_response(table: ResponseTable, times: Array) -> Array:
    """Straight lines in log time, as a well's drawdown nearly is, so the last one runs on past the end.

    Before the first row, the first line runs backward, but drawdown stays above the line from zero.
    """
    known = table.times > 0
    rows, drawdown = table.times[known], table.drawdown[known]
    if len(rows) == 1:
        return np.asarray(np.minimum(times / rows[0], 1.0)[:, None, None] * drawdown[0])
    slopes = np.diff(drawdown, axis=0) / np.diff(np.log(rows))[:, None, None]
    # Over the last doubling of time, so that rounding in two close rows does not set the tail.
    back = int(np.clip(np.searchsorted(rows, rows[-1] / 2, side="right") - 1, 0, len(rows) - 2))
    tail = np.maximum(drawdown[-1] - drawdown[back], 0.0) / np.log(rows[-1] / rows[back])
    row = np.maximum(np.searchsorted(rows, times, side="right") - 1, 0)
    slope = np.concatenate([slopes, tail[None]])[row]
    response: Array = drawdown[row] + slope * np.log(times / rows[row])[:, None, None]
    early = times < rows[0]
    response[early] = np.clip(
        response[early], (times[early] / rows[0])[:, None, None] * drawdown[0], drawdown[0]
    )
    return response


def distances(site: Site) -> Array:
    """(point, well). A well's distance from itself is its radius."""
    places = np.array([complex(point.x, point.y) for point in site.points])
    between: Array = np.abs(places[:, None] - places[: len(site.wells)])
    np.fill_diagonal(between, [well.radius for well in site.wells])
    return between


def step_response(site: Site, times: Array) -> Array:
    """U[time, point, well]: drawdown in m per m³/s at each of `times` (above 0) after a well starts."""
    if isinstance(site.aquifer, ResponseTable):
        return table_response(site.aquifer, times)
    return uniform_response(site.aquifer, distances(site), times[:, None, None])
