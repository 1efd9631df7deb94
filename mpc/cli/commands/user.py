"""`wellmpc user`."""

from typing import Annotated, Literal

import typer

from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import console, print_json
from mpc.cli.remote import PasswordFile, ask_password
from mpc.config.errors import InputError

PANEL = "Commission"


def command(
    site_file: SiteFile,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Without it, users are listed.")] = None,
    role: Annotated[
        Literal["viewer", "operator"] | None,
        typer.Option(help="Default: the user's present role, or viewer."),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the user.")] = False,
    password_file: PasswordFile = None,
    as_json: AsJson = False,
) -> None:
    """Add, change, remove or list the users of the operator's server."""
    from mpc.opcua.security.files import users_file
    from mpc.opcua.security.users import check_name, read_users, remove_user, set_user

    site = open_site(site_file, lenient=True)
    if name is None:
        if role or remove or password_file:
            raise InputError.at("NAME", "it is missing", "Name the user")
    elif remove:
        remove_user(site, name)
    else:
        check_name(name)
        present = read_users(users_file(site)).get(name)
        set_user(
            site, name, ask_password(password_file, new=True), role or (present.role if present else "viewer")
        )
    roles = {user: account.role for user, account in read_users(users_file(site)).items()}
    if as_json:
        print_json({"users": roles})
    else:
        console().print("\n".join(f"{its:<10}{user}" for user, its in roles.items()) or "There are no users.")
