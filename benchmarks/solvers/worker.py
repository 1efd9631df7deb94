"""Runs one contender on one case, in a process of its own, and prints its measurements as JSON."""

import argparse
import json
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.solvers.problem import Contender, MovingProblem
from benchmarks.solvers.runs import CONTENDERS
from mpc.config.load import load_site
from mpc.config.site import Site


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def builder(name: str, cycles: int, clock: Callable[[], float]) -> Callable[[Site], Contender]:
    """Each contender imports only what it needs, so that the memory measured is its own."""
    if name == "ours":
        from benchmarks.solvers.ours import Ours

        return Ours
    if name == "ours-in-loop":
        from benchmarks.solvers.in_loop import OursInLoop

        return partial(OursInLoop, clock=clock)
    if name == "dense":
        from benchmarks.solvers.dense import Dense

        return Dense
    from benchmarks.solvers.dompc import DoMpc

    return partial(DoMpc, cycles=cycles, tuned=name == "do-mpc-tuned")


def measure(name: str, site: Site, cycles: int, clock: Callable[[], float]) -> dict[str, Any]:
    build = builder(name, cycles, clock)
    imported = peak_megabytes()
    problem = MovingProblem(site, cycles)
    began = clock()
    contender = build(site)
    result: dict[str, Any] = {"imported_mb": imported, "build_s": clock() - began, "cycles": []}
    for cycle in range(cycles + 1):
        conditions = problem.conditions()
        began = clock()
        flow, iterations = contender.solve(conditions)
        seconds = getattr(contender, "seconds", clock() - began)
        if cycle == 0 and hasattr(contender, "bound"):
            contender.bound(conditions)
            result["bound_s"] = clock() - began - seconds
        result["cycles"].append({"s": seconds, "iterations": iterations} | problem.judge(conditions, flow))
        problem.applied.append(flow[0])
    return result | {"peak_mb": peak_megabytes()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contender", choices=CONTENDERS)
    parser.add_argument("site", type=Path)
    parser.add_argument("--cycles", type=int, default=20)
    parser.add_argument("--horizon", type=int)
    parser.add_argument("--cpu-time", action="store_true")
    arguments = parser.parse_args()
    site = load_site(arguments.site)
    if arguments.horizon:
        site = replace(site, control=site.control.model_copy(update={"horizon": arguments.horizon}))
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    print(json.dumps(measure(arguments.contender, site, arguments.cycles, clock)))


if __name__ == "__main__":
    main()
