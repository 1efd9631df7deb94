"""Compares the measured field with the plan, scan by scan."""

import math
from collections.abc import Iterator

import numpy as np

from mpc.config.coverage import file_series
from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.estimation.estimate import Estimate
from mpc.control.limit_monitor import broken_limits, outdated
from mpc.control.plans import Cause
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.limits.kinds import KINDS
from mpc.planning.limits.table import limits_of
from mpc.planning.plan import Plan
from mpc.units import HOUR, MINUTE, Mask

# Drifts call for only so many plans. Trips and orders are never held back.
_PLANS_PER_STEP, _LONGEST_PAUSE = 6, 10 * MINUTE
_SCANS_TO_CONFIRM = 3  # a drift, so that a spike calls for no plan
_SCANS_TO_SETTLE = 10  # for which a flow must be low before that is an alarm
_SHORT_SHARE = 0.8  # of a pump's least flow, or of the planned total: less than this is low
_NO_FLOW_SHARE = 0.02  # of a pump's largest flow: within a meter's zero error


def _alarms_given_up(plan: Plan) -> set[tuple[str, str]]:
    """The alarm and the subject of each limit that the plan misses in its first step."""
    first = (entry for entry in plan.given_up if entry.step == 1 and entry.limit in KINDS)
    return {(KINDS[entry.limit].alarm, entry.name or "") for entry in first}


class PlanMonitor:
    """Calls for a new plan when the field drifts from the plan, and finds broken limits and low flows."""

    def __init__(self, field: Field) -> None:
        self._field, self._site = field, field.site
        site = field.site
        self._min_flow = np.array([pump.type.min_flow for pump in site.pumps])
        self._max_flow = np.array([pump.max_flow for pump in site.pumps])
        self._series_gaps: list[Finding] = []
        self._broken: list[Finding] = []
        self._low_flows: list[Finding] = []
        self._since_cycle = math.inf  # process seconds
        self._scans_drifted = 0
        # One for each pump, and the last for the whole supply.
        self._scans_low, self._seconds_low = np.zeros((2, len(site.pumps) + 1))

    def take_over(self, old: "PlanMonitor") -> None:
        """Keep the alarms and their timers through a reload, so that none clears while its cause lasts."""
        self._broken, self._low_flows = old._broken, old._low_flows
        self._scans_low, self._seconds_low = old._scans_low, old._seconds_low

    def begin_cycle(self, site: Site, conditions: Conditions) -> None:
        """Start timing a cycle, and look for gaps in the series of `site`, which it plans with."""
        self._since_cycle, self._scans_drifted = 0.0, 0
        end = conditions.start + site.control.horizon * site.control.step
        self._series_gaps = [
            Finding("series_short", series.source.place, "warning", gap)
            for series in file_series(site)
            if (gap := series.gap(conditions.start, end))
        ]

    def drift(
        self, now: Estimate, conditions: Conditions, plan: Plan | None, seconds: float, *, trimmed: bool
    ) -> str | None:
        """What calls for a new plan within the step, if anything. `trimmed` if the trim asks for one."""
        self._since_cycle += seconds
        self._broken = broken_limits(limits_of(self._field, conditions), now, self._broken)
        drift: str | None = outdated(self._site, now, plan) if plan else None
        # A new plan would give up again what this one has given up.
        foreseen = _alarms_given_up(plan) if plan and self._broken else set()
        broken = (one.kind for one in self._broken if (one.kind, one.subject) not in foreseen)
        drift = drift or next(broken, Cause.TRIM if trimmed else None)
        self._scans_drifted = self._scans_drifted + 1 if drift else 0
        has_paused = self._since_cycle >= min(self._site.control.step / _PLANS_PER_STEP, _LONGEST_PAUSE)
        confirmed = self._scans_drifted >= _SCANS_TO_CONFIRM
        return drift if confirmed and (has_paused or drift == Cause.UNCONTROLLED_FLOW) else None

    def awaits_confirmation(self, *, trimmed: bool) -> bool:
        """Whether a drift has been seen, but not yet in enough scans to call for a plan."""
        return (trimmed or self._scans_drifted > 0) and self._scans_drifted < _SCANS_TO_CONFIRM

    def check_delivery(self, now: Estimate, planned: float | None, set_by_hand: Mask, seconds: float) -> None:
        """Find the pumps that give too little, and a total that falls short, whatever the cause.

        `planned` is the total flow that is expected, and None while we are not in control.
        """
        site, in_control, planned = self._site, planned is not None, planned or 0.0
        least = np.maximum(_SHORT_SHARE * self._min_flow, _NO_FLOW_SHARE * self._max_flow * set_by_hand)
        short = now.flow.sum() < _SHORT_SHARE * planned - _NO_FLOW_SHARE * self._max_flow.mean()
        is_low = np.append(now.running & (now.measured.flow < least) & in_control, short)
        self._scans_low = np.where(is_low, self._scans_low + 1, 0)
        self._seconds_low = np.where(is_low, self._seconds_low + seconds, 0.0)
        alarm_delay = (
            site.safety.follow_time + site.safety.ramp + site.safety.start_interval * len(site.pumps)
        )
        lasting = (self._scans_low >= _SCANS_TO_SETTLE) & (self._seconds_low > alarm_delay)
        self._low_flows = []
        for index in map(int, np.flatnonzero(lasting[:-1])):
            name, flow = site.pumps[index].name, now.flow[index] * HOUR
            text = f"{name}: the pump turns but gives only {flow:.1f} m³/h, and may run hot"
            self._low_flows.append(Finding("low_flow", name, "alarm", text))
        if lasting[-1]:
            text = f"The wells give {now.flow.sum() * HOUR:.0f} m³/h of the {planned * HOUR:.0f} m³/h planned"
            self._low_flows.append(Finding("supply_short", "", "alarm", text))

    def findings(self) -> Iterator[Finding]:
        yield from (*self._series_gaps, *self._broken, *self._low_flows)
