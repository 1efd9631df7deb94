"""The store's tables, and their migrations."""

import sqlite3
from contextlib import closing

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
    """
    -- A well may hold several pumps. `quantities` is a JSON object that lists the names of each named
    -- quantity's values, in the order in which a row's `quantities` holds them.
    CREATE TABLE new_layouts (id INTEGER PRIMARY KEY, wells TEXT NOT NULL, monitors TEXT NOT NULL,
        pumps TEXT NOT NULL, quantities TEXT NOT NULL, UNIQUE (wells, monitors, pumps, quantities));
    INSERT INTO new_layouts SELECT id, wells, monitors, wells, '{}' FROM layouts;
    DROP TABLE layouts;
    ALTER TABLE new_layouts RENAME TO layouts;
    ALTER TABLE samples ADD COLUMN quantities BLOB;
    ALTER TABLE cycles ADD COLUMN quantities BLOB;
    """,
)


class Damaged(Exception):
    """The file is not a sound store."""


class NewerSchema(Exception):
    """The file was written by a later release."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the primary code, without its extension
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def check(db: sqlite3.Connection) -> None:
    """Raise `Damaged` unless the file is sound and has the tables of its version."""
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
    """The file's schema version. Raises `NewerSchema`, or `Damaged` for an emptied or a foreign file."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise NewerSchema(f"its schema is version {version}, and this release knows {len(MIGRATIONS)}")
    if version < 1:
        raise Damaged("it has no schema version")
    return version


def migrate(db: sqlite3.Connection, version: int) -> None:
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")


def connect(uri: str) -> sqlite3.Connection:
    """Connect without implicit transactions. The caller must keep to one thread at a time."""
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    db.text_factory = lambda raw: raw.decode(errors="replace")
    return db
