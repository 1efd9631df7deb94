"""The plain transcription: eq. 7 as one dense convolution, with derivatives left to CasADi."""

import casadi as ca
import numpy as np

from benchmarks.solvers.stage import QUIET, Stage
from mpc.config.site import Site
from mpc.planning.conditions import Conditions
from mpc.units import Array


class Dense:
    def __init__(self, site: Site) -> None:
        self.stage = stage = Stage(site)
        steps, wells, points = site.control.horizon, len(site.wells), len(site.points)
        inputs = [
            ca.SX.sym("share", wells),
            ca.SX.sym("head", points),
            ca.SX.sym("demand"),
            ca.SX.sym("raised"),
        ]
        step = ca.Function("step", inputs, stage.terms(*inputs))
        response = sum(
            np.kron(np.eye(steps, k=-lag), pulse * stage.scale) for lag, pulse in enumerate(stage.field.pulse)
        )
        # Matrix symbols: with scalar ones the build takes many times longer, which would flatter us.
        share, free_head = ca.MX.sym("share", wells, steps), ca.MX.sym("free_head", points, steps)
        demand, price, raised = ca.MX.sym("demand", steps), ca.MX.sym("price", steps), ca.MX.sym("raised")
        drawdown = ca.reshape(ca.sparsify(ca.DM(response)) @ ca.vec(share), points, steps)
        energy, limits = step.map(steps)(share, free_head - drawdown, demand.T, raised)
        parameters = ca.vertcat(ca.vec(free_head), demand, price, raised)
        problem = {"x": ca.vec(share), "p": parameters, "f": energy @ price, "g": ca.vec(limits)}
        self.solver = ca.nlpsol("dense", "ipopt", problem, QUIET)
        self.guess = np.full((steps, len(site.wells)), 0.5)

    def solve(self, conditions: Conditions) -> tuple[Array, int]:
        share = self._solve(conditions, raised=0.0)
        self.guess = np.vstack([share[1:], share[-1]])
        return share * self.stage.scale, self.solver.stats()["iter_count"]

    def bound(self, conditions: Conditions) -> None:
        """Eq. 20."""
        self._solve(conditions, raised=1.0)

    def _solve(self, conditions: Conditions, raised: float) -> Array:
        parameters = np.concatenate(
            [conditions.free_head.ravel(), conditions.demand, conditions.price, [raised]]
        )
        result = self.solver(x0=self.guess.ravel(), p=parameters, lbx=0, ubx=1, ubg=0)
        if not self.solver.stats()["success"]:
            raise RuntimeError(self.solver.stats()["return_status"])
        return np.array(result["x"]).reshape(self.guess.shape)
