"""From settings to flows: where each pump's curve meets the lift asked of it."""

import numpy as np

from mpc.physics.field import Field
from mpc.units import Array, Mask

_FLOW_TOLERANCE = 1e-9  # m³/s


class HydraulicsError(Exception):
    """The pumps' operating points were not found."""


def balance(field: Field, static_lift: Array, setting: Array, flow: Array, ceiling: Array) -> Array:
    """One step's flows, by a projected Newton method that starts from `flow`.

    `static_lift` is the lift with no flow in this step. A pump whose setting is NaN keeps its flow. The
    others lie between 0, where the check valve closes, and `ceiling`.
    """
    wells, paths = len(flow), field.network.on_path
    driven: Mask = setting > 0
    speed = np.where(driven, setting, 1.0)
    low = np.where(np.isnan(setting), flow, 0.0)
    high = np.where(driven, ceiling, low)
    linear = field.pulse[0, :wells] + np.diag(field.linear_loss)
    stiffness = np.array([curve.heads[0] / curve.flows[-1] for curve in field.curves])

    def excess(q: Array) -> Array:
        lift = static_lift + linear @ q + field.quadratic_loss * q**2 + field.network.losses(q)
        return np.asarray(lift - field.pump_heads(q, speed))

    def miss(q: Array, lift: Array) -> Array:
        return np.asarray(q - np.clip(q - lift / stiffness, low, high))

    flow = np.clip(flow, low, high)
    lift = excess(flow)
    for _ in range(100):
        residual = miss(flow, lift)
        if np.abs(residual).max() < _FLOW_TOLERANCE:
            return np.where(driven & (flow < 10 * _FLOW_TOLERANCE), 0.0, flow)
        pump_slope = (field.pump_heads(flow + 1e-9, speed) - field.pump_heads(flow, speed)) / 1e-9
        jacobian = linear + (paths * field.network.pipe_slopes(flow @ paths)) @ paths.T
        jacobian += np.diag(2 * field.quadratic_loss * flow - pump_slope + 1e-9 * stiffness)
        held = ((flow <= low) & (lift >= 0)) | ((flow >= high) & (lift <= 0))
        move = np.zeros(wells)
        move[~held] = np.linalg.solve(jacobian[np.ix_(~held, ~held)], -lift[~held])
        # The plain descent step is for a Newton step that a bound or a corner of a curve spoils.
        for trial_move in [*(move / 2**n for n in range(12)), *(-residual / 4**n for n in range(8))]:
            trial = np.clip(flow + trial_move, low, high)
            trial_lift = excess(trial)
            if np.linalg.norm(miss(trial, trial_lift)) < np.linalg.norm(residual):
                break
        flow, lift = trial, trial_lift
    raise HydraulicsError("the pumps' operating points were not found")


def settle(
    field: Field, flow: Array, setting: Array, ceiling: Array, free_head: Array, outlet_head: float
) -> Array:
    """`balance` for step after step, each with the drawdown of those before it."""
    flow = flow.copy()
    wells = flow.shape[1]
    pulse = field.pulse[:, :wells]
    for step in np.flatnonzero(~np.isnan(setting).all(axis=1)).tolist():
        lags = min(step, len(pulse) - 1)
        memory = np.einsum("lij,lj->i", pulse[1 : lags + 1], flow[step - lags : step][::-1])
        static_lift = outlet_head - free_head[step, :wells] + memory
        flow[step] = balance(field, static_lift, setting[step], flow[step], ceiling[step])
    return flow
