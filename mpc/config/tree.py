"""The pipes as a tree that drains to the outlet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from mpc.config.errors import Mistake
from mpc.config.site import OUTLET


@dataclass(frozen=True)
class Branch:
    upstream: str
    downstream: str
    wells: tuple[int, ...]


def drain(
    ends: Sequence[tuple[str, str]], wells: Sequence[str], mistakes: list[Mistake]
) -> dict[int, Branch]:
    """Each pipe's direction and the wells behind it, by its index. What is no tree adds mistakes."""
    touching = defaultdict(list)
    for index, (one, other) in enumerate(ends):
        touching[one].append((index, other))
        touching[other].append((index, one))

    way_out: dict[str, tuple[int, str]] = {}
    reached, seen = [OUTLET], set()

    for node in reached:
        for index, far in touching[node]:
            if index in seen:
                continue
            seen.add(index)
            if far == OUTLET or far in way_out:
                ring = _loop(_route(node, way_out), _route(far, way_out))
                cause = f"this pipe closes a loop: {' – '.join(ring)}"
                mistakes.append(
                    Mistake(f"pipes[{index + 1}]", cause, "The pipes must form a tree: remove one")
                )
            else:
                way_out[far] = (index, node)
                reached.append(far)

    behind = defaultdict(list)
    for position, well in enumerate(wells):
        if well in way_out:
            for node in _route(well, way_out)[:-1]:
                behind[node].append(position)
        else:
            remedy = f"Add pipes that join it to '{OUTLET}', and check how their ends are spelled"
            mistakes.append(Mistake(f"wells.{well}", "this well has no path to the outlet", remedy))
    for index, (one, other) in enumerate(ends):
        if index not in seen:
            cause = f"the pipe from {one} to {other} has no path to the outlet"
            mistakes.append(Mistake(f"pipes[{index + 1}]", cause, "Join it to the others, or remove it"))
    return {index: Branch(node, near, tuple(behind[node])) for node, (index, near) in way_out.items()}


def _route(node: str, way_out: dict[str, tuple[int, str]]) -> list[str]:
    nodes = [node]
    while nodes[-1] != OUTLET:
        nodes.append(way_out[nodes[-1]][1])
    return nodes


def _loop(one: list[str], other: list[str]) -> list[str]:
    """The ring that two routes to the outlet form when their starts are joined."""
    shared = set(other)
    meeting = next(node for node in one if node in shared)
    return [*one[: one.index(meeting) + 1], *reversed(other[: other.index(meeting)]), one[0]]
