"""`/api/status`: the present."""

from dataclasses import asdict

import numpy as np

from mpc.config.site import Site
from mpc.control.orders import Override
from mpc.control.quantities import JUNCTIONS, OUTLETS, POINTS, QUANTITIES, TANKS, value_of
from mpc.control.readiness import readiness
from mpc.control.status import Status
from mpc.physics.network.base import demand_shares
from mpc.units import HOUR
from mpc.web.documents.sections import Document, Sections, outlet_demands, plain
from mpc.web.health import problems
from mpc.web.pumping import Pumping, measured_supply

_LEAST_SUPPLY = 1.0  # m³/h. Less is the meters' noise, and gives no kWh/m³


def _override(override: Override | None) -> Document | None:
    if override is None:
        return None
    value = {"off": None, "setting": override.value, "flow": override.value * HOUR}[override.kind]
    return asdict(override) | {"value": plain(value)}


def _pumping(pumping: Pumping) -> Document:
    return {
        "state": pumping.states,
        "flow_m3_h": plain(pumping.flow * HOUR),
        "speed": plain(pumping.speed, 4),
        "lift_m": plain(pumping.lift),
        "planned_flow_m3_h": plain(pumping.planned_flow * HOUR),
        "planned_setting": plain(pumping.planned_setting, 4),
        "override": [_override(override) for override in pumping.overrides],
    }


def _sections(site: Site, status: Status, pumps: Pumping) -> Document:
    seen, sections = status.measurements, Sections(site)
    sections.add_to_wells(**_pumping(pumps.by_well(site, status)))
    sections.add_to_pumps(**_pumping(pumps))
    sections.add(POINTS, head_m=plain(seen.head if seen else np.full(len(site.points), np.nan)))
    sections.add_limits(status.time)
    sections.add_quantities({one: value_of(site, one, status.quantities) for one in QUANTITIES})
    for axis, reading in ((TANKS, "volume"), (OUTLETS, "outlet_flow"), (JUNCTIONS, "pressure")):
        measured = np.isfinite(getattr(seen, reading)).tolist() if seen else [False] * len(axis.names(site))
        sections.add(axis, measured=measured)
    (shares,) = demand_shares(np.array([[demand.flow.at(status.time) for demand in site.demands]]))
    wanted = [np.nan if n is None else shares[n] * status.demand * HOUR for n in outlet_demands(site)]
    sections.add(OUTLETS, demand_m3_h=plain(wanted))
    return sections.document


def status_document(site: Site, status: Status) -> Document:
    seen, plan, now = status.measurements, status.plan, status.estimate
    pumps = Pumping.by_pump(site, status)
    supply = measured_supply(status) * HOUR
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
        "readiness": asdict(readiness(site, status.quantities)),
        "cycle": status.cycle,
        "epsilon": plain(plan.certificate.epsilon if plan else None, 9),
        "solve_s": plain(status.solve_seconds, 4),
        "supply_m3_h": plain(supply),
        "demand_m3_h": plain(status.demand * HOUR),
        "demand_override": _override(status.demand_override),
        "power_kw": plain(status.power / 1000),
        "kwh_per_m3": plain(status.power / 1000 / supply if supply >= _LEAST_SUPPLY else None, 4),
        "storage_m3": plain(seen.volume.sum() if seen and site.tanks else None),
        "pipe_flow_m3_h": plain(now.pipe_flow * HOUR) if now else [None] * len(site.pipes),
        **_sections(site, status, pumps),
    }
