"""Why a plan does what it does, in a few sentences for an operator.

Each sentence says what coincides with a choice. What a limit is worth is in `explain`.
"""

from collections.abc import Iterator

import numpy as np

from mpc.planning.imposed import imposed
from mpc.planning.limits.group_volume import paced_volumes
from mpc.planning.limits.kind import pumps_of
from mpc.planning.plan import Plan
from mpc.planning.words import listed, rounded, runs, when
from mpc.units import HOUR

_MOST_RESTS = 6  # the earliest are told
_MOST_NAMES = 6
_NOTICEABLE = 0.05  # of a mean price or flow
_NEARLY_FULL = 0.02  # of a tank's size
_NEAR_PEAK = 0.005  # of the peak power, within which a step is held by it


def reasons(plan: Plan) -> list[str]:
    now, is_off = plan.conditions, plan.flow == 0
    rests: dict[range, list[str]] = {}
    for index, pump in enumerate(now.site.pumps):
        for run in runs(np.flatnonzero(is_off[:, index] & ~imposed(now)[:, index])):
            rests.setdefault(run, []).append(pump.name)
    earliest = sorted(rests, key=lambda run: (run.start, run.stop))[:_MOST_RESTS]
    return [
        *_of_field(plan),
        *_of_peak(plan),
        *_of_permits(plan),
        *(_of_rest(plan, run, rests[run]) for run in earliest),
    ]


def _of_field(plan: Plan) -> Iterator[str]:
    """How the tanks are used to move pumping to cheaper hours."""
    now, total = plan.conditions, plan.flow.sum(axis=1)
    if not _follows_prices(plan):
        return
    surplus = (total - now.demand) / max(now.demand.mean(), total.mean(), 1e-9)
    is_cheap, tanks = now.price < now.price.mean(), "tanks" if len(now.site.tanks) > 1 else "tank"
    if len(steps := np.flatnonzero(is_cheap & (surplus > _NOTICEABLE))):
        yield f"The field fills the {tanks} {when(now, steps)}, when power is cheap."
    if len(steps := np.flatnonzero(~is_cheap & (surplus < -_NOTICEABLE))):
        yield f"It draws on the {tanks} {when(now, steps)}, when power is dear."


def _follows_prices(plan: Plan) -> bool:
    """A plan in which a limit gave way is shaped by its limits, whatever the prices."""
    price = plan.conditions.price
    prices_vary = np.ptp(price) > _NOTICEABLE * np.abs(price).mean()
    return bool(plan.conditions.site.tanks and prices_vary and not plan.given_up)


def _of_peak(plan: Plan) -> Iterator[str]:
    now = plan.conditions
    power = plan.energy_kwh * HOUR / now.site.control.step
    peak = max(now.past.peak_kw, power.max())
    steps = np.flatnonzero(power > (1 - _NEAR_PEAK) * peak)
    if now.peak_price and len(steps) > 1 and not plan.given_up:
        yield f"Power is held to {rounded(peak)} kW {when(now, steps)}; more would raise the peak charge."


def _of_permits(plan: Plan) -> Iterator[str]:
    """A permit can keep pumps off without being used up: what it allows is not worth a start."""
    now, running = plan.conditions, plan.flow[plan.flow > 0]
    of_one_pump = running.mean() * now.seconds.sum() if running.size else 0.0
    for group, allowed in paced_volumes(now):
        is_off = not plan.flow[:, list(pumps_of(now, group.wells))].any()
        if is_off and allowed is not None and allowed[-1] < of_one_pump:
            yield (
                f"To last its period, the permit of {group.name} allows only "
                f"{rounded(allowed[-1])} m³ in this plan."
            )


def _of_rest(plan: Plan, run: range, names: list[str]) -> str:
    who = listed(names) if len(names) <= _MOST_NAMES else f"{len(names)} pumps"
    verb = "rests" if len(names) == 1 else "rest"
    return f"{who} {verb} {when(plan.conditions, run)}{_occasion(plan, run)}{_cover(plan, run)}."


def _occasion(plan: Plan, run: range) -> str:
    now, steps = plan.conditions, list(run)
    if len(run) == len(now.price):
        return ""
    if _follows_prices(plan) and now.price[steps].mean() > now.price.mean():
        return (
            ", when power is dearest" if now.price[steps].max() == now.price.max() else ", when power is dear"
        )
    for tank, volume in zip(now.site.tanks, plan.volume.T, strict=True):
        if volume[max(run.start - 1, 0) : run.stop].max() > (1 - _NEARLY_FULL) * tank.max_volume:
            return f", when {f'tank {tank.name}' if tank.area else 'the tank'} is full"
    is_low = now.demand[steps].mean() < (1 - _NOTICEABLE) * now.demand.mean()
    return ", when demand is low" if is_low and not now.site.tanks else ""


def _cover(plan: Plan, run: range) -> str:
    now, steps = plan.conditions, list(run)
    if any(entry.limit == "demand" and entry.step - 1 in run for entry in plan.given_up):
        return ", although supply is short"
    drawn = np.vstack([now.volume, plan.volume])[[run.start, run.stop]].sum(axis=1) @ [1, -1]
    if drawn > _NOTICEABLE * now.demand[steps] @ now.seconds[steps]:
        return "; the tanks cover it" if len(now.site.tanks) > 1 else "; the tank covers it"
    return "; the other pumps give enough" if plan.flow[steps].any() else ""
