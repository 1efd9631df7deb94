"""`wellmpc report`."""

from pathlib import Path
from typing import Annotated

import typer

from mpc.cli.history_options import Since, StorePath, Until, nothing_recorded, open_history
from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import console, print_json
from mpc.config.errors import InputError

PANEL = "Operate"


def command(
    site_file: SiteFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    since: Since = None,
    until: Until = None,
    store: StorePath = None,
    no_baselines: Annotated[
        bool, typer.Option("--no-baselines", help="Skip the comparison, which is slow on a large network.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Report savings, time in control and wear from the daemon's history."""
    from rich.progress import Progress

    from mpc.config.files.text import write_file
    from mpc.studies.recorded import compare_history
    from mpc.studies.report import render_report
    from mpc.studies.report.control import share_in_control

    site = open_site(site_file)
    cycles = open_history(site, store, since, until, out).cycles
    if not cycles:
        raise nothing_recorded(site, store, "finished cycles")
    errors = console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Simulating the baselines", total=1)
        try:
            comparison = (
                None
                if no_baselines
                else compare_history(site, cycles, lambda done: progress.update(task, completed=done))
            )
        except InputError as error:
            errors.print(f"Note: the report has no baselines. {error}", soft_wrap=True)
            comparison = None
    write_file(out, render_report(site, cycles, comparison, simulated=False))
    if as_json:
        saving = comparison and {
            name: comparison.saving(name) for name in comparison.policies if name != "mpc"
        }
        print_json(
            {"out": str(out), "cycles": len(cycles), "in_control": share_in_control(cycles), "saving": saving}
        )
    else:
        console().print(f"Wrote a report on {len(cycles)} cycles to {out}", soft_wrap=True)
