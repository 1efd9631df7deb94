"""One step of eq. 16 as CasADi functions, with its derivatives assembled by the chain rule."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from mpc.config.units import Array
from mpc.physics.field import Field
from mpc.planning import curves
from mpc.planning.limits import Limits
from mpc.planning.memory import Memory


@dataclass(frozen=True)
class Form:
    """What a solver is built for, besides its rows of limits. All else is a parameter."""

    memory: int  # how much of the aquifer's memory IPOPT sees; 0 is none
    efficiency_curves: bool  # otherwise each pump's best efficiency
    least_speeds: bool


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

    Rows: capacity, least speed if the form has it, limits, then minus the states at the step's end.
    """

    def __init__(self, field: Field, limits: Limits, memory: Memory, form: Form, scales: Scales) -> None:
        wells, count = len(field.curves), len(limits.rows)
        self.sums, which = np.unique(np.abs(limits.on_flows[limits.cumulative]), axis=0, return_inverse=True)
        self.state_scale: Array = np.abs(memory.inflow).sum(axis=1) * scales.flow + 1e-300
        self.states = memory.order + len(self.sums)
        x, slack = ca.SX.sym("x", wells), ca.SX.sym("slack", count)
        state, summed = ca.SX.sym("state", memory.order), ca.SX.sym("summed", len(self.sums))
        z = ca.vertcat(x, slack, state, summed)
        # Per step.
        static_lift, price = ca.SX.sym("static_lift", wells), ca.SX.sym("price")
        linear_cost = ca.SX.sym("linear_cost", wells + count)
        # For the whole horizon.
        gain, damping, piped = ca.SX.sym("gain"), ca.SX.sym("damping"), ca.SX.sym("piped")
        linear_loss, factor = ca.SX.sym("linear_loss", wells), ca.SX.sym("factor", wells)
        shapes = [ca.SX.sym("shape", len(curve.flows)) for curve in field.curves]

        q = scales.flow * x
        response = np.hstack([field.pulse[0] * scales.flow, memory.outflow * self.state_scale])
        used = np.flatnonzero((np.arange(len(response)) < wells) | limits.on_heads.any(axis=0))
        drawdown = gain * (ca.DM(response[used]) @ ca.vertcat(x, state))
        in_well = linear_loss * q + ca.DM(field.quadratic_loss) * q**2
        paths = ca.sparsify(ca.DM(field.network.on_path))
        friction = piped * (paths @ curves.pipe_losses(field.network, paths.T @ q, 1e-3 * scales.flow))
        lift_of_z = static_lift + drawdown[:wells] + in_well + friction

        lift = ca.SX.sym("lift", wells)
        cost = ca.dot(linear_cost, z[: wells + count]) + damping / 2 * ca.sumsqr(x)
        capacity, least_speed = [], []
        for i, curve in enumerate(field.curves):
            efficiency = scales.best_efficiency[i]
            if form.efficiency_curves and np.ptp(curve.efficiencies):
                efficiency = curves.efficiency(curve, q[i], lift[i] / factor[i])
            cost += price * x[i] * lift[i] / (scales.head * efficiency)
            capacity.append(
                (lift[i] - factor[i] * curves.full_speed_head(curve, shapes[i], q[i])) / scales.head
            )
            if form.least_speeds:
                least_speed.append((factor[i] * curves.slowest_head(curve, q[i]) - lift[i]) / scales.head)
        self.pump_rows = wells + len(least_speed)

        summed_after = summed + ca.sparsify(ca.DM(self.sums)) @ x if len(self.sums) else summed
        fall = drawdown + ca.vertcat(in_well, ca.SX(len(used) - wells, 1))
        values = -(ca.sparsify(ca.DM(limits.on_heads[:, used] / scales.rows[:, None])) @ fall)
        values += ca.sparsify(ca.DM(limits.on_flows * ~limits.cumulative[:, None])) @ x
        for row, sum_index in zip(np.flatnonzero(limits.cumulative), which.ravel(), strict=True):
            values[int(row)] = limits.rows[row].sign * summed_after[int(sum_index)]
        moves = np.hstack([memory.inflow * scales.flow, memory.decay * self.state_scale])
        state_after = (
            ca.DM(moves / self.state_scale[:, None]) @ ca.vertcat(x, state) if memory.order else state
        )
        rows = ca.densify(ca.vertcat(*capacity, *least_speed, -values - slack, -state_after, -summed_after))

        # Left to itself, CasADi differentiates the dense response twice, which is cubic in the wells.
        weight, multiplier, pull = (
            ca.SX.sym("weight"),
            ca.SX.sym("multiplier", rows.numel()),
            ca.SX.sym("pull", wells),
        )
        through = ca.jacobian(lift_of_z, z)
        lagrangian = weight * cost + ca.dot(multiplier, rows)
        by_lift = ca.gradient(lagrangian, lift)
        mixed = ca.jacobian(by_lift, z).T @ through
        hessian = ca.hessian(lagrangian, z)[0] + mixed + mixed.T
        hessian += through.T @ (ca.jacobian(by_lift, lift) @ through)
        hessian += ca.substitute(ca.hessian(ca.dot(pull, in_well + friction), z)[0], pull, by_lift)
        gradient = ca.substitute(ca.gradient(ca.dot(pull, lift_of_z), z), pull, ca.gradient(cost, lift))
        gradient = ca.densify(gradient + ca.gradient(cost, z))
        jacobian = ca.jacobian(rows, z) + ca.jacobian(rows, lift) @ through

        inputs = [z, ca.vertcat(static_lift, price, linear_cost)]
        inputs.append(ca.vertcat(gain, damping, piped, linear_loss, factor, *shapes))

        def function(name: str, outputs: list[ca.SX], *more: ca.SX) -> ca.Function:
            return ca.Function(name, [*inputs, *more], ca.substitute(outputs, [lift], [lift_of_z]))

        self.cost = function("cost", [cost])
        self.rows = function("rows", [rows])
        self.gradient = function("gradient", [cost, gradient])
        self.jacobian = function("jacobian", [rows, jacobian])
        self.hessian = function("hessian", [ca.triu(hessian)], weight, multiplier)
        self.by_lift = function("by_lift", [ca.densify(by_lift)], weight, multiplier)
