"""One step of eq. 16 as CasADi functions, with its derivatives assembled by the chain rule."""

from itertools import pairwise

import casadi as ca
import numpy as np

from mpc.physics.field import Field
from mpc.planning.limits.table import Limits
from mpc.planning.nlp import smoothing
from mpc.planning.nlp.reduced_aquifer import Memory
from mpc.units import Array, Mask


class Scales:
    """Typical sizes, so that IPOPT sees numbers near 1 whatever the site."""

    def __init__(self, field: Field, limits: Limits) -> None:
        wells = len(field.curves)
        self.flow = float(field.max_flow.mean()) or float(field.curves[0].flows[-1])
        self.head = 0.5 * float(np.mean([curve.heads[0] for curve in field.curves]))
        self.best_efficiency: Array = np.array([curve.efficiencies.max() for curve in field.curves])
        # Each row in units of the flow that moves it most.
        reach = limits.on_heads @ field.pulse.sum(axis=0)
        reach += limits.on_heads[:, :wells] * (field.linear_loss + field.quadratic_loss * self.flow)
        of_heads = np.maximum(np.abs(reach).max(axis=1) * self.flow, 0.01)
        of_flows = self.flow * np.where(limits.cumulative, limits.step, 1.0)
        self.rows: Array = np.where(limits.on_heads.any(axis=1), of_heads, of_flows)


