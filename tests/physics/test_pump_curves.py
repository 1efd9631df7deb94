"""Curves of different lengths and laws, read together, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from mpc.physics.pump import PumpCurve, PumpCurves
from tests.support import case_site


@pytest.fixture(scope="module")
def curves():
    pump = case_site("sondersoe").pumps[0].type
    kinds = [
        ((0, 0.01, 0.02, 0.04), (80, 70, 50, 10), (0.1, 0.5, 0.7, 0.3), "affinity"),
        ((0.1, 0.2), (30, 10), (0.6, 0.8), "affinity"),  # continued to 50 m at no flow
        ((0, 0.01, 0.03), (60, 50, 10), (0.2, 0.6, 0.4), "proportional"),
    ]
    return PumpCurves(
        [PumpCurve(replace(pump, flow=q, head=h, efficiency=e, speed_law=law)) for q, h, e, law in kinds]
    )


def test_each_pump_is_read_on_its_own_curve(curves):
    flow, half = np.array([0.0075, 0.025, 0.01]), np.full(3, 0.5)
    assert curves.head(flow, half) == pytest.approx([60 / 4, 40 / 4, 30])
    assert curves.efficiency(flow, half) == pytest.approx([0.6, 0.6, 0.5])


def test_a_curve_is_continued_past_its_ends_and_never_into_the_next_pumps(curves):
    heads = curves.full_speed_head(np.array([[-0.01] * 3, [5.0] * 3]))
    assert heads == pytest.approx(np.array([[90, 52, 70], [-9910, -950, -9930]]))
    assert curves.flow(np.array([[1e4] * 3, [-1e4] * 3]), np.ones(3)) == pytest.approx(
        np.array([[0, 0, 0], [0.04, 0.2, 0.03]])
    )


def test_flow_and_setting_invert_the_head(curves):
    random = np.random.default_rng(0)
    setting = random.uniform(0.3, 1, (200, 3))
    flow = setting * random.uniform(0.01, 1, (200, 3)) * [0.04, 0.2, 0.03]
    lift = curves.head(flow, setting)
    assert curves.setting(flow, lift) == pytest.approx(setting)
    assert curves.flow(lift, setting) == pytest.approx(flow)


def test_a_missing_value_stays_missing_and_spoils_no_other(curves):
    heads = curves.full_speed_head(np.array([np.nan, 0.1, np.nan]))
    assert heads == pytest.approx([np.nan, 30, np.nan], nan_ok=True)
