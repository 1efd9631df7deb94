"""Our whole cycle, from a scan's measurements to checked settings, against the simulated plant."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpc.config.series import Series
from mpc.config.site import Site
from mpc.planning.conditions import Conditions
from mpc.planning.planner import Planner
from mpc.studies.loop import ClosedLoop
from mpc.units import Array


class Revised(Series):
    def __init__(self, profile: Series) -> None:
        self.profile, self.factor = profile, 1.0

    def means(self, start: float, step: float, count: int) -> Array:
        return self.factor * self.profile.means(start, step, count)


class OursInLoop:
    """It takes only the demand from the conditions, and estimates the rest.

    `seconds` is the controller's share of the last `solve`, without the simulated plant's.
    """

    def __init__(self, site: Site, clock: Callable[[], float]) -> None:
        self.demand = Revised(site.demand)
        self.site, self.clock = replace(site, demands=(replace(site.demands[0], flow=self.demand),)), clock
        self.planner = Planner(self.site)
        self.loop: ClosedLoop | None = None
        self.latest: dict[str, float] = {}
        self.seconds = 0.0

    def _time(self, owner: object, method: str) -> None:
        untimed = getattr(owner, method)

        def timed(*arguments: Any, **options: Any) -> Any:
            began = self.clock()
            result = untimed(*arguments, **options)
            self.latest[method] = self.clock() - began
            return result

        setattr(owner, method, timed)

    def solve(self, conditions: Conditions) -> tuple[Array, int]:
        if self.loop is None:
            self._time(self.planner, "plan")
            self.loop = ClosedLoop(self.site, conditions.start, planner=self.planner)
            for method in ("scan", "begin_cycle", "finish_cycle", "command"):
                self._time(self.loop.controller, method)
        else:
            list(self.loop.run(conditions.start))
            self.demand.factor = (
                conditions.demand[0]
                / self.demand.profile.means(conditions.start, self.site.control.step, 1).item()
            )
            list(self.loop.run(conditions.start + 1))
        plan = self.loop.controller.plans.current
        if plan is None or self.loop.failed_cycles or plan.conditions.start != conditions.start:
            raise RuntimeError(f"the cycle failed: {self.loop.controller.status().reason}")
        self.seconds = sum(self.latest.values())
        return plan.flow, plan.iterations
