"""Runs the store in a thread of its own, so that a slow or full disk does not stop control."""

import asyncio
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.records import AuditEntry, CycleRecord, Sample
from mpc.daemon.schema import FILE_NAME
from mpc.daemon.store import Store
from mpc.daemon.store_file import StoreError, StoreLocked, StoreTooNew

_SECONDS_TO_STALL = 30.0  # a call that takes longer raises an alarm
_RECENT_CYCLES = 400  # kept in memory for the page: four days at steps of 15 minutes
_RECENT_AUDIT = 50  # entries kept in memory for the page
_MOST_WAITING = 2000  # records held for a disk that is full; past this the oldest go


class AsyncStore:
    """The store as the event loop uses it. Records wait in memory until they can be written."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._store: Store | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store")
        self._waiting: deque[Sample | AuditEntry] = deque(maxlen=_MOST_WAITING)
        self._failure: StoreError | None = None
        self._busy_since = math.inf
        self.cycles: deque[CycleRecord] = deque(maxlen=_RECENT_CYCLES)
        self.audit: deque[AuditEntry] = deque(maxlen=_RECENT_AUDIT)

    async def open(self) -> dict[str, Any]:
        """Open the store and return the saved state.

        Raises `StoreLocked` or `StoreTooNew`. Any other failure is only an alarm.
        """

        def recall(store: Store) -> None:
            self.cycles.extend(store.recent_cycles(_RECENT_CYCLES))
            self.audit.extend(store.recent_audit(_RECENT_AUDIT))

        try:
            await self._use(recall)
        except (StoreLocked, StoreTooNew):
            raise
        except StoreError:
            pass
        return self._store.load() if self._store else {}

    async def _use(self, work: Callable[[Store], None]) -> None:
        def run() -> None:
            self._store = self._store or Store(self._site)
            work(self._store)

        self._busy_since = min(self._busy_since, time.monotonic())
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, run)
        except StoreError as error:
            self._failure = error
            raise
        finally:
            self._busy_since = math.inf

    @property
    def opened(self) -> bool:
        return self._store is not None

    @property
    def exists(self) -> bool:
        return os.path.lexists(self._site.state_dir / FILE_NAME)

    @property
    def set_aside(self) -> Path | None:
        """Where a damaged file was put, until an operator has acknowledged that."""
        return self._store.set_aside if self._store else None

    @property
    def behind(self) -> bool:
        """Whether something is still to be written."""
        return bool(self._waiting or self._failure)

    def keep(self, records: Iterable[Sample | AuditEntry]) -> None:
        """Queue these records. They reach the disk with the next `flush` that succeeds."""
        for record in records:
            self._waiting.append(record)
            if isinstance(record, CycleRecord):
                self.cycles.append(record)
            elif isinstance(record, AuditEntry):
                self.audit.append(record)

    async def commit(self, state: Mapping[str, Any], entry: AuditEntry, *, acknowledge: bool) -> None:
        """Save an order's state and audit entry durably, or raise `StoreError`.

        `acknowledge` says that an operator knows of any damage.
        """

        def save(store: Store) -> None:
            store.save(state, entry)
            if acknowledge and store.set_aside:
                store.acknowledge()

        await self._use(save)
        self.audit.append(entry)

    async def flush(self, state: Mapping[str, Any]) -> None:
        """Save `state` and the queued records. A failure becomes an alarm, and the records stay queued."""

        def save(store: Store) -> None:
            store.save(state)
            for _ in range(len(self._waiting)):
                record = self._waiting.popleft()
                try:
                    _add(store, record)
                except StoreError:
                    self._waiting.appendleft(record)
                    raise

        with suppress(StoreError):
            await self._use(save)
            self._failure = None

    async def prune(self, now: float) -> None:
        with suppress(StoreError):
            await self._use(lambda store: store.prune(now))

    async def close(self) -> None:
        if self._store:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._store.close)
        self._thread.shutdown(wait=False)

    def findings(self) -> Iterator[Finding]:
        if self._failure or time.monotonic() - self._busy_since > _SECONDS_TO_STALL:
            cause = self._failure or "the disk does not answer"
            text = f"State and history cannot be saved ({cause}); control goes on"
            yield Finding("store_failed", "", "alarm", text)
        if self.set_aside:
            yield Finding(
                "store_damaged", "", "alarm", f"The store was damaged, and is kept as {self.set_aside}"
            )


def _add(store: Store, record: Sample | AuditEntry) -> None:
    if isinstance(record, AuditEntry):
        store.add_audit(record)
    elif isinstance(record, CycleRecord):
        store.add_cycle(record)
    else:
        store.add_sample(record)
