"""Which pumps run. The search proposes schedules, IPOPT sets their flows, and the best so far is kept."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions
from mpc.planning.framing import dearest, finished, money_per_m4_s
from mpc.planning.imposed import imposed, obey
from mpc.planning.limits.kind import VOLUME_TOLERANCE
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import switches
from mpc.planning.nlp.ipopt import Deadline, OutOfTimeError
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.priorities import solve_ranked
from mpc.planning.problem import Problem, Solution
from mpc.planning.switching.cost_estimate import CostEstimate
from mpc.planning.switching.operating_levels import least_flows, static_lifts, too_fast_alone
from mpc.planning.switching.run_times import Timing
from mpc.planning.switching.search import Search
from mpc.planning.switching.water_balance import WaterBalance
from mpc.units import Array, Mask

_REPAIRS = 4


def has_switching(field: Field, conditions: Conditions) -> bool:
    """False for the paper's problem, where a pump gives any flow from zero at one efficiency."""
    pumps = [curve.pump for curve in field.curves]
    if (
        pump_rules(conditions)
        or any(len(set(p.efficiency)) > 1 or p.min_speed or p.min_flow or p.start_cost for p in pumps)
        or any(pipe.open_while is not None or pipe.closed_while is not None for pipe in field.site.pipes)
    ):
        return True
    # Water that would run downhill through a pump earns nothing, which is not smooth.
    return bool((field.state(np.zeros_like(conditions.fixed_flow), conditions.boundary).lift < 0).any())


@dataclass(frozen=True, eq=False)
class _Trial:
    on: Mask
    problem: Problem
    solution: Solution
    plan: Plan
    missed: Array  # (step, row), in SI units
    by_rank: Array  # in tolerances; then starts and stops that come too soon, and the tank's margin
    cost: float  # with the charges for switching

    def beats(self, other: "_Trial") -> bool:
        for mine, theirs in zip(self.by_rank, other.by_rank, strict=True):
            if abs(mine - theirs) > 0.5 + 0.002 * min(mine, theirs):
                return bool(mine < theirs)
        return self.cost < other.cost


