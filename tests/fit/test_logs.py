"""Histories as historians keep them: means, gaps, noisy meters, and weather. All are synthetic."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.special import exp1

from mpc.config.load import load_site
from tests.config.files import refusal
from tests.fit.records import (
    DAY,
    HOUR,
    TRUE,
    field_document,
    fitted,
    run_fit,
    scada,
    scada_columns,
    small_document,
    theis_heads,
    write_csv,
)
from tests.support import write_site


def switched_pumps(rows, seconds, spell, seed=0):
    """Three pumps of one speed, each of which starts or stops about once in `spell` rows."""
    draw = np.random.default_rng(seed)
    flows = np.cumsum(draw.random((rows, 3)) < 1 / spell, axis=0) % 2 * np.array([50, 70, 60]) / HOUR
    times = seconds * np.arange(rows)
    return times, flows, theis_heads(times, flows)


def assert_aquifer(result, transmissivity_within, storativity_within):
    assert result["transmissivity_m2_s"] == approx(TRUE["T"], rel=transmissivity_within)
    assert result["storativity"] == approx(TRUE["S"], rel=storativity_within)
    low, high = result["intervals"]["aquifer.transmissivity_m2_s"]
    assert low < TRUE["T"] < high


def test_hourly_means_of_pumps_that_switch_at_any_minute_give_the_aquifer(tmp_path):
    times, flows, heads = switched_pumps(120 * 60 + 1, 60.0, spell=600)
    flows, heads = (values.reshape(120, 60, -1).mean(axis=1) for values in (flows[:-1], heads[1:]))
    heads += np.random.default_rng(1).normal(0, 0.02, heads.shape)
    columns = scada_columns(times[:-1:60], flows, heads)
    result = fitted(tmp_path, small_document(), columns)
    assert (result["timing"], result["warnings"]) == ("means", ())
    assert_aquifer(result, 0.03, 0.1)
    site, history = write_site(tmp_path, small_document()), tmp_path / "history.csv"
    told = json.loads(run_fit(site, "--history", history, "--timing", "before", "--json"))
    assert told["timing"] == "before"
    assert told["rmse_m"] > 2 * result["rmse_m"]


def test_hourly_means_from_an_uneven_modflow_aquifer_give_its_geometric_mean():
    folder = Path(__file__).parent / "modflow"
    result = json.loads(run_fit(folder / "site.toml", "--history", folder / "history.csv", "--json"))
    assert result["transmissivity_m2_s"] == approx(0.00405, rel=0.25)
    assert result["leakage_factor_m"] == approx(420, rel=0.25)
    assert "not uniform" in result["warnings"][0]


def test_snapshots_of_pumps_that_switch_at_any_minute_give_the_aquifer(tmp_path):
    times, flows, heads = switched_pumps(200 * 30, 60.0, spell=300)
    heads = heads[1::30] + np.random.default_rng(1).normal(0, 0.02, (200, 4))
    result = fitted(tmp_path, small_document(), scada_columns(times[1::30], flows[::30], heads))
    assert result["timing"] == "snapshots"
    assert_aquifer(result, 0.05, 0.2)


def test_outage_in_which_the_flow_went_on_changing_is_named_and_spoils_nothing(tmp_path):
    draw, times = np.random.default_rng(3), 600.0 * np.arange(288)
    flows = np.outer(np.repeat(draw.choice([0, 30, 50, 70], 24), 12), [1 / HOUR, 0, 0])
    heads, logged = theis_heads(times, flows) + draw.normal(0, 0.005, (288, 4)), np.r_[0:110, 180:288]
    columns = {
        "time_s": times,
        "A.flow_m3_h": flows[:, 0] * HOUR,
        "A.head_m": heads[:, 0],
        "M.head_m": heads[:, 3],
    }
    document = field_document({"A": (0, 0)}, {"M": (120, 110)})
    result = fitted(tmp_path, document, {name: values[logged] for name, values in columns.items()})
    assert_aquifer(result, 0.03, 0.1)
    assert any("gaps of up to 11.7 h in the flows of A" in note for note in result["notes"])


def test_noise_in_the_flow_meters_is_not_taken_for_storage(tmp_path):
    times, flows, heads = switched_pumps(500, 300.0, spell=120)
    draw = np.random.default_rng(2)
    flows, heads = flows * draw.normal(1, 0.05, flows.shape), heads + draw.normal(0, 0.01, heads.shape)
    result = fitted(tmp_path, small_document(), scada_columns(times, flows, heads))
    assert_aquifer(result, 0.04, 0.06)
    assert any("flow meters have up to" in note for note in result["notes"])


@pytest.mark.parametrize("heading", ["rain_mm", "river.level_m"])
def test_measured_weather_explains_what_it_does_to_the_heads(tmp_path, heading):
    times, flows, heads = switched_pumps(240, 6 * HOUR, spell=8)
    draw, kept = np.random.default_rng(4), np.exp(-6 * HOUR / (2 * DAY))
    rain = draw.exponential(8, 240) * (draw.random(240) < 0.15)
    rise = 0.2 * lfilter([0, 1 - kept], [1, -kept], rain - rain.mean())
    heads += draw.normal(0, 0.01, heads.shape)
    if heading == "rain_mm":
        columns = scada_columns(times, flows, heads + rise[:, None]) | {heading: rain}
    else:
        felt = np.append(rise[0], rise[:-1])[:, None] * [0.9, 0.5, 0.2, 0.6]
        columns = scada_columns(times, flows, heads + felt) | {heading: 7 + rise}
    result = fitted(tmp_path, small_document(), columns)
    assert np.std(rise) > 0.15
    assert result["rmse_m"] < 0.015
    assert_aquifer(result, 0.02, 0.05)


def constant_rate_test(transmissivity, radius):
    """Theis' heads in a well and 60 m from it."""
    times = np.geomspace(180, 30_000, 20)
    u = np.array([radius, 60]) ** 2 * 4e-4 / (4 * transmissivity * times[:, None])
    heads = np.vstack([[0, 0], -50 / HOUR / (4 * np.pi * transmissivity) * exp1(u)]) + 10.1
    flow = [50] + [np.nan] * 20
    return {
        "time_s": np.append(0, times),
        "A.flow_m3_h": flow,
        "A.head_m": heads[:, 0],
        "M.head_m": heads[:, 1],
    }


