"""One tiny site: the bound beside the cheapest plan that exhaustive search finds."""

from dataclasses import dataclass

from benchmarks.bound.exhaustive import Exhaustive
from benchmarks.bound.sites import tiny_site
from mpc.planning.check import checked
from mpc.planning.plan import Certificate
from mpc.planning.planner import Planner
from mpc.units import HOUR

_SAME_COST = 1e-6  # a share: how closely the two models of the physics must agree


@dataclass(frozen=True)
class Comparison:
    cheapest: float
    is_of_cheapest: bool  # otherwise the certificate is that of the dearest plan found
    certificate: Certificate

    @property
    def is_false(self) -> bool:
        """A bound that was withheld for being above its own plan's cost counts too."""
        bound = self.certificate.lower_bound
        if bound is None:
            return "may not be convex" not in self.certificate.note
        return bound > (1 + _SAME_COST) * self.cheapest


def compare(seed: int) -> Comparison | None:
    """None if no plan keeps every limit.

    Odd seeds certify the dearest plan found, whose cost says nothing of how high the bound may be.
    """
    site = tiny_site(seed)
    if not (found := Exhaustive(site).search()):
        return None
    now, chosen = site.conditions(), found[-(seed % 2)]
    planner = Planner(now.site)
    plan = checked(planner.field, now, chosen.flow / HOUR)
    if plan.given_up or abs(plan.cost - chosen.cost) > _SAME_COST * chosen.cost:
        raise AssertionError(f"the two models disagree on seed {seed}: {plan.cost} and {chosen.cost}")
    return Comparison(found[0].cost, seed % 2 == 0, planner.certify(plan).certificate)
