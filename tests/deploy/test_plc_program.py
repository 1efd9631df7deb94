"""The PLC's program, parsed by blark and run cycle by cycle against the contract's rules."""

import math

import numpy as np
import pytest

from tests.support import ROOT

TEXT = (ROOT / "deploy" / "wellmpc.st").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def program():
    pytest.importorskip("blark", reason="needs blark, which `make setup` installs")
    from tests.deploy.structured_text import Program

    return Program(TEXT)


def test_the_manual_includes_the_whole_file():
    assert f"```iecst\n{TEXT}```" in (ROOT / "docs/guide/plc-contract.md").read_text(encoding="utf-8")


def follows(program, *beats):
    """`Follow` at each (seconds, heartbeat)."""
    watchdog, seen = program.instance("MpcWatchdog"), []
    for program.clock.now, heartbeat in beats:
        seen.append(watchdog(Heartbeat=heartbeat).Follow)
    return seen


def test_a_heartbeat_from_before_the_start_is_no_sign_of_life(program):
    assert follows(program, (0, 77), (1, 77), (2, 78)) == [False, False, True]


def test_following_ends_after_the_watchdog_time_and_begins_again(program):
    beats = (0, 32767), (1, 1), (2, 1), (31, 1), (33, 1), (34, 2)
    assert follows(program, *beats) == [False, True, True, True, False, True]


def test_a_heartbeat_of_0_ends_following_in_the_same_cycle(program):
    assert follows(program, (0, 3), (1, 4), (1.1, 0), (2, 0), (3, 5)) == [False, True, False, False, True]


def test_the_plcs_counter_moves_every_second_and_wraps_to_1(program):
    watchdog, counts = program.instance("MpcWatchdog"), []
    watchdog.Count = 32766
    for program.clock.now in np.arange(0, 1, 0.05):
        counts.append(watchdog().Count)
    assert list(dict.fromkeys(counts))[:3] == [32766, 32767, 1]


@pytest.mark.parametrize(("setting", "speed"), [(83, 83), (0, 0), (20, 55), (101, 70), (math.nan, 70)])
def test_a_drive_takes_only_settings_that_it_can_run(program, setting, speed):
    drive = program.instance("WellDrive")(Follow=True, Setting=setting, OwnSpeed=70.0, MinSpeed=55.0)
    assert (drive.Speed, drive.Start) == (speed, speed > 0)


@pytest.mark.parametrize("protection", ["DryRun", "MotorFault"])
@pytest.mark.parametrize("local", [False, True])
def test_protection_wins(program, protection, local):
    common = {"Follow": True, "InLocal": local, protection: True}
    drive = program.instance("WellDrive")(Setting=90.0, LocalSpeed=90.0, **common)
    starter = program.instance("WellStarter")(Run=True, LocalRun=True, **common)
    assert not (drive.Start or drive.Speed or drive.Available or starter.Start or starter.Available)


def test_handing_back_has_no_bump_and_ends_in_the_plcs_own_control(program):
    own, settings = program.instance("OwnSpeedControl"), (96.0, 64.0)
    drives, speeds = [program.instance("WellDrive") for _ in settings], []
    for cycle in range(700):
        follow = cycle < 3
        own(Follow=follow, MeanSpeed=np.mean([drive.Speed for drive in drives]), Deviation=-0.5, Gain=40.0)
        for drive, setting in zip(drives, settings, strict=True):
            drive(Follow=follow, Setting=setting * follow, OwnSpeed=own.OwnSpeed, MinSpeed=55.0)
        speeds.append([drive.Speed for drive in drives])
    assert np.abs(np.diff(speeds, axis=0)).max() < 0.051
    # Only the integral acts: the gain times the deviation, in each reset time.
    assert speeds[-1] == pytest.approx([80 - 20 * 69.7 / 600] * 2)


def test_a_drive_that_is_handed_back_can_still_be_stopped(program):
    drive = program.instance("WellDrive")(Follow=True, Setting=60.0, MinSpeed=55.0)
    running = [drive(Follow=False, OwnSpeed=0.0).Start for _ in range(110)]
    assert running[50] and not running[-1]


@pytest.mark.parametrize("run", [False, True])
def test_a_fixed_speed_pump_stays_as_it_is_when_handed_back(program, run):
    starter = program.instance("WellStarter")(Follow=True, Run=run)
    assert starter(Follow=False, Run=not run).Start == run
    assert starter(OwnStart=not run, OwnStop=run).Start != run
