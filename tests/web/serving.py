"""The web server on a free port, in front of a daemon that a test plays."""

from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

from mpc.web.server import WebServer
from tests.web import records

ANY_PORT = {"listen": "127.0.0.1:0"}


@asynccontextmanager
async def serving(site, **changes):
    """Set `.status`, `.cycles` and `.audit` of what this yields; `.hung` stops the scans."""
    daemon = SimpleNamespace(status=records.status(site, **changes), cycles=[], audit=[], hung=False, asked=0)

    def status():
        daemon.asked += 1
        return daemon.status if daemon.hung else replace(daemon.status)

    daemon.server = WebServer(site, status, lambda: daemon.cycles, lambda: daemon.audit)
    await daemon.server.start()
    daemon.url = daemon.server.url
    try:
        yield daemon
    finally:
        await daemon.server.stop()
