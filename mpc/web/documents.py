"""The JSON API's documents: users' units, POSIX times, and null for what is not known."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpc.config.series import Series
from mpc.config.site import Site
from mpc.config.tree import wells_behind
from mpc.control.orders import Override
from mpc.control.records import AuditEntry, CycleRecord
from mpc.control.status import Status
from mpc.physics.field import Field
from mpc.planning.explain import summary
from mpc.planning.plan import Plan
from mpc.units import HOUR, Array
from mpc.web.health import problems
from mpc.web.layout import node_places

Document = dict[str, Any]


def plain(values: ArrayLike | None, digits: int = 3) -> Any:
    """A number, or lists of them, as JSON can hold it."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array.round(digits) + 0.0, np.array(None)).tolist()


def _by_name(items: Sequence[Any], **columns: Sequence[Any]) -> Document:
    return {item.name: {key: values[i] for key, values in columns.items()} for i, item in enumerate(items)}


def _points(site: Site, heads: dict[str, Sequence[Any]], **pumped: Sequence[Any]) -> Document:
    """`wells` and `monitors`, from columns per point and per well."""
    beyond = {key: values[len(site.wells) :] for key, values in heads.items()}
    return {"wells": _by_name(site.wells, **pumped, **heads), "monitors": _by_name(site.monitors, **beyond)}


def _limits(limits: Sequence[Series | None], times: Sequence[float]) -> list[Any]:
    return [None if limit is None else plain([limit.at(time) for time in times]) for limit in limits]


def _limit_now(limits: Sequence[Series | None], time: float) -> Any:
    return plain([math.nan if limit is None else limit.at(time) for limit in limits])


def site_document(site: Site) -> Document:
    tank, points = site.storage, site.points
    return {
        "name": site.name,
        "timezone": site.control.timezone,
        "step_s": site.control.step,
        "horizon": site.control.horizon,
        "stale_after_s": site.scan_timeout,
        "tariff": site.tariff and {"currency": site.tariff.currency},
        "storage": tank and {"min_m3": tank.min_volume, "max_m3": tank.max_volume},
        # Lists, because a JavaScript object would reorder wells whose names are numbers.
        "wells": [{"name": w.name, "x_m": w.x, "y_m": w.y, "pump": w.pump.name} for w in site.wells],
        "monitors": [{"name": point.name, "x_m": point.x, "y_m": point.y} for point in site.monitors],
        "junctions": [
            {"name": name, "x_m": plain(place[0]), "y_m": plain(place[1])}
            for name, place in node_places(site).items()
            if all(name != well.name for well in site.wells)
        ],
        "pipes": [{"from": pipe.start, "to": pipe.end} for pipe in site.pipes],
        "head_differences": [
            {"higher": points[pair.higher].name, "lower": points[pair.lower].name}
            for pair in site.head_differences
        ],
        "pumps": {
            pump.name: {
                "flow_m3_h": plain(np.array(pump.flow) * HOUR),
                "head_m": plain(pump.head),
                "speed_law": pump.speed_law,
            }
            for pump in (well.pump for well in site.wells)
        },
    }


