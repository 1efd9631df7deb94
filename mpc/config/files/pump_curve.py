"""Makes a measured pump curve into one that can be planned with, and says what that took."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc.config.keys.base import Invalid
from mpc.units import Array

MAX_POINTS = 200
LARGEST_HUMP = 0.1  # of the highest head
_LEAST_FALL = 0.001  # m from point to point, so that each lift has one flow

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Curve:
    """Flow in m³/h, head in m, and efficiency as a fraction, point by point."""

    flow: tuple[float, ...]
    head: tuple[float, ...]
    efficiency: tuple[float, ...]
    repairs: tuple[str, ...]


def repair_curve(head: Points, efficiency: Points | float) -> Curve:
    """From (flow, head) and (flow, efficiency) points in any order. It never adds head to a point."""
    repairs: list[str] = []
    flows, heads = _sorted(head, "head", repairs)
    if len(flows) < 2:
        raise Invalid("a pump curve needs heads at two flows or more", "Add points")
    if heads.min() < 0:
        raise Invalid(f"the pump curve has a negative head, {heads.min():g} m", "Leave that point out")
    heads = _falling(flows, heads, repairs)
    if len(flows) > MAX_POINTS // 2:
        repairs.append(f"the {len(flows)} points were thinned to {MAX_POINTS // 2}")
        flows, heads = _thinned(flows), _thinned(heads)
    if flows[0] > 0:
        repairs.append(
            f"the curve begins at {flows[0]:g} m³/h, and is continued in a straight line to zero flow"
        )
    if isinstance(efficiency, int | float):
        efficiencies = np.full(len(flows), float(efficiency))
    else:
        flows, heads, efficiencies = _merged(flows, heads, efficiency, repairs)
    return Curve(tuple(flows.tolist()), tuple(heads.tolist()), tuple(efficiencies.tolist()), tuple(repairs))


def _thinned(values: Array) -> Array:
    return values.take(np.unique(np.linspace(0, len(values) - 1, MAX_POINTS // 2).round().astype(int)))


def _sorted(points: Points, what: str, repairs: list[str]) -> tuple[Array, Array]:
    pairs = np.array(sorted(set(points)), dtype=float).reshape(-1, 2)
    if not (np.abs(pairs) < 1e12).all() or (pairs[:, 0] < 0).any():
        raise Invalid(f"the {what} curve has a negative flow, or a number that is not finite", "Correct it")
    flows, index = np.unique(pairs[:, 0], return_inverse=True)
    means = np.bincount(index, pairs[:, 1]) / np.bincount(index)
    if len(flows) < len(pairs):
        worst = np.argmax(np.abs(pairs[:, 1] - means[index]))
        if abs(pairs[worst, 1] - means[index[worst]]) > LARGEST_HUMP / 2 * means.max():
            cause = f"there are very different values of {what} at {pairs[worst, 0]:g} m³/h"
            raise Invalid(cause, "Keep the curve of one pump, at full speed")
        repairs.append(f"values of {what} at the same flow were averaged")
    return flows, means


def _falling(flows: Array, heads: Array, repairs: list[str]) -> Array:
    hump = heads - np.minimum.accumulate(heads)
    top = int(np.argmax(hump))
    if hump[top] > LARGEST_HUMP * heads.max():
        cause = f"the pump curve rises by {hump[top]:.3g} m on the way to {flows[top]:g} m³/h"
        raise Invalid(
            cause, "Head must fall as flow grows: correct the points, or keep only the falling part"
        )
    if heads[-1] >= heads[0]:
        raise Invalid("the pump curve never falls", "Add points at higher flows")
    if hump[top] > 0:
        repairs.append(f"a hump of {hump[top]:.2g} m at {flows[top]:g} m³/h was cut off")
    elif (np.diff(heads) == 0).any():
        repairs.append("a flat stretch was given a fall of 1 mm from point to point")
    falling = heads.copy()
    for n in range(1, len(heads)):
        if falling[n] >= falling[n - 1]:
            falling[n] = max(falling[n - 1] - _LEAST_FALL, falling[n - 1] / 2)
    return falling


def _merged(flows: Array, heads: Array, points: Points, repairs: list[str]) -> tuple[Array, Array, Array]:
    """Both curves on the flows of both, which changes the shape of neither."""
    usable = [(flow, value) for flow, value in points if value > 1e-6 and flow != 0]
    if not usable or max(value for _, value in usable) > 1:
        raise Invalid("an efficiency must be above 0 and at most 100 %", "Correct the efficiency curve")
    if any(value <= 0 < flow <= flows[-1] for flow, value in points):
        repairs.append("efficiencies of zero or less were left out")
    known_flows, known = map(_thinned, _sorted(usable, "efficiency", repairs))
    if len(known) == 1:
        repairs.append(f"the one efficiency given, {known[0]:.0%}, is used at all flows")
        return flows, heads, np.full(len(flows), known[0])
    if known_flows[-1] < flows[-1]:
        repairs.append(f"efficiency is held at {known[-1]:.0%} beyond {known_flows[-1]:g} m³/h")
    apart = np.abs(known_flows[:, None] - flows).min(axis=1) > 1e-3 * flows[-1]
    merged = np.union1d(
        np.append(0.0, flows), known_flows[apart & (known_flows < flows[-1])][: MAX_POINTS // 2 - 1]
    )
    shut_off = heads[0] + flows[0] * (heads[0] - heads[1]) / (flows[1] - flows[0])
    merged_heads = np.interp(merged, [0.0, *flows], [shut_off, *heads])
    # A pump does no useful work at zero flow.
    return merged, merged_heads, np.interp(merged, [0.0, *known_flows], [0.0, *known])
