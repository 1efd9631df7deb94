"""From settings to flows: where each pump's curve meets the lift asked of it."""

from dataclasses import replace

import numpy as np

from mpc.physics.boundary import Boundary
from mpc.physics.field import Field
from mpc.physics.network.base import HydraulicsError
from mpc.units import Array, Mask

_FLOW_TOLERANCE = 1e-9  # m³/s
_STALLED_TOLERANCE = 1e-7  # m³/s: as near as the rounding in a looped network's heads may allow
_NEWTON_STEPS = 100
_FLOW_STEP = 1e-9  # m³/s, over which a pump's curve is differenced
_LEAST_SLOPE = 1e-9  # of a curve's mean slope, which keeps the Jacobian regular where the curve is level
_NEWTON_HALVINGS, _DESCENT_QUARTERINGS = 12, 8  # of the step, in the line search
_NO_FLOW = 10 * _FLOW_TOLERANCE  # m³/s: below it the check valve is closed


def operating_point(field: Field, step: Boundary, setting: Array, flow: Array, ceiling: Array) -> Array:
    """One step's flows, by a projected Newton method that starts from `flow`.

    The `step`'s free head must hold the drawdown of earlier steps. A pump whose setting is NaN keeps its
    flow. The others lie between 0, where the check valve closes, and `ceiling`.
    """
    pumps, network = len(flow), field.network
    driven: Mask = setting > 0
    speed = np.where(driven, setting, 1.0)
    low = np.where(np.isnan(setting), flow, 0.0)
    high = np.where(driven, ceiling, low)
    if step.running is None:
        step = replace(step, running=(high > 0)[None])
    idle_head, linear = field.at_pumps(step.free_head[0]), field.fall_in_step()[field.well_of]
    quadratic = field.at_pumps(field.quadratic_loss)[:, None] * (field.well_of[:, None] == field.well_of)
    curve_slope = np.array([curve.heads[0] / curve.flows[-1] for curve in field.curves])

    def excess_lift(q: Array) -> Array:
        head = idle_head - linear @ q - (quadratic @ q) * field.at_pumps(field.per_well(q))
        return np.asarray(
            network.state(q[None], step).outputs.discharge[0] - head - field.curves.head(q, speed)
        )

    def flow_error(q: Array, excess: Array) -> Array:
        return np.asarray(q - np.clip(q - excess / curve_slope, low, high))

    flow = np.clip(flow, low, high)
    excess = excess_lift(flow)
    for _ in range(_NEWTON_STEPS):
        residual = flow_error(flow, excess)
        if np.abs(residual).max() < _FLOW_TOLERANCE:
            break
        pump_slope = (
            field.curves.head(flow + _FLOW_STEP, speed) - field.curves.head(flow, speed)
        ) / _FLOW_STEP
        jacobian = linear + network.linearisation(flow[None], step).discharge[0, :, :pumps]
        jacobian += 2 * quadratic * field.at_pumps(field.per_well(flow))
        jacobian += np.diag(_LEAST_SLOPE * curve_slope - pump_slope)
        held = ((flow <= low) & (excess >= 0)) | ((flow >= high) & (excess <= 0))
        move = np.zeros(pumps)
        move[~held] = np.linalg.solve(jacobian[np.ix_(~held, ~held)], -excess[~held])
        # The plain descent step is for a Newton step that a bound or a corner of a curve spoils.
        newton = [move / 2**n for n in range(_NEWTON_HALVINGS)]
        for trial_move in [*newton, *(-residual / 4**n for n in range(_DESCENT_QUARTERINGS))]:
            trial = np.clip(flow + trial_move, low, high)
            trial_excess = excess_lift(trial)
            if np.linalg.norm(flow_error(trial, trial_excess)) < np.linalg.norm(residual):
                break
        else:
            if np.abs(residual).max() < _STALLED_TOLERANCE:
                break
        flow, excess = trial, trial_excess
    else:
        raise HydraulicsError("the pumps' operating points were not found")
    return np.where(driven & (flow < _NO_FLOW), 0.0, flow)


def operating_points(field: Field, boundary: Boundary, setting: Array, flow: Array, ceiling: Array) -> Array:
    """`operating_point` for each step, with the drawdown and the volumes that earlier steps leave."""
    flow, volume = flow.copy(), boundary.volume
    driven = np.flatnonzero(~np.isnan(setting).all(axis=1)).tolist()
    has_levels = any(tank.area for tank in field.site.tanks)
    for step in range(driven[-1] + 1) if driven and has_levels else driven:
        one = slice(step, step + 1)
        now = boundary.part(one, volume)
        if step in driven:
            lags = min(step, len(field.pulse) - 1)
            earlier = field.per_well((field.shares(step) * flow[:step])[step - lags :][::-1])
            drawdown = np.einsum("lij,lj->i", field.pulse[1 : lags + 1], earlier)
            now = replace(now, free_head=now.free_head - drawdown)
            flow[step] = operating_point(field, now, setting[step], flow[step], ceiling[step])
        if has_levels:
            volume = field.network.state(flow[one], now).volume[0]
    return flow


def flows_at_settings(field: Field, boundary: Boundary, setting: Array) -> Array:
    """The flows that these settings give. A pump too slow to open its check valve gives no flow."""
    no_ceiling = np.full(setting.shape, np.inf)
    return operating_points(field, boundary, setting, 0.5 * setting * field.max_flow, no_ceiling)
