"""Whether the tank is large enough for the step. A plan holds each flow for a whole step."""

import numpy as np

from mpc.config.errors import Mistake
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.units import HOUR, MINUTE, format_duration

_STEPS = tuple(minutes * MINUTE for minutes in (360, 180, 120, 60, 30, 15, 10, 5, 2, 1))


def tank_too_small(field: Field, conditions: Conditions) -> list[Mistake]:
    site = field.site
    if site.storage is None:
        return []
    step, room = site.control.step, site.storage.max_volume - site.storage.min_volume
    demand, least = float(conditions.demand.mean()), _least_flow(field, conditions)
    between = f"the tank has {room:.4g} m³ between its limits"
    if (least - demand) * step > room:
        cause = (
            f"one step at the least flow of any pump, {least * HOUR:.3g} m³/h, adds "
            f"{(least - demand) * step:.0f} m³ beyond the mean demand, and {between}"
        )
    elif demand * step > room:
        cause = f"one step's mean demand is {demand * step:.4g} m³, and {between}"
    else:
        return []
    # Half the room, so that a step fits in one direction or the other from any level.
    shorter = next((s for s in _STEPS if max(least - demand, demand) * s <= room / 2), None)
    remedy = "Check storage.min_m3 and storage.max_m3"
    if shorter is not None:
        remedy = f'Use a shorter step, such as "{format_duration(shorter)}", with a horizon of more steps'
    return [Mistake("control.step", cause, remedy)]


def _least_flow(field: Field, conditions: Conditions) -> float:
    """Of any one pump that runs alone, at its least speed, from an aquifer at rest."""
    site, least = field.site, []
    for i, (well, curve) in enumerate(zip(site.wells, field.curves, strict=True)):
        flows = np.zeros((101, len(site.wells)))
        flows[:, i] = own = np.linspace(0, well.max_flow, len(flows))
        losses = (field.well_losses(flows) + field.network.losses(flows))[:, i]
        lift = site.outlet_head - conditions.free_head[0, i] + field.pulse[0, i, i] * own + losses
        if lift[0] < curve.heads[0]:
            speed = np.full(len(own), max(well.pump.min_speed, 0.01))
            least.append(own[curve.head(own, speed) > lift].max(initial=well.pump.min_flow))
    return float(min(least, default=0.0))
