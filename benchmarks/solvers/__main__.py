"""Time our planner beside do-mpc and a plain CasADi transcription, and print Markdown tables.

Exits with 1 if a run of ours fails or the optima differ. A missed target is only reported.
"""

import argparse
import os
import platform
import re
import statistics
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.solvers.runs import CONTENDERS, Run, Runner, Unfinished
from benchmarks.solvers.targets import PARTS

COMPARED = ("sondersoe", "quarter-hour")
COST_TOLERANCE = 1e-3
HEAD_TOLERANCE = 0.05  # m; do-mpc's four states are centimetres off the true response
LEGEND = """\
- ours: the planner, to settings checked on the exact physics.
- ours-in-loop: the daemon's whole cycle against the simulated plant: one scan, the estimator and the planner.
- do-mpc: four decaying states per well, smooth pump curves, do-mpc's own IPOPT options.
- do-mpc-tuned: the same, with IPOPT told to start from the last multipliers.
- dense: one dense convolution, smooth pump curves, derivatives left to CasADi.
- Cost gap: the widest over all cycles, with every plan priced on the exact physics."""


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"{platform.system()}, load {os.getloadavg()[0]:.1f} at the start; one BLAS thread; "
        f"Python {platform.python_version()}, CasADi {version('casadi')}"
    )


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        cells = [*row, *[""] * (len(headings) - len(row))]
        print("| " + " | ".join(cell.replace("|", "/") for cell in cells) + " |")
    print(flush=True)


def agreement(run: Run, ours: Run) -> tuple[float, bool]:
    """The widest relative gap from our cost, and whether the plans are equally good and feasible."""
    gaps = [theirs["cost"] / own["cost"] - 1 for theirs, own in zip(run.cycles, ours.cycles, strict=True)]
    feasible = all(cycle["beyond_m"] <= HEAD_TOLERANCE and cycle["short"] <= 1e-4 for cycle in run.cycles)
    gap = max(gaps, key=abs)
    return gap, feasible and abs(gap) <= COST_TOLERANCE


def compare(runner: Runner, cases: Sequence[str]) -> bool:
    rows, sound = [], True
    for case in cases:
        for name in CONTENDERS:
            try:
                run = runner.contender(name, case)
                gap, equal = agreement(run, runner.contender("ours", case))
            except Unfinished as error:
                rows.append([case, name, str(error).removeprefix(f"{name}: ")])
                continue
            sound &= equal
            times = (run.build_s, run.first_s, run.warm_s, max(run.warm()))
            iterations = f"{run.cycles[0]['iterations']}, {statistics.median(run.warm('iterations')):g}"
            check = f"{gap:+.3%}" + ("" if equal else ", NOT EQUAL")
            rows.append([case, name, *(f"{s:.3f}" for s in times), iterations, f"{run.peak_mb:.0f}", check])
    headings = ["Case", "Solver", "Build s", "First solve s", "Median warm s", "Worst warm s"]
    print_table([*headings, "Iterations: first, warm", "Peak MB", "Cost gap from ours"], rows)
    print(f"{runner.cycles} warm cycles; do-mpc {version('do-mpc')}.\n\n{LEGEND}\n")
    return sound


def main() -> int:
    default = [part for part in PARTS if part != "year"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.solvers", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=list(PARTS), default=default, help="default: all but year"
    )
    parser.add_argument("--cycles", type=int, default=12, help="warm cycles in the closed loop")
    parser.add_argument(
        "--peer-timeout", type=float, default=120, metavar="SECONDS", help="for each peer's run"
    )
    parser.add_argument("--without", nargs="+", choices=CONTENDERS[2:], default=[], help="peers to leave out")
    parser.add_argument("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    arguments = parser.parse_args()
    if arguments.cycles < 1:
        parser.error("--cycles must be at least 1")
    runner = Runner(arguments.cycles, arguments.peer_timeout, arguments.cpu_time, arguments.without)
    print(f"{hardware()}. {'Processor' if runner.cpu_time else 'Wall-clock'} times.\n", flush=True)

    cases = [case for case in COMPARED if case in arguments.parts]
    sound = compare(runner, cases) if cases else True
    rows: list[Sequence[str]] = []
    for part in arguments.parts:
        try:
            for *cells, met in PARTS[part](runner):
                rows.append([*map(str, cells), {True: "met", False: "MISSED", None: ""}[met]])
        except Unfinished as error:
            rows.append([part, "", str(error), "not measured"])
    print_table(["Figure", "Target", "Measured", "Result"], rows)
    return 0 if sound and not runner.failed else 1


if __name__ == "__main__":
    sys.exit(main())
