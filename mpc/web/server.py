"""The read-only web server. Each answer is made once for all clients.

It has a thread and an event loop of its own. On the daemon's loop a scan would queue behind every waiting
client, and during a solve each of those waits its turn for the interpreter.
"""

import asyncio
import errno
import hashlib
import json
import logging
import os
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from pathlib import PurePath

import numpy as np
from aiohttp import web
from aiohttp.http import HttpProcessingError

from mpc.config.errors import InputError
from mpc.config.keys.web import WebKeys
from mpc.config.site import Site
from mpc.control.records import AuditEntry, CycleRecord
from mpc.control.status import Status
from mpc.web import documents
from mpc.web.health import problems
from mpc.web.metrics import render_metrics

FRESH_FOR = 0.25  # seconds for which one look at the daemon answers every client
MOST_CYCLES = 300
MOST_AUDIT = 100

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "wellmpc",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

# A malformed request is answered with 400. It must not also fill the daemon's log with tracebacks.
_LOG = logging.getLogger(__name__)
_LOG.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


@dataclass(frozen=True)
class _Answer:
    """A finished response. `revision` is a digest of its body, which serves as the ETag."""

    body: bytes
    content_type: str
    status: int
    revision: str

    @classmethod
    def of(cls, body: bytes, content_type: str, status: int = HTTPStatus.OK) -> "_Answer":
        return cls(body, f"{content_type}; charset=utf-8", status, hashlib.sha256(body).hexdigest()[:16])

    @classmethod
    def json(cls, document: object, status: int = HTTPStatus.OK) -> "_Answer":
        text = json.dumps(document, allow_nan=False, separators=(",", ":"), default=np.generic.item)
        # Harmless as JSON, and still harmless where someone pastes it into a page.
        return cls.of(text.replace("<", "\\u003c").encode(), "application/json", status)


