"""From each scan's measurements to the best knowledge of the field."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpc.control.alarms import Finding
from mpc.control.estimation.demand import DemandLearner
from mpc.control.estimation.head_filter import HeadEstimator
from mpc.control.estimation.network import NetworkEstimator
from mpc.control.estimation.prediction_errors import ErrorTracker
from mpc.control.estimation.sensors import sensors_of
from mpc.control.estimation.unmetered import UnmeteredFlows
from mpc.control.estimation.wear import PumpWear
from mpc.control.signals import Measurements
from mpc.physics.boundary import Boundary
from mpc.physics.field import Correction, Field
from mpc.planning.conditions import Conditions, from_now
from mpc.units import WEEK, Array, Mask, format_duration

_TURNING_SPEED = 0.02
_FLOWING_SHARE = 0.02
_CLEAR_FLOW_SHARE = 0.1  # more than a meter's drift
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
    plain_head: Array  # by the site file's model alone
    running: Mask
    flow_belies_setting: Mask  # only where there is no speed to compare
    available: Mask
    power: float
    demand: float
    volume: Array  # per tank
    outlet_head: Array
    outlet_flow: Array
    pressure: Array  # per junction with a limit
    pipe_flow: Array  # by the model


class Observer:
    def __init__(self, field: Field) -> None:
        self.site = site = field.site
        self._field = field
        self.heads, self.wear, self.demand = HeadEstimator(field), PumpWear(field), DemandLearner(site.zone)
        self.errors = ErrorTracker(field)
        self.estimate: Estimate | None = None
        self._sensors = sensors_of(field)
        self._turning = np.array([max(_TURNING_SPEED, pump.type.min_speed / 2) for pump in site.pumps])
        self.unmetered = UnmeteredFlows(field, self.wear)
        self._modelled = np.full(len(site.points), np.nan)
        self.network = NetworkEstimator(field)
        self._first_volume = np.array([tank.initial_volume for tank in site.tanks])
        self._tank_gain: Array = np.zeros(
            len(site.tanks)
        )  # inflow less demand, summed: what a level should follow
        paired = {index for pair in site.head_differences for index in (pair.higher, pair.lower)}
        self._limited = np.array(
            [bool(p.min_head or p.max_head) or index in paired for index, p in enumerate(site.points)]
        )

    def scan(self, raw: Measurements, seconds: float, *, unseen: bool) -> Estimate:
        """`seconds` have passed since the last scan; `unseen` if they were an outage."""
        site, sensors, last, largest = self.site, self._sensors, self.estimate, self._field.max_flow
        field = self._field
        if unseen:
            for kind in sensors.values():
                kind.forget()
        watched = 0.0 if unseen else seconds
        middle = raw.time - watched / 2

        profiled = site.demand.at(middle)
        implausible = raw.demand < _FLOWING_SHARE * profiled
        demand = float(sensors["demand"].screen(np.array([raw.demand]), np.zeros(1), watched, implausible)[0])
        self.demand.observe(demand - profiled, raw.time, watched)
        drawn = profiled if math.isnan(demand) else demand
        measured_outlet = sensors["outlet head"].screen(raw.outlet_head, 0 * raw.outlet_head, watched)
        was_in_tanks = last.volume if last else np.where(np.isnan(raw.volume), self._first_volume, raw.volume)
        boundary = self.network.boundary(site, middle, measured_outlet, drawn, was_in_tanks.clip(0))

        still = np.zeros_like(raw.flow)
        speed = np.maximum(sensors["speed"].screen(raw.speed, still, watched), 0.0)
        available = sensors["availability"].screen(raw.available, still, watched)
        drive = np.where(sensors["speed"].expected, speed, raw.setting * available)
        # A pump can turn with no flow, so a meter at zero is judged by the well's head instead.
        flowing = np.where(raw.flow == 0, 0.0, drive * largest)
        measured_flow = np.maximum(
            sensors["flow"].screen(raw.flow, flowing, watched, self._dead_meters(raw)), 0.0
        )
        flow = self._filled_flow(measured_flow, drive, boundary)
        screened = replace(raw, flow=measured_flow, speed=speed, available=available)
        flow = self.unmetered.filled(flow, screened, last, self._modelled, boundary, watched)
        flow = np.where((speed < self._turning) & (flow < _CLEAR_FLOW_SHARE * largest), 0.0, flow)
        running = (speed >= self._turning) | (flow > _FLOWING_SHARE * largest)

        self._remember(field.per_well(flow), raw.time, seconds, unseen=unseen)
        rest_head = np.array([point.rest_head.at(middle) for point in site.points])
        plain, self._modelled = self.heads.heads(rest_head)
        measured_head = sensors["head"].screen(raw.head, plain, watched)
        if self.errors.is_ending(raw.time) and self.heads.flows_are_settled:
            self.errors.forecast.add_head_error(measured_head - plain - self.heads.forecast_correction())
        self.heads.observe(measured_head - self._modelled)
        head = np.where(np.isnan(measured_head), self._modelled, measured_head)
        pipes = self.network.state(flow, replace(boundary, running=running[None]))
        lift = pipes.outputs.discharge[0] - field.at_pumps(head)
        trusted = np.isfinite(field.at_pumps(measured_head)) & (available == 1)
        self.wear.observe(measured_flow, speed, np.where(trusted, lift, np.nan), watched)

        gained = pipes.outputs.filling[0] * watched
        self._tank_gain = self._tank_gain + gained
        volume = sensors["tank level"].screen(raw.volume, self._tank_gain, watched)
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
            plain_head=plain,
            running=running,
            flow_belies_setting=self._belied(
                np.where(np.isnan(speed), measured_flow, np.nan), raw.setting, lift
            ),
            available=np.where(np.isnan(available), last.available if last else False, available == 1),
            power=float(np.maximum(power, 0.0).sum()),
            demand=drawn,
            volume=np.where(np.isnan(volume), np.maximum(boundary.volume + gained, 0.0), volume),
            outlet_head=boundary.outlet_head[0],
            outlet_flow=np.where(np.isnan(outlet_flow), pipes.outlet_flow[0], outlet_flow),
            pressure=np.where(
                np.isnan(pressure), pipes.outputs.pressure[0] + self.network.pressure_offset, pressure
            ),
            pipe_flow=pipes.pipe_flow[0],
        )
        return self.estimate

    def _remember(self, flow: Array, time: float, seconds: float, *, unseen: bool) -> None:
        # A short outage hides too little to doubt the past anew.
        if unseen and (self.estimate is None or seconds > self.site.control.step / 4):
            share = self._field.per_well(self._field.max_flow) / max(self._field.max_flow.sum(), 1e-9)
            self.heads.bridge(flow, share * float(self.site.demand.means(time, WEEK, 1)[0]), seconds)
            self.errors.abandon_forecast()
        else:
            self.heads.advance(flow, seconds)

    def _dead_meters(self, raw: Measurements) -> Mask | bool:
        """A flow that has dropped to nothing, while the pump turns and the well's head has not risen."""
        if (last := self.estimate) is None:
            return False
        field, largest = self._field, self._field.max_flow
        dropped = (raw.flow < _FLOWING_SHARE * largest) & (last.flow > 2 * _CLEAR_FLOW_SHARE * largest)
        least_rise = 0.25 * np.diagonal(field.fall_in_step()[field.well_of]) * last.flow
        return np.asarray(
            dropped & (raw.speed > self._turning) & (field.at_pumps(raw.head - self._modelled) < least_rise)
        )

    def _belied(self, flow: Array, setting: Array, lift: Array) -> Mask:
        missed = np.zeros_like(flow)
        for pump in map(int, np.flatnonzero(np.isfinite(flow + setting))):
            missed[pump] = abs(flow[pump] - self.wear.flow_at(pump, setting[pump], lift[pump]))
        return np.asarray(missed > 3 * _CLEAR_FLOW_SHARE * self._field.max_flow)

    def _filled_flow(self, measured: Array, speed: Array, boundary: Boundary) -> Array:
        last, failed = self.estimate, np.isnan(measured)
        flow = np.where(failed, last.flow if last else 0.0, measured)
        if last is not None and failed.any():
            lift = self.network.state(flow, boundary).outputs.discharge[0] - self._field.at_pumps(last.head)
            for pump in map(int, np.flatnonzero(failed & np.isfinite(speed))):
                by_curve = self.wear.flow_at(pump, speed[pump], lift[pump])
                # Halfway, since the lift in turn depends on the flow.
                flow[pump] = (flow[pump] + by_curve) / 2 if speed[pump] > _TURNING_SPEED else 0.0
        return flow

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
        rest = from_now(site, now.measured.time)
        conditions = replace(
            rest,
            free_head=self.heads.free_heads(rest.free_head),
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

    def distrust(self, out_of_service: Mask) -> str | None:
        """Why the measurements are too poor to control by, if they are."""
        safety, sensors = self.site.safety, self._sensors
        if self.network.failure:
            return f"The model cannot follow the measured flows: {self.network.failure}"
        in_use = self._field.at_points(self._field.per_well((~out_of_service).astype(float))) > 0
        needed = {
            "head": in_use | self._limited,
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
            yield from kind.findings("its last good value is used" if kept else "the model's is used")
        yield from self.unmetered.findings()
        for pump, factor in zip(self.site.pumps, self.wear.head_factor, strict=True):
            if factor < _WORN_FACTOR:
                text = (
                    f"{pump.name}: the pump gives {factor:.0%} of its curve's head; check it and its valves"
                )
                yield Finding("pump_worn", pump.name, "warning", text)

    def take_over(self, old: "Observer") -> None:
        """What `restore` leaves out. A sensor that is bad does not count as bad since the start."""
        self.estimate = old.estimate
        self.heads.take_over(old.heads)
        self.unmetered.take_over(old.unmetered)
        for signal, kind in self._sensors.items():
            kind.bad_for, kind.scans_bad = old._sensors[signal].bad_for, old._sensors[signal].scans_bad

    def saved(self) -> dict[str, Any]:
        return {
            "heads": self.heads.saved(),
            "wear": self.wear.saved(),
            "demand": self.demand.saved(),
            "unmetered": self.unmetered.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.heads.restore(saved["heads"])
        self.wear.restore(saved["wear"])
        self.demand.restore(saved["demand"])
        self.unmetered.restore(saved.get("unmetered"))