def test_well_that_is_better_than_its_radius_gets_an_effective_one(tmp_path):
    site = write_site(
        tmp_path, field_document({"A": (0, 0)}, {"M": (60, 0)}, wells={"A": {"rest_head_m": 10.1}})
    )
    history = write_csv(tmp_path / "test.csv", constant_rate_test(0.0015, radius=1.5))
    assert "less than its radius_m" in run_fit(site, "--history", history, "--out", tmp_path / "new.toml")
    new = load_site(tmp_path / "new.toml")
    assert new.aquifer.transmissivity == approx(0.0015, rel=0.01)
    assert (new.wells[0].radius, new.wells[0].rest_head.at(0)) == approx((1.5, 10.1), rel=0.03)
    held = json.loads(run_fit(site, "--history", history, "--fix", "radius_m", "--json"))
    assert "radius_m" not in held["wells"]["A"]


def test_drawdown_that_no_pump_could_lift_is_not_written(tmp_path):
    columns = constant_rate_test(0.0015, radius=0.2)
    columns["M.head_m"] = 100 * (columns["M.head_m"] - 10.1)  # centimetres, headed as metres
    del columns["A.head_m"]
    site, out = write_site(tmp_path, field_document({"A": (0, 0)}, {"M": (60, 0)})), tmp_path / "new.toml"
    history = write_csv(tmp_path / "test.csv", columns)
    result = json.loads(run_fit(site, "--history", history, "--json"))
    assert "aquifer.transmissivity_m2_s" in result["undetermined"]
    assert any("A would draw down 1," in warning for warning in result["warnings"])
    assert "nothing was written" in refusal(run_fit, site, "--history", history, "--out", out)
    assert not out.exists()


def test_storativity_that_no_aquifer_has_is_not_written(tmp_path):
    columns, out = constant_rate_test(0.0015, radius=0.2), tmp_path / "new.toml"
    del columns["A.head_m"]
    site = write_site(tmp_path, field_document({"A": (0, 0)}, {"M": (1.19, 0)}))  # as if S were 1.02
    history = write_csv(tmp_path / "test.csv", columns)
    assert "storativity of 1." in json.loads(run_fit(site, "--history", history, "--json"))["warnings"][-1]
    assert "nothing was written" in refusal(run_fit, site, "--history", history, "--out", out)


def test_pair_that_responds_unlike_the_others_is_named_and_widens_the_intervals(tmp_path):
    times, flows, heads = scada(rows=200)
    heads[:, 3] += 0.4 * (theis_heads(times, flows * [0, 1, 0])[:, 3] - TRUE["rest"][3])
    result = fitted(tmp_path, small_document(), scada_columns(times, flows, heads))
    assert any("not uniform: M responds to B" in warning for warning in result["warnings"])
    low, high = result["intervals"]["aquifer.transmissivity_m2_s"]
    assert high / low > 2
