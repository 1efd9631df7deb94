"""`/api/plan`, `/api/history` and `/api/audit`: lists over time."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.quantities import JUNCTIONS, OUTLETS, POINTS, QUANTITIES, of_plan, table_of
from mpc.control.records import AuditEntry, CycleRecord
from mpc.physics.field import of_wells
from mpc.planning.explain import summary
from mpc.planning.plan import Plan
from mpc.planning.reasons import reasons
from mpc.units import HOUR, Array
from mpc.web.documents.sections import Document, Sections, outlet_demands, plain


def _limits(table: Array) -> list[Any]:
    return [plain(column) if np.isfinite(column).any() else None for column in table.T]


def _planned_sections(site: Site, plan: Plan) -> Document:
    given, sections = plan.conditions, Sections(site)
    flow, setting, _ = of_wells(site, plan.flow, plan.setting, plan.lift)
    sections.add_to_wells(flow_m3_h=plain(flow.T * HOUR), setting=plain(setting.T, 4))
    sections.add_to_pumps(flow_m3_h=plain(plan.flow.T * HOUR), setting=plain(plan.setting.T, 4))
    sections.add(
        POINTS,
        head_m=plain(plan.head.T),
        min_head_m=_limits(given.min_head),
        max_head_m=_limits(given.max_head),
    )
    sections.add_quantities(of_plan(site, plan))
    wanted = plain(given.boundary.demand.T * HOUR)
    sections.add(OUTLETS, demand_m3_h=[None if n is None else wanted[n] for n in outlet_demands(site)])
    sections.add(
        JUNCTIONS,
        min_pressure_m=_limits(given.horizon.table(junction.min_pressure for junction in site.junctions)),
        max_pressure_m=_limits(given.horizon.table(junction.max_pressure for junction in site.junctions)),
    )
    return sections.document


def plan_document(site: Site, plan: Plan | None) -> Document | None:
    if plan is None:
        return None
    given = plan.conditions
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
        "given_up_in_words": summary(given, plan.given_up),
        "reasons": reasons(plan),
        "given_up": [asdict(entry) | {"amount": plain(entry.amount)} for entry in plan.given_up],
        "binding": [
            asdict(entry) | {"marginal_cost": plain(entry.marginal_cost, 6)} for entry in plan.binding
        ],
        **_planned_sections(site, plan),
    }


def history_document(site: Site, cycles: Sequence[CycleRecord]) -> Document:
    flow = np.reshape([record.flow for record in cycles], (-1, len(site.pumps))) * HOUR
    head = np.reshape([record.head for record in cycles], (-1, len(site.points)))
    ends, quantities = [record.end for record in cycles], [record.quantities for record in cycles]
    sections = Sections(site)
    sections.add_to_wells(flow_m3_h=[plain(flow[:, well.pumps].sum(axis=1)) for well in site.wells])
    sections.add_to_pumps(flow_m3_h=plain(flow.T))
    sections.add(POINTS, head_m=plain(head.T))
    sections.add_limits(ends)
    sections.add_quantities({quantity: table_of(site, quantity, quantities) for quantity in QUANTITIES})
    return {
        "start": [record.start for record in cycles],
        "end": ends,
        "mode": [record.mode for record in cycles],
        "supply_m3_h": plain(flow.sum(axis=1)),
        "demand_m3_h": plain([record.demand * HOUR for record in cycles]),
        "price_per_kwh": plain([record.price for record in cycles], 6),
        "energy_kwh": plain([record.energy_kwh for record in cycles]),
        "storage_m3": plain([record.volume for record in cycles]),
        **sections.document,
    }


def audit_document(entries: Sequence[AuditEntry]) -> list[Document]:
    return [asdict(entry) for entry in entries]
