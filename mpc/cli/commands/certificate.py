"""`wellmpc certificate`."""

from typing import Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import console, print_json

PANEL = "Commission"


def command(
    site_file: SiteFile,
    renew: Annotated[
        bool, typer.Option("--renew", help="Replace it. Peers must then trust it anew.")
    ] = False,
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name or address of this machine.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")] = 1825,
    as_json: AsJson = False,
) -> None:
    """Make the daemon's OPC UA certificate, or show the one that it has."""
    from mpc.opcua.security import files
    from mpc.opcua.security.certificates import load_identity, make_certificate, thumbprint

    site = open_site(site_file, lenient=True)
    made = make_certificate(site, renew=renew, hosts=host or (), days=days)
    path, key = files.identity_files(site)
    identity = load_identity(path, key, files.run_hint("certificate", site, " --renew"))
    facts = {
        "certificate": str(path),
        "private_key": str(key),
        "application_uri": identity.uri,
        "thumbprint": thumbprint(identity.certificate),
        "expires": f"{identity.certificate.not_valid_after_utc:%Y-%m-%d}",
    }
    if as_json:
        print_json({"made": made, **facts})
        return
    out = console()
    out.print("Made a certificate." if made else "The certificate is kept; --renew replaces it.")
    for name, value in facts.items():
        out.print(f"  {name.replace('_', ' '):<17}{value}", soft_wrap=True)
    if made:
        out.print("Add it to the PLC's trusted clients, and restart the daemon if it runs.")
