import json
import tomllib
from contextlib import closing

import numpy as np
import tomlkit
from pytest import approx

from mpc.config.load import load_site
from mpc.control.controller import Controller
from mpc.control.records import CycleRecord, Sample
from mpc.control.signals import Measurements
from mpc.daemon.store import Store
from mpc.physics.aquifer import step_response
from mpc.physics.field import Field
from plant_sim.plant import Plant
from tests.config.files import refusal
from tests.control.rig import MONDAY
from tests.fit.records import (
    HOUR,
    TRUE,
    plant_history,
    run_fit,
    scada,
    scada_columns,
    site_of,
    small_document,
    write_csv,
)
from tests.support import ROOT, case_document, merged, write_site

START_BIT_SITE = ROOT / "mpc" / "rig" / "start-bit-site.toml"


def test_out_keeps_comments_and_still_finds_its_files(tmp_path):
    (tmp_path / "demand.csv").write_text("time,l/s\n2025-01-01 00:00,10\n")
    text = tomlkit.dumps(small_document(demand={"flow_m3_h": None, "file": "demand.csv"}))
    text = "# Vores kildeplads på Ærø\n" + text.replace("storativity = 0.01", "storativity = 0.01  # a guess")
    (site := tmp_path / "site.toml").write_text(text, encoding="utf-16", newline="\r\n")
    (out := tmp_path / "new" / "fitted.toml").parent.mkdir()
    history = write_csv(tmp_path / "history.csv", scada_columns(*scada(rows=100)))
    shown = run_fit(site, "--history", history, "--out", out, "--plot", tmp_path / "fit.svg")
    written = out.read_text(encoding="utf-8")
    assert written.startswith("# Vores kildeplads på Ærø\n")
    assert "  # a guess" in written
    assert load_site(out).aquifer.storativity == approx(TRUE["S"], rel=0.05)
    assert load_site(out).wells[2].quadratic_loss == approx(TRUE["quadratic"][2], rel=0.05)
    assert "wells.Ø.rest_head_m" in shown
    assert "Ø: error 0.0" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_heads_with_the_wrong_sign_write_no_site(tmp_path):
    times, flows, heads = scada(rows=60)
    history = write_csv(tmp_path / "history.csv", scada_columns(times, flows, -heads))
    site = write_site(tmp_path, small_document())
    assert "nothing was written" in refusal(
        run_fit, site, "--history", history, "--out", tmp_path / "new.toml"
    )
    assert not (tmp_path / "new.toml").exists()


def fit_of_the_store(folder, rows):
    times, flows, heads = scada(rows=rows)
    path, times = write_site(folder, small_document()), times + 1.7e9
    with closing(Store(load_site(path))) as store:
        for n in range(len(times) - 1):
            store.add_sample(Sample(times[n], times[n + 1], flows[n], np.full(3, np.nan), heads[n + 1]))
    return json.loads(run_fit(path, "--json"))


def test_daemons_own_history_yields_the_field(tmp_path):
    result = fit_of_the_store(tmp_path, rows=120)
    assert result["transmissivity_m2_s"] == approx(TRUE["T"], rel=0.02)
    assert result["wells"]["B"]["rest_head_m"] == approx(TRUE["rest"][1], abs=0.05)
    assert not result["warnings"]


def test_daemons_short_history_has_its_known_timing_and_names_a_well_that_never_rests(tmp_path):
    result = fit_of_the_store(tmp_path, rows=18)
    assert result["timing"] == "flow_means_from"
    assert result["transmissivity_m2_s"] == approx(TRUE["T"], rel=0.1)
    (warning,) = result["warnings"]
    assert warning.startswith("The rest head of B holds only if")


