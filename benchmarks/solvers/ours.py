"""Our planner. Its plans come back checked on the exact physics, with their settings."""

from mpc.config.site import Site
from mpc.planning.conditions import Conditions
from mpc.planning.planner import Planner
from mpc.units import Array


class Ours:
    def __init__(self, site: Site) -> None:
        self.planner = Planner(site)

    def solve(self, conditions: Conditions) -> tuple[Array, int]:
        self.plan = self.planner.plan(conditions)
        return self.plan.flow, self.plan.iterations

    def bound(self, conditions: Conditions) -> None:
        certificate = self.planner.certify(self.plan).certificate
        if certificate.lower_bound is None:
            raise RuntimeError(f"no certificate: {certificate.note}")
