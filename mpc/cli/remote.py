"""What the commands that talk to a running daemon share."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpc.cli.output import Failure, console, print_json
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.control.orders import Order
    from mpc.opcua.security.certificates import Identity

PASSWORD_VARIABLE = "WELLMPC_PASSWORD"
CERTIFICATE_VARIABLE, KEY_VARIABLE = "WELLMPC_CERTIFICATE", "WELLMPC_PRIVATE_KEY"

Target = Annotated[
    str,
    typer.Argument(
        metavar="SITE", help="The daemon's site file, or its opc.tcp:// endpoint.", show_default=False
    ),
]
User = Annotated[str | None, typer.Option(metavar="NAME", envvar="WELLMPC_USER", help="Log in as this user.")]
PasswordFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help=f"Holds the password. Otherwise {PASSWORD_VARIABLE}, or a prompt."),
]
ServerCertificate = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="WELLMPC_SERVER_CERTIFICATE",
        help="The daemon's certificate; an endpoint needs it.",
    ),
]


def ask_password(file: Path | None, *, new: bool = False) -> str:
    """Read the password. It is never an argument, which every user of the machine could see."""
    from mpc.opcua.security.files import read_password

    if file:
        return read_password(file)
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    if not sys.stdin.isatty():
        raise InputError.at("password", "none was given", f"Use --password-file, or set {PASSWORD_VARIABLE}")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=new, err=True))


def _overridden(status: dict[str, Any]) -> Iterator[str]:
    """The wells that have an override, and in the others the pumps that have their own."""
    for name, well in status["wells"].items():
        if well["overridden_by"]:
            yield name
        else:
            yield from (f"{name}/{key}" for key, pump in well["pumps"].items() if pump["overridden_by"])


@dataclass(frozen=True)
class RemoteDaemon:
    """A running daemon, as a command's arguments name it."""

    target: str
    user: str | None
    password_file: Path | None
    certificate: Path | None

    def status(self, after: "Order | None" = None) -> dict[str, Any]:
        import asyncio

        from mpc.control.link import LinkError
        from mpc.control.orders import Refused
        from mpc.opcua.operator.remote import OperatorClient

        endpoint, certificate = self._server()
        password = ask_password(self.password_file) if self.user else None
        client = OperatorClient(endpoint, certificate, self.user, password, self._identity())

        async def talk() -> dict[str, Any]:
            async with client:
                if after:
                    await client.submit(after)
                return await client.status()

        try:
            return asyncio.run(talk())
        except Refused as refusal:
            if refusal.cause == "not_stored":
                raise Failure(f"{str(refusal).rstrip('.')}. Nothing was changed.") from None
            raise InputError.at("Refused", str(refusal).rstrip("."), "Nothing was changed") from None
        except LinkError as error:
            raise Failure(f"{error}.") from None

    def order(self, order: "Order", done: str, *, as_json: bool) -> None:
        from mpc.control.orders import ReleaseWell, SetMode

        if not self.user:
            raise InputError.at(
                "--user", "only an operator may do this", "Give one; `wellmpc user` adds them"
            )
        status = self.status(after=order)
        if as_json:
            print_json(status)
            return
        held = list(_overridden(status))
        if held and isinstance(order, ReleaseWell):  # in case the wrong well was named
            done += f" Still overridden: {', '.join(held)}."
        if status["mode"] != "auto" and not isinstance(order, SetMode):
            done += f" The mode is {status['mode']}, so the pumps do not follow until it is auto."
        console().print(done, soft_wrap=True)

    def _identity(self) -> "Identity | None":
        from mpc.config.load import load_site_leniently
        from mpc.opcua.operator.remote import trusted_identity
        from mpc.opcua.security.certificates import load_identity

        if certificate := os.environ.get(CERTIFICATE_VARIABLE):
            if not (key := os.environ.get(KEY_VARIABLE)):
                raise InputError.at(KEY_VARIABLE, "it is not set", f"Name the key of {CERTIFICATE_VARIABLE}")
            return load_identity(Path(certificate), Path(key))
        return None if "://" in self.target else trusted_identity(load_site_leniently(self.target))

    def _server(self) -> tuple[str, Path]:
        from mpc.config.keys.base import Invalid
        from mpc.config.keys.plant import check_endpoint
        from mpc.config.load import load_site_leniently
        from mpc.opcua.operator.remote import site_server

        if "://" not in self.target:
            endpoint, own = site_server(load_site_leniently(self.target))
            if not (self.certificate or os.path.exists(own)):  # noqa: PTH110 (Path.exists raises if forbidden)
                raise Failure(f"{own} is not there, or not readable. Has the daemon been started?")
            return endpoint, self.certificate or own
        try:
            check_endpoint(self.target)
        except Invalid as invalid:
            raise InputError.at("SITE", invalid.cause, invalid.remedy) from None
        if self.certificate is None:
            remedy = "Copy certificate.der from the daemon's machine, and name it here"
            raise InputError.at("--server-certificate", "an endpoint needs it", remedy)
        return self.target, self.certificate
