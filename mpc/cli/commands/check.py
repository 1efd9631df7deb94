"""`wellmpc check`"""

from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import Failure, print_json
from mpc.config.errors import InputError, Mistake

if TYPE_CHECKING:
    from mpc.config.site import Site
    from mpc.opcua.plant.inspection import Inspection, TagReport

PANEL = "Commission"


def command(
    site_file: SiteFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read every tag from the PLC. Nothing is written.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a site file, and show what the field can deliver and what looks wrong."""
    import time
    from dataclasses import replace

    from mpc.cli.check_view import check_document, show_check
    from mpc.commission.survey import survey

    site, now = open_site(site_file, warn=False), time.time()
    plant, failure = _inspect(site) if connect else (None, None)
    tags, of_plant = (plant.tags, plant.warnings) if plant else (None, [])
    found = survey(site, now)
    found = replace(found, warnings=(*found.warnings, *of_plant, *_suspect_readings(site, tags or [], now)))
    if as_json:
        print_json(check_document(site, found, tags))
    else:
        show_check(site, found, tags)
    if failure:
        raise failure
    wrong = [
        Mistake(
            f"{site_file}: tag {report.tag.label} ({report.tag.node})",
            report.problem,
            "Correct the tag in the site file, or in the PLC",
        )
        for report in tags or []
        if report.problem
    ]
    if wrong:
        raise InputError(wrong)


def _inspect(site: "Site") -> tuple["Inspection | None", Failure | None]:
    """Read the tags. A failure is returned, so that it does not hide the rest of the report."""
    import asyncio

    from mpc.control.link import LinkError
    from mpc.opcua.plant.inspection import inspect_plant

    try:
        return asyncio.run(inspect_plant(site)), None
    except LinkError as error:
        return None, Failure(f"The tags were not checked: {error}")


def _suspect_readings(site: "Site", tags: "list[TagReport]", now: float) -> list[Mistake]:
    from mpc.commission.unit_checks import suspect_reading

    found = (suspect_reading(site, r.tag, r.tag.to_si(r.raw), now) for r in tags if r.raw is not None)
    return [warning for warning in found if warning]
