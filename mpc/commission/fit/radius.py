"""A well that draws down less than its radius gives, as a gravel pack or fissures let it.

That is a negative linear loss, which the site file holds as a larger, effective radius.
"""

from dataclasses import replace

import numpy as np

from mpc.commission.fit.parameters import LINEAR_LOSS, Estimate, Parameters
from mpc.commission.fit.search import Stage
from mpc.config.site import Site, UniformAquifer
from mpc.physics.aquifer import distances
from mpc.units import Array, Mask

_LARGEST = 50.0  # m
_LARGEST_SHARE = 0.25  # of the distance to the nearest well or monitor
_NEGLIGIBLE = 0.01  # of ln T


def widest(site: Site, fixed: Mask) -> Array | None:
    """By which factor each well's radius may grow. A response table has no radii."""
    if not isinstance(site.aquifer, UniformAquifer):
        return None
    apart = distances(site)
    np.fill_diagonal(apart, np.inf)
    largest = np.minimum(_LARGEST_SHARE * apart.min(axis=0), _LARGEST)
    return np.where(fixed, 1.0, np.maximum(largest / [well.radius for well in site.wells], 1.0))


def estimates(written: Site, fitted: Site) -> tuple[Estimate, ...]:
    """Of the radii that grew. They have no interval, as a linear loss can stand in for them."""
    return tuple(
        Estimate(parameter, well.radius, "effective", None)
        for parameter, well in zip(Parameters(written).radii(), fitted.wells, strict=True)
        if well.radius != parameter.written
    )


def with_effective_radii(stage: Stage) -> Stage:
    """The fit with no negative loss left: at the written radii if those do as well, and else at larger."""
    model, start = stage.model, stage.trial.vector.copy()
    losses = np.flatnonzero(model.parameters.having(LINEAR_LOSS))
    plain = model.varied(widening=None)
    if (start[losses] >= 0).all():
        return replace(stage, model=plain)
    as_written = stage.refitted(plain)
    moved = abs(as_written.trial.vector[0] - start[0])
    if as_written.cost < 1.02 * stage.cost + 4 and (moved < _NEGLIGIBLE or as_written.cost < stage.cost + 4):
        return as_written
    # Twice, as loss and radius are alike only once the cone has spread well beyond the radius.
    for _ in range(2):
        model, vector = stage.model, stage.trial.vector
        assert model.terms.widening is not None
        factors = np.exp(-2 * np.pi * np.exp(vector[0]) * np.minimum(vector[losses], 0.0))
        wells = tuple(
            replace(well, radius=well.radius * float(factor))
            for well, factor in zip(model.site.wells, factors, strict=True)
        )
        left = np.maximum(model.terms.widening / factors, 1.0)
        stage = stage.refitted(model.varied(site=replace(model.site, wells=wells), widening=left))
    return stage.refitted(stage.model.varied(widening=None))
