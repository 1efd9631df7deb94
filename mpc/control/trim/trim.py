"""Runs the trim from scan to scan: decides when to search, and keeps its switches until the next plan."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpc.config.site import Site
from mpc.control.drives import Drives
from mpc.control.estimation.estimate import Estimate
from mpc.control.estimation.observer import Observer
from mpc.control.trim.predictor import Prediction, Predictor
from mpc.control.trim.search import Candidate, Permissions, TrimSearch
from mpc.control.trim.smoothing import Smoother
from mpc.control.trim.targets import Targets
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.imposed import imposed
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import time_tolerance
from mpc.planning.plan import Plan
from mpc.units import DAY, MINUTE, Array, Mask

# The trim looks to the step's end, but within these times. Further ahead, one moment's demand says little.
_SHORTEST_LOOK_AHEAD, _LONGEST_LOOK_AHEAD = MINUTE, 15 * MINUTE
_SEARCH_INTERVAL = 5.0  # s of the process's time, at least, between two searches under one plan
_QUICK_SHARE = 0.35  # of a day's drawdown that a quick point shows within the longest look ahead
_SETTLED_RUN = 10 * MINUTE  # after which a pump may be stopped just to save water
_AT_ITS_SETTING = 0.01  # of full speed
_VISIBLE_TRIM = 0.002  # of full speed
_NEGLIGIBLE_MISS = 0.05  # of a noticeable one: it is not worth a search


@dataclass(frozen=True, eq=False)
class TrimResult:
    """The settings for the plan's first step after trimming, and why they differ from the plan's."""

    setting: Array  # NaN for a pump that we do not control
    limits: tuple[str, ...] = ()  # that the plan's own settings would miss, each as its kind and name
    more_flow: float = 0.0  # than at the plan's settings
    is_near: bool = False  # to a limit
    needs_plan: bool = False  # a pump was switched, or a limit waits on a rule for starts and stops


class Trim:
    """Corrects the plan's settings between plans. A new one is made each time that control is taken."""

    def __init__(self, field: Field, observer: Observer, drives: Drives, now: Estimate) -> None:
        self._field, self._observer, self._drives = field, observer, drives
        self._smoother = Smoother(field, now)
        soon, in_a_day = observer.heads.response_after(np.array([_LONGEST_LOOK_AHEAD, DAY])).fall.max(axis=2)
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
        """The settings for the next `hold` seconds. `direct` has the operators' own, and NaN for none."""
        time, conditions = now.measured.time, plan.conditions
        if self._plan is None or conditions is not self._plan.conditions:
            self._begin(site, plan)
        if abs(time - self._searched_at) >= _SEARCH_INTERVAL:
            left = conditions.start + site.control.step - time
            seconds = float(
                np.clip(left, _SHORTEST_LOOK_AHEAD, max(_LONGEST_LOOK_AHEAD, hold or self._seconds))
            )
            try:
                present = self._smoother.present(now, conditions, demand_is_set=demand_is_set)
                predictor = Predictor(self._corrected, self._observer.heads, present, seconds)
                self.result = self._trimmed(plan, now, direct, predictor)
            except (HydraulicsError, np.linalg.LinAlgError):
                # The last settings that the model confirmed are kept, and a new plan is checked in full.
                self.result = replace(self.result, needs_plan=True)
            self._searched_at = time
        return self.result.setting

    def _begin(self, site: Site, plan: Plan) -> None:
        conditions = plan.conditions
        self._plan, self._searched_at = plan, -math.inf
        self._corrected = conditions.corrected(self._field)
        self._targets = Targets(self._corrected, plan, self._quick)
        self._response_error = self._observer.heads.response_error()
        self._planned = np.where(conditions.uncontrolled, np.nan, plan.setting[0])
        self._reference = self._planned  # with the trim's own starts and stops
        self._controlled = ~imposed(conditions)[0]
        # Such a head recovers at once, so the pump would otherwise start and stop at every scan.
        self._stopped_for_its_head = np.zeros_like(self._controlled)
        self._smoother.follow_profile(site, conditions.start)
        self.result = TrimResult(self._planned)

    def _trimmed(self, plan: Plan, now: Estimate, direct: Array, predictor: Predictor) -> TrimResult:
        drives, targets, time = self._drives, self._targets, now.measured.time
        controlled = self._controlled & np.isnan(direct) & ~drives.uncontrolled
        # A pump may have switched while the plan was made, and then its times count from that.
        too_soon = controlled & ((self._reference > 0) != now.running) & (drives.time_left > 0)
        overtaken = too_soon & (now.running != plan.conditions.running)
        speed = np.where(now.running, np.clip(now.speed, self._field.min_speed, 1.0), 0.0)
        self._reference = np.where(overtaken, speed, self._reference)
        waiting = too_soon & ~overtaken & (drives.time_left <= drives.slack)
        reference = np.where(np.isnan(direct), np.where(waiting, speed, self._reference), direct)
        reference[~now.available | (drives.uncontrolled & np.isnan(direct))] = np.nan
        controlled &= ~waiting
        has_switched = bool(((self._reference > 0) != (self._planned > 0)).any())

        # No search is needed while the pumps are at the plan's settings and every limit is far.
        if not (self.result.limits or (np.abs(reference - speed) > _AT_ITS_SETTING).any()):
            bounds = targets.bounds(
                predictor, time, reference, controlled & (self._field.min_speed < 1), self._response_error
            )
            values = predictor.at_present_flows() @ targets.signs.T
            if (
                not targets.is_near(bounds, values)
                and (values > bounds.limit - _NEGLIGIBLE_MISS * targets.noticeable).all()
            ):
                return TrimResult(self._reference, needs_plan=has_switched)

        may_switch = self._may_switch(plan, now) & ~self._stopped_for_its_head
        if now.is_draining:  # only a plan allows for the further drawdown
            may_switch &= now.running
        permissions = Permissions(controlled, now.running, may_switch, drives.seconds_held >= _SETTLED_RUN)
        search = TrimSearch(self._corrected, predictor, targets, permissions, time, self._response_error)
        guess = np.where(plan.flow[0] > 0, plan.flow[0], now.flow)
        untrimmed, best = search.run(reference, guess)
        if not np.isfinite(best.setting[controlled]).all():
            raise HydraulicsError("a trimmed setting is not a number")
        switched = (best.reference > 0) != (reference > 0)
        self._reference = np.where(switched, best.setting, self._reference)
        self._stopped_for_its_head |= switched & (reference > 0) & search.in_wells_below_limit
        is_held_up = (best.misses[~targets.is_surplus] > 1).any() and (
            controlled & ~permissions.may_switch
        ).any()
        return TrimResult(
            setting=np.where(controlled, best.setting.clip(0.0, 1.0), self._reference),
            limits=self._causes(untrimmed, best),
            more_flow=float(best.prediction.flow.sum() - untrimmed.flow.sum()),
            is_near=targets.is_near(best.bounds, best.prediction.values @ targets.signs.T),
            needs_plan=bool(has_switched or switched.any() or is_held_up),
        )

    def _may_switch(self, plan: Plan, now: Estimate) -> Mask:
        """Which pumps the rules on starts and stops allow to be switched now."""
        held_for = self._drives.seconds_held - time_tolerance(plan.conditions.site)
        rules = pump_rules(replace(plan.conditions, running=now.running, held_for=held_for))
        misses = sum((rule.misses(~now.running[None])[0] for rule in rules), np.zeros(len(held_for)))
        return np.asarray(misses == 0)

    def _causes(self, untrimmed: Prediction, best: Candidate) -> tuple[str, ...]:
        """The names of the limits that made the trim move the settings."""
        if not (np.abs(best.setting - untrimmed.setting) > _VISIBLE_TRIM).any():
            return ()
        missed = (untrimmed.values @ self._targets.signs.T < best.bounds.aim).any(axis=0)
        return tuple(dict.fromkeys(self._targets.names[row] for row in np.flatnonzero(missed)))
