"""`wellmpc trust`."""

import re
import sys
from typing import Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import Failure, console, print_json
from mpc.config.errors import InputError

PANEL = "Commission"


def command(
    site_file: SiteFile,
    thumbprint: Annotated[
        str | None, typer.Option(metavar="HEX", help="The SHA-1 thumbprint that the PLC's own tool shows.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fetch the PLC's certificate and, once its thumbprint is confirmed, pin it."""
    import asyncio

    from mpc.control.link import LinkError
    from mpc.opcua.plant.credentials import plant_keys
    from mpc.opcua.plant.session import offered_certificate
    from mpc.opcua.security import certificates, files

    site = open_site(site_file, lenient=True)
    keys = plant_keys(site)
    if keys.security == "none" or keys.trust_dir:
        cause = 'no certificate is pinned with security = "none" or with trust_dir'
        raise InputError.at(f"{site_file}: plant", cause, "Remove that key to pin one")
    try:
        offered = asyncio.run(offered_certificate(keys.endpoint, keys.security, keys.timeout))
    except LinkError as error:
        raise Failure(f"{error}.") from None
    facts = {
        "subject": offered.subject.rfc4514_string(),
        "thumbprint": certificates.thumbprint(offered),
        "expires": f"{offered.not_valid_after_utc:%Y-%m-%d}",
    }
    out = console(stderr=as_json)
    for name, value in facts.items():
        out.print(f"  {name:<12}{value if value.isprintable() else repr(value)}", soft_wrap=True)
    _confirm(facts["thumbprint"], thumbprint)
    path = files.pinned_file(site)
    files.save(path, certificates.der(offered), secret=False)
    out.print(f"Pinned in {path}.", soft_wrap=True)
    if as_json:
        print_json({"certificate": str(path), **facts})


def _confirm(offered: str, expected: str | None) -> None:
    if expected is not None:
        if re.sub(r"[\s:-]", "", expected).upper() != offered:
            raise Failure("The server's thumbprint is not the one given. Nothing was pinned.")
    elif not sys.stdin.isatty():
        remedy = "Compare it with the one in the PLC's own tool, and give it here"
        raise InputError.at("--thumbprint", f"the server shows {offered}, which is not confirmed", remedy)
    elif not typer.confirm("Does the PLC's own tool show this thumbprint?", err=True):
        raise Failure("Nothing was pinned.")
