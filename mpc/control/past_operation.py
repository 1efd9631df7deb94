"""The past that limits and the bill depend on: starts, idle times, the month's peak, flows and volumes."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mpc.config.periods import Period, period_at
from mpc.config.series import step_start
from mpc.control.estimation.estimate import Estimate
from mpc.control.quality import WaterQuality
from mpc.control.volume_log import VolumeLog
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.permits import RECENT, Account, Cumulative, demand_over, horizon_seconds, period_of
from mpc.units import DAY, HOUR, JOULES_PER_KWH, SAME_TIME, Array, Mask

# A raised peak serves the rest of the month, so a plan bears only its own share of the charge. That share is
# doubled, since the day that asks for a higher peak gains more from it than the days after it will.
_PEAK_CAUTION = 2.0
_MONTHS_KEPT = 13  # so that a yearly permit which is added later finds its volume
_SAME_STEP = 1e-2  # s. Steps whose starts are closer are the same step


@dataclass
class _Step:
    """The sums over the part of one step that was measured."""

    start: float
    volume: Array  # per pump
    seconds: float = 0.0
    joules: float = 0.0


class PastOperation:
    """Counts that past from the scans.

    Nothing is known before the first scan: no pump has started or stood idle, and no peak is paid for.
    """

    def __init__(self, field: Field) -> None:
        self._field, self.site = field, field.site
        site = field.site
        self.time = math.nan  # of the last scan
        self._starts: list[list[float]] = [[] for _ in site.pumps]
        self._ran_at = np.full(len(site.wells), np.nan)
        self._peak_kw, self._peak_at = 0.0, 0.0
        self._step: _Step | None = None
        # The pumps' mean flows in the last two steps, the latest last; fewer after an outage.
        self.step_flows: list[Array] = []
        self._reference: Array | None = None  # the flows at which this step, or our control, began
        self._reference_step = math.nan
        self.quality = WaterQuality(site)
        self._log: VolumeLog | None = None
        self._today = Period(0.0, 0.0)
        self._demands: dict[str, tuple[Period, Cumulative]] = {}  # by group; made once a day

    def scan(self, now: Estimate, started: Mask, *, was_outage: bool) -> None:
        """Take in a scan, and the pumps that have `started`. `was_outage` if the link was down before it."""
        time = now.measured.time
        if self._log is None:
            self._log, self.time = VolumeLog(self.site, time), time
        for pump in np.flatnonzero(started).tolist():
            self._starts[pump] = [*(at for at in self._starts[pump] if time - at < DAY), time]
        runs = self._field.per_well(now.running.astype(float)) > 0
        self._ran_at = np.where(runs | np.isnan(self._ran_at), time, self._ran_at)
        self.quality.scan(self.site, now)
        if was_outage:
            self._log.add_unseen(self.site, time)
            self.time, before = time, self._step
            if self._begin_step(self._log) is not before:
                self.step_flows = []
        while self.time < time:
            self._measure(self._log, now, time)

    def _measure(self, log: VolumeLog, now: Estimate, until: float) -> None:
        """Count the scan's flows up to `until`, or to the end of the step or the day if that is sooner."""
        step = self._begin_step(log)
        edge = min(step.start + self.site.control.step, self._today.end)
        end = min(until, edge) if edge > self.time else until
        seconds, self.time = end - self.time, end
        step.volume = step.volume + now.flow * seconds
        step.seconds += seconds
        step.joules += now.power * seconds
        log.add(end, self._field.per_well(now.flow) * seconds)
        self._begin_step(log)

    def _begin_step(self, log: VolumeLog) -> _Step:
        """The step that holds the present. The one before it is closed."""
        site, step = self.site, self._step
        start = step_start(self.time + SAME_TIME, site.control.step, site.zone)
        is_new_step = step is None or abs(start - step.start) > _SAME_STEP
        if is_new_step or not self._today.holds(self.time):
            log.mark()
        if not self._today.holds(self.time):
            self._begin_day(log)
        if step is not None and not is_new_step:
            return step
        if step is not None and step.seconds:
            self.step_flows = [*self.step_flows[-1:], step.volume / step.seconds]
            # What an outage hid is left out, so the peak is never taken to be higher than it was.
            power_kw = step.joules / JOULES_PER_KWH * HOUR / site.control.step
            if power_kw > self._peak_in_month_of(step.start):
                self._peak_kw, self._peak_at = power_kw, step.start
        self._step = _Step(start, np.zeros(len(site.pumps)))
        return self._step

    def _begin_day(self, log: VolumeLog) -> None:
        site, time = self.site, self.time
        self._today, self._demands = period_at(time, "day", site.zone), {}
        moments = [period_of(site, group.permit, time).start for group in site.groups if group.permit]
        moments += [
            period_at(time - days * DAY, "day", site.zone).start for days in range(int(RECENT / DAY) + 1)
        ]
        for _ in range(_MONTHS_KEPT):
            moments.append(period_at(time, "month", site.zone).start)
            time = moments[-1] - 1.0
        log.thin(self.time - horizon_seconds(site), moments)

    def shift(self, seconds: float) -> None:
        """Follow a step of the clock, in which no time has passed."""
        if self._log is None:
            return
        self._log.shift(seconds)
        self.time += seconds
        self._ran_at = self._ran_at + seconds
        self._starts = [[at + seconds for at in starts] for starts in self._starts]

    def _peak_in_month_of(self, time: float) -> float:
        return self._peak_kw if period_at(time, "month", self.site.zone).holds(self._peak_at) else 0.0

    @property
    def peak_kw(self) -> float:
        """The highest mean power over a step in this month."""
        return 0.0 if self._log is None else self._peak_in_month_of(self.time)

    @property
    def starts(self) -> tuple[tuple[float, ...], ...]:
        """For each pump, the seconds since each of its starts of the last 24 hours."""
        return tuple(tuple(self.time - at for at in own if self.time - at < DAY) for own in self._starts)

    @property
    def idle_for(self) -> Array:
        """The seconds since each well last ran. In an outage a well counts as idle."""
        return np.asarray(np.nan_to_num(self.time - self._ran_at))

    def accounts(self) -> dict[str, Account]:
        """The account of each permit, by its group's name. There are none before the first scan."""
        site, time, log, accounts = self.site, self.time, self._log, {}
        for group in site.groups:
            if log is None or group.permit is None:
                continue
            period = period_of(site, group.permit, time)
            metered, estimated = log.metered(group), log.estimated(site, group)
            pumped = Cumulative(metered.times, metered.totals + estimated.totals)
            if group.permit.period is None:
                demand = Cumulative(np.array([period.start, time]), np.array([0.0, 1.0]))  # none is left
            else:
                if group.name not in self._demands or self._demands[group.name][0] != period:
                    self._demands[group.name] = period, demand_over(site, period)
                demand = self._demands[group.name][1]
            unseen = float(estimated.between(period.start, time))
            accounts[group.name] = Account(group, group.permit, time, period, pumped, demand, unseen)
        return accounts

    def recalled_in(self, conditions: Conditions, now: Estimate, *, in_control: bool) -> Conditions:
        """The conditions of a new cycle, with their past."""
        if (
            not in_control
            or self._reference is None
            or abs(conditions.start - self._reference_step) > _SAME_STEP
        ):
            self._reference, self._reference_step = now.flow, conditions.start
        past = replace(
            conditions.past,
            flow=now.flow,
            earlier_flows=(self._reference, *self.step_flows[-1:]),
            starts=self.starts,
            idle_for=self.idle_for,
            peak_kw=self.peak_kw,
            permits=self.accounts(),
            quality=self.quality.measured,
        )
        left = period_at(self.time, "month", self.site.zone).end - self.time
        share = min(1.0, _PEAK_CAUTION * horizon_seconds(self.site) / left)
        return replace(conditions, past=past, peak_price=share * conditions.peak_price)

    def saved(self) -> dict[str, Any]:
        site = self.site
        if self._log is None or self._step is None:
            return {}

        def by_pump(values: Array) -> dict[str, float]:
            return dict(zip((pump.name for pump in site.pumps), values.tolist(), strict=True))

        return {
            "time": self.time,
            "starts": {pump.name: list(own) for pump, own in zip(site.pumps, self._starts, strict=True)},
            "ran_at": {
                well.name: at
                for well, at in zip(site.wells, self._ran_at.tolist(), strict=True)
                if math.isfinite(at)
            },
            "peak": {"kw": self._peak_kw, "at": self._peak_at},
            "step": asdict(self._step) | {"volume": by_pump(self._step.volume)},
            "step_flows": [by_pump(flow) for flow in self.step_flows],
            "quality": self.quality.saved(),
            "volumes": self._log.saved(site),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        site = self.site
        if not saved:
            return
        self.time = saved["time"]
        self._starts = [list(saved["starts"].get(pump.name, ())) for pump in site.pumps]
        self._ran_at = np.array([saved["ran_at"].get(well.name, np.nan) for well in site.wells])
        self._peak_kw, self._peak_at = saved["peak"]["kw"], saved["peak"]["at"]

        def per_pump(values: dict[str, float]) -> Array:
            return np.array([values.get(pump.name, 0.0) for pump in site.pumps])

        self._step = _Step(**(saved["step"] | {"volume": per_pump(saved["step"]["volume"])}))
        self.step_flows = [per_pump(flow) for flow in saved.get("step_flows", ())]
        self._log = VolumeLog(site, self.time)
        self._log.restore(site, saved["volumes"])
        self.quality.restore(saved.get("quality", {}))

    def take_over(self, old: "PastOperation") -> None:
        """Copy what `restore` leaves out, since it holds only while control is unbroken."""
        if old.site.analysers == self.site.analysers:
            self.quality.measured = old.quality.measured
        self._reference, self._reference_step = old._reference, old._reference_step
