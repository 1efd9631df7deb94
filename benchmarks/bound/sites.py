"""Tiny synthetic sites, from a seed. Flows are in m³/h here, as in a site file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpc.config.load import parse_site
from mpc.planning.conditions import Conditions, at_rest
from mpc.units import HOUR, Array, Mask

_SHAPES = ((1, 3), (2, 1), (2, 2), (2, 2), (2, 3), (3, 1), (3, 2), (3, 2), (4, 1))  # wells, steps


@dataclass(frozen=True, eq=False)
class TinySite:
    """Well i has pump type i, and pipe i leads from it toward the outlet. A step is an hour."""

    document: dict[str, Any]
    running: Mask  # before the first step
    held_hours: Array  # since each pump last started or stopped
    imposed_flow: Array  # (step, pump); NaN where there is no override

    def conditions(self) -> Conditions:
        now = at_rest(parse_site(self.document, Path("tiny.toml")), 0.0, from_opening=True)
        return replace(
            now, running=self.running, held_for=self.held_hours * HOUR, fixed_flow=self.imposed_flow / HOUR
        )


def _pump(rng: np.random.Generator, lift: float, kind: str) -> dict[str, Any]:
    points, last = int(rng.integers(3, 8)), rng.uniform(50, 110)
    share = np.linspace(rng.choice([0.0, 0.0, 0.2]), 1, points)
    heads = 1 - 0.15 * share - rng.uniform(0.4, 0.65) * share**2 + rng.normal(0, 0.012, points)
    best = rng.uniform(0.6, 0.8)
    pump = {
        "flow_m3_h": (last * share).tolist(),
        "head_m": (lift * rng.uniform(1.5, 2.4) * np.sort(heads)[::-1]).tolist(),
        "efficiency": best,
        "speed_law": "proportional" if kind != "fixed" and rng.random() < 0.15 else "affinity",
    }
    if kind == "ideal":
        return pump
    if rng.random() < 0.85:
        efficiency = best * (1 - (1 - share / rng.uniform(0.55, 0.8)) ** 2) * rng.uniform(0.95, 1, points)
        pump["efficiency"] = np.maximum(efficiency, 0.05 * (share > 0)).tolist()
    return pump | {
        "min_speed": 1.0 if kind == "fixed" else float(rng.choice([0, 0.6, 0.75])),
        "min_flow_m3_h": last * float(rng.choice([0.05, 0.25])),
        "min_run": f"{rng.choice([0, 0, 2, 3])}h",
        "min_rest": f"{rng.choice([0, 0, 2])}h",
        "start_cost": float(rng.choice([0, 0, 0.5, 3])),
    }


def _well(rng: np.random.Generator, index: int) -> dict[str, Any]:
    well = {
        "x_m": 40.0 * index + rng.uniform(0, 20),
        "y_m": rng.uniform(-1, 1) * rng.choice([10, 300]),
        "radius_m": 0.2,
        "rest_head_m": rng.uniform(9, 11),
        "pump": f"P{index}",
        "linear_loss_s_m2": rng.uniform(20, 300),
        "quadratic_loss_s2_m5": rng.choice([0, 1]) * rng.uniform(0, 6000),
    }
    if rng.random() < 0.25:
        well["min_head_m"] = well["rest_head_m"] - rng.uniform(5, 14)
    if rng.random() < 0.15:
        well["max_flow_m3_h"] = rng.uniform(40, 80)
    return well


def _works_and_bill(rng: np.random.Generator, wells: list[str], steps: int, mean: float) -> dict[str, Any]:
    tables: dict[str, Any] = {"tariff": {"price_per_kwh": np.exp(rng.normal(0, 0.4, steps)).tolist()}}
    if rng.random() < 0.25:
        tables["tariff"] |= {
            "peak_per_kw": rng.uniform(0.2, 2),
            "initial_peak_kw": rng.uniform(0, 0.2) * mean,
        }
    if rng.random() < 0.5:
        size = mean * rng.uniform(1, 4)
        tables["storage"] = {"min_m3": 0.2 * size, "max_m3": size, "initial_m3": 0.5 * size}
    if rng.random() < 0.25:
        steady = {"min_flow_m3_h": 0.5 * mean, "max_change_m3_h_per_h": mean * rng.uniform(0.1, 0.6)}
        tables["groups"] = {"filters": {"wells": wells} | steady}
    return tables


def tiny_site(seed: int) -> TinySite:
    rng = np.random.default_rng(seed)
    wells, steps = _SHAPES[rng.integers(len(_SHAPES))]
    names, lift = [f"W{i}" for i in range(wells)], rng.uniform(15, 50)
    mixes = (["ideal"], ["variable"], ["variable"], ["variable"], ["fixed"], ["variable", "fixed"])
    kinds = rng.choice(mixes[rng.integers(len(mixes))], wells)
    mean = 80 * wells * rng.uniform(0.1, 0.6)
    pipes = [
        {
            "from": name,
            "to": ["outlet", *names][rng.integers(i + 1)],
            "length_m": rng.uniform(50, 500),
            "diameter_mm": float(rng.choice([150, 200, 250])),
            "hazen_williams_c": 120,
        }
        for i, name in enumerate(names)
    ]
    document = {
        "format": 1,
        "control": {"step": "1h", "horizon": steps},
        "outlet": {"head_m": 10 + lift},
        "demand": {"flow_m3_h": (mean * rng.uniform(0.7, 1.3, steps)).tolist()},
        "aquifer": {
            "model": "theis",
            "transmissivity_m2_s": 10 ** rng.uniform(-2.5, -1.8),
            "storativity": 10 ** rng.uniform(-4, -3),
        },
        "pumps": {f"P{i}": _pump(rng, lift, kind) for i, kind in enumerate(kinds)},
        "wells": {name: _well(rng, i) for i, name in enumerate(names)},
        "pipes": pipes,
    } | _works_and_bill(rng, names, steps, mean)
    imposed_flow = np.full((steps, wells), np.nan)
    if wells > 1 and kinds[0] != "fixed" and rng.random() < 0.15:
        imposed_flow[0, 0] = rng.choice([0.0, 35.0])
    return TinySite(document, rng.random(wells) < 0.4, rng.choice([1.0, 9.0, 9.0], wells), imposed_flow)
