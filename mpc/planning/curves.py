"""Pipes and pump curves as smooth CasADi expressions."""

from typing import Literal

import casadi as ca
import numpy as np

from mpc.config.units import Array
from mpc.physics.network import HAZEN_WILLIAMS_EXPONENT, LEAST_REYNOLDS, Network
from mpc.physics.pump import LEAST_EFFICIENCY, PumpCurve

Shape = Literal["restricted", "real", "relaxed"]  # G − δ of eq. 19, H, and G of eq. 20

_HEAD_ROUNDING = 0.02  # half the width of a rounded corner, as a share of the mean segment
_EFFICIENCY_ROUNDING = 0.25


def pipe_losses(network: Network, flow: ca.SX, trickle: float) -> ca.SX:
    """As `Network.pipe_losses`, but with bounded curvature below a flow of `trickle`."""
    square = flow**2
    loss = ca.SX(ca.sparsify(ca.DM(network.minor))) * square
    hazen_williams = flow * (square + trickle**2) ** ((HAZEN_WILLIAMS_EXPONENT - 1) / 2)
    loss += ca.DM(network.hazen_williams) * hazen_williams
    if network.darcy.any():
        reynolds = (ca.DM(network.reynolds_per_flow) * flow) ** 4 + LEAST_REYNOLDS**4
        friction = 0.25 / ca.log10(ca.DM(network.relative_roughness / 3.7) + 5.74 / reynolds**0.225) ** 2
        loss += ca.DM(network.darcy) * friction * square
    return loss


def _ramp_above(x: ca.SX, width: float) -> ca.SX:
    """max(x, 0), rounded from above."""
    inside = ca.fmin(ca.fmax(x + width, 0), 2 * width)
    return inside * (x + width - inside / 2) / (2 * width)


def _ramp_below(x: ca.SX, width: float) -> ca.SX:
    """max(x, 0), rounded from below."""
    share = ca.fmin(ca.fmax(x / (2 * width) + 0.5, 0), 1)
    return x * share**2 * (3 - 2 * share)


def head_coefficients(curve: PumpCurve, shape: Shape) -> Array:
    """The head at no flow, the first slope, and the change of slope at each inner point."""
    heads = {"restricted": curve.hull - curve.delta, "real": curve.heads, "relaxed": curve.hull}[shape]
    return np.concatenate([heads[:1], np.diff(np.diff(heads) / np.diff(curve.flows), prepend=0.0)])


def full_speed_head(curve: PumpCurve, coefficients: ca.SX | Array, flow: ca.SX) -> ca.SX:
    """A curve with its corners rounded so that it stays on or below the straight lines."""
    width = _HEAD_ROUNDING * curve.flows[-1] / len(curve.slopes)
    head = coefficients[0] + coefficients[1] * flow
    for n, (knot, bend) in enumerate(zip(curve.flows[1:-1], np.diff(curve.slopes), strict=True), start=2):
        # A corner that bends upward in H is not a corner of the hull.
        head += coefficients[n] * (_ramp_below if bend > 0 else _ramp_above)(flow - knot, width)
    return head


def slowest_head(curve: PumpCurve, flow: ca.SX) -> ca.SX:
    """Eq. 2 at the least speed, rounded so that it stays on or above the straight lines."""
    speed = curve.pump.min_speed
    if speed == 0:
        return ca.SX(0)
    width = _HEAD_ROUNDING * curve.flows[-1] / len(curve.slopes)
    head = curve.heads[0] + curve.slopes[0] * flow / speed
    for knot, bend in zip(curve.flows[1:-1], np.diff(curve.slopes), strict=True):
        head += bend * (_ramp_above if bend > 0 else _ramp_below)(flow / speed - knot, width)
    return head if curve.pump.speed_law == "proportional" else speed**2 * head


def efficiency(curve: PumpCurve, flow: ca.SX, lift: ca.SX) -> ca.SX:
    """The efficiency at this operating point, without solving eq. 18.

    It is read against a stand-in for q/a that needs no setting and is exact at each catalogue point.
    """
    shutoff = curve.heads[0]
    if curve.pump.speed_law == "proportional":
        position, knots = shutoff - lift, shutoff - curve.heads
    else:
        droop = (shutoff - curve.heads[-1]) / curve.flows[-1] ** 2
        position = flow / ca.sqrt(ca.fmax(lift + droop * flow**2, 1e-3 * shutoff))
        knots = curve.flows / np.sqrt(curve.heads + droop * curve.flows**2)
    values = np.maximum(curve.efficiencies, LEAST_EFFICIENCY)
    bends = np.diff(np.diff(values) / np.diff(knots), prepend=0.0, append=0.0)
    gaps = np.diff(knots)
    widths = _EFFICIENCY_ROUNDING * np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    result = values[0]
    for knot, bend, width in zip(knots, bends, widths, strict=True):
        result += bend * _ramp_above(position - knot, width)
    return result
