"""The store's tables, and records as rows of them."""

import json
import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.planning.plan import GivenUp

FILE_NAME = "store.sqlite3"

# Entry n takes a store from version n to n + 1. Add to the end; never edit one that has been released.
MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE audit (id INTEGER PRIMARY KEY, time REAL NOT NULL, user TEXT NOT NULL, action TEXT NOT NULL);
    -- A BLOB holds one little-endian double for each name in the row's layout: wells, then monitors.
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, wells TEXT NOT NULL, monitors TEXT NOT NULL,
        UNIQUE (wells, monitors));
    CREATE TABLE samples (id INTEGER PRIMARY KEY, layout INTEGER NOT NULL REFERENCES layouts,
        start REAL NOT NULL, end REAL NOT NULL, flow BLOB, speed BLOB, head BLOB);
    CREATE TABLE cycles (id INTEGER PRIMARY KEY, layout INTEGER NOT NULL REFERENCES layouts,
        start REAL NOT NULL, end REAL NOT NULL, cycle INTEGER, mode TEXT, seconds_in_control REAL,
        demand REAL, price REAL, energy_kwh REAL, volume REAL, epsilon REAL, solve_seconds REAL,
        given_up TEXT, flow BLOB, speed BLOB, head BLOB, starts BLOB, planned_flow BLOB,
        planned_setting BLOB, head_factor BLOB, head_error BLOB, extra_loss BLOB);
    """,
)

_PER_WELL = {"flow", "speed", "starts", "planned_flow", "planned_setting", "head_factor", "extra_loss"}
_PER_POINT = {"head", "head_error"}
_TABLES: dict[str, type[Sample]] = {"samples": Sample, "cycles": CycleRecord}


class Damaged(Exception):
    """The file is not a sound store."""


class NewerSchema(Exception):
    """The file was written by a later release."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def check(db: sqlite3.Connection) -> None:
    """Raises unless the file is sound and has the tables of its version."""
    columns = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    try:
        version = version_of(db)
        if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise Damaged(verdict)
        found = set(db.execute(columns))
    except UnicodeDecodeError as error:  # SQLite's message quotes the damaged bytes
        raise Damaged("its schema cannot be read") from error
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:  # such as "unsupported file format"
            raise Damaged(str(error)) from error
        raise
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript("".join(MIGRATIONS[:version]))
        if not found >= set(model.execute(columns)):
            raise Damaged("a table or a column is missing")


def version_of(db: sqlite3.Connection) -> int:
    """A store gets its name only once it has its tables, so version 0 is an emptied or a foreign file."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise NewerSchema(f"its schema is version {version}, and this release knows {len(MIGRATIONS)}")
    if version < 1:
        raise Damaged("it has no schema version")
    return version


def migrate(db: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")


def _layout(db: sqlite3.Connection, site: Site) -> int:
    names = [json.dumps([point.name for point in points]) for points in (site.wells, site.monitors)]
    db.execute("INSERT OR IGNORE INTO layouts (wells, monitors) VALUES (?, ?)", names)
    return int(db.execute("SELECT id FROM layouts WHERE wells = ? AND monitors = ?", names).fetchone()[0])


def _cell(name: str, value: Any, site: Site) -> object:
    if name in _PER_WELL | _PER_POINT:
        count = len(site.wells if name in _PER_WELL else site.points)
        return np.asarray(value, "<f8").reshape(count).tobytes()
    if name == "given_up":
        return json.dumps([asdict(entry) for entry in value], default=np.generic.item)
    return value.item() if isinstance(value, np.generic) else value


def insert(db: sqlite3.Connection, table: str, record: Sample, site: Site) -> None:
    row = {name: _cell(name, getattr(record, name), site) for name in _TABLES[table].__dataclass_fields__}
    db.execute(
        f"INSERT INTO {table} (layout, {', '.join(row)}) VALUES (?{', ?' * len(row)})",
        [_layout(db, site), *row.values()],
    )


def insert_audit(db: sqlite3.Connection, entry: AuditEntry) -> None:
    # A name from the network may hold what UTF-8 cannot.
    texts = [text.encode(errors="replace").decode() for text in (entry.user, entry.action)]
    db.execute("INSERT INTO audit (time, user, action) VALUES (?, ?, ?)", [entry.time, *texts])


def _places(db: sqlite3.Connection, site: Site) -> dict[int, dict[str, Any]]:
    """By layout and column: where today's wells or points lie in the stored values; −1 if they are absent."""
    places = {}
    for layout, wells_json, monitors_json in db.execute("SELECT id, wells, monitors FROM layouts"):
        wells = json.loads(wells_json)
        index = {name: i for i, name in enumerate(wells + json.loads(monitors_json))}
        points = np.array([index.get(point.name, -1) for point in site.points])
        pumped = np.where(points < len(wells), points, -1)[: len(site.wells)]
        places[layout] = dict.fromkeys(_PER_WELL, pumped) | dict.fromkeys(_PER_POINT, points)
    return places


_ABSENT = np.array([np.nan], "<f8").tobytes()


def _value(name: str, cell: Any, places: dict[str, Any]) -> Any:
    if name in places:
        return np.frombuffer(cell + _ABSENT, "<f8")[places[name]]
    if name == "given_up":
        return tuple(GivenUp(**entry) for entry in json.loads(cell))
    return math.nan if cell is None else cell  # SQLite keeps NaN as NULL


def select(db: sqlite3.Connection, table: str, site: Site, clause: str, values: Sequence[float]) -> list[Any]:
    """Records in the order of today's site, with NaN for a well that it did not have then."""
    kind = _TABLES[table]
    names = list(kind.__dataclass_fields__)
    try:
        places = _places(db, site)
        rows = db.execute(f"SELECT layout, {', '.join(names)} FROM {table} {clause}", values)
        return [
            kind(*(_value(name, cell, places[layout]) for name, cell in zip(names, cells, strict=True)))
            for layout, *cells in rows
        ]
    except (ValueError, TypeError, LookupError) as error:
        raise Damaged(f"a row of its {table} cannot be read") from error


def select_audit(db: sqlite3.Connection, clause: str, values: Sequence[float]) -> list[AuditEntry]:
    return [AuditEntry(*row) for row in db.execute(f"SELECT time, user, action FROM audit {clause}", values)]


def connect(uri: str) -> sqlite3.Connection:
    """Transactions are begun by hand. The caller keeps to one thread at a time."""
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    db.text_factory = lambda raw: raw.decode(errors="replace")
    return db
