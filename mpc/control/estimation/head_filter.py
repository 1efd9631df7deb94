"""Corrects the aquifer model from live heads, with a Kalman filter.

At each point the measured head is taken to be the site file's model, plus an offset, less:

- a share of the modelled drawdown, common to the field (a wrong transmissivity);
- another share, the point's own (the aquifer is not uniform);
- a loss in proportion to the well's own flow (a wrong or growing well loss);
- what is left of unmeasured pumping, in a few bands of age: before the first start, and in the last outage.

The head is linear in all of these, so scans are averaged and the filter runs a few times a step.
"""

from typing import Any, NamedTuple

import numpy as np

from mpc.control.estimation.pumping_history import TIME_CONSTANTS, StepResponse, advanced, decay
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.trend import DailyMeans, carried_forward
from mpc.physics.field import Field
from mpc.units import DAY, NEARLY_ALL, Array, Indexes, Mask

_UPDATES_PER_STEP = 4  # of the filter
_SOON_AFTER_UPDATE = 0.025  # of a step. Scans within this time are much the same measurement
_MISFIT, _BY_GAIN, _BY_LOSS, _BY_BANDS = range(4)  # where each term begins in the daily means

# Unmeasured pumping.
_BEFORE_START, _IN_OUTAGE = 0, 1  # the indexes of the two unmeasured periods
_ASSUMED_PAST = 365 * DAY  # for which the wells are taken to have run before the first start
_BAND_AGES_IN_STEPS = (0.0, 0.1, 1.0, 10.0, 100.0)  # where each band of age begins
_LEAST_TYPICAL_SHARE = 0.2  # of the typical flow: a field that gives less now says little about its past

# The parameters' initial standard deviations.
_OFFSET_SPREAD_M, _COMMON_OFFSET_SPREAD_M = 1.5, 2.0  # rest heads tend to be wrong together
_GAIN_SPREAD, _OWN_GAIN_SPREAD = 0.4, 0.1  # of the modelled drawdown
_LOSS_SPREAD = 0.2  # of a well's fall in one step for its own flow
_COMMON_PAST_SPREAD, _BAND_SPREAD = 0.4, 0.3  # of the assumed flow: in all bands together, and in each

# Process noise.
_OFFSET_DRIFT_M_PER_STEP = 0.04
_UNSETTLED_M = 0.4  # more drift of the offsets, spread over about a step after a start or an outage
_PARAMETER_LIFE = 90 * DAY  # in this time a learned parameter may drift by its initial standard deviation
_MOST_VARIANCE = 4.0  # times the initial one, so that a parameter which nothing measures stays bounded
_JUMP_SPREAD = 0.25  # of a jump that the offsets take up: how far each may be wrong by itself
_OUTLIER = 4.0  # the mean squared residual, in variances, above which the offsets are learned anew
_OUTLIER_ALLOWANCE = 2  # added to the number of points, since the mean over a few of them scatters widely
_OWN_OUTLIER_SHARE = 0.25  # of an outlier's square, that each offset gains as variance of its own
_OUTLIER_VARIANCE = 0.01  # of its largest variance, which each parameter gains at an outlier

# Measurement noise.
_MODEL_ERROR_M = 0.02  # the part that no averaging of scans removes
_FIRST_HEAD_NOISE_M = 0.05
_FIRST_FLOW_NOISE = 0.005  # of a well's largest flow
_NOISE_WEIGHT = 0.05  # of each scan, in the running estimate of a variance
_NOISE_CLIP = 3.0  # standard deviations
_NO_RESPONSE = 1e-9  # s/m²: a well's response that can still be divided by
_LEAST_VARIANCE = 1e-12  # so that an estimate can grow again from zero

# The parameters' bounds, within which more pumping always lowers the head.
_GAIN_RANGE, _OWN_GAIN_RANGE = (-0.7, 4.0), (-0.3, 2.0)
_MOST_NEGATIVE_LOSS = 0.15  # of the aquifer's fall in one step, beyond cancelling the well's linear loss

