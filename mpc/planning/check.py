"""The check on the exact physics that makes flows a plan. It needs no solver and keeps no state."""

from dataclasses import replace

import numpy as np

from mpc.physics.bill import cost_of_peak, total_cost
from mpc.physics.field import Field
from mpc.physics.hydraulics import operating_points
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions
from mpc.planning.explain import given_up
from mpc.planning.imposed import imposed, with_imposed_flows
from mpc.planning.limits.kind import FLOW_TOLERANCE, HEAD_TOLERANCE, Quantity
from mpc.planning.limits.kinds import pump_rules
from mpc.planning.limits.pump_rule import switches
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import Certificate, Plan, PlanningError
from mpc.units import HOUR, Array, Mask

# How far an earlier plan may have drifted and still be used: in m, as a share of a pump's flow, and as a
# share of the tank or of a group's limit.
_HEAD_DRIFT = 0.05
_FLOW_DRIFT = 0.02
_VOLUME_DRIFT = 0.002
_SAME_SETTING = 1e-4  # of full speed, which no drive resolves
_LEAST_SETTING = 1e-6  # of a pump that runs, since a setting of zero means off


def check_conditions(conditions: Conditions) -> None:
    """Raises PlanningError if an input is not a usable number, so that none reaches the solver."""
    finite = {
        name: getattr(conditions, name)
        for name in (
            "start",
            "free_head",
            "outlet_head",
            "demand",
            "demand_share",
            "price",
            "volume",
            "pressure_offset",
            "peak_price",
        )
    }
    finite |= {f"the margin on {name}": margin for name, margin in vars(conditions.margins).items()}
    for name, value in finite.items():
        if not np.isfinite(value).all():
            raise PlanningError(f"{name} is not a finite number")
    for name in ("min_head", "max_head", "held_for"):
        if np.isnan(getattr(conditions, name)).any():
            raise PlanningError(f"{name} is not a number")
    correction = conditions.correction
    factors = np.append(correction.head_factor, correction.response_gain)
    if not (np.isfinite(factors).all() and (factors > 0).all() and np.isfinite(correction.extra_loss).all()):
        raise PlanningError("the model's correction is out of range")
    if np.isinf(conditions.fixed_flow[:, conditions.uncontrolled]).any():
        raise PlanningError("the flow of a pump that we do not command is not a finite number")


def _out_of_range(field: Field, flow: Array, lift: Array) -> tuple[Mask, Mask]:
    """The running pumps that would need more than full speed, and less than their least."""
    fast = (flow > 0) & (lift > field.curves.full_speed_head(flow) + HEAD_TOLERANCE)
    slow = (flow > 0) & ~(
        field.curves.setting(flow, np.minimum(lift + HEAD_TOLERANCE, field.curves.full_speed_head(flow)))
        >= field.min_speed - 1e-9
    )
    return fast, slow


def _refuse(field: Field, wrong: Mask, cause: str) -> None:
    if wrong.any():
        step, pump = np.argwhere(wrong)[0]
        raise PlanningError(f"{field.site.pumps[pump].name} {cause} in step {step + 1}")


def checked(field: Field, conditions: Conditions, flow: Array) -> Plan:
    """The plan that these flows make on the corrected `field`. PlanningError if a pump cannot give them.

    HydraulicsError if the network does not balance.
    """
    site, ours = field.site, ~imposed(conditions)
    _refuse(field, ~(np.isfinite(flow) & (flow >= 0)), "has no valid flow")
    state = field.state(flow, conditions.boundary)
    field.network.check_balance(flow, conditions.boundary)
    fast, slow = _out_of_range(field, flow, state.lift)
    least_flow = np.array([curve.pump.min_flow for curve in field.curves])
    _refuse(field, ours & (flow > field.max_flow + FLOW_TOLERANCE), "is above its largest flow")
    _refuse(field, ours & (flow > 0) & (flow < least_flow - FLOW_TOLERANCE), "is below its least flow")
    _refuse(field, fast & ~conditions.uncontrolled, "cannot lift its flow")
    _refuse(field, slow & ours, "would run below its least speed")

    slowest = np.maximum(field.min_speed, _LEAST_SETTING)
    at_capacity = state.lift >= field.curves.full_speed_head(flow)
    exact_setting = field.curves.setting(flow, state.lift)
    setting = np.where(at_capacity, 1.0, np.clip(np.nan_to_num(exact_setting), slowest, 1.0)) * (flow > 0)
    by_setting = ~np.isnan(conditions.fixed_setting) & ~conditions.uncontrolled
    setting = np.where(by_setting, np.clip(conditions.fixed_setting, 0.0, 1.0), setting)
    starts = (switches(flow > 0, conditions.running) & (flow > 0)).sum(axis=0)
    energy_kwh = field.energy_kwh(state, exact_setting, conditions.seconds)
    peak_cost = cost_of_peak(
        energy_kwh * HOUR / conditions.seconds, conditions.peak_price, conditions.past.peak_kw
    )
    cost = total_cost(site, energy_kwh, conditions.price, starts, peak_cost)
    if not (np.isfinite(cost) and np.isfinite(state.head).all() and np.isfinite(state.lift).all()):
        raise PlanningError("the plan's heads or cost are not finite")
    return Plan(
        conditions=conditions,
        state=state,
        setting=setting,
        energy_kwh=energy_kwh,
        cost=cost,
        given_up=given_up(field, conditions, state),
        binding=(),
        marginal_cost=None,
        certificate=Certificate(None, None, "The bound has not been computed."),
        iterations=0,
    )


