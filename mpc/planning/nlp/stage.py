"""One step of eq. 16 as CasADi functions, with its derivatives assembled by the chain rule."""

import casadi as ca
import numpy as np

from mpc.physics.field import Field
from mpc.planning.limits.table import Limits
from mpc.planning.nlp import smoothing
from mpc.planning.nlp.network_model import NetworkSymbols
from mpc.planning.nlp.reduced_aquifer import ReducedAquifer
from mpc.planning.nlp.scales import Scales
from mpc.units import Array, Mask

# Above this least speed, the rounded curves for full and least speed would cross.
_NEARLY_FIXED_SPEED = 0.95
_LEAST_LIFT_RANGE = 0.002  # m that is then kept between them
_MOST_PUMPS_TO_SIMPLIFY = 30  # with more, finding common subexpressions takes longer than it saves


def _sparse(matrix: Array) -> ca.DM:
    return ca.sparsify(ca.DM(matrix)) if matrix.size else ca.DM(*matrix.shape)


class Stage:
    """One step, scaled. Its variables are the flows, one slack per limit, and the states at its start.

    The states are the aquifer's, the tanks' gain since the horizon's start, and what each row of pump flows
    keeps of earlier steps. With a peak charge, the last state is the peak, which is the same in every step.
    The rows, each at most its right-hand side, are the capacities, the least speeds, the limits, the power
    above the peak, and minus the states at the step's end.
    """

    def __init__(
        self, field: Field, limits: Limits, aquifer: ReducedAquifer, scales: Scales, efficiency_curves: bool
    ) -> None:
        self._field, self._limits, self._scales = field, limits, scales
        pumps = len(field.curves)
        self.aquifer_scale: Array = np.abs(aquifer.inflow).sum(axis=1) * scales.flow + 1e-300
        self.remembering: Mask = limits.so_far | limits.change  # of the rows of pump flows
        self.has_coefficient = np.zeros(limits.on_flows.shape[1:], dtype=bool)
        for position, index in enumerate(limits.flow_rows):
            self.has_coefficient[position, list(limits.rows[index].members)] = True

        self._flows, slack = ca.SX.sym("x", pumps), ca.SX.sym("slack", len(limits.rows))
        in_aquifer, in_tanks = ca.SX.sym("aquifer", aquifer.order), ca.SX.sym("tanks", len(field.site.tanks))
        in_rows = ca.SX.sym("rows", int(self.remembering.sum()))
        self.peaks = int(bool(field.site.tariff and field.site.tariff.peak_price))
        peak = ca.SX.sym("peak", self.peaks)
        variables = ca.vertcat(self._flows, slack, in_aquifer, in_tanks, in_rows, peak)
        self.states: int = variables.numel() - pumps - len(limits.rows)
        network = NetworkSymbols(field, scales, self._flows, in_tanks)

        # The parameters, in the order in which `Transcription.parameters` gives them.
        idle_head, price, share = (
            ca.SX.sym("idle_head", pumps),
            ca.SX.sym("price"),
            ca.SX.sym("share_of_step"),
        )
        linear_cost = ca.SX.sym("linear_cost", pumps + len(limits.rows) + self.peaks)
        coefficients = ca.SX.sym("coefficients", int(self.has_coefficient.sum()))
        damping = ca.SX.sym("damping")
        gain, with_pipes, self._rounding, self._corner = ca.vertsplit(ca.SX.sym("scalars", 4))
        linear_loss, self._factor = (
            ca.SX.sym("linear_loss", len(field.site.wells)),
            ca.SX.sym("factor", pumps),
        )
        self._shapes = [ca.SX.sym("shape", max(len(curve.flows) - 2, 1), 3) for curve in field.curves]
        of_step = ca.vertcat(idle_head, price, share, damping, linear_cost, coefficients, network.parameters)
        scalars = (gain, with_pipes, self._rounding, self._corner)
        of_horizon = ca.vertcat(*scalars, linear_loss, self._factor, *map(ca.vec, self._shapes))
        self._inputs = [variables, of_step, of_horizon]

        # The problem of `planning/problem.py`, line by line.
        self._well_flows = _sparse(field.per_well(np.eye(pumps)).T) @ self._flows
        self._define_drawdown(aquifer, gain, in_aquifer)
        in_well = self._well_losses(linear_loss)
        self._define_lift(network, idle_head, in_well, with_pipes)
        power = self._power(efficiency_curves)
        self._cost = ca.dot(linear_cost, ca.vertcat(self._flows, slack, peak)) + damping / 2 * ca.sumsqr(
            self._flows
        )
        self._cost += price * power + network.cost  # eq. 11
        tanks_after = in_tanks + share * network.filling / scales.flow
        values = self._limit_values(network, in_well, tanks_after)
        rows_after = self._add_flow_rows(values, coefficients, in_rows)
        above_peak = power - peak if self.peaks else peak
        states_after = ca.vertcat(
            self._aquifer_after(aquifer, in_aquifer, share), tanks_after, rows_after, peak
        )
        self._rows = ca.densify(ca.vertcat(self._speed_rows(), -values - slack, above_peak, -states_after))
        self.height: int = self._rows.numel()

    def _define_drawdown(self, aquifer: ReducedAquifer, gain: ca.SX, states: ca.SX) -> None:
        """Eq. 7: the drawdown at each point, from this step's flows and the aquifer's states."""
        response = np.hstack([self._field.pulse[0] * self._scales.flow, aquifer.outflow * self.aquifer_scale])
        causes = ca.vertcat(self._well_flows, states)
        self._drawdown = ca.SX.sym("drawdown", len(response))
        self._drawdown_of_variables = gain * (ca.DM(response) @ causes)
        self._drawdown_jacobian = gain * (ca.DM(response) @ ca.evalf(ca.jacobian(causes, self._inputs[0])))

    def _aquifer_after(self, aquifer: ReducedAquifer, states: ca.SX, share: ca.SX) -> ca.SX:
        """The aquifer's states at the step's end, after pumping for `share` of the step."""
        moves = np.hstack([aquifer.inflow * self._scales.flow, aquifer.decay * self.aquifer_scale])
        return _sparse(moves / self.aquifer_scale[:, None]) @ ca.vertcat(share * self._well_flows, states)

    def _well_losses(self, linear_loss: ca.SX) -> ca.SX:
        """How far the level in each well lies below the aquifer's head, in m."""
        flow = self._scales.flow * self._well_flows
        return linear_loss * flow + ca.DM(self._field.quadratic_loss) * flow**2

    def _define_lift(
        self, network: NetworkSymbols, idle_head: ca.SX, in_well: ca.SX, with_pipes: ca.SX
    ) -> None:
        """lift = V(q) − h(q), with V from eqs. 3–5."""
        well_of = self._field.well_of.tolist()
        self._losses = in_well[well_of, 0] + with_pipes * network.friction
        self._lift_of_variables = network.discharge - idle_head + self._drawdown[well_of, 0] + self._losses
        self._lift = ca.SX.sym("lift", len(well_of))

    def _limit_values(self, network: NetworkSymbols, in_well: ca.SX, tanks_after: ca.SX) -> ca.SX:
        """Eq. 12, without the free heads and the tanks' first volumes, which are in the right-hand sides."""
        limits, per_row = self._limits, 1 / self._scales.rows[:, None]
        fall = self._drawdown + ca.vertcat(in_well, ca.SX(len(self._field.site.monitors), 1))
        values = _sparse(limits.on_volumes * per_row * self._scales.volume) @ tanks_after
        values += _sparse(limits.on_surplus * per_row) @ network.surplus
        values += _sparse(limits.on_pressures * per_row) @ network.pressure
        return values - _sparse(limits.on_heads * per_row) @ fall

    def _power(self, efficiency_curves: bool) -> ca.SX:
        """Eq. 10: Σ flow·lift/η."""
        scales, power = self._scales, ca.SX(0)
        for i, curve in enumerate(self._field.curves):
            efficiency = scales.best_efficiency[i]
            if efficiency_curves and np.ptp(curve.efficiencies):
                flow, lift = scales.flow * self._flows[i], self._lift[i] / self._factor[i]
                efficiency = smoothing.efficiency(curve, flow, lift, self._rounding)
            power += self._flows[i] * self._lift[i] / (scales.head * efficiency)
        return power

    def _speed_rows(self) -> ca.SX:
        """Eq. 15 for each pump, and then its mirror image at the least speed."""
        fastest, slowest = [], []
        for i, curve in enumerate(self._field.curves):
            flow = self._scales.flow * self._flows[i]
            fastest.append(smoothing.with_round_corners(flow, curve.flows, self._shapes[i], self._corner, -1))
            slowest.append(smoothing.slowest_head(curve, flow))
            if curve.pump.min_speed > _NEARLY_FIXED_SPEED:
                slowest[-1] = ca.fmin(slowest[-1], fastest[-1] - _LEAST_LIFT_RANGE)
        too_fast = self._lift - self._factor * ca.vertcat(*fastest)
        too_slow = self._factor * ca.vertcat(*slowest) - self._lift
        return ca.vertcat(too_fast, too_slow) / self._scales.head

    def _add_flow_rows(self, values: ca.SX, coefficients: ca.SX, in_rows: ca.SX) -> ca.SX:
        """Puts the rows of pump flows into `values`, and returns their states at the step's end."""
        limits = self._limits
        after: list[ca.SX] = []
        used = 0
        for position, index in enumerate(limits.flow_rows.tolist()):
            members = np.flatnonzero(self.has_coefficient[position]).tolist()
            own = ca.dot(coefficients[used : used + len(members)], self._flows[members])
            used += len(members)
            values[index] = own + in_rows[len(after)] if self.remembering[position] else own
            if self.remembering[position]:
                after.append(values[index] if limits.so_far[position] else -own)
        return ca.vertcat(ca.SX(0, 1), *after)

    def functions(self, kept: Mask) -> dict[str, ca.Function]:
        """The cost, the `kept` rows and their derivatives, as CasADi functions.

        Left to itself, CasADi would differentiate the dense response, which is cubic in the pumps. So the
        drawdowns and lifts are symbols of their own until the end.
        """
        z, lift, cost = self._inputs[0], self._lift, self._cost
        rows = self._rows[np.flatnonzero(kept).tolist(), 0]
        weight, multiplier = ca.SX.sym("weight"), ca.SX.sym("multiplier", rows.numel())
        on_lift = ca.SX.sym("on_lift", lift.numel())

        def jacobian_of(values: ca.SX) -> ca.SX:
            """With the lifts held."""
            return ca.jacobian(values, z) + ca.jacobian(values, self._drawdown) @ self._drawdown_jacobian

        lift_jacobian = jacobian_of(self._lift_of_variables)
        lift_in_full = ca.substitute(self._lift_of_variables, self._drawdown, self._drawdown_of_variables)
        lagrangian = weight * cost + ca.dot(multiplier, rows)
        by_lift = ca.gradient(lagrangian, lift)
        mixed = ca.jacobian(by_lift, z).T @ lift_jacobian
        hessian = ca.hessian(lagrangian, z)[0] + mixed + mixed.T
        hessian += lift_jacobian.T @ (ca.jacobian(by_lift, lift) @ lift_jacobian)
        hessian += ca.substitute(ca.hessian(ca.dot(on_lift, self._losses), z)[0], on_lift, by_lift)
        through_lift = ca.gradient(ca.dot(on_lift, lift_in_full), z)
        gradient = ca.substitute(through_lift, on_lift, ca.gradient(cost, lift))
        jacobian = jacobian_of(rows) + ca.jacobian(rows, lift) @ lift_jacobian

        def function(outputs: list[ca.SX], *more: ca.SX) -> ca.Function:
            outputs = ca.substitute(
                outputs, [lift, self._drawdown], [lift_in_full, self._drawdown_of_variables]
            )
            return ca.Function(
                "stage", [*self._inputs, *more], outputs, {"cse": lift.numel() <= _MOST_PUMPS_TO_SIMPLIFY}
            )

        return {
            "cost": function([cost]),
            "rows": function([rows]),
            "gradient": function([cost, ca.densify(gradient + ca.gradient(cost, z))]),
            "jacobian": function([rows, jacobian]),
            "hessian": function([ca.triu(hessian)], weight, multiplier),
            "by_lift": function([ca.densify(by_lift)], weight, multiplier),
        }
