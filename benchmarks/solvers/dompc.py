"""do-mpc with the model that suits it: a lag-0 matrix and four decaying states per well."""

import warnings

import casadi as ca
import numpy as np

from benchmarks.solvers.stage import QUIET, WARM_START, Stage
from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.planning.conditions import Conditions
from mpc.units import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features that are not installed
    import do_mpc  # type: ignore[import-untyped]

STATES_PER_WELL = 4


def decaying_states(site: Site, steps: int) -> tuple[Array, Array]:
    """Each state's decay per step, and its drawdown (state, point, well), fitted to the step response."""
    response = step_response(site, site.control.step * np.arange(1.0, steps + 1))
    later = (response[1:] - response[0]).reshape(steps - 1, -1)
    fits = []
    for fastest in (0.4, 0.7, 1.0, 1.5):
        for slowest in (steps / 8, steps / 4, steps / 2, steps):
            decay = np.exp(-1 / np.geomspace(fastest, slowest, STATES_PER_WELL))
            basis = 1 - decay ** np.arange(1, steps)[:, None]
            weights = np.linalg.lstsq(basis, later)[0]
            fits.append((np.abs(basis @ weights - later).max(), decay, weights))
    _, decay, weights = min(fits, key=lambda fit: fit[0])
    return decay, weights.reshape(STATES_PER_WELL, *response.shape[1:])


class DoMpc:
    """With `tuned`, IPOPT also starts from the last multipliers, which do-mpc's defaults leave off."""

    def __init__(self, site: Site, cycles: int, *, tuned: bool) -> None:
        self.stage = stage = Stage(site)
        self.steps, wells = site.control.horizon, len(site.wells)
        self.decay, weights = decaying_states(site, self.steps + cycles)

        model = do_mpc.model.Model("discrete")
        states = [model.set_variable("_x", f"state{n}", (wells, 1)) for n in range(STATES_PER_WELL)]
        share = model.set_variable("_u", "share", (wells, 1))
        demand, price = model.set_variable("_tvp", "demand"), model.set_variable("_tvp", "price")
        head = ca.DM([point.rest_head.at(0.0) for point in site.points])
        head -= ca.DM(stage.field.pulse[0] * stage.scale) @ share
        for n, state in enumerate(states):
            model.set_rhs(f"state{n}", state * self.decay[n] + share * (1 - self.decay[n]))
            head -= ca.DM(weights[n] * stage.scale) @ state
        energy, limits = stage.terms(share, head, demand)
        model.set_expression("cost", price * energy)
        model.set_expression("limits", limits)
        model.setup()

        self.controller = controller = do_mpc.controller.MPC(model)
        controller.settings.n_horizon = self.steps
        controller.settings.t_step = site.control.step
        controller.settings.store_lagr_multiplier = False
        controller.settings.nlpsol_opts = QUIET | (WARM_START if tuned else {})
        controller.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
        controller.set_rterm(share=0.0)
        controller.set_nl_cons("limits", model.aux["limits"], ub=0)
        controller.bounds["lower", "_u", "share"] = 0
        controller.bounds["upper", "_u", "share"] = 1
        self.forecast = controller.get_tvp_template()
        controller.set_tvp_fun(lambda _: self.forecast)
        controller.setup()
        self.states = np.zeros((STATES_PER_WELL, wells))
        controller.x0, controller.u0 = self.states.ravel(), np.full(wells, 0.5)
        controller.set_initial_guess()

    def solve(self, conditions: Conditions) -> tuple[Array, int]:
        forecast = np.column_stack([conditions.demand, conditions.price])
        self.forecast.master = ca.DM(np.vstack([forecast, forecast[-1]]).ravel())
        first = self.controller.make_step(self.states.reshape(-1, 1)).ravel()
        stats = self.controller.solver_stats
        if not stats["success"]:
            raise RuntimeError(stats["return_status"])
        self.states = self.decay[:, None] * self.states + (1 - self.decay[:, None]) * first
        share = np.array(ca.horzcat(*self.controller.opt_x_num["_u", :, 0])).T
        return share * self.stage.scale, stats["iter_count"]
