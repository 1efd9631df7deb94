"""A well that draws down less than its radius gives, as a gravel pack or fissures let it.

That is a negative linear loss, which the site file holds as a larger, effective radius.
"""

from dataclasses import replace

import numpy as np

from mpc.commission.fit.calibration import Calibration
from mpc.commission.fit.parameters import LINEAR_LOSS, Estimate, Parameters, Status
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances
from mpc.units import Array, Mask

_LARGEST = 50.0  # m; it takes a collector well or a large fissure to act so
_LARGEST_SHARE = 0.25  # of the distance to the nearest well or monitor
_NEGLIGIBLE = 0.01  # of ln T
_BY_CHANCE = 4.0  # a rise in cost of two standard deviations
_SLIGHTLY_WORSE = 0.02  # of the cost


def largest_factors(site: Site, fixed: Mask) -> Array | None:
    """By which factor each well's radius may grow. A response table has no radii."""
    if not isinstance(site.aquifer, UniformAquifer):
        return None
    apart = distances(site)
    np.fill_diagonal(apart, np.inf)
    largest = np.minimum(_LARGEST_SHARE * apart.min(axis=0), _LARGEST)
    return np.where(fixed, 1.0, np.maximum(largest / [well.radius for well in site.wells], 1.0))


def radius_estimates(written: Site, fitted: Site) -> tuple[Estimate, ...]:
    """The radii that grew. They have no interval, as a linear loss can stand in for them."""
    return tuple(
        Estimate(parameter, well.radius, Status.EFFECTIVE)
        for parameter, well in zip(Parameters(written).radii(), fitted.wells, strict=True)
        if well.radius != parameter.written
    )


def with_effective_radii(calibration: Calibration) -> Calibration:
    """The fit with no negative loss left: at the written radii if those do as well, and else at larger."""
    model, start = calibration.model, calibration.solution.vector.copy()
    losses = np.flatnonzero(model.parameters.having(LINEAR_LOSS))
    plain = model.with_terms(radius_factor=None)
    if (start[losses] >= 0).all():
        return replace(calibration, model=plain)
    as_written = calibration.refitted(plain)
    moved = abs(as_written.solution.vector[0] - start[0])
    excess = as_written.cost - calibration.cost - _BY_CHANCE
    if excess < 0 or (excess < _SLIGHTLY_WORSE * calibration.cost and moved < _NEGLIGIBLE):
        return as_written
    # Twice, as loss and radius are alike only once the cone has deviation well beyond the radius.
    for _ in range(2):
        model, vector = calibration.model, calibration.solution.vector
        assert model.terms.radius_factor is not None
        factors = np.exp(-2 * np.pi * np.exp(vector[0]) * np.minimum(vector[losses], 0.0))
        wells = tuple(
            replace(well, radius=well.radius * float(factor))
            for well, factor in zip(model.site.wells, factors, strict=True)
        )
        left = np.maximum(model.terms.radius_factor / factors, 1.0)
        calibration = calibration.refitted(
            model.with_terms(site=replace(model.site, wells=wells), radius_factor=left)
        )
    return calibration.refitted(calibration.model.with_terms(radius_factor=None))
