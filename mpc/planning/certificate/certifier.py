"""A plan's certificate: the bound, and in words what it covers."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpc.physics.field import Field
from mpc.planning.certificate.ascent import best_dual_point
from mpc.planning.certificate.convexity import Convexity, NotConvexError
from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.certificate.prices import Prices, energy_prices, prices_with_peak
from mpc.planning.certificate.switching_bound import SwitchingBound
from mpc.planning.imposed import imposed
from mpc.planning.limits.table import limits_of
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import Certificate, Plan, PlanningError
from mpc.planning.solution import Solution
from mpc.planning.switching.choice import has_switching
from mpc.units import Array

_TIGHT_ENOUGH = 2e-5  # an ε that the relaxed solve is not worth running for
_SMALL_GAP = 2.5e-4  # an ε that is neither tightened nor explained
# What floating-point sums may be off by: as a share of the cost, and in money where the cost is zero.
_ROUNDING, _LEAST_COST = 1e-9, 1e-9
_PARTS_OF_PEAK = (1.0, 0.5, 0.25, 0.1)  # tried in turn
_AT_BEST_EFFICIENCY = (
    "The bound lets each pump run at its best efficiency at any flow and switch freely,"
    " so the best real plan may be much nearer than ε says."
)
_LOG = logging.getLogger(__name__)


def withheld(reason: str) -> Certificate:
    return Certificate(None, None, f"No bound is given: {reason}.")


def _what_is_covered(field: Field, plan: Plan, relaxation: Relaxation) -> str:
    conditions = ["misses no limit by more than this one" if plan.given_up else "keeps the limits"]
    if relaxation.problem.limits.margin.any():
        conditions.append("keeps the same margins")
    if imposed(plan.conditions).any():
        conditions.append("gives the imposed pumps the same flows")
    note = f"No plan that {' and '.join(conditions)} costs less than the bound."
    idle = relaxation.cannot_lift
    for pumps, sentence in (
        (
            idle & (relaxation.problem.upper == 0),
            "{} cannot lift in any such plan in the steps where it is off.",
        ),
        (
            idle & (relaxation.problem.upper > 0),
            "{} is off where it cannot lift; covering plans that run it there makes the bound looser.",
        ),
    ):
        for well in np.flatnonzero(pumps.any(axis=0)):
            note += " " + sentence.format(field.site.wells[well].name)
    return note


class _Convex(NamedTuple):
    """Prices at which the problem is shown to be convex, and its margin of curvature there."""

    prices: Prices
    margin: Array


class Certifier:
    """Finds a lower bound on the cost of any plan, where the problem is shown to be convex."""

    def __init__(self, field: Field, solver: SmoothSolver) -> None:
        self._field, self._solver = field, solver

    @cached_property
    def _convexity(self) -> Convexity:
        return Convexity(self._field)

    def certificate(self, plan: Plan, solution: Solution | None, deadline: Deadline) -> Certificate:
        """The plan's certificate. `solution` is the one that `plan` came from, if it is still known."""
        if len(plan.flow) < len(self._field.pulse):
            return withheld("this is only the rest of an earlier plan")
        if deadline():
            return withheld("there was no time to compute it")
        try:
            without_peak = self._convex(plan, energy_prices(plan.conditions))
        except NotConvexError as error:
            return withheld(f"the problem may not be convex, because {error}")
        field = plan.conditions.corrected(self._field)
        scales = Scales(self._field, limits_of(field, plan.conditions))
        relaxation = Relaxation(field, plan, scales)
        tried = [] if solution is None else [(solution, self._with_peak(plan, solution) or without_peak)]
        bounds = [relaxation.lower_bound(answer, *convex) for answer, convex in tried]
        if not bounds or bounds[0] < (1 - _TIGHT_ENOUGH) * plan.cost:
            with suppress(PlanningError):
                relaxed = self._solver.solve(relaxation.problem, solution, deadline)  # eq. 20
                tried.append((relaxed, self._with_peak(plan, relaxed) or without_peak))
                bounds.append(relaxation.lower_bound(relaxed, *tried[-1][1]))
        if not bounds or not np.isfinite(bounds).all():
            return withheld(
                "there was no time to compute it" if deadline() else "the relaxed problem was not solved"
            )
        lower, note = (
            max(*bounds, 0.0),
            _what_is_covered(field, plan, relaxation),
        )  # every price is above zero
        if lower >= (1 - _SMALL_GAP) * plan.cost:
            return _unless_above_cost(plan, lower, note)
        if has_switching(field, plan.conditions):
            near, convex = tried[-1]
            tighter = self._with_switching(relaxation, near, convex.prices, deadline)
            if tighter is None:
                return _unless_above_cost(plan, lower, f"{note} {_AT_BEST_EFFICIENCY}")
            return _unless_above_cost(plan, max(lower, tighter), note)
        narrow = max(relaxation.lower_bound(answer, *convex, may_stop=False) for answer, convex in tried)
        if (rest := max(plan.cost - narrow, 0.0)) < (plan.cost - lower) / 2:
            note += (
                " Most of ε allows for plans that stop a pump and raise the pressure above its curve;"
                f" without those it is {rest / plan.cost * 100:.4f} %."
            )
        return _unless_above_cost(plan, lower, note)

    def _largest_flow(self, plan: Plan) -> Array:
        """A pump that we do not command may give more than its own."""
        return np.asarray(np.maximum(self._field.max_flow, plan.flow.max(axis=0)))

    def _convex(self, plan: Plan, prices: Prices) -> _Convex:
        return _Convex(prices, self._convexity.margin(prices, self._largest_flow(plan)))

    def _with_peak(self, plan: Plan, solution: Solution) -> _Convex | None:
        """With as much of the peak charge as leaves the problem convex. None if that is nothing."""
        prices = prices_with_peak(plan.conditions, solution)
        for part in _PARTS_OF_PEAK if prices.peak_shares.any() else ():
            with suppress(NotConvexError):
                return self._convex(plan, replace(prices, peak_shares=part * prices.peak_shares))
        return None

    def _with_switching(
        self, relaxation: Relaxation, near: Solution, prices: Prices, deadline: Deadline
    ) -> float | None:
        """The tighter bound for pumps that switch. None if there is no time for it, or it does not apply."""
        if deadline():
            return None
        try:
            deficit = self._convexity.deficit(prices, self._largest_flow(relaxation.plan))
        except NotConvexError:
            return None
        bound = SwitchingBound(relaxation, prices, deficit)
        if not bound.applies:
            return None
        lower = bound.lower_bound(best_dual_point(bound, relaxation, near, deadline))
        return lower if np.isfinite(lower) else None


def _unless_above_cost(plan: Plan, lower: float, note: str) -> Certificate:
    """The plan is one of those that the bound covers, so a bound above its cost is wrong."""
    if lower > (1 + _ROUNDING) * plan.cost + _LEAST_COST:
        error = f"the computed bound of {lower:.8g} is above the checked plan's cost of {plan.cost:.8g}"
        _LOG.error("The certificate is withheld: %s", error)
        return withheld(f"{error}, which is a fault in this program")
    # Rounding is allowed for by lowering the bound, so it never passes the cost.
    lower = max((lower - _LEAST_COST) / (1 + 2 * _ROUNDING), 0.0)
    return Certificate(lower, 1 - lower / plan.cost if plan.cost else 0.0, note)
