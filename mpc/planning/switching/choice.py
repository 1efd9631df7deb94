"""Which pumps run. The search proposes schedules, IPOPT finds their flows, and the best so far is kept."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions
from mpc.planning.imposed import imposed, with_imposed_flows
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import switches
from mpc.planning.limits.rank import Rank
from mpc.planning.nlp.ipopt import Deadline, OutOfTimeError
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.solver import SmoothSolver
from mpc.planning.plan import PlanningError
from mpc.planning.priorities import nearly_ranked, solve_ranked
from mpc.planning.problem import Problem, money_per_m4_s
from mpc.planning.solution import Solution, Solved
from mpc.planning.switching.beam_search import BeamSearch
from mpc.planning.switching.cost_estimate import CostEstimate
from mpc.planning.switching.local_search import LocalSearch
from mpc.planning.switching.operating_levels import least_flows, static_lifts, too_fast_alone
from mpc.planning.switching.schedule_rules import ScheduleRules, SwitchCharges
from mpc.planning.switching.trial import Trial, evaluated
from mpc.planning.switching.water_balance import WaterBalance
from mpc.units import Array, Mask

_REPAIRS = 4  # tries at adding pumps where water is short, and at settling what an empty tank leaves unmet
_MORE_WATER = 0.03  # scaled: what each repair asks for beyond the shortage
_LESS_WATER = 0.9  # of a step's flow: with more, one pump has only taken another's place
_SEARCHES_PER_HORIZON = 6  # in closed loop, where each search takes a second solve
# A beam's width is one of these over the steps times the pumps, which keeps its work about the same.
_NARROW_BEAM, _WIDE_BEAMS = 10_000, (50_000, 200_000)
_LEAST_WIDTH, _LEAST_SIZE = 12, 72  # states; steps times pumps
_ON_SHARE = 0.05  # of its largest flow, below which a pump in the relaxed answer is rounded to off
_USED_SHARE = 0.1  # of its least flow, below which the relaxed answer has no use for a pump
_BELOW_LEAST = 0.99  # of its least flow, under which a guess counts as that of a pump that was off
# On problems of at most so many steps times pumps, runners-up are solved, up to this much in all.
_SMALL_PROBLEM, _RUNNER_UP_WORK = 100, 200
_FINAL_ROUNDING = 0.1  # of an efficiency curve's corners, in the last solve of a first plan
_FINAL_ITERATIONS = 220  # of IPOPT; a last solve that needs more seldom converges
_LEAST_HARM = 1e-6  # scaled: a smaller gradient is rounding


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


class ScheduleChoice:
    """Chooses one plan's schedule. `deadline` ends all work; `search_deadline` does once a plan exists."""

    def __init__(
        self,
        solver: SmoothSolver,
        problem: Problem,
        scales: Scales,
        deadline: Deadline,
        search_deadline: Deadline,
    ) -> None:
        self._solver, self._problem, self._scales = solver, problem, scales
        self._deadline = deadline
        self._search_deadline: Deadline = lambda: deadline() or search_deadline()
        now, field = problem.conditions, problem.field
        self._rules = ScheduleRules(now)
        self._fixed, self._least = imposed(now), least_flows(problem)
        self._able = ~self._fixed & (problem.upper >= self._least) & (problem.upper > 0)
        self._able &= static_lifts(problem) < field.curves.full_speed_head(self._least)
        self._imposed_on = self._fixed & (with_imposed_flows(field, now, np.zeros(self._able.shape)) > 0)
        self._money = money_per_m4_s(now)
        self._switch_charge, self._best_flow = 0.0, self._least
        self.finished = True  # False once time has ended the search
        self._tried: dict[bytes, Trial | None] = {}
        self._best: Trial | None = None
        self._failure = PlanningError("no choice of pumps was tried")

    def choose(self, earlier: Solution | None) -> Solved:
        """The best schedule found, with its flows. `earlier` is the last cycle's, shifted to this one."""
        try:
            if earlier is None or not self._carry_on(earlier):
                self._search_afresh(is_first=earlier is None)
            if self._best is not None and self._best.fails_to_supply:
                self._break_rules_for_supply(self._best)
            if earlier is None and self._best is not None:
                self._solve_on_truer_curves(self._best)
        except OutOfTimeError:
            if self._best is None:
                raise
        self.finished = not self._search_deadline()
        if self._best is None:
            raise self._failure
        best = self._best
        try:
            return solve_ranked(self._solver, best.problem, best.solution, self._deadline)
        except PlanningError:
            if self._pumps_to_stop(best).any():
                raise
            return Solved(best.problem, best.solution)

    def _carry_on(self, earlier: Solution) -> bool:
        """Works from the last cycle's schedule, and says whether that is enough."""
        self._improve_earlier(earlier)
        # With fixed speeds, every move changes the water pumped, so the local search is soon stuck.
        if (self._problem.field.min_speed >= 1).all():
            self._try_beam(earlier, _NARROW_BEAM)
        best = self._best
        if best is not None and not best.misses_a_limit:
            self._try_all_pumps(earlier)
            return True
        # Running every pump is a quick answer to a shortage, but a dear one if the tanks only end a bit low.
        if best is None or best.missed[:, ~self._problem.limits.of_kind("storage_final")].any():
            self._try_all_pumps(earlier)
        return self._best is not None and self._best.misses_a_limit and self._runs_all(self._best)

    def _search(self, near: Solution, rhs: Array | None = None) -> tuple[LocalSearch, CostEstimate]:
        problem = self._problem
        estimate = CostEstimate(problem, near, self._scales)
        # A field that has never run has no choice to keep to.
        if not self._switch_charge and (
            problem.conditions.running.any() or np.isfinite(problem.conditions.held_for).any()
        ):
            self._switch_charge = problem.field.site.planner.switch_margin * estimate.typical_step
        self._best_flow = estimate.levels.best_flow
        balance = WaterBalance(problem, problem.rhs if rhs is None else rhs, estimate.water_values)
        return LocalSearch(estimate, balance, self._rules, self._able, self._charges()), estimate

    def _charges(self) -> SwitchCharges:
        start_cost = np.array([curve.pump.start_cost for curve in self._problem.field.curves]) / self._money
        either = np.full(self._able.shape, self._switch_charge)
        return SwitchCharges(stop=either, start=either + start_cost)

    def _runs_all(self, trial: Trial) -> bool:
        """Whether water alone is short, although every pump that may runs up to the last step of that."""
        limits = self._problem.limits
        reachable = ~limits.ranks.get(Rank.UNREACHABLE, np.zeros_like(limits.needs_water))
        if trial.missed[:, reachable & ~limits.needs_water].any():
            return False
        until = np.flatnonzero(trial.missed[:, reachable].any(axis=1)).max(initial=-1) + 1
        return bool((trial.on | ~self._within_rules(self._able))[:until].all())

    def _try_all_pumps(self, near: Solution) -> None:
        """Tries every pump running, as far as the limits allow. No plan may be shorter of water than that."""
        if self._best is None or self._best.missed[:, self._problem.limits.needs_water].any():
            on = self._within_rules(self._able | self._imposed_on)
            self._stop_pumps_that_break_limits(
                self._tried.get(on.tobytes()) or self._try(on, near, self._deadline)
            )

    def _search_afresh(self, *, is_first: bool) -> None:
        """Every search in turn, without the last cycle's schedule."""
        relaxed = self._start_afresh()
        self._try_beam(relaxed, _NARROW_BEAM)
        self._try_all_pumps(relaxed)
        self._repair()
        # With fixed speeds the schedule decides everything, so wider beams are worth their time.
        for work in (
            _WIDE_BEAMS[: None if is_first else 1] if (self._problem.field.min_speed >= 1).all() else ()
        ):
            if is_first or self._best is None or self._best.gives_way:
                self._try_beam(relaxed, work)
        self._refine()

    def _try_beam(self, near: Solution, work: int, *, for_supply: bool = False) -> None:
        """Tries a beam search's proposals. It estimates about the best plan so far, or else about `near`."""
        if self._search_deadline() and not for_supply:
            return
        near = near if self._best is None else self._best.solution
        estimate = self._search(near)[1]
        beam = BeamSearch(self._problem, near, estimate, self._able, self._charges(), for_supply=for_supply)
        width = max(work // max(self._able.size, _LEAST_SIZE), _LEAST_WIDTH)
        deadline = self._deadline if for_supply else self._search_deadline
        for proposal in beam.proposals(width, deadline):
            start = replace(near, flow=np.where(self._fixed, near.flow, proposal.flow))
            trial = self._try(proposal.on, start, deadline)
            if trial is None or not trial.misses_a_limit or trial.fails_to_supply:
                break

    def _break_rules_for_supply(self, best: Trial) -> None:
        """Rules against wear give way before supply does."""
        until = np.flatnonzero(best.missed.any(axis=1)).max(initial=len(best.on)) + 1
        # If all pumps can run throughout, and do no harm, the rules cost no water.
        all_on = self._tried.get((self._able | self._imposed_on).tobytes())
        rules_matter = all_on is None or self._pumps_to_stop(all_on).any()
        if pump_rules(self._problem.conditions) and rules_matter and (self._able & ~best.on)[:until].any():
            self._try_beam(best.solution, _NARROW_BEAM, for_supply=True)
            self._keep_first_step_of(best)

    def _keep_first_step_of(self, within_rules: Trial) -> None:
        """While supply still fails, water now is not given up for water that a broken rule may bring later.

        Each new plan could make that trade again, and the pumps would then stand still for most of the time.
        """
        found = self._best
        if found is None or not found.fails_to_supply or not (within_rules.on[0] & ~found.on[0]).any():
            return
        if found.plan.flow[0].sum() < _LESS_WATER * within_rules.plan.flow[0].sum():
            self._best = within_rules
            self._try(np.vstack([within_rules.on[:1], found.on[1:]]), found.solution, self._deadline)

    def _within_rules(self, on: Mask, able: Mask | None = None) -> Mask:
        return self._rules.repaired(
            np.where(self._fixed, self._imposed_on, on), self._able if able is None else able
        )

    def _improve_earlier(self, earlier: Solution) -> None:
        """Improves the schedule in force."""
        problem, now = self._problem, self._problem.conditions
        kept, near = self._within_rules(earlier.flow > 0), earlier
        # The estimate sees a peak, or a limit across steps, only through its multiplier. Its proposals must
        # then beat the schedule in force, which takes a second solve, so they are made less often.
        is_rough = bool(problem.peak_price or problem.limits.change.any() or problem.limits.so_far.any())
        if is_rough and (trial := self._try(kept, earlier)):
            is_due = (
                round(now.start / now.site.control.step) % max(len(kept) // _SEARCHES_PER_HORIZON, 1) == 0
            )
            is_due |= bool((kept != (earlier.flow > 0)).any())
            if not (is_due or trial.gives_way or trial.by_rank[Rank.MARGINS]):
                return
            near = trial.solution
        proposed = self._search(near)[0].improved(kept, self._search_deadline, quick=True)
        trial = self._try(proposed, near)
        # The estimate alone may change later steps, but never what the plant does now.
        if trial is None or any(trial.by_rank.values()) or (proposed[0] != kept[0]).any():
            self._try(kept, earlier)

    def _start_afresh(self) -> Solution:
        """Searches locally from the answer in which pumps may give any flow, and returns that answer."""
        free = replace(self._problem, upper=self._problem.upper * self._able)
        relaxed = self._solver.solve(
            free, None, self._deadline if self._best is None else self._search_deadline
        )
        free, relaxed = nearly_ranked(self._solver, free, relaxed, self._search_deadline)
        self._problem = replace(self._problem, penalty=free.penalty)
        # The search must not set out to repay what a tank that runs dry has failed to deliver.
        self._problem = self._problem.with_unmet(relaxed.unmet)
        if self._problem.rhs is not free.rhs:
            with suppress(OutOfTimeError):
                relaxed = self._solver.solve(
                    replace(self._problem, upper=free.upper), relaxed, self._search_deadline
                )
        search, estimate = self._search(relaxed)
        rounded = relaxed.flow > np.maximum(self._least / 2, _ON_SHARE * self._problem.field.max_flow)
        # The most efficient pumps first, each at its best flow, until they give what all gave together.
        order = np.argsort(estimate.levels.least_specific_energy)
        offered = (
            estimate.levels.best_flow
            * (self._able & ~relaxed.stopped)
            * (relaxed.flow > _USED_SHARE * self._least)
        )[:, order]
        by_merit = np.zeros_like(rounded)
        wanted = (relaxed.flow * ~self._fixed).sum(axis=1, keepdims=True)
        by_merit[:, order] = (offered > 0) & (np.cumsum(offered, axis=1) - offered < wanted)
        starts = np.array([self._within_rules(by_merit), self._within_rules(rounded)])
        for on in starts[np.argsort(search.cost(starts))]:
            self._try(search.improved(on, self._search_deadline), relaxed)
        if self._best is None or self._best.gives_way:
            self._try(starts[1], relaxed)
        if self._best is None and (self._able & (unslowed := too_fast_alone(self._problem))).any():
            self._able &= ~unslowed
            return self._start_afresh()
        return relaxed

    def _refine(self) -> None:
        """Searches again from the best plan, whose heads and prices make a better estimate."""
        while self._best is not None and not self._best.gives_way:
            best = self._best
            search = self._search(best.solution)[0]
            self._try(search.improved(best.on, self._search_deadline), best.solution)
            if self._best is best:
                # IPOPT is so quick on short horizons that near ties are best left to it.
                is_small = best.on.size <= _SMALL_PROBLEM
                for on in search.runners_up(best.on, _RUNNER_UP_WORK // best.on.size) if is_small else ():
                    self._try(on, best.solution)
            if self._best is best:
                break

    def _solve_on_truer_curves(self, best: Trial) -> None:
        """Sharper efficiency curves save about a thousandth, and are too slow for every cycle."""
        self._problem = replace(self._problem, rounding=_FINAL_ROUNDING)
        self._tried.clear()
        iterations = count()  # IPOPT asks the deadline once in each
        self._try(
            best.on, best.solution, lambda: next(iterations) > _FINAL_ITERATIONS or self._search_deadline()
        )

    def _pumps_to_stop(self, trial: Trial) -> Mask:
        """For each step that misses a limit which less pumping would serve, the pump most to blame."""
        limits, field = self._problem.limits, self._problem.field
        weight = (trial.missed > limits.tolerance) * limits.limits_pumping / self._scales.rows
        if not weight.any():
            return np.zeros_like(trial.on)
        network = field.network.linearisation(trial.plan.flow, trial.problem.boundary)
        harm = field.fall_gradient(weight @ limits.on_heads, trial.plan.flow) - limits.flow_gradient(
            weight, network
        )
        harm = np.where(
            trial.on & ~self._fixed & (harm * self._scales.flow > _LEAST_HARM), harm * trial.plan.flow, 0.0
        )
        worst = (harm > 0) & (harm == harm.max(axis=1, keepdims=True))
        in_step = worst & weight.any(axis=1, keepdims=True)
        return np.asarray(in_step if in_step.any() else worst & (harm == harm.max()))

    def _stop_pumps_that_break_limits(self, trial: Trial | None) -> None:
        """Stops the pumps whose least flow breaks a limit. That is owed even when the search's time is up."""
        able = self._able.copy()
        while trial is not None and (to_stop := self._pumps_to_stop(trial)).any():
            able &= ~to_stop
            trial = self._try(self._within_rules(trial.on, able), trial.solution, self._deadline)
        # Where such a pump still runs, its limit may be kept only by throttling others, which costs water.
        stopped = (self._able & ~able).any(axis=0)
        if trial is not None and trial.fails_to_supply and (able & stopped).any():
            self._try(self._within_rules(trial.on, able & ~stopped), trial.solution, self._deadline)

    def _repair(self) -> None:
        """Stops pumps that break a limit, then adds pumps where water is short."""
        if self._best is not None:
            self._problem = self._problem.with_unmet(self._best.plan.state.network.unmet)
        self._stop_pumps_that_break_limits(self._best)
        limits, rhs = self._problem.limits, self._problem.rhs.copy()
        trial = self._best
        for repair in range(_REPAIRS):
            if trial is None or self._best is None or not self._best.gives_way or self._runs_all(self._best):
                return
            # The estimate thought that there was enough, so it is asked for more.
            short = (trial.missed > limits.tolerance) & limits.needs_water
            rhs += short * (trial.missed + _MORE_WATER * self._scales.rows) * repair
            on = self._search(trial.solution, rhs)[0].improved(trial.on, self._search_deadline)
            trial = self._try(on, trial.solution) or trial

    def _try(self, on: Mask, near: Solution, deadline: Deadline | None = None) -> Trial | None:
        """Solves a schedule, and keeps it if it is the best. None if it has been tried, or gives no plan."""
        if on.tobytes() in self._tried:
            return None
        self._tried[on.tobytes()] = None
        try:
            trial = self._solved(
                on, near, deadline or (self._deadline if self._best is None else self._search_deadline)
            )
        except OutOfTimeError:
            if self._deadline():
                raise
            return None
        except (PlanningError, HydraulicsError) as error:
            self._failure = PlanningError(str(error))
            return None
        self._tried[on.tobytes()] = trial
        if self._best is None or trial.beats(self._best):
            self._best = trial
        return trial

    def _solved(self, on: Mask, near: Solution, deadline: Deadline) -> Trial:
        """The best flows for a schedule. A pump that cannot lift against the others is taken out of it."""
        able = self._able.copy()
        # At its least flow a pump is so wasteful that IPOPT may not find the way up from there.
        near = replace(
            near,
            flow=np.where(
                on & (near.flow < _BELOW_LEAST * self._least) & ~self._fixed, self._best_flow, near.flow
            ),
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
            on, near = self._within_rules(on, able), solution
        problem, solution = nearly_ranked(self._solver, problem, solution, deadline)
        self._problem = replace(self._problem, penalty=problem.penalty)
        for _ in range(_REPAIRS):
            before, problem = problem, problem.with_unmet(solution.unmet)
            if problem is before:
                break
            solution = self._solver.solve(problem, solution, deadline)
        changes = switches(on, problem.conditions.running).sum()
        return evaluated(on, problem, solution, float(changes * self._switch_charge * self._money))
