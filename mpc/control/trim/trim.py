"""The trim from scan to scan: when to search, and what it keeps until the next plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpc.config.site import Site
from mpc.control.drives import Drives
from mpc.control.estimation.observer import Estimate, Observer
from mpc.control.trim.predictor import Prediction, Predictor
from mpc.control.trim.search import Candidate, Permissions, TrimSearch
from mpc.control.trim.smoothing import Smoother
from mpc.control.trim.targets import Targets
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.imposed import imposed
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import grace
from mpc.planning.plan import Plan
from mpc.units import DAY, MINUTE, Array, Mask

# The trim looks to the step's end, but within these times. Further ahead, one moment's demand says little.
_SHORTEST_OUTLOOK, _LONGEST_OUTLOOK = MINUTE, 15 * MINUTE
_SEARCH_INTERVAL = 5.0  # s of the process's time, at least, between two searches under one plan
_QUICK_SHARE = 0.35  # of a day's drawdown that a quick point shows within the longest outlook
_SETTLED_RUN = 10 * MINUTE
_AT_ITS_SETTING = 0.01  # of full speed
_VISIBLE_TRIM = 0.002  # of full speed


@dataclass(frozen=True, eq=False)
class TrimResult:
    """What the trim makes of the plan's first step."""

    setting: Array  # NaN for a pump in other hands
    limits: tuple[str, ...] = ()  # that the plan's own settings would miss, each as its kind and name
    more_flow: float = 0.0  # than at the plan's settings
    is_near: bool = False  # to a limit
    needs_plan: bool = False  # a pump was switched, or a limit waits on a rule for starts and stops


class Trim:
    """An instance lasts for one spell of control."""

    def __init__(self, field: Field, observer: Observer, drives: Drives, now: Estimate) -> None:
        self._field, self._observer, self._drives = field, observer, drives
        self._smoother = Smoother(field, now)
        soon, in_a_day = observer.heads.response_after(np.array([_LONGEST_OUTLOOK, DAY]))[1].max(axis=2)
        self._quick = soon >= _QUICK_SHARE * in_a_day
        self._plan: Plan | None = None
        self._searched_at, self._seconds = -math.inf, 0.0
        self.result = TrimResult(np.full(len(field.max_flow), np.nan))

    def observe(self, now: Estimate, seconds: float, plan: Plan) -> None:
        """Take in a scan."""
        self._seconds = seconds or self._seconds
        try:
            self._smoother.update(now, seconds, plan.conditions)
        except HydraulicsError:
            return  # the estimator has met the same, and hands control back

    def settings(
        self, site: Site, plan: Plan, now: Estimate, direct: Array, hold: float, *, demand_is_set: bool
    ) -> Array:
        """For the next `hold` seconds. `direct` has the operators' own settings, and NaN for none."""
        time, conditions = now.measured.time, plan.conditions
        if self._plan is None or conditions is not self._plan.conditions:
            self._begin(site, plan)
        if abs(time - self._searched_at) >= _SEARCH_INTERVAL:
            left = conditions.start + site.control.step - time
            seconds = float(np.clip(left, _SHORTEST_OUTLOOK, max(_LONGEST_OUTLOOK, hold or self._seconds)))
            try:
                present = self._smoother.present(now, conditions, demand_is_set=demand_is_set)
                predictor = Predictor(self._corrected, self._observer.heads, present, seconds)
                self.result = self._trim(plan, now, direct, predictor)
            except (HydraulicsError, np.linalg.LinAlgError):
                # The last settings that the model bore out stand, and a new plan is checked in full.
                self.result = replace(self.result, needs_plan=True)
            self._searched_at = time
        return self.result.setting

    def _begin(self, site: Site, plan: Plan) -> None:
        conditions = plan.conditions
        self._plan, self._searched_at = plan, -math.inf
        self._corrected = self._field.corrected(conditions.correction)
        self._targets = Targets(self._corrected, plan, self._quick)
        self._response_error = self._observer.heads.response_error()
        self._planned = np.where(conditions.uncontrolled, np.nan, plan.setting[0])
        self._reference = self._planned  # with the trim's own starts and stops
        self._ours = ~imposed(conditions)[0]
        self._smoother.follow_profile(site, conditions.start)
        self.result = TrimResult(self._planned)

    def _trim(self, plan: Plan, now: Estimate, direct: Array, predictor: Predictor) -> TrimResult:
        drives, targets, time = self._drives, self._targets, now.measured.time
        ours = self._ours & np.isnan(direct) & ~drives.uncontrolled
        # A pump may have switched while the plan was made, and then its times count from that.
        too_soon = ours & ((self._reference > 0) != now.running) & (drives.time_left > 0)
        overtaken = too_soon & (now.running != plan.conditions.running)
        speed = np.where(now.running, np.clip(now.speed, self._field.min_speed, 1.0), 0.0)
        self._reference = np.where(overtaken, speed, self._reference)
        waiting = too_soon & ~overtaken & (drives.time_left <= drives.slack)
        reference = np.where(np.isnan(direct), np.where(waiting, speed, self._reference), direct)
        reference[~now.available | (drives.uncontrolled & np.isnan(direct))] = np.nan
        ours &= ~waiting
        has_switched = bool(((self._reference > 0) != (self._planned > 0)).any())

        if not (self.result.limits or (np.abs(reference - speed) > _AT_ITS_SETTING).any()):
            bounds = targets.bounds(
                predictor, time, reference, ours & (self._field.min_speed < 1), self._response_error
            )
            values = predictor.at_present_flows() @ targets.signs.T
            if (
                not targets.is_near(bounds, values)
                and (values > bounds.limit - targets.noticeable / 20).all()
            ):
                return TrimResult(self._reference, needs_plan=has_switched)

        permissions = Permissions(
            ours, now.running, self._may_switch(plan, now), drives.seconds_held >= _SETTLED_RUN
        )
        search = TrimSearch(self._corrected, predictor, targets, permissions, time, self._response_error)
        guess = np.where(plan.flow[0] > 0, plan.flow[0], now.flow)
        untrimmed, best = search.run(reference, guess)
        if not np.isfinite(best.setting[ours]).all():
            raise HydraulicsError("a trimmed setting is not a number")
        switched = (best.reference > 0) != (reference > 0)
        self._reference = np.where(switched, best.setting, self._reference)
        is_held_up = (best.misses[~targets.is_surplus] > 1).any() and (ours & ~permissions.may_switch).any()
        return TrimResult(
            setting=np.where(ours, best.setting.clip(0.0, 1.0), self._reference),
            limits=self._causes(untrimmed, best),
            more_flow=float(best.prediction.flow.sum() - untrimmed.flow.sum()),
            is_near=targets.is_near(best.bounds, best.prediction.values @ targets.signs.T),
            needs_plan=bool(has_switched or switched.any() or is_held_up),
        )

    def _may_switch(self, plan: Plan, now: Estimate) -> Mask:
        held_for = self._drives.seconds_held - grace(plan.conditions.site)
        rules = pump_rules(replace(plan.conditions, running=now.running, held_for=held_for))
        misses = sum((rule.misses(~now.running[None])[0] for rule in rules), np.zeros(len(held_for)))
        return np.asarray(misses == 0)

    def _causes(self, untrimmed: Prediction, best: Candidate) -> tuple[str, ...]:
        if not (np.abs(best.setting - untrimmed.setting) > _VISIBLE_TRIM).any():
            return ()
        missed = (untrimmed.values @ self._targets.signs.T < best.bounds.aim).any(axis=0)
        return tuple(dict.fromkeys(self._targets.names[row] for row in np.flatnonzero(missed)))
