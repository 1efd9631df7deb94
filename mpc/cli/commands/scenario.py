"""`wellmpc scenario`"""

from pathlib import Path
from typing import Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.output import Failure, console, print_json
from mpc.cli.termination import unwind_on_termination
from mpc.config.errors import InputError

PANEL = "Commission"


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Shipped names, or files. All shipped ones if none."),
    ] = None,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Simulate this site. Its real PLC is never contacted.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report as JUnit XML.")] = None,
    only_list: Annotated[bool, typer.Option("--list", help="Describe the scenarios; run none.")] = False,
    as_json: AsJson = False,
) -> None:
    """Play faults on the simulated plant against the daemon, and report pass or fail."""
    import asyncio
    from dataclasses import asdict

    from mpc.config.files.text import write_file
    from mpc.rig import runner
    from mpc.rig.sites import RIG_SITE

    scenarios, out = [runner.find_scenario(name) for name in names or runner.SHIPPED], console(stderr=as_json)
    if only_list:
        if as_json:
            print_json({"scenarios": [{"name": one.name, "about": one.keys.about} for one in scenarios]})
        else:
            out.print(*(f"{one.name:20} {one.keys.about}" for one in scenarios), sep="\n", soft_wrap=True)
        return
    if junit and not junit.absolute().parent.is_dir():
        raise InputError.at(junit, "its folder does not exist", "Make the folder, or choose another path")
    for scenario in scenarios:
        runner.check_scenario(scenario, site or RIG_SITE)
    unwind_on_termination()
    results = []
    for scenario in scenarios:
        results.append(result := asyncio.run(runner.run_scenario(scenario, site or RIG_SITE)))
        out.print(f"{'FAIL' if result.failure else 'pass'}  {result.name} ({result.seconds:.1f} s)")
        if result.failure:
            out.print(f"      {result.failure}", soft_wrap=True)
    if junit:
        write_file(junit, runner.junit(results))
    if as_json:
        reports = [
            {
                "name": r.name,
                "passed": not r.failure,
                "seconds": r.seconds,
                "steps": list(map(asdict, r.steps)),
            }
            for r in results
        ]
        print_json({"scenarios": reports})
    if failed := sum(result.failure is not None for result in results):
        raise Failure(f"{failed} of {len(results)} scenarios failed.")
    out.print(f"{len(results)} of {len(results)} passed.")
