"""A model's tanks, with levels that a plan can keep and EPANET can follow."""

import math
from collections.abc import Iterator

import numpy as np

from mpc.commission.epanet.draft import Table, named, rounded
from mpc.commission.epanet.graph import FEW, as_options, listed
from mpc.commission.epanet.layout import touches
from mpc.commission.epanet.model import Findings, Link, Node, Range, TankPasses
from mpc.commission.epanet.places import Places
from mpc.commission.epanet.solved_model import SolvedModel
from mpc.commission.epanet.solver import SHUT_TANK_TOLERANCE
from mpc.commission.epanet.tables import Names
from mpc.units import DAY

# Metres kept clear of each limit. EPANET shuts a tank that touches one, which no plan foresees.
MARGIN = 0.05
_MAX_MARGIN_SHARE = 0.05  # of a shallow tank's range
_FALL_ALLOWANCE = 1.1  # times the day's fall in EPANET, since a plan's hourly steps differ from its own
_ROUNDING = 1e-9  # metres by which a tank that starts at its limit may seem above it
_MAX_LEVEL_MISFIT = 0.05  # metres between a volume curve's level and that of straight walls


def tank_tables(solved: SolvedModel, names: Names, places: Places, findings: Findings) -> list[Table]:
    limits = {tank: _head_limits(solved, tank, findings) for tank in solved.layout.tanks}
    tables = []
    for tank, (low, high) in limits.items():
        table = named("tanks", names.node(tank.id))
        table.set("floor_m", round(tank.elevation, 4))
        table.set("area_m2", rounded(_area(solved, tank, findings)))
        for key, head in (("min_level_m", low), ("max_level_m", high), ("initial_level_m", tank.head)):
            table.set(key, round(head - tank.elevation, 4))
        final = _final_head(solved, tank, limits, findings)
        if final < tank.head:
            # A very wide tank moves by less than a millimetre in a day.
            digits = max(2 - math.floor(math.log10(tank.head - final)), 4)
            level = max(round(final - tank.elevation, digits), round(low - tank.elevation, 4))
            table.set("final_level_m", level, "the least at the end of a plan")
        table.values |= places.keys(tank.id)
        tables.append(table)
    if limits:
        findings.assumed.append(
            f"Each tank's limits lie up to {MARGIN:g} m inside the model's, at which EPANET shuts it."
        )
        _note_shut_tanks(solved, limits, findings)
        findings.to_fill_in.append("tanks.*.min_level_m: the reserve that must stay. Plans use all above it.")
    return tables


def _note_shut_tanks(solved: SolvedModel, limits: dict[Node, Range], findings: Findings) -> None:
    """A model may rely on one tank's being shut off while the pumps go on serving the others."""
    tanks, heads = solved.layout.tanks, solved.own_run.head
    if len(tanks) + len(solved.layout.outlets) < 2:
        return
    full = [tank for tank in tanks if (heads[tank.id] > tank.head_range.high - SHUT_TANK_TOLERANCE).any()]
    empty = [tank for tank in tanks if (heads[tank.id] < tank.head_range.low + SHUT_TANK_TOLERANCE).any()]
    shut = [
        f"{listed(which, FEW)} when {state}" for which, state in ((full, "full"), (empty, "empty")) if which
    ]
    does = [f"shuts {', and '.join(shut)}"] if shut else []
    gates = {tank: _closing_links(solved, tank) for tank in tanks}
    does += [f"closes {listed(links)} at a high level of {tank}" for tank, links in gates.items() if links]
    if not does:
        return
    remedy = "add --close for the pipes of the tank that fills first"
    # A tank that the model guards with a control is the one that would overfill without it.
    guarded = {tank: limits[tank] for tank in tanks if gates[tank]}
    if first := _first_to_fill(solved, guarded) or _first_to_fill(solved, limits):
        pipes = (link.id for link in solved.layout.links if touches(link, {first.id}))
        remedy = f"add {as_options('--close', pipes)} to leave out {first}, which would overfill"
    findings.left_out.append(
        f"Under the model's own controls, EPANET {', and '.join(does)}. A site's tank has no such "
        "altitude valve: a plan stops the pumps rather than overfill one tank, even if another runs dry. "
        f"If plans give up a tank's level, {remedy}."
    )


def _first_to_fill(solved: SolvedModel, limits: dict[Node, Range]) -> Node | None:
    """The first tank to pass the site's limit: with the pumps at full speed, or else under their controls."""
    for run in filter(None, (solved.full_speed_run, solved.own_run)):
        over = {tank: run.times[run.head[tank.id] > high + _ROUNDING] for tank, (_, high) in limits.items()}
        if filled := [tank for tank, times in over.items() if len(times)]:
            return min(filled, key=lambda tank: over[tank][0])
    return None


