"""Writes history.csv: two synthetic weeks of the tutorial's field, from the simulated plant."""

import csv
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mpc.commission.epanet.importer import import_epanet
from mpc.config.load import parse_site
from plant_sim.plant import Plant

HERE = Path(__file__).parent
START = datetime(2025, 3, 3, tzinfo=UTC).timestamp()
ROW = 1800.0
DAYS = 14

AQUIFER = {"model": "theis", "transmissivity_m2_s": 0.008, "storativity": 0.0004}
# The field as it is today, which the EPANET model no longer quite is.
WELLS = {
    "W1": {"rest_head_m": 17.6, "linear_loss_s_m2": 90.0, "quadratic_loss_s2_m5": 2500.0},
    "W2": {"rest_head_m": 17.2, "linear_loss_s_m2": 160.0, "quadratic_loss_s2_m5": 4000.0},
    "W3": {"rest_head_m": 18.1, "linear_loss_s_m2": 140.0, "quadratic_loss_s2_m5": 8000.0},
    "W4": {"rest_head_m": 17.8, "linear_loss_s_m2": 80.0, "quadratic_loss_s2_m5": 2500.0},
}


def simulated_plant() -> Plant:
    # Cut at the tank, so that the pumps can be switched at random without emptying it.
    document = tomllib.loads(import_epanet(HERE / "field.inp", "Works").text)
    document |= {"aquifer": AQUIFER, "simulator": {"head_noise_m": 0.02, "flow_noise": 0.003, "ramp": "0s"}}
    for name, keys in WELLS.items():
        document["wells"][name] |= keys | {"radius_m": 0.2}
    return Plant(parse_site(document, HERE / "site.toml"), START)


def main() -> None:
    plant, chance = simulated_plant(), np.random.default_rng(1)
    setting = np.zeros(len(WELLS))
    with (HERE / "history.csv").open("w", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(["time", *(f"{name}.{key}" for name in WELLS for key in ("flow_m3_h", "head_m"))])
        for _ in range(round(DAYS * 86400 / ROW)):
            # About every six hours a pump starts, stops or changes its speed.
            fresh = chance.uniform(0.8, 1.0, len(WELLS)) * (chance.random(len(WELLS)) < 0.7)
            setting = np.where(chance.random(len(WELLS)) < 1 / 12, fresh, setting)
            time, heads = datetime.fromtimestamp(plant.time, UTC), plant.read().head
            plant.drive(setting)
            plant.advance(ROW)
            cells = [f"{time:%Y-%m-%d %H:%M}"]
            for flow, head in zip(plant.read().flow, heads, strict=True):
                cells += [f"{flow * 3600:.1f}", "" if chance.random() < 0.03 else f"{head:.2f}"]
            rows.writerow(cells)


if __name__ == "__main__":
    main()
