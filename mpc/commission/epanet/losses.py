"""Pipes and valves as the losses and limits that a site file has."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from mpc.commission.epanet.draft import Table, rounded
from mpc.commission.epanet.model import FOOT, Findings, Link, Model, Solution
from mpc.units import GRAVITY, Array

# How far a fitted curve may lie from a valve's, in metres, before the user is told.
NOTABLE_MISFIT = 0.02
_MOST_MISFIT = 0.1  # on a shared main, or against the flow, before it is refused


@dataclass(frozen=True)
class WellLoss:
    offset: float
    linear: float
    quadratic: float
    misfit: float  # the farthest from the curve as EPANET reads it


def check_curve(valve: Link, findings: Findings) -> None:
    for point, (before, after) in enumerate(pairwise(valve.curve), 2):
        if after[0] <= before[0] or after[1] < before[1] - _MOST_MISFIT:
            cause = f"its curve's loss falls, or its flows do not rise, at point {point}"
            findings.refuse(
                valve, cause, "A drawdown curve gives the metres lost, not the level, at each flow"
            )
            return


def _valve_points(valve: Link, largest_flow: float) -> tuple[Array, Array]:
    """The curve as far as the flow can go. Through one point, or before the first, it runs to the origin."""
    points = sorted(point for point in valve.curve if point[0] >= 0)
    flows, losses = np.array(points if points and points[0][0] == 0 else [(0.0, 0.0), *points]).T
    count = max(int(np.searchsorted(flows, largest_flow)) + 1, 2)
    return flows[:count], losses[:count]


def well_loss(valve: Link, largest_flow: float, *, linear: bool = True) -> WellLoss:
    """Jacob's B·q + C·q², by least squares through a general-purpose valve's curve."""
    flows, losses = _valve_points(valve, largest_flow)
    offset, scale = (float(losses[0]) if linear else 0.0), float(flows[-1]) or 1.0
    terms = np.column_stack([flows / scale * linear, (flows / scale) ** 2 * (len(flows) > 2 or not linear)])
    (b, c), _ = nnls(terms, losses - offset)
    between = np.linspace(0, min(largest_flow, scale), 200)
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


def pipe_table(ends: tuple[str, str], remark: str, diameter: float, minor_loss: float = 0.0) -> Table:
    """A pipe of no length."""
    values = {"length_m": 0.0, "diameter_mm": rounded(diameter * 1000), "hazen_williams_c": 130.0}
    table = Table("[[pipes]]", remark, {"from": ends[0], "to": ends[1], **values})
    if minor_loss:
        table.set("minor_loss", rounded(minor_loss))
    return table


def link_table(model: Model, link: Link, ends: tuple[str, str], minor_loss: float) -> Table:
    remark = f"{link}, with a check valve" if link.one_way else str(link)
    if link.kind != "pipe":
        return pipe_table(ends, remark, link.diameter, minor_loss)
    if model.friction == "C-M":
        remark += f": {link.length:.6g} m with Manning's n = {link.roughness:g}, as a loss coefficient"
        minor_loss += _loss_coefficient(_manning_resistance(link), link.diameter)
        return pipe_table(ends, remark, link.diameter, minor_loss)
    table = pipe_table(ends, remark, link.diameter, minor_loss)
    table.set("length_m", rounded(link.length))
    if model.friction == "H-W":
        table.set("hazen_williams_c", rounded(link.roughness))
    else:
        del table.values["hazen_williams_c"]
        table.set("roughness_mm", rounded(link.roughness * 1000))
    return table


def main_valve_loss(valve: Link, outlet: str, largest_flow: float, findings: Findings) -> float:
    """A general-purpose valve that several wells share, as a loss coefficient."""
    fit = well_loss(valve, largest_flow, linear=False)
    if fit.misfit > _MOST_MISFIT:
        cause = f"its loss does not grow as the square of the flow: the best fit is {fit.misfit:.2f} m off"
        before = valve.start if valve.start != outlet else valve.end
        findings.refuse(valve, cause, f"Make it a throttle valve (TCV), or use --outlet {before}")
    findings.assumed.append(f"{valve} is a minor loss, within {fit.misfit:.2f} m of its curve.")
    return _loss_coefficient(fit.quadratic, valve.diameter)


def minor_loss(model: Model, link: Link, outlet: str, full: Solution | None, findings: Findings) -> float:
    """A link's loss coefficient. A valve that holds a pressure has none, and is refused."""
    if link.status != "active" or link.kind == "FCV":
        return link.minor_loss
    if link.kind == "TCV":
        return link.setting
    if link.kind == "PCV":
        opening, share = np.array([(0.0, 0.0), *link.curve, (100.0, 100.0)]).T
        return link.minor_loss / max(float(np.interp(link.setting, opening, share)) / 100, 1e-3) ** 2
    if _never_acts(model, link, outlet, full):
        findings.assumed.append(f"{link} stays wide open: the field does not reach its setting.")
    else:
        before = link.start if link.start != outlet else link.end
        remedy = f"Take the field only as far as the valve (--outlet {before}), or set it OPEN under [STATUS]"
        findings.refuse(link, "it regulates pressure, so its loss does not follow from the flow", remedy)
    return link.minor_loss


def _never_acts(model: Model, valve: Link, outlet: str, full: Solution | None) -> bool:
    """Heads are highest with every pump at full speed, and never below a fixed outlet's."""
    if valve.kind == "PRV":
        return full is not None and full.head[valve.end] < model.nodes[valve.end].head + valve.setting - 0.01
    if valve.kind == "PSV":
        return model.nodes[valve.start].head + valve.setting <= model.nodes[outlet].head_range[0]
    return valve.setting == 0
