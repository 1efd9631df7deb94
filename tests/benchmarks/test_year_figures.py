from dataclasses import replace

import numpy as np
import pytest

from benchmarks.year_figures import foresight_gap, parts_of_saving
from mpc.studies.outcome import Outcome, Trace
from mpc.units import HOUR
from tests.control.rig import MONDAY
from tests.control.test_works import ALL, three_wells


def outcome(flow, price):
    """The demand is 100 m³/h, and a m³ takes 0.2 kWh."""
    flow, edges = np.array(flow, dtype=float), MONDAY + HOUR * np.arange(len(flow) + 1)
    demand = np.full(len(flow), 100 / HOUR)
    trace = Trace(edges[:-1], edges[1:], np.array(price), demand, flow[:, None] / HOUR, 0.2 * flow, 0 * flow)
    return Outcome("", "", 0.2 * flow @ price, 0.2 * flow.sum(), 0, 0, 0, 500.0, 0, (), 0, 0.0, trace)


def test_the_saving_is_split_into_parts_that_add_up():
    baseline = replace(outcome([100], [1.0]), cost=230.0, energy_kwh=100.0, peak_cost=20.0, start_cost=10.0)
    controller = replace(baseline, cost=165.0, energy_kwh=90.0, peak_cost=25.0, start_cost=5.0)
    assert parts_of_saving(baseline, controller) == {"energy": 20, "timing": 45, "peak": -5, "starts": 5}


@pytest.mark.parametrize(
    ("rate", "highest", "best"),
    [(500, 900, 300 + 3 * 100), (40, 900, 270 + 3 * 130), (500, 530, 230 + 3 * 170)],
)
def test_foresight_shifts_as_much_as_the_flows_the_ramp_and_the_tank_allow(rate, highest, best):
    """With the ramp: 150, 120, 80 and 50 m³/h."""
    works = {"wells": ALL, "min_flow_m3_h": 50, "max_flow_m3_h": 150, "max_change_m3_h_per_h": rate}
    site = three_wells(
        groups={"works": works},
        storage={"min_m3": 100, "max_m3": highest, "initial_m3": 500},
        tariff={"price_per_kwh": 1.0},
    )
    gap, error = foresight_gap(site, outcome([110, 100, 100, 90], [1.0, 1.0, 3.0, 3.0]))
    assert (gap, error) == pytest.approx(((210 + 3 * 190) / best - 1, 0.0), abs=1e-6)
