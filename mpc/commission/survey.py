"""What a site can do, and what looks wrong with it, before any plan is used."""

from dataclasses import dataclass

import numpy as np

from mpc.commission.placeholders import placeholders_in
from mpc.commission.tank import run_too_long, tank_too_small
from mpc.commission.unit_checks import suspect_values
from mpc.commission.works_checks import unreachable_limits
from mpc.config.conflicts import conflicts
from mpc.config.coverage import file_series, gaps
from mpc.config.document import read_site_text
from mpc.config.errors import Mistake
from mpc.config.file_series import FileSeries
from mpc.config.site import Site
from mpc.physics.field import Field
from mpc.physics.network.tree import TreeNetwork
from mpc.planning.certificate.convexity import why_not_convex
from mpc.planning.conditions import Conditions
from mpc.planning.explain import summary
from mpc.planning.one_off import opening_conditions
from mpc.planning.plan import Plan, PlanningError
from mpc.planning.planner import Planner
from mpc.planning.switching.choice import has_switching
from mpc.planning.words import when
from mpc.units import HOUR, WEEK, Array

_CAPACITY_TOLERANCE = 0.001  # relative: within the accuracy of the plan that finds the capacity
_FALLS_SHORT = "Plans may fall short; see what limits the capacity"


@dataclass(frozen=True)
class Cover:
    """What a series file holds. `gap` is the first one inside that span, in words."""

    key: str
    file: str
    start: float
    end: float
    gap: str | None


@dataclass(frozen=True, eq=False)
class Survey:
    """What `wellmpc check` finds, over one horizon from an aquifer at rest."""

    most: Plan | None  # delivers all that it can in every step
    demand: Array
    peak_note: str | None  # what makes up for a capacity below the peak demand
    deltas: dict[str, float]
    certified: bool
    certificate_note: str
    series: tuple[Cover, ...]
    to_fill_in: tuple[str, ...]
    warnings: tuple[Mistake, ...]

    @property
    def capacity(self) -> Array | None:
        return None if self.most is None else self.most.flow.sum(axis=1)


def survey(site: Site, now: float) -> Survey:
    planner, conditions = Planner(site), opening_conditions(site, now)
    to_fill_in = placeholders_in(read_site_text(site.path))
    warnings = [w for w in suspect_values(planner.field, conditions) if w.place not in to_fill_in]
    warnings += [*site.doubts, *conflicts(site), *unreachable_limits(site, now)]
    warnings += tank_too_small(planner.field, conditions) or run_too_long(planner.field, conditions)
    try:
        most = planner.capacity(conditions)
        peak_note, shortfall = _supply(site, conditions, most)
        warnings += [*_broken_limits(site, conditions, most), *shortfall]
    except PlanningError as error:
        most, peak_note = None, None
        warnings.append(Mistake("capacity", f"it could not be found: {error}", "See the other warnings"))
    for words in gaps(site, now, now + site.control.step * site.control.horizon):
        key, _, cause = words.partition(": ")
        warnings.append(Mistake(key, cause, "Bring the file up to date before the daemon runs"))
    why_not = why_not_convex(planner.field, conditions)
    is_covered = isinstance(planner.field.network, TreeNetwork) and not planner.field.has_shared_wells
    if why_not and is_covered and "aquifer.transmissivity_m2_s" in to_fill_in:
        why_not += "; this may change once the aquifer is filled in"
    return Survey(
        most=most,
        demand=conditions.demand,
        peak_note=peak_note,
        deltas={curve.pump.name: curve.delta for curve in planner.field.curves},
        certified=why_not is None,
        certificate_note=_certificate_note(planner.field, conditions, why_not),
        series=tuple(_covers(site)),
        to_fill_in=tuple(to_fill_in),
        warnings=tuple(warnings),
    )


def _broken_limits(site: Site, conditions: Conditions, most: Plan) -> list[Mistake]:
    broken = [entry for entry in most.given_up if entry.limit != "demand"]
    remedy = "No plan can keep this limit"
    if any(tank.area for tank in site.tanks):  # the capacity is found at those levels
        remedy += " while the tanks are at their initial levels"
    return [Mistake("limits", words.rstrip("."), remedy) for words in summary(conditions, broken)]


def _supply(site: Site, conditions: Conditions, most: Plan) -> tuple[str | None, list[Mistake]]:
    """In words, what makes up for a capacity below the peak demand; or a warning, if nothing does."""
    capacity = most.flow.sum(axis=1)
    has_peak = conditions.demand.max() > capacity.min() * (1 + _CAPACITY_TOLERANCE)
    if any(outlet.two_way for outlet in site.outlets):
        return "A reservoir makes up what the wells do not give." if has_peak else None, []
    if not site.tanks:
        worst = int((conditions.demand - capacity).argmax())
        return None, _shortfall(f"{when(conditions, [worst])} it", conditions.demand[worst], capacity[worst])
    step = site.control.step
    demand = site.demand.means(site.demand.opening(conditions.start), step, max(round(WEEK / step), 1))
    # Where pumps take turns, the tank evens that out.
    possible = capacity[len(capacity) // 2 :].mean() if (most.flow == 0).any() else capacity.min()
    if warnings := _shortfall("its mean over a week", demand.mean(), possible):
        return None, warnings
    deficit = np.append(0.0, np.cumsum(demand - possible * (1 + _CAPACITY_TOLERANCE)) * step)
    needed = (deficit - np.minimum.accumulate(deficit)).max()
    room = sum(tank.max_volume - tank.min_volume for tank in site.tanks)
    tanks = "the tanks hold" if site.tanks[1:] else "the tank holds"
    volumes = f"{needed:,.0f} m³ from storage, and {tanks} {room:,.0f} m³ between the limits"
    if needed > room:
        return None, [Mistake("demand", f"its peaks take {volumes}", _FALLS_SHORT)]
    mean = f"The mean demand is {demand.mean() * HOUR:.1f} m³/h"
    return f"Storage covers the peaks: they take {volumes}. {mean}." if has_peak else None, []


def _shortfall(what: str, wanted: float, possible: float) -> list[Mistake]:
    cause = f"{what} is {wanted * HOUR:.1f} m³/h, and the field keeps up {possible * HOUR:.1f} m³/h"
    return [Mistake("demand", cause, _FALLS_SHORT)] if wanted > possible * (1 + _CAPACITY_TOLERANCE) else []


def _certificate_note(field: Field, conditions: Conditions, why_not: str | None) -> str:
    if why_not:
        return f"Plans will be local optima with no bound, because {why_not}."
    note = "Plans will be certified: the problem is convex."
    if has_switching(field, conditions):
        note = "Plans will be certified, by a bound that allows for the pumps' efficiency and switching."
    if tariff := field.site.tariff:
        price, step = tariff.price, field.site.control.step
        week = price.means(conditions.start, step, max(round(WEEK / step), 1))
        prices = price.values if isinstance(price, FileSeries) else week
        surcharge = tariff.surcharge.means(conditions.start, step, len(week)).min()
        if count := int((prices + surcharge <= 0).sum()):
            note += f" Not so a plan that meets a price of zero or less, as {count} of {len(prices)} are."
    return note


def _covers(site: Site) -> list[Cover]:
    covers = []
    for series in file_series(site):
        start, end = float(series.starts[0]), float(series.ends[-1])
        covers.append(Cover(series.source.place, series.source.path.name, start, end, series.gap(start, end)))
    return covers
