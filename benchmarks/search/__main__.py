"""python -m benchmarks.search [--seeds N]"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks.search.enumeration import Enumeration
from benchmarks.search.networks import network
from mpc.config.load import parse_site
from mpc.planning.one_off import conditions_at
from mpc.planning.planner import Planner

_SIZES = ((3, 12, 2), (3, 24, 1), (2, 24, 2))  # pumps, steps, and starts of each
_ABOVE_PLAN = 1.001  # the enumeration also looks this far above the plan's cost, to confirm the plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    arguments, gaps = parser.parse_args(), []
    print("pumps steps starts seed |  plan   CPU s | optimum  CPU s    tried |  gap %")
    for size in _SIZES:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            document, began = network(seed, *size), time.process_time()
            site = parse_site(document, Path("network.toml"))
            plan, planned = Planner(site).plan(conditions_at(site, None)), time.process_time()
            cost, enumeration = np.inf if plan.given_up else plan.cost, Enumeration(document)
            optimum = enumeration.optimum(_ABOVE_PLAN * cost)
            gap = 100 * (cost / optimum - 1) if np.isfinite(optimum) else np.nan
            gaps += [gap] if np.isfinite(optimum) else []
            print(
                f"{size[0]:5} {size[1]:5} {size[2]:6} {seed:4} | {cost:7.2f} {planned - began:5.1f} | "
                f"{optimum:7.2f} {time.process_time() - planned:6.1f} {enumeration.tried:8} | {gap:6.2f}",
                flush=True,
            )
    print(f"{len(gaps)} networks have a schedule that keeps the limits.")
    print(f"Gap: mean {np.mean(gaps):.2f} %, worst {max(gaps):.2f} %")


if __name__ == "__main__":
    main()
