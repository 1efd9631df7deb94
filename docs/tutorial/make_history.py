"""Writes history.xlsx: two synthetic weeks of the tutorial's field, from the simulated plant."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from openpyxl import Workbook

from mpc.commission.epanet.importer import import_epanet
from mpc.config.load import parse_site
from plant_sim.plant import Plant

HERE = Path(__file__).parent
START = datetime(2025, 3, 3, tzinfo=UTC).timestamp()
ZONE = ZoneInfo("Europe/Copenhagen")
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
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Trend")
    sheet.append(["Synthetic well field: trend export"])
    sheet.append([])
    sheet.append(["Time", *(f"{name} {what}" for name in WELLS for what in ("Flow (m3/h)", "Head (m)"))])
    for _ in range(round(DAYS * 86400 / ROW)):
        # About every six hours a pump starts, stops or changes its speed.
        fresh = chance.uniform(0.8, 1.0, len(WELLS)) * (chance.random(len(WELLS)) < 0.7)
        setting = np.where(chance.random(len(WELLS)) < 1 / 12, fresh, setting)
        time, heads = datetime.fromtimestamp(plant.time, ZONE), plant.read().head
        plant.drive(setting)
        plant.advance(ROW)
        cells: list[object] = [time.replace(tzinfo=None)]
        for flow, head in zip(plant.read().flow, heads, strict=True):
            cells += [round(flow * 3600, 1), "Bad Input" if chance.random() < 0.03 else round(head, 2)]
        sheet.append(cells)
    book.save(HERE / "history.xlsx")


if __name__ == "__main__":
    main()
