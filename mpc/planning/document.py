"""A plan as `wellmpc plan --json` prints it."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from mpc.config.site import Site
from mpc.planning.plan import Plan
from mpc.units import HOUR


def plan_document(site: Site, plan: Plan, *, dated: bool) -> dict[str, Any]:
    """A plan that is not `dated` starts from its lists' first values rather than at a time."""
    conditions, certificate = plan.conditions, plan.certificate
    return {
        "status": plan.status,
        "energy_kwh": float(plan.energy_kwh.sum()),
        "cost": plan.cost,
        "lower_bound": certificate.lower_bound,
        "epsilon": certificate.epsilon,
        "certified": certificate.lower_bound is not None,
        "reason": certificate.note,
        "start": datetime.fromtimestamp(conditions.start, site.zone).isoformat() if dated else None,
        "step_s": site.control.step,
        "demand_m3_h": (conditions.demand * HOUR).round(9).tolist(),
        "price_per_kwh": conditions.price.tolist(),
        "marginal_cost_per_m3_h": None if plan.marginal_cost is None else plan.marginal_cost.tolist(),
        "storage_m3": None if plan.volume is None else plan.volume.tolist(),
        "given_up": [asdict(entry) for entry in plan.given_up],
        "binding": [asdict(entry) for entry in plan.binding],
        "wells": {
            well.name: {
                "flow_m3_h": (plan.flow[:, i] * HOUR).tolist(),
                "setting": plan.setting[:, i].tolist(),
                "head_m": plan.head[:, i].tolist(),
                "lift_m": plan.lift[:, i].tolist(),
            }
            for i, well in enumerate(site.wells)
        },
        "monitors": {
            monitor.name: {"head_m": plan.head[:, p].tolist()}
            for p, monitor in enumerate(site.monitors, start=len(site.wells))
        },
    }
