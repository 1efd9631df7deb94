"""A year of the tank example on a price file and one district's demand, beside all baselines.

The demand is moved by whole weeks into the year of the prices, and scaled to the example's mean. The plant
differs from the model. The results are printed as Markdown tables.
"""

import argparse
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.year_figures import figures
from mpc.config.errors import InputError
from mpc.config.examples import example_text
from mpc.config.files.text import write_file
from mpc.config.load import load_site, parse_site
from mpc.studies.simulation import simulate
from mpc.units import DAY, HOUR, WEEK

WEEKS_BEFORE = 4  # the controller's first forecast is made from these
# How the plant differs from the controller's model.
PLANT = {
    "seed": 1,
    "transmissivity_factor": 0.8,
    "heterogeneity": 0.5,
    "head_noise_m": 0.02,
    "flow_noise": 0.01,
    "wells": {name: {"pump_head_factor": left} for name, left in (("W1", 0.92), ("W4", 0.95), ("W5", 0.9))},
}


def write_year(folder: Path, prices: Path, demand: Path, column: str, year: int, demand_year: int) -> Path:
    path, document = folder / "site.toml", tomlkit.parse(example_text("tank")).unwrap()
    mean = parse_site(document, path).demand.means(0.0, WEEK, 1)[0]
    document["demand"] = {"file": str(demand.resolve()), "column": column}
    del document["tariff"]["price_per_kwh"]
    document["tariff"]["file"] = str(prices.resolve())
    site = parse_site(document, path)

    first, last = (datetime(number, 1, 1, tzinfo=site.zone).timestamp() for number in (year, year + 1))
    hours = np.arange(first - WEEKS_BEFORE * WEEK, last + WEEK, HOUR)
    times = [datetime.fromtimestamp(hour, site.zone) for hour in hours]
    # On the wall clock, so that mornings stay mornings where the two years' clock changes differ.
    shift = timedelta(weeks=round((year - demand_year) * 365.25 / 7))
    flows = np.array([site.demand.means((when - shift).timestamp(), HOUR, 1)[0] for when in times])
    flows *= mean / flows[(hours >= first) & (hours < last)].mean() * HOUR
    rows = [f"{when.isoformat()},{flow:.2f}" for when, flow in zip(times, flows, strict=True)]
    folder.mkdir(parents=True, exist_ok=True)
    write_file(folder / "demand.csv", "\n".join(["time,demand (m3/h)", *rows, ""]))
    document |= {"demand": {"file": "demand.csv"}, "simulator": PLANT}
    write_file(path, tomlkit.dumps(document))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.year", description=__doc__)
    parser.add_argument("folder", type=Path, help="where site.toml and demand.csv go")
    parser.add_argument("--prices", type=Path, required=True, help="day-ahead prices of one area, in DKK")
    parser.add_argument("--demand", type=Path, required=True)
    parser.add_argument("--column", required=True, help="the district's heading in the demand file")
    parser.add_argument("--year", type=int, default=2024, help="of the prices")
    parser.add_argument("--demand-year", type=int, default=2022)
    parser.add_argument("--days", type=float, help="to run fewer than the year has")
    options = vars(parser.parse_args())
    days = options.pop("days")
    try:
        site = load_site(write_year(**options))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    first, last = (datetime(options["year"] + n, 1, 1, tzinfo=site.zone).timestamp() for n in (0, 1))
    result = simulate(site, first, days * DAY if days else last - first)
    print(figures(site, result.comparison))
    print(f"{result.failed_cycles} cycles failed. Processor time: {time.process_time() / 60:.1f} min.")


if __name__ == "__main__":
    main()
