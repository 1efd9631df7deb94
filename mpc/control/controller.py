"""The control cycle: `Measurements → Estimate → Conditions → Plan → Command`.

The caller owns the link, the solver and both clocks. `time` is the process's, in POSIX seconds, and `tick` is
real time from a monotonic clock. At each scan the caller:

1. calls `scan` with the measurements, or `lose_link` if there are none;
2. calls `begin_cycle` if `cycle_due`, and later answers with `finish_cycle` or `fail_cycle`;
3. calls `command`, and if there is one, writes its settings and calls `written`;
4. writes the command's heartbeat, only if `written` returned true.

Without that heartbeat the PLC takes control back. `_decide` holds every reason for withholding it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.control.alarms import Finding, active_alarms
from mpc.control.drives import Drives
from mpc.control.estimation.estimate import Estimate
from mpc.control.estimation.observer import Observer
from mpc.control.heartbeats import Heartbeats
from mpc.control.modes import Modes
from mpc.control.operator_state import OperatorState
from mpc.control.orders import Order, SetMode
from mpc.control.past_operation import PastOperation
from mpc.control.plan_monitor import PlanMonitor
from mpc.control.plans import Cause, Plans
from mpc.control.quantities import BLEND, Values, of_network, of_predictions
from mpc.control.recorder import Recorder
from mpc.control.signals import Command, Measurements
from mpc.control.status import Alarm, Status, WellState, well_state
from mpc.control.trim.trim import Trim, TrimResult
from mpc.control.works_monitor import WorksMonitor
from mpc.physics.field import Field
from mpc.planning.conditions import Conditions
from mpc.planning.plan import Plan

_PLANT_FROZEN = "The PLC's counter has stopped, so its values are stale"
_OTHER_CONTROLLER = "Another controller is writing the heartbeat to this PLC"
_STARTING = "Waiting for the PLC's first values"
_PLAUSIBLE_TIMES = (3e7, 7e9)  # 1971 to about 2200


def _is_plausible(time: float) -> bool:
    return _PLAUSIBLE_TIMES[0] < time < _PLAUSIBLE_TIMES[1]


class Controller:
    """Decides at each scan whether to control and what to write. It uses no network, disk or clock."""

    def __init__(self, field: Field, time: float, *, first_heartbeat: int = 0) -> None:
        self.site = site = field.site
        self.operator_state = OperatorState(site.control.mode)
        self.observer, self.drives = Observer(field), Drives(site)
        self.plans, self.recorder = Plans(field), Recorder(site)
        self.past = PastOperation(field)
        self._works = WorksMonitor(self.past)
        self.modes, self._heartbeats = Modes(site.safety), Heartbeats(site, first_heartbeat)
        self.time, self.cycle = time, 0
        self.solver_hung = False
        self._tick = 0.0
        self._scanned_at: float | None = None  # process time of the last live scan
        self._scanned_tick: float | None = None
        self._outage: str | None = _STARTING  # why there are no usable scans, while there are none
        self._field, self._plan_monitor = field, PlanMonitor(field)
        self._trim: Trim | None = None  # while in control
        self._alarms: tuple[Alarm, ...] = ()
        self._seconds_in_control = 0.0
        self._decide()

    @property
    def in_control(self) -> bool:
        return self.modes.mode == "auto"

    @property
    def _plan_in_force(self) -> Plan | None:
        return self.plans.current if self.in_control else None

    def scan(self, scan: Measurements, tick: float) -> None:
        """Take in the plant's measurements."""
        if self._outage is None and tick - self._tick > self.site.safety.watchdog:
            self.lose_link("The scans stalled for longer than the PLC's watchdog", self.time, tick)
        self._heartbeats.observe(scan, tick)
        if reason := self._why_unusable(scan):
            self._enter_outage(reason, scan.time if _is_plausible(scan.time) else self.time, tick)
            return
        if self._scanned_at is not None and scan.time < self._scanned_at:
            self.clock_stepped(scan.time - self._scanned_at)
        seconds = 0.0 if self._scanned_at is None else max(scan.time - self._scanned_at, 0.0)
        was_outage, self._outage = self._outage is not None, None
        self._pass_time(scan.time, tick)
        self._scanned_at, self._scanned_tick = scan.time, self._heartbeats.counted_at
        now = self.observer.scan(scan, seconds, was_outage=was_outage)
        started = self.drives.observe(now, seconds, was_outage=was_outage)
        self.past.scan(now, started, was_outage=was_outage)
        observed = 0.0 if was_outage else seconds
        self._works.scan(self.site, now, observed)
        self.recorder.add(now, observed, started, self._scanned_quantities(), in_control=self.in_control)
        if conditions := self.plans.conditions:
            self._compare_with_plan(now, conditions, seconds)
        self._decide()

    def _why_unusable(self, scan: Measurements) -> str | None:
        """Why this scan's values may not be those of the present, if so."""
        if self._heartbeats.plant_frozen:
            return _PLANT_FROZEN
        if not _is_plausible(scan.time):
            return "The clock gives no plausible time"
        if not self._heartbeats.plant_counted:
            return self._outage or _STARTING
        return None

    def _compare_with_plan(self, now: Estimate, conditions: Conditions, seconds: float) -> None:
        """Ask for a new plan if the field has left the last cycle's `conditions`, and check the flows."""
        self._check_pumps()
        plan, set_by_hand = self.plans.current, self.operator_state.direct_settings(self.site) > 0
        trimmed, less_flow = False, 0.0
        if self._trim and plan:
            self._trim.observe(now, seconds, plan)
            trimmed, less_flow = self._trim.result.needs_plan, max(-self._trim.result.more_flow, 0.0)
        # A tank covers for a pump that waits out the last minutes of its rest.
        is_due = now.running | (self.drives.time_left <= 0) | (not self.site.tanks)
        planned = plan.flow[0] @ is_due - less_flow if plan and self.in_control else None
        if drift := self._plan_monitor.drift(now, conditions, plan, seconds, trimmed=trimmed):
            self.plans.want(drift)
        in_fallback = self.modes.mode == "fallback"
        if change := self._works.outdated(self.site, now, conditions, in_fallback=in_fallback):
            self.plans.want(change)
        self._plan_monitor.check_delivery(now, planned, set_by_hand, seconds)

    def lose_link(self, reason: str | None, time: float, tick: float) -> None:
        """Record that there is no scan. `reason` is None during the first attempt to connect."""
        self._heartbeats.lost()
        self._enter_outage(reason or _STARTING, time, tick)

    def _enter_outage(self, reason: str, time: float, tick: float) -> None:
        if self._outage is None:
            self._interrupt(Cause.RECOVERY)
        self._outage = reason
        self._pass_time(time, tick)
        self._decide()

    def _pass_time(self, time: float, tick: float) -> None:
        self._seconds_in_control += (tick - self._tick) * self.in_control
        self.time, self._tick = time, tick

    def _interrupt(self, cause: str) -> None:
        """End the present cycle and drop its plans, since nothing is known of the time that follows."""
        self.close_cycle()
        self.recorder.interrupt()
        self.plans.discard(cause)

    def clock_stepped(self, seconds: float) -> None:
        """Follow a step of the process's clock by so many seconds. No time has passed in the aquifer."""
        self.close_cycle()
        self.recorder.interrupt()
        self.plans.shift(seconds)
        self.past.shift(seconds)
        self.operator_state = self.operator_state.shifted(seconds)
        self.time += seconds
        if self._scanned_at is not None:
            self._scanned_at += seconds

    def use_series(self, site: Site) -> None:
        """Plan with this site's demand, prices and limits from now on. The rest of it must be unchanged."""
        self.site = self.observer.site = self.past.site = site

    def take_over(self, old: "Controller", plan: Plan | None) -> None:
        """Carry on from the controller of an earlier site file, with the same wells and pumps.

        What was learned is passed on as through a restart, and control is held without a break. `plan` was
        made for this site, and holds until the next cycle. `old` is not changed, and may run on.
        """
        site = self.site
        self.restore(old.saved())
        self.operator_state = OperatorState.restored(old.operator_state.saved(old.site), site)
        self.modes = old.modes.with_settings(site.safety)
        self._heartbeats = old._heartbeats.with_settings(site)
        self.observer.take_over(old.observer)
        self.drives.take_over(old.drives)
        self.past.take_over(old.past)
        self._plan_monitor.take_over(old._plan_monitor)
        self._works.take_over(old._works)
        self.recorder.take_over(old.recorder)
        self.plans.take_over(old.plans, plan)
        self.time, self._tick, self._scanned_tick = old.time, old._tick, old._scanned_tick
        self._outage, self._alarms = old._outage, old._alarms
        self._seconds_in_control = old._seconds_in_control

    def apply_order(self, operator_state: OperatorState, order: Order) -> None:
        """Put an order in force. `operator_state` is what `OperatorState.after` gave for it."""
        if isinstance(order, SetMode):
            self.modes.requested()
            if (operator_state.mode == "off") != (self.operator_state.mode == "off"):
                self._interrupt(Cause.MODE)
        self.operator_state = operator_state
        self.drives.monitor.try_again()
        self.plans.want(Cause.OPERATOR)
        self._decide()

    def restore_operator_state(self, operator_state: OperatorState) -> None:
        self.operator_state = operator_state
        self._decide()

    def hold(self, reason: str) -> None:
        """Stay out of control until an operator requests auto."""
        if self.operator_state.latch is None:
            self.restore_operator_state(replace(self.operator_state, latch=reason))

    def _check_pumps(self) -> None:
        """Ask for a new plan if a pump has left or come back under our control since the cycle began."""
        conditions, now = self.plans.conditions, self.observer.estimate
        if conditions is None or now is None:
            return
        if (conditions.uncontrolled != self.drives.uncontrolled).any():
            self.plans.want(Cause.PUMP)
        # The PLC's own control starts and stops pumps, whose least run and rest times we must then keep.
        if self.modes.mode == "fallback" and (conditions.running != now.running).any():
            self.plans.want(Cause.PUMP)

    @property
    def cycle_due(self) -> str | None:
        """The `Cause` for making a new plan now, if there is one."""
        if self._outage or self.operator_state.mode == "off":
            return None
        return self.plans.due(step_start(self.time, self.site.control.step, self.site.zone), self._tick)

    def close_cycle(self) -> None:
        """Finish the record of the present cycle, if one is open."""
        plans = self.plans
        self.recorder.close_cycle(
            self.cycle,
            self.modes.mode,
            plans.conditions,
            plans.current,
            plans.solve_seconds,
            self.quantities(),
        )

    def begin_cycle(self) -> Conditions:
        """The conditions to plan for. The caller must answer with `finish_cycle` or `fail_cycle`."""
        now = self.observer.estimate
        assert now is not None
        self.close_cycle()
        conditions = self.operator_state.imposed_on(self.observer.conditions(), self.site)
        uncontrolled = self.drives.uncontrolled
        conditions = replace(
            conditions,
            fixed_flow=np.where(uncontrolled, now.flow, conditions.fixed_flow),
            fixed_setting=np.where(uncontrolled, np.nan, conditions.fixed_setting),
            uncontrolled=uncontrolled,
            held_for=self.drives.held_for,
        )
        conditions = self.past.recalled_in(conditions, now, in_control=self.in_control)
        self.cycle += 1
        self._plan_monitor.begin_cycle(self.site, conditions)
        self.plans.begin(conditions)
        self.recorder.open_cycle(self.time)
        return conditions

    def finish_cycle(self, plan: Plan, seconds: float) -> None:
        """Put a plan in force that took `seconds` to make, unless its settings cannot be written."""
        first = plan.setting[0][~plan.conditions.uncontrolled]
        if ((first >= 0) & (first <= 1)).all():
            self.plans.finish(plan, seconds)
            self._decide()
        else:
            self.fail_cycle("a setting is not a number from 0 to 1", seconds)

    def fail_cycle(self, reason: str, seconds: float) -> None:
        self.plans.fail(reason, seconds, self._tick)
        self._decide()

    def _unhealthy(self) -> str | None:
        """Why the scans, the solver or the measurements cannot be relied on, if so."""
        if self._outage:
            return self._outage
        if self.solver_hung:
            return "The solver has hung"
        if self.operator_state.mode == "auto" and (coarse := self.drives.too_coarse()):
            return coarse
        out_of_service = (self.operator_state.direct_settings(self.site) == 0) | self.drives.uncontrolled
        return self.observer.obstacle(out_of_service)

    def _decide(self) -> None:
        """Set the mode. The first obstacle to control is the reason that operators see."""
        drive_fault = self.drives.obstacle()
        obstacle = (
            self._unhealthy()
            or (_OTHER_CONTROLLER if self._heartbeats.other_controller else None)
            or self._heartbeats.obstacle()
            or self.plans.obstacle(self.time)
            or drive_fault
        )
        was_in_control = self.in_control
        latch = self.modes.decide(
            self.operator_state,
            obstacle,
            self._tick,
            retry=bool(drive_fault),
            plan_pending=self.plans.pending,
        )
        if latch:
            self.operator_state = replace(self.operator_state, latch=latch)
        if was_in_control and not self.in_control:
            self.drives.release()
            self._trim = None

    @property
    def awaits_confirmation(self) -> bool:
        """Whether the next few scans decide if a new plan is made within the step."""
        return self._plan_monitor.awaits_confirmation(trimmed=bool(self.trim and self.trim.needs_plan))

    @property
    def trim(self) -> TrimResult | None:
        """What the trim made of the plan at the last command."""
        return self._trim.result if self._trim else None

    def command(self, hold: float = 0.0) -> Command | None:
        """What to write after this scan; None unless we are in control.

        `hold` is the process's time until the next scan, where the caller knows it.
        """
        plan, now = self.plans.current, self.observer.estimate
        if not self.in_control or plan is None or now is None:
            return None
        if self._trim is None:
            self._trim = Trim(self._field, self.observer, self.drives, now)
            self._trim.observe(now, 0.0, plan)
        direct = self.operator_state.direct_settings(self.site)
        demand_is_set = self.operator_state.demand is not None
        trimmed = self._trim.settings(self.site, plan, now, direct, hold, demand_is_set=demand_is_set)
        return Command(self.drives.next_settings(trimmed, direct, now), self._heartbeats.next_count())

    def written(self, refused: Mapping[int, str]) -> bool:
        """Take in the pumps whose settings the PLC refused. Returns whether the heartbeat may follow."""
        self.drives.written(refused)
        if refused:
            self._check_pumps()
            self._decide()
        may_send_heartbeat = self.in_control and self.drives.monitor.settings_confirmed
        if may_send_heartbeat:
            self.modes.heartbeat_sent(self._tick)
        return may_send_heartbeat

    def _findings(self) -> Iterator[Finding]:
        if self.modes.overdue(self._tick) or (
            self.operator_state.mode == "auto" and self.operator_state.latch
        ):
            # An outage has an alarm of its own, with the same words.
            text = (
                "Auto is requested, but the pumps are left to the PLC" if self._outage else self.modes.reason
            )
            yield Finding("fallback", "", "alarm", text)
        if self._outage:
            if self._outage != _STARTING:
                yield Finding("plant_link", "", "alarm", self._outage)
            return
        if self._heartbeats.other_controller and self.operator_state.mode == "auto":
            yield Finding("other_controller", "", "alarm", _OTHER_CONTROLLER)
        yield from self.observer.findings()
        yield from self.drives.findings()
        yield from self._works.findings(self.site, self._plan_in_force)
        if self.operator_state.mode != "off":
            yield from (*self.plans.findings(), *self._plan_monitor.findings())

    def _pump_states(self) -> Iterator[WellState]:
        now, suspended = self.observer.estimate, self.drives.monitor.suspended
        for index, override in enumerate(self.operator_state.of_pumps(self.site)):
            if now is None or self._outage:
                yield "unknown"
            elif not now.available[index]:
                yield "unavailable"
            elif suspended[index]:
                yield "not_following"
            elif override:
                yield "overridden"
            else:
                yield "running" if now.running[index] else "stopped"

    def _scanned_quantities(self) -> Values:
        """Those that change from scan to scan, of which a record may hold the mean."""
        now = self.observer.estimate
        if now is None:
            return {}
        blends = self.past.quality.blends(self.site, now.flow, now.measured.time)
        return {**of_network(self.site, now), BLEND: blends}

    def quantities(self) -> Values:
        """The present value of each named quantity, for the status and the history."""
        errors = self.observer.errors
        return {
            **self._scanned_quantities(),
            **of_predictions(self.site, errors.summary(), errors.margins()),
            **self._works.quantities(self.site, self._plan_in_force),
        }

    def status(self, outside: Iterable[Finding] = (), reconnections: int = 0) -> Status:
        """The present status. `outside` is what the caller has found wrong, as with the disk or files."""
        now, plans = self.observer.estimate, self.plans
        self._alarms = active_alarms(self._alarms, [*self._findings(), *outside], self.time)
        planless = plans.failure if plans.current is None and self.operator_state.mode != "off" else None
        pump_states = tuple(self._pump_states())
        return Status(
            time=self.time,
            requested_mode=self.operator_state.mode,
            mode=self.modes.mode,
            reason=self.modes.reason,
            unhealthy=self._unhealthy() or planless,
            alarms=self._alarms,
            cycle=self.cycle,
            measurements=now.measured if now else None,
            data_age=None if self._scanned_tick is None else self._tick - self._scanned_tick,
            demand=float(plans.conditions.demand[0]) if plans.conditions else self.site.demand.at(self.time),
            power=now.power if now else math.nan,
            well_states=tuple(
                well_state([pump_states[pump] for pump in well.pumps]) for well in self.site.wells
            ),
            pump_states=pump_states,
            estimate=now,
            quantities=self.quantities(),
            plan=plans.current,
            solve_seconds=plans.solve_seconds,
            overrides=self.operator_state.wells,
            demand_override=self.operator_state.demand,
            reconnections=reconnections,
            seconds_in_control=self._seconds_in_control,
        )

    def saved(self) -> dict[str, Any]:
        """All that was learned, as JSON values. The operator state is saved apart, with each order."""
        learned: dict[str, Any] = {"observer": self.observer.saved(), "drives": self.drives.saved()}
        learned["fallback_ages"] = self.modes.fallback_ages
        return {**learned, "memory": self.past.saved(), "cycle": self.cycle, "scanned_at": self._scanned_at}

    def restore(self, saved: dict[str, Any]) -> None:
        self.observer.restore(saved["observer"])
        self.drives.restore(saved["drives"])
        self.modes.fallback_ages = saved.get("fallback_ages", [])
        self.past.restore(saved.get("memory", {}))
        self.cycle, self._scanned_at = saved["cycle"], saved["scanned_at"]
