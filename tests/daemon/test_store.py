import random
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

from mpc.config.errors import InputError
from mpc.config.load import load_site
from mpc.control.records import AuditEntry
from mpc.daemon import schema
from mpc.daemon.history import read_history
from mpc.daemon.store import Store
from mpc.daemon.store_file import StoreError, StoreLocked, StoreTooNew
from mpc.planning.plan import GivenUp
from mpc.units import DAY
from tests.support import case_document, write_site
from tests.web.records import START, cycle, sample


@pytest.fixture
def site(tmp_path):
    return load_site(write_site(tmp_path, case_document("sondersoe", history={"keep": "2d"})))


def filled(site, cycles=20):
    with closing(Store(site)) as store:
        store.save({"mode": "auto"}, AuditEntry(START, "op", "mode auto"))
        for number in range(cycles):
            store.add_cycle(cycle(site, number))
    return store.path


@contextmanager
def no_room():
    """No file of this process may grow."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_state_and_records_come_back_after_a_restart(site):
    record = cycle(site, given_up=(GivenUp("demand", None, 1, np.float64(3.5), "m3/h", "short"),))
    entry = AuditEntry(START, "x'); DROP TABLE audit; --", "Ø1 off")
    with closing(Store(site)) as store:
        store.save({"mode": "auto", "run": [1.5, None]}, entry)
        store.save({"mode": "off"})
        store.add_cycle(record)
    with closing(Store(site)) as store:
        assert store.load() == {"mode": "off", "run": [1.5, None]}
        assert store.recent_audit(5) == [entry]
        np.testing.assert_equal(vars(store.recent_cycles(5)[0]), vars(record))
        assert store.set_aside is None


def test_a_failed_save_changes_nothing(site):
    with closing(Store(site)) as store:
        with pytest.raises(StoreError):
            store.save({"mode": "auto"}, AuditEntry(float("nan"), "op", "mode auto"))
        assert store.load() == {}
    with closing(Store(site)) as store:
        assert store.load() == {}


def test_a_killed_daemon_keeps_its_last_save_and_frees_the_lock(site):
    script = (
        "import sys, pathlib; from mpc.config.load import load_site; from mpc.daemon.store import Store\n"
        "store = Store(load_site(pathlib.Path(sys.argv[1]))); store.save({'override': 'off'})\n"
        "print('saved', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, site.path], **pipes) as other:
        assert other.stdout.readline() == b"saved\n"
        with pytest.raises(StoreLocked):
            Store(site)
        other.send_signal(signal.SIGKILL)
    with closing(Store(site)) as store:
        assert (store.load(), store.set_aside) == ({"override": "off"}, None)


DAMAGE = {
    "emptied": lambda raw: b"",
    "garbage": lambda raw: random.Random(1).randbytes(9000),
    "cut short": lambda raw: raw[: len(raw) // 2],
    "a page lost": lambda raw: raw[:-4096] + bytes(4096),
    "a value changed": lambda raw: raw.replace(b'"auto"', b'"autp"'),
    "a column renamed": lambda raw: raw.replace(b"epsilon REAL", b"epsilom REAL"),
    "header made read-only": lambda raw: raw[:18] + b"\x09" + raw[19:],
    "schema not text": lambda raw: raw.replace(b"CREATE TABLE audit", b"CREATE \xff\xfeBLE audit"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_is_set_aside_and_says_so_until_acknowledged(site, kind):
    path = filled(site)
    damaged = DAMAGE[kind](path.read_bytes())
    path.write_bytes(damaged)
    with closing(Store(site)) as store:
        aside = store.set_aside
        assert store.load() == {}
        store.save({"mode": "advisory"})
    with closing(Store(site)) as store:
        assert store.set_aside == aside
        store.acknowledge()
    with closing(Store(site)) as store:
        assert (store.set_aside, store.load()) == (None, {"mode": "advisory"})
    assert aside.read_bytes() == damaged


def test_any_flipped_bytes_give_the_true_state_or_a_store_set_aside(site):
    path, chance = filled(site, 3), random.Random(4)
    sound, set_aside = path.read_bytes(), 0
    used = [place for place, byte in enumerate(sound) if byte and not 60 <= place < 64]  # not the version
    for _ in range(60):
        raw = bytearray(sound)
        raw[chance.choice(used[: chance.choice([60, len(used)])])] ^= chance.randrange(1, 256)
        path.write_bytes(raw)
        with closing(Store(site)) as store:
            assert store.set_aside or store.load() == {"mode": "auto"}
            set_aside += store.set_aside is not None
            store.save({"more": 1})
            store.acknowledge()
    assert set_aside > 10


def test_a_second_damaged_store_does_not_overwrite_the_first(site):
    path = filled(site, 0)
    for content in (b"first", b"second"):
        path.write_bytes(content)
        Store(site).close()
    assert {aside.read_bytes() for aside in site.state_dir.glob("damaged-*.sqlite3")} == {b"first", b"second"}


def test_damage_that_shows_later_is_set_aside_and_the_state_carries_over(site):
    path = filled(site)
    with closing(Store(site)) as store:
        with path.open("r+b") as file:
            file.seek(-4096, 2)
            file.write(bytes(4096))
        with pytest.raises(StoreError):
            store.recent_cycles(20)
        assert store.set_aside.exists()
        store.save({"more": 1})
    with closing(Store(site)) as store:
        assert store.load() == {"mode": "auto", "more": 1}
        assert store.set_aside is not None


def test_a_store_deleted_under_the_daemon_is_made_again(site):
    with closing(Store(site)) as store:
        store.save({"mode": "auto"})
        store.path.unlink()
        store.save({"more": 1})
    with closing(Store(site)) as store:
        assert store.load() == {"mode": "auto", "more": 1}


def test_a_newer_schema_is_refused_untouched(site):
    path = filled(site, 1)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(StoreTooNew, match="version 99"):
        Store(site)
    with pytest.raises(InputError, match="version 99"):
        read_history(site)
    assert list(site.state_dir.iterdir()) == [path]
    assert path.read_bytes() == before


def test_an_older_schema_is_migrated(site, monkeypatch):
    path = filled(site, 1)
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "ALTER TABLE audit ADD COLUMN note TEXT;"))
    with closing(Store(site)) as store:
        assert (store.load(), len(store.recent_cycles(9))) == ({"mode": "auto"}, 1)
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT note FROM audit").fetchall() == [(None,)]


def test_a_full_disk_is_an_error_that_passes_even_across_a_restart(site):
    filled(site, 1)
    with no_room():
        store = Store(site)
        assert store.load() == {"mode": "auto"}
        with pytest.raises(StoreError):
            store.save({"mode": "off"})
    with closing(store):
        store.add_cycle(cycle(site, 1))
        with no_room(), pytest.raises(StoreError):
            store.add_cycle(cycle(site, 2))
        store.add_cycle(cycle(site, 3))
        assert [record.cycle for record in read_history(site).cycles] == [1, 2, 4]
        assert (store.load(), store.set_aside) == ({"mode": "auto"}, None)


def test_damage_is_reported_even_with_no_room_for_a_new_store(site):
    filled(site, 0).write_bytes(b"garbage")
    with no_room():
        store = Store(site)
    with closing(store):
        assert store.set_aside.read_bytes() == b"garbage"
        store.save({"mode": "off"})


def test_pruning_keeps_the_retention_period(site):
    filled(site)  # five days of six-hour steps
    with closing(Store(site)) as store:
        store.add_audit(AuditEntry(START + 4 * DAY, "op", "release"))
        store.prune(START + 5 * DAY)
        assert [record.cycle for record in store.recent_cycles(99)] == list(range(13, 21))
        assert [entry.action for entry in store.recent_audit(9)] == ["release"]


def test_a_clock_stepped_far_forward_does_not_wipe_the_history(site):
    filled(site, 4)
    later = START + 9000 * DAY
    with closing(Store(site)) as store:
        store.add_cycle(cycle(site, 4, end=later))
        store.add_cycle(cycle(site, 5, start=later, end=later + site.control.step))
        store.prune(later + DAY)
        assert (len(store.recent_cycles(99)), len(store.recent_audit(9))) == (6, 1)


def test_history_follows_the_names_when_wells_are_added_removed_or_reordered(site, tmp_path):
    with closing(Store(site)) as store:
        store.add_sample(sample(site))
    document = case_document("sondersoe")
    gone = site.wells[0].name
    wells = {"New" if name == gone else name: well for name, well in reversed(document["wells"].items())}
    pipes = [{key: "New" if value == gone else value for key, value in p.items()} for p in document["pipes"]]
    changed = load_site(
        write_site(tmp_path, document | {"wells": wells, "pipes": pipes, "head_differences": []})
    )
    (read,) = read_history(changed).samples
    np.testing.assert_equal(read.flow, [*sample(site).flow[:0:-1], np.nan])
    np.testing.assert_equal(read.head[len(wells) :], sample(site).head[len(wells) :])


def test_history_is_read_by_span_while_the_daemon_runs(site):
    with closing(Store(site)) as store:
        for number in range(8):
            store.add_cycle(cycle(site, number))
        found = read_history(site, since=START + DAY / 2, until=START + DAY)
        assert [record.cycle for record in found.cycles] == [3, 4]


def test_missing_or_foreign_history_is_named(site):
    with pytest.raises(InputError, match="no history"):
        read_history(site)
    with pytest.raises(InputError, match="not a sound store"):
        read_history(site, site.path)
