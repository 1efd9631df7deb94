"""The network as IPOPT sees it.

A tree's losses are given exactly. Any other network is solved outside IPOPT in every round, and IPOPT gets
its outputs as linear functions of each step's flows and tank volumes, with the Lagrangian's curvature as a
quadratic cost. That is sequential quadratic programming on the network alone.
"""

from itertools import pairwise

import casadi as ca
import numpy as np

from mpc.physics.field import Field, FieldState
from mpc.physics.network.base import Gradient, Outputs, Weights
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.nlp import smoothing
from mpc.planning.nlp.scales import Scales
from mpc.planning.problem import Problem
from mpc.units import Array

_SMOOTH_BELOW = 1e-3  # of a typical flow: a pipe's loss has bounded curvature below it


class NetworkSymbols:
    """One step's outputs in SI units, from the scaled flows and the scaled gain of the tanks since the start.

    A tree's discharge heads leave out `friction`, the only part that is not linear.
    """

    def __init__(self, field: Field, scales: Scales, flow: ca.SX, volume: ca.SX) -> None:
        site, network = field.site, field.network
        sizes = (
            len(site.pumps),
            len(site.junctions),
            len(site.tanks),
            len(site.outlets) + len(network.one_way_pipes),
        )
        offsets, inputs = ca.SX.sym("offsets", sum(sizes)), ca.vertcat(flow, volume)
        if isinstance(network, TreeNetwork):
            inflow = scales.flow * ca.sum1(flow)
            outputs = offsets + ca.vertcat(ca.SX(sizes[0], 1), *[inflow] * sum(sizes[1:]))
            self.friction = _tree_friction(network, scales.flow * flow, _SMOOTH_BELOW * scales.flow)
            self.cost, self.parameters = ca.SX(0), offsets
        else:
            slopes = ca.SX.sym("slopes", sum(sizes), inputs.numel())
            curvature = ca.SX.sym("curvature", inputs.numel(), inputs.numel())
            centre = ca.SX.sym("centre", inputs.numel())
            outputs = offsets + slopes @ (inputs - centre)
            self.friction = ca.SX(sizes[0], 1)
            self.cost = ca.bilin(curvature, inputs - centre) / 2
            self.parameters = ca.vertcat(offsets, ca.vec(slopes.T), ca.vec(curvature), centre)
        self.discharge, self.pressure, self.filling, self.surplus = ca.vertsplit(
            outputs, [0, *np.cumsum(sizes).tolist()]
        )


class TreeModel:
    """The values of `NetworkSymbols.parameters` for a tree, which never change within a problem."""

    def __init__(self, problem: Problem, network: TreeNetwork, state: FieldState) -> None:
        self._problem, self._network = problem, network
        self.linearisation = network.linearisation(state.flow, problem.boundary)

    def parameters(self) -> Array:
        boundary, none = self._problem.boundary, np.zeros_like(self._problem.upper)
        return np.hstack(self._network.outputs(none, none, boundary.outlet_head, boundary.demand))

    def discharge(self, flow: Array) -> Array:
        return self._problem.boundary.outlet_head + self._network.losses(flow)


