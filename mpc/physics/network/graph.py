"""A network as a spanning tree and its loops.

Every outlet, and every tank whose level sets its head, is joined by a link of its own to one reference node
at zero head. A path from one tank to another is then a loop like any other. The links are the pipes, then
those of the outlets, then those of the tanks.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mpc.config.site import Site
from mpc.units import Array

REFERENCE = 0


class Graph:
    def __init__(self, site: Site) -> None:
        fixed_heads = [*(o.name for o in site.outlets), *(tank.name for tank in site.tanks if tank.area)]
        names = dict.fromkeys(end for pipe in site.pipes for end in (pipe.start, pipe.end))
        self.nodes = {name: index for index, name in enumerate(names, start=REFERENCE + 1)}
        self.ends = [(self.nodes[pipe.start], self.nodes[pipe.end]) for pipe in site.pipes]
        self.ends += [(self.nodes[name], REFERENCE) for name in fixed_heads]
        # A valve that closes a loop has a flow of its own among the unknowns, which is best conditioned.
        self._valves = {
            index
            for index, pipe in enumerate(site.pipes)
            if pipe.check_valve or pipe.open_while is not None or pipe.closed_while is not None
        }
        count = len(self.nodes) + 1
        # For each node: the next node toward the reference, the link to it, and +1 if the link points so.
        self._parent, self._link, self._sign, self._depth = ([0] * count for _ in range(4))
        self._order = self._grow_tree()
        in_tree = {self._link[node] for node in self._order}
        self.chords = [link for link in range(len(self.ends)) if link not in in_tree]

    def _grow_tree(self) -> list[int]:
        """Breadth first, so that loops are short. Returns the nodes, each after its parent."""
        touching: list[list[tuple[int, int, int]]] = [[] for _ in self._parent]
        for link, (start, end) in enumerate(self.ends):
            touching[start].append((link, end, -1))
            touching[end].append((link, start, 1))
        order, seen = [], {REFERENCE}
        pipes = deque((REFERENCE, *way) for way in touching[REFERENCE])
        valves: deque[tuple[int, int, int, int]] = deque()
        while pipes or valves:
            parent, link, node, sign = (pipes or valves).popleft()
            if node not in seen:
                seen.add(node)
                order.append(node)
                self._parent[node], self._link[node], self._sign[node] = parent, link, sign
                self._depth[node] = self._depth[parent] + 1
                for way in touching[node]:
                    (valves if way[0] in self._valves else pipes).append((node, *way))
        return order

    def tree_flows(self, injections: Sequence[Iterable[tuple[str, float]]]) -> Array:
        """(injection, link): the flows that carry each injection along the tree to the reference node.

        An injection is a list of nodes, each with the flow that enters there.
        """
        carried = np.zeros((len(self._parent), len(injections)))
        for column, injection in enumerate(injections):
            for name, flow in injection:
                carried[self.nodes[name], column] += flow
        flows = np.zeros((len(self.ends), len(injections)))
        for node in reversed(self._order):
            flows[self._link[node]] = self._sign[node] * carried[node]
            carried[self._parent[node]] += carried[node]
        return np.ascontiguousarray(flows.T)

    @cached_property
    def loops(self) -> csr_array:
        """(loop, link): ±1 for each link on the way along a chord and back through the tree."""
        links, signs, starts = [], [], [0]
        for chord in self.chords:
            links.append(chord)
            signs.append(1)
            behind, ahead = self.ends[chord]
            while behind != ahead:
                if self._depth[ahead] >= self._depth[behind]:
                    links.append(self._link[ahead])
                    signs.append(self._sign[ahead])
                    ahead = self._parent[ahead]
                else:
                    links.append(self._link[behind])
                    signs.append(-self._sign[behind])
                    behind = self._parent[behind]
            starts.append(len(links))
        return csr_array(
            (np.array(signs, float), np.array(links, int), starts), shape=(len(self.chords), len(self.ends))
        )
