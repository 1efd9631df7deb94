"""Seeded, synthetic sites and closed-loop conditions: random trees, curves and limits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpc.config.load import parse_site
from mpc.physics.field import Correction
from mpc.planning.conditions import at_rest


def _pump(rng, size, lift, real):
    points = int(rng.integers(2, 9))
    share = np.linspace(rng.choice([0.0, 0.0, 0.25]), 1, points)
    shutoff = lift * (rng.uniform(1.6, 3) if rng.random() < 0.85 else rng.uniform(0.9, 1.4))
    heads = shutoff * (1 - 0.15 * share - rng.uniform(0.3, 0.7) * share**2 + rng.normal(0, 0.012, points))
    heads = np.sort(heads)[::-1]
    law = "affinity" if real or rng.random() < 0.7 else "proportional"
    if law == "affinity" and points > 3 and rng.random() < 0.2:
        heads[1] = heads[0]
    last = size * rng.uniform(0.5, 1.5)
    best = rng.uniform(0.55, 0.82)
    pump = {
        "flow_m3_h": (last * share).tolist(),
        "head_m": heads.tolist(),
        "efficiency": best,
        "speed_law": law,
    }
    if real:
        if points > 3:
            pump["efficiency"] = np.maximum(best * (1 - (1 - share / 0.7) ** 2), 0.05).tolist()
        pump |= {
            "min_speed": float(rng.choice([0, 0.6, 0.75])),
            "min_flow_m3_h": last * float(rng.choice([0.05, 0.25])),
        }
    return pump


def _add_limits(site, rng, size, hours, steps):
    """Returns the mean demand that they were chosen for."""
    wells = len(site["wells"])
    if rng.random() < 0.3:
        site["monitors"]["M1"]["min_head_m"] = site["monitors"]["M1"]["rest_head_m"] - rng.uniform(0.1, 4)
    if rng.random() < 0.3:
        at_rest_by = site["monitors"]["M1"]["rest_head_m"] - site["monitors"]["M2"]["rest_head_m"]
        site["head_differences"] = [
            {"higher": "M1", "lower": "M2", "min_m": at_rest_by - rng.uniform(0, 0.3)}
        ]
    mean = wells * size * rng.uniform(0.1, 0.6)
    if rng.random() < 0.25:
        members = [f"W{i}" for i in range((wells + 1) // 2)]
        limit = (
            {"max_flow_m3_h": 0.5 * mean}
            if rng.random() < 0.5
            else {"max_volume_m3": 0.4 * mean * hours * steps}
        )
        site["groups"] = {"G": {"wells": members} | limit}
    if rng.random() < 0.5:
        site["tariff"] = {"price_per_kwh": np.exp(rng.normal(0, 0.4, 4)).tolist()}
    if rng.random() < 0.4:
        tank = mean * hours * rng.uniform(1, 6)
        site["storage"] = {"min_m3": 0.2 * tank, "max_m3": tank, "initial_m3": 0.6 * tank}
    return mean


def random_document(seed, *, real=False, most_wells=7, most_steps=12):
    rng = np.random.default_rng(seed)
    wells, steps = int(rng.integers(1, most_wells + 1)), int(rng.integers(1, most_steps + 1))
    hours = float(rng.choice([0.25, 1, 6]))
    size, lift = float(rng.choice([8, 70, 400])), rng.uniform(15, 60)
    per_m = size / 3600 / rng.uniform(1, 6)  # a well's flow per metre of its own drawdown
    aquifer = {
        "model": "theis",
        "transmissivity_m2_s": 1.2 * per_m,
        "storativity": 10 ** rng.uniform(-4.3, -2),
    }
    if rng.random() < 0.3:
        aquifer |= {"model": "hantush", "leakage_factor_m": rng.uniform(200, 2000)}
    pumps = {f"P{n}": _pump(rng, size, lift, real) for n in range(3)}
    if real:
        for pump in pumps.values():
            pump |= {key: f"{hours * rng.integers(0, 4):g}h" for key in ("min_run", "min_rest")}
    spread = rng.choice([100, 600])

    def point():
        return {
            "x_m": rng.uniform(-spread, spread),
            "y_m": rng.uniform(-spread, spread),
            "rest_head_m": rng.uniform(9, 11),
        }

    site = {"wells": {}, "pipes": [], "monitors": {"M1": point(), "M2": point()}}
    parents = [int(rng.integers(-1, i)) for i in range(wells)]
    behind = np.ones(wells)
    for i in reversed(range(wells)):
        if parents[i] >= 0:
            behind[parents[i]] += behind[i]
    for i in range(wells):
        well = point() | {
            "radius_m": 0.2,
            "pump": f"P{rng.integers(3)}",
            "linear_loss_s_m2": rng.uniform(0, 2) / per_m,
        }
        if rng.random() < 0.6:
            well["quadratic_loss_s2_m5"] = rng.uniform(0, 3) / (size / 3600) ** 2
        if rng.random() < 0.3:
            well["min_head_m"] = well["rest_head_m"] - rng.uniform(2, 14)
        if rng.random() < 0.15:
            well["max_flow_m3_h"] = size * rng.uniform(0.4, 1)
        site["wells"][f"W{i}"] = well
        bore = 1000 * np.sqrt(behind[i] * size / 3600 / rng.uniform(0.6, 2) * 4 / np.pi)
        pipe = {"from": f"W{i}", "to": f"W{parents[i]}" if parents[i] >= 0 else "outlet", "diameter_mm": bore}
        pipe |= {"length_m": bore * rng.uniform(0.3, 4), "minor_loss": float(rng.choice([0, 3]))}
        site["pipes"].append(
            pipe | ({"hazen_williams_c": 120} if rng.random() < 0.6 else {"roughness_mm": 0.2})
        )
    mean = _add_limits(site, rng, size, hours, steps)
    return site | {
        "format": 1,
        "control": {"step": f"{hours:g}h", "horizon": steps},
        "outlet": {"head_m": 10 + lift},
        "aquifer": aquifer,
        "pumps": pumps,
        "demand": {"flow_m3_h": (mean * rng.uniform(0.6, 1.4, 4)).tolist()},
    }


def random_site(seed, **options):
    return parse_site(random_document(seed, **options), Path("random.toml"))


def awkward_conditions(site, rng, start=0.0):
    """What a closed loop may hand over: overrides, trips, a wrong model, a tank or heads out of bounds."""
    now = at_rest(site, start)
    steps, wells = now.fixed_flow.shape
    most = np.array([well.max_flow for well in site.wells])
    kind = (
        rng.choice(6, wells, p=[0.6, 0.08, 0.08, 0.08, 0.08, 0.08])
        if rng.random() < 0.9
        else rng.integers(1, 5, wells)
    )
    lasts = np.arange(steps)[:, None] < rng.integers(1, 2 * steps + 1, wells)
    flow = np.select(
        [kind == 1, kind == 2, kind == 3], [0 * most, *(most * rng.uniform(0, 1.3, (2, wells)))], np.nan
    )
    losses = np.array([well.linear_loss for well in site.wells])
    return replace(
        now,
        free_head=now.free_head
        - rng.choice([0, 1, 6]) * np.exp(-np.arange(steps) / rng.uniform(1, 20))[:, None],
        demand=now.demand * rng.choice([0, 1e-4, 1, 1, 1, 4]),
        price=now.price
        * rng.choice([1, 1e4, 1e-3])
        * (rng.choice([1, 0, -0.3], steps) if rng.random() < 0.2 else 1),
        volume=np.array([tank.max_volume * rng.choice([0, 0.1, 0.5, 1, 1.1]) for tank in site.tanks]),
        correction=Correction(
            rng.uniform(0.6, 1.6), losses * rng.uniform(-0.5, 1, wells), rng.uniform(0.8, 1.05, wells)
        ),
        fixed_flow=np.where(lasts | (kind == 3), flow, np.nan),
        fixed_setting=np.where(lasts & (kind == 4), rng.uniform(0.3, 1, wells), np.nan),
        uncontrolled=kind == 3,
        running=rng.random(wells) < 0.5,
        held_for=site.control.step * rng.integers(0, 5, wells).astype(float),
    )
