"""Limits of the works that no plan can keep, found without planning."""

from collections.abc import Iterator

import numpy as np

from mpc.config.errors import Mistake
from mpc.config.series import Series
from mpc.config.site import Group, Site
from mpc.planning.permits import demand_over, is_paced, period_of
from mpc.units import HOUR, WEEK, Array


def unreachable_limits(site: Site, now: float) -> list[Mistake]:
    """Series are taken over one week from `now`, or from their start if that is later."""
    return [
        mistake
        for group in site.groups
        for check in (_blends, _least_flow, _permit, _permit_for_all_water)
        for mistake in check(site, group, now)
    ]


def _week(site: Site, series: Series, now: float) -> Array:
    return series.means(series.opening(now), site.control.step, max(round(WEEK / site.control.step), 1))


def _blends(site: Site, group: Group, now: float) -> Iterator[Mistake]:
    wells = [site.wells[well] for well in group.wells if site.wells[well].max_flow > 0]
    if not wells:
        return
    shares, reachable = [], True  # of each limit, shaped (substance, step, well)
    for most in group.max_quality:
        values = np.transpose([_week(site, well.quality_of(most.substance), now) for well in wells])
        limit = _week(site, most.value, now)
        shares.append(values / limit[:, None])
        step = int(shares[-1].min(axis=1).argmax())
        if (best := values[step].min()) > limit[step]:
            reachable = False
            yield Mistake(
                f"groups.{group.name}.max_quality.{most.substance}",
                f"no mix can reach {limit[step]:g}: the best water, that of "
                f"{wells[int(values[step].argmin())].name}, has {best:g}",
                "Check that the limit and the wells' values have one unit, or add a well that dilutes",
            )
    if reachable and len(shares) > 1 and not _some_mix_keeps(np.mean(shares, axis=1)):
        yield Mistake(
            f"groups.{group.name}.max_quality",
            "each limit can be kept alone, but no mix keeps them all",
            "Check the wells' values, or add a well that dilutes",
        )


def _some_mix_keeps(shares: Array) -> bool:
    from scipy.optimize import linprog

    substances, wells = shares.shape
    return bool(linprog(np.zeros(wells), shares, np.ones(substances), np.ones((1, wells)), [1.0]).success)


def _least_flow(site: Site, group: Group, now: float) -> Iterator[Mistake]:
    if group.min_flow is None:
        return
    place, least = f"groups.{group.name}.min_flow_m3_h", _week(site, group.min_flow, now) * HOUR
    if group.max_flow and (least > _week(site, group.max_flow, now) * HOUR).any():
        yield Mistake(place, "it is above the group's max_flow_m3_h", "Correct one of them")
    # An outlet without a demand takes whatever comes, and so does a reservoir.
    with_demand = {d.outlet if d.tank is None else site.tanks[d.tank].outlet for d in site.demands}
    if any(outlet.two_way or n not in with_demand for n, outlet in enumerate(site.outlets)):
        return
    demand = _week(site, site.demand, now) * HOUR
    if site.tanks and least.mean() > demand.mean():
        cause = f"its mean of {least.mean():.4g} is above the mean demand of {demand.mean():.4g} m³/h"
        yield Mistake(place, f"{cause}, so it cannot be kept once the tanks are full", "Lower it")
    elif not site.tanks and (least > demand)[step := int((least - demand).argmax())]:
        cause = f"{least[step]:.4g} is above the demand, which falls to {demand[step]:.4g} m³/h"
        yield Mistake(place, f"{cause}, and no tank takes the rest", "Lower it, or add the tank as [storage]")


def _permit(site: Site, group: Group, now: float) -> Iterator[Mistake]:
    if (permit := group.permit) and permit.used >= permit.volume > 0:
        yield Mistake(
            f"groups.{group.name}.used_m3",
            f"{permit.used:,.0f} m³ leaves nothing of the permit's {permit.volume:,.0f} m³",
            "The group's wells stay off until the period ends. Check both values",
        )


def _permit_for_all_water(site: Site, group: Group, now: float) -> Iterator[Mistake]:
    """A permit on the only source cannot be spared by pumping elsewhere."""
    if not (permit := group.permit) or not permit.period or is_paced(site, group):
        return
    period = period_of(site, permit, site.demand.opening(now))
    if (needed := float(demand_over(site, period).between(period.start, period.end))) > permit.volume:
        yield Mistake(
            f"groups.{group.name}.max_volume_m3",
            f"{permit.volume:,.0f} m³ is less than the {permit.period}'s demand of {needed:,.0f} m³, "
            "and there is no other source",
            "The wells stop when the permit is used up. Check the volume and the period",
        )
