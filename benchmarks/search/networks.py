"""Seeded, synthetic networks: fixed-speed pumps, a loop, two tanks, a pressure limit and a limit on starts.

The wells feed junction J0. J0, J1 and J2 form a loop; J1 and J2 each have a demand and a tank.
"""

from typing import Any

import numpy as np


def network(seed: int, pumps: int, steps: int, starts: int) -> dict[str, Any]:
    """A site file's tables, for one day."""
    rng = np.random.default_rng([seed, pumps, steps])
    hour = (np.arange(steps) + 0.5) * 24 / steps
    shares = np.linspace(0, 1, 6)
    mean_demand = 80 * pumps * rng.uniform(0.35, 0.6)

    def pump() -> dict[str, Any]:
        return {
            "flow_m3_h": (shares * rng.uniform(100, 150)).tolist(),
            "head_m": (rng.uniform(68, 76) * (1 - 0.1 * shares - 0.55 * shares**2)).tolist(),
            "efficiency": (rng.uniform(0.68, 0.8) * np.array([0.1, 0.55, 0.87, 1, 0.96, 0.75])).tolist(),
            "min_speed": 1,
            "max_starts_per_day": starts,
        }

    def pipe(start: str, end: str, length: float, diameter: float) -> dict[str, Any]:
        sizes = {"length_m": length * rng.uniform(0.6, 1.4), "diameter_mm": diameter}
        return {"from": start, "to": end, "hazen_williams_c": 120} | sizes

    def tank() -> dict[str, Any]:
        area = mean_demand * rng.uniform(0.6, 1.2)
        levels = {"min_level_m": 1, "max_level_m": 5, "initial_level_m": rng.uniform(2, 3)}
        return {"floor_m": rng.uniform(49.7, 50.3), "area_m2": area} | levels

    def demand() -> list[float]:
        return list(mean_demand / 2 * (1 + 0.45 * np.sin((hour - rng.uniform(6, 10)) * np.pi / 12)))

    def well(index: int) -> dict[str, Any]:
        place = {"x_m": 150.0 * index, "y_m": rng.uniform(-50, 50), "radius_m": 0.2, "pump": f"P{index}"}
        return place | {"rest_head_m": rng.uniform(9, 12), "linear_loss_s_m2": rng.uniform(50, 200)}

    price = (1 + 0.8 * ((hour > 7) & (hour < 21)) + 0.8 * ((hour > 16) & (hour < 20))) * rng.uniform(
        0.85, 1.15, steps
    )
    return {
        "format": 1,
        "control": {"step": f"{24 // steps}h", "horizon": steps},
        "planner": {"search_time": "50s"},
        "aquifer": {"model": "theis", "transmissivity_m2_s": 0.02, "storativity": 0.0005},
        "pumps": {f"P{index}": pump() for index in range(pumps)},
        "wells": {f"W{index}": well(index) for index in range(pumps)},
        "pipes": [
            *(pipe(f"W{index}", "J0", 150, 150) for index in range(pumps)),
            pipe("J0", "J1", 900, 200),
            pipe("J0", "J2", 1500, 175),
            pipe("J1", "J2", 1200, 150),
            pipe("J1", "A", 400, 200),
            pipe("J2", "B", 900, 175),
        ],
        "tanks": {"A": tank(), "B": tank()},
        "junctions": {
            "J1": {"demand_m3_h": demand()},
            "J2": {"demand_m3_h": demand(), "elevation_m": 25, "min_pressure_m": rng.uniform(24, 25.5)},
        },
        "tariff": {"price_per_kwh": price.tolist()},
    }
