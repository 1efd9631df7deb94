"""`wellmpc release`."""

from typing import Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.remote import PasswordFile, RemoteDaemon, ServerCertificate, Target, User
from mpc.config.errors import InputError

PANEL = "Operate"


def command(
    site: Target,
    well: Annotated[str | None, typer.Argument(metavar="WELL", help="The well or pump to hand back.")] = None,
    demand: Annotated[bool, typer.Option("--demand", help="Release the demand instead.")] = False,
    user: User = None,
    password_file: PasswordFile = None,
    server_certificate: ServerCertificate = None,
    as_json: AsJson = False,
) -> None:
    """End the override of a well or pump, or of the demand."""
    from mpc.control.orders import ReleaseDemand, ReleaseWell

    if bool(well) == demand:
        raise InputError.at("release", "it takes a well or --demand", "Give one of them")
    order = ReleaseWell(well) if well else ReleaseDemand()
    done = f"Released {well or 'the demand'}."
    RemoteDaemon(site, user, password_file, server_certificate).order(order, done, as_json=as_json)