class _LoopThread:
    """An event loop in a thread of its own."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="web", daemon=True)
        self._thread.start()

    async def run(self, work: Coroutine[None, None, None]) -> None:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        await asyncio.to_thread(self._thread.join)
        self._loop.close()


class WebServer:
    """Serves the page, the JSON and the metrics.

    The callables are called from another thread, and must give snapshots. Sequences come oldest first.
    """

    def __init__(
        self,
        site: Site,
        status: Callable[[], Status],
        cycles: Callable[[], Sequence[CycleRecord]],
        audit: Callable[[], Sequence[AuditEntry]],
    ) -> None:
        self._site = site
        self._source, self._cycles, self._audit = status, cycles, audit
        self._host, self._port = (site.web or WebKeys()).address
        self._site_answer = _Answer.json(documents.site_document(site))
        self._answers: dict[str, tuple[object, _Answer]] = {}
        self._last_status: tuple[Status, float] | None = None  # by the daemon, and when we first saw it
        self._served_status: tuple[Status, float] | None = None
        self._runner: web.AppRunner | None = None
        self._thread: _LoopThread | None = None

    @property
    def url(self) -> str:
        """The address for a browser on this machine. With port 0, it is known only once started."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._port}/"

    async def start(self) -> None:
        self._thread = _LoopThread()
        try:
            await self._thread.run(self._listen())
        except BaseException:
            await self.stop()
            raise

    async def use_site(self, site: Site) -> None:
        """Take a reloaded site, which must have the same names and the same `[web]` table."""
        document = await asyncio.to_thread(documents.site_document, site)

        async def change() -> None:
            self._site, self._site_answer = site, _Answer.json(document)
            self._answers, self._served_status = {}, None

        await (self._thread.run(change()) if self._thread else change())

    async def stop(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            try:
                if self._runner is not None:
                    await thread.run(self._runner.cleanup())
            finally:
                await thread.close()

    async def _listen(self) -> None:
        routes: dict[str, Callable[[], _Answer]] = {
            "/api/site": lambda: self._site_answer,
            "/api/status": self._status_answer,
            "/api/plan": self._plan_answer,
            "/api/history": self._history_answer,
            "/api/audit": self._audit_answer,
            "/healthz": self._health_answer,
            "/metrics": self._metrics_answer,
        }
        for file in (files("mpc.web") / "static").iterdir():
            if content_type := _TYPES.get(PurePath(file.name).suffix):
                path = "/" if file.name == "index.html" else f"/{file.name}"
                routes[path] = partial(_same, _Answer.of(file.read_bytes(), content_type))
        app = web.Application()
        app.add_routes(web.get(path, _handler(make)) for path, make in routes.items())
        self._runner = web.AppRunner(
            app, access_log=None, logger=_LOG, shutdown_timeout=1, keepalive_timeout=30
        )
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self._host, self._port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            taken = error.errno == errno.EADDRINUSE
            raise InputError.at(
                f"{self._site.path}: web.listen",
                f"cannot listen on {self._host} port {self._port}: {cause}",
                "Stop the program that has the port, or choose another"
                if taken
                else "Use an address of this machine and a port above 1023",
            ) from None
        self._port = self._runner.addresses[0][1]

    def _status(self) -> Status:
        now = time.monotonic()
        if self._served_status is None or now - self._served_status[1] >= FRESH_FOR:
            status = self._source()
            if self._last_status is None or status is not self._last_status[0]:
                self._last_status = status, now
            # A hung loop may keep handing out its last snapshot, whose data still grows old.
            age = None if status.data_age is None else status.data_age + now - self._last_status[1]
            self._served_status = replace(status, data_age=age), now
        return self._served_status[0]

    def _cached(self, name: str, source: object, make: Callable[[], _Answer]) -> _Answer:
        if name not in self._answers or self._answers[name][0] != source:
            self._answers[name] = source, make()
        return self._answers[name][1]

    def _status_answer(self) -> _Answer:
        status = self._status()

        def make() -> _Answer:
            revisions = {
                "site": self._site_answer.revision,
                "plan": self._plan_answer().revision,
                "history": self._history_answer().revision,
                "audit": self._audit_answer().revision,
            }
            return _Answer.json(documents.status_document(self._site, status) | {"revisions": revisions})

        return self._cached("status", status, make)

    def _plan_answer(self) -> _Answer:
        plan = self._status().plan
        return self._cached("plan", plan, lambda: _Answer.json(documents.plan_document(self._site, plan)))

    def _last_cycle(self) -> CycleRecord | None:
        return cycles[-1] if (cycles := self._cycles()) else None

    def _history_answer(self) -> _Answer:
        def make() -> _Answer:
            return _Answer.json(documents.history_document(self._site, list(self._cycles())[-MOST_CYCLES:]))

        return self._cached("history", self._last_cycle(), make)

    def _audit_answer(self) -> _Answer:
        entries = list(self._audit())[-MOST_AUDIT:]
        return self._cached("audit", entries, lambda: _Answer.json(documents.audit_document(entries)))

    def _health_answer(self) -> _Answer:
        status = self._status()
        found = problems(self._site, status)
        return _Answer.json(
            {"healthy": not found, "mode": status.mode, "problems": found},
            HTTPStatus.SERVICE_UNAVAILABLE if found else HTTPStatus.OK,
        )

    def _metrics_answer(self) -> _Answer:
        status = self._status()

        def make() -> _Answer:
            return _Answer.of(
                render_metrics(self._site, status, self._last_cycle()), "text/plain; version=0.0.4"
            )

        return self._cached("metrics", status, make)


def _same(answer: _Answer) -> _Answer:
    return answer


def _handler(make: Callable[[], _Answer]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handle(request: web.Request) -> web.Response:
        answer = make()
        headers = _HEADERS | {"Content-Type": answer.content_type, "ETag": f'"{answer.revision}"'}
        if answer.status == HTTPStatus.OK and request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=HTTPStatus.NOT_MODIFIED, headers=headers)
        return web.Response(body=answer.body, status=answer.status, headers=headers)

    return handle
