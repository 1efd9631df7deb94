"""A few sites of the campaign, and what it has found. All are judged by the simulated plant's true meters."""

from pathlib import Path

import pytest

from benchmarks.campaign.judge import Harm, judge, worse
from benchmarks.campaign.sites import random_trial
from mpc.config.load import parse_site
from mpc.studies.loop import ClosedLoop
from mpc.studies.metering import Meter
from mpc.units import HOUR
from tests.control.rig import MONDAY
from tests.support import merged


@pytest.mark.parametrize("seed", [1, 2, 3, 15, 97, 175])
def test_the_controller_is_no_worse_than_conventional_control(seed):
    assert judge(random_trial(seed)).faults == ()


def test_the_judge_counts_a_shortfall_unless_the_baseline_broke_a_head_limit_to_avoid_it():
    ours = Harm(0.0, 0.0, 100.0, 0.0)
    assert worse(ours, [Harm(0.0, 0.0, 10.0, 0.0)], 1000.0) == ["shortfall_m3 100.00 against 10.00"]
    assert worse(ours, [Harm(0.5, 0.0, 10.0, 0.0)], 1000.0) == []


def test_a_tower_that_runs_dry_leaves_no_well_below_its_limit_and_teaches_nothing_false():
    changes = {"control": {"horizon": 2}, "tanks": {"Tower": {"min_level_m": 0, "initial_level_m": 0.3}}}
    site = parse_site(merged(random_trial(68).document, changes), Path("tower.toml"))
    loop = ClosedLoop(site, MONDAY + HOUR)
    # The tower empties in this hour, and the pressure's fall takes a well below its limit for one scan.
    list(loop.run(MONDAY + 2 * HOUR))
    meter = Meter(site)
    meter.connect(loop.plant)
    for record in loop.run(MONDAY + 2.5 * HOUR):
        meter.add(loop.plant, record.flow)
    outcome = meter.outcome("", "")
    assert loop.plant.truth.volume == pytest.approx(0.0)
    assert outcome.worst_head_violation_m < 0.03
    assert outcome.starts == 0
    assert loop.controller.observer.wear.head_factor == pytest.approx(1.0, abs=0.02)
