"""Everything that changes from one plan to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mpc.config.series import Series, step_start
from mpc.config.site import Site
from mpc.physics.boundary import Boundary
from mpc.physics.field import Correction, Field
from mpc.physics.network.base import demand_shares
from mpc.planning.permits import Account
from mpc.units import Array, Mask

# A cycle begins a scan or two after its step, and still plans all of it.
_ON_TIME_SHARE, _LATEST_ON_TIME = 0.005, 10.0  # of a step; s
_LEAST_LEFT = 0.02  # of a step: the flows of a shorter one would hardly show in the plan's cost
_PER_STEP = (
    *("free_head", "outlet_head", "demand", "demand_share", "price"),
    *("min_head", "max_head", "fixed_flow", "fixed_setting"),
)


@dataclass(frozen=True, eq=False)
class Margins:
    """What a plan keeps clear of each limit where it can. Using a margin up gives nothing up."""

    head: Array  # (point,)
    volume: Array  # (tank,)
    pressure: Array  # (junction,)
    ramp: float = 0.0  # the share of a rate of change that the steps after the first leave unused
    volume_growth: float = 0.0  # the share by which `volume` grows with each of the next few steps

    @classmethod
    def none(cls, site: Site) -> Self:
        return cls(np.zeros(len(site.points)), np.zeros(len(site.tanks)), np.zeros(len(site.junctions)))

    def scaled(self, share: float) -> "Margins":
        return Margins(**{name: share * margin for name, margin in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Past:
    """What the limits and the bill remember from before the plan."""

    flow: Array | None  # (pump,), as measured now. None leaves the first change of flow free
    starts: tuple[tuple[float, ...], ...]  # for each pump, seconds since each of its starts of the last day
    idle_for: Array  # (well,): seconds since any of its pumps ran
    peak_kw: float  # of this month, already paid for
    # While in control: the flows at which this step began, and then the mean flows of the step before it.
    earlier_flows: tuple[Array, ...] = ()
    permits: Mapping[str, Account] = field(default_factory=dict)  # by group; a one-off plan has none
    quality: Mapping[tuple[int, str], float] = field(default_factory=dict)  # measured, by well and substance

    @classmethod
    def none(cls, site: Site) -> Self:
        peak_kw = site.tariff.initial_peak_kw if site.tariff else 0.0
        return cls(None, ((),) * len(site.pumps), np.zeros(len(site.wells)), peak_kw)


@dataclass(frozen=True)
class Horizon:
    """The steps of one plan. With `from_opening`, repeating lists begin at their first value."""

    start: float
    step: float
    steps: int
    from_opening: bool
    elapsed: float = 0.0  # of the first step

    def means(self, series: Series) -> Array:
        start = series.opening(self.start) if self.from_opening else self.start
        means = series.means(start, self.step, self.steps)
        if self.elapsed:
            return np.append(series.means(start + self.elapsed, self.step - self.elapsed, 1), means[1:])
        return means

    def table(self, columns: Iterable[Series | None], absent: float = np.nan) -> Array:
        values = [np.full(self.steps, absent) if series is None else self.means(series) for series in columns]
        return np.array(values).reshape(-1, self.steps).T


@dataclass(frozen=True, eq=False)
class Conditions:
    """SI units. The first axis of a table is the step; a limit that is absent is infinite."""

    site: Site  # with the series that are in force
    start: float  # POSIX time of the first step
    from_opening: bool
    free_head: Array  # b of eq. 7, (step, point): the head with no further pumping
    outlet_head: Array  # (step, outlet)
    demand: Array  # all demands together
    demand_share: Array  # (step, demand)
    price: Array  # per kWh, with the surcharge
    peak_price: float  # what this plan is charged per kW by which it raises the peak
    min_head: Array  # (step, point)
    max_head: Array
    volume: Array  # (tank,), now; it may lie outside the tank's limits
    pressure_offset: Array  # (junction,): measured less modelled
    correction: Correction
    # (step, pump), NaN where the planner is free. An imposed flow is obeyed as far as the pump can give it,
    # an imposed setting as it is; either outranks every limit and least run or rest time.
    fixed_flow: Array
    fixed_setting: Array
    # (pump,): those that we do not command. Their `fixed_flow` is a fact, whatever their curve says.
    uncontrolled: Mask
    running: Mask  # (pump,), now
    held_for: Array  # (pump,): seconds since each last started or stopped
    past: Past
    margins: Margins
    elapsed: float = 0.0  # seconds of the first step that have already passed
    is_whole: bool = True  # False for the rest of an earlier plan, whose end is not a horizon's
    wants_all: bool = False  # the demand is all that the field can give, wherever it goes
    margin_steps: int | None = None  # the margins hold in so many first steps; None for all

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(self.start, self.site.control.step, len(self.demand), self.from_opening, self.elapsed)

    @cached_property
    def seconds(self) -> Array:
        """The length of each step that is still to come."""
        seconds = np.full(len(self.demand), self.site.control.step)
        seconds[0] -= self.elapsed
        return seconds

    @property
    def first_share(self) -> float:
        """How much of the first step is still to come."""
        return 1 - self.elapsed / self.site.control.step

    def corrected(self, field: Field) -> Field:
        """The model that plans under these conditions are made and checked on."""
        return field.corrected(self.correction, self.first_share)

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(
            seconds=self.seconds,
            free_head=self.free_head,
            outlet_head=self.outlet_head,
            demand=self.demand[:, None] * self.demand_share,
            volume=self.volume,
            pressure_offset=self.pressure_offset,
        )

    @property
    def keeps_margins(self) -> Mask:
        """(step, 1)."""
        steps = len(self.demand)
        return np.arange(steps)[:, None] < (steps if self.margin_steps is None else self.margin_steps)

    @property
    def min_difference(self) -> Array:
        """(step, pair of heads)."""
        return self.horizon.table(pair.minimum for pair in self.site.head_differences)

    def quality(self, substance: str) -> Array:
        """(step, well): the concentration; NaN in a well that has no value of it."""
        table = self.horizon.table(
            next((one.value for one in well.quality if one.substance == substance), None)
            for well in self.site.wells
        )
        for (well, measured), value in self.past.quality.items():
            if measured == substance:
                table[:, well] = value
        return table

    def first_steps(self, steps: int) -> Self:
        if steps == len(self.demand):
            return self
        return replace(self, **{name: getattr(self, name)[:steps] for name in _PER_STEP}, is_whole=False)


def at_rest(site: Site, start: float, *, from_opening: bool = False, elapsed: float = 0.0) -> Conditions:
    """An aquifer at rest, with all pumps off and free to start.

    With `from_opening`, repeating lists begin at their first value, whatever `start` is.
    """
    horizon, pumps = (
        Horizon(start, site.control.step, site.control.horizon, from_opening, elapsed),
        len(site.pumps),
    )
    demands = horizon.table(demand.flow for demand in site.demands)
    return Conditions(
        site=site,
        start=start,
        from_opening=from_opening,
        free_head=horizon.table(point.rest_head for point in site.points),
        outlet_head=horizon.table(outlet.head for outlet in site.outlets),
        demand=demands.sum(axis=1),
        demand_share=demand_shares(demands),
        price=horizon.means(site.tariff.whole_price) if site.tariff else np.ones(horizon.steps),
        peak_price=site.tariff.peak_price if site.tariff else 0.0,
        min_head=horizon.table((point.min_head for point in site.points), -np.inf),
        max_head=horizon.table((point.max_head for point in site.points), np.inf),
        volume=np.array([tank.initial_volume for tank in site.tanks]),
        pressure_offset=np.zeros(len(site.junctions)),
        correction=Correction.none(site),
        fixed_flow=np.full((horizon.steps, pumps), np.nan),
        fixed_setting=np.full((horizon.steps, pumps), np.nan),
        uncontrolled=np.zeros(pumps, dtype=bool),
        running=np.zeros(pumps, dtype=bool),
        held_for=np.full(pumps, np.inf),
        past=Past.none(site),
        margins=Margins.none(site),
        elapsed=elapsed,
    )


def from_now(site: Site, time: float) -> Conditions:
    """As `at_rest`, for what is left of the step that holds `time` and the steps after it."""
    step = site.control.step
    start = step_start(time, step, site.zone)
    is_on_time = time - start <= min(_ON_TIME_SHARE * step, _LATEST_ON_TIME)
    return at_rest(site, start, elapsed=0.0 if is_on_time else min(time - start, (1 - _LEAST_LEFT) * step))
