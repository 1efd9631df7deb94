"""From each scan's measurements to the best knowledge of the field."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpc.control.alarms import Finding
from mpc.control.estimation.demand import DemandLearner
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
from mpc.control.estimation.sensors import sensors_of
from mpc.control.estimation.site_digests import SiteDigests
from mpc.control.estimation.stored import Stored
from mpc.control.estimation.tank_balance import TankBalance
from mpc.control.estimation.tanks import TankLevels
from mpc.control.estimation.unmetered import UnmeteredFlows
from mpc.control.estimation.wear import PumpWear
from mpc.control.signals import Measurements
from mpc.physics.boundary import Boundary
from mpc.physics.field import Correction, Field
from mpc.planning.conditions import Conditions, from_now
from mpc.units import WEEK, Array, Mask, format_duration

_WORN_FACTOR = 0.8
_SCANS_TO_DISTRUST = 5


@dataclass(frozen=True, eq=False)
class Estimate:
    """The field at one scan. `measured` has NaN for what was rejected; the rest has the gaps filled."""

    measured: Measurements
    flow: Array  # per pump
    lift: Array
    speed: Array  # by the pump's curve where there is no feedback
    head: Array
    modelled_head: Array  # by the corrected model
    uncorrected_head: Array  # by the site file's model alone
    running: Mask
    flow_contradicts_setting: Mask  # only where there is no speed to compare
    available: Mask
    power: float
    demand: float
    volume: Array  # per tank
    outlet_head: Array
    outlet_flow: Array
    pressure: Array  # per junction with a limit
    pipe_flow: Array  # by the model


class Observer(Stored):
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
        self._head_checks = HeadChecks(site, self._sensors["head"])
        self._tanks, self._balance = TankLevels(site, self._sensors["tank level"]), TankBalance(site)
        self._flow: Array = np.zeros(len(site.pumps))
        self._available: Mask = np.zeros(len(site.pumps), dtype=bool)
        self._digests = SiteDigests.of(site)

    def scan(self, raw: Measurements, seconds: float, *, was_outage: bool) -> Estimate:
        """`seconds` have passed since the last scan; `was_outage` if they were an outage."""
        site, field, sensors = self.site, self._field, self._sensors
        watched = seconds
        # A sensor may be as late as a short outage, so that hides nothing.
        if was_outage and seconds > site.safety.sensor_lag:
            watched = 0.0
            self._balance.forget()
            for kind in sensors.values():
                kind.after_outage(seconds)
        middle = raw.time - watched / 2
        rest_head = np.array([point.rest_head.at(middle) for point in site.points])

        profiled = site.demand.at(middle)
        demand = self._screened_demand(raw, profiled, watched)
        drawn = max(profiled + self.demand.expected_excess(middle) if math.isnan(demand) else demand, 0.0)
        measured_outlet = sensors["outlet head"].screen(raw.outlet_head, 0 * raw.outlet_head, watched)
        was_in_tanks = self._tanks.before_scan(raw.volume)
        boundary = self.network.boundary(site, middle, measured_outlet, drawn, was_in_tanks)

        available = sensors["availability"].screen(raw.available, np.zeros_like(raw.flow), watched)
        self._available = np.where(np.isnan(available), self._available, available == 1)
        speed, measured_flow, flow = self._pump_flows(raw, available, rest_head, boundary, seconds, watched)
        screened = replace(raw, flow=measured_flow, speed=speed, available=available)
        flow = self.unmetered.filled(flow, screened, self.estimate, self._modelled, boundary, watched)
        turning, largest = self._pumps.turning_speed, field.max_flow
        self._flow = flow = np.where((speed < turning) & (flow < CLEAR_FLOW_SHARE * largest), 0.0, flow)
        running = (speed >= turning) | (flow > FLOWING_SHARE * largest)
        boundary = replace(boundary, running=running[None])
        pipes = self.network.state(flow, boundary)
        self._pumps.discharge = pipes.outputs.discharge[0]

        self._remember(field.per_well(flow), raw.time, seconds, was_outage=was_outage)
        plain, good_head = self._learn_from_heads(raw, rest_head, measured_flow, speed, watched)
        measured_head = np.where(self._head_checks.heeded != 0, raw.head, good_head)
        head = np.where(np.isnan(measured_head), self._modelled, measured_head)
        lift = pipes.outputs.discharge[0] - field.at_pumps(head)
        trusted = np.isfinite(field.at_pumps(good_head)) & (available == 1)
        self.wear.observe(measured_flow, speed, np.where(trusted, lift, np.nan), watched)

        volume = self._tanks.screen(raw.volume, pipes.outputs.filling[0], watched)
        self._draw_up_balance(raw.demand, profiled, middle, volume, boundary, watched)
        self.errors.observe(raw.time, flow, volume, seconds)
        pressure = sensors["pressure"].screen(raw.pressure, pipes.outputs.pressure[0], watched)
        self.network.observe_pressure(pressure - pipes.outputs.pressure[0], watched)
        outlet_flow = sensors["outlet flow"].screen(raw.outlet_flow, pipes.outlet_flow[0], watched)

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
            uncorrected_head=plain,
            running=running,
            flow_contradicts_setting=self._belied(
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
        )
        return self.estimate

    def _screened_demand(self, raw: Measurements, profiled: float, seconds: float) -> float:
        sensors, reading = self._sensors["demand"], np.array([raw.demand])
        levels_known = not self._sensors["tank level"].bad.any()
        possible = float(sensors.in_range(reading)[0])
        opinion = self._balance.opinion(possible, profiled, levels_known=levels_known)
        demand = float(sensors.screen(reading, np.zeros(1), seconds, opinion)[0])
        excess = self._balance.excess_to_learn(possible, profiled, believed=math.isfinite(demand))
        self.demand.observe(excess, raw.time, seconds)
        return demand

    def _draw_up_balance(
        self, reading: float, profiled: float, time: float, volume: Array, boundary: Boundary, seconds: float
    ) -> None:
        if self._balance.is_disputed(float(self._sensors["demand"].in_range(np.array(reading))), profiled):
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

    def _pump_flows(
        self,
        raw: Measurements,
        available: Array,
        rest_head: Array,
        boundary: Boundary,
        seconds: float,
        watched: float,
    ) -> tuple[Array, Array, Array]:
        """The screened speeds and flows, and the flows with their gaps filled from the pumps' curves."""
        field, speeds, flows = self._field, self._sensors["speed"], self._sensors["flow"]
        heads, ordered = self._heads_at(raw, rest_head, seconds), raw.setting * available
        read = PumpReadings(
            speed=np.where(speeds.expected | np.isfinite(raw.speed), speeds.in_range(raw.speed), ordered),
            flow=flows.in_range(raw.flow),
            head=field.at_pumps(self._sensors["head"].in_range(raw.head)),
        )
        on_flows, on_speeds = self._pumps.of_meters(
            read,
            self._flow,
            heads,
            lambda flow: self.heads.spread_after(field.per_well(flow), seconds),
            boundary,
            watched,
        )
        speed = np.maximum(speeds.screen(raw.speed, np.zeros_like(raw.speed), watched, on_speeds), 0.0)
        drive = np.where(speeds.expected, speed, ordered)
        # A pump can turn with no flow, so a meter at zero is not called frozen.
        flowing = np.where(raw.flow == 0, 0.0, drive * field.max_flow)
        measured = np.maximum(flows.screen(raw.flow, flowing, watched, on_flows), 0.0)
        failed = np.isnan(measured)
        flow = np.where(failed, self._flow, measured)
        return (
            speed,
            measured,
            self._pumps.by_curves(flow, failed & ~self.unmetered.pumps, drive, heads, boundary),
        )

    def _learn_from_heads(
        self, raw: Measurements, rest_head: Array, flow: Array, speed: Array, seconds: float
    ) -> tuple[Array, Array]:
        """The heads by the site file's model alone, and the good ones of those measured."""
        plain, self._modelled = self.heads.heads(rest_head)
        opinion = self._pumps.of_heads(raw.head, self._modelled, flow, speed)
        good = self._head_checks.screen(raw.head, plain, self._modelled, opinion, seconds)
        if self._head_checks.leap.any():
            self.heads.accept_leap(self._head_checks.leap)
            self._modelled = self.heads.heads(rest_head)[1]
        if self.errors.is_ending(raw.time) and self.heads.flows_are_settled:
            self.errors.forecast.add_head_error(good - plain - self.heads.forecast_correction())
        self.heads.observe(good - self._modelled)
        return plain, good

    def _remember(self, flow: Array, time: float, seconds: float, *, was_outage: bool) -> None:
        # A short outage hides too little to doubt the past anew.
        if not self.heads.started or (was_outage and seconds > self.site.control.step / 4):
            share = self._field.per_well(self._field.max_flow) / max(self._field.max_flow.sum(), 1e-9)
            self.heads.bridge(flow, share * float(self.site.demand.means(time, WEEK, 1)[0]), seconds)
            self.errors.abandon_forecast()
        else:
            self.heads.advance(flow, seconds)

    def _belied(self, flow: Array, setting: Array, lift: Array) -> Mask:
        missed = np.abs(flow - self.wear.flows_at(np.isfinite(flow + setting), setting, lift))
        return np.asarray(missed > 3 * CLEAR_FLOW_SHARE * self._field.max_flow)

    def _filled_speed(self, speed: Array, flow: Array, lift: Array) -> Array:
        if not np.isnan(speed).any():
            return speed
        by_curve = np.nan_to_num(self._field.settings(flow, lift / self.wear.head_factor))
        return np.where(np.isnan(speed), np.clip(by_curve, 0.0, 1.0), speed)

    def conditions(self) -> Conditions:
        """The present step and those after it, as now known."""
        assert self.estimate is not None
        site, now = self.site, self.estimate
        self.heads.flush()
        self.demand.follow_profile(site.demand, now.measured.time)
        rest = from_now(site, now.measured.time)
        conditions = replace(
            rest,
            free_head=self.heads.free_heads(rest.free_head) + self._head_checks.heeded,
            outlet_head=rest.outlet_head + self.network.outlet_offset,
            pressure_offset=self.network.pressure_offset,
            demand=self.demand.corrected(rest.demand, rest.start, site.control.step),
            volume=now.volume,
            correction=Correction(self.heads.response_gain, self.heads.extra_loss, self.wear.head_factor),
            running=now.running,
            margins=self.errors.margins(),
        )
        if not abs(rest.start - self.errors.forecast.start) < 1.0:
            self.errors.forecast.begin(conditions, now.measured.volume)
            self.heads.begin_forecast()
        return conditions

    def obstacle(self, out_of_service: Mask) -> str | None:
        """Why the measurements are too poor to control by, if they are."""
        safety, sensors = self.site.safety, self._sensors
        if self.network.failure:
            return f"The model cannot follow the measured flows: {self.network.failure}"
        in_use = self._field.at_points(self._field.per_well((~out_of_service).astype(float))) > 0
        needed = {
            "head": in_use | self._head_checks.limited,
            "flow": ~out_of_service,
            "speed": ~out_of_service & self.unmetered.pumps,
            "tank level": np.ones(len(self.site.tanks), dtype=bool),
        }
        for signal, matters in needed.items():
            kind = sensors[signal]
            bad = kind.bad & matters
            for index in np.flatnonzero(bad & (kind.bad_for > safety.substitute_for)):
                never = np.isinf(kind.bad_for[index])
                span = "since the start" if never else f"for over {format_duration(safety.substitute_for)}"
                return f"{kind.describe(int(index))}, {span}"
            lasting = (bad & (kind.scans_bad >= _SCANS_TO_DISTRUST)).sum()
            if lasting > max(
                safety.max_bad_share * (kind.expected & matters).sum(), safety.max_bad_share > 0
            ):
                return f"{lasting} {signal} measurements are bad at once"
        return None

    def findings(self) -> Iterator[Finding]:
        for signal, kind in self._sensors.items():
            kept = signal in ("availability", "outlet head")
            used = ["its last good value is used" if kept else "the model's is used"] * len(kind.names)
            for point in np.flatnonzero(self._head_checks.heeded) if signal == "head" else ():
                used[point] = "nothing can tell whether that is true, so the reading is used, being the safer"
            yield from kind.findings(used)
        yield from self.unmetered.findings()
        for pump, factor in zip(self.site.pumps, self.wear.head_factor, strict=True):
            if factor < _WORN_FACTOR:
                text = (
                    f"{pump.name}: the pump gives {factor:.0%} of its curve's head; check it and its valves"
                )
                yield Finding("pump_worn", pump.name, "warning", text)

    def take_over(self, old: "Observer") -> None:
        """What `restore` leaves out, since the first scan after a restart makes it anew."""
        self.estimate = old.estimate
        self.unmetered.take_over(old.unmetered)

    def _parts(self) -> dict[str, tuple[Stored, set[str]]]:
        """Each stored part, with the parts of the `SiteDigests` that it rests on."""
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
            **{f"sensors of {signal}": (kind, scans) for signal, kind in self._sensors.items()},
        }

    def saved(self) -> dict[str, Any]:
        parts = {name: part.saved() for name, (part, _) in self._parts().items()}
        parts |= {"wear": self.wear.saved(), "unmetered": self.unmetered.saved()}
        return {**super().saved(), **parts, "basis": self._digests.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        unchanged = self._digests.unchanged(saved.get("basis"))
        self.heads.restore_pumping(saved["heads"])
        for name, (part, basis) in self._parts().items():
            if name in saved and basis <= unchanged:
                part.restore(saved[name])
        if "lifts" in unchanged:
            self.wear.restore(saved["wear"])
            self.unmetered.restore(saved.get("unmetered"))
        if "layout" in unchanged:
            super().restore(saved)
            # A sensor that was good before an edit does not count as bad since the start.
            for signal, kind in self._sensors.items():
                kind.bad_for = np.array(saved.get(f"sensors of {signal}", {}).get("bad_for", kind.bad_for))
