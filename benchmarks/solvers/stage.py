"""One step of eqs. 16 and 17, as a user of CasADi would write it. Both peers are built on this."""

from typing import Any

import casadi as ca
import numpy as np

from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.network.head_loss import HAZEN_WILLIAMS_EXPONENT
from mpc.physics.network.tree import TreeNetwork
from mpc.units import DENSITY, GRAVITY, JOULES_PER_KWH

QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
WARM_START = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-4}


class Stage:
    """Flows are shares of each well's largest flow, so that IPOPT sees numbers near 1.

    Each pump curve is a parabola through its catalogue points, moved down until it is nowhere above them.
    `gap` moves it up until it is nowhere below, for the lower bound.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.field = field = Field(site)
        limited = any(point.min_head or point.max_head for point in site.points)
        network = field.network
        if (
            site.tanks
            or site.groups
            or limited
            or not isinstance(network, TreeNetwork)
            or network.head_loss.darcy.any()
        ):
            raise ValueError("the peers model demand, head differences and Hazen–Williams pipes only")
        self.scale, self.network = field.max_flow, network
        self.efficiency = np.array([pump.type.efficiency[0] for pump in site.pumps])
        share = np.linspace(0.0, 1.0, 81)
        parabolas, gaps = [], []
        for curve, largest in zip(field.curves, self.scale, strict=True):
            head = curve.alone.full_speed_head(share * largest)
            parabola = np.polyfit(share, head, 2)
            error = np.polyval(parabola, share) - head
            parabolas.append(parabola - [0.0, 0.0, error.max()])
            gaps.append(np.ptp(error))
        self.parabolas, self.gap = np.array(parabolas), np.array(gaps)

    def terms(self, share: Any, aquifer_head: Any, demand: Any, raised: Any = 0.0) -> tuple[Any, Any]:
        """The step's energy in kWh, and its limits as rows that must not exceed 0."""
        field, network = self.field, self.network
        flow = share * self.scale
        losses = flow * field.linear_loss + flow**2 * field.quadratic_loss
        head = aquifer_head - ca.vertcat(losses, ca.DM.zeros(len(self.site.monitors)))
        on_path = ca.sparsify(ca.DM(network.on_path))
        # IPOPT steps a hair outside its bounds, where the power has no value.
        pipe_flow = on_path.T @ flow + 1e-8
        pipe_loss = (
            pipe_flow**HAZEN_WILLIAMS_EXPONENT * network.head_loss.hazen_williams
            + pipe_flow**2 * network.head_loss.minor
        )
        lift = self.site.outlets[0].head.at(0.0) + on_path @ pipe_loss - head[: len(self.scale)]
        square, linear, constant = self.parabolas.T
        capacity = share**2 * square + share * linear + constant + raised * ca.DM(self.gap)
        rows = [lift - capacity, (demand - ca.sum1(flow)) / self.scale.mean()]
        rows += [
            pair.minimum.at(0.0) - head[pair.higher] + head[pair.lower] for pair in self.site.head_differences
        ]
        power = DENSITY * GRAVITY * ca.sum1(flow * lift / self.efficiency)
        return power * self.site.control.step / JOULES_PER_KWH, ca.vertcat(*rows)
