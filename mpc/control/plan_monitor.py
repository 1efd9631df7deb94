"""Compares the measured field with the plan, scan by scan."""

import math
from collections.abc import Iterator

import numpy as np

from mpc.config.coverage import file_series
from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.observer import Estimate
from mpc.control.limit_monitor import broken_limits, outdated
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import Plan
from mpc.units import HOUR, MINUTE, Mask

# Between cycles for drifts, at most; trips and orders are never held back.
_LONGEST_PAUSE = 10 * MINUTE
_SCANS_TO_CONFIRM = 3
_SCANS_TO_SETTLE = 10
_SHORT_SHARE = 0.8
_NO_FLOW_SHARE = 0.02


class PlanMonitor:
    def __init__(self, field: Field) -> None:
        self._field, self._site = field, field.site
        site = field.site
        self._min_flow = np.array([pump.type.min_flow for pump in site.pumps])
        self._max_flow = np.array([pump.max_flow for pump in site.pumps])
        self._gaps: list[Finding] = []
        self._broken: list[Finding] = []
        self._weak: list[Finding] = []
        self.since_cycle = math.inf  # process seconds
        self._scans_adrift = 0
        # One for each pump, and the last for the whole supply.
        self._scans_weak, self._seconds_weak = np.zeros((2, len(site.pumps) + 1))

    def begin_cycle(self, site: Site, conditions: Conditions) -> None:
        """`site` has the series that the cycle plans with."""
        self.since_cycle, self._scans_adrift = 0.0, 0
        end = conditions.start + site.control.horizon * site.control.step
        self._gaps = [
            Finding("series_short", series.source.place, "warning", gap)
            for series in file_series(site)
            if (gap := series.gap(conditions.start, end))
        ]

    def drift(
        self, now: Estimate, conditions: Conditions, plan: Plan | None, seconds: float, *, trimmed: bool
    ) -> str | None:
        """What calls for a new plan within the step, if anything. `trimmed` if the trim asks for one."""
        self.since_cycle += seconds
        self._broken = broken_limits(limits_of(self._field, conditions), now, self._broken)
        drift = outdated(self._site, now, plan) if plan else None
        drift = drift or next((finding.kind for finding in self._broken), "trim" if trimmed else None)
        self._scans_adrift = self._scans_adrift + 1 if drift else 0
        rested = self.since_cycle >= min(self._site.control.step / 6, _LONGEST_PAUSE)
        confirmed = self._scans_adrift >= _SCANS_TO_CONFIRM
        return drift if confirmed and (rested or drift == "uncontrolled flow") else None

    def delivery(self, now: Estimate, planned: float | None, set_by_hand: Mask, seconds: float) -> None:
        """Whatever the cause, pumps that give too little must show. `planned` is None out of control."""
        site, in_control, planned = self._site, planned is not None, planned or 0.0
        least = np.maximum(_SHORT_SHARE * self._min_flow, _NO_FLOW_SHARE * self._max_flow * set_by_hand)
        short = now.flow.sum() < _SHORT_SHARE * planned - _NO_FLOW_SHARE * self._max_flow.mean()
        weak = np.append(now.running & (now.measured.flow < least) & in_control, short)
        self._scans_weak = np.where(weak, self._scans_weak + 1, 0)
        self._seconds_weak = np.where(weak, self._seconds_weak + seconds, 0.0)
        patience = site.safety.follow_time + site.safety.ramp + site.safety.start_interval * len(site.pumps)
        lasting = (self._scans_weak >= _SCANS_TO_SETTLE) & (self._seconds_weak > patience)
        self._weak = []
        for index in map(int, np.flatnonzero(lasting[:-1])):
            name, flow = site.pumps[index].name, now.flow[index] * HOUR
            text = f"{name}: the pump turns but gives only {flow:.1f} m³/h, and may run hot"
            self._weak.append(Finding("low_flow", name, "alarm", text))
        if lasting[-1]:
            text = f"The wells give {now.flow.sum() * HOUR:.0f} m³/h of the {planned * HOUR:.0f} m³/h planned"
            self._weak.append(Finding("supply_short", "", "alarm", text))

    def findings(self) -> Iterator[Finding]:
        yield from (*self._gaps, *self._broken, *self._weak)
