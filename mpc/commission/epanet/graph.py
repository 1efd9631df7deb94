"""Walks along a model's links."""

import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from mpc.commission.epanet.model import Link

# How many elements a message names before it counts the rest.
FEW, USUAL, MANY = 8, 40, 200


@dataclass(frozen=True)
class Reach:
    """All that can be reached from `root`: a tree of shortest ways, and the links that close loops."""

    root: str
    way_back: dict[str, Link]
    closing: list[Link]

    @property
    def nodes(self) -> list[str]:
        return [self.root, *self.way_back]

    @property
    def links(self) -> list[Link]:
        return [*self.way_back.values(), *self.closing]

    def __contains__(self, node: object) -> bool:
        return node == self.root or node in self.way_back

    def route(self, node: str) -> list[tuple[str, Link]]:
        """Each node from this one to the root, with the link that leaves it."""
        steps = []
        while node != self.root:
            steps.append((node, self.way_back[node]))
            node = self.way_back[node].other_end(node)
        return steps


@dataclass(frozen=True)
class Branch:
    """A part of the network that hangs on the rest by one node."""

    link: Link  # from that node to `first`
    first: str
    is_only_link: bool
    positions: range  # of its nodes in `Branches.order`


@dataclass(frozen=True)
class Branches:
    order: list[str]  # the nodes that the roots can reach, depth first
    position: dict[str, int]
    branches: list[Branch]  # each before those inside it

    def nodes(self, branch: Branch) -> list[str]:
        return self.order[branch.positions.start : branch.positions.stop]


class Graph:
    def __init__(self, links: Iterable[Link]) -> None:
        self.touching: defaultdict[str, list[Link]] = defaultdict(list)
        for link in links:
            self.touching[link.start].append(link)
            self.touching[link.end].append(link)

    def reach(self, root: str, avoiding: Collection[str] = ()) -> Reach:
        reach, queue, seen = Reach(root, {}, []), [root], set()
        for node in queue:
            for link in self.touching[node]:
                far = link.other_end(node)
                if link in seen or far in avoiding:
                    continue
                seen.add(link)
                if far in reach:
                    reach.closing.append(link)
                else:
                    reach.way_back[far] = link
                    queue.append(far)
        return reach

    def parts(self, starts: Iterable[str], avoiding: Collection[str] = ()) -> Iterator[Reach]:
        """The connected parts that hold `starts`, once the nodes in `avoiding` are taken out."""
        seen: set[str] = set()
        for start in starts:
            if start not in seen and start not in avoiding:
                yield (part := self.reach(start, avoiding))
                seen.update(part.nodes)

    def branches(self, roots: Collection[str]) -> Branches:
        """The parts without a root that hang by one node, by Hopcroft and Tarjan's depth-first search."""
        order: list[str] = []
        position = dict.fromkeys(roots, -1)  # together they count as one node
        earliest = dict(position)  # the lowest position that a node's descendants have a link to
        found = []
        for root in roots:
            stack: list[tuple[str, Link | None, Iterator[Link]]] = [(root, None, iter(self.touching[root]))]
            while stack:
                node, entry, onward = stack[-1]
                if (link := next(onward, None)) is None:
                    stack.pop()
                    if entry is not None:
                        parent = entry.other_end(node)
                        earliest[parent] = min(earliest[parent], earliest[node])
                        if earliest[node] >= max(position[parent], 0):
                            span = range(position[node], len(order))
                            found.append(Branch(entry, node, earliest[node] > position[parent], span))
                elif (far := link.other_end(node)) not in position:
                    position[far] = earliest[far] = len(order)
                    order.append(far)
                    stack.append((far, link, iter(self.touching[far])))
                elif link is not entry:
                    earliest[node] = min(earliest[node], position[far])
        return Branches(order, position, sorted(found, key=lambda branch: branch.positions.start))


def as_options(option: str, names: Iterable[str]) -> str:
    return " ".join(f"{option} {shlex.quote(name)}" for name in names)


def listed(elements: Iterable[object], most: int = USUAL) -> str:
    names = [str(element) for element in elements]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
