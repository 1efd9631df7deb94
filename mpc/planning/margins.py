"""A margin is kept only where that gives nothing up: it gives way before any limit, and before supply."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions, Margins
from mpc.planning.limits.kinds import KINDS
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import Plan, PlanningError

_NEAR = 4  # tolerances from a margin, within which it may be what holds a plan back
_SAME = 0.01  # misses that differ by less than this share are equal


def _leans_on_margin(field: Field, plan: Plan) -> bool:
    """With pumps that cannot be slowed, a margin may keep one off without being reached."""
    limits = limits_of(field, plan.conditions)
    near = limits.misses(plan.state) + limits.margin > -_NEAR * limits.tolerance
    return bool(((limits.margin > limits.tolerance) & (near | field.min_speed.any())).any())


def _gives_up_less(plan: Plan, other: Plan) -> bool:
    """The most important rank in which they differ decides. Run and rest times come last."""
    for rank in ("overflow", *plan.conditions.site.planner.priorities, "final", "pace", None):
        mine, theirs = (
            sum(
                entry.amount
                for entry in one.given_up
                if (KINDS[entry.limit].rank if entry.limit in KINDS else None) == rank
            )
            for one in (plan, other)
        )
        if not np.isclose(mine, theirs, rtol=_SAME, atol=0.0):
            return mine < theirs
    return False


def with_affordable_margins(
    field: Field, conditions: Conditions, solve: Callable[[Conditions], Plan]
) -> Plan:
    """The plan's own `conditions` hold the margins that it was made with."""
    full = solve(conditions)
    if not full.given_up or not _leans_on_margin(field, full):
        return full
    best = full
    try:
        bare = solve(replace(conditions, margins=Margins.none(conditions.site)))
        if not _gives_up_less(bare, full):
            return full
        best = bare
        if bare.given_up and bare.given_up[0].step == 1:
            return bare
        # Only the first step is carried out, so it keeps what it can.
        share = 0.5 if full.given_up[0].step == 1 else 1.0
        partial = solve(replace(conditions, margins=conditions.margins.scaled(share), margin_steps=1))
        return bare if _gives_up_less(bare, partial) else partial
    except PlanningError:
        return best
