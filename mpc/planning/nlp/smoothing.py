"""Pipes and pump curves as smooth CasADi expressions."""

from enum import Enum, auto
from typing import Literal

import casadi as ca
import numpy as np

from mpc.physics.network.head_loss import HAZEN_WILLIAMS_EXPONENT, LEAST_REYNOLDS, HeadLoss
from mpc.physics.pump import LEAST_EFFICIENCY, PumpCurve
from mpc.units import Array


class CurveShape(Enum):
    """Which full-speed curve a pump is given. G is the least concave curve on or above the real one, H."""

    RESTRICTED = auto()  # G − δ of eq. 19, which lies on or below H
    REAL = auto()  # H
    RELAXED = auto()  # G of eq. 20


# Half the width of a rounded corner, as a share of the shorter segment beside it. Newton's method cannot see
# a sharp corner coming, so a solve from afar starts on smooth ones.
SHARP, SMOOTH = 0.05, 0.5
_LEAST_HEAD_SHARE = 1e-3  # of the shut-off head, which keeps a square root defined


def pipe_losses(pipes: HeadLoss, flow: ca.SX, smooth_below: float) -> ca.SX:
    """As `HeadLoss.at`, but with bounded curvature below a flow of `smooth_below`."""
    square = flow**2
    hazen_williams = flow * (square + smooth_below**2) ** ((HAZEN_WILLIAMS_EXPONENT - 1) / 2)
    loss = ca.DM(pipes.minor) * square + ca.DM(pipes.hazen_williams) * hazen_williams
    if pipes.darcy.any():
        reynolds = (ca.DM(pipes.reynolds_per_flow) * flow) ** 4 + LEAST_REYNOLDS**4
        # The friction factor of Swamee and Jain.
        friction = 0.25 / ca.log10(ca.DM(pipes.relative_roughness / 3.7) + 5.74 / reynolds**0.225) ** 2
        loss += ca.DM(pipes.darcy) * friction * square
    return loss


def corners(knots: Array, values: Array) -> Array:
    """For each inner point of a broken line: its value, the slope before it, and the change of slope."""
    slopes = np.diff(values) / np.diff(knots)
    if len(slopes) == 1:
        return np.array([[values[1], slopes[0], 0.0]])
    return np.column_stack([values[1:-1], slopes[:-1], np.diff(slopes)])


def with_round_corners(
    x: ca.SX, knots: Array, table: Array | ca.SX, rounding: float | ca.SX, side: Literal[-1, 0, 1]
) -> ca.SX:
    """A broken line with round corners that stay below it (`side` −1), above it (1), or cut across (0).

    Only the nearest corner is evaluated. Comparisons pick it, and they have no derivatives to pay for.
    """
    gaps = np.diff(knots)
    inner, reach = (knots[1:-1], np.minimum(gaps[:-1], gaps[1:])) if len(gaps) > 1 else (knots[1:], gaps)
    rows = ca.horzcat(ca.DM(inner), ca.DM(reach), table)
    nearest = rows[0, :]
    for n in range(1, len(inner)):
        nearest += (x > (inner[n - 1] + inner[n]) / 2) * (rows[n, :] - rows[n - 1, :])
    knot, width, value, slope, bend = ca.horzsplit(nearest)
    offset, width = x - knot, rounding * width
    share = ca.fmin(ca.fmax(offset / (2 * width) + 0.5, 0), 1)
    ramp = share * (offset + width * (1 - share))  # max(offset, 0), from above
    if side:
        ramp = ca.if_else(side * bend < 0, offset * share**2 * (3 - 2 * share), ramp)
    return value + slope * offset + bend * ramp


def head_corners(curve: PumpCurve, shape: CurveShape) -> Array:
    heads = {
        CurveShape.RESTRICTED: curve.hull - curve.delta,
        CurveShape.REAL: curve.heads,
        CurveShape.RELAXED: curve.hull,
    }
    return corners(curve.flows, heads[shape])


def slowest_head(curve: PumpCurve, flow: ca.SX) -> ca.SX:
    """Eq. 2 at the least speed, rounded so that it stays on or above the straight lines."""
    speed = curve.pump.min_speed
    if speed == 0:
        return ca.SX(0)
    head = with_round_corners(flow / speed, curve.flows, head_corners(curve, CurveShape.REAL), SHARP, 1)
    return head if curve.pump.speed_law == "proportional" else speed**2 * head


def efficiency(curve: PumpCurve, flow: ca.SX, lift: ca.SX, rounding: ca.SX) -> ca.SX:
    """The efficiency at this operating point, without solving eq. 18.

    It is read against a stand-in for q/a that needs no setting and is exact at each catalogue point.
    """
    shutoff = curve.heads[0]
    if curve.pump.speed_law == "proportional":
        position, knots = shutoff - lift, shutoff - curve.heads
    else:
        droop = (shutoff - curve.heads[-1]) / curve.flows[-1] ** 2
        position = flow / ca.sqrt(ca.fmax(lift + droop * flow**2, _LEAST_HEAD_SHARE * shutoff))
        knots = curve.flows / np.sqrt(curve.heads + droop * curve.flows**2)
    # Level beyond both ends.
    values = np.pad(np.maximum(curve.efficiencies, LEAST_EFFICIENCY), 1, mode="edge")
    knots = np.pad(knots, 1, mode="reflect", reflect_type="odd")
    return with_round_corners(position, knots, corners(knots, values), rounding, 0)
