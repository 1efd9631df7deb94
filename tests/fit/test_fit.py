import numpy as np
import pytest
from pytest import approx

from tests.config.files import refusal
from tests.fit.records import (
    DAY,
    HOUR,
    TRUE,
    dalem,
    field_document,
    fitted,
    korendijk,
    scada,
    scada_columns,
    small_document,
    theis_heads,
)


@pytest.mark.parametrize("fix", [["rest_head_m"], []])
@pytest.mark.parametrize(
    ("test", "transmissivity", "storativity", "resistance"),
    [(korendijk, 462.6, 1.779e-4, None), (dalem, 1677.3, 1.762e-3, 331.1)],
)
def test_pumping_test_gives_the_published_values(
    tmp_path, fix, test, transmissivity, storativity, resistance
):
    result = fitted(tmp_path, *test(), fix)
    assert result["transmissivity_m2_s"] * DAY == approx(transmissivity, rel=0.002)
    assert result["storativity"] == approx(storativity, rel=0.005)
    if resistance:
        assert result["leakage_factor_m"] == approx(np.sqrt(transmissivity * resistance), rel=0.005)
    assert not [name for name in result["undetermined"] if name.startswith("aquifer")]


def assert_true(result, rest_heads_within=0.03):
    assert result["transmissivity_m2_s"] == approx(TRUE["T"], rel=0.02)
    assert result["storativity"] == approx(TRUE["S"], rel=0.05)
    wells = result["wells"].values()
    assert [well["rest_head_m"] for well in wells] == approx(TRUE["rest"][:3], abs=rest_heads_within)
    assert [well["linear_loss_s_m2"] for well in wells] == approx(TRUE["linear"], abs=10)
    assert [well["quadratic_loss_s2_m5"] for well in wells] == approx(TRUE["quadratic"], abs=300)


def test_history_with_uneven_times_spikes_and_gaps_gives_the_true_field(tmp_path):
    times, flows, heads = scada()
    draw = np.random.default_rng(1)
    heads += draw.choice([0, 4, -300], heads.shape, p=[0.97, 0.02, 0.01])
    flows[[50, 222], 1] = 9.0
    heads[draw.random(heads.shape) < 0.05], flows[draw.random(flows.shape) < 0.05] = np.nan, np.nan
    document = small_document(aquifer={"transmissivity_m2_s": 1000})
    result = fitted(tmp_path, document, scada_columns(times, flows, heads))
    assert_true(result)
    assert result["rmse_m"] == approx(0.02, rel=0.15)
    # More than the sensors' noise, as some flows changed during their gaps.
    assert 0.02 < result["held_out_rmse_m"] < 0.04
    assert 30 < result["spikes"] < 70


@pytest.mark.parametrize("timing", ["after", "snapshot"])
def test_logs_that_pair_heads_and_flows_otherwise_are_recognised(tmp_path, timing):
    times, flows, heads = scada(rows=200)
    before = np.vstack([np.zeros(3), flows[:-1]])
    if timing == "after":
        heads[:, :3] -= TRUE["linear"] * (flows - before) + TRUE["quadratic"] * (flows**2 - before**2)
    assert_true(
        fitted(
            tmp_path, small_document(), scada_columns(times, flows if timing == "after" else before, heads)
        )
    )


def test_pumping_before_the_record_does_not_spoil_the_aquifer(tmp_path):
    result = fitted(tmp_path, small_document(), scada_columns(*(part[200:] for part in scada())))
    assert_true(result, rest_heads_within=1.0)
    low, high = result["intervals"]["wells.A.rest_head_m"]
    assert low < TRUE["rest"][0] < high
    assert any("before the record" in note for note in result["notes"])


def test_intervals_hold_the_truth_and_are_no_wider_than_the_scatter_warrants(tmp_path):
    results = [fitted(tmp_path, small_document(), scada_columns(*scada(100, seed=seed))) for seed in range(8)]
    for key, true in (("transmissivity_m2_s", TRUE["T"]), ("storativity", TRUE["S"])):
        low, high = np.array([result["intervals"][f"aquifer.{key}"] for result in results]).T
        assert ((low < true) & (true < high)).sum() >= 7
        assert np.median(high - low) < 12 * np.std([result[key] for result in results])


def test_held_out_error_shows_a_change_that_the_fit_did_not_see(tmp_path):
    times, flows, heads = scada(rows=200, noise=0.1)
    heads[160:] -= 0.3
    result = fitted(tmp_path, small_document(), scada_columns(times, flows, heads))
    assert result["held_out_rmse_m"] > 0.25 > 0.17 > result["rmse_m"]


def one_well_test(flow_m3_h):
    times = (
        np.append(0, np.geomspace(60, DAY, len(flow_m3_h) - 1))
        if len(set(flow_m3_h)) == 1
        else 600.0 * np.arange(len(flow_m3_h))
    )
    flows = np.outer(flow_m3_h, [1 / HOUR, 0, 0])
    heads = theis_heads(times, flows)[:, 0] + np.random.default_rng(0).normal(0, 0.005, len(times))
    return {"time_s": times, "A.flow_m3_h": flow_m3_h, "A.head_m": heads}


