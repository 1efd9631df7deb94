"""The search for the dual point with the highest bound. A poor search only makes the bound looser."""

from typing import Any

import numpy as np

from mpc.planning.certificate.dual_bound import Relaxation
from mpc.planning.certificate.switching_bound import DualPoint, SwitchingBound
from mpc.planning.nlp.ipopt import Deadline
from mpc.planning.problem import money_per_objective
from mpc.planning.solution import Solution
from mpc.units import Array

# The Lagrangian's least has corners, so L-BFGS-B climbs it smoothed over these widths in turn. They are
# shares of what one pump costs in one step.
_WIDTHS = (0.02, 0.005, 0.001)
_ITERATIONS = 25  # for each width
_LEAST_SHARE = 1e-12  # of the peak charge, so that the shares' sum is never zero
# The variables' sizes for L-BFGS-B, as shares of their typical values. The more pumps and steps that one acts
# on, the smaller is its size.
_PUMP_SIZE, _LIMIT_SIZE, _PEAK_SIZE, _TANK_SIZE = 0.5, 0.3, 0.2, 0.04


def _packed(point: DualPoint) -> Array:
    return np.concatenate([table.ravel() for table in vars(point).values()])


def _unpacked(vector: Array, like: DualPoint) -> DualPoint:
    tables = vars(like).values()
    parts = np.split(vector, np.cumsum([table.size for table in tables])[:-1])
    return DualPoint(*(part.reshape(table.shape) for part, table in zip(parts, tables, strict=True)))


def best_dual_point(
    bound: SwitchingBound, relaxation: Relaxation, near: Solution, deadline: Deadline
) -> DualPoint:
    """Searches from the plan's flows and the multipliers of `near`. The plan must run a pump."""
    from scipy.optimize import Bounds, minimize  # slow to import

    plan, scales, shares = relaxation.plan, relaxation.scales, bound.prices.peak_shares
    start = DualPoint(
        flow=plan.flow,
        on_lift=bound.weight * plan.flow,
        on_limits=near.limit_multiplier * money_per_objective(relaxation.problem, scales),
        on_peak=np.append(shares, 1 - shares.sum()),
    )

    def filled(*values: Array | float) -> Array:
        tables = zip(values, vars(start).values(), strict=True)
        return _packed(DualPoint(*(np.broadcast_to(value, table.shape) for value, table in tables)))

    running = plan.flow[plan.flow > 0]
    cost = plan.cost / len(running)
    price = float(bound.prices.of_power.mean())
    of_tank = relaxation.problem.limits.on_volumes.any(axis=1)
    size = filled(
        _PUMP_SIZE * float(running.mean()),
        _PUMP_SIZE * cost / scales.head,
        np.where(of_tank, _TANK_SIZE, _LIMIT_SIZE) * cost / scales.rows,
        _PEAK_SIZE * price / max(bound.prices.peak_charge, price),
    )
    lower = filled(bound.flows.least, 0.0, 0.0, _LEAST_SHARE)
    upper = filled(bound.flows.most, np.inf, np.where(bound.limited, np.inf, 0.0), np.inf)

    def objective(vector: Array, width: float) -> tuple[float, Array]:
        value, gradient = bound.smoothed(_unpacked(vector * size, start), width * cost)
        return -value / cost, -_packed(gradient) * size / cost

    def stop_if_late(intermediate_result: Any) -> None:
        if deadline():
            raise StopIteration

    vector = np.clip(_packed(start), lower, upper) / size
    for width in _WIDTHS:
        vector = minimize(
            objective,
            vector,
            (width,),
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(lower / size, upper / size),
            callback=stop_if_late,
            options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-7},
        ).x
    return _unpacked(np.clip(vector * size, lower, upper), start)
