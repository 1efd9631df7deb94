"""Prediction errors, the margins that follow from them, and trends."""

from dataclasses import replace

import numpy as np
import pytest

from mpc.control import quantities
from mpc.control.estimation.prediction_errors import RecentErrors
from mpc.control.estimation.trend import steady_slope
from mpc.control.orders import SetMode
from mpc.planning.conditions import Margins, at_rest
from mpc.planning.planner import Planner
from mpc.units import DAY, HOUR
from tests.control.rig import MONDAY, Rig, small_site, with_value
from tests.support import case_site

TANK = {"min_m3": 200.0, "max_m3": 2200.0, "initial_m3": 1200.0}


def test_an_error_is_remembered_for_its_days_and_no_longer():
    errors = RecentErrors(2, HOUR, days=3)
    errors.add(np.array([-0.4, np.nan]))
    for _ in range(95):
        errors.add(np.array([0.1, np.nan]))
    summary = errors.summary()
    assert summary.largest == pytest.approx([0.4, np.nan], nan_ok=True)
    assert summary.rms[0] == pytest.approx(np.sqrt((0.4**2 + 95 * 0.1**2) / 96))
    errors.add(np.array([0.1, np.nan]))
    assert errors.largest == pytest.approx([0.1, 0.0])


@pytest.mark.parametrize("mode", ["auto", "advisory"])
def test_what_no_model_could_foresee_is_the_error_and_sets_the_margins(mode):
    rig = Rig(small_site(storage=TANK)).take_control()
    rig.order(SetMode(mode))
    rig.scan(HOUR - (rig.plant.time - MONDAY))
    calm = rig.scan(HOUR / 4, 16)
    assert calm.quantities[quantities.HEAD_ERROR_LARGEST].max() < 0.05
    assert calm.quantities[quantities.VOLUME_MARGIN] == pytest.approx([0.02 * 2000])

    rig.spoil = lambda scan: {
        "head": with_value(scan.head, 2, scan.head[2] - 0.4),
        "volume": scan.volume - 60,
    }
    status = rig.scan(HOUR / 4, 4)
    assert status.quantities[quantities.HEAD_ERROR][2] == pytest.approx(-0.4, abs=0.03)
    assert status.quantities[quantities.VOLUME_ERROR] == pytest.approx([-60.0], abs=2)
    assert status.quantities[quantities.HEAD_MARGIN] == pytest.approx(
        with_value(np.zeros(8), 2, 0.4), abs=0.05
    )
    assert status.plan.conditions.margins.volume == pytest.approx([90.0], abs=3)


def planned_with_margin(demand, margin):
    """Every well may fall by 3 m."""
    site = case_site("branched", control={"horizon": 3}, demand={"flow_m3_h": demand})
    now = at_rest(site, MONDAY, from_opening=True)
    margins = replace(Margins.none(site), head=np.full(len(site.points), margin))
    plan = Planner(site).plan(replace(now, min_head=now.free_head - 3.0, margins=margins))
    return plan, (plan.head - plan.conditions.min_head).min(axis=1)


def test_a_margin_gives_way_before_supply_and_raises_no_alarm():
    most = planned_with_margin(900.0, 0.0)[0].flow.sum(axis=1).min() * HOUR
    low, high = 0.4 * most, 0.9 * most

    plan, clear = planned_with_margin(low, 1.0)
    assert not plan.given_up
    assert clear.min() > 0.99

    plan, clear = planned_with_margin(high, 1.0)
    assert not plan.given_up
    assert plan.flow.sum(axis=1) * HOUR == pytest.approx(high, rel=1e-3)
    assert clear.min() > -0.005

    plan, clear = planned_with_margin([low, high, high], 1.0)
    assert not plan.given_up
    assert clear[0] > 0.99


def test_steady_flow_takes_only_half_of_a_tanks_margin():
    """The flow may rise by 20 m³/h an hour, from 100 m³/h under the demand. That draws 200 m³."""

    def lowest(volume):
        steady = {"all": {"wells": [f"Ø{n}" for n in range(1, 9)], "max_change_m3_h_per_h": 20.0}}
        site = small_site(storage=TANK | {"final_m3": 200.0}, groups=steady, control={"horizon": 6})
        now = at_rest(site, MONDAY)
        now = replace(now, volume=np.array([volume]), past=replace(now.past, flow=np.full(8, 25 / HOUR)))
        margins = replace(Margins.none(site), volume=np.array([100.0]))
        plan = Planner(site).plan(replace(now, margins=margins, running=np.ones(8, dtype=bool)))
        return plan.volume.min(), {entry.limit for entry in plan.given_up}

    assert lowest(470.0) == (pytest.approx(250.0, abs=21), set())
    assert lowest(420.0) == (pytest.approx(250.0, abs=1), {"flow_change"})


DAYS = np.arange(12.0)
NOISE = np.random.default_rng(0).normal(0, 0.01, 12)


@pytest.mark.parametrize(
    ("heads", "slope"),
    [
        (-0.03 * DAYS, -0.03),
        (np.where(DAYS == 4, np.nan, 0.05 * DAYS), 0.05),
        (0 * DAYS, 0.0),
        *[(-4.0 * (day <= DAYS), 0.0) for day in (2, 6, 9)],
        (0.3 * np.sin(2 * np.pi * DAYS / 7), 0.0),
        (-0.1 * np.minimum(DAYS, 6), 0.0),
        (np.where(DAYS < 8, np.nan, -0.1 * DAYS), 0.0),
    ],
)
def test_only_a_steady_trend_counts(heads, slope):
    assert steady_slope(DAYS, heads + NOISE) == pytest.approx(slope, abs=0.006)


def test_a_drought_is_carried_into_the_forecast():
    def heads(fall_per_day):
        rig = Rig(small_site(control={"step": "6h", "horizon": 20, "mode": "advisory"}))
        rig.order(SetMode("off"))
        rig.spoil = lambda scan: {"head": scan.head - fall_per_day * (scan.time - MONDAY) / DAY}
        rig.scan(3 * HOUR, 80)
        now, flow = rig.controller.observer.conditions(), np.tile(rig.plant.truth.flow, (20, 1))
        return now.corrected(rig.planner.field).heads(flow, now.free_head)

    ahead = 10 + np.arange(1, 21) / 4
    assert heads(0.05) - heads(0.0) == pytest.approx(-0.05 * np.outer(ahead, np.ones(8)), abs=0.06)
