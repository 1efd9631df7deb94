"""The figures of a long run with one tank: each policy's cost, why they differ, and what foresight adds."""

from collections.abc import Callable, Iterable
from datetime import datetime

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from mpc.config.site import Site
from mpc.physics.bill import cost_of_monthly_peaks
from mpc.studies.outcome import Comparison, Outcome
from mpc.studies.steps import Steps
from mpc.units import HOUR, Array

_SEGMENTS = 8  # straight pieces of the field's power curve


def parts_of_saving(baseline: Outcome, controller: Outcome) -> dict[str, float]:
    """They add up to the difference in cost. Energy is the kWh saved, at the baseline's mean price."""

    def bill(outcome: Outcome) -> tuple[float, float, float]:
        """Its mean price, peak charge and cost of starts, at equal water."""
        scale = outcome.cost / (outcome.cost - outcome.cost_adjustment)
        peak, starts = scale * outcome.peak_cost, scale * outcome.start_cost
        return (outcome.cost - peak - starts) / outcome.energy_kwh, peak, starts

    price, peak, starts = np.subtract(bill(baseline), bill(controller)).tolist()
    return {
        "energy": (baseline.energy_kwh - controller.energy_kwh) * bill(baseline)[0],
        "timing": controller.energy_kwh * price,
        "peak": peak,
        "starts": starts,
    }


def foresight_gap(site: Site, controller: Outcome) -> tuple[float, float]:
    """The share by which the controller's bill is above that of the best flows with the whole run known.

    Those come from one linear program, with the tank's whole range and the first group's limits. Both are
    priced, without starts, on a parabola of power over flow that is fitted to the controller's steps. The
    second figure is that fit's RMS error, as a share of the mean power.
    """
    trace, (tank,), group, tariff = controller.trace, site.tanks, site.groups[0], site.tariff
    assert tariff and group.min_flow and group.max_flow and group.max_change
    steps, hours = Steps.covering(site, trace.start, trace.end), site.control.step / HOUR
    flow, demand = (steps.means(values) * HOUR for values in (trace.flow.sum(axis=1), trace.demand))
    power, price, count = steps.sums(trace.energy_kwh) / hours, steps.means(trace.price), len(flow)
    curve = np.polynomial.Polynomial.fit(flow, power, 2)

    def bill(flows: Array) -> float:
        energy = curve(flows) * hours
        return float(energy @ price) + cost_of_monthly_peaks(site, steps.start, steps.seconds, energy)

    knots = np.linspace(group.min_flow.at(0.0), group.max_flow.at(0.0), _SEGMENTS + 1) * HOUR
    slopes, each = np.diff(curve(knots)) / np.diff(knots), sparse.eye(count, format="csr")
    month = np.unique(
        [f"{datetime.fromtimestamp(at, site.zone):%Y%m}" for at in steps.start], return_inverse=True
    )[1]
    in_month = sparse.csr_matrix((np.ones(count), (np.arange(count), month)))
    peak_prices = [
        cost_of_monthly_peaks(site, steps.start, steps.seconds, hours * (month == n))
        for n in range(month.max() + 1)
    ]
    # The unknowns: the flow in each segment of each step, each step's last volume, and each month's peak.
    flows, change = sparse.kron(each, np.ones((1, _SEGMENTS))).tocsr(), each - sparse.eye(count, k=-1)
    no_volumes = sparse.csr_matrix((count, count))
    ramps = (change @ flows)[1:]
    gained = (knots[0] - demand) * hours + tank.initial_volume * (np.arange(count) == 0)
    best = linprog(
        np.concatenate([np.kron(price * hours, slopes), np.zeros(count), peak_prices]),
        sparse.bmat(
            [
                [sparse.kron(each, slopes[None]), no_volumes, -in_month],
                [ramps, None, None],
                [-ramps, None, None],
            ]
        ),
        np.append(
            np.full(count, -curve(knots[0])), np.full(2 * count - 2, group.max_change * HOUR**2 * hours)
        ),
        sparse.hstack([-hours * flows, change, 0 * in_month]),
        gained,
        [(0.0, knots[1] - knots[0])] * (count * _SEGMENTS)
        + [(tank.min_volume, tank.max_volume)] * (count - 1)
        + [(controller.final_storage_m3, tank.max_volume)]
        + [(0.0, None)] * len(peak_prices),
    )
    if not best.success:
        raise ArithmeticError(f"no flows keep the limits, even with foresight: {best.message}")
    gap = bill(flow) / bill(knots[0] + flows @ best.x[: count * _SEGMENTS]) - 1
    return gap, float(np.std(power - curve(flow)) / power.mean())


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def figures(site: Site, comparison: Comparison) -> str:
    names = ("mpc", "price_aware", "level_switching", "equal_speed")
    controller, *baselines = outcomes = [comparison.policies[name] for name in names]
    (tank,) = site.tanks
    rows: dict[str, Callable[[Outcome], str]] = {
        "Cost, DKK": lambda one: f"{one.cost:,.0f}",
        "Energy, kWh": lambda one: f"{one.energy_kwh:,.0f}",
        "Highest peak, kW": lambda one: f"{one.peak_kw:.1f}",
        "Pump starts": lambda one: f"{one.starts:,}",
        "Change of flow in an hour: mean and largest, m³/h": (
            lambda one: f"{one.mean_flow_change_m3_h:.1f}, {one.largest_flow_change_m3_h:.1f}"
        ),
        "Short of demand, m³": lambda one: f"{one.shortfall_m3:,.0f}",
        "Overflow, m³": lambda one: f"{one.tanks[tank.name].overflow_m3:,.1f}",
        f"Least in the tank, whose reserve is {tank.min_volume:.0f} m³": (
            lambda one: f"{one.tanks[tank.name].lowest_m3:,.0f}"
        ),
        "Limits broken": lambda one: str(len(one.limits_broken)),
    }
    lines = [
        _row([f"Simulated, {controller.delivered_m3:,.0f} m³ delivered", *(one.title for one in outcomes)]),
        "|---" * (len(names) + 1) + "|",
        *(_row([heading, *map(cell, outcomes)]) for heading, cell in rows.items()),
        _row(
            [
                "The controller saves",
                "",
                *(f"**{100 * (1 - controller.cost / b.cost):.1f} %**" for b in baselines),
            ]
        ),
    ]
    parts = [parts_of_saving(baseline, controller) for baseline in baselines]
    for part in parts[0]:
        shares = (f"{100 * own[part] / one.cost:.1f} %" for own, one in zip(parts, baselines, strict=True))
        lines.append(_row([f"of which by {part}", "", *shares]))
    gap, error = foresight_gap(site, controller)
    lines += [
        "",
        f"Gap to full foresight: {100 * gap:.1f} %, on a power curve that fits to {100 * error:.1f} %.",
    ]
    lines += [f"{one.title}: {one.description}" for one in baselines]
    lines += [f"Limit broken, {one.title.lower()}: {b.text}" for one in outcomes for b in one.limits_broken]
    return "\n".join([*lines, *comparison.notes])
