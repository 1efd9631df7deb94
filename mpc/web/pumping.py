"""What each pump, or each well, does now."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mpc.config.site import Site
from mpc.control.orders import Override
from mpc.control.status import Status, WellState
from mpc.physics.field import of_wells
from mpc.units import Array


@dataclass(frozen=True, eq=False)
class Pumping:
    """The present values in SI units, with NaN for what is not known, as from a plan that has run out."""

    states: Sequence[WellState]
    overrides: Sequence[Override | None]
    flow: Array
    speed: Array
    lift: Array
    planned_flow: Array
    planned_setting: Array

    @classmethod
    def by_pump(cls, site: Site, status: Status) -> Self:
        seen, plan = status.measurements, status.plan
        planned_flow = planned_setting = unknown = np.full(len(site.pumps), np.nan)
        if plan is not None:
            step = max(0, int((status.time - plan.conditions.start) // site.control.step))
            if step < len(plan.flow):
                planned_flow, planned_setting = plan.flow[step], plan.setting[step]
        return cls(
            states=status.pump_states or ["unknown"] * len(site.pumps),
            overrides=[status.overrides.get(pump.name) for pump in site.pumps],
            flow=seen.flow if seen else unknown,
            speed=seen.speed if seen else unknown,
            lift=status.estimate.lift if status.estimate else unknown,
            planned_flow=planned_flow,
            planned_setting=planned_setting,
        )

    def by_well(self, site: Site, status: Status) -> "Pumping":
        """The sum of each well's flows, and the highest of its speeds, settings and lifts."""
        flow, speed, lift = of_wells(site, self.flow, self.speed, self.lift)
        planned_flow, planned_setting, _ = of_wells(site, self.planned_flow, self.planned_setting, self.lift)
        states: Sequence[WellState] = status.well_states or ["unknown"] * len(site.wells)
        overrides = [status.overrides.get(well.name) for well in site.wells]
        return Pumping(states, overrides, flow, speed, lift, planned_flow, planned_setting)


def measured_supply(status: Status) -> float:
    """The sum of the pumps' meters or, where one is missing, the main meter's reading. NaN with neither."""
    if (seen := status.measurements) is None:
        return np.nan
    return seen.total_flow if np.isnan(seen.flow).any() else float(seen.flow.sum())