class Switching:
    """One cycle's choice. `deadline` ends all work; `enough` ends it once there is a plan."""

    def __init__(
        self, solver: SmoothSolver, problem: Problem, scales: Scales, deadline: Deadline, enough: Deadline
    ) -> None:
        self._solver, self._problem, self._scales = solver, problem, scales
        self._deadline = deadline
        self._enough: Deadline = lambda: deadline() or enough()
        now, field = problem.conditions, problem.field
        self._timing = Timing(now)
        self._fixed, self._least = imposed(now), least_flows(problem)
        self._able = ~self._fixed & (problem.upper >= self._least) & (problem.upper > 0)
        self._able &= static_lifts(problem) < field.full_speed_heads(self._least)
        self._imposed_on = self._fixed & (obey(field, now, np.zeros(self._able.shape)) > 0)
        self._money = money_per_m4_s(now)
        self._reluctance, self._best_flow = 0.0, self._least
        self.finished = True  # False once time has ended the search
        self._tried: set[bytes] = set()
        self._best: _Trial | None = None
        self._failure = PlanningError("no choice of pumps was tried")

    def choose(self, earlier: Solution | None) -> tuple[Problem, Solution]:
        """From the last cycle's answer, shifted to this one, if there is any."""
        try:
            if earlier is not None:
                self._carry_on(earlier)
            if self._best is None or self._best.by_rank[:-2].any():
                self._start_afresh()
                self._mend()
                self._refine()
            if earlier is None and self._best is not None:
                self._sharpen(self._best)
        except OutOfTimeError:
            if self._best is None:
                raise
        self.finished = not self._enough()
        if self._best is None:
            raise self._failure
        best = self._best
        try:
            return solve_ranked(self._solver, best.problem, best.solution, self._deadline)
        except PlanningError:
            if self._harmful(best).any():
                raise
            return best.problem, best.solution

    def _search(self, near: Solution, rhs: Array | None = None) -> tuple[Search, CostEstimate]:
        problem = self._problem
        sets = CostEstimate(problem, near, self._scales)
        # A field that has never run has no choice to keep to.
        if not self._reluctance and (
            problem.conditions.running.any() or np.isfinite(problem.conditions.held_for).any()
        ):
            self._reluctance = problem.field.site.planner.switch_margin * sets.typical_step
        self._best_flow = sets.levels.best_flow
        start_cost = np.array([curve.pump.start_cost for curve in problem.field.curves]) / self._money
        charges = self._reluctance + np.array([0 * self._able, start_cost + 0 * self._able])
        balance = WaterBalance(problem, problem.rhs if rhs is None else rhs, sets.water_values)
        return Search(sets, balance, self._timing, self._able, charges), sets

    def _valid(self, on: Mask, able: Mask | None = None) -> Mask:
        return self._timing.repaired(
            np.where(self._fixed, self._imposed_on, on), self._able if able is None else able
        )

    def _carry_on(self, earlier: Solution) -> None:
        kept = self._valid(earlier.flow > 0)
        proposed = self._search(earlier)[0].improved(kept, self._enough, quick=True)
        trial = self._try(proposed, earlier)
        # The estimate alone may change later steps, but never what the plant does now.
        if trial is None or trial.by_rank.any() or (proposed[0] != kept[0]).any():
            self._try(kept, earlier)

    def _start_afresh(self) -> None:
        free = replace(self._problem, upper=self._problem.upper * self._able)
        relaxed = self._solver.solve(free, None, self._deadline if self._best is None else self._enough)
        # The search must not set out to repay what a tank that runs dry has failed to deliver.
        self._problem = self._problem.with_unmet(relaxed.unmet)
        if self._problem.rhs is not free.rhs:
            with suppress(OutOfTimeError):
                relaxed = self._solver.solve(replace(self._problem, upper=free.upper), relaxed, self._enough)
        search, sets = self._search(relaxed)
        rounded = relaxed.flow > np.maximum(self._least / 2, 0.05 * self._problem.field.max_flow)
        # The most frugal pumps first, each at its best flow, until they give what all gave together.
        order = np.argsort(sets.levels.least_specific)
        offered = (
            sets.levels.best_flow * (self._able & ~relaxed.stopped) * (relaxed.flow > 0.1 * self._least)
        )[:, order]
        by_merit = np.zeros_like(rounded)
        wanted = (relaxed.flow * ~self._fixed).sum(axis=1, keepdims=True)
        by_merit[:, order] = (offered > 0) & (np.cumsum(offered, axis=1) - offered < wanted)
        starts = np.array([self._valid(by_merit), self._valid(rounded)])
        for on in starts[np.argsort(search.cost(starts))]:
            self._try(search.improved(on, self._enough), relaxed)
        if self._best is None or self._best.by_rank[:-1].any():
            self._try(starts[1], relaxed)
        if self._best is None and (self._able & (unslowed := too_fast_alone(self._problem))).any():
            self._able &= ~unslowed
            self._start_afresh()

    def _refine(self) -> None:
        """Searches again from the best plan, whose heads and prices make a better estimate."""
        while self._best is not None and not self._best.by_rank[:-1].any():
            best = self._best
            search = self._search(best.solution)[0]
            self._try(search.improved(best.on, self._enough), best.solution)
            if self._best is best:
                # IPOPT is so quick on short horizons that near ties are best left to it.
                for on in search.runners_up(best.on, 200 // best.on.size) if best.on.size <= 100 else ():
                    self._try(on, best.solution)
            if self._best is best:
                break

    def _sharpen(self, best: _Trial) -> None:
        """Truer efficiency curves are worth about a thousandth, and too slow for every cycle."""
        self._problem = replace(self._problem, rounding=0.1)
        self._tried.clear()
        self._try(best.on, best.solution)

    def _harmful(self, trial: _Trial) -> Mask:
        """For each step that misses a limit which less pumping would serve, the pump most to blame."""
        limits, field = self._problem.limits, self._problem.field
        weight = (trial.missed > limits.tolerance) * ~limits.needs_water / self._scales.rows
        if not weight.any():
            return np.zeros_like(trial.on)
        network = field.network.linearisation(trial.plan.flow, trial.problem.boundary)
        harm = field.fall_gradient(weight @ limits.on_heads, trial.plan.flow) - limits.flow_gradient(
            weight, network
        )
        harm = np.where(
            trial.on & ~self._fixed & (harm * self._scales.flow > 1e-6), harm * trial.plan.flow, 0.0
        )
        worst = (harm > 0) & (harm == harm.max(axis=1, keepdims=True))
        in_step = worst & weight.any(axis=1, keepdims=True)
        return np.asarray(in_step if in_step.any() else worst & (harm == harm.max()))

    def _mend(self) -> None:
        """Stops pumps whose least flow breaks a limit, then adds pumps where water is short."""
        trial, able = self._best, self._able.copy()
        if trial is not None:
            self._problem = self._problem.with_unmet(trial.plan.state.network.unmet)
        while trial is not None and (harmful := self._harmful(trial)).any():
            able &= ~harmful
            # This much is owed even when the search's time is up.
            trial = self._try(self._valid(trial.on, able), trial.solution, self._deadline)
        limits, rhs = self._problem.limits, self._problem.rhs.copy()
        trial = self._best
        for repair in range(_REPAIRS):
            if trial is None or self._best is None or not self._best.by_rank[:-1].any():
                return
            # The estimate thought that there was enough, so it is asked for more.
            short = (trial.missed > limits.tolerance) & limits.needs_water
            rhs += short * (trial.missed + 0.03 * self._scales.rows) * repair
            on = self._search(trial.solution, rhs)[0].improved(trial.on, self._enough)
            trial = self._try(on, trial.solution) or trial

    def _try(self, on: Mask, near: Solution, deadline: Deadline | None = None) -> _Trial | None:
        """None if this schedule has been tried, or gives no plan."""
        if on.tobytes() in self._tried:
            return None
        self._tried.add(on.tobytes())
        try:
            trial = self._solved(
                on, near, deadline or (self._deadline if self._best is None else self._enough)
            )
        except OutOfTimeError:
            if self._deadline():
                raise
            return None
        except (PlanningError, HydraulicsError) as error:
            self._failure = PlanningError(str(error))
            return None
        if self._best is None or trial.beats(self._best):
            self._best = trial
        return trial

    def _solved(self, on: Mask, near: Solution, deadline: Deadline) -> _Trial:
        able = self._able.copy()
        # At its least flow a pump is so wasteful that IPOPT may not find the way up from there.
        near = replace(
            near,
            flow=np.where(on & (near.flow < 0.99 * self._least) & ~self._fixed, self._best_flow, near.flow),
        )
        while True:
            runs = on & ~self._fixed
            problem = replace(
                self._problem, lower=runs * self._least, upper=runs * self._problem.upper, real_pumps=True
            )
            solution = self._solver.solve(problem, near, deadline)
            if not (solution.stopped & runs).any():
                break
            able &= ~solution.stopped
            on, near = self._valid(on, able), solution
        for _ in range(_REPAIRS):
            before, problem = problem, problem.with_unmet(solution.unmet)
            if problem is before:
                break
            solution = self._solver.solve(problem, solution, deadline)
        plan = finished(problem, solution)
        problem = problem.with_unmet(plan.state.network.unmet)
        limits = problem.limits
        clear = limits.values(plan.state) - problem.rhs
        missed = np.where(clear + limits.margin < -limits.tolerance, -clear - limits.margin, 0.0)
        by_rank = [(missed / limits.tolerance)[:, rows].sum() for rows in limits.ranks.values()]
        if problem.unmet.any():
            by_rank[list(limits.ranks).index("demand")] += (
                problem.unmet[-1].sum() * len(on) / VOLUME_TOLERANCE
            )
        by_rank.append(self._timing.broken(on).sum())
        by_rank.append(np.floor(-np.minimum(clear, 0.0) / limits.tolerance)[limits.margin > 0].sum())
        charges = (switches(on, problem.conditions.running) * self._reluctance).sum() * self._money
        # Without a tank the solver is not let to earn from a negative price, so neither is a schedule.
        now = problem.conditions
        price = problem.price * dearest(now) * now.site.control.step / now.seconds
        cost = plan.cost + plan.energy_kwh @ (price - now.price)
        return _Trial(on, problem, solution, plan, missed, np.array(by_rank), float(cost + charges))
