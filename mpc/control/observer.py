"""From each scan's measurements to the best knowledge of the field."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpc.config.series import step_start
from mpc.config.site import Site
from mpc.config.units import HOUR, WEEK, Array, Mask, format_duration
from mpc.control.alarms import Finding
from mpc.control.demand import DemandLearner
from mpc.control.estimator import HeadEstimator
from mpc.control.screening import Sensors
from mpc.control.signals import Measurements
from mpc.control.wear import PumpWear
from mpc.physics.field import Correction, Field
from mpc.planning.conditions import Conditions, at_rest

_TURNING_SPEED = 0.02
_FLOWING_SHARE = 0.02
_WORN_FACTOR = 0.8


@dataclass(frozen=True, eq=False)
class Estimate:
    """The field at one scan. `measured` has NaN for what was rejected; the rest has the gaps filled."""

    measured: Measurements
    flow: Array
    speed: Array  # by the pump's curve where there is no feedback
    head: Array
    plain_head: Array  # by the site file's model alone
    running: Mask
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
        self._sensors = _sensors(field)
        paired = {index for pair in site.head_differences for index in (pair.higher, pair.lower)}
        self._limited = np.array(
            [bool(p.min_head or p.max_head) or index in paired for index, p in enumerate(site.points)]
        )

    def scan(self, raw: Measurements, seconds: float, *, unseen: bool) -> Estimate:
        """`seconds` have passed since the last scan; `unseen` if they were an outage."""
        site, sensors, last = self.site, self._sensors, self.estimate
        if unseen:
            for kind in sensors.values():
                kind.forget()
        watched = 0.0 if unseen else seconds
        middle = raw.time - watched / 2

        def single(signal: str, value: float) -> float:
            return float(sensors[signal].screen(np.array([value]), np.zeros(1), watched)[0])

        still = np.zeros_like(raw.flow)
        speed = np.clip(sensors["speed"].screen(raw.speed, still, watched), 0.0, None)
        available = sensors["availability"].screen(raw.available, still, watched)
        drive = np.where(sensors["speed"].expected, speed, raw.setting * available)
        measured_flow = np.maximum(
            sensors["flow"].screen(raw.flow, drive * self._field.max_flow, watched), 0.0
        )
        demand, volume = single("demand", raw.demand), single("tank level", raw.volume)
        measured_outlet = single("outlet head", raw.outlet_head)
        outlet_head = _first_known(measured_outlet, last.outlet_head if last else site.outlet_head)
        flow = self._filled_flow(measured_flow, drive, outlet_head)
        flow = np.where((speed < _TURNING_SPEED) & (flow < _FLOWING_SHARE * self._field.max_flow), 0.0, flow)

        if unseen:
            share = self._field.max_flow / max(self._field.max_flow.sum(), 1e-9)
            self.heads.bridge(flow, share * float(site.demand.means(raw.time, WEEK, 1)[0]), seconds)
        else:
            self.heads.advance(flow, seconds)
        plain, modelled = self.heads.heads(np.array([point.rest_head.at(middle) for point in site.points]))
        measured_head = sensors["head"].screen(raw.head, plain, watched)
        self.heads.observe(measured_head - modelled)
        head = np.where(np.isnan(measured_head), modelled, measured_head)
        lift = self._field.lifts(flow, head, outlet_head)
        trusted = np.isfinite(measured_head[: len(flow)]) & (available == 1)
        self.wear.observe(measured_flow, speed, np.where(trusted, lift, np.nan), watched)

        profiled = site.demand.at(middle)
        self.demand.observe(demand - profiled, raw.time, watched)
        drawn = _first_known(demand, profiled)
        running = np.where(
            np.isnan(speed), flow > _FLOWING_SHARE * self._field.max_flow, speed > _TURNING_SPEED
        )
        filled_speed = np.where(np.isnan(speed), self._speed_by_curve(flow * running, lift), speed)
        power = np.where(np.isnan(raw.power), self._field.power(flow, lift, filled_speed), raw.power)
        self.estimate = Estimate(
            measured=replace(
                raw,
                head=measured_head,
                flow=measured_flow,
                speed=speed,
                demand=demand,
                volume=volume,
                outlet_head=measured_outlet,
            ),
            flow=flow,
            speed=filled_speed,
            head=head,
            plain_head=plain,
            running=running,
            available=np.where(np.isnan(available), last.available if last else False, available == 1),
            power=float(np.maximum(power, 0.0).sum()),
            demand=drawn,
            volume=_first_known(volume, last.volume + (flow.sum() - drawn) * watched if last else math.nan),
            outlet_head=outlet_head,
        )
        return self.estimate

    def _filled_flow(self, measured: Array, speed: Array, outlet_head: float) -> Array:
        last, failed = self.estimate, np.isnan(measured)
        flow = np.where(failed, last.flow if last else 0.0, measured)
        if last is not None and failed.any():
            lift = self._field.lifts(flow, last.head, outlet_head)
            for well in np.flatnonzero(failed & np.isfinite(speed)):
                by_curve = self.wear.flow_at(int(well), speed[well], lift[well])
                # Halfway, since the lift in turn depends on the flow.
                flow[well] = (flow[well] + by_curve) / 2 if speed[well] > _TURNING_SPEED else 0.0
        return flow

    def _speed_by_curve(self, flow: Array, lift: Array) -> Array:
        if not self._sensors["speed"].bad_for.any():
            return np.zeros_like(flow)
        return np.clip(np.nan_to_num(self._field.settings(flow, lift / self.wear.head_factor)), 0.0, 1.0)

    def conditions(self) -> Conditions:
        """The present step and those after it, as now known."""
        assert self.estimate is not None
        site, now = self.site, self.estimate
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
            if bad.sum() > max(
                safety.max_bad_share * (kind.expected & matters).sum(), safety.max_bad_share > 0
            ):
                return f"{bad.sum()} {signal} measurements are bad at once"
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

    def saved(self) -> dict[str, Any]:
        return {"heads": self.heads.saved(), "wear": self.wear.saved(), "demand": self.demand.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.heads.restore(saved["heads"])
        self.wear.restore(saved["wear"])
        self.demand.restore(saved["demand"])


def _first_known(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


def _tagged(site: Site, signal: str, names: list[str]) -> Mask:
    owners = {tag.owner or "" for tag in site.tags or () if tag.signal == signal}
    return np.array([name in owners for name in names])


def _sensors(field: Field) -> dict[str, Sensors]:
    """Ranges are what is physically possible, with room for a wrong model."""
    site, safety = field.site, field.site.safety
    points, wells, plant = [p.name for p in site.points], [w.name for w in site.wells], [""]
    rest = np.array([point.rest_head.at(point.rest_head.opening(0.0)) for point in site.points])
    reach = max(float(curve.full_speed_head(np.zeros(1))[0]) for curve in field.curves)
    largest = np.array([curve.flows[-1] for curve in field.curves])
    tank = site.storage.max_volume if site.storage else np.inf
    kinds = (
        Sensors(
            "head",
            points,
            _tagged(site, "head", points),
            (np.minimum(site.outlet_head - 1.2 * reach, rest - 10.0), rest + 30.0),
            jump=safety.max_head_jump_m,
            rate=safety.max_head_rate_m_h / HOUR,
            frozen=safety.frozen_head_m,
        ),
        Sensors(
            "flow",
            wells,
            _tagged(site, "flow", wells),
            (-0.1 * largest, 1.5 * largest),
            jump=0.4 * largest,
            frozen=0.1 * largest,
            scans_to_believe=3,
        ),
        Sensors("speed", wells, _tagged(site, "setting_feedback", wells), (-0.05, 1.25)),
        Sensors("availability", wells, _tagged(site, "available", wells), (0.0, 1.0)),
        Sensors("demand", plant, _tagged(site, "demand", plant), (-0.02 * largest.sum(), 5 * largest.sum())),
        Sensors(
            "tank level",
            plant,
            np.array([site.storage is not None]),
            (-0.05 * tank, 1.5 * tank),
            jump=0.05 * tank,
            rate=2 * largest.sum(),
        ),
        Sensors(
            "outlet head",
            plant,
            _tagged(site, "outlet_head", plant),
            (site.outlet_head - reach / 2, site.outlet_head + reach / 2),
            jump=5.0,
            scans_to_believe=3,
        ),
    )
    return {kind.signal: kind for kind in kinds}
