"""`/metrics`, in Prometheus's text format and its base units."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mpc.config.site import Site
from mpc.control.orders import RequestedMode
from mpc.control.quantities import POINTS, QUANTITIES, Axis, value_of
from mpc.control.readiness import readiness
from mpc.control.records import CycleRecord
from mpc.control.status import Mode, Status, WellState
from mpc.web.health import problems
from mpc.web.pumping import Pumping, measured_supply

_PROCESS = ProcessCollector(registry=None)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return _labelled(name, meaning, [], {(): value})


def _labelled(
    name: str, meaning: str, labels: list[str], values: Mapping[tuple[str, ...], float | None]
) -> Metric:
    """A metric with labels. What is not known has no sample, so that it is never averaged in as a number."""
    family = GaugeMetricFamily(f"wellmpc_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None and math.isfinite(value):
            family.add_metric(key, float(value))
    return family


def _each(
    name: str,
    meaning: str,
    labels: list[str],
    keys: Iterable[tuple[str, ...]],
    values: Iterable[float] | None,
) -> Metric:
    return _labelled(name, meaning, labels, {} if values is None else dict(zip(keys, values, strict=True)))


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
        yield from self._wells()
        yield from self._pumps()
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

    def _along(self, axis: Axis, name: str, meaning: str, values: Iterable[float] | None) -> Metric:
        if axis.label is None:
            return _each(name, meaning, [], [()], values)
        return _each(name, meaning, [axis.label], ((one,) for one in axis.names(self.site)), values)

    def _field(self) -> Iterator[Metric]:
        site, status, seen = self.site, self.status, self.status.measurements
        yield _gauge("supply_cubic_meters_per_second", "Measured flow of all wells.", measured_supply(status))
        yield _gauge("demand_cubic_meters_per_second", "Demand now.", status.demand)
        yield _gauge("power_watts", "Power of all pumps.", status.power)
        stored = seen.volume.sum() if seen and site.tanks else None
        yield _gauge("storage_cubic_meters", "Water in all tanks.", stored)
        yield self._along(POINTS, "head_meters", "Measured head.", seen.head if seen else None)
        yield _gauge(
            "model_ready", "1 while margins cover the errors.", readiness(site, status.quantities).ready
        )
        for one in QUANTITIES:
            yield self._along(one.axis, one.metric, one.meaning, value_of(site, one, status.quantities))

    def _wells(self) -> Iterator[Metric]:
        site, last = self.site, self.last
        wells = Pumping.by_pump(site, self.status).by_well(site, self.status)
        factors = [last.head_factor[list(well.pumps)].min() for well in site.wells] if last else None
        for name, meaning, values in (
            ("flow_cubic_meters_per_second", "Measured flow.", wells.flow),
            ("planned_flow_cubic_meters_per_second", "Planned flow.", wells.planned_flow),
            ("pump_head_ratio", "The most worn pump's head over its catalogue curve's.", factors),
        ):
            yield _each(name, meaning, ["well"], ((well.name,) for well in site.wells), values)

    def _pumps(self) -> Iterator[Metric]:
        site, last, pumps = self.site, self.last, Pumping.by_pump(self.site, self.status)
        keys = [(site.wells[pump.well].name, pump.key) for pump in site.pumps]
        for name, meaning, values in (
            ("flow_cubic_meters_per_second", "Measured flow.", pumps.flow),
            ("planned_flow_cubic_meters_per_second", "Planned flow.", pumps.planned_flow),
            ("speed_ratio", "Measured speed over full speed.", pumps.speed),
            (
                "curve_ratio",
                "The pump's head over its catalogue curve's.",
                last.head_factor if last else None,
            ),
        ):
            yield _each(f"pump_{name}", meaning, ["well", "pump"], keys, values)
        states: dict[tuple[str, ...], float] = {
            (*key, state): state == present
            for key, present in zip(keys, pumps.states, strict=True)
            for state in get_args(WellState)
        }
        yield _labelled("pump_state", "1 for the pump's present state.", ["well", "pump", "state"], states)


def render_metrics(site: Site, status: Status, last: CycleRecord | None) -> bytes:
    return generate_latest(_Snapshot(site, status, last))
