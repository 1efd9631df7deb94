"""A plan's certificate: the bound, and in words what it covers."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from mpc.physics.field import Field
from mpc.planning.certificate.convexity import Convexity, NotConvexError
from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.imposed import imposed
from mpc.planning.limits.table import limits_of
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import Certificate, Plan, PlanningError
from mpc.planning.problem import Solution
from mpc.planning.switching.choice import has_switching

_TIGHT_ENOUGH = 2e-5  # an ε that the relaxed solve is not worth running for
_WORTH_EXPLAINING = 2.5e-4


def withheld(reason: str) -> Certificate:
    return Certificate(None, None, f"No bound is given: {reason}.")


def _coverage(field: Field, plan: Plan, relaxation: Relaxation) -> str:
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
    if has_switching(field, plan.conditions):
        note += (
            " The bound lets each pump run at its best efficiency at any flow and switch freely,"
            " so the best real plan is nearer than ε says."
        )
    return note


class Certifier:
    def __init__(self, field: Field, solver: SmoothSolver) -> None:
        self._field, self._solver = field, solver

    @cached_property
    def _convexity(self) -> Convexity:
        return Convexity(self._field)

    def certificate(self, plan: Plan, solution: Solution | None, deadline: Deadline) -> Certificate:
        """`solution` is the one that `plan` came from, if it is still known."""
        if len(plan.flow) < len(self._field.pulse):
            return withheld("this is only the rest of an earlier plan")
        if deadline():
            return withheld("there was no time to compute it")
        try:
            margin = self._convexity.margin(plan.conditions)
        except NotConvexError as error:
            return withheld(f"the problem may not be convex, because {error}")
        field = self._field.corrected(plan.conditions.correction)
        scales = Scales(self._field, limits_of(field, plan.conditions))
        relaxation = Relaxation(field, plan, scales)
        tried = [] if solution is None else [solution]
        bounds = [relaxation.lower_bound(answer, margin) for answer in tried]
        if not bounds or bounds[0] < (1 - _TIGHT_ENOUGH) * plan.cost:
            with suppress(PlanningError):
                tried.append(self._solver.solve(relaxation.problem, solution, deadline))
                bounds.append(relaxation.lower_bound(tried[-1], margin))
        if not bounds or not np.isfinite(bounds).all():
            return withheld(
                "there was no time to compute it" if deadline() else "the relaxed problem was not solved"
            )
        # With prices above zero no plan earns money; and this one may lean a millimetre on a limit.
        lower = min(max(*bounds, 0.0), plan.cost)
        epsilon, note = 1 - lower / plan.cost if plan.cost else 0.0, _coverage(field, plan, relaxation)
        if epsilon > _WORTH_EXPLAINING:
            narrow = max(relaxation.lower_bound(answer, margin, may_stop=False) for answer in tried)
            if (rest := max(1 - narrow / plan.cost, 0.0)) < epsilon / 2:
                note += (
                    " Most of ε allows for plans that stop a pump and raise the pressure above its curve;"
                    f" without those it is {rest * 100:.4f} %."
                )
        return Certificate(lower, epsilon, note)
