"""A nonlinear program for one form of the problem, and how a problem's tables map onto it."""

from dataclasses import dataclass, replace

import numpy as np

from mpc.physics.convolution import Convolution
from mpc.physics.field import Field, FieldState
from mpc.planning.limits.distant_heads import is_distant
from mpc.planning.limits.table import Limits
from mpc.planning.nlp.ipopt import Deadline, Iterate, Program, Start
from mpc.planning.nlp.reduced_aquifer import own_response, realise
from mpc.planning.nlp.scales import Scales
from mpc.planning.nlp.smoothing import SHARP, SMOOTH, CurveShape, head_corners
from mpc.planning.nlp.stage import Stage
from mpc.planning.problem import Problem
from mpc.planning.solution import ProgramForm
from mpc.units import DENSITY, GRAVITY, Array, Mask

# For each amount of memory: the share of a well's own response that may lag, and the most states.
MEMORIES = ((1.0, 0), (0.05, 16), (0.001, 64))
_MONITOR_WEIGHT = 10.0  # a monitor's row has no large own response to hide an error behind
_NEAR = 0.03  # scaled; a row this near its limit joins the program with one that is beyond it


@dataclass(frozen=True, eq=False)
class Lagged:
    """What IPOPT takes as given in one round."""

    flow: Array  # of the last round
    drawdown: Array  # (step, point): the part of eq. 7 that IPOPT does not see
    gradient: Array  # (step, pump): what each scaled flow costs later steps through that part
    network: Array  # (step, parameter), from the network's model