def test_pumps_without_meters_are_fitted_by_the_daemons_estimates(tmp_path):
    """In advisory mode, so that the pumps switch within cycles. The plant's curves are not the site's."""
    document = tomllib.loads(START_BIT_SITE.read_text(encoding="utf-8"))
    changes = {"control": {"mode": "advisory"}, "simulator": {"pumped_for": None, "ramp": "0s"}}
    site = load_site(path := write_site(tmp_path, merged(document, changes)))
    plant, draw = Plant(site, MONDAY), np.random.default_rng(0)
    controller = Controller(Field(site), MONDAY)
    for scan in range(300):
        if scan % 17 == 0:
            plant.drive(draw.choice([0.0, 1.0], 4))
        plant.advance(300.0)
        controller.scan(Measurements(**vars(plant.read())), float(scan))
        if controller.cycle_due:
            controller.begin_cycle()
            controller.fail_cycle("no plan is needed", 0.0)
    with closing(Store(site)) as store:
        for record in controller.recorder.take():
            (store.add_cycle if isinstance(record, CycleRecord) else store.add_sample)(record)
    result = json.loads(run_fit(path, "--json"))
    assert result["transmissivity_m2_s"] == approx(0.9 * 0.006, rel=0.05)
    assert result["storativity"] == approx(0.0003, rel=0.1)
    assert "no flow meter on W1, W2, W3, W4" in result["warnings"][0]


def test_a_month_of_the_simulated_plant_predicts_its_next_week(tmp_path):
    noise, month = 0.05, 30 * 24
    plant = {
        "transmissivity_factor": 0.7,
        "rest_head_shift_m": 2.0,
        "wells": {"W2": {"pump_head_factor": 0.9}},
    }
    document = case_document("sondersoe", simulator={"head_noise_m": noise, "flow_noise": 0.01, **plant})
    site = site_of(document)
    times, readings, truths = zip(*plant_history(site, 37, HOUR), strict=True)
    draw, columns = np.random.default_rng(2), {"time": times[:month]}
    for signal, suffix, factor in (
        ("head", "head_m", 1),
        ("flow", "flow_m3_h", HOUR),
        ("speed", "speed_pct", 100),
    ):
        values = np.array([getattr(reading, signal) for reading in readings[:month]]) * factor
        values[draw.random(values.shape) < 0.05] = np.nan
        columns |= {f"{point.name}.{suffix}": own for point, own in zip(site.points, values.T, strict=False)}
    history, out = write_csv(tmp_path / "history.csv", columns), tmp_path / "fitted.toml"
    flags = ["--history", history, "--timing", "held", "--out", out, "--json"]
    result = json.loads(run_fit(write_site(tmp_path, document), *flags))

    # The written site alone, by plain superposition of what was pumped, against the sensors' next week.
    model, flow = load_site(out), np.array([truth.flow for truth in truths])
    response, changes = (
        step_response(model, HOUR * np.arange(1, len(flow) + 1)),
        np.diff(flow, axis=0, prepend=0),
    )
    heads = [point.rest_head.at(0) for point in model.points] - np.array(
        [np.einsum("kpw,kw->p", response[k::-1], changes[: k + 1]) for k in range(month, len(flow))]
    )
    for index, well in enumerate(model.wells):
        heads[:, index] -= (
            well.linear_loss * flow[month:, index] + well.quadratic_loss * flow[month:, index] ** 2
        )
    errors = np.sqrt(np.mean((heads - [reading.head for reading in readings[month:]]) ** 2, axis=0))
    assert errors.max() < 2 * noise
    wear = {name: well["pump_head_factor"] for name, well in result["wells"].items()}
    assert wear == approx({well.name: 0.9 if well.name == "W2" else 1.0 for well in site.wells}, abs=0.01)


def test_record_too_short_to_fit_gives_finite_values_and_says_so(tmp_path):
    columns = {name: values[:2] for name, values in scada_columns(*scada(rows=60)).items()}
    history = write_csv(tmp_path / "history.csv", columns)
    found = json.loads(run_fit(write_site(tmp_path, small_document()), "--history", history, "--json"))
    assert found["transmissivity_m2_s"] > 0
    assert "aquifer.transmissivity_m2_s" in found["undetermined"]
    assert any("too few heads" in note for note in found["notes"])
