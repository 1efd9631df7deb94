"""Solves with the loop matrix C·D·Cᵀ, for many steps at once.

C lists the loops, and D holds the links' slopes.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mpc.physics.network.graph import REFERENCE, Graph
from mpc.units import Array

# From right-hand sides shaped (step, loop, column) to the solutions, likewise.
Solve = Callable[[Array], Array]
MOST_DENSE_LOOPS = 24  # above this, a sparse factorisation is quicker


class DenseLoopMatrix:
    def __init__(self, loops: Array) -> None:
        self._size = len(loops)
        self._products = (loops[:, None] * loops).reshape(-1, loops.shape[1]).T

    def matrices(self, slope: Array) -> Array:
        """`slope` is shaped (step, link)."""
        return (slope @ self._products).reshape(len(slope), self._size, self._size)

    def factorised(self, slope: Array) -> Solve:
        matrices = self.matrices(slope)
        return lambda right: np.asarray(np.linalg.solve(matrices, right), float)


class SparseLoopMatrix:
    """A large loop matrix fills in, so the same system is solved for the nodes' heads, as EPANET does.

    Dead ends are left out, and links that lie in the same loops are joined in series.
    """

    def __init__(self, graph: Graph) -> None:
        loops, links = graph.loops, len(graph.ends)
        # Links in the same loops get the same sum of the loops' random labels; dead ends get zero.
        labels = np.random.default_rng(0).integers(1, 2**62, loops.shape[0])
        sums = np.abs(loops.astype(np.int64).T @ labels)
        in_loops = np.flatnonzero(sums)
        _, first, series = np.unique(sums[in_loops], return_index=True, return_inverse=True)
        self._in_series = csr_array((np.ones(len(in_loops)), (series, in_loops)), shape=(len(first), links))
        self._chords = series[np.searchsorted(in_loops, graph.chords)]
        kept = in_loops[first]
        kept[self._chords] = graph.chords

        ends, nodes = np.array(graph.ends), len(graph.nodes) + 1
        others = np.delete(ends, kept, axis=0).T
        count, merged = connected_components(
            csr_array((np.ones(others.shape[1]), others), shape=(nodes, nodes))
        )
        entries = (
            np.tile([1.0, -1.0], len(kept)),
            (np.arange(len(kept)).repeat(2), merged[ends[kept]].ravel()),
        )
        incidence = csc_array(entries, shape=(len(kept), count))[:, np.arange(count) != merged[REFERENCE]]
        incidence.eliminate_zeros()
        if incidence.shape[1]:  # order the nodes once, for the least fill
            pattern = csc_array(incidence.T @ incidence + eye_array(incidence.shape[1]))
            incidence = incidence[:, np.argsort(splu(pattern, permc_spec="MMD_AT_PLUS_A").perm_c)]
        self._incidence = csr_array(incidence)
        self._pattern = csc_array(incidence.T @ incidence)
        self._pattern.sort_indices()
        columns = np.arange(incidence.shape[1]).repeat(np.diff(self._pattern.indptr))
        # (entry of the nodes' matrix, link): the share of each link's conductance in it.
        self._entries = csr_array(incidence[:, self._pattern.indices].multiply(incidence[:, columns]).T)

    def factorised(self, slope: Array) -> Solve:
        """`slope` is shaped (step, link). The steps form one block-diagonal matrix."""
        conductance = 1 / (self._in_series @ slope.T)
        (links, steps), nodes, pattern = conductance.shape, self._pattern.shape[0], self._pattern
        blocks = np.arange(steps)[:, None]
        matrix = (
            (self._entries @ conductance).T.ravel(),
            (pattern.indices + nodes * blocks).ravel(),
            np.append(pattern.indptr[:-1] + pattern.nnz * blocks, pattern.nnz * steps),
        )
        factors = splu(
            csc_array(matrix, shape=(nodes * steps,) * 2),
            permc_spec="NATURAL",
            diag_pivot_thresh=0.0,
            panel_size=1,
            relax=1,
        )

        def solve(right: Array) -> Array:
            columns = right.shape[-1]
            flow = np.zeros((links, steps, columns))
            flow[self._chords] = right.transpose(1, 0, 2) * conductance[self._chords, :, None]
            inflow = (self._incidence.T @ flow.reshape(links, -1)).reshape(nodes, steps, columns)
            head = factors.solve(inflow.transpose(1, 0, 2).reshape(-1, columns))
            head = head.reshape(steps, nodes, columns).transpose(1, 0, 2).reshape(nodes, steps * columns)
            flow -= (self._incidence @ head).reshape(flow.shape) * conductance[..., None]
            return flow[self._chords].transpose(1, 0, 2)

        return solve
