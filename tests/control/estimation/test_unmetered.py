"""Pumps without flow meters, judged by the true flows of a plant whose pumps differ from their curves."""

import copy
import json
import tomllib
from functools import cache

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.control.estimation.observer import Observer
from mpc.control.signals import Measurements
from mpc.physics.field import Field
from mpc.units import HOUR
from plant_sim.plant import Plant
from tests.control.rig import MONDAY, Rig
from tests.support import ROOT, merged

SITE = ROOT / "mpc" / "rig" / "start-bit-site.toml"
TRUE_FACTORS = [1.0, 0.85, 0.95, 1.05]
WORN = {"wells": {f"W{n}": {"pump_head_factor": factor} for n, factor in enumerate(TRUE_FACTORS, 1)}}
COMBINATIONS = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 1]]


def site_with(**changes):
    base = merged(tomllib.loads(SITE.read_text(encoding="utf-8")), {"simulator": WORN})
    return parse_site(merged(base, changes), SITE)


class Watched:
    def __init__(self, **changes):
        self.site = site_with(**changes)
        self.plant, self.observer = Plant(self.site, MONDAY), Observer(Field(self.site))

    def run(self, setting, scans=6, seconds=120.0, **spoiled):
        """The largest error of a pump's flow at the end, in m³/h."""
        self.plant.drive(np.array(setting, dtype=float))
        for _ in range(scans):
            self.plant.advance(seconds)
            scan = Measurements(**vars(self.plant.read()) | spoiled)
            now = self.observer.scan(scan, seconds, was_outage=self.observer.estimate is None)
        return np.abs(now.flow - self.plant.truth.flow).max() * HOUR

    def learn(self):
        for setting in 2 * COMBINATIONS:
            self.run(setting)
        return self

    @property
    def alarms(self):
        return {(finding.kind, finding.subject) for finding in self.observer.findings()}


@cache
def _learned():
    return Watched().learn()


def learned():
    return copy.deepcopy(_learned())


def test_the_flows_add_up_to_the_meter_and_each_pump_is_told_apart():
    field = Watched()
    assert field.run([1, 1, 1, 1]) > 4  # one sum cannot say which pump is worn
    assert field.observer.estimate.flow.sum() == pytest.approx(field.plant.truth.flow.sum(), rel=0.005)
    assert (field := learned()).run([0, 1, 1, 1]) < 2  # of about 85 m³/h
    assert field.observer.wear.head_factor == pytest.approx(TRUE_FACTORS, abs=0.02)
    assert not field.alarms


def test_variable_speeds_beside_a_metered_well():
    feedback = {"node": "nsu=urn:plant;s={name}.Speed", "unit": "%"}
    field = Watched(
        pumps={"standard": {"min_speed": 0.5}},
        plant={"wells": {"running": None, "setting": "ns=2;s={name}.Set", "setting_feedback": feedback}},
        wells={"W3": {"tags": {"flow": "ns=2;s=Flow3"}}},
    )
    assert field.learn().run([0.85, 0.95, 0.8, 0.9]) < 2
    assert list(np.isfinite(field.observer.estimate.measured.flow)) == [False, False, True, False]


@pytest.mark.parametrize("shown_m3_h", [np.nan, 0.0, 150.0, 900.0])
def test_a_meter_that_the_heads_contradict_is_left_out_until_it_is_right(shown_m3_h):
    field = learned()
    assert field.run([1, 1, 1, 1], scans=20, total_flow=shown_m3_h / HOUR) < 1.5
    assert field.alarms == {("bad_total_flow", "")}
    assert field.run([1, 1, 1, 1], scans=1) < 1.5
    assert not field.alarms


@pytest.mark.parametrize("seconds", [10.0, 120.0])
def test_a_pump_that_runs_and_gives_nothing_is_found_by_its_well(seconds):
    field = learned()
    assert field.run([1, 1, 0, 1], scans=20, seconds=seconds, speed=np.ones(4)) < 8
    assert ("pump_worn", "W3") in field.alarms
    assert ("bad_total_flow", "") not in field.alarms
    assert field.observer.wear.head_factor[[0, 1, 3]] == pytest.approx([1.0, 0.85, 1.05], abs=0.05)


def test_a_meter_that_lags_a_start_teaches_nothing():
    field = learned()
    field.run([1, 1, 0, 0])
    before, lagging = field.observer.wear.head_factor.copy(), field.plant.truth.flow.sum()
    assert field.run([1, 1, 1, 0], scans=10, seconds=10.0, total_flow=lagging) < 2
    assert field.observer.wear.head_factor == pytest.approx(before, abs=1e-4)
    assert not field.alarms


def test_a_running_signal_that_outlasts_the_flow_teaches_nothing():
    field = learned()
    before = field.observer.wear.head_factor.copy()
    field.run([0, 0, 1, 0], scans=5, seconds=5.0, speed=np.ones(4))
    assert field.run([0, 0, 1, 0]) < 1
    assert field.observer.wear.head_factor == pytest.approx(before, abs=0.01)


def test_pumps_that_ran_against_a_shut_valve_are_tried_again():
    field = learned()
    assert field.run([0, 0, 0, 0], scans=10, speed=np.ones(4)) < 2
    assert field.observer.wear.head_factor.min() < 0.7
    field.run([0, 0, 0, 0], scans=8, seconds=900.0)
    assert field.observer.wear.head_factor.min() >= 0.8
    assert field.learn().run([1, 1, 1, 0]) < 3
    assert not field.alarms


def test_what_was_learned_survives_a_restart():
    going_on, restarted = learned(), learned()
    saved = json.loads(json.dumps(restarted.observer.saved()))
    restarted.observer = Observer(Field(restarted.site))
    restarted.observer.restore(saved)
    for field in going_on, restarted:
        field.run([1, 1, 1, 1], total_flow=1.04 * field.plant.truth.flow.sum())
    assert restarted.observer.wear.head_factor == pytest.approx(going_on.observer.wear.head_factor, abs=0.003)


def test_the_closed_loop_keeps_the_tank_and_gives_up_without_a_running_signal():
    rig = Rig(site_with(control={"mode": "auto"}, safety={"resume_after": "3s"})).take_control()
    assert rig.scan(600.0, 4 * 6).mode == "auto"
    totals = rig.plant.totals
    assert totals.lowest_volume[0] >= 200 and totals.spilled == 0
    assert {setting for command in rig.writes for setting in command.setting} == {0.0, 1.0}
    rig.spoil = lambda scan: {"speed": np.r_[np.nan, scan.speed[1:]]}
    status = rig.scan(rig.site.safety.substitute_for / 4, 6)
    assert status.mode == "fallback" and "W1: the speed" in status.reason
