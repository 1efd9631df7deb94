"""Walks along a model's links."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from mpc.commission.epanet.model import Link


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

    def __contains__(self, node: str) -> bool:
        return node == self.root or node in self.way_back

    def route(self, node: str) -> list[tuple[str, Link]]:
        """Each node from this one to the root, with the link that leaves it."""
        steps = []
        while node != self.root:
            steps.append((node, self.way_back[node]))
            node = self.way_back[node].other_end(node)
        return steps

    def loop(self, closing: Link) -> list[Link]:
        one, other = ([link for _, link in self.route(end)] for end in (closing.start, closing.end))
        while one and other and one[-1] is other[-1]:
            one.pop()
            other.pop()
        return [*reversed(one), closing, *other]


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


def listed(elements: Iterable[object], most: int = 40) -> str:
    names = [str(element) for element in elements]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
