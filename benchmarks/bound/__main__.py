"""Counts false bounds on tiny seeded sites, and reports how far below the cheapest plan the bounds lie."""

import argparse
import itertools
import sys

import numpy as np

from benchmarks.bound.comparison import compare
from benchmarks.bound.reference import report


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bound", description=__doc__)
    parser.add_argument("--sites", type=int, default=1000, help="how many sites must get a bound")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--reference", action="store_true", help="report ε on the reference sites instead")
    arguments = parser.parse_args()
    if arguments.reference:
        report()
        return 0
    gaps: list[float] = []
    false = infeasible = not_convex = 0
    for seed in itertools.count(arguments.first_seed):
        if (result := compare(seed)) is None:
            infeasible += 1
        elif result.is_false:
            false += 1
            print(f"Seed {seed}: the cheapest plan costs {result.cheapest}, but {result.certificate}")
        elif result.certificate.lower_bound is None:
            not_convex += 1
        else:
            gaps.append(
                100 * (1 - result.certificate.lower_bound / result.cheapest) if result.cheapest else 0
            )
        if len(gaps) + false == arguments.sites:
            break
    print(f"{false} false bounds on {arguments.sites} sites.")
    print(f"Left out: {infeasible} with no feasible plan, and {not_convex} not shown to be convex.")
    if gaps:
        least, median, high, most = np.percentile(gaps, [0, 50, 90, 100])
        print(f"Below the cheapest plan by {least:.4f} % at least, {median:.2f} % in the median,", end=" ")
        print(f"{high:.1f} % at the 90th percentile and {most:.1f} % at most.")
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())
