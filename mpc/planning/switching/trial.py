"""A schedule with its best flows, and which of two is the better."""

from dataclasses import dataclass

import numpy as np

from mpc.planning.limits.kind import VOLUME_TOLERANCE
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.rank import LOWEST_RANKS, Rank
from mpc.planning.plan import Plan
from mpc.planning.problem import Problem, highest_price
from mpc.planning.result import plan_from
from mpc.planning.solution import Solution
from mpc.units import Array, Mask

# Two misses count as equal within this many tolerances and this share.
_SAME_TOLERANCES, _SAME_SHARE = 0.5, 0.002
_LAST_STEP_WEIGHT = 0.5  # of the first's. A miss that is put off may yet be avoided; water now may not


def _differ(miss: float, other: float) -> bool:
    return abs(miss - other) > _SAME_TOLERANCES + _SAME_SHARE * min(miss, other)


@dataclass(frozen=True, eq=False)
class Trial:
    """A schedule that has been solved and checked."""

    on: Mask
    problem: Problem
    solution: Solution
    plan: Plan
    missed: Array  # (step, row), in SI units
    by_rank: dict[Rank, float]  # the misses, in tolerances, with the most important first
    short_now: float  # the demand rank's misses in the first step alone, in tolerances
    cost: float  # with the charges for switching

    def beats(self, other: "Trial") -> bool:
        for rank, mine in self.by_rank.items():
            if _differ(mine, other.by_rank[rank]):
                return mine < other.by_rank[rank]
            # A large shortage later on must not hide that other pumps would give more water now.
            is_other_start = rank is Rank.DEMAND and (self.on[0] != other.on[0]).any()
            if is_other_start and _differ(self.short_now, other.short_now):
                return self.short_now < other.short_now
        return self.cost < other.cost

    @property
    def misses_a_limit(self) -> bool:
        """Whether it misses a limit on flows, heads or volumes that can be kept at all."""
        return any(
            miss
            for rank, miss in self.by_rank.items()
            if rank not in (Rank.PUMP_RULES, Rank.UNREACHABLE, Rank.MARGINS)
        )

    @property
    def gives_way(self) -> bool:
        return self.misses_a_limit or bool(self.by_rank[Rank.PUMP_RULES])

    @property
    def fails_to_supply(self) -> bool:
        """Whether someone goes without water or pressure. A tank below its lowest level still supplies."""
        of_supply = self.problem.limits.of_kind("demand", "min_pressure")
        return bool(self.missed[:, of_supply].any() or (self.problem.unmet[-1] > VOLUME_TOLERANCE).any())


def evaluated(on: Mask, problem: Problem, solution: Solution, charges: float) -> Trial:
    """The trial, or PlanningError if the flows make no plan. `charges` discourage needless switching."""
    plan = plan_from(problem, solution)
    problem = problem.with_unmet(plan.state.network.unmet)
    limits, now = problem.limits, problem.conditions
    clear = limits.values(plan.state) - problem.rhs
    missed = np.where(clear + limits.margin < -limits.tolerance, -clear - limits.margin, 0.0)
    weight = np.linspace(1.0, _LAST_STEP_WEIGHT, len(on))
    of_rows = weight @ missed / limits.tolerance / _LAST_STEP_WEIGHT
    of_ranks = {rank: float(of_rows[rows].sum()) for rank, rows in limits.ranks.items()}
    short_now = 0.0
    if Rank.DEMAND in of_ranks:
        # The unmet volume counts again in every later step, as a tank's missing reserve does.
        unmet = np.where(problem.unmet > VOLUME_TOLERANCE, problem.unmet, 0.0).sum(axis=1)
        of_ranks[Rank.DEMAND] += float(weight @ unmet) / VOLUME_TOLERANCE / _LAST_STEP_WEIGHT
        short_now = float(
            (missed[0] / limits.tolerance) @ limits.ranks[Rank.DEMAND] + unmet[0] / VOLUME_TOLERANCE
        )
    by_rank = {rank: miss for rank, miss in of_ranks.items() if rank not in LOWEST_RANKS}
    by_rank |= {rank: of_ranks.get(rank, 0.0) for rank in LOWEST_RANKS}
    by_rank[Rank.PUMP_RULES] = float(sum((rule.misses(on) > 0).sum() for rule in pump_rules(now)))
    by_rank[Rank.MARGINS] = float(
        np.floor(-np.minimum(clear, 0.0) / limits.tolerance)[limits.margin > 0].sum()
    )
    # Without a tank the solver is not let to earn from a negative price, so neither is a schedule.
    price = problem.price * highest_price(now) * now.site.control.step / now.seconds
    cost = plan.cost + float(plan.energy_kwh @ (price - now.price)) + charges
    return Trial(on, problem, solution, plan, missed, by_rank, short_now, cost)
