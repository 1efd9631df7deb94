"""A margin gives way before supply and the limits that protect it, but only halfway for smooth running."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions, Margins
from mpc.planning.limits.kinds import KINDS
from mpc.planning.limits.rank import Rank
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import GivenUp, Plan, PlanningError

_NEAR = 4  # tolerances from a margin, within which it may be what holds a plan back
_SAME = 0.01  # misses that differ by less than this share are equal
# Missing these a little harms less than what a margin guards against.
_LESSER_RANKS = (Rank.STEADY_FLOW, Rank.PACE, Rank.PUMP_RULES)
_HALF = 0.5  # of a margin, which is kept where the whole cannot be


def _margin_may_bind(field: Field, plan: Plan) -> bool:
    """With pumps that cannot be slowed, a margin may keep one off without being reached."""
    limits = limits_of(field, plan.conditions)
    near = limits.misses(plan.state) + limits.margin > -_NEAR * limits.tolerance
    return bool(((limits.margin > limits.tolerance) & (near | field.min_speed.any())).any())


def _missed(plan: Plan, ranks: Sequence[Rank]) -> list[GivenUp]:
    return [
        entry
        for entry in plan.given_up
        if (KINDS[entry.limit].rank if entry.limit in KINDS else Rank.PUMP_RULES) in ranks
    ]


def _gives_up_less(plan: Plan, other: Plan, ranks: Sequence[Rank]) -> bool:
    """The first of `ranks` in which they differ decides."""
    for rank in ranks:
        mine, theirs = (sum(entry.amount for entry in _missed(one, [rank])) for one in (plan, other))
        if not np.isclose(mine, theirs, rtol=_SAME, atol=0.0):
            return mine < theirs
    return False


def with_affordable_margins(
    field: Field, conditions: Conditions, solve: Callable[[Conditions], Plan]
) -> Plan:
    """A plan with as much of the margins as costs no limit. Its `conditions` hold those that it kept."""
    best = full = solve(conditions)
    if not full.given_up or not _margin_may_bind(field, full):
        return full
    margins, ranks = (
        conditions.margins,
        (Rank.OVERFLOW, *map(Rank, conditions.site.planner.priorities), Rank.FINAL),
    )
    higher = [rank for rank in ranks if rank not in _LESSER_RANKS]
    with suppress(PlanningError):
        if missed := _missed(full, higher):
            without = solve(replace(conditions, margins=Margins.none(conditions.site)))
            if _gives_up_less(without, full, higher):
                best = without
                if any(entry.step == 1 for entry in _missed(without, higher)):
                    return without
                # Only the first step is carried out, so it keeps what it can.
                share = _HALF if missed[0].step == 1 else 1.0
                partial = solve(replace(conditions, margins=margins.scaled(share), margin_steps=1))
                return without if _gives_up_less(without, partial, higher) else partial
        if _missed(full, _LESSER_RANKS):
            half = solve(replace(conditions, margins=margins.scaled(_HALF)))
            return half if _gives_up_less(half, full, [*higher, *_LESSER_RANKS]) else full
    return best
