"""Reads a daemon's history without changing it, also while the daemon runs."""

import math
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.daemon import rows, schema


@dataclass(frozen=True)
class History:
    """Records, oldest first. Arrays follow the site's present wells, with NaN where one did not exist."""

    cycles: list[CycleRecord]
    samples: list[Sample]
    audit: list[AuditEntry]


def open_read_only(path: Path) -> sqlite3.Connection:
    # With no log beside it, nobody is writing. An ordinary reader would have to make the log and its index,
    # which it may not be allowed to, and which the daemon's user might then not be allowed to write.
    at_rest = not path.with_name(f"{path.name}-wal").exists()
    return schema.connect(f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' if at_rest else ''}")


def read_history(
    site: Site, path: Path | None = None, since: float | None = None, until: float | None = None
) -> History:
    """The records that began from `since` and before `until`.

    `path` is a store or its folder, and by default the site's.
    """
    path = path or site.state_dir
    span = (-math.inf if since is None else since, math.inf if until is None else until)
    clause = "WHERE {0} >= ? AND {0} < ? ORDER BY {0}, id"
    try:
        if path.is_dir():
            path = path / schema.FILE_NAME
        if not path.is_file():
            raise InputError.at(
                path, "there is no history here", "Run the daemon first, or check control.state_dir"
            )
        with closing(open_read_only(path)) as db:
            db.execute("BEGIN")  # one moment's view of all three tables
            schema.version_of(db)
            return History(
                rows.select(db, "cycles", site, clause.format("start"), span),
                rows.select(db, "samples", site, clause.format("start"), span),
                rows.select_audit(db, clause.format("time"), span),
            )
    except schema.NewerSchema as error:
        raise InputError.at(path, str(error), "Use the release that wrote it") from None
    except (schema.Damaged, sqlite3.Error, OSError) as error:
        if schema.is_damage(error):
            raise InputError.at(path, f"this is not a sound store: {error}", "Use a backup of it") from None
        raise InputError.at(path, f"cannot be read: {error}", "Check that your user may read it") from None
