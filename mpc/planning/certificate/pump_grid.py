"""A grid over a running pump's operating points, with a proven allowance for what lies between its nodes.

An operating point is a setting s and the flow x that it has at full speed. Then q = s·x, lift = sⁿ·H(x) and
η = η(x), with n = 2 under the affinity law and 0 under the proportional one (eq. 2). The catalogue points lie
on grid lines, so H and η are straight within a cell. There a function f differs from its bilinear interpolant
by at most (Δx²·|f_xx| + Δs²·|f_ss|)/8, and the interpolant is least at a node. So a weighted sum of the terms
below is nowhere less than its least over the nodes, each with its weighted allowances taken off.
"""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from mpc.physics.pump import LEAST_EFFICIENCY, PumpCurve
from mpc.planning.certificate.lifts import OwnLift, Range
from mpc.units import Array


class Term(IntEnum):
    """A pump's part of the Lagrangian is a weighted sum of these."""

    POWER = 0  # flow·lift/η. Its weight is never negative
    FLOW = 1
    FLOW_SQUARED = 2
    BACKGROUND = 3  # the background lift
    FLOW_BY_BACKGROUND = 4


@dataclass(frozen=True)
class Spacing:
    flow: float  # as a share of the curve's last flow
    setting: float


@dataclass(frozen=True, eq=False)
class OperatingRange:
    """Where one pump may run."""

    curve: PumpCurve
    own: OwnLift
    least_setting: float
    most_setting: float
    least_flow: float
    largest_flow: float
    background: Range  # for each step

    @property
    def least_lift(self) -> float:
        return float(self.background.least.min() + min(self.own.linear, 0) * self.largest_flow)


@dataclass(frozen=True, eq=False)
class PumpGrid:
    terms: Array  # (term, node)
    allowance: Array  # (term, node)
    barred: Array  # (step, node): 0 at the nodes of each cell that the pump may run in; else infinite

    def sums(self, weights: Array) -> Array:
        """(step, node), for weights shaped (step, term)."""
        return np.asarray(weights @ self.terms + self.barred)

    def lower_bounds(self, weights: Array) -> Array:
        return np.asarray(self.sums(weights) - np.abs(weights) @ self.allowance)


def pump_grid(pump: OperatingRange, spacing: Spacing) -> PumpGrid:
    """The pump's least lift must be above zero."""
    x, s = _grid_lines(pump, spacing)
    terms, allowance = _terms(pump, x[:, None], s[None, :])
    background, error = terms[Term.BACKGROUND], allowance[Term.BACKGROUND]
    highest, lowest = (sign * _most_at_nodes(_most_in_cells(sign * background) + error) for sign in (1, -1))
    nodes = _within_flows(np.concatenate([terms, _most_at_nodes(allowance), [highest, lowest]]), pump)
    possible = (nodes[-2] >= pump.background.least[:, None]) & (nodes[-1] <= pump.background.most[:, None])
    kept = np.asarray(possible.any(axis=0))
    if not kept.any():  # the pump can never run
        nothing = np.zeros((len(Term), 1))
        return PumpGrid(nothing, nothing, np.full((len(possible), 1), np.inf))
    terms, allowance = np.split(nodes[:-2, kept], 2)
    return PumpGrid(terms, allowance, np.where(possible[:, kept], 0.0, np.inf))


def _within_flows(nodes: Array, pump: OperatingRange) -> Array:
    """From (column, x, s) to (column, node), cut off at the pump's least and largest flow.

    A cell's interpolant lies in the convex hull of its nodes. What is left of that hull has its new corners
    where the cell's sides and diagonals cross the cut.
    """
    flow = nodes[Term.FLOW]
    parts = [nodes[:, (flow >= pump.least_flow) & (flow <= pump.largest_flow)]]
    for one, other in (
        (nodes[:, :-1], nodes[:, 1:]),
        (nodes[:, :, :-1], nodes[:, :, 1:]),
        (nodes[:, :-1, :-1], nodes[:, 1:, 1:]),
        (nodes[:, :-1, 1:], nodes[:, 1:, :-1]),
    ):
        for cut in (pump.least_flow, pump.largest_flow):
            crosses = (one[Term.FLOW] - cut) * (other[Term.FLOW] - cut) < 0
            start, change = one[:, crosses], other[:, crosses] - one[:, crosses]
            parts.append(start + change * (cut - start[Term.FLOW]) / change[Term.FLOW])
    return np.hstack(parts)


