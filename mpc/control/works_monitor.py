"""Checks the measurements against the works' limits, the permits and the pumps' rules, in every mode."""

import math
from collections.abc import Iterator

import numpy as np

from mpc.config.files.tables.zones import local_text
from mpc.config.site import Group, Site
from mpc.control.alarms import SHARE_TO_CLEAR, Finding
from mpc.control.estimation.estimate import Estimate
from mpc.control.past_operation import PastOperation
from mpc.control.plans import Cause
from mpc.control.quantities import BLEND_LIMIT, OF_PERMITS, PEAK, Values
from mpc.planning.conditions import Conditions
from mpc.planning.limits.pump_rule import time_tolerance
from mpc.planning.permits import Account, horizon_seconds, is_paced
from mpc.planning.plan import Plan
from mpc.units import DAY, HOUR, MINUTE, Array, format_duration

# A plan may be right at a limit, so a meter's noise must not raise an alarm. Each is a share of its limit.
_FLOW_MARGIN = 0.05
_CHANGE_MARGIN = 0.2
_BLEND_MARGIN = 0.02
_VOLUME_MARGIN = 0.005
_NOTABLE_ESTIMATE = 0.001  # of a permit
_NOTABLE_QUALITY = 0.01  # of a blend's limit: a well's water that changes more calls for a new plan
_NOTABLE_FLOW = 0.05  # of a group's flow
_LEAST_PAUSE = MINUTE  # between plans for those two reasons


def _flow_of(site: Site, group: Group, flow: Array) -> float:
    return float(sum(flow[list(site.wells[well].pumps)].sum() for well in group.wells))


