"""The works' limits and the bill in one plan. Each is counted here again from the flows."""

import json
import runpy
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from mpc.config.errors import InputError
from mpc.planning.conditions import Margins, at_rest
from mpc.planning.document import plan_document
from mpc.planning.one_off import plan_once
from mpc.planning.planner import Planner
from tests.support import CASES, case_document, case_site, outside

EXPECTED = json.loads((CASES / "expected.json").read_text())
WELLS = list(case_document("real-pumps-day")["wells"])
PATIENT = {"search_time": "200s", "time_limit": "400s"}


def switched(horizon=8, **changes):
    return case_site("real-pumps-day", control={"horizon": horizon}, planner=PATIENT, **changes)


def every_pump(**keys):
    return dict.fromkeys(case_document("real-pumps-day")["pumps"], keys)


def planned(site, past=None, **changes):
    now = at_rest(site, 0.0, from_opening=True)
    return Planner(site).plan(replace(now, past=replace(now.past, **past or {}), **changes))


def total(plan):
    return plan.flow.sum(axis=1) * 3600


@pytest.mark.parametrize("case", ["steady", "blend", "peak"])
def test_the_reference_cost_is_met_and_certified(case):
    site = case_site(case)
    plan = plan_once(site)
    assert plan.cost == pytest.approx(EXPECTED[case]["upper"], rel=1e-5)
    assert plan.status == "optimal"
    assert plan.certificate.epsilon < 5e-4
    referee = runpy.run_path(str(outside("tools/referee.py")))
    document = plan_document(site, plan, dated=False)
    assert not referee["judge"](referee["Field"](CASES / f"{case}.toml"), document)[1]


def test_switched_pumps_keep_a_steady_flow_from_the_measured_one_on():
    site = switched(groups={"works": {"wells": WELLS, "min_flow_m3_h": 120, "max_change_m3_h_per_h": 25}})
    measured = np.array([45.0, 45, 45, 0, 0, 0, 0, 0]) / 3600
    plan = planned(site, {"flow": measured}, running=measured > 0)
    assert not plan.given_up
    assert total(plan).min() > 120 - 0.02
    assert np.abs(np.diff(total(plan), prepend=135)).max() == pytest.approx(25, abs=0.02)


def test_a_steady_flow_gives_way_before_demand_does():
    group = {"wells": list(case_document("branched")["wells"]), "max_change_m3_h_per_h": 1}
    site = case_site("branched", control={"horizon": 2}, demand={"flow_m3_h": 200.0}, groups={"works": group})
    plan = planned(site, {"flow": np.zeros(len(site.pumps))})
    assert total(plan) == pytest.approx(200, abs=0.2)
    assert [(entry.limit, entry.step) for entry in plan.given_up] == [("flow_change", 1)]
    assert plan.given_up[0].amount == pytest.approx(200 - site.control.step / 3600, abs=0.3)


def with_nitrate(nitrate, **changes):
    wells = {name: {"quality": {"nitrate": value}} for name, value in zip(WELLS, nitrate, strict=True)}
    return switched(
        3, wells=wells, groups={"works": {"wells": WELLS, "max_quality": {"nitrate": 40}}}, **changes
    )


def test_the_blend_outranks_demand_when_the_clean_wells_are_out():
    nitrate = np.array([10.0, 10, 10, 70, 70, 70, 70, 70])
    site = with_nitrate(nitrate.tolist(), storage=None, demand={"flow_m3_h": 300.0})
    out = np.tile(np.where(np.arange(8) < 2, 0.0, np.nan), (3, 1))
    plan = planned(site, fixed_flow=out)
    assert plan.flow @ nitrate / plan.flow.sum(axis=1) == pytest.approx(40, rel=1e-3)
    assert plan.setting[:, 2] == pytest.approx(1, abs=2e-3)
    assert {entry.limit for entry in plan.given_up} == {"demand"}


