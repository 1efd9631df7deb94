"""One trial: the closed loop and the baselines on the same plant, compared by its true meters."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.campaign.sites import HOURS, Trial
from mpc.config.load import parse_site
from mpc.config.site import Site
from mpc.studies.comparison import BaselineCase
from mpc.studies.loop import ClosedLoop
from mpc.studies.metering import Meter
from mpc.studies.outcome import Outcome
from mpc.studies.simulation import default_start
from mpc.units import HOUR

HEAD_TOLERANCE = 0.1  # m
VOLUME_TOLERANCE = 0.02  # of the demand


@dataclass(frozen=True)
class Harm:
    """What a policy does to the field and the town, the gravest first."""

    head_m: float
    group_flow_m3_h: float
    shortfall_m3: float
    overflow_m3: float

    @classmethod
    def of(cls, outcome: Outcome) -> "Harm":
        over = [broken.amount for broken in outcome.limits_broken if broken.limit == "group_flow"]
        overflow = sum(tank.overflow_m3 for tank in outcome.tanks.values())
        return cls(outcome.worst_head_violation_m, max(over, default=0.0), outcome.shortfall_m3, overflow)


@dataclass(frozen=True)
class Verdict:
    faults: tuple[str, ...]  # where the controller is worse than the best baseline, or has failed
    ours: Harm


def closed_loop(site: Site, start: float, restarts: tuple[float, ...]) -> tuple[Outcome, list[str]]:
    """The controller's outcome, and how it failed to control."""
    loop, meter, in_control = ClosedLoop(site, start), Meter(site), 0.0
    meter.connect(loop.plant)
    for hour in (*restarts, HOURS):
        for record in loop.run(start + hour * HOUR):
            meter.add(loop.plant, record.flow)
            in_control += record.seconds_in_control
        if hour < HOURS:
            loop.restart()
    faults = [f"{loop.failed_cycles} cycles failed"] if loop.failed_cycles else []
    if (away := HOURS * HOUR - in_control) > 1:
        faults.append(f"out of control for {away:.0f} s")
    return meter.outcome("Controller", ""), faults


def worse(ours: Harm, baselines: list[Harm], demanded_m3: float) -> list[str]:
    """Against the baseline that does least harm. Water that it gained by a graver harm does not count."""
    volume = VOLUME_TOLERANCE * demanded_m3
    tolerances = vars(Harm(HEAD_TOLERANCE, volume / HOURS, volume, volume))
    best = min(baselines, key=lambda harm: [vars(harm)[name] // step for name, step in tolerances.items()])
    faults = []
    for name, step in tolerances.items():
        mine, theirs = vars(ours)[name], vars(best)[name]
        if theirs > mine + step:
            break
        if mine > theirs + step:
            faults.append(f"{name} {mine:.2f} against {theirs:.2f}")
    return faults


def judge(trial: Trial) -> Verdict:
    site = parse_site(trial.document, Path(f"seed-{trial.seed}.toml"))
    start = default_start(site)
    ours, faults = closed_loop(site, start, trial.restarts)
    harm, demanded = Harm.of(ours), ours.delivered_m3 + ours.shortfall_m3
    # The baselines take longest to run, and cannot be better than no harm.
    if worse(harm, [Harm(0.0, 0.0, 0.0, 0.0)], demanded):
        edges = start + HOUR * np.arange(HOURS + 1.0)
        task = BaselineCase(site, None, edges[:-1], edges[1:], ours.final_storage_m3)
        # Level switching is lent no tank here: that would be another plant.
        runs = (task.equal_speed, task.level_switching) if site.tanks else (task.equal_speed,)
        faults += worse(harm, [Harm.of(run(lambda _: None)) for run in runs], demanded)
    return Verdict(tuple(faults), harm)
