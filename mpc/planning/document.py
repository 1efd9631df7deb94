"""A plan as `wellmpc plan --json` prints it."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from mpc.config.site import Site
from mpc.physics.field import of_wells
from mpc.planning.plan import Plan
from mpc.planning.reasons import reasons
from mpc.units import HOUR


def plan_document(site: Site, plan: Plan, *, dated: bool) -> dict[str, Any]:
    """A plan that is not `dated` starts from its lists' first values rather than at a time."""
    conditions, certificate, network = plan.conditions, plan.certificate, plan.state.network
    flow, setting, lift = of_wells(site, plan.flow, plan.setting, plan.lift)
    return {
        "status": plan.status,
        "energy_kwh": float(plan.energy_kwh.sum()),
        "cost": plan.cost,
        "lower_bound": certificate.lower_bound,
        "epsilon": certificate.epsilon,
        "certified": certificate.lower_bound is not None,
        "search_finished": plan.search_finished,
        "reason": certificate.note,
        "start": datetime.fromtimestamp(conditions.start, site.zone).isoformat() if dated else None,
        "step_s": site.control.step,
        "demand_m3_h": (conditions.demand * HOUR).round(9).tolist(),
        "price_per_kwh": conditions.price.tolist(),
        "marginal_cost_per_m3_h": None if plan.marginal_cost is None else plan.marginal_cost.tolist(),
        "storage_m3": plan.volume.sum(axis=1).tolist() if site.tanks else None,
        "reasons": reasons(plan),
        "given_up": [asdict(entry) for entry in plan.given_up],
        "binding": [asdict(entry) for entry in plan.binding],
        "wells": {
            well.name: {
                "flow_m3_h": (flow[:, i] * HOUR).tolist(),
                "setting": setting[:, i].tolist(),
                "head_m": plan.head[:, i].tolist(),
                "lift_m": lift[:, i].tolist(),
                "pumps": {
                    site.pumps[pump].key: {
                        "flow_m3_h": (plan.flow[:, pump] * HOUR).tolist(),
                        "setting": plan.setting[:, pump].tolist(),
                        "lift_m": plan.lift[:, pump].tolist(),
                    }
                    for pump in well.pumps
                },
            }
            for i, well in enumerate(site.wells)
        },
        "monitors": {
            monitor.name: {"head_m": plan.head[:, p].tolist()}
            for p, monitor in enumerate(site.monitors, start=len(site.wells))
        },
        "tanks": {
            tank.name: {"level_m": (volume / tank.area).tolist(), "volume_m3": volume.tolist()}
            for tank, volume in zip(site.tanks, plan.volume.T, strict=True)
            if tank.area
        },
        "outlets": {
            outlet.name: {"flow_m3_h": (inflow * HOUR).tolist()}
            for outlet, inflow in zip(site.outlets, network.outlet_flow.T, strict=True)
        },
        "junctions": {
            junction.name: {"pressure_m": pressure.tolist()}
            for junction, pressure in zip(site.junctions, network.outputs.pressure.T, strict=True)
        },
    }
