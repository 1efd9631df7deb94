"""The network's layout, as the flow that each unknown of the hydraulics sends through each link.

The links are the pipes, and then one from each tank with a level and from each outlet to a common datum.
A spanning tree grows from that datum. The unknowns are the pumps' flows, the flows into the network at the
consumer groups (negative, as they draw), and one flow around the loop that each link outside the tree
closes. Whatever their values, every node is in balance.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mpc.config.site import Site
from mpc.units import Array

_DATUM = 0  # its number among the nodes
_CONSUMER_GROUPS = 48  # about as many as a site is split into; each is one unknown
_LARGEST_DENSE = 20_000  # entries of a matrix, above which a sparse one is quicker

Shares = Sequence[tuple[str, float]]


@dataclass(frozen=True)
class ConsumerGroup:
    """Junctions of one demand that go short together: one junction, or in a town several of like height."""

    demand: int
    share: float  # of that demand
    elevation: float
    junctions: Shares  # of the group's flow


class Network:
    """The matrices that give each link's flow from the unknowns, and each junction's head from the losses."""

    def __init__(self, site: Site) -> None:
        self.level_tanks = [n for n, tank in enumerate(site.tanks) if tank.area]
        ends = [*(site.tanks[n].name for n in self.level_tanks), *(outlet.name for outlet in site.outlets)]
        names = dict.fromkeys(node for pipe in site.pipes for node in (pipe.start, pipe.end))
        number = {name: n for n, name in enumerate(names, start=_DATUM + 1)}
        links = [(number[pipe.start], number[pipe.end]) for pipe in site.pipes]
        links += [(number[name], _DATUM) for name in ends]
        tree = _SpanningTree(links)
        self.consumers = tuple(_consumer_groups(site, number))

        columns = [tree.flows({number[pump.node]: 1.0}) for pump in site.pumps]
        columns += [
            tree.flows({number[name]: share for name, share in group.junctions}) for group in self.consumers
        ]
        columns += [tree.loop(link) for link in tree.other_links]
        # By link and unknown. Its transpose turns the links' losses into heads, and into each loop's sum.
        self.carries = _matrix(columns, len(links))
        self.junction_paths = _matrix([tree.flows({number[j.name]: 1.0}) for j in site.junctions], len(links))


def _matrix(columns: Sequence[Mapping[int, float]], rows: int) -> Array | sparse.csc_array:
    starts = np.cumsum([0, *map(len, columns)])
    values = np.array([value for column in columns for value in column.values()], dtype=float)
    places = np.array([row for column in columns for row in column], dtype=int)
    matrix = sparse.csc_array((values, places, starts), shape=(rows, len(columns)))
    matrix.sort_indices()
    return matrix.toarray() if rows * len(columns) <= _LARGEST_DENSE else matrix


class _SpanningTree:
    """A spanning tree that is grown breadth first from the datum, which keeps the loops short."""

    def __init__(self, links: Sequence[tuple[int, int]]) -> None:
        self._links = links
        neighbours = defaultdict(list)
        for link, (start, end) in enumerate(links):
            neighbours[start].append((end, link, -1.0))
            neighbours[end].append((start, link, 1.0))
        # For each node: the next one toward the datum, the link to it, and that link's direction.
        self._toward_datum: dict[int, tuple[int, int, float]] = {}
        self._depth, queue = {_DATUM: 0}, [_DATUM]
        for node in queue:
            for other, link, direction in neighbours[node]:
                if other not in self._depth:
                    self._depth[other] = self._depth[node] + 1
                    self._toward_datum[other] = node, link, direction
                    queue.append(other)
        in_tree = {link for _, link, _ in self._toward_datum.values()}
        self.other_links = [link for link in range(len(links)) if link not in in_tree]

    def flows(self, inflow: Mapping[int, float]) -> dict[int, float]:
        """The links' flows that take these nodes' inflows to the datum."""
        by_depth: defaultdict[int, defaultdict[int, float]] = defaultdict(lambda: defaultdict(float))
        for node, flow in inflow.items():
            by_depth[self._depth[node]][node] += flow
        flows = {}
        for depth in range(max(by_depth), 0, -1):
            for node, flow in by_depth[depth].items():
                if flow:
                    following, link, direction = self._toward_datum[node]
                    flows[link] = direction * flow
                    by_depth[depth - 1][following] += flow
        return flows

    def loop(self, link: int) -> dict[int, float]:
        """A unit flow through a link outside the tree, and back through the tree."""
        start, end = self._links[link]
        return {link: 1.0, **self.flows({start: -1.0, end: 1.0})}


def _consumer_groups(site: Site, number: Mapping[str, int]) -> Iterator[ConsumerGroup]:
    """A group never spans a check valve or a switched pipe, since one side may be dry and the other not."""
    always_open = [
        (number[pipe.start], number[pipe.end])
        for pipe in site.pipes
        if not pipe.check_valve and pipe.open_while is None and pipe.closed_while is None
    ]
    starts, ends = np.array(always_open, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(number) + 1,) * 2)
    zone = connected_components(graph, directed=False)[1]

    members = defaultdict(list)
    for index, demand in enumerate(site.demands):
        for name, share in demand.junctions:
            members[index, zone[number[name]]].append((site.elevations.get(name, 0.0), name, share))
    size = -(-sum(map(len, members.values())) // _CONSUMER_GROUPS)
    for (index, _), junctions in members.items():
        junctions.sort()
        for first in range(0, len(junctions), size):
            group = junctions[first : first + size]
            whole = sum(share for _, _, share in group)
            elevation = sum(height * share for height, _, share in group) / whole
            yield ConsumerGroup(index, whole, elevation, [(name, share / whole) for _, name, share in group])
