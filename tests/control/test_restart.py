"""A restart or an outage changes nothing, and an edit of the site file drops what it outdates."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mpc.control.controller import Controller
from mpc.control.estimation.observer import Observer
from mpc.control.signals import Measurements
from mpc.physics.field import Field
from mpc.units import HOUR, MINUTE
from plant_sim.plant import Plant
from tests.control.rig import MONDAY, Rig, small_site, with_value
from tests.support import case_site, merged

WRONG = {"transmissivity_factor": 0.7, "demand_factor": 0.9, "wells": {"Ø5": {"pump_head_factor": 0.9}}}
# What is worked out anew at each scan before it is used, or only starts a search.
NOT_STATE = {"site", "_site", "_field", "estimate", "_modelled", "_last", "leapt", "leap", "failure"}


def through_the_store(saved):
    return json.loads(json.dumps(saved))


def numbers(thing, path="", seen=None):
    """Every number that an estimator holds, whether it is stored or not."""
    seen = set() if seen is None else seen
    if isinstance(thing, np.ndarray | np.generic | float | int):
        yield path, np.asarray(thing, float)
    elif id(thing) not in seen:
        seen.add(id(thing))
        is_ours = type(thing).__module__.startswith("mpc.control")
        members = vars(thing) if is_ours else thing if isinstance(thing, dict) else {}
        for name, member in members.items():
            if name not in NOT_STATE or (name == "_last" and isinstance(member, np.ndarray)):
                yield from numbers(member, f"{path}.{name}", seen)


def faulty(scan, fault, stuck):
    return replace(
        scan,
        **[
            {},
            {"flow": with_value(scan.flow, 0, 0.0)},
            {"head": with_value(scan.head, 1, scan.head[1] - 3.0)},
            {"head": with_value(scan.head, 0, stuck.head[0]), "volume": stuck.volume},
            {"demand": 0.0, "available": with_value(scan.available, 0, math.nan)},
            {"flow": with_value(scan.flow, 1, math.nan), "outlet_head": scan.outlet_head + 1},
        ][fault],
    )


@pytest.mark.parametrize(("seed", "case"), [(0, "tariff"), (1, "two-tanks"), (2, "branched"), (3, "tower")])
def test_a_restart_at_any_scan_changes_no_number(seed, case):
    """Twins see the same scans, with faults and outages. One of them is restarted again and again."""
    random = np.random.default_rng(seed)
    wrong = {"transmissivity_factor": 0.8, "head_noise_m": 0.02, "flow_noise": 0.005, "demand_factor": 0.9}
    site = case_site(case, simulator=wrong, control={"horizon": 3})
    field, plant = Field(site), Plant(site, MONDAY)
    steady, restarted = Observer(field), Observer(field)
    for number in range(120):
        if number % 10 == 0:
            plant.drive(np.where(random.random(len(site.pumps)) < 0.2, 0.0, random.uniform(0.85, 1.0)))
            fault, stuck = random.integers(6), plant.read()
        outage = number == 0 or random.random() < 0.03
        seconds = site.control.step * (1.0 if outage else random.choice([0.001, 0.02, 0.1, 0.25]))
        plant.advance(seconds)
        scan = faulty(Measurements(**vars(plant.read())), fault, stuck)
        if restart := random.random() < 0.15:
            saved, restarted = through_the_store(restarted.saved()), Observer(field)
            restarted.restore(saved)
        steady.scan(scan, seconds, was_outage=outage)
        # The time without a daemon is an outage only if it is long enough to hide something.
        restarted.scan(scan, seconds, was_outage=outage or (restart and seconds < site.safety.sensor_lag))
        if number % 3 == 0:
            one, other = steady.conditions(), restarted.conditions()
            assert other.free_head == pytest.approx(one.free_head, abs=1e-6)
            assert other.demand == pytest.approx(one.demand, abs=1e-8)
        if restart:
            assert list(restarted.findings()) == list(steady.findings())
            # A looped network's solution depends on where it was started from, within a micrometre.
            for (path, one), (_, other) in zip(numbers(steady), numbers(restarted), strict=True):
                assert np.allclose(one, other, rtol=1e-6, atol=1e-6, equal_nan=True), (number, path)
    assert steady.errors.head.summary().steps


def forecast(rig):
    """The heads to come, if the pumps go on as they are."""
    now = rig.controller.observer.conditions()
    flow = np.tile(rig.plant.truth.flow, (len(now.demand), 1))
    return now.corrected(rig.planner.field).heads(flow, now.free_head)


def restart(rig, saved=None):
    saved = through_the_store(saved or rig.controller.saved())
    rig.controller = Controller(rig.planner.field, rig.plant.time)
    rig.controller.restore(saved)


def test_outages_do_not_undo_what_was_learned_of_the_time_before_the_start():
    def run(with_outages):
        rig = Rig(small_site(control={"mode": "advisory"}, simulator=WRONG | {"pumped_for": "1h"}))
        rig.plant.drive(np.full(8, 0.85))
        for _ in range(3):
            rig.scan(10 * MINUTE, 12)
            if with_outages:
                rig.plant.advance(40 * MINUTE)
                restart(rig)
            else:
                rig.scan(10 * MINUTE, 4)
            rig.scan(0.0, 2)
            yield forecast(rig)

    assert np.array([*run(True)]) == pytest.approx(np.array([*run(False)]), abs=0.15)


def test_planning_again_and_again_does_not_count_the_same_heads_again():
    """The filter is still learning here, since the field has only just begun to pump."""
    aquifer = {"model": "theis", "transmissivity_m2_s": 0.003, "leakage_factor_m": None}
    rig = Rig(small_site(control={"mode": "advisory"}, aquifer=aquifer, simulator={"pumped_for": "0s"}))
    rig.plant.drive(np.full(8, 0.85))
    rig.plant.advance(10 * MINUTE)
    rig.scan(0.0, 3)
    rig.scan(15 * MINUTE, 4)
    first = forecast(rig)
    for _ in range(5):
        restart(rig)
        rig.scan(1.0, 4)
        assert forecast(rig) == pytest.approx(first, abs=0.01)


def test_fallbacks_are_counted_across_restarts():
    rig = Rig(small_site()).take_control()
    for _ in range(3):
        restart(rig)
        assert rig.scan(count=12).mode == "auto"
        rig.controller.lose_link("The link is cut", rig.plant.time, rig.tick)
    assert "3 times" in rig.scan(count=12).reason


@pytest.fixture(scope="module")
def learned():
    rig = Rig(small_site(simulator=WRONG, demand={"flow_m3_h": [300.0, 240.0]})).take_control()
    rig.scan(HOUR / 4, 16)
    return through_the_store(rig.controller.observer.saved())


@pytest.mark.parametrize(
    ("edit", "dropped"),
    [
        ({}, set()),
        ({"wells": {"Ø1": {"min_head_m": -3.0}}, "safety": {"ramp": "2min"}}, set()),
        ({"demand": {"flow_m3_h": [270.0, 216.0]}}, {"demand"}),
        ({"aquifer": {"storativity": 0.001}}, {"heads"}),
        ({"wells": {"Ø1": {"x_m": 55.0}}}, {"heads"}),
        ({"outlet": {"head_m": 50.0}}, {"wear"}),
        ({"wells": {"Ø8": None}}, {"heads"}),
    ],
)
def test_an_edit_drops_what_it_outdates_and_no_more(learned, edit, dropped):
    observer = Observer(Field(small_site(**merged({"demand": {"flow_m3_h": [300.0, 240.0]}}, edit))))
    observer.restore(learned)
    is_fresh = {
        "heads": observer.heads.response_gain == 1 and not observer.errors.margins().head.any(),
        "wear": (observer.wear.head_factor == 1).all(),
        "demand": observer.demand.expected_excess(MONDAY) == 0,
    }
    assert {name for name, fresh in is_fresh.items() if fresh} == dropped
    assert observer.heads.started


def test_a_profile_that_is_replaced_in_its_file_drops_its_correction():
    rig = Rig(small_site(simulator={"demand_factor": 0.6})).take_control()
    rig.scan(HOUR / 4, 8)
    rig.controller.use_series(small_site(demand={"flow_m3_h": 180.0}))
    assert rig.controller.observer.conditions().demand * HOUR == pytest.approx(180.0)


def test_what_the_first_release_stored_opens():
    """It had run for 30 h against the same plant."""
    saved = json.loads(Path(__file__).with_name("learned_by_first_release.json").read_text("utf-8"))
    rig = Rig(small_site(simulator=WRONG), start=saved["scanned_at"])
    restart(rig, saved)
    observer = rig.controller.observer
    assert observer.heads.response_gain == pytest.approx(1 + saved["observer"]["heads"]["parameters"][8])
    assert observer.wear.head_factor[4] == pytest.approx(0.9, abs=0.005)
    assert observer.demand.expected_excess(MONDAY) * HOUR == pytest.approx(-30.0, abs=1.0)
    rig.take_control().scan(HOUR / 4, 8)
    assert rig.delivered_m3_h == pytest.approx(270.0, rel=0.02)
    assert not rig.alarms
