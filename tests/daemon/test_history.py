"""The history of a network, and the store that the first release wrote."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from mpc.commission.fit.history_file import read_history_files
from mpc.config.files.tables.times import TimeHints
from mpc.config.load import load_site
from mpc.control.controller import Controller
from mpc.control.quantities import OUTLET_FLOW, PRESSURE, TANK_LEVEL, TANK_VOLUME, WHOLE_FIELD, NamedQuantity
from mpc.control.records import CycleRecord
from mpc.daemon import export, rows, schema
from mpc.daemon.async_store import AsyncStore
from mpc.daemon.clock import Clock
from mpc.daemon.history import read_history
from mpc.daemon.state_saver import StateSaver
from mpc.daemon.store import Store
from mpc.daemon.store_file import StoreError
from mpc.physics.field import Field
from mpc.units import HOUR, MINUTE
from tests.control.rig import Rig
from tests.support import write_site
from tests.web.networks import looped_document
from tests.web.records import RELEASED, START, cycle, sample
from tests.web.test_report import read_csv


@pytest.fixture
def released(tmp_path):
    site = load_site(Path(shutil.copy(RELEASED / "site.toml", tmp_path)))
    site.state_dir.mkdir()
    shutil.copy(RELEASED / schema.FILE_NAME, site.state_dir)
    return site


@pytest.fixture
def site(tmp_path):
    return load_site(write_site(tmp_path, looped_document()))


def exported(site):
    history = read_history(site)
    return {
        "samples": read_csv(export.as_csv(export.sample_rows(site, history.samples))),
        "cycles": read_csv(export.as_csv(export.cycle_rows(site, history.cycles))),
        "audit": read_csv(export.as_csv(export.audit_rows(site, history.audit))),
    }


def assert_exports_as_released(site):
    for table, ours in exported(site).items():
        theirs = read_csv((RELEASED / f"{table}.csv").read_bytes())
        assert [row[: len(theirs[0])] for row in ours[: len(theirs)]] == theirs


def test_a_released_store_is_read_as_it_is(released):
    assert_exports_as_released(released)
    assert (released.state_dir / schema.FILE_NAME).read_bytes() == (RELEASED / schema.FILE_NAME).read_bytes()


def test_a_released_store_is_migrated_whole_and_written_on(released):
    with closing(Store(released)) as store:
        assert store.set_aside is None
        assert store.load()["intent"]["wells"]["W2"]["kind"] == "off"
        store.add_cycle(cycle(released, quantities={TANK_VOLUME: np.array([123.0])}))
    assert_exports_as_released(released)
    *old, new = read_history(released).cycles
    assert [record.quantities[TANK_VOLUME][0] for record in (*old, new)] == [*(r.volume for r in old), 123]


async def test_the_daemon_carries_on_from_a_released_store(released):
    controller, archive = Controller(Field(released), START), AsyncStore(released)
    await StateSaver(controller, archive, Clock()).restore()
    await archive.close()
    status = controller.status()
    assert (status.cycle, status.overrides["W2"].by, len(archive.cycles)) == (6, "operator", 4)
    assert (status.requested_mode, controller.operator_state.latch, list(archive.findings())) == (
        "auto",
        None,
        [],
    )


def test_a_migration_that_fails_leaves_the_released_store_whole(released, monkeypatch):
    first, second = schema.MIGRATIONS[:2]
    monkeypatch.setattr(schema, "MIGRATIONS", (first, f"{second} SELECT * FROM absent;"))
    with pytest.raises(StoreError):
        Store(released)
    with closing(sqlite3.connect(released.state_dir / schema.FILE_NAME)) as db:
        assert schema.version_of(db) == 1
    assert_exports_as_released(released)


def test_quantities_follow_their_names_when_the_site_changes(site, tmp_path):
    values = {PRESSURE: np.array([27.0]), TANK_LEVEL: np.array([2.0, 4.0])}
    with closing(Store(site)) as store:
        store.add_cycle(cycle(site, quantities=values))
    document = looped_document(wells={"A": {"pump": ["standby", "duty", "duty"]}})
    document["tanks"] = dict(reversed(document["tanks"].items()))
    (read,) = read_history(load_site(write_site(tmp_path, document))).cycles
    np.testing.assert_equal(read.flow * 360, [2, 1, np.nan, 3, 4])
    np.testing.assert_equal(read.quantities, {PRESSURE: [27], TANK_LEVEL: [4, 2]})


def test_a_new_quantity_needs_no_new_schema_and_is_passed_over_where_unknown(site, monkeypatch):
    new = NamedQuantity("new_watts", WHOLE_FIELD, "new_kw", "", 0.001)
    with closing(Store(site)) as store:
        store.add_cycle(cycle(site, 0))
        store.add_cycle(cycle(site, 1, quantities={new: np.array([5000.0]), PRESSURE: np.array([27.0])}))
    np.testing.assert_equal(read_history(site).cycles[1].quantities, {PRESSURE: [27]})
    for module in (rows, export):
        monkeypatch.setattr(module, "QUANTITIES", (*module.QUANTITIES, new))
    assert [row[-1] for row in exported(site)["cycles"]] == ["new_kw", "", "5"]


def test_records_hold_what_the_plants_own_meters_counted(tmp_path):
    document = looped_document(control={"mode": "auto"}, safety={"resume_after": "3s"})
    rig = Rig(load_site(write_site(tmp_path, document)))
    rig.scan(0.0, 10)
    rig.scan(5 * MINUTE, 12)
    rig.plant.process.reset_totals()
    rig.controller.recorder.take()
    rig.scan(5 * MINUTE, 12)
    (record,) = (one for one in rig.controller.recorder.take() if isinstance(one, CycleRecord))
    truth, totals = rig.plant.truth, rig.plant.totals
    assert record.quantities[TANK_LEVEL] == pytest.approx(truth.volume / [200, 100], abs=0.01)
    assert record.quantities[OUTLET_FLOW] * HOUR == pytest.approx(totals.received, rel=0.01)
    assert totals.lowest_pressure - 0.02 < record.quantities[PRESSURE] < totals.highest_pressure + 0.02


def test_fit_reads_back_each_pump_and_tank_of_the_samples(site, tmp_path):
    def measured(k):
        return {TANK_LEVEL: np.array([2.0 + k, np.nan]), OUTLET_FLOW: np.array([0.01 * k])}

    samples = [sample(site, START + 300 * k, quantities=measured(k)) for k in range(3)]
    content = export.as_csv(export.sample_rows(site, samples))
    columns = {heading: cells for heading, *cells in zip(*read_csv(content), strict=True)}
    assert columns["East.level_m"] == ["", "2", "3", "4"]
    assert columns["Works.flow_m3_h"] == ["0", "36", "72", ""]
    assert [columns[f"{name}.flow_m3_h"][0] for name in ("A/duty", "A/standby", "A")] == ["10", "20", "30"]
    assert "West.level_m" not in columns
    (tmp_path / "out.csv").write_bytes(content)
    history = read_history_files(site, [tmp_path / "out.csv"], {}, TimeHints(site.zone), None)
    np.testing.assert_allclose(history.flow[0] * HOUR, [30, 30, 40], rtol=1e-6)