class Stage:
    """Variables: flows, one slack per limit, then the states at the step's start.

    Rows, each at most its bound: capacities, least speeds, limits, then minus the states at the step's end.
    """

    def __init__(
        self, field: Field, limits: Limits, memory: Memory, scales: Scales, efficiency_curves: bool
    ) -> None:
        wells, count = len(field.curves), len(limits.rows)
        self.sums, which = np.unique(np.abs(limits.on_flows[limits.cumulative]), axis=0, return_inverse=True)
        self.state_scale: Array = np.abs(memory.inflow).sum(axis=1) * scales.flow + 1e-300
        self.states = memory.order + len(self.sums)
        x, slack = ca.SX.sym("x", wells), ca.SX.sym("slack", count)
        state, summed = ca.SX.sym("state", memory.order), ca.SX.sym("summed", len(self.sums))
        z = ca.vertcat(x, slack, state, summed)
        static_lift, price = ca.SX.sym("static_lift", wells), ca.SX.sym("price")
        linear_cost = ca.SX.sym("linear_cost", wells + count)
        gain, damping, piped, rounding = (
            ca.SX.sym(name) for name in ("gain", "damping", "piped", "rounding")
        )
        corner = ca.SX.sym("corner")
        linear_loss, factor = ca.SX.sym("linear_loss", wells), ca.SX.sym("factor", wells)
        shapes = [ca.SX.sym("shape", max(len(curve.flows) - 2, 1), 3) for curve in field.curves]
        of_step = ca.vertcat(static_lift, price, linear_cost)
        of_horizon = ca.vertcat(
            gain, damping, piped, rounding, corner, linear_loss, factor, *map(ca.vec, shapes)
        )
        self._inputs = [z, of_step, of_horizon]

        q = scales.flow * x
        response = np.hstack([field.pulse[0] * scales.flow, memory.outflow * self.state_scale])
        drawdown = gain * (ca.DM(response) @ ca.vertcat(x, state))
        in_well = linear_loss * q + ca.DM(field.quadratic_loss) * q**2
        self._losses = in_well + piped * _friction(field, q, 1e-3 * scales.flow)
        self._lift_of_z = static_lift + drawdown[:wells] + self._losses

        self._lift = lift = ca.SX.sym("lift", wells)
        self._cost = ca.dot(linear_cost, z[: wells + count]) + damping / 2 * ca.sumsqr(x)
        fastest, slowest = [], []
        for i, curve in enumerate(field.curves):
            efficiency = scales.best_efficiency[i]
            if efficiency_curves and np.ptp(curve.efficiencies):
                efficiency = smoothing.efficiency(curve, q[i], lift[i] / factor[i], rounding)
            self._cost += price * x[i] * lift[i] / (scales.head * efficiency)
            fastest.append(smoothing.rounded(q[i], curve.flows, shapes[i], corner, -1))
            slowest.append(smoothing.slowest_head(curve, q[i]))
            if curve.pump.min_speed > 0.95:  # the two roundings would cross, and leave no lift between them
                slowest[-1] = ca.fmin(slowest[-1], fastest[-1] - 0.002)
        speeds = ca.vertcat(lift - factor * ca.vertcat(*fastest), factor * ca.vertcat(*slowest) - lift)

        summed_after = summed + ca.sparsify(ca.DM(self.sums)) @ x if len(self.sums) else summed
        fall = drawdown + ca.vertcat(in_well, ca.SX(len(response) - wells, 1))
        values = -(ca.sparsify(ca.DM(limits.on_heads / scales.rows[:, None])) @ fall)
        values += ca.sparsify(ca.DM(limits.on_flows * ~limits.cumulative[:, None])) @ x
        for row, sum_index in zip(np.flatnonzero(limits.cumulative), which.ravel(), strict=True):
            values[int(row)] = limits.rows[row].sign * summed_after[int(sum_index)]
        moves = np.hstack([memory.inflow * scales.flow, memory.decay * self.state_scale])
        after = ca.DM(moves / self.state_scale[:, None]) @ ca.vertcat(x, state) if memory.order else state
        self._rows = ca.densify(ca.vertcat(speeds / scales.head, -values - slack, -after, -summed_after))
        self.height: int = self._rows.numel()

    def functions(self, kept: Mask) -> dict[str, ca.Function]:
        """With only the `kept` rows.

        Left to itself, CasADi would differentiate the dense response twice, which is cubic in the wells.
        """
        z, lift, cost = self._inputs[0], self._lift, self._cost
        rows = self._rows[np.flatnonzero(kept).tolist()]
        weight, multiplier = ca.SX.sym("weight"), ca.SX.sym("multiplier", rows.numel())
        pull = ca.SX.sym("pull", lift.numel())
        through = ca.jacobian(self._lift_of_z, z)
        lagrangian = weight * cost + ca.dot(multiplier, rows)
        by_lift = ca.gradient(lagrangian, lift)
        mixed = ca.jacobian(by_lift, z).T @ through
        hessian = ca.hessian(lagrangian, z)[0] + mixed + mixed.T
        hessian += through.T @ (ca.jacobian(by_lift, lift) @ through)
        hessian += ca.substitute(ca.hessian(ca.dot(pull, self._losses), z)[0], pull, by_lift)
        gradient = ca.substitute(ca.gradient(ca.dot(pull, self._lift_of_z), z), pull, ca.gradient(cost, lift))
        jacobian = ca.jacobian(rows, z) + ca.jacobian(rows, lift) @ through

        def function(outputs: list[ca.SX], *more: ca.SX) -> ca.Function:
            outputs = ca.substitute(outputs, [lift], [self._lift_of_z])
            return ca.Function("stage", [*self._inputs, *more], outputs, {"cse": True})

        return {
            "cost": function([cost]),
            "rows": function([rows]),
            "gradient": function([cost, ca.densify(gradient + ca.gradient(cost, z))]),
            "jacobian": function([rows, jacobian]),
            "hessian": function([ca.triu(hessian)], weight, multiplier),
            "by_lift": function([ca.densify(by_lift)], weight, multiplier),
        }


def _friction(field: Field, flow: ca.SX, trickle: float) -> ca.SX:
    """V(q) − v₀, summed along the tree so that each pipe is added once."""
    paths = field.network.on_path > 0
    sizes = paths.sum(axis=0)
    inward = [int(pipe) for pipe in np.argsort(sizes, kind="stable") if sizes[pipe]]
    carried: list[ca.SX] = [ca.SX(0)] * len(sizes)
    first_pipe: dict[int, int] = {}
    next_pipe: dict[int, int] = {}
    for well in range(len(paths)):
        route = [pipe for pipe in inward if paths[well, pipe]]
        first_pipe[well] = route[0]
        carried[route[0]] = carried[route[0]] + flow[well]
        next_pipe.update(pairwise(route))
    for pipe in inward:
        if pipe in next_pipe:
            carried[next_pipe[pipe]] = carried[next_pipe[pipe]] + carried[pipe]
    loss = ca.vertsplit(smoothing.pipe_losses(field.network, ca.vertcat(*carried), trickle))
    for pipe in reversed(inward):
        if pipe in next_pipe:
            loss[pipe] = loss[pipe] + loss[next_pipe[pipe]]
    return ca.vertcat(*(loss[pipe] for pipe in first_pipe.values()))