def _grid_lines(pump: OperatingRange, spacing: Spacing) -> tuple[Array, Array]:
    curve, slowest, fastest = pump.curve, pump.least_setting, pump.most_setting
    least_head, last = pump.least_lift, np.inf
    if curve.pump.speed_law == "affinity":
        slowest = min(max(slowest, float(np.sqrt(least_head / curve.heads[0]))), fastest)
        least_head, last = least_head / fastest**2, pump.largest_flow / slowest
    # Below full speed, x may lie on the curve's continuation past its last point.
    if curve.slopes[-1] < 0:
        last = min(last, (least_head - curve.intercepts[-1]) / curve.slopes[-1])
    corners = np.append(curve.flows, last) if last > curve.flows[-1] else curve.flows
    x = [_divided(start, end, spacing.flow * curve.flows[-1])[1:] for start, end in pairwise(corners)]
    return np.concatenate([[0.0], *x]), _divided(slowest, fastest, spacing.setting)


def _divided(start: float, end: float, spacing: float) -> Array:
    most_cells = 256  # a curve that ends almost level is continued very far
    return np.linspace(start, end, int(np.clip(np.ceil((end - start) / spacing), 1, most_cells)) + 1)


def _terms(pump: OperatingRange, x: Array, s: Array) -> tuple[Array, Array]:
    """Their values (term, x, s) at the nodes, and how far they may be from the interpolant in each cell."""
    curve, own = pump.curve, pump.own
    n = 2 if curve.pump.speed_law == "affinity" else 0
    head = curve.alone.full_speed_head(x)
    # Raising the catalogue points keeps η straight between them, and at or above the true one.
    efficiency = np.interp(x, curve.flows, np.maximum(curve.efficiencies, LEAST_EFFICIENCY))
    flow, lift = s * x, s**n * head
    loss, loss_slope = own.nonlinear(flow)
    background = lift - own.linear * flow - loss
    terms = np.array([flow * lift / efficiency, flow, flow**2, background, flow * background])

    along_x, along_s = np.diff(x, axis=0) ** 2 / 8, np.diff(s, axis=1) ** 2 / 8
    head_slope, efficiency_slope = (np.diff(y, axis=0) / np.diff(x, axis=0) for y in (head, efficiency))
    # (x·H/η)″ = 2·this/η³, and this is constant within a cell.
    x0, head0, efficiency0 = x[:-1], head[:-1], efficiency[:-1]
    bend = head_slope * efficiency0**2 - (head0 + x0 * head_slope) * efficiency_slope * efficiency0
    bend += x0 * head0 * efficiency_slope**2
    bend = 2 * np.maximum(bend, 0) / np.minimum(efficiency0, efficiency[1:]) ** 3

    def across_settings(power: int, factor: Array) -> Array:
        """For sᵖ·factor(x)."""
        second = power * (power - 1) * s[:, 1:] ** max(power - 2, 0)
        return np.asarray(along_s * second * np.maximum(np.abs(factor[:-1]), np.abs(factor[1:])))

    def of_convex(slope: Array) -> Array:
        """For a convex function of the flow, which is itself bilinear: its distance from its chord."""
        return np.asarray((flow[1:, 1:] - flow[:-1, :-1]) * (slope[1:, 1:] - slope[:-1, :-1]) / 4)

    in_power = along_x * s[:, 1:] ** (n + 1) * bend + across_settings(n + 1, x * head / efficiency)
    in_square = of_convex(2 * flow)
    in_background = across_settings(n, head) + of_convex(loss_slope)
    in_product = along_x * s[:, 1:] ** (n + 1) * 2 * np.abs(head_slope) + across_settings(n + 1, x * head)
    in_product += abs(own.linear) * in_square + of_convex(loss + flow * loss_slope)
    return terms, np.array([in_power, 0 * in_power, in_square, in_background, in_product])


def _most_in_cells(at_nodes: Array) -> Array:
    rows = np.maximum(at_nodes[..., :-1, :], at_nodes[..., 1:, :])
    return np.maximum(rows[..., :-1], rows[..., 1:])


def _most_at_nodes(in_cells: Array) -> Array:
    """Over the cells that meet at each node."""
    return _most_in_cells(np.pad(in_cells, [(0, 0)] * (in_cells.ndim - 2) + [(1, 1), (1, 1)], mode="edge"))