def planned_now(site: Site, status: Status) -> tuple[Array, Array]:
    """Each well's planned flow and setting; NaN if there is no plan, or it has run out."""
    if (plan := status.plan) is not None:
        step = max(0, int((status.time - plan.conditions.start) // site.control.step))
        if step < len(plan.flow):
            return plan.flow[step], plan.setting[step]
    unknown = np.full(len(site.wells), np.nan)
    return unknown, unknown


def _override(override: Override | None) -> Document | None:
    if override is None:
        return None
    value = {"off": None, "setting": override.value, "flow": override.value * HOUR}[override.kind]
    return asdict(override) | {"value": plain(value)}


def status_document(field: Field, status: Status) -> Document:
    site, seen, plan = field.site, status.measurements, status.plan
    planned_flow, planned_setting = planned_now(site, status)
    no_wells, no_points = np.full(len(site.wells), np.nan), np.full(len(site.points), np.nan)
    flow, speed, head = (seen.flow, seen.speed, seen.head) if seen else (no_wells, no_wells, no_points)
    supply = float(flow.sum()) * HOUR
    found = problems(site, status)
    return {
        "time": status.time,
        "mode": status.mode,
        "requested_mode": status.requested_mode,
        "reason": status.reason,
        "healthy": not found,
        "problems": found,
        "data_age_s": plain(status.data_age),
        "stale": site.is_stale(status.data_age),
        "alarms": [asdict(alarm) for alarm in status.alarms],
        "cycle": status.cycle,
        "epsilon": plain(plan.certificate.epsilon if plan else None, 9),
        "solve_s": plain(status.solve_seconds, 4),
        "supply_m3_h": plain(supply),
        "demand_m3_h": plain(status.demand * HOUR),
        "demand_override": _override(status.demand_override),
        "power_kw": plain(status.power / 1000),
        # Below 1 m³/h the flow is the meters' noise.
        "kwh_per_m3": plain(status.power / 1000 / supply if supply >= 1 else None, 4),
        "storage_m3": plain(seen.volume[0] if seen and site.tanks else None),
        "pipe_flow_m3_h": plain([flow[wells].sum() * HOUR for wells in wells_behind(site)]),
        "min_difference_m": _limit_now([pair.minimum for pair in site.head_differences], status.time),
        **_points(
            site,
            {
                "head_m": plain(head),
                "min_head_m": _limit_now([point.min_head for point in site.points], status.time),
                "max_head_m": _limit_now([point.max_head for point in site.points], status.time),
                "prediction_error_m": plain(
                    no_points if status.prediction_error is None else status.prediction_error
                ),
            },
            state=status.well_states or ["unknown"] * len(site.wells),
            flow_m3_h=plain(flow * HOUR),
            speed=plain(speed, 4),
            lift_m=plain(status.estimate.lift if status.estimate else np.full(len(site.wells), np.nan)),
            planned_flow_m3_h=plain(planned_flow * HOUR),
            planned_setting=plain(planned_setting, 4),
            override=[_override(status.overrides.get(well.name)) for well in site.wells],
        ),
    }


def plan_document(site: Site, plan: Plan | None) -> Document | None:
    if plan is None:
        return None
    given = plan.conditions

    def limits(table: Array) -> list[Any]:
        return [plain(column) if np.isfinite(column).any() else None for column in table.T]

    return {
        "start": given.start,
        "status": plan.status,
        "energy_kwh": plain(plan.energy_kwh.sum()),
        "cost": plain(plan.cost),
        "lower_bound": plain(plan.certificate.lower_bound),
        "epsilon": plain(plan.certificate.epsilon, 9),
        "certificate_note": plan.certificate.note,
        "supply_m3_h": plain(plan.flow.sum(axis=1) * HOUR),
        "demand_m3_h": plain(given.demand * HOUR),
        "price_per_kwh": plain(given.price, 6),
        "storage_m3": plain(plan.volume.sum(axis=1) if site.tanks else None),
        "min_difference_m": plain(given.min_difference.T),
        "given_up_in_words": summary(plan.given_up),
        "given_up": [asdict(entry) | {"amount": plain(entry.amount)} for entry in plan.given_up],
        "binding": [
            asdict(entry) | {"marginal_cost": plain(entry.marginal_cost, 6)} for entry in plan.binding
        ],
        **_points(
            site,
            {
                "head_m": plain(plan.head.T),
                "min_head_m": limits(given.min_head),
                "max_head_m": limits(given.max_head),
            },
            flow_m3_h=plain(plan.flow.T * HOUR),
            setting=plain(plan.setting.T, 4),
        ),
    }


def history_document(site: Site, cycles: Sequence[CycleRecord]) -> Document:
    flow = np.reshape([record.flow for record in cycles], (-1, len(site.wells))) * HOUR
    head = np.reshape([record.head for record in cycles], (-1, len(site.points)))
    ends = [record.end for record in cycles]
    return {
        "start": [record.start for record in cycles],
        "end": ends,
        "mode": [record.mode for record in cycles],
        "supply_m3_h": plain(flow.sum(axis=1)),
        "demand_m3_h": plain([record.demand * HOUR for record in cycles]),
        "price_per_kwh": plain([record.price for record in cycles], 6),
        "energy_kwh": plain([record.energy_kwh for record in cycles]),
        "storage_m3": plain([record.volume for record in cycles]),
        "min_difference_m": _limits([pair.minimum for pair in site.head_differences], ends),
        **_points(
            site,
            {
                "head_m": plain(head.T),
                "min_head_m": _limits([point.min_head for point in site.points], ends),
                "max_head_m": _limits([point.max_head for point in site.points], ends),
            },
            flow_m3_h=plain(flow.T),
        ),
    }


def audit_document(entries: Sequence[AuditEntry]) -> list[Document]:
    return [asdict(entry) for entry in entries]
