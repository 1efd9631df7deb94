"""The store's SQLite file: its lock, its connection, and recovery from damage and from a full disk."""

import fcntl
import itertools
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from mpc.daemon import schema
from mpc.daemon.history import open_read_only

_MARK = ".unacknowledged"  # an empty file beside a damaged one, until an operator has requested auto
_COMPANIONS = ("-wal", "-shm")  # the endings of SQLite's own files beside the store
_FAILURES = (sqlite3.Error, OSError, schema.Damaged, TypeError, ValueError, OverflowError)
_WRITE_VERSION_AT, _NEWEST_WRITE_VERSION = 18, b"\x02"  # a byte of the header, in SQLite's file format
_MOST_LOG_BYTES = 4_000_000  # to which the write-ahead log is cut back


class StoreError(Exception):
    """A call to the store failed, and changed nothing. The store works again once the cause has gone."""


class StoreLocked(StoreError):
    """Another daemon holds this state."""


class StoreTooNew(StoreError):
    """A later release wrote this state. It is left as it is."""


def _sync(folder: Path) -> None:
    """Make changes to the folder's entries durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _lock(folder: Path) -> int:
    """Lock the folder itself, which needs no room on the disk and leaves no file to delete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise StoreError(f"{folder}: {error.strerror}. Check control.state_dir") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise StoreLocked(f"{folder}: another daemon is using this state. Stop it first") from None
        raise StoreError(f"{folder} cannot be locked: {error.strerror}. Use a local disk") from error
    return descriptor


def _read_state(db: sqlite3.Connection) -> dict[str, str]:
    """The saved values as JSON texts. Each has a checksum, since SQLite checks only its own structure."""
    saved = db.execute("SELECT key, value, checksum FROM state").fetchall()
    if any(zlib.crc32(f"{key}={value}".encode()) != checksum for key, value, checksum in saved):
        raise schema.Damaged("a saved value fails its checksum")
    return {key: value for key, value, _ in saved}


def write_state(db: sqlite3.Connection, texts: Mapping[str, str]) -> None:
    saved = [(key, value, zlib.crc32(f"{key}={value}".encode())) for key, value in texts.items()]
    db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", saved)


class StoreFile:
    """Opens the file for each transaction as needed. A damaged one is set aside, and a new one is begun."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / schema.FILE_NAME
        self._db: sqlite3.Connection | None = None
        self._inode = 0
        self._checked = False
        self._exclusive = False  # opened without the readers' index, so it is closed after each transaction
        self._state: dict[str, str] = {}  # as saved; a file that replaces a damaged one starts with it
        self._lock: int | None = _lock(self.path.parent)
        # Where a damaged file was put, until `acknowledge`.
        self.set_aside: Path | None = max((mark.with_suffix("") for mark in self._marks()), default=None)
        try:
            with self._transaction():
                pass
        except StoreError:
            # With the damaged file gone and no room for a new one, the daemon must still hear of the damage.
            if self.set_aside is None or self.path.exists():
                self.close()
                raise

    def acknowledge(self) -> None:
        """Record that an operator knows of the damage. The damaged file stays where it is."""
        try:
            for mark in self._marks():
                mark.unlink()
            _sync(self.path.parent)
        except OSError as error:
            raise StoreError(f"{self.path.parent}: {error.strerror}") from error
        self.set_aside = None

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _marks(self) -> list[Path]:
        return list(self.path.parent.glob(f"*{_MARK}"))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """One transaction. Any failure rolls it back, and is raised as a `StoreError`."""
        if self._lock is None:
            raise StoreError(f"{self.path} is closed")
        try:
            db = self._connection()
            db.execute("BEGIN")
            yield db
            db.execute("COMMIT")
        except schema.NewerSchema as error:
            raise StoreTooNew(f"{self.path}: {error}. Use the release that wrote it") from None
        except _FAILURES as error:
            if schema.is_damage(error):
                with suppress(OSError):  # if so, the next call meets the damage again
                    self._put_aside()
            self._disconnect()  # which rolls back; the next call starts afresh
            raise StoreError(f"{self.path}: {error}") from error
        finally:
            if self._exclusive:
                self._disconnect()

    def _connection(self) -> sqlite3.Connection:
        if self._db is not None:
            # Writes to a file that was deleted or replaced would succeed, and be lost.
            if self.path.exists() and self.path.stat().st_ino == self._inode:
                return self._db
            self._disconnect()
        if self.path.exists() and not self._checked:
            self._check()
        if not self.path.exists():
            self._create()
        self._inode, self._checked = self.path.stat().st_ino, True
        try:
            return self._open(exclusive=False)
        except sqlite3.OperationalError:
            # On a full disk there is no room for the index that readers share; we can do without it.
            self._disconnect()
            return self._open(exclusive=True)

    def _open(self, *, exclusive: bool) -> sqlite3.Connection:
        self._exclusive = exclusive
        self._db = db = schema.connect(f"{self.path.as_uri()}?mode=rw")
        if exclusive:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA synchronous = FULL")
        schema.migrate(db, schema.version_of(db))
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA journal_size_limit = {_MOST_LOG_BYTES}")
        return db

    def _check(self) -> None:
        """Check the file read-only, so that a damaged or a newer one stays as it was found."""
        try:
            with closing(open_read_only(self.path)) as db:
                schema.check(db)
                state = _read_state(db)
            with self.path.open("rb") as file:
                file.seek(_WRITE_VERSION_AT)
                if file.read(1) > _NEWEST_WRITE_VERSION:  # SQLite would read it, but never write it again
                    raise schema.Damaged("its header has an unknown format for writing")
            self._state = state
        except (sqlite3.Error, schema.Damaged) as error:
            if not schema.is_damage(error):
                raise
            self._put_aside()

    def _create(self) -> None:
        """Build a new file with the last known state, and give it its name only when it is complete."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        fresh = self.path.with_suffix(".new")
        for leftover in (fresh, *(Path(f"{self.path}{ending}") for ending in _COMPANIONS)):
            leftover.unlink(missing_ok=True)
        with closing(schema.connect(fresh.as_uri())) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            schema.migrate(db, 0)
            write_state(db, self._state)
            db.execute("PRAGMA journal_mode = WAL")
        fresh.replace(self.path)
        _sync(self.path.parent)

    def _put_aside(self) -> None:
        stamp = f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        names = (self.path.with_name(f"{stamp}-{n}.sqlite3") for n in itertools.count(1))
        target = next(name for name in names if not name.exists())
        # The mark comes first: after a crash in between, the daemon must still know.
        Path(f"{target}{_MARK}").touch()
        self.set_aside = target
        _sync(self.path.parent)
        for ending in (*_COMPANIONS, ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{ending}").rename(f"{target}{ending}")
        _sync(self.path.parent)

    def _disconnect(self) -> None:
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.close()
            self._db = None
