"""The report of a network's history, and whether the model is ready for auto."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.control.quantities import HEAD_ERROR, OUTLET_FLOW, PRESSURE, TANK_VOLUME, VOLUME_ERROR
from mpc.control.readiness import readiness
from mpc.studies.loop import ClosedLoop
from mpc.studies.plots.plan_plot import plot_plan
from mpc.studies.recorded import _outcome, compare_history
from mpc.studies.report import render_report
from mpc.units import HOUR
from tests.support import CASES
from tests.web.networks import looped_document
from tests.web.records import START, cycle, plan, predictions
from tests.web.test_report import Page


def looped(**changes):
    return parse_site(looped_document(**changes), CASES / "looped.toml")


@pytest.mark.parametrize(
    ("errors", "ready", "words"),
    [
        ({}, True, "ready for auto"),
        ({"steps": 0}, False, "0 of 72 h"),
        ({"steps": 30}, False, "28 of 72 h"),
        ({"head": [0, -1.5, 0, 0], "steps": 30}, False, "allows for, at B."),
        ({"volume": [150, 150]}, False, "allows for, at tank West."),
        ({"volume": [np.nan, 5]}, False, "no measurement checks the predictions at tank East."),
        ({"head": [0, 0, 0, 3.0]}, True, "ready for auto"),  # a monitor that has no limit
    ],
)
def test_the_model_is_ready_once_margins_have_covered_three_days(errors, ready, words):
    site = looped()
    verdict = readiness(site, predictions(site, **errors))
    assert verdict.ready == ready
    assert words in verdict.text


def test_the_report_has_each_pump_tank_outlet_pressure_and_error():
    site = looped()

    def record(k, west, works, pressure, error):
        values = {TANK_VOLUME: [600, west], OUTLET_FLOW: [works / HOUR], PRESSURE: [pressure]}
        values |= {HEAD_ERROR: [error, 0, 0, np.nan], VOLUME_ERROR: [0, 10 * error]}
        arrays = {quantity: np.array(value, float) for quantity, value in values.items()}
        return cycle(site, k, quantities=predictions(site) | arrays, head_factor=np.array([1, 0.9, 1, 1]))

    records = [record(0, 50, 10, 19, 0.1), record(1, 300, 4, 26, -0.7)]
    page = Page(render_report(site, records, None, simulated=False))
    assert page.row("West: level, m") == ["0.50", "1.75", "3.00", "", "1.0"]
    assert page.row("East: level, m")[-1] == "0.0"
    assert page.row("Works: flow, m³/h") == ["4", "7", "10", "", "1.0"]
    assert page.row("J1: pressure, m") == ["19.0", "22.5", "26.0", "", "1.0"]
    assert page.row("A, m") == ["0.50", "0.70", "", "0.02", "0.02", "0.02"]
    assert page.row("West, m³")[:2] == ["5.0", "7.0"]
    assert [page.row(name)[-1] for name in ("A/duty", "A/standby")] == ["", "▲ Check for wear"]
    assert "ready for auto" in page.text
    assert not re.search(r"\bnan\b", page.text)


def test_a_networks_history_agrees_with_the_plants_meters_and_with_its_own_model():
    site = looped(outlets={"Works": {"head_m": 41.8, "demand_m3_h": 40}})  # more than its pipe can carry
    loop = ClosedLoop(site, START)
    records = list(loop.run(START + 3 * HOUR))
    comparison, totals = compare_history(site, records), loop.plant.totals
    recorded = comparison.policies["mpc"]
    assert recorded.energy_kwh == pytest.approx(totals.energy, rel=0.02)
    assert totals.unmet > 30
    assert recorded.shortfall_m3 == pytest.approx(totals.unmet, rel=0.05)
    assert float(re.search(r"multiplied by ([\d.]+):", comparison.notes[0])[1]) == pytest.approx(1, abs=0.02)
    assert "In the tanks at the end" in render_report(site, records, comparison, simulated=False)


def test_water_stored_in_the_first_cycle_does_not_count_as_delivered():
    site = looped(tanks={"West": {"demand_m3_h": 25}})
    volumes = np.array([660.0, 340.0])
    record = cycle(
        site, flow=np.full(4, 50 / HOUR), demand=100 / HOUR, volume=1000, quantities={TANK_VOLUME: volumes}
    )
    assert _outcome(site, [record]).delivered_m3 == pytest.approx(100)


def test_a_plan_is_drawn_with_each_pump_tank_and_pressure(tmp_path):
    site = looped()
    plot_plan(site, plan(site), tmp_path / "plan.svg")
    texts = set(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert {"A/duty", "A/standby", "East", "West", "J1, lowest pressure"} <= texts
