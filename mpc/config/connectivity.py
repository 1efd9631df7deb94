"""Checks that water can get from every pump to a tank or an outlet, and to every demand."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from mpc.config.errors import Mistake, suggest
from mpc.config.reader import Reader, raw_key
from mpc.config.site import OUTLET, Demand, Outlet, Tank
from mpc.config.wells import PumpSlot

_MOST_REPORTED = 20  # of each kind: one missing main can cut off a thousand nodes

Neighbours = Mapping[str, list[str]]


def _reached(starts: Iterable[str], neighbours: Neighbours, barriers: Iterable[str] = ()) -> set[str]:
    """The nodes that can be reached from `starts`, without passing through `barriers`."""
    queue = list(starts)
    seen, stops = set(queue), set(barriers)
    for node in queue:
        for other in () if node in stops else neighbours.get(node, ()):
            if other not in seen:
                seen.add(other)
                queue.append(other)
    return seen


@contextmanager
def first_mistakes_only(reader: Reader, table: str) -> Iterator[None]:
    """Of the mistakes that are noted inside, keep the first few and count the rest."""
    end = len(reader.mistakes) + _MOST_REPORTED
    yield
    if (more := len(reader.mistakes) - end) > 0:
        del reader.mistakes[end:]
        reader.refuse(table, f"there are {more} more such mistakes", "Correct those above first")


def _report(reader: Reader, table: str, mistakes: list[Mistake]) -> None:
    with first_mistakes_only(reader, table):
        reader.mistakes += mistakes


def check_connectivity(
    reader: Reader,
    pumps: Sequence[PumpSlot],
    demands: Sequence[Demand],
    outlets: Sequence[Outlet],
    tanks: Sequence[Tank],
) -> None:
    """Check the pipes before they are validated, so that a cut shows even beside another mistake."""
    ends: list[tuple[str, str]] = []
    joined, downstream, upstream = (defaultdict[str, list[str]](list) for _ in range(3))
    for raw in reader.raw_listed("pipes"):
        start, end = raw_key(raw, "from"), raw_key(raw, "to")
        if not (isinstance(start, str) and isinstance(end, str)):
            return  # reported with that pipe's keys
        ends.append((start, end))
        for one, other in ((start, end), (end, start)):
            joined[one].append(other)
            if one == start or raw_key(raw, "check_valve") is not True:
                downstream[one].append(other)
                upstream[other].append(one)

    fixed_heads = {*reader.raw_named("tanks"), *reader.raw_named("outlets"), *(o.name for o in outlets)}
    goal = f"'{OUTLET}'" if fixed_heads == {OUTLET} else "a tank or an outlet"
    no_path = f"has no path to {'the outlet' if fixed_heads == {OUTLET} else goal}"
    connected, draining = _reached(fixed_heads, joined), _reached(fixed_heads, upstream)
    for pump in pumps:
        what = "this well" if pump.node == pump.well else f"its pump {pump.key}"
        if pump.node not in connected:
            remedy = f"Add pipes that join it to {goal}, and check how their ends are spelled"
            reader.refuse(f"wells.{pump.well}", f"{what} {no_path}", remedy)
        elif pump.node not in draining:
            cause = f"{what} {no_path} but against a check valve"
            reader.refuse(
                f"wells.{pump.well}", cause, "Swap that pipe's ends: water passes from `from` to `to`"
            )
    _report(
        reader,
        "pipes",
        [
            Mistake(
                reader.pipe_place(index),
                f"the pipe from {start} to {end} {no_path}",
                "Join it to the others, or remove it",
            )
            for index, (start, end) in enumerate(ends)
            if start not in connected
        ],
    )
    _check_tables_are_nodes(reader, joined)

    pumped = _reached(
        {pump.node for pump in pumps} | {o.name for o in outlets if o.two_way},
        downstream,
        barriers=(o.name for o in outlets if not o.two_way),
    )
    _report(
        reader,
        "junctions",
        [
            Mistake(
                place,
                "no pump can reach its demand",
                "Check the pipes to it, and the way their check valves face",
            )
            for place, node in dict(_demand_nodes(reader, demands, outlets, tanks)).items()
            if node in joined and node not in pumped and draining.issuperset(pump.node for pump in pumps)
        ],
    )


def _check_tables_are_nodes(reader: Reader, joined: Neighbours) -> None:
    strays = [
        (reader.named_place(table, name), name)
        for table in ("tanks", "outlets", "junctions")
        for name in reader.raw_named(table)
        if name not in joined
    ]
    if "outlet" in reader.document and OUTLET not in joined:
        strays.append(("outlet", OUTLET))
    _report(
        reader,
        "junctions",
        [
            # Only the mistakes that are shown are worth a search among thousands of names.
            Mistake(
                place, "no pipe ends here", f"Add one. {suggest(name, joined) if n < _MOST_REPORTED else ''}"
            )
            for n, (place, name) in enumerate(strays)
        ],
    )


def _demand_nodes(
    reader: Reader, demands: Sequence[Demand], outlets: Sequence[Outlet], tanks: Sequence[Tank]
) -> Iterable[tuple[str, str]]:
    """The place in the site file and the node of each demand."""
    for demand in demands:
        if demand.junctions:
            yield from ((reader.named_place("junctions", name), name) for name, _ in demand.junctions)
        elif demand.tank is not None and tanks[demand.tank].area:
            yield f"tanks.{demand.name}", demand.name
        else:
            name = outlets[demand.outlet or 0].name
            yield ("demand" if name == OUTLET else f"outlets.{name}"), name
