"""What the daemon must not lose: its state, the audit trail and the history, in one SQLite file."""

import json
from collections.abc import Mapping
from typing import Any

from mpc.config.site import Site
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.daemon import rows
from mpc.daemon.store_file import StoreFile, write_state

_LONGEST_RECORD = 2  # steps or samples. A record that spans a step of the clock counts for no more


class Store(StoreFile):
    """Reads and writes the store's contents.

    Every call blocks, and is one durable transaction. Use it from one thread at a time.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        super().__init__(site.state_dir)

    def load(self) -> dict[str, Any]:
        """The saved state, by key."""
        return {key: json.loads(text) for key, text in self._state.items()}

    def save(self, state: Mapping[str, Any], audit: AuditEntry | None = None) -> None:
        """Replace these keys' values, and leave the other keys as they are."""
        with self._transaction() as db:
            texts = {key: json.dumps(value) for key, value in state.items()}
            write_state(db, texts)
            if audit is not None:
                rows.insert_audit(db, audit)
        self._state |= texts

    def add_cycle(self, record: CycleRecord) -> None:
        with self._transaction() as db:
            rows.insert(db, "cycles", record, self._site)

    def add_sample(self, sample: Sample) -> None:
        with self._transaction() as db:
            rows.insert(db, "samples", sample, self._site)

    def add_audit(self, entry: AuditEntry) -> None:
        self.save({}, entry)

    def recent_cycles(self, count: int) -> list[CycleRecord]:
        """The last `count` cycles, oldest first."""
        with self._transaction() as db:
            return rows.select(db, "cycles", self._site, "ORDER BY id DESC LIMIT ?", [count])[::-1]

    def recent_audit(self, count: int) -> list[AuditEntry]:
        """The last `count` entries of the audit trail, oldest first."""
        with self._transaction() as db:
            return rows.select_audit(db, "ORDER BY id DESC LIMIT ?", [count])[::-1]

    def prune(self, now: float) -> None:
        """Drop what is older than `history.keep` both by the clock and by the time recorded since."""
        keep = self._site.history.keep
        longest = _LONGEST_RECORD * max(self._site.control.step, self._site.history.sample)
        with self._transaction() as db:
            cutoffs = []
            for table in ("samples", "cycles"):
                oldest_kept = db.execute(
                    f"""SELECT id, start FROM (
                            SELECT id, start, SUM(MAX(0, MIN(end - start, ?))) OVER (ORDER BY id DESC) AS span
                            FROM {table})
                        WHERE span >= ? ORDER BY id DESC LIMIT 1""",
                    [longest, keep],
                ).fetchone()
                if oldest_kept:
                    db.execute(f"DELETE FROM {table} WHERE id < ? AND end <= ?", [oldest_kept[0], now - keep])
                    cutoffs.append(oldest_kept[1])
            if cutoffs:
                db.execute("DELETE FROM audit WHERE time < ?", [min(*cutoffs, now - keep)])
