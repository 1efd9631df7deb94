"""The speed targets. Each part yields rows of (what, target, measured, whether it is met)."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit

from benchmarks.solvers.runs import CASES, Runner
from benchmarks.solvers.sites import conflicting, copies_of_large

Row = tuple[str, str, str, bool | None]


def warm_cycle(case: str, runner: Runner) -> Iterator[Row]:
    ours = runner.contender("ours-in-loop", case).warm_s
    for peer, target in (("do-mpc", 10), ("do-mpc-tuned", 10)):
        theirs = runner.contender(peer, case).warm_s
        yield (
            f"Whole warm cycle on {case}, against {peer}",
            f"{target} times faster",
            f"{theirs / ours:.1f} times ({ours:.3f} s against {theirs:.3f} s)",
            theirs / ours >= target,
        )


def plan(runner: Runner) -> Iterator[Row]:
    output, ours = runner.wellmpc("plan", str(CASES / "sondersoe.toml"), "--json", repeats=3)
    theirs = runner.contender("dense", "sondersoe").certified_s
    yield (
        "`wellmpc plan` on sondersoe, whole process, against dense's build and two solves",
        "5 times faster",
        f"{theirs / ours:.1f} times ({ours:.2f} s against {theirs:.2f} s)",
        theirs / ours >= 5 and json.loads(output)["certified"],
    )


def large(runner: Runner) -> Iterator[Row]:
    run = runner.contender("ours", "large", "--cycles", "3")
    yield "large: first certified plan", "60 s", f"{run.certified_s:.1f} s", run.certified_s <= 60
    yield "large: peak memory", "2000 MB", f"{run.peak_mb:.0f} MB", run.peak_mb <= 2000
    warm = runner.contender("ours-in-loop", "large", "--cycles", "3").warm_s
    yield "large: whole warm cycle", "10 s", f"{warm:.1f} s", warm <= 10


def _planned(runner: Runner, site: dict[str, Any]) -> tuple[dict[str, Any], float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.toml")
        path.write_text(tomlkit.dumps(site), encoding="utf-8")
        output, seconds = runner.wellmpc("plan", str(path), "--json")
    return json.loads(output), seconds


def largest(runner: Runner) -> Iterator[Row]:
    (_, few), (document, many) = (_planned(runner, copies_of_large(count)) for count in (1, 4))
    what = "`wellmpc plan`, whole process, of 200 wells × 96 steps"
    yield what, "20 s, certified", f"{many:.1f} s", many <= 20 and document["certified"]
    yield f"{what}, against 50 wells", "8 times", f"{many / few:.1f} times ({few:.1f} s)", many <= 8 * few


def conflicts(runner: Runner) -> Iterator[Row]:
    for name, site in conflicting():
        document, seconds = _planned(runner, site)
        is_met = seconds <= 3 and document["status"] == "relaxed"
        yield (
            f"`wellmpc plan`, whole process, of {name} with limits that conflict",
            "3 s",
            f"{seconds:.1f} s",
            is_met,
        )


def horizon(runner: Runner) -> Iterator[Row]:
    short, long = (
        runner.contender("ours", "sondersoe", "--cycles", "5", "--horizon", steps) for steps in ("31", "310")
    )
    for what, before, after, unit in (
        ("first certified plan", short.certified_s, long.certified_s, "s"),
        ("warm cycle", short.warm_s, long.warm_s, "s"),
        ("memory beyond imports", short.peak_mb - short.imported_mb, long.peak_mb - long.imported_mb, "MB"),
    ):
        measured = f"{after / before:.1f} times ({before:.3g} to {after:.3g} {unit})"
        yield f"sondersoe from 31 to 310 steps: {what}", "15 times", measured, after <= 15 * before


def help_text(runner: Runner) -> Iterator[Row]:
    _, seconds = runner.wellmpc("--help", repeats=5)
    yield "`wellmpc --help`", "0.3 s", f"{seconds:.2f} s", seconds <= 0.3


def simulate(days: int, runner: Runner) -> Iterator[Row]:
    site = str(CASES / "real-pumps-day.toml")
    _, seconds = runner.wellmpc("simulate", site, "--days", str(days), "--json")
    minutes = seconds / 60 * 365 / days
    yield (
        "`wellmpc simulate` of a year on real-pumps-day (8 switched pumps, hourly), with the baselines",
        "6 min",
        f"{minutes:.1f} min" + ("" if days == 365 else f", scaled up from {days} days"),
        minutes <= 6 if days == 365 else None,
    )


PARTS: dict[str, Callable[[Runner], Iterator[Row]]] = {
    "sondersoe": partial(warm_cycle, "sondersoe"),
    "quarter-hour": partial(warm_cycle, "quarter-hour"),
    "plan": plan,
    "large": large,
    "largest": largest,
    "conflicts": conflicts,
    "horizon": horizon,
    "help": help_text,
    "week": partial(simulate, 7),
    "year": partial(simulate, 365),
}
