"""`wellmpc history`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mpc.cli.history_options import Since, StorePath, Until, nothing_recorded, open_history
from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import console, print_json

PANEL = "Operate"


def command(
    site_file: SiteFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    table: Annotated[
        Literal["samples", "cycles", "audit"], typer.Option(help="What to export; `fit` reads the samples.")
    ] = "samples",
    since: Since = None,
    until: Until = None,
    store: StorePath = None,
    as_json: AsJson = False,
) -> None:
    """Export the daemon's history to CSV, also while it runs."""
    from mpc.config.files.text import write_file
    from mpc.daemon import export

    site = open_site(site_file, lenient=True)
    history = open_history(site, store, since, until, out)
    count, rows, what = {
        "samples": (len(history.samples), export.sample_rows(site, history.samples), "samples"),
        "cycles": (len(history.cycles), export.cycle_rows(site, history.cycles), "cycles"),
        "audit": (len(history.audit), export.audit_rows(site, history.audit), "audit entries"),
    }[table]
    if not count:
        raise nothing_recorded(site, store, what)
    write_file(out, export.as_csv(rows))
    if as_json:
        print_json({"out": str(out), "table": table, "records": count})
    else:
        console().print(f"Wrote {count} {what} to {out}", soft_wrap=True)
