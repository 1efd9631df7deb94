"""A pump's curves as EPANET reads them."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpc.commission.epanet.draft import Table, named, rounded
from mpc.commission.epanet.model import Curve, Findings, Link, Model
from mpc.commission.epanet.solver import Solution
from mpc.physics.pump import LEAST_EFFICIENCY
from mpc.units import HOUR, Array

MAX_POINTS = 200  # of a curve in a site file
# What straight lines between the samples of a power law may cost, as a share of the flow at the same head.
FLOW_TOLERANCE = 0.001
_MIN_EXPONENT, _MAX_EXPONENT = 0.01, 20  # of a power law; the second is EPANET's own limit
_MAX_SAMPLE_RATIO = 1.25  # of one sample's flow to that of the one before
# The first sample after zero flow has lost this share of the shut-off head, or has this share of the flow.
_FIRST_SAMPLE_HEAD, _FIRST_SAMPLE_FLOW = 0.001, 0.01
_MIN_POINT_SPACING = 0.002  # as a share of the flow: rounding would spoil the slope between closer points
ONE_POINT_SHUT_OFF = 4 / 3  # EPANET's shut-off head for a curve of one point, as a share of that point's


@dataclass(frozen=True)
class HeadCurve:
    """At full speed, with straight lines between the points."""

    flows: Array  # m³/s
    heads: Array  # m


def refuse_constant_power(model: Model, pump: Link, full: Solution | None, findings: Findings) -> None:
    remedy = "Give it the head curve from its data sheet"
    if full and (lift := full.head[pump.end] - full.head[pump.start]) > 0 and full.flow[pump.id] > 0:
        flow, unit = full.flow[pump.id] / model.flow_unit_size, "m" if model.length_unit == 1 else "ft"
        remedy += (
            f"; for a first look, a curve of one point will do, and EPANET runs it at {flow:.4g} "
            f"{model.flow_unit} and {lift / model.length_unit:.4g} {unit}"
        )
    cause = "it has a constant power and no curve, so its flow at a given speed is unknown"
    findings.refuse(pump, cause, remedy)


def largest_flow(pump: Link) -> float:
    curve = head_curve(pump, Findings("")) if pump.curve else None
    return float(curve.flows[-1]) if curve else 0.0


def head_curve(pump: Link, findings: Findings) -> HeadCurve | None:
    """None if the pump is refused."""
    curve = pump.curve
    if len(curve) == 1:
        flow, head = curve[0]
        curve = ((0.0, ONE_POINT_SHUT_OFF * head), (flow, head), (2 * flow, 0.0))
    for point, (before, after) in enumerate(pairwise(curve), 2):
        if after[0] <= before[0] or after[1] > before[1] or before[0] < 0:
            cause = f"its head curve rises, or its flows do not, at point {point}"
            findings.refuse(pump, cause, "Head must fall as flow grows: correct the point or leave it out")
            return None
    if len(curve) == 3 and curve[0][0] == 0:
        return _power_law(pump, curve, findings)
    flows, heads = np.array(curve).T
    if heads[0] <= max(heads[-1], 0):
        findings.refuse(pump, "its head curve is level, or gives no head", "Correct the curve")
        return None
    if heads[-1] < 0:
        end = np.interp(0, heads[::-1], flows[::-1])
        return HeadCurve(np.append(flows[heads > 0], end), np.append(heads[heads > 0], 0.0))
    return HeadCurve(flows, heads)


def _power_law(pump: Link, curve: Curve, findings: Findings) -> HeadCurve | None:
    """Samples of H = H₀·(1 − (q/q_max)ⁿ), closer at low flows, where a little head is much flow."""
    (_, shut_off), (flow_1, head_1), (flow_2, head_2) = curve
    falls = shut_off > head_1 > head_2 and shut_off > 0
    exponent = math.log((shut_off - head_2) / (shut_off - head_1)) / math.log(flow_2 / flow_1) if falls else 0
    if not _MIN_EXPONENT < exponent <= _MAX_EXPONENT:
        findings.refuse(pump, "EPANET can fit no power law through its three points", "Add a fourth point")
        return None
    largest = flow_1 * (shut_off / (shut_off - head_1)) ** (1 / exponent)
    # A chord from q to q·(1 + r) is off by |n − 1|·r²/8 of the flow.
    ratio = min(1 + math.sqrt(8 * FLOW_TOLERANCE / max(abs(exponent - 1), 1e-9)), _MAX_SAMPLE_RATIO)
    least = max(_FIRST_SAMPLE_HEAD ** (1 / exponent), _FIRST_SAMPLE_FLOW)
    share = np.append(0.0, np.geomspace(least, 1, math.ceil(-math.log(least) / math.log(ratio)) + 1))
    # The model's own points stay, so that the curve can be told by them.
    share = _with_knots(np.unique([0, flow_1 / largest, min(flow_2 / largest, 1), 1]).round(9), share)
    return HeadCurve(share * largest, shut_off * (1 - share**exponent))


def _with_knots(knots: Array, more: Array) -> Array:
    """`knots`, and those of `more` that lie between them without crowding one."""
    room = np.abs(more[:, None] - knots).min(axis=1) > _MIN_POINT_SPACING * more
    return np.unique([*knots, *more[room & (more > knots[0]) & (more < knots[-1])]])


def pump_table(model: Model, pump: Link, curve: HeadCurve, findings: Findings) -> Table:
    flows = curve.flows
    sampled = len(flows) > len(pump.curve)
    remark = f"Sampled from the power law that EPANET lays through a {len(pump.curve)}-point curve."
    table = named("pumps", pump.id, remark if sampled else "")
    efficiency: float | list[float] = rounded(model.efficiency)
    if pump.efficiency:
        at, per_cent = np.array(sorted(pump.efficiency)).T
        if per_cent.max() <= 1:
            findings.assumed.append(f"The efficiency curve of {pump} is in fractions, not per cent.")
            per_cent = per_cent * 100
        if len(flows) + len(at) <= MAX_POINTS:
            flows = _with_knots(flows, at)
        fractions = np.interp(flows, at, per_cent / 100)
        if fractions.min() < 0 or fractions.max() > 1:
            findings.assumed.append(
                f"The efficiency curve of {pump} leaves the range from {LEAST_EFFICIENCY:.0%} to 100%, "
                "and is held within it, as EPANET does."
            )
        efficiency = fractions.clip(LEAST_EFFICIENCY, 1).round(4).tolist()
    if len(flows) > MAX_POINTS:
        cause = f"its curve has {len(flows)} points, and the limit is {MAX_POINTS}"
        findings.refuse(pump, cause, "Thin the curve out")
    table.set("flow_m3_h", [rounded(flow * HOUR) for flow in flows])
    table.set("head_m", [rounded(head) for head in np.interp(flows, curve.flows, curve.heads)])
    table.set("efficiency", efficiency, "" if pump.efficiency else "the model's global efficiency")
    table.set("speed_law", "affinity")
    return table
