"""List the random sites on which the controller does worse than conventional control. Exits 1 if any."""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import tomlkit

from benchmarks.campaign.judge import judge
from benchmarks.campaign.sites import random_trial


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--keep", type=Path, help="write the site files that fail into this folder")
    options = parser.parse_args()
    tried: Counter[str] = Counter()
    lost: Counter[str] = Counter()
    heads = []
    for seed in range(options.first, options.first + options.count):
        trial = random_trial(seed)
        verdict = judge(trial)
        tried.update(("all", *trial.traits))
        heads.append(verdict.ours.head_m)
        if verdict.faults:
            lost.update(("all", *trial.traits))
            print(f"seed {seed} ({', '.join(trial.traits)}): {'; '.join(verdict.faults)}", flush=True)
            if options.keep:
                options.keep.mkdir(parents=True, exist_ok=True)
                (options.keep / f"seed-{seed}.toml").write_text(
                    tomlkit.dumps(trial.document), encoding="utf-8"
                )
    for trait, count in tried.most_common():
        print(f"{trait}: worse on {lost[trait]} of {count}")
    print(f"The deepest miss of a head limit is {max(heads):.2f} m")
    print(f"{time.process_time():.0f} s of CPU")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