class WorksMonitor:
    """Finds the alarms for those limits. Each method's `site` has the series that are in force."""

    def __init__(self, past: PastOperation) -> None:
        self._past = past
        self._beyond: dict[tuple[str, str], tuple[float, Finding]] = {}  # each with its seconds so far

    def take_over(self, old: "WorksMonitor") -> None:
        """Keep the alarms and their timers through a reload, so that none clears while its cause lasts."""
        self._beyond = old._beyond

    def scan(self, site: Site, now: Estimate, seconds: float) -> None:
        before, self._beyond = self._beyond, {}
        for margins, finding in self._momentary(site, now):
            key = finding.kind, finding.subject
            if margins > (SHARE_TO_CLEAR if key in before else 1.0):
                self._beyond[key] = before[key][0] + seconds if key in before else 0.0, finding

    def _momentary(self, site: Site, now: Estimate) -> Iterator[tuple[float, Finding]]:
        """How many margins each measurement is beyond its limit, and the alarm for that."""
        time = now.measured.time
        for group in site.groups:
            flow = _flow_of(site, group, now.flow)
            for kind, series, sign, words in (
                ("group_min_flow", group.min_flow, -1, "below its least"),
                ("group_flow", group.max_flow, 1, "above its largest"),
            ):
                if series and (limit := series.at(time)) > 0:
                    text = (
                        f"Group {group.name} gives {flow * HOUR:.1f} m³/h, {words} of {limit * HOUR:.4g} m³/h"
                    )
                    yield sign * (flow / limit - 1) / _FLOW_MARGIN, Finding(kind, group.name, "alarm", text)
        blends = self._past.quality.blends(site, now.flow, time)
        for (group, most), blend in zip(site.blends, blends, strict=True):
            name, limit = most.name_in(group), most.value.at(time)
            text = f"The blend of {name} is {blend:.4g}, above its limit of {limit:.4g}"
            yield (blend / limit - 1) / _BLEND_MARGIN, Finding("blend", name, "alarm", text)

    def outdated(self, site: Site, now: Estimate, planned: Conditions, *, in_fallback: bool) -> str | None:
        """What has changed so much since the cycle began that it calls for a new plan."""
        if now.measured.time - planned.start - planned.elapsed < _LEAST_PAUSE:
            return None
        measured = self._past.quality.measured
        for group, most in site.blends:
            notable = _NOTABLE_QUALITY * most.value.at(now.measured.time)
            keys = [key for well in group.wells if (key := (well, most.substance)) in measured]
            if keys:
                assumed = planned.quality(most.substance)[0]
                if any(measured[key] > assumed[key[0]] + notable for key in keys):
                    return Cause.QUALITY
        # The plan that takes control must start from the flow that the PLC's own control has come to.
        for group in site.groups:
            if in_fallback and group.max_change and planned.past.flow is not None:
                flow, then = (_flow_of(site, group, one) for one in (now.flow, planned.past.flow))
                most_change = group.max_change * site.control.step
                if abs(flow - then) > max(_CHANGE_MARGIN * most_change, _NOTABLE_FLOW * then):
                    return Cause.GROUP_FLOW
        return None

    def findings(self, site: Site, plan_in_force: Plan | None) -> Iterator[Finding]:
        # A limit is passed for a moment while drives ramp and pumps change over.
        alarm_delay = site.safety.follow_time + site.safety.ramp
        yield from (finding for seconds, finding in self._beyond.values() if seconds >= alarm_delay)
        yield from self._past.quality.findings(site)
        yield from self._changes(site)
        yield from self._starts_and_idling(site)
        for account in self._past.accounts().values():
            yield from _of_permit(site, account, plan_in_force)

    def quantities(self, site: Site, plan_in_force: Plan | None) -> Values:
        """The blends' limits, the permits, and the peak where that is charged for."""
        past = self._past
        if math.isnan(past.time):
            return {}
        permits = [
            (account.used, account.permit.volume, expected_use(site, account, plan_in_force))
            for account in past.accounts().values()
        ]
        is_charged = site.tariff is not None and site.tariff.peak_price > 0
        return {
            BLEND_LIMIT: np.array([most.value.at(past.time) for _, most in site.blends]),
            **dict(zip(OF_PERMITS, np.reshape(permits, (-1, len(OF_PERMITS))).T, strict=True)),
            PEAK: np.array([1000 * past.peak_kw if is_charged else np.nan]),
        }

    def _changes(self, site: Site) -> Iterator[Finding]:
        """A warning, for one step, for each group whose mean flow has changed too fast."""
        if len(self._past.step_flows) < 2:
            return
        for group in site.groups:
            if group.max_change is None:
                continue
            before, after = (_flow_of(site, group, flow) for flow in self._past.step_flows)
            most = group.max_change * site.control.step
            least = group.min_flow.at(self._past.time - site.control.step) if group.min_flow else 0.0
            if max(before - after, after - max(before, least - most)) > (1 + _CHANGE_MARGIN) * most:
                text = (
                    f"The flow of group {group.name} went from {before * HOUR:.1f} to {after * HOUR:.1f} "
                    f"m³/h in one step, in which it may change by {most * HOUR:.4g} m³/h"
                )
                yield Finding("flow_change", group.name, "warning", text)

    def _starts_and_idling(self, site: Site) -> Iterator[Finding]:
        # A start comes a little after its step begins, and not at the same second each day.
        slack = time_tolerance(site) + site.safety.ramp + site.safety.start_interval * len(site.pumps)
        for pump, ages in zip(site.pumps, self._past.starts, strict=True):
            count, most = sum(age < DAY - slack for age in ages), pump.type.max_starts
            if most and count > most:
                text = f"{pump.name} has started {count} times in 24 hours, and its limit is {most}"
                yield Finding("max_starts", pump.name, "warning", text)
        for well, idle_for in zip(site.wells, self._past.idle_for, strict=True):
            if well.max_idle and idle_for > well.max_idle + slack:
                text = f"{well.name} has stood idle for over its limit of {format_duration(well.max_idle)}"
                yield Finding("max_idle", well.name, "warning", text)


def expected_use(site: Site, account: Account, plan_in_force: Plan | None) -> float:
    """The volume expected by the period's end. It is within the permit while a plan keeps to that."""
    sees_the_end = account.period.end <= account.time + horizon_seconds(site)
    is_held = (
        plan_in_force is not None
        and (sees_the_end or is_paced(site, account.group))
        and not any(
            entry.limit in ("permit_pace", "group_volume") and entry.name == account.group.name
            for entry in plan_in_force.given_up
        )
    )
    return min(account.expected, account.used + account.left) if is_held else account.expected


def _of_permit(site: Site, account: Account, plan_in_force: Plan | None) -> Iterator[Finding]:
    name, allowed, used = account.group.name, account.permit.volume, account.used
    state = f"{used:,.0f} of {allowed:,.0f} m³ are used"
    most = (1 + _VOLUME_MARGIN) * allowed
    if used > most:
        yield Finding("permit_exceeded", name, "alarm", f"The permit of {name} is exceeded: {state}")
    elif expected_use(site, account, plan_in_force) > most and (end := account.runs_out_at) is not None:
        when = local_text(end, site.zone)
        text = f"At its recent rate of use, the permit of {name} runs out on {when}: {state}"
        yield Finding("permit_runs_out", name, "warning", text)
    if account.estimated > _NOTABLE_ESTIMATE * allowed:
        text = (
            f"The permit of {name} counts {account.estimated:,.0f} m³ for times without measurements: "
            "the most that its wells could have pumped"
        )
        yield Finding("permit_estimated", name, "warning", text)