class LinearModel:
    """The values of `NetworkSymbols.parameters` about one state of a looped network."""

    def __init__(self, problem: Problem, scales: Scales, state: FieldState, weights: Weights) -> None:
        """`weights` are those of the network's outputs in the Lagrangian."""
        from mpc.physics.network.looped import LoopedLinearisation

        self._state, self._seconds = state, problem.boundary.seconds
        linearisation = problem.field.network.linearisation(state.flow, problem.boundary)
        assert isinstance(linearisation, LoopedLinearisation)
        self.linearisation = linearisation
        self.gradient: Gradient = linearisation.gradient(weights)
        pumps, tanks = state.flow.shape[1], len(problem.boundary.volume)
        self._units = np.r_[np.full(pumps, scales.flow), np.full(tanks, scales.volume)]
        gained = np.vstack([np.zeros(tanks), state.network.net_volume[:-1] - problem.boundary.volume])
        self._centre = np.hstack([state.flow, gained]) / self._units
        parts = (
            linearisation.discharge,
            linearisation.pressure,
            linearisation.filling,
            linearisation.surplus,
        )
        self._slopes = np.concatenate(parts, axis=1)[..., :-1]
        # Only the convex part: a concave one would draw IPOPT away to where the linear model is wrong.
        hessian = linearisation.hessian(weights, self.gradient) * np.outer(self._units, self._units)
        values, vectors = np.linalg.eigh(hessian)
        self._curvature = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.transpose(0, 2, 1)

    def parameters(self) -> Array:
        tables = (self._slopes * self._units, self._curvature, self._centre)
        return np.hstack([*self._state.network.outputs, *(table.reshape(len(table), -1) for table in tables)])

    def discharge(self, flow: Array) -> Array:
        """With the tanks as they are in the state."""
        slopes = self.linearisation.discharge[..., : flow.shape[1]]
        return self._state.network.outputs.discharge + (slopes @ (flow - self._state.flow)[..., None])[..., 0]

    def errors(self, state: FieldState) -> tuple[Outputs, Array]:
        """By how much another state's outputs, and its tanks' net volumes, exceed this model's."""
        near, pumps = self._state.network, state.flow.shape[1]
        moves = np.zeros_like(self._centre)
        moves[:, :pumps] = state.flow - self._state.flow
        more_volume = np.zeros_like(near.net_volume)
        for step in range(len(moves) if more_volume.size else 0):
            filling = self.linearisation.filling[step, :, :-1] @ moves[step]
            more_volume[step] = moves[step, pumps:] + self._seconds[step] * filling
            moves[step + 1 : step + 2, pumps:] = more_volume[step]
        errors = (
            np.hstack(state.network.outputs)
            - np.hstack(near.outputs)
            - (self._slopes @ moves[..., None])[..., 0]
        )
        edges = np.cumsum([table.shape[1] for table in near.outputs])[:-1]
        return Outputs(*np.hsplit(errors, edges)), state.network.net_volume - near.net_volume - more_volume

    def predicted_gradient(self, flow: Array, weights: Weights) -> Array:
        """What IPOPT took for the weighted sum's gradient at these flows."""
        pumps = flow.shape[1]
        bend = self._curvature[:, :pumps, :pumps] @ (flow - self._state.flow)[..., None]
        return np.asarray(self.linearisation.gradient(weights).flow + bend[..., 0] / self._units[0] ** 2)


def network_model(
    problem: Problem, scales: Scales, state: FieldState, weights: Weights
) -> TreeModel | LinearModel:
    network = problem.field.network
    if isinstance(network, TreeNetwork):
        return TreeModel(problem, network, state)
    return LinearModel(problem, scales, state, weights)


def _tree_friction(network: TreeNetwork, flow: ca.SX, smooth_below: float) -> ca.SX:
    """V(q) − v₀, summed along the tree so that each pipe is added once."""
    paths = network.on_path > 0
    sizes = paths.sum(axis=0)
    inward = [int(pipe) for pipe in np.argsort(sizes, kind="stable") if sizes[pipe]]
    carried: list[ca.SX] = [ca.SX(0)] * len(sizes)
    first_pipe: dict[int, int] = {}
    next_pipe: dict[int, int] = {}
    for pump in range(len(paths)):
        route = [pipe for pipe in inward if paths[pump, pipe]]
        first_pipe[pump] = route[0]
        carried[route[0]] = carried[route[0]] + flow[pump]
        next_pipe.update(pairwise(route))
    for pipe in inward:
        if pipe in next_pipe:
            carried[next_pipe[pipe]] = carried[next_pipe[pipe]] + carried[pipe]
    loss = ca.vertsplit(smoothing.pipe_losses(network.head_loss, ca.vertcat(*carried), smooth_below))
    for pipe in reversed(inward):
        if pipe in next_pipe:
            loss[pipe] = loss[pipe] + loss[next_pipe[pipe]]
    return ca.vertcat(*(loss[pipe] for pipe in first_pipe.values()))
