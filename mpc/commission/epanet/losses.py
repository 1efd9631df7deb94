"""Pipes and valves as the losses that a site file has."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from mpc.commission.epanet.draft import Value, rounded
from mpc.commission.epanet.model import FOOT, Findings, Link, Model
from mpc.units import GRAVITY, Array

NOTABLE_MISFIT = 0.02  # m between a fitted curve and a valve's, from which the user is told
MAX_MISFIT = 0.1  # m, likewise, from which a valve on a shared main or a falling curve is refused
JOINT_DIAMETER = 0.2  # m, of a pipe with no length and no loss, where any value would do
_FITTING_C = 130.0  # likewise: a pipe of no length has no friction
_TURBULENT_REYNOLDS = 4000  # Swamee and Jain's friction factor holds from here
_MIN_OPENING = 0.001  # of a positional valve's full flow, which keeps its loss finite
_FIT_SAMPLES, _MISFIT_SAMPLES = 21, 200  # flows at which a loss is fitted, and at which the fit is judged


@dataclass(frozen=True)
class WellLoss:
    """offset + linear·q + quadratic·q², in m for q in m³/s."""

    offset: float
    linear: float
    quadratic: float
    misfit: float  # the farthest from the curve as EPANET reads it


def check_curve(valve: Link, findings: Findings) -> None:
    for point, (before, after) in enumerate(pairwise(valve.curve), 2):
        if after[0] <= before[0] or after[1] < before[1] - MAX_MISFIT:
            cause = f"its curve's loss falls, or its flows do not rise, at point {point}"
            findings.refuse(
                valve, cause, "A drawdown curve gives the metres lost, not the level, at each flow"
            )
            return


def valve_loss(valve: Link, largest_flow: float, *, linear: bool = True) -> WellLoss:
    """Jacob's B·q + C·q² through a general-purpose valve's curve, as far as the flow can go."""
    # Before its first point, the curve runs to the origin.
    points = sorted(point for point in valve.curve if point[0] >= 0)
    flows, losses = np.array(points if points and points[0][0] == 0 else [(0.0, 0.0), *points]).T
    count = max(int(np.searchsorted(flows, largest_flow)) + 1, 2)
    return _fitted(flows[:count], losses[:count], largest_flow, linear=linear)


def intake_loss(model: Model, link: Link, own_flow: float, well_flow: float) -> WellLoss:
    """A pipe or valve before several pumps as a loss of their well, whose flow it carries a share of."""
    share = np.linspace(0, 1, _FIT_SAMPLES)
    return _fitted(share * well_flow, _head_loss(model, link, share * own_flow), well_flow, linear=True)


def _head_loss(model: Model, link: Link, flow: Array) -> Array:
    velocity = flow / (math.pi * link.diameter**2 / 4)
    coefficient: Array | float = minor_loss(model, link)
    if link.kind == "pipe" and model.friction == "D-W":  # Swamee and Jain's friction factor
        reynolds = np.maximum(velocity * link.diameter / model.viscosity, _TURBULENT_REYNOLDS)
        factor = 0.25 / np.log10(link.roughness / 3.7 / link.diameter + 5.74 / reynolds**0.9) ** 2
        coefficient = coefficient + factor * link.length / link.diameter
    loss = coefficient * velocity**2 / (2 * GRAVITY)
    if link.kind == "pipe" and model.friction == "H-W":
        loss = loss + 10.667 * link.length * (flow / link.roughness) ** 1.852 / link.diameter**4.871
    return np.asarray(loss)


def _fitted(flows: Array, losses: Array, largest_flow: float, *, linear: bool) -> WellLoss:
    offset, scale = (float(losses[0]) if linear else 0.0), float(flows[-1]) or 1.0
    terms = np.column_stack([flows / scale * linear, (flows / scale) ** 2 * (len(flows) > 2 or not linear)])
    (b, c), _ = nnls(terms, losses - offset)
    between = np.linspace(0, min(largest_flow, scale), _MISFIT_SAMPLES)
    fitted = offset + b * between / scale + c * (between / scale) ** 2
    misfit = np.abs(fitted - np.interp(between, flows, losses)).max()
    return WellLoss(offset, float(b / scale), float(c / scale**2), float(misfit))


def _loss_coefficient(resistance: float, diameter: float) -> float:
    """The K that loses resistance·q²."""
    return resistance * GRAVITY * math.pi**2 * diameter**4 / 8


def _manning_resistance(pipe: Link) -> float:
    """With EPANET's constants, which are for feet."""
    diameter = pipe.diameter / FOOT
    per_foot = (4 * pipe.roughness / (1.49 * math.pi * diameter**2)) ** 2 * (diameter / 4) ** -1.333
    return float(per_foot * pipe.length / FOOT**6)


def minor_loss(model: Model, link: Link, largest_flow: float = 0.0) -> float:
    """A link's loss coefficient. A general-purpose valve's is fitted to its curve up to `largest_flow`."""
    if link.kind == "GPV":
        return _loss_coefficient(valve_loss(link, largest_flow, linear=False).quadratic, link.diameter)
    if link.kind == "pipe" and model.friction == "C-M":
        return link.minor_loss + _loss_coefficient(_manning_resistance(link), link.diameter)
    if link.status == "active" and link.kind == "TCV":
        return link.setting
    if link.status == "active" and link.kind == "PCV":
        opening, share = np.array([(0.0, 0.0), *link.curve, (100.0, 100.0)]).T
        return link.minor_loss / max(float(np.interp(link.setting, opening, share)) / 100, _MIN_OPENING) ** 2
    return link.minor_loss


def fitting_keys(diameter: float, coefficient: float = 0.0) -> dict[str, Value]:
    """A pipe of no length."""
    keys: dict[str, Value] = {"length_m": 0.0, "diameter_mm": rounded(diameter * 1000)}
    return (
        keys
        | {"hazen_williams_c": _FITTING_C}
        | ({"minor_loss": rounded(coefficient)} if coefficient else {})
    )


def link_keys(model: Model, link: Link, coefficient: float) -> dict[str, Value]:
    keys = fitting_keys(link.diameter, coefficient)
    if link.kind == "pipe" and model.friction == "H-W":
        keys |= {"length_m": rounded(link.length), "hazen_williams_c": rounded(link.roughness)}
    elif link.kind == "pipe" and model.friction == "D-W":
        del keys["hazen_williams_c"]
        keys |= {"length_m": rounded(link.length), "roughness_mm": rounded(link.roughness * 1000)}
    return keys
