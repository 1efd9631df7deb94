"""Searches for settings that hold the limits: by the speeds, and by a start or stop if those fall short."""

from dataclasses import dataclass

import numpy as np

from mpc.control.trim.least_move import least_move
from mpc.control.trim.predictor import LATER, Prediction, Predictor
from mpc.control.trim.targets import RowLimits, Targets
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.units import MINUTE, Array, Mask

_ITERATIONS = 10
_SETTLED, _NEARLY_SETTLED = 0.004, 0.02  # of a pump's largest flow; the second allows for a curve's corner
_SLOWEST = 0.02  # the least setting of a running pump that has no least speed
_MOST_SWITCHES, _CANDIDATES = 4, 3  # in one search, and tried for each; a scan must stay short
_USEFUL = 0.2  # of the best pump's effect on a miss: a pump with less is not tried
_SHORTEST_RUN = 15 * MINUTE  # that a pump is started for
_SAME_MISS = 0.25  # in units of `Targets.noticeable`: a smaller loss does not count
_SPARE_FLOW = 1.1  # times the surplus: the largest flow of a pump that may be stopped to save it


@dataclass(frozen=True, eq=False)
class Permissions:
    """What the trim may do with each pump."""

    controlled: Mask  # neither overridden, tripped, in local control nor suspended
    running: Mask
    may_switch: Mask  # by the rules on starts and stops
    settled: Mask  # it has run long enough to be stopped just to save water


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some settings that the search has tried, with their predicted misses."""

    reference: Array  # the settings before the speeds were trimmed
    prediction: Prediction
    bounds: RowLimits
    misses: Array  # per row, in units of `Targets.noticeable`

    @property
    def setting(self) -> Array:
        return self.prediction.setting


class TrimSearch:
    """One search. Its methods raise `HydraulicsError` or `LinAlgError` where the model finds no flows."""

    def __init__(
        self,
        field: Field,
        predictor: Predictor,
        targets: Targets,
        permissions: Permissions,
        time: float,
        response_error: Array,
    ) -> None:
        self._field, self._predictor, self._targets, self._permissions = (
            field,
            predictor,
            targets,
            permissions,
        )
        self._time, self._response_error = time, response_error
        self.in_wells_below_limit: Mask = np.zeros_like(permissions.controlled)  # before any start or stop
        self._movable = permissions.controlled & (field.min_speed < 1)

    def run(self, reference: Array, flow: Array) -> tuple[Prediction, Candidate]:
        """Predict the `reference` settings, and find the best ones near them. `flow` is a first guess."""
        self._untrimmed = self._operating_point(reference, flow)
        best = self._by_speeds(self._untrimmed)
        too_low = self._targets.wells_below_limit(best.bounds, best.prediction.values @ self._targets.signs.T)
        self.in_wells_below_limit = np.isin(self._field.well_of, too_low)
        for _ in range(_MOST_SWITCHES):
            if (better := self._by_a_switch(best)) is None:
                break
            best = better
        return self._untrimmed, best

    def _operating_point(self, setting: Array, flow: Array) -> Prediction:
        for iteration in range(_ITERATIONS):
            prediction = self._predictor.predict(setting, flow)
            if self._has_settled(prediction.flow, flow, iteration):
                return prediction
            flow = prediction.flow
        raise HydraulicsError("the pumps' operating points were not found")

    def _has_settled(self, flow: Array, before: Array, iteration: int) -> bool:
        change = np.abs(flow.clip(0) - before.clip(0)) / self._field.max_flow
        return bool(change.max() < (_SETTLED if iteration < _ITERATIONS // 2 else _NEARLY_SETTLED))

    def _by_speeds(self, prediction: Prediction) -> Candidate:
        """Trim the running pumps' speeds, without a start or a stop."""
        targets, reference = self._targets, prediction.setting
        bounds = targets.bounds(self._predictor, self._time, reference, self._movable, self._response_error)
        bounds = targets.no_worse_than(
            bounds, self._untrimmed.values @ targets.signs.T, reference, self._movable
        )
        free = self._movable & (reference > 0)
        if free.any() and (prediction.values @ targets.signs.T < bounds.aim).any():
            prediction = self._moved(prediction, bounds, free)
        misses = (bounds.limit - prediction.values @ targets.signs.T).max(axis=0).clip(0)
        return Candidate(reference, prediction, bounds, misses / targets.noticeable)

    def _moved(self, prediction: Prediction, bounds: RowLimits, free: Mask) -> Prediction:
        """Move the `free` pumps' speeds by the least that meets the aims, linearising anew each time."""
        targets, reference = self._targets, prediction.setting
        low = np.minimum(np.maximum(self._field.min_speed, _SLOWEST) - reference, 0.0)[free]
        for iteration in range(_ITERATIONS):
            slopes = targets.signs @ prediction.by_setting[:, :, free]
            so_far = (prediction.setting - reference)[free]
            needed = bounds.aim - prediction.values @ targets.signs.T + slopes @ so_far
            move = least_move(
                np.vstack([*slopes]), needed.ravel(), np.tile(targets.rank, 2), low, 1 - reference[free]
            )
            setting = reference.copy()
            setting[free] += move
            flow = prediction.flow + prediction.by_setting[LATER, -len(free) :][:, free] @ (move - so_far)
            prediction = self._predictor.predict(setting, flow)
            if self._has_settled(prediction.flow, flow, iteration):
                return prediction
        raise HydraulicsError("the trimmed settings were not found")

    def _by_a_switch(self, present: Candidate) -> Candidate | None:
        """A better candidate with one pump started or stopped, if there is one."""
        for rank in np.unique(self._targets.rank[present.misses > 1]):
            missed = (present.misses > 1) & (self._targets.rank == rank)
            best = present
            for pump in self._candidates(present, missed):
                trial = self._switched(present, pump)
                if trial is not None and self._is_better(trial, best):
                    best = trial
                    if not (trial.misses[missed] > 1).any():
                        break
            if best is not present:
                return best
        return None

    def _candidates(self, present: Candidate, missed: Mask) -> list[int]:
        """The pumps whose switch would do most for these rows. To leave one as it is comes first."""
        targets, permissions, on = self._targets, self._permissions, present.reference > 0
        weights = (missed * present.misses / targets.noticeable) @ targets.signs
        change = np.where(on, -present.prediction.flow, self._field.max_flow / 2)
        effect = weights @ present.prediction.by_flow[LATER] * change
        stays, may_switch = on != permissions.running, permissions.may_switch
        if targets.is_surplus[missed].all():
            # Only a pump that gives less than the surplus can be spared; the largest of them is best.
            surplus = -(targets.signs[missed] @ present.prediction.values[LATER]).sum()
            room = (present.prediction.flow * ~self._movable).clip(0) < _SPARE_FLOW * surplus
            effect, may_switch = effect * room, may_switch & permissions.settled
        if targets.is_blend[missed].any():  # the water's quality outranks a least run time
            may_switch = may_switch | on
        useful = permissions.controlled & (stays | may_switch) & (effect > _USEFUL * effect.max(initial=0.0))
        return sorted(np.flatnonzero(useful).tolist(), key=lambda n: (not stays[n], -effect[n]))[:_CANDIDATES]

    def _switched(self, present: Candidate, pump: int) -> Candidate | None:
        field, reference, flow = self._field, present.reference.copy(), present.prediction.flow.copy()
        starts = reference[pump] == 0
        reference[pump], flow[pump] = (1.0, field.max_flow[pump] / 2) if starts else (0.0, 0.0)
        try:
            trial = self._by_speeds(self._operating_point(reference, flow))
        except (HydraulicsError, np.linalg.LinAlgError):
            return None
        is_new = starts and not self._permissions.running[pump]
        return None if is_new and not self._lasts(trial, pump) else trial

    def _lasts(self, trial: Candidate, pump: int) -> bool:
        """Whether the well's head holds for the pump's least run. A variable-speed pump can always slow."""
        field, well = self._field, self._field.well_of[pump]
        if self._movable[pump]:
            return True
        seconds = max(field.site.pumps[pump].type.min_run, _SHORTEST_RUN)
        fall = self._predictor.further_fall(trial.prediction.flow, seconds)[well]
        lowest = trial.bounds.limit[LATER, self._targets.in_well(well).astype(int)]
        return bool((trial.prediction.values[LATER, well] - fall >= lowest).all())

    def _is_better(self, trial: Candidate, other: Candidate) -> bool:
        """Whether `trial` gains noticeably in one rank, with no loss in those above it."""
        for gain in np.bincount(self._targets.rank, other.misses - trial.misses):
            if gain > 1 or gain < -_SAME_MISS:
                return bool(gain > 1)
        return False