def test_one_well_at_one_rate_cannot_tell_storativity_from_losses(tmp_path):
    result = fitted(tmp_path, field_document({"A": (0, 0)}, {}), one_well_test([60] * 40))
    assert result["undetermined"] == ["aquifer.storativity", "wells.A.quadratic_loss_s2_m5"]
    assert result["storativity"] == 0.01
    assert result["transmissivity_m2_s"] == approx(TRUE["T"], rel=0.02)
    assert "aquifer.storativity" not in result["intervals"]


def test_step_test_gives_both_losses_once_storativity_is_fixed(tmp_path):
    document = field_document({"A": (0, 0)}, {}, aquifer={"storativity": TRUE["S"]})
    result = fitted(tmp_path, document, one_well_test(np.repeat([30, 60, 90, 0], 12)), ["storativity"])
    assert (result["storativity"], result["undetermined"]) == (TRUE["S"], [])
    assert result["wells"]["A"]["linear_loss_s_m2"] == approx(300, rel=0.02)
    assert result["wells"]["A"]["quadratic_loss_s2_m5"] == approx(4000, rel=0.02)


def test_leakage_that_does_not_show_is_undetermined_and_spoils_nothing(tmp_path):
    document = small_document(aquifer={"model": "hantush", "leakage_factor_m": 300})
    result = fitted(tmp_path, document, scada_columns(*scada(rows=200)))
    assert result["undetermined"] == ["aquifer.leakage_factor_m"]
    assert_true(result)


def test_fixed_keys_keep_their_values_and_a_wrong_one_is_refused(tmp_path):
    document, columns = small_document(wells={"B": {"rest_head_m": 12.5}}), scada_columns(*scada(rows=60))
    result = fitted(tmp_path, document, columns, ["B.rest_head_m,quadratic_loss_s2_m5"])
    assert result["wells"]["B"]["rest_head_m"] == 12.5
    assert [well["quadratic_loss_s2_m5"] for well in result["wells"].values()] == [0, 0, 0]
    assert "Use 'storativity'" in refusal(fitted, tmp_path, document, columns, ["storativty"])


def test_response_table_is_kept_and_the_wells_are_fitted(tmp_path):
    hours, lines = np.geomspace(0.1, 1000, 40), ["time_h,well,point,drawdown_s_m2"]
    for index, well in enumerate("ABØ"):
        flows = np.tile(np.eye(3)[index], (41, 1))
        drawdown = (TRUE["rest"] - theis_heads(np.append(0, hours * HOUR), flows))[1:]
        drawdown[:, index] -= TRUE["linear"][index] + TRUE["quadratic"][index]
        lines += [f"{hours[t]},{well},{'ABØM'[p]},{value}" for (t, p), value in np.ndenumerate(drawdown)]
    (tmp_path / "table.csv").write_text("\n".join(lines), encoding="utf-8")
    document = small_document() | {"aquifer": {"model": "table", "file": str(tmp_path / "table.csv")}}
    result = fitted(tmp_path, document, scada_columns(*scada(rows=200)))
    assert result["aquifer"] == {}
    assert [well["linear_loss_s_m2"] for well in result["wells"].values()] == approx(TRUE["linear"], abs=10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda columns: {key: values for key, values in columns.items() if "flow" not in key},
            "no well has any flow",
        ),
        (lambda columns: {key: values for key, values in columns.items() if "head" not in key}, "too few"),
        (lambda columns: {key: values[:1] for key, values in columns.items()}, "too few"),
        (
            lambda columns: columns | {"B.flow_m3_h": [np.nan] * 30, "B.speed_pct": [90] * 30},
            "B has run, but no flow is given",
        ),
        (lambda columns: columns | {"A.flow_m3_h": -50 - columns["A.flow_m3_h"]}, "flows of A are negative"),
    ],
)
def test_history_that_cannot_be_fitted_is_refused(tmp_path, change, cause):
    assert cause in refusal(fitted, tmp_path, small_document(), change(scada_columns(*scada(rows=30))))


def test_flows_that_changed_while_the_log_was_down_do_not_bias_the_aquifer(tmp_path):
    draw, times = np.random.default_rng(0), HOUR * np.arange(300)
    flows = np.repeat(draw.choice([0, 30, 50, 70, 90], (50, 3)), 6, axis=0) / HOUR
    heads = theis_heads(times, flows) + draw.normal(0, 0.02, (300, 4))
    logged = np.r_[0:70, 88:180, 198:300]
    result = fitted(tmp_path, small_document(), scada_columns(times[logged], flows[logged], heads[logged]))
    assert_true(result)
    assert result["rmse_m"] == approx(0.02, rel=0.15)


def test_seasonal_drift_is_not_taken_for_drawdown(tmp_path):
    times, flows, _ = scada()
    times = times * 30
    season = 0.8 * np.sin(2 * np.pi * (times - times[-1]) / (365 * DAY))
    heads = theis_heads(times, flows) + season[:, None] + np.random.default_rng(0).normal(0, 0.02, (400, 4))
    result = fitted(tmp_path, small_document(), scada_columns(times, flows, heads))
    assert_true(result, rest_heads_within=0.15)
    assert any("drift together by 1.6" in note for note in result["notes"])
