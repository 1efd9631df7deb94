"""Converts records to rows of the store's tables, and back. Values are kept by name, so a site may change."""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from mpc.config.site import Site
from mpc.control.quantities import QUANTITIES, TANK_VOLUME, NamedQuantity, Values
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.daemon.schema import Damaged
from mpc.planning.plan import GivenUp
from mpc.units import Array, Indexes

_TABLES: dict[str, type[Sample]] = {"samples": Sample, "cycles": CycleRecord}
# The list of a site that each array follows.
_AXES = {
    **dict.fromkeys(("flow", "speed", "starts", "planned_flow", "planned_setting", "head_factor"), "pumps"),
    **dict.fromkeys(("head", "head_error"), "points"),
    "extra_loss": "wells",
}
_ABSENT = -1  # the place of a name that a row does not have; a NaN is appended to its values


def _names(site: Site, axis: str) -> list[str]:
    return [part.name for part in getattr(site, axis)]


def _layout(db: sqlite3.Connection, site: Site, quantities: Values) -> int:
    """The id of the layout that lists this site's names. It is added if it is new."""
    named = {quantity.metric: list(quantity.axis.names(site)) for quantity in quantities}
    texts = [*(json.dumps(_names(site, axis)) for axis in ("wells", "monitors", "pumps")), json.dumps(named)]
    db.execute("INSERT OR IGNORE INTO layouts (wells, monitors, pumps, quantities) VALUES (?,?,?,?)", texts)
    found = db.execute("SELECT id FROM layouts WHERE (wells, monitors, pumps, quantities) = (?,?,?,?)", texts)
    return int(found.fetchone()[0])


def _blob(values: Array, count: int) -> bytes:
    return np.asarray(values, "<f8").reshape(count).tobytes()


def _cell(name: str, value: Any, site: Site) -> object:
    if name in _AXES:
        return _blob(value, len(getattr(site, _AXES[name])))
    if name == "quantities":
        return b"".join(_blob(array, len(quantity.axis.names(site))) for quantity, array in value.items())
    if name == "given_up":
        return json.dumps([asdict(entry) for entry in value], default=np.generic.item)
    return value.item() if isinstance(value, np.generic) else value


def insert(db: sqlite3.Connection, table: str, record: Sample, site: Site) -> None:
    row = {one.name: _cell(one.name, getattr(record, one.name), site) for one in fields(_TABLES[table])}
    db.execute(
        f"INSERT INTO {table} (layout, {', '.join(row)}) VALUES (?{', ?' * len(row)})",
        [_layout(db, site, record.quantities), *row.values()],
    )


def insert_audit(db: sqlite3.Connection, entry: AuditEntry) -> None:
    # A name from the network may hold what UTF-8 cannot.
    texts = [text.encode(errors="replace").decode() for text in (entry.user, entry.action)]
    db.execute("INSERT INTO audit (time, user, action) VALUES (?, ?, ?)", [entry.time, *texts])


def _places(stored: Sequence[str], wanted: Sequence[str], first: int = 0) -> Indexes:
    index = {name: place for place, name in enumerate(stored, first)}
    return np.array([index.get(name, _ABSENT) for name in wanted], dtype=np.intp)


def _values(blob: bytes) -> Array:
    return np.append(np.frombuffer(blob, "<f8"), np.nan)


class _Layout:
    """Where today's wells, pumps and so on lie in the rows of one layout.

    A store is also read without being migrated, so the columns that schema 2 added may be missing.
    """

    def __init__(self, row: dict[str, Any], site: Site) -> None:
        wells = json.loads(row["wells"])
        stored = {
            "wells": wells,
            "points": wells + json.loads(row["monitors"]),
            "pumps": json.loads(row.get("pumps", row["wells"])),
        }
        self._arrays = {axis: _places(names, _names(site, axis)) for axis, names in stored.items()}
        self._has_one_tank = len(site.tanks) == 1
        self._quantities: dict[NamedQuantity, Indexes] = {}
        by_name, first = {quantity.metric: quantity for quantity in QUANTITIES}, 0
        for name, names in dict(json.loads(row.get("quantities", "{}"))).items():
            if quantity := by_name.get(name):  # a later release may have stored others
                self._quantities[quantity] = _places(names, quantity.axis.names(site), first)
            first += len(names)

    def value(self, name: str, row: dict[str, Any]) -> Any:
        if name in _AXES:
            return _values(row[name])[self._arrays[_AXES[name]]]
        if name == "quantities":
            return self._quantities_of(row)
        if name == "given_up":
            return tuple(GivenUp(**entry) for entry in json.loads(row[name]))
        return math.nan if row[name] is None else row[name]  # SQLite keeps NaN as NULL

    def _quantities_of(self, row: dict[str, Any]) -> Values:
        if (blob := row.get("quantities")) is None:  # written under schema 1, which knew one tank
            volume = row.get("volume")
            return (
                {TANK_VOLUME: np.array([float(volume)])} if self._has_one_tank and volume is not None else {}
            )
        values = _values(blob)
        return {quantity: values[places] for quantity, places in self._quantities.items()}


def _rows(cursor: sqlite3.Cursor) -> Iterator[dict[str, Any]]:
    columns = [column[0] for column in cursor.description]
    return (dict(zip(columns, row, strict=True)) for row in cursor)


def select(db: sqlite3.Connection, table: str, site: Site, clause: str, values: Sequence[float]) -> list[Any]:
    """Records in the order of today's site, with NaN for what it did not have then."""
    kind = _TABLES[table]
    names = [one.name for one in fields(kind)]
    try:
        layouts = {row["id"]: _Layout(row, site) for row in _rows(db.execute("SELECT * FROM layouts"))}
        return [
            kind(**{name: layouts[row["layout"]].value(name, row) for name in names})
            for row in _rows(db.execute(f"SELECT * FROM {table} {clause}", values))
        ]
    except (ValueError, TypeError, LookupError) as error:
        raise Damaged(f"a row of its {table} cannot be read") from error


def select_audit(db: sqlite3.Connection, clause: str, values: Sequence[float]) -> list[AuditEntry]:
    return [AuditEntry(*row) for row in db.execute(f"SELECT time, user, action FROM audit {clause}", values)]
