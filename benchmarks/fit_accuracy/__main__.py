"""`python -m benchmarks.fit_accuracy`. It fails if a transmissivity is far off with no warning."""

import argparse
import re
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from benchmarks.fit_accuracy.histories import make_case
from benchmarks.fit_accuracy.peer import predicted_by_pastas
from benchmarks.fit_accuracy.trial import KEYS, Trial, fit_case, monitor_errors
from mpc.units import MINUTE

NEAR = 1.5  # as a factor
FIRST_SEED = 200  # the fit's rules and thresholds were chosen on lower ones


def run(count: int, *, uniform: bool) -> list[Trial]:
    trials = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        trials.append(trial := fit_case(case := make_case(seed, uniform=uniform)))
        print(
            f"seed {seed}: heterogeneity {case.heterogeneity}, {case.interval / 60:.0f}-minute "
            f"{'means' if case.means else 'snapshots'}, read as {trial.result['timing']}; "
            f"T off by {trial.factor:.3f}; covered: {[trial.covers(key) for key in KEYS]}",
            *(f"| {warning[:40]}" for warning in trial.result["warnings"]),
            flush=True,
        )
    return trials


def report(title: str, trials: Sequence[Trial]) -> int:
    """Returns how many are far off in silence."""
    if not trials:
        return 0
    factors, warned = (
        np.array([t.factor for t in trials]),
        np.array([bool(t.result["warnings"]) for t in trials]),
    )
    silent = int(((factors > NEAR) & ~warned).sum())
    print(f"{title}, {len(trials)} histories")
    print(
        f"  T is off by a factor of {np.median(factors):.3f} in the median, and {factors.max():.3f} at worst"
    )
    print(f"  beyond {NEAR}: {(factors > NEAR).sum()}, of which with no warning: {silent}")
    print(f"  with a warning: {warned.sum()}")
    causes = Counter(re.split("[:,]", warning)[0] for t in trials for warning in t.result["warnings"])
    for cause, count in causes.most_common():
        print(f"    {count}: {cause}")
    if not warned.all():
        print(f"  with no warning, T is off by {factors[~warned].max():.3f} at worst")
    for key in KEYS:
        covered = [covers for trial in trials if (covers := trial.covers(key)) is not None]
        print(f"  the interval of {key} covers the truth in {sum(covered)} of {len(covered)}", flush=True)
    return silent


def compare(trials: Sequence[Trial]) -> None:
    print(f"RMS error at the monitors on unseen days, {len(trials)} histories")
    for name, predict in (("wellmpc", Trial.predicted), ("pastas", lambda t: predicted_by_pastas(t.case))):
        if name == "pastas" and not find_spec("pastas"):
            print("  pastas is not installed; the benchmark extra has it")
            continue
        errors = np.concatenate([monitor_errors(trial.case, predict(trial)) for trial in trials])
        print(
            f"  {name}, {len(errors)} monitors: median {np.median(errors):.3f} m, worst {errors.max():.3f} m"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uneven", type=int, default=50, help="histories of heterogeneous aquifers")
    parser.add_argument("--uniform", type=int, default=20)
    parser.add_argument("--peer", type=int, default=8, help="how many of the former pastas fits too")
    options = parser.parse_args()
    uneven = run(options.uneven, uniform=False)
    silent = report("Heterogeneous", uneven) + report("Uniform", run(options.uniform, uniform=True))
    # pastas is slow with shorter rows.
    suitable = [t for t in uneven if t.case.interval >= 30 * MINUTE and t.site and t.site.monitors]
    if compared := suitable[: options.peer]:
        compare(compared)
    raise SystemExit(bool(silent))


if __name__ == "__main__":
    main()
