"""Seeded synthetic sites. Each is small, and has a day of eight hours, so that hundreds can be run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

HOURS = 8  # that are simulated, and after which demands and prices repeat
LAYOUTS = ("works", "works with a tank", "two works", "tower", "two tanks")
_TYPICAL_FLOW = 60.0  # m³/h from a pump of size 1

Table = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    seed: int
    document: Table  # the site file
    traits: tuple[str, ...]
    restarts: tuple[float, ...]  # hours into the run at which the controller is restarted


def random_trial(seed: int) -> Trial:
    rng = np.random.default_rng([seed, 12])
    layout, wells, size = LAYOUTS[seed % len(LAYOUTS)], int(rng.integers(2, 5)), rng.uniform(0.7, 1.3)
    speed = str(rng.choice(["variable speed", "fixed speed", "mixed speed"], p=[0.5, 0.25, 0.25]))
    load = float(rng.choice([0.25, 0.5, 0.75, 1.1]))
    on_off, is_wrong, restarts = rng.random(3) < [0.25, 0.6, 0.4]
    mean = wells * _TYPICAL_FLOW * size * load
    document: Table = {
        "format": 1,
        "name": f"Synthetic, seed {seed}",
        "control": {"step": "1h", "horizon": HOURS},
        "aquifer": {
            "model": "hantush",
            "transmissivity_m2_s": rng.uniform(0.008, 0.02),
            "storativity": 0.0003,
            "leakage_factor_m": rng.uniform(500, 2000),
        },
        "tariff": {"price_per_kwh": rng.uniform(0.3, 2.0, HOURS // 2).repeat(2).tolist()},
        "pumps": {"fixed": _pump(rng, size, 1.0), "variable": _pump(rng, size, 0.6)},
        "wells": {f"W{n}": _well(rng, n, size, speed) for n in range(wells)},
        "simulator": {"seed": seed, **(_model_error(rng, wells) if is_wrong else {})},
    }
    used = {well["pump"] for well in document["wells"].values()}
    document["pumps"] = {name: pump for name, pump in document["pumps"].items() if name in used}
    document |= _network(rng, layout, wells, lambda share: _demand(rng, share * mean, on_off), mean)
    if is_grouped := rng.random() < 0.2:
        document["groups"] = {"pair": {"wells": ["W0", "W1"], "max_flow_m3_h": 1.5 * _TYPICAL_FLOW * size}}
    flags = {
        "shortage": load > 1,
        "on/off demand": on_off,
        "model error": is_wrong,
        "restarts": restarts,
        "group limit": is_grouped,
    }
    hours = np.sort(rng.integers(2, 2 * HOURS, 2)) / 2 if restarts else np.zeros(0)
    traits = (layout, speed, *(trait for trait, has in flags.items() if has))
    return Trial(seed, document, traits, tuple(hours.tolist()))


def _pump(rng: np.random.Generator, size: float, min_speed: float) -> Table:
    return {
        "flow_m3_h": [size * flow for flow in (0, 25, 50, 70, 95)],
        "head_m": [84, 78, 65, 51, 28],
        "efficiency": [0.05, 0.45, 0.66, 0.69, 0.52],
        "min_speed": min_speed,
        "min_flow_m3_h": 12 * size,
        "min_run": str(rng.choice(["0h", "1h", "2h"])),
        "min_rest": str(rng.choice(["0h", "30min", "2h"])),
    }


def _well(rng: np.random.Generator, number: int, size: float, speed: str) -> Table:
    is_fixed = speed == "fixed speed" or (speed == "mixed speed" and number % 2 == 1)
    return {
        "x_m": 130 * number + rng.uniform(0, 110),
        "y_m": 0,
        "radius_m": 0.2,
        "rest_head_m": 10,
        "min_head_m": 10 - size * rng.uniform(5.5, 11),
        "linear_loss_s_m2": rng.uniform(120, 260),
        "pump": "fixed" if is_fixed else "variable",
    }


def _model_error(rng: np.random.Generator, wells: int) -> Table:
    return {
        "transmissivity_factor": rng.uniform(0.75, 1.3),
        "heterogeneity": float(rng.choice([0.0, 0.3], p=[0.8, 0.2])),  # seldom, since its grid is slow
        "rest_head_shift_m": rng.uniform(-0.7, 0.7),
        "demand_factor": rng.uniform(0.75, 1.25),
        "demand_noise": 0.08,
        "head_noise_m": 0.01,
        "flow_noise": 0.003,
        "wells": {f"W{rng.integers(wells)}": {"pump_head_factor": rng.uniform(0.88, 1.0)}},
    }


def _demand(rng: np.random.Generator, mean: float, on_off: bool) -> list[float]:
    if on_off:
        return [
            1.5 * mean * is_on for is_on in np.roll([1, 1, 1, 0, 1, 1, 0, 0], rng.integers(HOURS)).tolist()
        ]
    wave = np.sin(2 * np.pi * (np.arange(HOURS) / HOURS + rng.random()))
    return list((mean * (1 + rng.uniform(0, 0.5) * wave)).tolist())


def _network(rng: np.random.Generator, layout: str, wells: int, demand: Any, mean: float) -> Table:
    """`demand` makes a profile for a share of the whole."""

    def tank(share: float) -> Table:
        area, level = share * mean * rng.choice([2, 4, 8]) / 4, rng.uniform(1.2, 4.7)
        return {
            "floor_m": 39.0,
            "area_m2": area,
            "min_level_m": 1,
            "max_level_m": 5,
            "initial_level_m": level,
        }

    last = f"W{wells - 1}"
    ends = [(f"W{n}", f"W{rng.integers(n)}") for n in range(1, wells)]
    tables: Table
    if layout == "two works":
        ends += [("W0", "North"), (last, "South")]
        tables = {
            "outlets": {name: {"head_m": 42.0, "demand_m3_h": demand(0.5)} for name in ("North", "South")}
        }
    elif layout == "tower":
        ends += [("W0", "A"), ("A", "B"), (last, "B"), ("B", "Tower")]
        junctions = {name: {"demand_m3_h": demand(0.5), "elevation_m": 12.0} for name in "AB"}
        junctions["A"]["min_pressure_m"] = 26.0
        tables = {"tanks": {"Tower": tank(1.0)}, "junctions": junctions}
    elif layout == "two tanks":
        ends += [("W0", "East"), (last, "West")]
        tables = {"tanks": {name: tank(0.5) | {"demand_m3_h": demand(0.5)} for name in ("East", "West")}}
    else:
        ends += [("W0", "outlet"), *[(last, "outlet")] * int(rng.random() < 0.3)]
        tables = {"outlet": {"head_m": 42.0}, "demand": {"flow_m3_h": demand(1.0)}}
        if layout == "works with a tank":
            most = mean * rng.choice([1.5, 4, 8])
            tables["storage"] = {
                "min_m3": 0.15 * most,
                "max_m3": most,
                "initial_m3": rng.uniform(0.2, 0.95) * most,
            }
    pipes = [
        {
            "from": start,
            "to": end,
            "length_m": rng.uniform(150, 600),
            "diameter_mm": int(rng.choice([200, 250])),
            "hazen_williams_c": 120,
        }
        for start, end in ends
    ]
    return tables | {"pipes": pipes}
