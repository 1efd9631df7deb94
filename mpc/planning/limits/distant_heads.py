"""Limits on heads that the pumps move slowly or hardly at all: at monitoring wells, and between points."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import Limit, Quantity, Row
from mpc.units import Array


def is_distant(row: Row, wells: int) -> bool:
    return row.quantity is Quantity.HEAD and (len(row.members) > 1 or row.members[0] >= wells)


def within_reach(field: Field, now: Conditions, limit: Limit) -> Iterator[Limit]:
    """The limit as far as the pumps can keep it, and as a row of its own where they cannot."""
    row = limit.row
    if not is_distant(row, len(now.site.wells)):
        yield limit
        return
    free = now.free_head[:, list(row.members)] @ row.signs
    response = _step_response(field, now, row)
    at_best = free + np.maximum(response, 0.0) @ field.max_flow
    # A head that gets back later in the horizon is worth the wait.
    is_lost = limit.rhs - limit.tolerance > np.maximum.accumulate(at_best[::-1])[::-1]
    is_lost &= not now.site.planner.monitor_stops_field
    yield replace(limit, rhs=np.where(is_lost, -np.inf, limit.rhs - _tolerance(now, limit, free, response)))
    yield replace(
        limit, row=replace(row, is_unreachable=True), rhs=np.where(is_lost, limit.rhs, -np.inf), margin=0.0
    )


def _step_response(field: Field, now: Conditions, row: Row) -> Array:
    """(step, pump): how the row's value rises with a flow that holds from now on."""
    members = list(row.members)
    pulse = now.correction.response_gain * field.pulse[: len(now.demand), members]
    fall = np.cumsum(pulse, axis=0)
    fall[1:] -= (1 - now.first_share) * pulse[1:]
    fall += field.at_points(
        np.diag(field.linear_loss + field.quadratic_loss * field.per_well(field.max_flow))
    ).T[members]
    return field.at_pumps(-np.einsum("m,kmw->kw", row.signs, fall))


def _tolerance(now: Conditions, limit: Limit, free: Array, response: Array) -> Array | float:
    """In closed loop, a small miss is taken back no faster than one lasting change of flow would do it.

    To undo it within a step would take a huge change, which overshoots later.
    """
    reach = np.abs(response).sum(axis=1)
    if now.past.flow is None or not reach.any():
        return 0.0
    missed_at_present_flows = limit.rhs + limit.margin - free - response @ now.past.flow
    most = now.site.planner.monitor_tolerance_m + limit.margin
    return np.asarray((1 - reach / reach.max()) * np.clip(missed_at_present_flows, 0.0, most))
