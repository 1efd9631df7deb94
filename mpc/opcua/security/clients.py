"""Which client applications may open a session on the operator's server."""

import asyncio
from pathlib import Path

import structlog
from cryptography import x509

from mpc.config.errors import InputError
from mpc.opcua.security.certificates import parse_certificate
from mpc.opcua.security.trust import trust_folder

log = structlog.get_logger()


class TrustedClients:
    """The clients in a trust folder, or all clients if there is none.

    The daemon's own certificate is always trusted, for the `wellmpc` commands.
    """

    def __init__(self, folder: Path | None, own: x509.Certificate) -> None:
        self._folder, self._own = folder, own

    async def admits(self, address: str, offered: bytes) -> bool:
        """Whether this certificate is trusted. The folder is read each time, so a change needs no restart."""
        certificate = parse_certificate(offered)
        if self._folder is None or certificate == self._own:
            return True
        try:
            trust = await asyncio.to_thread(trust_folder, self._folder, "client")
            objection = trust.objection(certificate)
        except InputError as error:
            objection = str(error)
        if objection:
            log.warning("client_refused", address=address, reason=objection)
        return objection is None
