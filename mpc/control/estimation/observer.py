"""Turns each scan's measurements into an `Estimate`, and gives the planner its `Conditions`.

The order within a scan matters, since each part uses those before it: the demand and the outlets, the pumps'
speeds and flows, the heads, the pumps' wear, and then the tanks and pressures.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpc.control.alarms import Finding
from mpc.control.estimation.demand import DemandLearner
from mpc.control.estimation.draining import further_drawdown, is_draining
from mpc.control.estimation.estimate import Estimate
from mpc.control.estimation.head_checks import HeadChecks
from mpc.control.estimation.head_filter import HeadFilter
from mpc.control.estimation.network import NetworkEstimator
from mpc.control.estimation.prediction_errors import ErrorTracker
from mpc.control.estimation.pump_checks import (
    CLEAR_FLOW_SHARE,
    FLOWING_SHARE,
    HeadsAt,
    PumpChecks,
    PumpReadings,
)
from mpc.control.estimation.sensors import Signal, sensors_of
from mpc.control.estimation.site_digests import SiteDigests
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.tank_balance import TankBalance
from mpc.control.estimation.tanks import TankLevels
from mpc.control.estimation.unmetered import UnmeteredFlows
from mpc.control.estimation.wear import PumpWear
from mpc.control.signals import Measurements
from mpc.physics.boundary import Boundary
from mpc.physics.field import Correction, Field
from mpc.physics.network.base import HydraulicsError
from mpc.planning.conditions import Conditions, from_now
from mpc.units import WEEK, Array, Mask

_SHORT_OUTAGE = 0.25  # of a step. The pumping in a shorter outage counts as measured
_CONTRADICTING_SHARE = 3 * CLEAR_FLOW_SHARE  # of a pump's largest flow, between its meter and its setting
_SAME_STEP = 1.0  # s. Steps whose starts are closer are the same step
_NO_FLOW = 1e-9  # m³/s, which can still be divided by


class _PumpValues(NamedTuple):
    speed: Array  # NaN where it is rejected
    measured_flow: Array  # NaN where it is rejected
    flow: Array  # from the pump's curve where its meter is rejected


class Observer(Stored):
    """Runs the estimator's parts on each scan, and saves and restores what they have learned."""

    STORED = ("_flow", "_available")

    def __init__(self, field: Field) -> None:
        self.site = site = field.site
        self._field = field
        self.heads, self.wear, self.demand = HeadFilter(field), PumpWear(field), DemandLearner(site.zone)
        self.errors = ErrorTracker(field)
        self.estimate: Estimate | None = None
        self._sensors = sensors_of(field)
        self.unmetered = UnmeteredFlows(field, self.wear)
        self._modelled = np.full(len(site.points), np.nan)
        self.network = NetworkEstimator(field)
        self._pumps = PumpChecks(field, self.wear, self.network)
        self._head_checks = HeadChecks(site, self._sensors[Signal.HEAD])
        self._tanks, self._balance = TankLevels(site, self._sensors[Signal.TANK_LEVEL]), TankBalance(site)
        self._flow: Array = np.zeros(len(site.pumps))
        self._available: Mask = np.zeros(len(site.pumps), dtype=bool)
        self._further_drawdown: Array = np.zeros(len(site.points))
        self._digests = SiteDigests.of(site)

    def scan(self, raw: Measurements, seconds: float, *, was_outage: bool) -> Estimate:
        """Take in a scan that came `seconds` after the last. `was_outage` if the link was down in between."""
        site, field, sensors = self.site, self._field, self._sensors
        observed = seconds
        # An outage shorter than a sensor's own lag counts as observed time.
        if was_outage and seconds > site.safety.sensor_lag:
            observed = 0.0
            self._balance.forget()
            for of_signal in sensors.values():
                of_signal.reset_after_outage(seconds)
        middle = raw.time - observed / 2
        rest_head = np.array([point.rest_head.at(middle) for point in site.points])

        # The boundary conditions: demand, outlets' heads and tanks' levels.
        profiled = site.demand.at(middle)
        demand = self._validated_demand(raw, profiled, observed)
        drawn = max(profiled + self.demand.expected_excess(middle) if math.isnan(demand) else demand, 0.0)
        measured_outlet = sensors[Signal.OUTLET_HEAD].validate(raw.outlet_head, 0 * raw.outlet_head, observed)
        was_in_tanks = self._tanks.before_scan(raw.volume)
        boundary = self.network.boundary(site, middle, measured_outlet, drawn, was_in_tanks)

        # The pumps: availability, speeds and flows.
        available = sensors[Signal.AVAILABILITY].validate(raw.available, np.zeros_like(raw.flow), observed)
        self._available = np.where(np.isnan(available), self._available, available == 1)
        speed, measured_flow, flow = self._validated_pumps(
            raw, available, rest_head, boundary, seconds, observed
        )
        validated = replace(raw, flow=measured_flow, speed=speed, available=available)
        flow = self.unmetered.filled(flow, validated, self.estimate, self._modelled, boundary, observed)
        turning, largest = self._pumps.turning_speed, field.max_flow
        self._flow = flow = np.where((speed < turning) & (flow < CLEAR_FLOW_SHARE * largest), 0.0, flow)
        running = (speed >= turning) | (flow > FLOWING_SHARE * largest)
        boundary = replace(boundary, running=running[None])
        pipes = self.network.state(flow, boundary)
        self._pumps.discharge = pipes.outputs.discharge[0]

        # The heads, and from them the pumps' lifts and wear.
        self._advance_pumping(field.per_well(flow), raw.time, seconds, was_outage=was_outage)
        uncorrected, good_head = self._learn_from_heads(raw, rest_head, measured_flow, speed, observed)
        measured_head = np.where(self._head_checks.safer_offset != 0, raw.head, good_head)
        head = np.where(np.isnan(measured_head), self._modelled, measured_head)
        lift = pipes.outputs.discharge[0] - field.at_pumps(head)
        drains = is_draining(site, np.fmin(was_in_tanks, raw.volume), pipes.outputs.filling[0])
        self._further_drawdown = np.zeros(len(site.points))
        if drains:
            self._allow_for_draining(raw, rest_head, speed, boundary)
        trusted = np.isfinite(field.at_pumps(good_head)) & (available == 1) & (not drains)
        # A frozen meter would pass for wear, for which the speed is raised, which passes for more wear.
        trusted &= ~sensors[Signal.FLOW].lagging
        self.wear.observe(measured_flow, speed, np.where(trusted, lift, np.nan), observed)

        # The tanks, pressures and outlets' flows, which are validated against the network's model.
        volume = self._tanks.validate(raw.volume, pipes.outputs.filling[0], observed)
        self._update_balance(raw.demand, profiled, middle, volume, boundary, observed)
        self.errors.observe(raw.time, flow, volume, seconds)
        pressure = sensors[Signal.PRESSURE].validate(raw.pressure, pipes.outputs.pressure[0], observed)
        if not drains:
            self.network.observe_pressure(pressure - pipes.outputs.pressure[0], observed)
        outlet_flow = sensors[Signal.OUTLET_FLOW].validate(raw.outlet_flow, pipes.outlet_flow[0], observed)

        filled_speed = self._filled_speed(speed, flow * running, lift)
        power = np.where(np.isnan(raw.power), field.power(flow, lift, filled_speed), raw.power)
        self.estimate = Estimate(
            measured=replace(
                raw,
                head=measured_head,
                flow=measured_flow,
                speed=speed,
                demand=demand,
                volume=volume,
                outlet_head=measured_outlet,
                outlet_flow=outlet_flow,
                pressure=pressure,
            ),
            flow=flow,
            speed=filled_speed,
            lift=lift,
            head=head,
            modelled_head=self._modelled,
            uncorrected_head=uncorrected,
            running=running,
            flow_contradicts_setting=self._contradicts_setting(
                np.where(np.isnan(speed), measured_flow, np.nan), raw.setting, lift
            ),
            available=self._available,
            power=float(np.maximum(power, 0.0).sum()),
            demand=drawn,
            volume=self._tanks.volume,
            outlet_head=boundary.outlet_head[0],
            outlet_flow=np.where(np.isnan(outlet_flow), pipes.outlet_flow[0], outlet_flow),
            pressure=np.where(
                np.isnan(pressure), pipes.outputs.pressure[0] + self.network.pressure_offset, pressure
            ),
            pipe_flow=pipes.pipe_flow[0],
            is_draining=drains,
        )
        return self.estimate

    def _allow_for_draining(
        self, raw: Measurements, rest_head: Array, speed: Array, boundary: Boundary
    ) -> None:
        """Find how much lower the wells' heads go while the pipes have lost their pressure."""
        speed, heads = np.where(np.isnan(speed), raw.setting, speed), self._heads_at(raw, rest_head, 0.0)
        with suppress(HydraulicsError):
            modelled = self._pumps.by_curves(self._flow, self._flow > 0, speed, heads, boundary)
            self._further_drawdown = further_drawdown(self._field, self._flow, modelled)

    def _validated_demand(self, raw: Measurements, profiled: float, seconds: float) -> float:
        """The measured demand, or NaN if it is rejected. The profile's correction learns from it."""
        sensors, reading = self._sensors[Signal.DEMAND], np.array([raw.demand])
        levels_known = not self._sensors[Signal.TANK_LEVEL].bad.any()
        possible = float(sensors.in_range(reading)[0])
        cross_check = self._balance.cross_check(possible, profiled, levels_known=levels_known)
        demand = float(sensors.validate(reading, np.zeros(1), seconds, cross_check)[0])
        excess = self._balance.excess_to_learn(possible, profiled, believed=math.isfinite(demand))
        self.demand.observe(excess, raw.time, seconds)
        return demand

    def _update_balance(
        self, reading: float, profiled: float, time: float, volume: Array, boundary: Boundary, seconds: float
    ) -> None:
        """While the demand meter and the profile disagree, check both against the tanks."""
        if self._balance.is_disputed(
            float(self._sensors[Signal.DEMAND].in_range(np.array(reading))), profiled
        ):
            by_meter, by_profile = (
                self.network.filling(self.site, time, self._flow, boundary, demand)
                for demand in (max(reading, 0.0), profiled)
            )
            self._balance.observe(volume, by_meter, by_profile, seconds)

    def _heads_at(self, raw: Measurements, rest_head: Array, seconds: float) -> HeadsAt:
        """The heads that this scan should show, as a function of the flows since the last."""

        def modelled(flow: Array) -> Array:
            return self.heads.heads_after(rest_head, self._field.per_well(flow), seconds)

        if self.heads.started:
            return modelled
        # Nothing is learned yet, and rest heads tend to be wrong together.
        off = raw.head - modelled(np.nan_to_num(raw.flow))
        common = np.median(off[np.isfinite(off)]) if np.isfinite(off).any() else 0.0
        return lambda flow: modelled(flow) + common

    def _validated_pumps(
        self,
        raw: Measurements,
        available: Array,
        rest_head: Array,
        boundary: Boundary,
        seconds: float,
        observed: float,
    ) -> _PumpValues:
        """Validate the speeds and the flows against each other and the wells' heads."""
        field, speeds, flows = self._field, self._sensors[Signal.SPEED], self._sensors[Signal.FLOW]
        heads, ordered = self._heads_at(raw, rest_head, seconds), raw.setting * available
        read = PumpReadings(
            speed=np.where(speeds.expected | np.isfinite(raw.speed), speeds.in_range(raw.speed), ordered),
            flow=flows.in_range(raw.flow),
            head=field.at_pumps(self._sensors[Signal.HEAD].in_range(raw.head)),
        )
        checks = self._pumps.check_meters(
            read,
            self._flow,
            heads,
            lambda flow: self.heads.spread_after(field.per_well(flow), seconds),
            boundary,
            observed,
        )
        speed = np.maximum(speeds.validate(raw.speed, np.zeros_like(raw.speed), observed, checks.speeds), 0.0)
        drive = np.where(speeds.expected, speed, ordered)
        # A pump can turn with no flow, so a meter at zero is not called frozen.
        flowing = np.where(raw.flow == 0, 0.0, drive * field.max_flow)
        measured = np.maximum(flows.validate(raw.flow, flowing, observed, checks.flows), 0.0)
        failed = np.isnan(measured)
        flow = np.where(failed, self._flow, measured)
        filled = self._pumps.by_curves(flow, failed & ~self.unmetered.pumps, drive, heads, boundary)
        return _PumpValues(speed, measured, filled)

    def _learn_from_heads(
        self, raw: Measurements, rest_head: Array, flow: Array, speed: Array, seconds: float
    ) -> tuple[Array, Array]:
        """Update the head filter. Returns the uncorrected model's heads, and the valid measured heads."""
        uncorrected, self._modelled = self.heads.heads(rest_head)
        cross_check = self._pumps.check_heads(raw.head, self._modelled, flow, speed)
        good = self._head_checks.validate(raw.head, uncorrected, self._modelled, cross_check, seconds)
        if self._head_checks.confirmed_jump.any():
            self.heads.accept_jump(self._head_checks.confirmed_jump)
            self._modelled = self.heads.heads(rest_head).corrected
        if self.errors.is_ending(raw.time) and self.heads.flows_are_settled:
            self.errors.forecast.add_head_error(good - uncorrected - self.heads.forecast_correction())
        self.heads.observe(good - self._modelled)
        return uncorrected, good

    def _advance_pumping(self, flow: Array, time: float, seconds: float, *, was_outage: bool) -> None:
        """Add each well's `flow` since the last scan to the pumping history."""
        if not self.heads.started or (was_outage and seconds > _SHORT_OUTAGE * self.site.control.step):
            share = self._field.per_well(self._field.max_flow) / max(self._field.max_flow.sum(), _NO_FLOW)
            self.heads.cover_unmeasured(
                flow, share * float(self.site.demand.means(time, WEEK, 1)[0]), seconds
            )
            self.errors.abandon_forecast()
        else:
            self.heads.advance(flow, seconds)

    def _contradicts_setting(self, flow: Array, setting: Array, lift: Array) -> Mask:
        """Which pumps' measured flows are far from what their settings should give."""
        missed = np.abs(flow - self.wear.flows_at(np.isfinite(flow + setting), setting, lift))
        return np.asarray(missed > _CONTRADICTING_SHARE * self._field.max_flow)

    def _filled_speed(self, speed: Array, flow: Array, lift: Array) -> Array:
        if not np.isnan(speed).any():
            return speed
        by_curve = np.nan_to_num(self._field.curves.setting(flow, lift / self.wear.head_factor))
        return np.where(np.isnan(speed), np.clip(by_curve, 0.0, 1.0), speed)

    def conditions(self) -> Conditions:
        """The forecast for the present step and those after it, with all the learned corrections."""
        assert self.estimate is not None
        site, now = self.site, self.estimate
        self.heads.update_for_plan()
        self.demand.follow_profile(site.demand, now.measured.time)
        rest = from_now(site, now.measured.time)
        offset = self._head_checks.safer_offset - self._further_drawdown
        # The forecast begins with a whole step. In the part that has passed, the flows are the present ones.
        passed = self.heads.response_gain * (1 - rest.first_share) * self._field.per_well(now.flow)
        free_head = self.heads.free_heads(rest.free_head) + offset
        free_head[1:] -= self._field.pulse[1:] @ passed
        conditions = replace(
            rest,
            free_head=free_head,
            outlet_head=rest.outlet_head + self.network.outlet_offset,
            pressure_offset=self.network.pressure_offset,
            demand=self.demand.corrected(rest.demand, rest.start, site.control.step),
            volume=now.volume,
            correction=Correction(self.heads.response_gain, self.heads.extra_loss, self.wear.head_factor),
            running=now.running,
            margins=self.errors.margins(),
        )
        if not abs(rest.start - self.errors.forecast.start) < _SAME_STEP:  # also if the start is NaN
            self.errors.forecast.begin(conditions, now.measured.volume)
            self.heads.begin_forecast()
        return conditions

    def obstacle(self, out_of_service: Mask) -> str | None:
        """Why the measurements are too poor to control by, if they are."""
        if self.network.failure:
            return f"The model cannot follow the measured flows: {self.network.failure}"
        in_use = self._field.at_points(self._field.per_well((~out_of_service).astype(float))) > 0
        needed = {
            Signal.HEAD: in_use | self._head_checks.limited,
            Signal.FLOW: ~out_of_service,
            Signal.SPEED: ~out_of_service & self.unmetered.pumps,
            Signal.TANK_LEVEL: np.ones(len(self.site.tanks), dtype=bool),
        }
        for signal, places in needed.items():
            if reason := self._sensors[signal].obstacle(places, self.site.safety):
                return reason
        return None

    def findings(self) -> Iterator[Finding]:
        for signal, sensors in self._sensors.items():
            kept = signal in (Signal.AVAILABILITY, Signal.OUTLET_HEAD)
            used = ["its last good value is used" if kept else "the model's is used"] * len(sensors.names)
            for point in np.flatnonzero(self._head_checks.safer_offset) if signal is Signal.HEAD else ():
                used[point] = "nothing can tell whether that is true, so the reading is used, being the safer"
            yield from sensors.findings(used)
        yield from self.unmetered.findings()
        yield from self.wear.findings()

    def take_over(self, old: "Observer") -> None:
        """Copy what `restore` leaves out, because after a restart the first scan makes it anew."""
        self.estimate, self._further_drawdown = old.estimate, old._further_drawdown
        self.unmetered.take_over(old.unmetered)

    def _parts(self) -> dict[str, tuple[Stored, set[str]]]:
        """Each saved part by its key, with the `SiteDigests` that must be unchanged for it to be restored."""
        errors, heads, scans = self.errors, {"layout", "step", "heads"}, {"layout", "scaling"}
        return {
            "heads": (self.heads, heads),
            "head_errors": (errors.head, heads),
            "tank_errors": (errors.volume, {"layout", "step", "demand", "scaling"}),
            "forecast": (errors.forecast, heads | {"demand", "lifts", "scaling"}),
            "demand": (self.demand, {"demand"}),
            "network": (self.network, {"layout", "lifts"}),
            "pumps": (self._pumps, scans),
            "head_checks": (self._head_checks, scans),
            "tanks": (self._tanks, scans),
            "balance": (self._balance, scans | {"demand"}),
            **{f"sensors of {signal}": (of_signal, scans) for signal, of_signal in self._sensors.items()},
        }

    def saved(self) -> dict[str, Any]:
        parts = {name: part.saved() for name, (part, _) in self._parts().items()}
        parts |= {"wear": self.wear.saved(), "unmetered": self.unmetered.saved()}
        return {**super().saved(), **parts, "basis": self._digests.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        """Restore what is still valid for the present site file."""
        unchanged = self._digests.unchanged(saved.get("basis"))
        self.heads.restore_pumping(saved["heads"])
        for name, (part, depends_on) in self._parts().items():
            if name in saved and depends_on <= unchanged:
                part.restore(saved[name])
        if "lifts" in unchanged:
            self.wear.restore(saved["wear"])
            self.unmetered.restore(saved.get("unmetered"))
        if "layout" in unchanged:
            super().restore(saved)
            # A sensor that was good before an edit does not count as bad since the start.
            for signal, of_signal in self._sensors.items():
                of_signal.bad_for = np.array(
                    saved.get(f"sensors of {signal}", {}).get("bad_for", of_signal.bad_for)
                )
