import json

import numpy as np
import pytest
from scipy.special import exp1

from mpc.control.estimation.demand import DemandLearner
from mpc.control.estimation.pumping_history import TIME_CONSTANTS, StepResponse, advanced
from mpc.control.orders import SetMode
from mpc.physics.aquifer import distances
from mpc.studies.loop import ClosedLoop
from mpc.units import DAY, HOUR, WEEK
from tests.control.rig import MONDAY, Rig, small_site
from tests.support import case_site


def test_memory_matches_theis_over_years_of_uneven_pumping():
    site = case_site("shortfall")
    rng = np.random.default_rng(1)
    spans = np.sort(10 ** rng.uniform(2, 7.5, 60))[::-1]
    flows = rng.uniform(0, 0.02, (60, len(site.wells)))
    states = np.zeros((len(site.wells), len(TIME_CONSTANTS)))
    for flow, span in zip(flows, spans, strict=True):
        states = advanced(states, flow, span)

    ages = np.cumsum(spans[::-1])[::-1]
    theis = exp1(distances(site) ** 2 * 3e-4 / (4 * 0.012 * ages[:, None, None])) / (4 * np.pi * 0.012)
    exact = np.einsum("tpw,tw->p", theis, np.diff(flows, axis=0, prepend=0))
    assert ages[0] > 2 * 365 * DAY
    assert StepResponse(site).drawdown(states) == pytest.approx(exact, abs=0.005)


# Case, demand in m³/h, the well that is given a limit 1 m above where it would go, and the worn pump.
FIELDS = {
    "branched": (270.0, "Ø3", "Ø5"),
    "shortfall": (200.0, "Ø5", "Ø3"),
    "sondersoe": (420.0, "W1", "W5"),
}


@pytest.mark.parametrize("case", FIELDS)
@pytest.mark.parametrize(
    ("factor", "shift", "pumped_for"),
    [(0.7, -2.0, "0s"), (1.3, 2.0, "0s"), (0.7, 2.0, "2000d"), (1.3, -2.0, "2000d")],
)
def test_a_wrong_model_leaves_no_lasting_error(case, factor, shift, pumped_for):
    demand, limited, worn = FIELDS[case]
    simulator = {
        "transmissivity_factor": factor,
        "rest_head_shift_m": shift,
        "pumped_for": pumped_for,
        "head_noise_m": 0.03,
        "flow_noise": 0.005,
        "wells": {worn: {"pump_head_factor": 0.9}},
    }
    changes = {"demand": {"flow_m3_h": demand}, "simulator": simulator, "control": {"horizon": 4}}
    free = ClosedLoop(case_site(case, **changes), MONDAY)
    step, index = free.site.control.step, [well.name for well in free.site.wells].index(limited)
    list(free.run(MONDAY + 4 * step))
    limit = round(free.plant.truth.head[index] + 1.0, 2)

    loop = ClosedLoop(
        case_site(case, wells={limited: {"min_head_m": limit}}, **changes), MONDAY, scans_per_step=24
    )
    list(loop.run(MONDAY + 5 * step))
    for number in range(6, 13):
        before = loop.plant.totals.pumped
        list(loop.run(MONDAY + number * step))
        assert (loop.plant.totals.pumped - before) / step * HOUR == pytest.approx(demand, rel=0.01)
        margin = loop.controller.plans.current.conditions.margins.head[index]
        assert loop.plant.truth.head[index] == pytest.approx(limit + margin, abs=0.1)
        assert margin < 0.3
    factors = dict(
        zip([w.name for w in loop.site.wells], loop.controller.observer.wear.head_factor, strict=True)
    )
    assert factors == pytest.approx(dict.fromkeys(factors, 1.0) | {worn: 0.9}, abs=0.01)


def test_a_field_that_has_pumped_for_years_is_right_from_the_first_step():
    loop = ClosedLoop(small_site(simulator={"pumped_for": "3000d"}), MONDAY)
    (record,) = loop.run(MONDAY + HOUR)
    assert record.flow.sum() * HOUR == pytest.approx(300.0, rel=0.01)
    assert loop.plant.truth.head == pytest.approx(loop.controller.plans.current.head[0], abs=0.1)


def test_a_neighbours_pumping_is_not_taken_for_a_wrong_aquifer():
    rig = Rig(small_site(demand={"flow_m3_h": [200.0, 280.0]}, wells={"Ø3": {"min_head_m": None}}))
    rig.take_control().scan(HOUR / 4, 24)
    began, reach = rig.plant.time, np.linspace(0.1, 1.0, 8)
    rig.spoil = lambda scan: {"head": scan.head - reach * np.log1p((scan.time - began) / 600) / 3}
    rig.scan(HOUR / 4, 48)
    assert rig.controller.observer.heads.response_gain == pytest.approx(1.0, abs=0.1)


def test_noise_on_steady_pumping_teaches_nothing():
    site = small_site(simulator={"head_noise_m": 0.05, "flow_noise": 0.01})
    rig = Rig(site)
    rig.order(SetMode("off"))
    rig.scan(HOUR / 2, 500)
    heads = rig.controller.observer.heads
    assert heads.response_gain == pytest.approx(1.0, abs=0.15)
    assert np.abs(heads.extra_loss).max() < 60


def test_state_from_before_a_well_was_removed_still_opens():
    saved = json.loads(json.dumps(Rig(small_site()).take_control().controller.saved()))
    rig = Rig(small_site(wells={"Ø8": None}))
    rig.controller.restore(saved)
    rig.take_control().scan(HOUR / 4, 12)
    assert rig.delivered_m3_h == pytest.approx(300.0, rel=0.01)


def test_demand_is_learned_by_time_of_day_and_day_of_week():
    def excess(time):
        hour, day = (time - MONDAY) % DAY // HOUR, (time - MONDAY) % WEEK // DAY
        return 10.0 * (6 <= hour < 9) - 8.0 * (day >= 5)

    learner = DemandLearner(small_site().zone)
    for time in np.arange(MONDAY + HOUR / 2, MONDAY + 12 * WEEK + 1, HOUR / 2):
        learner.observe(excess(time - 1), time, HOUR / 2)
    start = MONDAY + 12 * WEEK
    truth = [100 + excess(start + (hour + 0.5) * HOUR) for hour in range(168)]
    assert learner.corrected(np.full(168, 100.0), start, HOUR) == pytest.approx(truth, abs=1.0)


@pytest.mark.parametrize("wrong_from_hour", [0, 10, 34, 130])
def test_an_error_in_the_demand_is_corrected_once(wrong_from_hour):
    learner = DemandLearner(small_site().zone)
    for hour in range(wrong_from_hour + 60):
        start = MONDAY + hour * HOUR
        if hour > wrong_from_hour:
            assert learner.corrected(np.array([250.0]), start, HOUR) == pytest.approx(150.0, abs=7.0)
        for quarter in range(1, 5):
            learner.observe(-100.0 * (hour >= wrong_from_hour), start + quarter * HOUR / 4, HOUR / 4)