class Transcription:
    """Maps a problem's tables onto IPOPT's variables, parameters and rows.

    Rows of heads and pressures are dense and most never bind, so each joins the program when it first must.
    """

    def __init__(self, field: Field, limits: Limits, form: ProgramForm) -> None:
        self._steps, points, wells = field.pulse.shape
        self.form, self.scales = form, Scales(field, limits)
        self._of_monitors: Mask = np.array(
            [is_distant(row, wells) for row in limits.rows],
            bool,
        )
        weighted = limits.on_heads * (_MONITOR_WEIGHT * self.scales.flow / self.scales.rows)[:, None]
        outputs = np.vstack(
            [np.eye(wells, points) / own_response(field)[:, None], weighted[self._of_monitors]]
        )
        self.aquifer = realise(field, outputs, *MEMORIES[form.memory])
        self.remainder = Convolution(self.aquifer.remainder)
        self._stage = Stage(field, limits, self.aquifer, self.scales, form.efficiency_curves)
        self._shapes = {
            shape: np.concatenate([head_corners(curve, shape).T.ravel() for curve in field.curves])
            for shape in CurveShape
        }
        speed_rows = 2 * len(field.curves)
        self.limit_rows = slice(speed_rows, speed_rows + len(limits.rows))
        self._peak_rows = slice(self.limit_rows.stop, self.limit_rows.stop + self._stage.peaks)
        self.kept = np.arange(self._stage.height) >= speed_rows
        self.kept[self.limit_rows] = ~(limits.on_heads.any(axis=1) | limits.on_pressures.any(axis=1))
        self._program: Program | None = None
        self.iterations = 0

    @property
    def needs_memory(self) -> bool:
        """Whether a monitor's row is in a program with no aquifer states, which can hardly move it."""
        return (
            self.form.memory == 0
            and self._steps > 1
            and bool(self.kept[self.limit_rows][self._of_monitors].any())
        )

    def admit(self, violation: Array) -> bool:
        """Given how far each (step, row) is beyond its limit, scaled: whether the program had to grow."""
        worst, kept = violation.max(axis=0), self.kept[: self.limit_rows.stop]
        if not (worst[~kept] > 0).any():
            return False
        kept |= worst > -_NEAR
        self._program = None
        return True

    def peak_multipliers(self, iterate: Iterate) -> Array:
        return np.asarray(np.maximum(iterate.row_multipliers[:, self._peak_rows], 0.0).sum(axis=1))

    def _peak(self, problem: Problem, state: FieldState) -> Array:
        if not self._stage.peaks:
            return np.zeros((self._steps, 0))
        power = state.flow * state.lift / self.scales.best_efficiency
        if self.form.efficiency_curves:
            setting = np.nan_to_num(problem.field.curves.setting(state.flow, state.lift), nan=1.0)
            power = problem.field.power(state.flow, state.lift, setting) / (DENSITY * GRAVITY)
        return np.full((self._steps, 1), max(power.sum(axis=1).max(), problem.paid_peak) / self.scales.power)

    def guess(self, problem: Problem, state: FieldState, earlier: Iterate | None) -> Iterate:
        """The variables for this state, with the multipliers of `earlier`."""
        limits, scales, values = problem.limits, self.scales, problem.limits.values(state)
        own = (limits.on_flows @ state.flow[:, :, None])[..., 0]
        in_rows = np.where(limits.so_far, values[:, limits.flow_rows], -own) / scales.rows[limits.flow_rows]
        in_tanks = (state.network.net_volume - problem.boundary.volume) / scales.volume
        after = np.hstack([in_tanks, in_rows[:, self._stage.remembering]])
        pumped = problem.field.shares(self._steps) * problem.field.per_well(state.flow)
        variables = np.hstack(
            [
                state.flow / scales.flow,
                np.maximum(problem.rhs - values, 0.0) / scales.rows,
                self.aquifer.states(pumped) / self._stage.aquifer_scale,
                np.vstack([np.zeros(after.shape[1]), after[:-1]]),
                self._peak(problem, state),
            ]
        )
        if earlier is None:
            return Iterate(variables, np.zeros_like(variables), np.zeros((self._steps, len(self.kept))))
        return replace(earlier, variables=variables)

    def parameters(self, problem: Problem, lagged: Lagged, damping: float, *, smooth: bool) -> Array:
        """The values of the stage's parameters.

        `damping` holds the flows near the last round's, and `smooth` rounds the pump curves' corners widely.
        """
        field, now, limits, scales = problem.field, problem.conditions, problem.limits, self.scales
        coefficients = limits.on_flows * (scales.flow / scales.rows[limits.flow_rows])[:, None]
        on_change = problem.change_cost * np.eye(self._steps, 1)
        before = 0.0 if now.past.flow is None else now.past.flow
        of_steps = [
            field.at_pumps(now.free_head - lagged.drawdown),
            problem.price[:, None],
            now.seconds[:, None] / field.site.control.step,
            damping + on_change,
            lagged.gradient - (damping * lagged.flow + on_change * before) / scales.flow,
            problem.penalty,
            np.full((self._steps, self._stage.peaks), problem.peak_price / self._steps),
            coefficients[:, self._stage.has_coefficient],
            lagged.network,
        ]
        return np.concatenate(
            [
                np.hstack(of_steps).ravel(),
                [
                    field.response_gain,
                    problem.network,
                    problem.rounding,
                    SMOOTH if smooth else SHARP,
                ],
                field.linear_loss,
                [curve.head_factor for curve in field.curves],
                self._shapes[problem.shape],
            ]
        )

    def ranges(
        self, problem: Problem, lower: Array, upper: Array, capped: Mask, drawdown: Array
    ) -> dict[str, Array]:
        """The ranges of IPOPT's variables and rows. `capped` marks the pumps whose curves count."""
        now, limits = problem.conditions, problem.limits
        constant = (now.free_head - drawdown) @ limits.on_heads.T + limits.on_volumes @ now.volume
        room = (constant - problem.rhs) / self.scales.rows
        slack = np.where(np.isfinite(room) & self.kept[self.limit_rows], np.inf, 0.0)
        states = np.full((self._steps, self._stage.states), np.inf)
        states[0] = 0.0
        least_states = -states
        if self._stage.peaks:
            least_states[0, -1], states[0, -1] = problem.paid_peak / self.scales.power, np.inf
        links = np.zeros_like(states)
        links[-1] = np.inf  # the last step leads nowhere
        speeds = np.where(np.hstack([capped, capped & problem.real_pumps]), 0.0, np.inf)
        return {
            "lbx": np.hstack([lower / self.scales.flow, np.zeros_like(room), least_states]),
            "ubx": np.hstack([upper / self.scales.flow, slack, states]),
            "lbg": np.hstack([np.full((self._steps, self._peak_rows.stop), -np.inf), -links])[:, self.kept],
            "ubg": np.hstack([speeds, room, np.zeros((self._steps, self._stage.peaks)), links])[:, self.kept],
        }

    def solve(
        self, start: Start, guess: Iterate, parameters: Array, ranges: dict[str, Array], deadline: Deadline
    ) -> tuple[Iterate, Array]:
        """As `Program.solve`, with a multiplier of zero for each row that is left out."""
        if self._program is None:
            self._program = Program(self._stage.functions(self.kept), self._stage.states, self._steps)
        before = self._program.iterations
        try:
            guess = replace(guess, row_multipliers=guess.row_multipliers[:, self.kept])
            answer, by_lift = self._program.solve(start, guess, parameters, ranges, deadline)
        finally:
            self.iterations += self._program.iterations - before
        row_multipliers = np.zeros((self._steps, len(self.kept)))
        row_multipliers[:, self.kept] = answer.row_multipliers
        return replace(answer, row_multipliers=row_multipliers), by_lift
