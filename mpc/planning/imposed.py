"""Flows that are not the planner's to choose: overrides, and pumps that we do not command."""

import numpy as np

from mpc.physics.field import Field
from mpc.physics.hydraulics import operating_points
from mpc.planning.conditions import Conditions
from mpc.units import Array, Mask


def imposed(conditions: Conditions) -> Mask:
    """(step, pump): where the flow is not the planner's to choose."""
    return ~(np.isnan(conditions.fixed_flow) & np.isnan(conditions.fixed_setting)) | conditions.uncontrolled


def with_imposed_flows(field: Field, conditions: Conditions, flow: Array) -> Array:
    """`flow` with every imposed pump at what it gives beside the others.

    An imposed flow is met as nearly as the pump's range of speed allows.
    """
    fixed = imposed(conditions)
    if not fixed.any():
        return flow
    by_setting = ~np.isnan(conditions.fixed_setting) & ~conditions.uncontrolled
    asked = np.maximum(np.nan_to_num(conditions.fixed_flow), 0.0)
    asked = np.where(conditions.uncontrolled, asked, np.minimum(asked, field.max_flow))
    flow = np.where(fixed & ~by_setting, asked, flow)
    by_flow = fixed & ~by_setting & ~conditions.uncontrolled & (asked > 0)
    if not (by_flow.any() or by_setting.any()):
        return flow
    setting = np.where(by_setting, np.clip(conditions.fixed_setting, 0.0, 1.0), np.nan)
    ceiling = np.where(by_flow, asked, np.inf)
    slowest = field.min_speed
    # One pump held back or sped up changes what the others can give.
    for attempt in range(flow.shape[1] + 2):
        lift = field.state(flow, conditions.boundary).lift
        untried = by_flow & np.isnan(setting)
        too_much = untried & (lift > field.curves.full_speed_head(flow))
        too_little = untried & ~too_much & ~(field.curves.setting(flow, lift) >= slowest)
        if not (too_much.any() or too_little.any() or (attempt == 0 and by_setting.any())):
            break
        setting = np.where(too_much, 1.0, np.where(too_little, slowest, setting))
        ceiling = np.where(too_little, np.inf, ceiling)
        flow = operating_points(field, conditions.boundary, setting, flow, ceiling)
    return flow
