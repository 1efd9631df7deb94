"""The controller's model run forward: from flows, or from settings."""

from dataclasses import dataclass

import numpy as np

from mpc.physics.field import Field
from mpc.physics.hydraulics import settle
from mpc.units import JOULES_PER_KWH, Array


@dataclass(frozen=True, eq=False)
class Operation:
    """SI units. Tables are shaped (step, well), and `head` (step, point).

    A setting above 1, or NaN, marks a flow that the pump cannot give.
    """

    flow: Array
    setting: Array
    lift: Array
    head: Array
    energy_kwh: Array  # per step


def from_flows(field: Field, flow: Array, free_head: Array, outlet_head: float) -> Operation:
    """Eqs. 7, 18 and 10, for at most the field's horizon."""
    head = field.heads(flow, free_head)
    lift = field.lifts(flow, head, outlet_head)
    setting = field.settings(flow, lift)
    # Water that runs downhill through a pump gives no power back.
    power = field.power(flow, np.where(lift > 1e-5, lift, 0.0), setting)
    return Operation(flow, setting, lift, head, power.sum(axis=1) * field.site.control.step / JOULES_PER_KWH)


def from_settings(field: Field, setting: Array, free_head: Array, outlet_head: float) -> Operation:
    """A pump too slow to open its check valve gives no flow."""
    no_ceiling = np.full(setting.shape, np.inf)
    flow = settle(field, 0.5 * setting * field.max_flow, setting, no_ceiling, free_head, outlet_head)
    result = from_flows(field, flow, free_head, outlet_head)
    return Operation(flow, setting, result.lift, result.head, result.energy_kwh)
