"""`/metrics`, in Prometheus's text format and its base units."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mpc.config.site import Point, Site
from mpc.control.orders import RequestedMode
from mpc.control.records import CycleRecord
from mpc.control.status import Mode, Status
from mpc.web.documents import planned_now
from mpc.web.health import problems

_PROCESS = ProcessCollector(registry=None)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return _labelled(name, meaning, [], {(): value})


def _labelled(
    name: str, meaning: str, labels: list[str], values: Mapping[tuple[str, ...], float | None]
) -> Metric:
    """What is not known has no sample, so that it is never averaged in as a number."""
    family = GaugeMetricFamily(f"wellmpc_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None and math.isfinite(value):
            family.add_metric(key, float(value))
    return family


def _each(name: str, meaning: str, points: Iterable[Point], values: Iterable[float] | None) -> Metric:
    names = ((point.name,) for point in points)
    return _labelled(name, meaning, ["well"], {} if values is None else dict(zip(names, values, strict=True)))


def _mode(name: str, meaning: str, modes: Iterable[str], current: str) -> Metric:
    return _labelled(name, meaning, ["mode"], {(mode,): mode == current for mode in modes})


@dataclass(frozen=True)
class _Snapshot(Collector):
    site: Site
    status: Status
    last: CycleRecord | None

    def collect(self) -> Iterator[Metric]:
        yield from self._loop()
        yield from self._field()
        yield from _PROCESS.collect()

    def _loop(self) -> Iterator[Metric]:
        status, plan, last = self.status, self.status.plan, self.last
        yield _gauge("healthy", "1 while /healthz passes.", not problems(self.site, status))
        yield _mode("mode", "1 for the actual mode.", get_args(Mode), status.mode)
        yield _mode(
            "requested_mode", "1 for the mode asked for.", get_args(RequestedMode), status.requested_mode
        )
        yield _gauge("data_age_seconds", "Time since the PLC's counter last moved.", status.data_age)
        yield _gauge("step_seconds", "The longest that a cycle should last.", self.site.control.step)
        yield _gauge(
            "cycle_seconds", "How long the last cycle lasted.", last.end - last.start if last else None
        )
        yield _gauge("cycle_age_seconds", "Time since it ended.", status.time - last.end if last else None)
        yield _gauge("solve_seconds", "How long the last solve took.", status.solve_seconds)
        yield _gauge("epsilon", "The plan's certified gap.", plan.certificate.epsilon if plan else None)
        yield _gauge(
            "limits_given_up", "Entries in the plan's given_up.", len(plan.given_up) if plan else None
        )
        overrides = len(status.overrides) + (status.demand_override is not None)
        yield _gauge("overrides", "Overrides in force.", overrides)
        alarms: dict[tuple[str, ...], float] = {(a.kind, a.subject, a.severity): 1 for a in status.alarms}
        yield _labelled("alarm", "1 for each alarm that stands.", ["kind", "subject", "severity"], alarms)
        yield CounterMetricFamily("wellmpc_cycles", "Cycles run.", status.cycle)
        yield CounterMetricFamily(
            "wellmpc_reconnections", "Reconnections to the plant.", status.reconnections
        )
        yield CounterMetricFamily("wellmpc_in_control_seconds", "Time in control.", status.seconds_in_control)

    def _field(self) -> Iterator[Metric]:
        site, status, seen = self.site, self.status, self.status.measurements
        wells, points = site.wells, site.points
        planned, _ = planned_now(site, status)
        yield _gauge("demand_cubic_meters_per_second", "Demand now.", status.demand)
        yield _gauge("power_watts", "Power of all pumps.", status.power)
        yield _gauge(
            "storage_cubic_meters",
            "Water in the tank.",
            seen.volume[0] if seen and len(seen.volume) else None,
        )
        yield _each("flow_cubic_meters_per_second", "Measured flow.", wells, seen.flow if seen else None)
        yield _each("planned_flow_cubic_meters_per_second", "Planned flow.", wells, planned)
        yield _each("head_meters", "Measured head.", points, seen.head if seen else None)
        yield _each(
            "prediction_error_meters", "Measured less predicted head.", points, status.prediction_error
        )
        factors = self.last.head_factor if self.last else None
        yield _each("pump_head_ratio", "The pump's head over its catalogue curve's.", wells, factors)


def render_metrics(site: Site, status: Status, last: CycleRecord | None) -> bytes:
    return generate_latest(_Snapshot(site, status, last))
