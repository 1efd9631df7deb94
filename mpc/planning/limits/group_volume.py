"""Permits: the largest volume of a group of wells, and the pace at which a long permit is used."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpc.config.coverage import has_files
from mpc.config.periods import SHORTEST, Period
from mpc.config.site import Group, Permit
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kind import VOLUME_TOLERANCE, Kind, Limit, Quantity, Span, pumps_of
from mpc.planning.limits.rank import Rank
from mpc.planning.permits import Account, horizon_seconds, is_paced, period_of
from mpc.units import Array


def _accounts(now: Conditions) -> Iterator[Account]:
    for group in now.site.groups:
        if group.permit is not None:
            yield now.past.permits.get(group.name) or Account.unmetered(
                now.site, group, group.permit, _begin(now, group.permit)
            )


def _begin(now: Conditions, permit: Permit) -> float:
    """A plan whose lists begin at their first value begins a day and a week too."""
    if now.from_opening and permit.period in ("day", "week") and not has_files(now.site):
        return period_of(now.site, permit, now.start).start
    return now.start + now.elapsed


def _shares(now: Conditions, ends: Array, period: Period) -> Array:
    """(step, 1): how much of each step lies in the period."""
    inside = np.minimum(ends, period.end) - np.maximum(ends - now.seconds, period.start)
    return np.asarray((inside / now.seconds).clip(0.0, 1.0)[:, None])


class GroupVolume(Kind):
    """One row for each period that a horizon can meet. Their number is fixed, so that plans stay warm."""

    name, rank, unit = "group_volume", Rank.GROUP, "m3"
    missed = "The permit of {name} is exceeded by {amount}"
    binds, eased_by = "The permit of {name} is used up", "1 m³ more"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        horizon = horizon_seconds(now.site)
        for account in _accounts(now):
            group, permit = account.group, account.permit
            row = self.row(group.name, Quantity.FLOW, pumps_of(now, group.wells), -1.0, Span.SO_FAR)
            ends = _begin(now, permit) + np.cumsum(now.seconds)
            if permit.period is None:
                yield Limit(row, -account.left_in_windows(permit.volume, horizon, ends), VOLUME_TOLERANCE)
                continue
            period, left = account.period, account.left
            for part in range(math.ceil(horizon / SHORTEST[permit.period]) + 1):
                shares = _shares(now, ends, period)
                # A period beyond the horizon has no flows in its row, which therefore holds.
                rhs = np.where(shares[:, 0] > 0, -left, -np.inf) if shares.any() else _no_limit(now)
                yield Limit(replace(row, part=part), rhs, VOLUME_TOLERANCE, factors=shares)
                period, left = period_of(now.site, permit, period.end), permit.volume


class PermitPace(Kind):
    """It ranks below supply: water now outranks a permit that may run out later."""

    name, rank, unit = "permit_pace", Rank.PACE, "m3"
    missed = "The permit of {name} is used {amount} ahead of its pace"
    binds, eased_by = "The permit of {name} is used at the pace that makes it last", "1 m³ more"

    def limits(self, field: Field, now: Conditions) -> Iterator[Limit]:
        for group, allowed in paced_volumes(now):
            row = self.row(group.name, Quantity.FLOW, pumps_of(now, group.wells), -1.0, Span.SO_FAR)
            if allowed is None:
                yield Limit(row, _no_limit(now), VOLUME_TOLERANCE, factors=np.zeros((len(now.seconds), 1)))
            else:
                yield Limit(row, -allowed, VOLUME_TOLERANCE)


def paced_volumes(now: Conditions) -> Iterator[tuple[Group, Array | None]]:
    """What each paced group may pump from now to each step's end. None where the plan sees the period end."""
    horizon = horizon_seconds(now.site)
    for account in _accounts(now):
        group, period = account.group, account.permit.period
        if period is not None and SHORTEST[period] > horizon and is_paced(now.site, group):
            ends = _begin(now, account.permit) + np.cumsum(now.seconds)
            yield group, None if account.period.end <= ends[-1] else account.at_pace(horizon, ends)


def _no_limit(now: Conditions) -> Array:
    """For a row with no flows in it: finite, so that the row keeps its place, and too far away to bind."""
    return np.full(len(now.seconds), -100 * VOLUME_TOLERANCE)
