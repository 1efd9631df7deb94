"""An operator's client for a running daemon."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from asyncua import ua

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.control.link import LinkError
from mpc.control.orders import Order, OverrideDemand, OverrideWell, Refused, ReleaseWell, SetMode
from mpc.opcua.operator import layout
from mpc.opcua.plant.batches import Batches, write_item
from mpc.opcua.plant.session import ConnectionSettings, Session
from mpc.opcua.security import files
from mpc.opcua.security.certificates import Identity, load_identity, new_identity
from mpc.opcua.security.trust import pinned
from mpc.opcua.statuses import content, in_words
from mpc.units import HOUR, MINUTE

_TIMEOUT = 15.0  # s


def site_server(site: Site) -> tuple[str, Path]:
    """Where this machine reaches the site's daemon, and the certificate that it must show."""
    if site.operator is None:
        raise InputError.at(site.path, "there is no [operator] table", "Add one, and restart the daemon")
    parts = urlsplit(site.operator.endpoint)
    if loopback := {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(parts.hostname or ""):
        parts = parts._replace(netloc=f"{loopback}:{parts.port}")
    return parts.geturl(), files.identity_files(site, site.operator)[0]


def trusted_identity(site: Site) -> Identity | None:
    """The daemon's own certificate and key, if its server admits only trusted clients."""
    if site.operator is None or site.operator.trust_dir is None:
        return None
    return load_identity(*files.identity_files(site, site.operator), "Start the daemon, which makes it")


def _call_for(order: Order) -> tuple[str, list[str | float]]:
    match order:
        case OverrideWell(well, kind, value, duration):
            return "Override", [well, kind, value / layout.OVERRIDE_UNIT[kind], (duration or 0) / MINUTE]
        case OverrideDemand(flow, duration):
            return "Override", ["", "flow", flow * HOUR, (duration or 0) / MINUTE]
        case ReleaseWell(well):
            return "Release", [well]
    return "Release", [""]


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds") if value > layout.NEVER else None
    return None if value == "" else value


class OperatorClient:
    """Reads a daemon's status and gives it orders.

    Use it with `async with`. Without a user it can only read. Failures raise `LinkError`.
    """

    def __init__(
        self,
        endpoint: str,
        certificate: Path,
        user: str | None = None,
        password: str | None = None,
        identity: Identity | None = None,
    ) -> None:
        trust = pinned(
            certificate,
            "Use the daemon's certificate.der, which it makes at its first start. If that was renewed, "
            "restart the daemon; until then give its previous-certificate.der as --server-certificate",
        )
        # Any key will secure the channel, unless the server keeps a list of trusted clients.
        identity = identity or new_identity("client", days=2)
        settings = ConnectionSettings(
            endpoint, _TIMEOUT, "sign_and_encrypt", identity, lambda: trust, user, password
        )
        self._session = Session(settings)
        self._client = self._session.client
        self._index = 0

    @classmethod
    def for_site(cls, site: Site, user: str | None = None, password: str | None = None) -> Self:
        return cls(*site_server(site), user, password, trusted_identity(site))

    async def __aenter__(self) -> Self:
        await self._session.open()
        async with self._session.exchange():
            namespaces = await self._client.get_namespace_array()
            if layout.NAMESPACE not in namespaces:
                raise LinkError(f"{self._session.settings.endpoint} is not a wellmpc daemon")
            self._index = namespaces.index(layout.NAMESPACE)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def status(self) -> dict[str, Any]:
        """The document of `wellmpc status --json`."""
        document: dict[str, Any] = {}
        wanted: list[tuple[dict[str, Any], str, str]] = []  # where each value goes, its field and its node

        def entry(into: dict[str, Any], prefix: str, variables: Mapping[str, layout.Variable]) -> Any:
            wanted.extend((into, v.field, prefix + name) for name, v in variables.items() if v.field)
            return into

        async with self._session.exchange():
            entry(document, "", layout.FIELD_VARIABLES)
            folders = {layout.WELLS: layout.WELL_VARIABLES, **layout.NETWORK_VARIABLES}
            for (folder, variables), names in zip(
                folders.items(), await self._objects_in(list(folders)), strict=True
            ):
                document[folder.lower()] = {name: entry({}, f"{folder}.{name}.", variables) for name in names}
            wells = document["wells"]
            for well, pumps in zip(
                wells, await self._objects_in([f"{layout.WELLS}.{w}" for w in wells]), strict=True
            ):
                wells[well]["pumps"] = {
                    pump.removeprefix(f"{well}/"): entry(
                        {}, layout.well_node(pump, ""), layout.PUMP_VARIABLES
                    )
                    for pump in pumps
                }
            read = await Batches(self._client).read([self._node(name) for _, _, name in wanted])
        for (into, field, _), value in zip(wanted, read, strict=True):
            into[field] = _plain(content(value))
        return document

    async def _objects_in(self, parents: Sequence[str]) -> list[list[str]]:
        """The names of the objects under each; none under a folder that the site does not have."""
        request = ua.BrowseParameters()
        request.NodesToBrowse = [
            ua.BrowseDescription(
                NodeId=self._node(parent),
                BrowseDirection=ua.BrowseDirection.Forward,
                ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
                IncludeSubtypes=True,
                NodeClassMask=ua.NodeClass.Object,
                ResultMask=ua.BrowseResultMask.All,
            )
            for parent in parents
        ]
        results = await self._client.uaclient.browse(request)
        return [[child.BrowseName.Name for child in result.References or ()] for result in results]

    async def submit(self, order: Order) -> None:
        """Return once the daemon has stored the order, or raise `Refused`."""
        try:
            async with self._session.exchange():
                status, words = await self._send(order)
        except LinkError as error:
            raise LinkError(f"{error}. The order may have been taken: look at the status") from None
        for cause, name in layout.REFUSALS.items():
            if status.name == name:
                raise Refused(cause, words)
        if status.name == "BadUserAccessDenied":
            raise LinkError("Only a user with the operator role may do this", status.name)
        if not status.is_good():
            raise LinkError(words, status.name)

    async def _send(self, order: Order) -> tuple[ua.StatusCode, str]:
        if isinstance(order, SetMode):
            (status,) = await Batches(self._client).write(
                [write_item(self._node("RequestedMode"), ua.Variant(order.mode))]
            )
            return status, f"The daemon answered {in_words(status)}; its log says why"
        method, arguments = _call_for(order)
        request = ua.CallMethodRequest(
            self._node(layout.ROOT),
            self._node(method),
            [ua.Variant(a if isinstance(a, str) else float(a)) for a in arguments],
        )
        (result,) = await self._client.uaclient.call([request])
        words = [info.AdditionalInfo for info in result.InputArgumentDiagnosticInfos or ()]
        return result.StatusCode, words[0] if words else in_words(result.StatusCode)

    def _node(self, name: str) -> ua.NodeId:
        return ua.NodeId(name, self._index)
