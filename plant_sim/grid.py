"""Finite-difference grids, solved for the drawdown after each well starts at 1 m³/s.

A uniform aquifer is the same in every direction, so its grid is one of rings around the well. A
heterogeneous one needs a plan grid, whose cells are too coarse for the cone at a well: the rings
supply what it misses there. Both reach so far that their edge is not felt in a century.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from mpc.config.site import Site, UniformAquifer
from mpc.units import DAY, Array

CENTURY = 36525 * DAY
_RING_GROWTH = 1.1  # the ratio of each ring's radius to the one inside it
_CORE_CELLS = 30  # across the field, in the plan grid
_CELL_GROWTH = 1.45  # the ratio of neighbouring cells' sizes outside the field
_LEAST_SPAN = 100.0  # m, of the plan grid's core
_WAVES = 64  # random cosines, whose sum makes the patches
_PATCHES_ACROSS = 4  # about this many patches span the field


def _reach(aquifer: UniformAquifer) -> float:
    """The distance at which a century of pumping is hardly felt."""
    return float(4 * np.sqrt(aquifer.transmissivity / aquifer.storativity * CENTURY))


def _leakance(aquifer: UniformAquifer) -> float:
    return aquifer.transmissivity / aquifer.leakage_factor**2 if aquifer.leakage_factor else 0.0


def _step_response(storage: Array, conductance: Array, source: Array, seen: Array, times: Array) -> Array:
    """Solve `storage·ds/dt + conductance·s = source` exactly in time, and return `seen·s` by time."""
    constants, shapes = linalg.eigh(storage, conductance)
    risen = -np.expm1(-times[:, None] / np.maximum(constants, 1e-9))
    return np.asarray(risen * (source @ shapes) @ (seen @ shapes).T)


def _chain(links: Array) -> Array:
    """The conductance matrix of cells in a row, each linked to the next, and the last to a fixed head."""
    between = np.diag(links[:-1], 1)
    return np.asarray(np.diag(links + np.append(0.0, links[:-1])) - between - between.T)


def ring_response(aquifer: UniformAquifer, distances: Array, times: Array) -> Array:
    """The drawdown on a grid of rings, shaped (time, and then as `distances`)."""
    inner, outer = distances.min() / 10, _reach(aquifer) + 10 * distances.max()
    count = int(np.log(outer / inner) / np.log(_RING_GROWTH)) + 1
    radii = inner * _RING_GROWTH ** np.arange(count)
    areas = np.pi * np.diff(radii**2 * _RING_GROWTH, prepend=0.0)
    links = np.full(count, 2 * np.pi * aquifer.transmissivity / np.log(_RING_GROWTH))
    conductance = _chain(links) + np.diag(_leakance(aquifer) * areas)
    rings = np.eye(count)
    drawdown = _step_response(np.diag(aquifer.storativity * areas), conductance, rings[0], rings, times)
    return np.asarray(CubicSpline(np.log(radii), drawdown, axis=1)(np.log(distances)))


@dataclass(frozen=True, eq=False)
class PlanGrid:
    """Square cells over the field, and ever larger ones around it. `x` and `y` are their centres."""

    x: Array
    y: Array
    cell: float
    span: float

    @classmethod
    def around(cls, places: Array, aquifer: UniformAquifer) -> "PlanGrid":
        span = max(float(np.ptp(places, axis=0).max()), _LEAST_SPAN)
        cell = span / _CORE_CELLS
        count = int(np.log(1 + (_reach(aquifer) + 10 * span) / cell) / np.log(_CELL_GROWTH))
        margin = cell * np.cumsum(_CELL_GROWTH ** np.arange(count))

        def axis(along: Array) -> Array:
            core = np.arange(along.min() - 2 * cell, along.max() + 3 * cell, cell)
            return np.concatenate([core[0] - margin[::-1], core, core[-1] + margin])

        return cls(axis(places[:, 0]), axis(places[:, 1]), cell, span)

    def shares(self, places: Array) -> Array:
        """The weights that spread each place over its four nearest cells, shaped (cell, place)."""

        def along(centres: Array, positions: Array) -> Array:
            return np.array([np.interp(positions, centres, unit) for unit in np.eye(len(centres))])

        product = along(self.x, places[:, 0])[:, None] * along(self.y, places[:, 1])
        return np.asarray(product.reshape(-1, len(places)))

    def patches(self, spread: float, seed: int) -> Array:
        """A seeded lognormal factor for each cell, in patches about a quarter of the field across."""
        random = np.random.default_rng([seed, 1])
        waves = random.normal(0, _PATCHES_ACROSS / self.span, (2, _WAVES))
        phases = random.uniform(0, 2 * np.pi, _WAVES)
        angles = self.x[:, None, None] * waves[0] + self.y[:, None] * waves[1] + phases
        # A cell that holds many patches has their geometric mean.
        size = np.maximum.outer(np.gradient(self.x), np.gradient(self.y))
        unit = np.cos(angles).sum(axis=2) / np.sqrt(_WAVES / 2)
        return np.asarray(np.exp(spread * unit / np.hypot(1, _PATCHES_ACROSS * size / self.span)))

    def _conductance(self, transmissivity: Array) -> sparse.csc_array:
        index = np.arange(transmissivity.size).reshape(transmissivity.shape)
        total = sparse.csc_array((index.size, index.size))
        for cells, values, along, across in (
            (index, transmissivity, self.x, self.y),
            (index.T, transmissivity.T, self.y, self.x),
        ):
            links = 2 / (1 / values[:-1] + 1 / values[1:]) * np.gradient(across) / np.diff(along)[:, None]
            identity = sparse.eye_array(index.size, format="csr")
            drop = identity[cells[:-1].ravel()] - identity[cells[1:].ravel()]
            edge = identity[cells[[0, -1]].ravel()]
            total += drop.T @ sparse.diags_array(links.ravel()) @ drop
            total += edge.T @ sparse.diags_array(links[[0, -1]].ravel()) @ edge
        return total

    def response(
        self, aquifer: UniformAquifer, factor: Array, places: Array, wells: int, times: Array
    ) -> Array:
        """Drawdown by time, place and well, with each cell's transmissivity times its `factor`.

        Each well's cone is sought among its shapes at time scales two to a decade (a rational Krylov
        space), which takes some twenty sparse solves in place of thousands of time steps.
        """
        areas = np.outer(np.gradient(self.x), np.gradient(self.y)).ravel()
        storage = aquifer.storativity * areas
        conductance = self._conductance(aquifer.transmissivity * factor)
        conductance += sparse.diags_array(_leakance(aquifer) * areas)
        shares = self.shares(places)
        quickest = min(self.cell**2 * aquifer.storativity / aquifer.transmissivity / 4, DAY)
        scales = np.geomspace(quickest, CENTURY, int(2 * np.log10(CENTURY / quickest)) + 1)
        cones = np.empty((wells, len(scales), len(areas)))
        for k, scale in enumerate(scales):
            matrix = sparse.csc_matrix(conductance + sparse.diags_array(storage / scale))
            factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
            cones[:, k] = factors.solve(shares[:, :wells]).T
        seen = sparse.csr_array(shares.T)
        drawdown = np.empty((len(times), len(places), wells))
        for well, cone in enumerate(cones):
            basis = linalg.qr(cone.T, mode="economic", check_finite=False)[0]
            at_places = seen @ basis
            reduced = (basis.T * storage) @ basis, basis.T @ (conductance @ basis)
            drawdown[:, :, well] = _step_response(*reduced, at_places[well], at_places, times)
        return drawdown


def grid_response(site: Site, model: UniformAquifer, times: Array) -> Array:
    """The simulated aquifer's drawdown by time, point and well, in m per m³/s, without well losses."""
    keys, wells = site.simulator, len(site.wells)
    aquifer = UniformAquifer(
        model.transmissivity * keys.transmissivity_factor, model.storativity, model.leakage_factor
    )
    places = np.array([(point.x, point.y) for point in site.points])
    distances = np.linalg.norm(places[:, None] - places[:wells], axis=2)
    rings = ring_response(aquifer, np.maximum(distances, [well.radius for well in site.wells]), times)
    if not keys.heterogeneity:
        return rings
    of_patches, of_uniform, between = _on_the_grid(
        aquifer, tuple(map(tuple, places)), wells, tuple(times), keys.heterogeneity, keys.seed
    )
    return np.asarray(of_patches + (rings - of_uniform) / between)


@lru_cache(maxsize=1)
def _on_the_grid(
    aquifer: UniformAquifer,
    points: tuple[tuple[float, ...], ...],
    wells: int,
    moments: tuple[float, ...],
    heterogeneity: float,
    seed: int,
) -> tuple[Array, Array, Array]:
    """The response with patches and without, and the patches' factor between each point and well.

    It takes seconds, and every tuning of every baseline has a plant of its own.
    """
    places, times = np.array(points), np.array(moments)
    grid = PlanGrid.around(places, aquifer)
    factor = grid.patches(heterogeneity, seed)
    local = factor.ravel() @ grid.shares(places)
    return (
        grid.response(aquifer, factor, places, wells, times),
        grid.response(aquifer, np.ones_like(factor), places, wells, times),
        np.sqrt(np.outer(local, local[:wells])),
    )
