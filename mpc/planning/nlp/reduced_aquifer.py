"""The aquifer's memory of earlier steps: a few decaying states, and a remainder."""

from dataclasses import dataclass

import numpy as np

from mpc.physics.aquifer import step_response
from mpc.physics.field import Field
from mpc.units import Array

_SAMPLES = 12  # lags on each side of the Hankel matrix, evenly spread in log time
_LARGEST_HANKEL = 800  # columns, which keeps its decomposition quick
_LEAST_RESPONSE = 1e-3  # s/m², so that a well with no drawdown can still be scaled


@dataclass(frozen=True, eq=False)
class ReducedAquifer:
    """state′ = decay·state + inflow·q, and drawdown = pulse[0]·q + outflow·state + remainder ∗ q."""

    decay: Array
    inflow: Array
    outflow: Array  # (point, state)
    remainder: Array  # (lag, point, well)

    @property
    def order(self) -> int:
        return len(self.decay)

    def states(self, flow: Array) -> Array:
        """At the start of each step, for the wells' flows."""
        states, pushed = np.zeros((len(flow), self.order)), flow @ self.inflow.T
        for step in range(1, len(flow) if self.order else 0):
            states[step] = self.decay @ states[step - 1] + pushed[step - 1]
        return states


def _dynamics(field: Field, outputs: Array, tolerance: float, most: int) -> tuple[Array, Array]:
    """Ho and Kalman's realisation, from a Hankel matrix with only some of its block rows and columns."""
    steps, _, wells = field.pulse.shape
    samples = min(_SAMPLES, max(_LARGEST_HANKEL // wells, 4))
    lags = np.unique(np.geomspace(1, steps, samples).round()) - 1
    width = np.sqrt(np.gradient(lags))
    sums = lags[:, None] + lags
    needed, where = np.unique([sums + 1, sums + 2, sums + 3], return_inverse=True)
    response = (outputs @ step_response(field.site, needed * field.site.control.step))[
        where.reshape(3, *sums.shape)
    ]
    blocks = np.diff(response, axis=0) * (width[:, None] * width)[:, :, None, None]
    now, later = blocks.transpose(0, 1, 3, 2, 4).reshape(2, len(lags) * len(outputs), -1)
    left, values, right = np.linalg.svd(now, full_matrices=False)
    order = min(int((values > tolerance).sum()), most)
    root = np.sqrt(values[:order])
    decay = left[:, :order].T @ later @ right[:order].T / root / root[:, None]
    rates, modes = np.linalg.eig(decay)
    if np.abs(rates).max(initial=0) > 1:
        decay = ((modes * (rates / np.maximum(np.abs(rates), 1))) @ np.linalg.inv(modes)).real
    return decay, root[:, None] * right[:order, :wells]


def realise(field: Field, outputs: Array, tolerance: float, most: int) -> ReducedAquifer:
    """At most `most` states, enough to give `outputs`·drawdown per unit of flow within about `tolerance`."""
    steps, points, wells = field.pulse.shape
    decay, inflow = np.zeros((0, 0)), np.zeros((0, wells))
    if steps > 1 and most:
        decay, inflow = _dynamics(field, outputs, tolerance, most)
    remainder = field.pulse.copy()
    remainder[0] = 0.0
    outflow = np.zeros((points, 0))
    if len(decay):
        reached = [inflow]
        for _ in range(steps - 2):
            reached.append(decay @ reached[-1])
        basis = np.hstack(reached)
        outflow = np.linalg.lstsq(basis.T, np.hstack(list(remainder[1:])).T, rcond=1e-10)[0].T
        remainder[1:] -= outflow @ np.array(reached)
    return ReducedAquifer(decay, inflow, outflow, remainder)


def own_response(field: Field) -> Array:
    """How far each well's head falls per m³/s of its own flow within one step."""
    return np.asarray(np.maximum(np.diagonal(field.pulse[0]) + field.linear_loss, _LEAST_RESPONSE))
