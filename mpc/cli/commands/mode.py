"""`wellmpc mode`."""

from typing import Annotated, Literal

import typer

from mpc.cli.options import AsJson
from mpc.cli.remote import PasswordFile, RemoteDaemon, ServerCertificate, Target, User

PANEL = "Operate"


def command(
    site: Target,
    mode: Annotated[
        Literal["off", "advisory", "auto"], typer.Argument(help="Only auto writes to the plant.")
    ],
    user: User = None,
    password_file: PasswordFile = None,
    server_certificate: ServerCertificate = None,
    as_json: AsJson = False,
) -> None:
    """Ask a running daemon for a mode. Asking for auto also ends a latched fallback."""
    from mpc.control.orders import SetMode

    done = f"Requested {mode}. `wellmpc status` shows the actual mode and its reason."
    RemoteDaemon(site, user, password_file, server_certificate).order(SetMode(mode), done, as_json=as_json)