def _check_overrides(field: Field, plan: Plan, skip: int, now: Conditions) -> None:
    before = plan.conditions
    for asked, was_asked, planned, tolerance in (
        (now.fixed_flow[0], before.fixed_flow[skip], plan.flow[skip], FLOW_TOLERANCE),
        (now.fixed_setting[0], before.fixed_setting[skip], plan.setting[skip], _SAME_SETTING),
    ):
        new = (np.abs(asked - planned) > tolerance) & (asked != was_asked) & ~now.uncontrolled
        _refuse(field, new[None], "has an override that the earlier plan does not follow")


def within_range(field: Field, now: Conditions, planned: Array) -> Array:
    """A pump planned beyond an end of its range of speed runs at that end, and gives what it can there."""
    flow, ours = with_imposed_flows(field, now, planned), ~imposed(now)
    setting = np.where(now.uncontrolled, np.nan, np.clip(now.fixed_setting, 0.0, 1.0))
    for _ in range(flow.shape[1] + 1):
        fast, slow = _out_of_range(field, flow, field.state(flow, now.boundary).lift)
        fast, slow = fast & ~now.uncontrolled, slow & ours
        if not (fast.any() or slow.any()):
            break
        setting = np.where(fast, 1.0, np.where(slow, field.min_speed, setting))
        ceiling = np.where(ours, field.max_flow, np.inf)
        flow = operating_points(field, now.boundary, setting, flow, ceiling)
    drifted = ours & (np.abs(flow - planned) > _FLOW_DRIFT * field.max_flow)
    _refuse(field, drifted[:1], "can no longer give its planned flow")
    return flow


def _within_blends(field: Field, now: Conditions, planned: Array) -> Array:
    """With the pumps of the worst water stopped, as many as each blend needs, if blends outrank supply."""
    limits, ours, order = limits_of(field, now), ~imposed(now), now.site.planner.priorities
    blends = limits.of_kind("blend")
    if not blends.any() or order.index("demand") < order.index("blend"):
        return planned
    flow, factors = (
        with_imposed_flows(field, now, planned).copy(),
        limits.on_flows[:, blends[limits.flow_rows]],
    )
    planned = planned.copy()
    for step in range(len(flow)):
        for _ in range(flow.shape[1]):
            missed = factors[step] @ flow[step] < -_FLOW_DRIFT * field.max_flow.max()
            effect = factors[step, missed].min(axis=0, initial=0.0) * (ours[step] & (flow[step] > 0))
            if effect.min() >= 0:
                break
            flow[step, effect.argmin()] = planned[step, effect.argmin()] = 0.0
    return planned


def _check_first_step(field: Field, earlier: Plan, skip: int, plan: Plan) -> None:
    """No limit but demand may be missed by more than it was planned to be, nor a pump switch too soon."""
    before, now = limits_of(field, earlier.conditions), limits_of(field, plan.conditions)
    meant = dict(zip(before.rows, before.misses(earlier.state)[skip], strict=True))
    sizes = [tank.max_volume for tank in field.site.tanks]
    # Where a pump was stopped for a blend, supply and all that ranks below it give way.
    is_cut = ((earlier.flow[skip] > 0) & (plan.flow[0] == 0) & ~imposed(plan.conditions)[0]).any()
    order = field.site.planner.priorities
    excused = set(order[order.index("demand") :]) if is_cut and now.of_kind("blend").any() else set()
    for row, miss, tolerance in zip(now.rows, now.misses(plan.state)[0], now.tolerance, strict=True):
        drift = _HEAD_DRIFT if row.kind.unit == "m" else _FLOW_DRIFT * field.max_flow.max()
        if row.quantity is Quantity.VOLUME:
            drift = _VOLUME_DRIFT * sizes[row.members[0]]
        if row.kind.rank in excused:
            continue
        allowed = max(meant.get(row, 0.0), 0.0) + max(drift, tolerance)
        if row.kind.name not in ("demand", "storage_final", "permit_pace") and miss > allowed:
            limit = f"{row.kind.name} of {row.name}" if row.name else row.kind.name
            amount = f"{miss * row.kind.per_si_unit:.2f} {row.kind.unit}"
            raise PlanningError(f"the earlier plan would now miss {limit} by {amount}")
    if excused:
        return
    for rule, earlier_rule in zip(pump_rules(plan.conditions), pump_rules(earlier.conditions), strict=True):
        was_meant = earlier_rule.misses(earlier.flow > 0)[skip] > 0
        _refuse(
            field,
            ((rule.misses(plan.flow > 0)[0] > 0) & ~was_meant)[None],
            f"would now break its {rule.name}",
        )


def recheck(field: Field, plan: Plan, conditions: Conditions) -> Plan:
    """An earlier plan's remaining steps under new conditions, on the uncorrected `field`.

    PlanningError if its first step is no longer safe.
    """
    check_conditions(conditions)
    skip = int(np.floor((conditions.start - plan.conditions.start) / field.site.control.step + 0.5))
    if not 0 <= skip < len(plan.flow):
        raise PlanningError("the earlier plan has no step for this time")
    steps = min(len(plan.flow) - skip, len(conditions.demand))
    field = conditions.corrected(field)
    _check_overrides(field, plan, skip, conditions)
    # The far steps may have become impossible while the first is still good.
    for length in (steps, 1):
        now = conditions.first_steps(length)
        try:
            flow = _within_blends(field, now, plan.flow[skip : skip + length])
            result = checked(field, now, within_range(field, now, flow))
            break
        except (PlanningError, HydraulicsError) as error:
            if length == 1:
                raise PlanningError(str(error)) from None
    _check_first_step(field, plan, skip, result)
    return replace(result, certificate=Certificate(None, None, "This is an earlier plan, checked again."))
