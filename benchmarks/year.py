"""Write a site file for a year on real data: the tank example, a price file and one district's demand.

The demand is moved by whole weeks into the year of the prices, and scaled to the example's mean.
"""

import argparse
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import tomlkit

from mpc.config.errors import InputError
from mpc.config.examples import example_text
from mpc.config.files.text import write_file
from mpc.config.load import parse_site
from mpc.units import HOUR, WEEK

WEEKS_BEFORE = 4  # the controller's first forecast is made from these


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
    flows = np.array([site.demand.means((time - shift).timestamp(), HOUR, 1)[0] for time in times])
    flows *= mean / flows[(hours >= first) & (hours < last)].mean() * HOUR
    rows = [f"{time.isoformat()},{flow:.2f}" for time, flow in zip(times, flows, strict=True)]
    folder.mkdir(parents=True, exist_ok=True)
    write_file(folder / "demand.csv", "\n".join(["time,demand (m3/h)", *rows, ""]))
    document["demand"] = {"file": "demand.csv"}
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
    try:
        print(write_year(**vars(parser.parse_args())))
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
