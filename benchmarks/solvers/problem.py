"""The moving closed loop that every contender is put through, and the judge of their plans."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from mpc.config.site import Site
from mpc.physics.aquifer import step_response
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions, at_rest
from mpc.units import JOULES_PER_KWH, Array

MONDAY = 1_704_067_200.0  # 2024-01-01 00:00 UTC

DEMAND_REVISION = 0.06  # so that no cycle is the last one shifted by a step


class Contender(Protocol):
    def solve(self, conditions: Conditions) -> tuple[Array, int]:
        """The flows over the horizon, and the IPOPT iterations that they took. The first step is applied."""


class MovingProblem:
    """Cycle 0 is the case as it stands. After it the aquifer remembers, and the demand is revised."""

    def __init__(self, site: Site, cycles: int) -> None:
        self.site = site
        self.field = Field(site)
        self.opening = site.demand.opening(MONDAY)
        times = site.control.step * np.arange(1.0, site.control.horizon + cycles + 2)
        self.pulse = np.diff(step_response(site, times), axis=0, prepend=0.0)
        self.applied: list[Array] = []
        self.revisions = 1 - DEMAND_REVISION * np.random.default_rng(0).random(cycles + 1)
        self.revisions[0] = 1.0

    def conditions(self) -> Conditions:
        cycle, control = len(self.applied), self.site.control
        rest = at_rest(self.site, self.opening + cycle * control.step)
        free_head = rest.free_head.copy()
        for lag, flow in enumerate(reversed(self.applied), 1):
            free_head -= self.pulse[lag : lag + control.horizon] @ flow
        return replace(
            rest,
            free_head=free_head,
            demand=rest.demand * self.revisions[cycle],
            running=self.applied[-1] > 0 if self.applied else rest.running,
        )

    def judge(self, conditions: Conditions, flow: Array) -> dict[str, float]:
        """A plan's cost and worst violations on the exact physics, whatever model it came from."""
        field, flow = self.field, np.maximum(flow, 0.0)
        state = field.state(flow, conditions.boundary)
        head, lift = state.head, state.lift
        power = field.power(flow, lift, np.ones_like(flow)).sum(axis=1)
        capacity = field.curves.full_speed_head(flow)
        beyond = [(lift - capacity)[flow > 0], conditions.min_head - head, head - conditions.max_head]
        beyond += [
            conditions.min_difference[:, n] - head[:, pair.higher] + head[:, pair.lower]
            for n, pair in enumerate(self.site.head_differences)
        ]
        return {
            "cost": float(conditions.price @ power) * self.site.control.step / JOULES_PER_KWH,
            "beyond_m": max(float(excess.max(initial=0.0)) for excess in beyond),
            "short": float((1 - flow.sum(axis=1) / conditions.demand).max()),
        }
