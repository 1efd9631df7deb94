"""From each scan's measurements to the best knowledge of the field."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpc.config.series import step_start
from mpc.control.alarms import Finding
from mpc.control.estimation.demand import DemandLearner
from mpc.control.estimation.head_filter import HeadEstimator
from mpc.control.estimation.sensors import sensors_of
from mpc.control.estimation.wear import PumpWear
from mpc.control.signals import Measurements
from mpc.physics.field import Correction, Field
from mpc.planning.conditions import Conditions, at_rest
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
    flow: Array
    speed: Array  # by the pump's curve where there is no feedback
    head: Array
    plain_head: Array  # by the site file's model alone
    running: Mask
    flow_belies_setting: Mask  # only where there is no speed to compare
    available: Mask
    power: float
    demand: float
    volume: float
    outlet_head: float


class Observer:
    def __init__(self, field: Field) -> None:
        self.site = site = field.site
        self._field = field
        self.heads, self.wear, self.demand = HeadEstimator(field), PumpWear(field), DemandLearner(site.zone)
        self.estimate: Estimate | None = None
        self._sensors = sensors_of(field)
        self._turning = np.array([max(_TURNING_SPEED, well.pump.min_speed / 2) for well in site.wells])
        self._modelled = np.full(len(site.points), np.nan)
        self._tank_gain = 0.0  # inflow less demand, summed: what the tank's level should follow
        paired = {index for pair in site.head_differences for index in (pair.higher, pair.lower)}
        self._limited = np.array(
            [bool(p.min_head or p.max_head) or index in paired for index, p in enumerate(site.points)]
        )

    def scan(self, raw: Measurements, seconds: float, *, unseen: bool) -> Estimate:
        """`seconds` have passed since the last scan; `unseen` if they were an outage."""
        site, sensors, last, largest = self.site, self._sensors, self.estimate, self._field.max_flow
        if unseen:
            for kind in sensors.values():
                kind.forget()
        watched = 0.0 if unseen else seconds
        middle = raw.time - watched / 2

        def single(signal: str, value: float, reference: float = 0.0, implausible: bool = False) -> float:
            return float(
                sensors[signal].screen(np.array([value]), np.array([reference]), watched, implausible)[0]
            )

        measured_outlet = single("outlet head", raw.outlet_head[0])
        outlet_head = _first_known(measured_outlet, last.outlet_head if last else site.outlet_head)
        still = np.zeros_like(raw.flow)
        speed = np.maximum(sensors["speed"].screen(raw.speed, still, watched), 0.0)
        available = sensors["availability"].screen(raw.available, still, watched)
        drive = np.where(sensors["speed"].expected, speed, raw.setting * available)
        # A pump can turn with no flow, so a meter at zero is judged by the well's head instead.
        flowing = np.where(raw.flow == 0, 0.0, drive * largest)
        measured_flow = np.maximum(
            sensors["flow"].screen(raw.flow, flowing, watched, self._dead_meters(raw)), 0.0
        )
        flow = self._filled_flow(measured_flow, drive, outlet_head)
        flow = np.where((speed < self._turning) & (flow < _CLEAR_FLOW_SHARE * largest), 0.0, flow)
        running = (speed >= self._turning) | (flow > _FLOWING_SHARE * largest)

        self._remember(flow, raw.time, seconds, unseen=unseen)
        plain, self._modelled = self.heads.heads(
            np.array([point.rest_head.at(middle) for point in site.points])
        )
        measured_head = sensors["head"].screen(raw.head, plain, watched)
        self.heads.observe(measured_head - self._modelled)
        head = np.where(np.isnan(measured_head), self._modelled, measured_head)
        lift = self._field.lifts(flow, head, outlet_head)
        trusted = np.isfinite(measured_head[: len(flow)]) & (available == 1)
        self.wear.observe(measured_flow, speed, np.where(trusted, lift, np.nan), watched)

        profiled = site.demand.at(middle)
        demand = single("demand", raw.demand, implausible=raw.demand < _FLOWING_SHARE * profiled)
        self.demand.observe(demand - profiled, raw.time, watched)
        drawn = _first_known(demand, profiled)
        gained = (flow.sum() - drawn) * watched
        self._tank_gain += gained
        volume = single("tank level", raw.volume[0] if site.tanks else math.nan, self._tank_gain)

        filled_speed = self._filled_speed(speed, flow * running, lift)
        power = np.where(np.isnan(raw.power), self._field.power(flow, lift, filled_speed), raw.power)
        self.estimate = Estimate(
            measured=replace(
                raw,
                head=measured_head,
                flow=measured_flow,
                speed=speed,
                demand=demand,
                volume=np.full(len(site.tanks), volume),
                outlet_head=np.array([measured_outlet]),
            ),
            flow=flow,
            speed=filled_speed,
            head=head,
            plain_head=plain,
            running=running,
            flow_belies_setting=self._belied(
                np.where(np.isnan(speed), measured_flow, np.nan), raw.setting, lift
            ),
            available=np.where(np.isnan(available), last.available if last else False, available == 1),
            power=float(np.maximum(power, 0.0).sum()),
            demand=drawn,
            volume=_first_known(volume, max(last.volume + gained, 0.0) if last else math.nan),
            outlet_head=outlet_head,
        )
        return self.estimate

    def _remember(self, flow: Array, time: float, seconds: float, *, unseen: bool) -> None:
        # A short outage hides too little to doubt the past anew.
        if unseen and (self.estimate is None or seconds > self.site.control.step / 4):
            share = self._field.max_flow / max(self._field.max_flow.sum(), 1e-9)
            self.heads.bridge(flow, share * float(self.site.demand.means(time, WEEK, 1)[0]), seconds)
        else:
            self.heads.advance(flow, seconds)

    def _dead_meters(self, raw: Measurements) -> Mask | bool:
        """A flow that has dropped to nothing, while the pump turns and the well's head has not risen."""
        if (last := self.estimate) is None:
            return False
        wells, largest = len(raw.flow), self._field.max_flow
        dropped = (raw.flow < _FLOWING_SHARE * largest) & (last.flow > 2 * _CLEAR_FLOW_SHARE * largest)
        least_rise = 0.25 * (self._field.linear_loss + np.diagonal(self._field.pulse[0])) * last.flow
        return np.asarray(
            dropped & (raw.speed > self._turning) & ((raw.head - self._modelled)[:wells] < least_rise)
        )

    def _belied(self, flow: Array, setting: Array, lift: Array) -> Mask:
        missed = np.zeros_like(flow)
        for well in map(int, np.flatnonzero(np.isfinite(flow + setting))):
            missed[well] = abs(flow[well] - self.wear.flow_at(well, setting[well], lift[well]))
        return np.asarray(missed > 3 * _CLEAR_FLOW_SHARE * self._field.max_flow)

    def _filled_flow(self, measured: Array, speed: Array, outlet_head: float) -> Array:
        last, failed = self.estimate, np.isnan(measured)
        flow = np.where(failed, last.flow if last else 0.0, measured)
        if last is not None and failed.any():
            lift = self._field.lifts(flow, last.head, outlet_head)
            for well in map(int, np.flatnonzero(failed & np.isfinite(speed))):
                by_curve = self.wear.flow_at(well, speed[well], lift[well])
                # Halfway, since the lift in turn depends on the flow.
                flow[well] = (flow[well] + by_curve) / 2 if speed[well] > _TURNING_SPEED else 0.0
        return flow

    def _filled_speed(self, speed: Array, flow: Array, lift: Array) -> Array:
        if not np.isnan(speed).any():
            return speed
        by_curve = np.nan_to_num(self._field.settings(flow, lift / self.wear.head_factor))
        return np.where(np.isnan(speed), np.clip(by_curve, 0.0, 1.0), speed)

    def conditions(self) -> Conditions:
        """The present step and those after it, as now known."""
        assert self.estimate is not None
        site, tank, now = self.site, self.site.storage, self.estimate
        self.heads.flush()
        rest = at_rest(site, step_start(now.measured.time, site.control.step, site.zone))
        return replace(
            rest,
            free_head=self.heads.free_heads(rest.free_head),
            outlet_head=now.outlet_head,
            demand=self.demand.corrected(rest.demand, rest.start, site.control.step),
            volume=None if rest.volume is None else _first_known(now.volume, rest.volume),
            correction=Correction(self.heads.response_gain, self.heads.extra_loss, self.wear.head_factor),
            running=now.running,
            tank_margin=site.safety.tank_margin * (tank.max_volume - tank.min_volume) if tank else 0.0,
        )

    def distrust(self, out_of_service: Mask) -> str | None:
        """Why the measurements are too poor to control by, if they are."""
        safety, sensors = self.site.safety, self._sensors
        in_use = np.concatenate([~out_of_service, np.zeros(len(self.site.monitors), dtype=bool)])
        needed = {
            "head": in_use | self._limited,
            "flow": ~out_of_service,
            "tank level": np.ones(1, dtype=bool),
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
        for well, factor in zip(self.site.wells, self.wear.head_factor, strict=True):
            if factor < _WORN_FACTOR:
                text = (
                    f"{well.name}: the pump gives {factor:.0%} of its curve's head; check it and its valves"
                )
                yield Finding("pump_worn", well.name, "warning", text)

    def take_over(self, old: "Observer") -> None:
        """What `restore` leaves out. A sensor that is bad does not count as bad since the start."""
        self.estimate = old.estimate
        self.heads.take_over(old.heads)
        for signal, kind in self._sensors.items():
            kind.bad_for, kind.scans_bad = old._sensors[signal].bad_for, old._sensors[signal].scans_bad

    def saved(self) -> dict[str, Any]:
        return {"heads": self.heads.saved(), "wear": self.wear.saved(), "demand": self.demand.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.heads.restore(saved["heads"])
        self.wear.restore(saved["wear"])
        self.demand.restore(saved["demand"])


def _first_known(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
