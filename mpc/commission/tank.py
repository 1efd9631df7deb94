"""Whether the tank is large enough for a step, for which a plan holds each flow, and for a pump's run."""

import math
from dataclasses import replace

import numpy as np

from mpc.config.errors import Mistake
from mpc.physics.field import Field
from mpc.physics.hydraulics import flows_at_settings
from mpc.planning.conditions import Conditions
from mpc.units import HOUR, MINUTE, format_duration

_SLOWEST_SPEED = 0.01  # of full speed, for a pump with no least speed
_STEPS = tuple(minutes * MINUTE for minutes in (360, 180, 120, 60, 30, 15, 10, 5, 2, 1))


def tank_too_small(field: Field, conditions: Conditions) -> list[Mistake]:
    site = field.site
    if not site.tanks:
        return []
    step, room = site.control.step, sum(tank.max_volume - tank.min_volume for tank in site.tanks)
    demand, least = (
        float(conditions.demand.mean()),
        min(_least_flows(field, conditions).values(), default=0.0),
    )
    between = f"the tank has {room:.4g} m³ between its limits"
    if len(site.tanks) > 1:
        between = f"the tanks have {room:.4g} m³ between their limits"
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
    remedy = (
        "Check the tanks' areas and levels"
        if site.tanks[0].area
        else "Check storage.min_m3 and storage.max_m3"
    )
    if shorter is not None:
        remedy = f'Use a shorter step, such as "{format_duration(shorter)}", with a horizon of more steps'
    return [Mistake("control.step", cause, remedy)]


def run_too_long(field: Field, conditions: Conditions) -> list[Mistake]:
    """One warning for each type of pump that cannot stop before it has overfilled even empty tanks."""
    site, found = field.site, {}
    if not site.tanks or len(site.outlets) > sum(tank.outlet is not None for tank in site.tanks):
        return []  # another outlet takes what the tanks cannot
    step, room = site.control.step, sum(tank.max_volume - tank.min_volume for tank in site.tanks)
    demand = float(conditions.demand.mean())
    for index, least in _least_flows(field, conditions).items():
        pump = site.pumps[index]
        run = math.ceil(pump.type.min_run / step - 1e-6) * step
        if (added := (least - demand) * run) > room:
            cause = (
                f"a run of {format_duration(run)} at the least flow of {pump.name}, {least * HOUR:.3g} m³/h, "
                f"adds {added:.0f} m³ beyond the mean demand, and there is room for {room:.4g} m³"
            )
            remedy = "Plans will cut its runs short or leave it off: shorten min_run, or check the tank"
            found[pump.type.name] = Mistake(f"pumps.{pump.type.name}.min_run", cause, remedy)
    return list(found.values())


def _least_flows(field: Field, conditions: Conditions) -> dict[int, float]:
    """By pump, for those that can lift: when it runs alone at its least speed, from an aquifer at rest."""
    alone = np.diag(np.maximum(field.min_speed, _SLOWEST_SPEED))
    first, least = conditions.first_steps(1).boundary, {}
    at_rest = field.state(0 * alone[:1], replace(first, running=alone[:1] >= 0)).lift[0]
    for index, curve in enumerate(field.curves):
        if at_rest[index] < curve.heads[0]:
            flow = flows_at_settings(field, first, alone[index : index + 1])[0, index]
            least[index] = float(np.clip(flow, curve.pump.min_flow, field.max_flow[index]))
    return least