def _closing_links(solved: SolvedModel, tank: Node) -> list[Link]:
    """The links that a control closes or throttles as the tank fills."""
    rising = (link for when, link in _level_switches(solved, tank) if when.rising)
    return [link for link in dict.fromkeys(rising) if link.status != "closed"]


def _level_switches(solved: SolvedModel, tank: Node) -> Iterator[tuple[TankPasses, Link]]:
    """The levels of a tank at which a control would change one of the site's pipes or valves."""
    model, (low, high) = solved.model, tank.head_range
    for control in model.controls:
        if isinstance(when := control.condition, TankPasses) and when.tank == tank.id:
            action = control.actions[0]
            link = model.links[action.link]
            changes = action.status != link.status or (
                link.status == "active" and action.setting != link.setting
            )
            taken = link.kind != "pump" and link.id not in solved.layout.cut.closed
            # One that holds at the start is overruled by a later control.
            is_ahead = low < when.head < high and when.rising == (when.head > tank.head)
            if changes and taken and is_ahead and touches(link, solved.layout.nodes):
                yield when, link


def _head_limits(solved: SolvedModel, tank: Node, findings: Findings) -> Range:
    low, high = tank.head_range
    if low == high:
        remedy = f"Correct its levels, or use --outlet {tank.id} for a fixed head"
        findings.refuse(tank, "its lowest level is also its highest", remedy)
    for when, link in _level_switches(solved, tank):
        if low < when.head < high:
            low, high = (low, when.head) if when.rising else (when.head, high)
            findings.assumed.append(
                f"{tank} stays {'below' if when.rising else 'above'} a level of "
                f"{when.head - tank.elevation:.2f} m, where a control would switch {link}."
            )
    margin = _margin(Range(low, high))
    return Range(min(low + margin, tank.head), max(high - margin, tank.head))


def _margin(heads: Range) -> float:
    return min(MARGIN, _MAX_MARGIN_SHARE * (heads.high - heads.low))


def _area(solved: SolvedModel, tank: Node, findings: Findings) -> float:
    if not tank.volume_curve:
        return math.pi * tank.diameter**2 / 4
    low, high = (head - tank.elevation for head in tank.head_range)
    at, volumes = np.array(tank.volume_curve).T
    levels = np.unique([low, high, *at[(at > low) & (at < high)]])
    gained = np.interp(levels, at, volumes) - np.interp(tank.head - tank.elevation, at, volumes)
    if gained[-1] <= gained[0]:
        findings.refuse(tank, "its volume curve does not rise between its levels", "Correct the curve")
        return 1.0
    area = float((gained[-1] - gained[0]) / (high - low))
    misfit = np.abs(tank.head - tank.elevation + gained / area - levels).max()
    if misfit > _MAX_LEVEL_MISFIT:
        diameter = math.sqrt(4 * area / math.pi) / solved.model.length_unit
        findings.refuse(
            tank,
            f"a site's tank has straight walls, and this one's volume curve is {misfit:.2f} m off those",
            f"Replace the curve by a diameter of {diameter:.4g}, which holds the same volume; "
            f"or use --outlet {tank.id} to end the site there",
        )
    findings.assumed.append(f"{tank} has straight walls, within {misfit:.2f} m of its volume curve.")
    return area


def _final_head(solved: SolvedModel, tank: Node, limits: dict[Node, Range], findings: Findings) -> float:
    """The initial head; or a lower one, if neither full speed nor the model's own controls regain that."""
    run, own = solved.full_speed_run, solved.own_run
    # Joined tanks cannot all end at their very tops.
    wanted = min(tank.head, tank.head_range.high - 2 * _margin(limits[tank]))
    if run is None or not len(run.times):
        return wanted
    # Once one tank is full, EPANET shuts it and fills the others, which a plan cannot do.
    overfull = np.any([run.head[other.id] > high + _ROUNDING for other, (_, high) in limits.items()], axis=0)
    last = int(overfull.argmax()) if overfull.any() else -1
    reached = [float(min(run.head[tank.id][last], run.head[tank.id][-1]))]
    if reached[0] >= wanted:
        return wanted
    if len(own.times) and own.times[-1] >= DAY:
        own_head = float(np.interp(DAY, own.times, own.head[tank.id]))
        reached = [own_head] if overfull.any() else [*reached, own_head]
    if (drop := tank.head - max(reached)) <= tank.head - wanted:
        return wanted
    findings.assumed.append(
        f"{tank} need not regain its initial level: in EPANET it ends the day {drop:.2g} m lower, "
        "under the model's own controls or at full speed. Its final_level_m allows a tenth more."
    )
    return max(tank.head - _FALL_ALLOWANCE * drop, limits[tank].low)
