"""Where to draw the junctions and the outlet, which have no coordinates in the site file."""

import numpy as np

from mpc.config.site import OUTLET, Site
from mpc.units import Array


def _settle(site: Site, fixed: dict[str, Array]) -> dict[str, Array]:
    """Pipes pull like springs, and a short pipe pulls hard."""
    ends = dict.fromkeys(end for pipe in site.pipes for end in (pipe.start, pipe.end))
    free = {name: row for row, name in enumerate(end for end in ends if end not in fixed)}
    stiffness, pull = np.zeros((len(free), len(free))), np.zeros((len(free), 2))
    for pipe in site.pipes:
        weight = 1 / float(np.clip(pipe.length, 1.0, 1e5))
        for near, far in ((pipe.start, pipe.end), (pipe.end, pipe.start)):
            if near not in free:
                continue
            stiffness[free[near], free[near]] += weight
            if far in free:
                stiffness[free[near], free[far]] -= weight
            else:
                pull[free[near]] += weight * fixed[far]
    return fixed | dict(zip(free, np.linalg.solve(stiffness, pull), strict=True))


def node_places(site: Site) -> dict[str, Array]:
    """Every end of a pipe, in the wells' coordinates. The outlet goes where it is clear of the rest."""
    wells = {well.name: np.array([well.x, well.y]) for well in site.wells}
    loose = _settle(site, wells)
    near = loose[OUTLET]
    taken = np.vstack([np.linspace(loose[pipe.start], loose[pipe.end], 20) for pipe in site.pipes])
    size = max(float(np.ptp(taken, axis=0).max()), 1.0)
    length = min(pipe.length for pipe in site.pipes if OUTLET in (pipe.start, pipe.end))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    spots = near + np.clip(length, 0.06 * size, 0.15 * size) * np.stack([np.cos(angles), np.sin(angles)], 1)
    clearance = np.linalg.norm(spots[:, None] - taken, axis=-1).min(axis=1)
    # Of spots that are equally clear, the one furthest out.
    outward = np.linalg.norm(spots - taken.mean(axis=0), axis=1)
    return _settle(site, wells | {OUTLET: spots[(clearance + 0.1 * outward).argmax()]})
