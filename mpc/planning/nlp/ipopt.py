"""The steps joined into one nonlinear program, and the one place that calls IPOPT."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import casadi as ca
import numpy as np

from mpc.planning.plan import PlanningError
from mpc.units import Array

Deadline = Callable[[], bool]  # true once the work must stop

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or IPOPT would read ipopt.opt in the working directory
    "max_iter": 200,
    "tol": 1e-5,
    "compl_inf_tol": 3e-7,
    "constr_viol_tol": 1e-6,
    "acceptable_tol": 1e-3,
    "acceptable_iter": 8,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 1e-5,
    # The problem comes scaled. The slacks' large multipliers must not loosen the tolerances.
    "nlp_scaling_method": "none",
    "s_max": 1e12,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivtol": 1e-10,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}


def _warm(barrier: float, push: float, iterations: int) -> dict[str, Any]:
    """Options for a warm start. `push` is how far inside its range IPOPT moves the guess."""
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options = {"warm_start_init_point": "yes", "mu_init": barrier, "max_iter": iterations}
    return options | {f"warm_start_{name}": push for name in pushes}


class Start(Enum):
    """How much of the guess IPOPT reuses."""

    ROBUST = auto()  # the flows alone, with the slow and careful options of a last resort
    COLD = auto()  # the flows alone
    FAR = auto()  # flows and multipliers, with a large barrier, for an answer that may be far away
    NEAR = auto()  # the same, with a small barrier
    AT_ANSWER = auto()  # the same, with almost none


_STARTS: dict[Start, dict[str, Any]] = {
    Start.ROBUST: {"mu_strategy": "adaptive", "mumps_scaling": 77, "mumps_pivtol": 1e-6, "max_iter": 600},
    Start.COLD: {"mu_init": 1.0},
    Start.FAR: _warm(barrier=0.03, push=1e-3, iterations=100),
    Start.NEAR: _warm(barrier=1e-5, push=1e-5, iterations=30),
    Start.AT_ANSWER: _warm(barrier=1e-7, push=1e-9, iterations=12),
}


class OutOfTimeError(PlanningError):
    def __init__(self) -> None:
        super().__init__("the solver ran out of time")


@dataclass(frozen=True, eq=False)
class Iterate:
    """IPOPT's variables and multipliers, one line per step."""

    variables: Array
    bound_multipliers: Array
    row_multipliers: Array


class _DeadlineCallback(ca.Callback):  # type: ignore[misc]
    """Stops IPOPT at a deadline that, unlike its own option, can change from call to call."""

    def __init__(self) -> None:
        super().__init__()
        self.deadline: Deadline = lambda: False
        self.construct("clock", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[int]:
        return [int(self.deadline())]


def _diagonal(blocks: ca.MX, block: ca.Sparsity, count: int) -> ca.MX:
    """Blocks side by side already have their nonzeros in a block-diagonal matrix's order."""
    return ca.sparsity_cast(blocks, ca.diagcat(*[block] * count))


class Program:
    """One copy of the stage for each step, with each step's states tied to the next one's."""

    def __init__(self, stage: dict[str, ca.Function], states: int, steps: int) -> None:
        self._steps = steps
        width, height = stage["rows"].size1_in(0), stage["rows"].size1_out(0)
        per_step = stage["rows"].size1_in(1)
        x = ca.MX.sym("x", width * steps)
        p = ca.MX.sym("p", per_step * steps + stage["rows"].size1_in(2))
        weight, multiplier = ca.MX.sym("weight"), ca.MX.sym("multiplier", height * steps)
        inputs = [
            ca.reshape(x, -1, steps),
            ca.reshape(p[: per_step * steps], -1, steps),
            p[per_step * steps :],
        ]
        duals = [weight, ca.reshape(multiplier, -1, steps)]

        # Each step's last rows become: the next step's first states, minus this step's last.
        ends = np.arange(1, steps)[:, None]
        back = np.arange(-states, 0)
        places = (
            (ends * height + back).ravel().tolist(),
            ((ends + 1) * width + back).ravel().tolist(),
        )
        links = ca.DM(ca.Sparsity.triplet(height * steps, width * steps, *places), 1.0)

        cost, gradient = stage["gradient"].map(steps)(*inputs)
        rows, jacobian = stage["jacobian"].map(steps)(*inputs)
        jacobian = _diagonal(jacobian, stage["jacobian"].sparsity_out(1), steps) + links
        hessian = _diagonal(
            stage["hessian"].map(steps)(*inputs, *duals), stage["hessian"].sparsity_out(0), steps
        )
        self._problem = {
            "x": x,
            "p": p,
            "f": ca.sum2(stage["cost"].map(steps)(*inputs)),
            "g": ca.vec(stage["rows"].map(steps)(*inputs)) + links @ x,
        }
        self._clock = _DeadlineCallback()
        self._options = {
            "grad_f": ca.Function("grad_f", [x, p], [ca.sum2(cost), ca.vec(gradient)]),
            "jac_g": ca.Function("jac_g", [x, p], [ca.vec(rows) + links @ x, jacobian]),
            "hess_lag": ca.Function("hess_lag", [x, p, weight, multiplier], [hessian]),
            "iteration_callback": self._clock,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
        }
        by_lift = ca.vec(stage["by_lift"].map(steps)(*inputs, *duals))
        self._by_lift = ca.Function("by_lift", [x, p, weight, multiplier], [by_lift])
        self._solvers: dict[Start, ca.Function] = {}
        self.iterations = 0

    def solve(
        self, start: Start, guess: Iterate, parameters: Array, ranges: dict[str, Array], deadline: Deadline
    ) -> tuple[Iterate, Array]:
        """The optimum, and the Lagrangian's slope in each lift."""
        self._clock.deadline = deadline
        arguments = {name: table.ravel() for name, table in ranges.items()}
        arguments |= {"x0": guess.variables.ravel(), "p": parameters}
        arguments |= {"lam_x0": guess.bound_multipliers.ravel(), "lam_g0": guess.row_multipliers.ravel()}
        if start not in self._solvers:
            options = self._options | {"ipopt": _OPTIONS | _STARTS[start]}
            self._solvers[start] = ca.nlpsol(start.name, "ipopt", self._problem, options)
        result = self._solvers[start](**arguments)
        stats = self._solvers[start].stats()
        self.iterations += stats["iter_count"]
        if not stats["success"]:
            raise (
                OutOfTimeError
                if deadline()
                else PlanningError(f"IPOPT stopped with {stats['return_status']}")
            )
        by_lift = self._by_lift(result["x"], parameters, 1.0, result["lam_g"])
        *tables, slope = (
            np.array(column.nonzeros()).reshape(self._steps, -1)
            for column in (result["x"], result["lam_x"], result["lam_g"], by_lift)
        )
        return Iterate(*tables), slope