def test_a_blend_that_an_override_breaks_is_reported_as_a_share_of_its_limit():
    by_hand = np.tile(np.where(np.arange(8) < 1, 40 / 3600, 0.0), (3, 1))
    plan = planned(with_nitrate([50.0] * 8), fixed_flow=by_hand)
    entry = next(entry for entry in plan.given_up if entry.limit == "blend")
    assert (entry.amount, entry.unit) == (pytest.approx(25), "%")


def test_a_substance_that_a_well_lacks_is_refused_by_name():
    with pytest.raises(InputError, match=f"groups.works.max_quality.nickel.*{WELLS[0]}"):
        switched(groups={"works": {"wells": WELLS, "max_quality": {"nickel": 20}}})


def test_a_peak_charge_lowers_the_peak_of_switched_pumps_and_is_in_the_cost():
    free = planned(switched())
    plan = planned(switched(tariff={"peak_per_kw": 30, "initial_peak_kw": 10}))
    assert plan.energy_kwh.max() < 0.9 * free.energy_kwh.max()
    assert plan.cost == pytest.approx(
        plan.energy_kwh @ plan.conditions.price + 30 * (plan.energy_kwh.max() - 10)
    )


def test_a_surcharge_by_time_of_day_is_added_to_the_price():
    site = case_site("tariff", tariff={"surcharge_per_kwh": {"values": [0.1, 0.5], "interval": "12h"}})
    price = np.array(case_document("tariff")["tariff"]["price_per_kwh"])
    assert at_rest(site, 0.0, from_opening=True).price == pytest.approx(price + np.repeat([0.1, 0.5], 12))


def starts(plan):
    return (np.diff(plan.flow > 0, axis=0, prepend=False) & (plan.flow > 0)).sum(axis=0)


def test_starts_are_limited_and_those_of_the_last_day_count():
    zigzag = {"price_per_kwh": [0.3, 3.0]}
    duty = {"min_run": "0s", "min_rest": "0s"}
    assert starts(planned(switched(6, tariff=zigzag, pumps=every_pump(**duty)))).max() == 3
    site = switched(6, tariff=zigzag, pumps=every_pump(max_starts_per_day=2, **duty))
    plan = planned(site, {"starts": ((3600.0, 7200.0), (3600.0,), *[()] * 6)})
    assert not plan.given_up
    assert (starts(plan) <= [0, 1, 2, 2, 2, 2, 2, 2]).all()


def test_the_dearest_well_runs_before_it_has_been_idle_too_long():
    dear = {"linear_loss_s_m2": 2500}
    low = {"demand": {"flow_m3_h": 80.0}, "storage": None, "pumps": every_pump(min_run="0s")}
    assert not planned(switched(wells={WELLS[0]: dear}, **low)).flow[:, 0].any()
    plan = planned(
        switched(wells={WELLS[0]: dear | {"max_idle": "3h"}}, **low), {"idle_for": np.full(8, 7200.0)}
    )
    on = [False, False, *(plan.flow[:, 0] > 0)]
    assert not plan.given_up
    assert max(len(list(hours)) for runs, hours in groupby(on) if not runs) == 3


def test_a_tanks_margin_grows_over_the_first_steps():
    site = case_site("tariff")
    margins = replace(Margins.none(site), volume=np.array([40.0]), volume_growth=0.5)
    plan = planned(site, {}, margins=margins)
    room = site.tanks[0].max_volume - plan.volume[:, 0]
    assert room[3:].min() == pytest.approx(100, abs=0.5)
    assert plan.given_up == ()


def test_a_margin_on_the_rate_of_change_spares_the_first_step():
    site = case_site("steady")
    most, flow = site.groups[0].max_change * 3600**2, np.full(len(site.pumps), 20 / 3600)
    plan = planned(site, {"flow": flow}, margins=replace(Margins.none(site), ramp=0.25))
    assert total(plan)[0] - 3600 * flow.sum() == pytest.approx(most, abs=0.1)
    assert np.abs(np.diff(total(plan))).max() == pytest.approx(0.75 * most, abs=0.1)
    assert plan.given_up == ()
