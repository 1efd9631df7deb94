"""Where to draw the nodes that the site file gives no coordinates.

The lengths of the paths through the pipes give the network a shape (landmark multidimensional scaling).
That shape is turned to fit the nodes that have coordinates, and then bent until it meets them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from mpc.config.site import Site
from mpc.units import Array, Indexes

_LANDMARKS = 40
_SHORTEST = 1.0  # m. A valve has no length
# The length at which the pipe to a tank or an outlet is drawn, as a share of the field's size. At its true
# length, a long main would leave the wells no room, and a short one would hide its end.
_LAST_PIPE = (0.08, 0.2)
_DIRECTIONS, _POINTS_PER_PIPE = 24, 10  # in the search for a clear spot
_SLACK = 1e-12  # of a spring that holds each node, so that a part with no coordinates has a place too


def _given(site: Site) -> dict[str, tuple[float, float]]:
    wells = {well.name: (well.x, well.y) for well in site.wells}
    pumps = {pump.node: wells[site.wells[pump.well].name] for pump in site.pumps}
    return {**pumps, **wells, **site.positions}


def _unplaced_ends(site: Site) -> list[str]:
    names = [*(tank.name for tank in site.tanks if tank.area), *(outlet.name for outlet in site.outlets)]
    return [name for name in names if name not in site.positions]


def _lengths(site: Site, index: dict[str, int], size: float) -> sparse.csr_array:
    """The length to draw between each two nodes that a pipe joins."""
    ends = set(_unplaced_ends(site))
    lengths = {}
    for pipe in site.pipes:
        is_last = pipe.start in ends or pipe.end in ends
        length = np.clip(pipe.length, *np.multiply(_LAST_PIPE, size)) if is_last else pipe.length
        for pair in ((index[pipe.start], index[pipe.end]), (index[pipe.end], index[pipe.start])):
            lengths[pair] = max(length, _SHORTEST)
    starts, stops = np.array(list(lengths), dtype=np.int32).T
    return sparse.csr_array((list(lengths.values()), (starts, stops)), shape=(len(index), len(index)))


def _shape(lengths: sparse.csr_array) -> Array:
    """Places whose distances are near those along the pipes."""
    landmarks, paths = [0], [dijkstra(lengths, indices=0)]
    while len(landmarks) < min(_LANDMARKS, len(paths[0])):
        landmarks.append(int(np.min(paths, axis=0).argmax()))
        paths.append(dijkstra(lengths, indices=landmarks[-1]))
    distance = np.array(paths)
    squared = np.minimum(distance, distance[np.isfinite(distance)].max()) ** 2
    among = squared[:, landmarks]
    centred = among - among.mean(axis=0) - among.mean(axis=1, keepdims=True) + among.mean()
    spread, directions = (part[..., -2:] for part in np.linalg.eigh(-centred / 2))
    # A network that is one line has no second direction.
    axes = directions * (spread > _SHORTEST) / np.sqrt(np.maximum(spread, _SHORTEST))
    return np.asarray(-(squared.T - among.mean(axis=0)) @ axes / 2)


def _turned(shape: Array, fixed: Indexes, given: Array) -> Array:
    """The shape, moved, turned or mirrored to lie nearest to the given places (Procrustes).

    It is never enlarged.
    """
    shape, middle = shape - shape[fixed].mean(axis=0), given.mean(axis=0)
    left, _, right = np.linalg.svd(shape[fixed].T @ (given - middle))
    ours, theirs = np.linalg.norm(shape[fixed]), np.linalg.norm(given - middle)
    return np.asarray(middle + shape @ left @ right * (theirs / ours if 0 < theirs < ours else 1.0))


def _clear_spot(places: Array, lengths: sparse.csr_array, end: int) -> Array:
    """For a node with one pipe: the place at that pipe's length which is furthest from the other pipes."""
    first = lengths.indptr[end]
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    spots = places[lengths.indices[first]] + lengths.data[first] * np.stack(
        [np.cos(angles), np.sin(angles)], 1
    )
    starts, stops = lengths.nonzero()
    others = (starts <= stops) & (starts != end) & (stops != end)
    if not others.any():
        return np.asarray(spots[0])
    taken = np.linspace(places[starts[others]], places[stops[others]], _POINTS_PER_PIPE).reshape(-1, 2)
    return np.asarray(spots[KDTree(taken).query(spots)[0].argmax()])


def node_places(site: Site) -> dict[str, tuple[float, float]]:
    """The place of every end of a pipe, in the wells' coordinates."""
    names = list(dict.fromkeys(end for pipe in site.pipes for end in (pipe.start, pipe.end)))
    known = _given(site)
    is_fixed = np.array([name in known for name in names])
    if is_fixed.all():
        return {name: known[name] for name in names}
    fixed, free = np.flatnonzero(is_fixed), np.flatnonzero(~is_fixed)
    given = np.array([known[names[n]] for n in fixed], dtype=float)
    size = float(np.ptp(given, axis=0).max()) or sum(pipe.length for pipe in site.pipes)
    lengths = _lengths(site, {name: n for n, name in enumerate(names)}, size)
    places = _turned(_shape(lengths), fixed, given)
    # The pipes pass on each fixed node's move like springs, of which the short ones are the stiffest.
    stiffness = sparse.csr_array(
        laplacian(sparse.csr_array((1 / lengths.data, lengths.indices, lengths.indptr)))
    )
    among_free = stiffness[free][:, free] + _SLACK * sparse.identity(len(free))
    places[free] -= splu(among_free.tocsc()).solve(stiffness[free][:, fixed] @ (given - places[fixed]))
    places[fixed] = given
    for end in (names.index(name) for name in _unplaced_ends(site) if name in names):
        if lengths.indptr[end + 1] - lengths.indptr[end] == 1:
            places[end] = _clear_spot(places, lengths, end)
    return {name: (x, y) for name, (x, y) in zip(names, places.tolist(), strict=True)}
