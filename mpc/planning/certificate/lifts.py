"""A pump's lift in two parts: lift = own(its flow) + background(all flows).

The own lift is the drawdown that the pump causes in its well within the step, the well's losses, and the loss
in pipes that carry no other pump's water. The background lift is the rest: the static lift, the drawdown by
other pumps and by earlier steps, and the loss in shared pipes.
"""

from typing import NamedTuple

import numpy as np

from mpc.physics.convolution import Convolution
from mpc.physics.field import Field
from mpc.physics.network.head_loss import Losses
from mpc.planning.certificate.convexity import tree_of
from mpc.planning.conditions import Conditions
from mpc.units import Array

_FLOW_STEP = 1e-5  # m³/s, over which a pipe's slope is differenced


class Range(NamedTuple):
    least: Array
    most: Array


class OwnLift:
    """Of one pump, for flows of any shape."""

    def __init__(self, field: Field, pump: int) -> None:
        tree = tree_of(field)
        self.linear = float(field.pulse[0, pump, pump] + field.linear_loss[pump])
        self._quadratic = float(field.quadratic_loss[pump])
        self._pipes = tree.head_loss.of(np.flatnonzero(tree.on_path[pump] * (tree.on_path.sum(axis=0) == 1)))

    def nonlinear(self, flow: Array) -> Losses:
        """The own lift less `linear`·flow. It rises and is convex."""
        loss, slope = self._pipes.at(flow[..., None] * np.ones_like(self._pipes.area))
        return Losses(
            loss.sum(axis=-1) + self._quadratic * flow**2, slope.sum(axis=-1) + 2 * self._quadratic * flow
        )


class BackgroundLift:
    """Tables are shaped (step, pump)."""

    def __init__(self, field: Field, now: Conditions) -> None:
        tree, wells = tree_of(field), len(field.site.wells)
        shared = np.flatnonzero(tree.on_path.sum(axis=0) > 1)
        self.paths, self.pipes = tree.on_path[:, shared], tree.head_loss.of(shared)
        self.static: Array = now.outlet_head - now.free_head[:, :wells]
        self._pulse, self._first_share = field.pulse[:, :wells].copy(), field.first_share
        np.fill_diagonal(self._pulse[0], 0.0)
        self.aquifer = Convolution(self._pulse, self._first_share)

    def range(self, flow: Range) -> Range:
        """Over all flows in this range. A response table may hold negative entries."""
        lowers = Convolution(np.maximum(self._pulse, 0), self._first_share)
        raises = Convolution(np.minimum(self._pulse, 0), self._first_share)

        def extreme(near: Array, far: Array) -> Array:
            in_pipes = self.pipes.at(near @ self.paths).loss @ self.paths.T
            return np.asarray(self.static + lowers.apply(near) + raises.apply(far) + in_pipes)

        return Range(extreme(flow.least, flow.most), extreme(flow.most, flow.least))


class BackgroundTangent:
    """The background lift at some flows, with its derivatives there."""

    def __init__(self, background: BackgroundLift, flow: Array) -> None:
        self._background, self._paths = background, background.paths
        self._in_pipes = flow @ self._paths
        loss, self._slope = background.pipes.at(self._in_pipes)
        self.lift: Array = background.static + background.aquifer.apply(flow) + loss @ self._paths.T

    def rise(self, more_flow: Array) -> Array:
        return self._background.aquifer.apply(more_flow) + self._through_pipes(self._slope, more_flow)

    def gradient(self, weight: Array) -> Array:
        """Of Σ weight·lift."""
        return self._background.aquifer.transposed(weight) + self._through_pipes(self._slope, weight)

    def gradient_rise(self, weight: Array, more_flow: Array) -> Array:
        """The derivative of `gradient` in the direction `more_flow`."""
        curvature = (self._background.pipes.at(self._in_pipes + _FLOW_STEP).slope - self._slope) / _FLOW_STEP
        return self._through_pipes(curvature * (weight @ self._paths), more_flow)

    def _through_pipes(self, per_pipe: Array, per_pump: Array) -> Array:
        return np.asarray((per_pipe * (per_pump @ self._paths)) @ self._paths.T)
