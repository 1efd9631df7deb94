"""The daemon's own OPC UA server, for operators."""

import os
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version

import structlog
from asyncua import ua

from mpc.config.errors import InputError
from mpc.config.keys.operator import OperatorKeys
from mpc.config.site import Site
from mpc.control.status import Alarm, Status
from mpc.opcua.operator import node_values
from mpc.opcua.operator.address_space import AddressSpace
from mpc.opcua.operator.hardened_server import Admission, HardenedServer
from mpc.opcua.operator.layout import ROOT
from mpc.opcua.operator.services.events import new_event
from mpc.opcua.operator.write_handler import Submit, WriteHandler
from mpc.opcua.security import files
from mpc.opcua.security.certificates import PRODUCT_URI, load_identity, make_certificate
from mpc.opcua.security.clients import TrustedClients
from mpc.opcua.security.logins import Logins
from mpc.opcua.security.users import read_users

_SEVERITY = {"alarm": 800, "warning": 500, "cleared": 100}

log = structlog.get_logger()


class OperatorServer:
    """Publishes the status and the alarms, and takes orders.

    `submit` gets each order and its user. It returns once the order is stored, or raises `Refused`.
    """

    def __init__(self, site: Site, submit: Submit) -> None:
        self._site = site
        self._keys = keys = site.operator or OperatorKeys()
        if not keys.certificate and make_certificate(site):
            log.info("certificate_made", file=str(files.identity_files(site)[0]))
        remedy = "Check the path" if keys.certificate else files.run_hint("certificate", site, " --renew")
        self._identity = load_identity(*files.identity_files(site, keys), remedy)
        self._space = AddressSpace(site)
        self._write_handler = WriteHandler(self._space, submit)
        self._server: HardenedServer | None = None
        self._alarms: dict[tuple[str, str], Alarm] = {}

    async def start(self) -> None:
        """Build the nodes and listen. Raises `InputError` if the endpoint cannot be used."""
        site, keys = self._site, self._keys
        clients = TrustedClients(
            site.resolve(keys.trust_dir) if keys.trust_dir else None, self._identity.certificate
        )
        logins = Logins(files.users_file(site))
        admission = Admission(clients, logins, keys.anonymous_read, keys.max_requests_per_s)
        server = HardenedServer(self._identity, admission, self._write_handler)
        server.set_endpoint(self._keys.endpoint)
        server.set_server_name(f"wellmpc {self._site.name}")
        server.product_uri = PRODUCT_URI
        await server.init()
        await server.set_application_uri(self._identity.uri)
        release = version("wellfield-mpc")
        await server.set_build_info(
            PRODUCT_URI, "wellfield-mpc", "wellmpc", release, release, datetime.now(UTC)
        )
        await self._space.build(server)
        await self._write_handler.open()
        await self._add_events(server)
        try:
            await server.start()
        except OSError as error:
            why = (
                os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
            )
            raise InputError.at(
                f"{self._site.path}: operator.endpoint",
                f"cannot listen on {self._keys.endpoint}: {why.lower()}",
                "Stop what uses that port, or choose another port or an address of this machine",
            ) from None
        self._server = server
        with suppress(InputError):  # that has an alarm of its own
            if not any(account.role == "operator" for account in read_users(files.users_file(site)).values()):
                log.info("no_operators", remedy=files.run_hint("user", site, " NAME --role operator"))

    async def use_site(self, site: Site) -> None:
        """Take a reloaded site, which must have the same names and the same `[operator]` table."""
        self._site = site
        await self._space.use_site(site)

    async def publish(self, status: Status) -> None:
        """Update the nodes, and send an event for each alarm that has come or gone."""
        if self._server is None:
            return
        stale = self._site.is_stale(status.data_age)
        quality = "UncertainNoCommunicationLastUsableValue" if stale else "Good"
        await self._space.show(node_values.measured(self._site, status), quality)
        await self._space.show(node_values.decided(self._site, status))
        await self._write_handler.follow(status)
        before, self._alarms = self._alarms, {(alarm.kind, alarm.subject): alarm for alarm in status.alarms}
        for key, alarm in before.items():
            if key not in self._alarms:
                self._announce(self._server, alarm, active=False)
        for key, alarm in self._alarms.items():
            if key not in before or before[key].severity != alarm.severity:
                self._announce(self._server, alarm, active=True)

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            await server.stop()

    async def _add_events(self, server: HardenedServer) -> None:
        index = self._space.index
        kind = await server.nodes.base_event_type.add_object_type(
            ua.NodeId("AlarmEventType", index), ua.QualifiedName("AlarmEventType", index)
        )
        for name, empty in (("Kind", ""), ("Active", False)):
            await kind.add_property(
                ua.NodeId(f"AlarmEventType.{name}", index), ua.QualifiedName(name, index), empty
            )
        await server.nodes.server.add_reference(kind, ua.ObjectIds.GeneratesEvent)
        await server.nodes.server.set_event_notifier([ua.EventNotifier.SubscribeToEvents])

    def _announce(self, server: HardenedServer, alarm: Alarm, *, active: bool) -> None:
        event = new_event(
            ua.NodeId("AlarmEventType", self._space.index),
            ua.NodeId(ROOT, self._space.index),
            alarm.subject or ROOT,
            alarm.text if active else f"Cleared: {alarm.text}",
            _SEVERITY[alarm.severity if active else "cleared"],
            Kind=alarm.kind,
            Active=active,
        )
        server.sources.emit(event)
