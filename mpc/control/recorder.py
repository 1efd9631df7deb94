"""Sums the scans into samples and cycle records."""

import math

import numpy as np

from mpc.config.site import Site
from mpc.control.estimation.estimate import Estimate
from mpc.control.quantities import NamedQuantity, Values, known, of_network
from mpc.control.records import CycleRecord, Sample
from mpc.control.status import Mode
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan
from mpc.units import JOULES_PER_KWH, Array, Mask

_ROUNDING = 1e-6  # s


class _Mean:
    """A mean over time, which leaves out what was not measured."""

    def __init__(self, size: int) -> None:
        self._total, self._seconds = np.zeros((2, size))

    def add(self, value: Array, seconds: float) -> None:
        measured = np.isfinite(value)
        self._total += np.where(measured, value, 0.0) * seconds
        self._seconds += measured * seconds

    @property
    def value(self) -> Array:
        return self._total / np.where(self._seconds > 0, self._seconds, np.nan)


class _Span:
    """The sums for one sample or one cycle."""

    def __init__(self, site: Site, start: float) -> None:
        self.start = start
        self.flow, self.speed = _Mean(len(site.pumps)), _Mean(len(site.pumps))
        self.head_error, self.demand = _Mean(len(site.points)), _Mean(1)
        self.starts = np.zeros(len(site.pumps))
        self.joules = self.seconds_in_control = 0.0
        self._means: dict[NamedQuantity, _Mean] = {}

    def add_quantities(self, values: Values, seconds: float) -> None:
        for quantity, value in values.items():
            if quantity.is_mean and len(value):
                if quantity not in self._means:
                    self._means[quantity] = _Mean(len(value))
                self._means[quantity].add(value, seconds)

    def quantities(self, at_end: Values) -> Values:
        return known({**at_end, **{quantity: mean.value for quantity, mean in self._means.items()}})


class Recorder:
    """Keeps the open sample and the open cycle, and hands out the finished ones through `take`."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._sample: _Span | None = None
        self._cycle: _Span | None = None
        self._last: Estimate | None = None
        self._finished: list[Sample] = []

    def take_over(self, old: "Recorder") -> None:
        self._sample, self._last, self._cycle = old._sample, old._last, None

    def take(self) -> list[Sample]:
        """The samples and cycle records finished since the last call."""
        finished, self._finished = self._finished, []
        return finished

    def add(
        self, now: Estimate, seconds: float, started: Mask, quantities: Values, *, in_control: bool
    ) -> None:
        """Add a scan that came `seconds` after the last. `started` marks the pumps that have just started."""
        time, self._last = now.measured.time, now
        sample = self._sample = self._sample or _Span(self._site, time - seconds)
        sample.flow.add(now.measured.flow, seconds)
        sample.speed.add(now.measured.speed, seconds)
        measured = of_network(self._site, now.measured)
        sample.add_quantities(measured, seconds)
        if time - sample.start >= self._site.history.sample - _ROUNDING:
            of_wells = sample.flow.value, sample.speed.value, now.measured.head
            self._finished.append(
                Sample(sample.start, time, *of_wells, quantities=sample.quantities(measured))
            )
            self._sample = None
        if cycle := self._cycle:
            cycle.flow.add(now.flow, seconds)
            cycle.speed.add(now.speed, seconds)
            cycle.head_error.add(now.measured.head - now.uncorrected_head, seconds)
            cycle.demand.add(np.array([now.demand]), seconds)
            cycle.add_quantities(quantities, seconds)
            cycle.starts += started
            cycle.joules += now.power * seconds
            cycle.seconds_in_control += seconds * in_control

    def open_cycle(self, time: float) -> None:
        self._cycle = _Span(self._site, time)

    def close_cycle(
        self,
        number: int,
        mode: Mode,
        conditions: Conditions | None,
        plan: Plan | None,
        solve_seconds: float | None,
        quantities: Values,
    ) -> None:
        """Finish the open cycle's record, as of the last scan that was added."""
        cycle, now, self._cycle = self._cycle, self._last, None
        if cycle is None or now is None or conditions is None or now.measured.time <= cycle.start:
            return
        unplanned = np.full(len(self._site.pumps), np.nan)
        epsilon = plan.certificate.epsilon if plan else None
        record = CycleRecord(
            start=cycle.start,
            end=now.measured.time,
            flow=cycle.flow.value,
            speed=cycle.speed.value,
            head=now.measured.head,
            cycle=number,
            mode=mode,
            seconds_in_control=cycle.seconds_in_control,
            demand=float(
                cycle.demand.value[0] if math.isfinite(now.measured.demand) else conditions.demand[0]
            ),
            price=float(conditions.price[0]),
            energy_kwh=cycle.joules / JOULES_PER_KWH,
            volume=float(now.volume.sum()) if len(now.volume) else math.nan,
            starts=cycle.starts,
            planned_flow=plan.flow[0] if plan else unplanned,
            planned_setting=plan.setting[0] if plan else unplanned,
            given_up=tuple(entry for entry in plan.given_up if entry.step == 1) if plan else (),
            epsilon=math.nan if epsilon is None else epsilon,
            solve_seconds=math.nan if solve_seconds is None else solve_seconds,
            head_factor=conditions.correction.head_factor,
            head_error=cycle.head_error.value,
            extra_loss=conditions.correction.extra_loss,
            quantities=cycle.quantities(quantities),
        )
        self._finished.append(record)

    def interrupt(self) -> None:
        """Drop the open sample, so that none spans an outage or a step of the clock."""
        self._sample = None