# A flow counts as changed once it has moved by this share of the well's largest, plus so many deviations.
_FLOW_DEADBAND, _DEADBAND_DEVIATIONS = 0.01, 6.0
_SETTLED_FLOW_SHARE = 0.03  # of a well's largest: the most that a late sensor may not have caught up with


def _tracked_noise(variance: Array, change: Array) -> Array:
    """Update a noise variance from the `change` between two scans.

    The change is clipped, so that a pump's start does not pass for noise.
    """
    seen = np.minimum(change**2 / 2, _NOISE_CLIP**2 * variance + _LEAST_VARIANCE)
    return np.asarray(variance + _NOISE_WEIGHT * np.nan_to_num(seen - variance))


class ModelledHeads(NamedTuple):
    """Each point's head by the site file's model alone, and with the filter's corrections."""

    uncorrected: Array
    corrected: Array


class HeadResponse(NamedTuple):
    """How the heads move until some later times."""

    rise: Array  # (time, point): at the present flows
    fall: Array  # (time, point, well): per m³/s more from that well


class HeadFilter(Stored):
    """The Kalman filter.

    At each scan, call `advance` with the flows and then `observe` with the residuals.
    """

    STORED = (
        *("_parameters", "_covariance", "_unsettled", "_uncertain_flow", "_uncertain_share"),
        *("_flow", "_steady_flow", "_late_flow", "_steady_states", "_flow_noise", "_noise", "_last_residual"),
        *("_window", "_count", "_residuals", "_regressors"),
        *("_forecast_parameters", "_held_flow", "_held_states"),
    )

    def __init__(self, field: Field) -> None:
        self._field = field
        self._step = field.site.control.step
        self._response = StepResponse(field.site)
        points, wells = field.pulse.shape[1:]
        ages = np.minimum([*np.multiply(_BAND_AGES_IN_STEPS, self._step), np.inf], _ASSUMED_PAST)
        self._bands = -np.diff(decay(ages), axis=0)
        # Each of these attributes is the slice of `_parameters` that holds its kind.
        edges = np.cumsum([0, points, 1, points, wells, len(self._bands), len(self._bands)])
        self._offset, self._gain, self._own_gain, self._loss, *self._pasts = map(slice, edges, edges[1:])
        self._past = slice(edges[-3], edges[-1])  # both together
        self._own_response = field.linear_loss + np.diagonal(field.pulse[0])

        spread = np.empty(edges[-1])
        spread[self._offset] = _OFFSET_SPREAD_M
        spread[self._gain], spread[self._own_gain] = _GAIN_SPREAD, _OWN_GAIN_SPREAD
        spread[self._loss], spread[self._past] = _LOSS_SPREAD * self._own_response, 0.0
        self._drift = spread**2 / _PARAMETER_LIFE
        self._drift[self._offset] = _OFFSET_DRIFT_M_PER_STEP**2 / self._step
        self._most_variance = _MOST_VARIANCE * spread**2
        self._parameters = np.zeros(edges[-1])
        self._covariance = np.diag(spread**2)
        self._covariance[self._offset, self._offset] += _COMMON_OFFSET_SPREAD_M**2

        self.started = False
        self._unsettled = 0.0
        self._flow = np.zeros(wells)
        self._states = np.zeros((wells, len(TIME_CONSTANTS)))
        # The flows after a deadband. Noise in a regressor would pass for information about its slope.
        self._steady_flow, self._steady_states = self._flow, self._states
        # For each unmeasured period: the flow that its parameters scale, and its share in each state by now.
        self._uncertain_flow, self._uncertain_share = np.zeros((2, wells)), np.zeros((2, len(TIME_CONSTANTS)))
        self._update_unmeasured_drawdown()
        self._flow_noise: Array = (_FIRST_FLOW_NOISE * field.per_well(field.max_flow)) ** 2
        self._noise = np.full(points, _FIRST_HEAD_NOISE_M**2)
        self._last_residual = np.full(points, np.nan)
        self._late_flow = self._flow  # as a sensor that is `sensor_lag` late would show it
        self.daily = DailyMeans(points, _BY_BANDS + len(self._bands), self._step)
        self._forecast_parameters = self._parameters.copy()
        # As if the flows at the step's first plan had gone on.
        self._held_flow: Array = self._flow
        self._held_states: Array = self._states
        self._clear_window()

    def _clear_window(self) -> None:
        points = len(self._noise)
        self._window = 0.0
        self._count, self._residuals = np.zeros(points), np.zeros(points)
        self._regressors = np.zeros((points, len(self._parameters)))

    def _update_unmeasured_drawdown(self) -> None:
        """Find the drawdown of each assumed flow, had it always run, shaped (period, state, point)."""
        whole = np.ones(len(TIME_CONSTANTS))
        self._unmeasured_drawdown = np.array(
            [self._response.by_state(np.outer(q, whole)) for q in self._uncertain_flow]
        )

    def cover_unmeasured(self, flow: Array, typical_flow: Array, seconds: float) -> None:
        """Cover the time before the first start, or an outage, by assuming that the present flows held."""
        self.update()
        period = _IN_OUTAGE if self.started else _BEFORE_START
        seconds, past = self._covered_seconds(seconds), self._pasts[period]
        # What was learned of the last outage joins the known pumping, to make room for this one.
        share = (self._parameters[past] @ self._bands) * self._uncertain_share[period]
        known = self._states + np.outer(self._uncertain_flow[period], share) / self.response_gain
        self._states = self._steady_states = advanced(known, flow, seconds)
        self._flow = self._steady_flow = self._late_flow = flow
        self.daily.pass_time(seconds)
        self._add_process_noise(seconds)
        self._uncertain_share = self._uncertain_share * decay(seconds)
        self._uncertain_share[period] = 1 - decay(seconds)
        is_typical = flow.sum() > _LEAST_TYPICAL_SHARE * typical_flow.sum()
        self._uncertain_flow[period] = flow if is_typical else typical_flow
        self._update_unmeasured_drawdown()
        self._unsettled = _UNSETTLED_M**2
        self._parameters[past] = 0.0
        self._covariance[past, :] = self._covariance[:, past] = 0.0
        self._covariance[past, past] = _COMMON_PAST_SPREAD**2 + _BAND_SPREAD**2 * np.eye(len(self._bands))
        self.started = True

    def _covered_seconds(self, seconds: float) -> float:
        return min(seconds, _ASSUMED_PAST) if self.started else _ASSUMED_PAST

    def advance(self, flow: Array, seconds: float) -> None:
        """Move the pumping history on by `seconds` at these wells' flows."""
        self._flow_noise = _tracked_noise(self._flow_noise, flow - self._flow)
        largest = self._field.per_well(self._field.max_flow)
        deadband = _FLOW_DEADBAND * largest + _DEADBAND_DEVIATIONS * np.sqrt(self._flow_noise)
        moved = np.abs(flow - self._steady_flow) > deadband
        self._flow, self._steady_flow = flow, np.where(moved, flow, self._steady_flow)
        self._states = advanced(self._states, flow, seconds)
        self._steady_states = advanced(self._steady_states, self._steady_flow, seconds)
        self._uncertain_share = self._uncertain_share * decay(seconds)
        self._late_flow = flow + (self._late_flow - flow) * np.exp(
            -seconds / self._field.site.safety.sensor_lag
        )
        self._held_states = advanced(self._held_states, self._held_flow, seconds)
        self._window += seconds

    @property
    def flows_are_settled(self) -> bool:
        """Whether the flows have been steady for long enough that even a late sensor shows their effect."""
        largest = self._field.per_well(self._field.max_flow)
        return bool((np.abs(self._flow - self._late_flow) <= _SETTLED_FLOW_SHARE * largest).all())

    def begin_forecast(self) -> None:
        """Keep the parameters and flows that this step's first plan starts from."""
        self._forecast_parameters = self._parameters.copy()
        self._held_flow, self._held_states = self._flow, self._states

    def forecast_correction(self) -> Array:
        """What the plan at `begin_forecast` would add to the site file's heads, for the flows since."""
        rows = self._sensitivity(self._states, self._flow)
        np.fill_diagonal(rows[:, self._own_gain], -self._response.drawdown(self._held_states))
        return np.asarray(rows @ self._forecast_parameters)

    def _sensitivity(self, states: Array, flow: Array, ahead: float = 0.0) -> Array:
        """Each point's head per unit of each parameter. `states` are those of `ahead` seconds from now."""
        drawdown = self._response.drawdown(states)
        rows = np.zeros_like(self._regressors)
        np.fill_diagonal(rows[:, self._offset], 1.0)
        rows[:, self._gain] = -drawdown[:, None]
        np.fill_diagonal(rows[:, self._own_gain], -drawdown)
        np.fill_diagonal(rows[:, self._loss], -flow)
        left = self._uncertain_share * decay(ahead) if ahead else self._uncertain_share
        rows[:, self._past] = (
            -((self._bands * left[:, None]) @ self._unmeasured_drawdown).reshape(-1, len(rows)).T
        )
        return rows

    def heads(self, rest_head: Array) -> ModelledHeads:
        """Each point's present head."""
        return self._heads(rest_head, self._flow, self._sensitivity(self._states, self._flow))

    def _heads(self, rest_head: Array, flow: Array, rows: Array) -> ModelledHeads:
        uncorrected = rest_head + rows[:, self._gain.start]
        uncorrected[: len(flow)] -= self._field.well_losses(flow)
        return ModelledHeads(uncorrected, uncorrected + rows @ self._parameters)

    def _sensitivity_after(self, flow: Array, seconds: float) -> Array:
        seconds = self._covered_seconds(seconds)
        return self._sensitivity(advanced(self._states, flow, seconds), flow, seconds)

    def heads_after(self, rest_head: Array, flow: Array, seconds: float) -> Array:
        """The corrected heads, if these wells' flows were to run for so long."""
        return self._heads(rest_head, flow, self._sensitivity_after(flow, seconds)).corrected

    def spread_after(self, flow: Array, seconds: float) -> Array:
        """The standard deviation of a measurement about `heads_after`."""
        rows = self._sensitivity_after(flow, seconds)
        variance = ((rows @ self._covariance) * rows).sum(axis=1) + self._noise + _MODEL_ERROR_M**2
        return np.asarray(np.sqrt(variance))

    def accept_jump(self, jump: Array) -> None:
        """Move the offsets by a confirmed jump that has an outside cause. It is not counted as an error."""
        self.update()
        self._parameters[self._offset] += jump
        self._forecast_parameters[self._offset] += jump
        self._covariance[self._offset, self._offset] += np.diag((_JUMP_SPREAD * jump) ** 2)

    def observe(self, residual: Array) -> None:
        """Take in the measured less the corrected heads, which are NaN where there is no good measurement."""
        good = np.isfinite(residual)
        self._noise = _tracked_noise(self._noise, residual - self._last_residual)
        self._last_residual = residual
        self._count += good
        self._residuals += np.where(good, residual, 0.0)
        self._regressors += good[:, None] * self._sensitivity(self._steady_states, self._steady_flow)
        if self._window >= NEARLY_ALL * self._step / _UPDATES_PER_STEP:
            self.update()

    def _add_variance(self, variance: Array) -> None:
        room = np.maximum(self._most_variance - np.diagonal(self._covariance), 0.0)
        self._covariance += np.diag(np.minimum(variance, room))

    def _add_process_noise(self, seconds: float) -> None:
        variance = self._drift * seconds
        # Each well's own unseen past fades in its own way, which the bands cannot follow.
        left = self._unsettled * np.exp(-seconds / self._step)
        variance[self._offset] += self._unsettled - left
        self._unsettled = left
        self._add_variance(variance)

    def update_for_plan(self) -> None:
        """Update, unless the scans only repeat those of the last update, whose error would count twice."""
        count = np.maximum(self._count, 1.0)
        usual = _NOISE_CLIP * np.sqrt(_MODEL_ERROR_M**2 + self._noise / count)
        is_surprising = (np.abs(self._residuals / count) > usual).any()
        is_first = self._unsettled >= _UNSETTLED_M**2  # since a start or an outage
        if is_surprising or is_first or self._window > _SOON_AFTER_UPDATE * self._step:
            self.update()

    def update(self) -> None:
        """Update the parameters from the scans since the last update."""
        self._add_process_noise(self._window)
        if (seen := self._count > 0).any():
            count = self._count[seen]
            rows = self._regressors[seen] / count[:, None]
            noise = np.diag(_MODEL_ERROR_M**2 + self._noise[seen] / count)
            residual = self._residuals[seen] / count
            self._add_to_daily_means(seen)
            self._allow_for_outlier(np.flatnonzero(seen), rows, residual, noise)
            spread = rows @ self._covariance
            gain = np.linalg.solve(spread @ rows.T + noise, spread).T
            self._parameters += gain @ residual
            kept = np.eye(len(gain)) - gain @ rows
            self._covariance = kept @ self._covariance @ kept.T + gain @ noise @ gain.T
            self._apply_bounds()
            self._last_residual = np.full_like(self._last_residual, np.nan)
        self.daily.pass_time(self._window)
        self._clear_window()

    def _add_to_daily_means(self, seen: Mask) -> None:
        """Record the measured less the uncorrected heads, and the regressors that explain a part of that."""
        count = np.maximum(self._count, 1.0)
        rows = self._regressors / count[:, None]
        misfit = self._residuals / count + rows @ self._parameters
        before, outage = self._pasts
        misfit -= rows[:, outage] @ self._parameters[outage]
        terms = [misfit, rows[:, self._gain], rows[:, self._loss].sum(axis=1), rows[:, before]]
        self.daily.add(np.column_stack(terms), seen, self._window)

    def _daily_offsets(self) -> Array:
        """The offsets of the last days, shaped (day, point).

        All are found with today's parameters, so that learning those does not pass for a trend.
        """
        means, parameters = self.daily.means(), self._parameters
        explained = means[..., _BY_GAIN] * (parameters[self._gain] + parameters[self._own_gain])
        explained += means[..., _BY_LOSS] * self._field.at_points(parameters[self._loss])
        by_past = means[..., _BY_BANDS:] @ parameters[self._pasts[_BEFORE_START]]
        return np.asarray(means[..., _MISFIT] - explained - by_past)

    def _allow_for_outlier(self, points: Indexes, rows: Array, residual: Array, noise: Array) -> None:
        """Let the offsets take up what no likely parameters explain, such as a neighbour's well."""
        expected = rows @ self._covariance @ rows.T + noise
        if residual @ np.linalg.solve(expected, residual) > _OUTLIER * (len(points) + _OUTLIER_ALLOWANCE):
            added = np.outer(residual, residual) + np.diag(residual**2) * _OWN_OUTLIER_SHARE
            self._covariance[np.ix_(points, points)] += added
            # The gains may be wrong as well, and must be free to be learned again.
            self._add_variance(_OUTLIER_VARIANCE * self._most_variance)

    def _apply_bounds(self) -> None:
        """Project the parameters into their bounds, whatever a faulty sensor has said."""
        low, high = np.full_like(self._parameters, -np.inf), np.full_like(self._parameters, np.inf)
        low[self._gain], high[self._gain] = _GAIN_RANGE
        low[self._own_gain], high[self._own_gain] = _OWN_GAIN_RANGE
        low[self._loss] = -self._field.linear_loss - _MOST_NEGATIVE_LOSS * np.diagonal(self._field.pulse[0])
        held = np.zeros(len(low), dtype=bool)
        while (outside := ~held & ((self._parameters < low) | (self._parameters > high))).any():
            # The others move with those that are held, so that the heads still fit.
            held |= outside
            excess = (self._parameters - np.clip(self._parameters, low, high))[held]
            spread = self._covariance[:, held]
            self._parameters -= spread @ np.linalg.lstsq(spread[held], excess)[0]
        self._parameters = np.clip(self._parameters, low, high)

    @property
    def response_gain(self) -> float:
        """The factor on the whole field's modelled drawdown."""
        return 1.0 + float(self._parameters[self._gain.start])

    @property
    def extra_loss(self) -> Array:
        """Each well's linear loss beyond the site file's, in s/m²."""
        return self._parameters[self._loss].copy()

    def free_heads(self, rest_head: Array) -> Array:
        """The heads without further pumping (b of eq. 7) at the end of each coming step.

        `rest_head` and the result are shaped (step, point).
        """
        ahead = self._step * np.arange(1.0, len(rest_head) + 1)
        left = decay(ahead)
        recovering = left @ self._response.by_state(self._states)
        # The planner's model has no gain per point, so that part is taken at the present flows.
        continuing = recovering + (1 - left) @ self._response.by_state(
            self._flow[:, None] * np.ones(left.shape[1])
        )
        shares = (self._parameters[self._past].reshape(2, -1) @ self._bands) * self._uncertain_share
        unmeasured = left @ (shares[..., None] * self._unmeasured_drawdown).sum(axis=0)
        own = self._parameters[self._offset] - self._parameters[self._own_gain] * continuing
        own += carried_forward(self._daily_offsets(), self.daily.day, ahead)
        return np.asarray(rest_head + own - self.response_gain * recovering - unmeasured)

    def response_after(self, seconds: Array) -> HeadResponse:
        """The aquifer's response after each of these times."""
        gain, reached = self.response_gain + self._parameters[self._own_gain], 1 - decay(seconds)
        rise = reached @ self._response.by_state(self._states - self._flow[:, None])
        fall = (self._response.weights @ reached.T).transpose(2, 0, 1)
        return HeadResponse(gain * rise, gain[:, None] * fall)

    def response_error(self) -> Array:
        """The standard error of each well's fall for a change of its own flow, as a share of that fall."""
        wells = np.arange(len(self._flow))
        rows = np.zeros((len(wells), len(self._parameters)))
        rows[wells, self._gain.start] = np.diagonal(self._field.pulse[0])
        rows[wells, self._own_gain.start + wells] = np.diagonal(self._field.pulse[0])
        rows[wells, self._loss.start + wells] = 1.0
        variance = ((rows @ self._covariance) * rows).sum(axis=1)
        return np.asarray(np.sqrt(variance.clip(0)) / np.maximum(self._own_response, _NO_RESPONSE))

    def saved(self) -> dict[str, Any]:
        names = [well.name for well in self._field.site.wells] if self.started else []
        states = dict(zip(names, self._states.tolist(), strict=False))
        return {**super().saved(), "states": states, "daily": self.daily.saved()}

    def restore_pumping(self, saved: dict[str, Any]) -> None:
        """Restore the pumping history, which holds for any model of the aquifer."""
        for index, well in enumerate(self._field.site.wells):
            if well.name in saved["states"]:
                self._states[index] = saved["states"][well.name]
                self.started = True
        self._steady_states, self._unsettled = self._states, _UNSETTLED_M**2

    def restore(self, saved: dict[str, Any]) -> None:
        """Restore the corrections, which hold only for the model that they were learned on."""
        if "model" not in saved:
            super().restore(saved)
            self.daily.restore(saved["daily"])
            self._update_unmeasured_drawdown()
        elif saved["model"] == self._model_in_first_release():
            # The first release did not store the unmeasured pumping, so its parameters are of no use.
            kept = slice(self._past.start)
            self._parameters[kept] = saved["parameters"][kept]
            self._covariance[kept, kept] = np.array(saved["covariance"])[kept, kept]

    def _model_in_first_release(self) -> dict[str, Any]:
        site = self._field.site
        return {
            "points": [point.name for point in site.points],
            "step": self._step,
            "own_response": [float(f"{value:.6g}") for value in self._own_response],
            "quadratic_loss": self._field.quadratic_loss.tolist(),
            "rest_head": [point.rest_head.at(point.rest_head.opening(0.0)) for point in site.points],
        }
