"""Starts and stops the operator's OPC UA server and the web server."""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.control.alarms import Finding
from mpc.control.status import Status
from mpc.opcua.operator.server import OperatorServer
from mpc.opcua.operator.write_handler import Submit
from mpc.opcua.security.files import users_file
from mpc.opcua.security.users import read_users
from mpc.web.server import WebServer


class Servers:
    """Control goes on without either server, so a failure to start one is only an alarm."""

    def __init__(self, site: Site, submit: Submit, web: WebServer | None) -> None:
        self._site, self._submit, self._web = site, submit, web
        self._operator: OperatorServer | None = None
        self._web_started = False
        self._failures: dict[str, str] = {}
        self._running = AsyncExitStack()
        self._changing = asyncio.Lock()

    async def start(self) -> None:
        """Start the servers that do not run yet. It is called again from time to time."""
        steps = (
            ("operator", self._start_operator, "The operator's server does not run"),
            ("users", self._check_users, "No operator can log in"),
            ("web", self._start_web, "The page, health and metrics are not served"),
        )
        async with self._changing:
            for subject, step, consequence in steps:
                try:
                    await step()
                except InputError as error:
                    self._failures[subject] = f"{consequence}. {error}"
                else:
                    self._failures.pop(subject, None)

    async def _start_operator(self) -> None:
        if self._site.operator and self._operator is None:
            server = await asyncio.to_thread(OperatorServer, self._site, self._submit)
            await server.start()
            self._running.push_async_callback(server.stop)
            self._operator = server

    async def _check_users(self) -> None:
        if self._site.operator:
            await asyncio.to_thread(read_users, users_file(self._site))

    async def _start_web(self) -> None:
        if self._web and not self._web_started:
            await self._web.start()
            self._running.push_async_callback(self._web.stop)
            self._web_started = True

    async def use_site(self, site: Site) -> None:
        async with self._changing:
            self._site = site
            for server in (self._operator, self._web):
                if server:
                    await server.use_site(site)

    async def publish(self, status: Status) -> None:
        if self._operator:
            await self._operator.publish(status)

    async def stop(self) -> None:
        async with self._changing:
            await self._running.aclose()

    def findings(self) -> Iterator[Finding]:
        for subject, text in self._failures.items():
            yield Finding("server_failed", subject, "alarm", text)
