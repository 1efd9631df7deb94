"""Arguments that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.output import console
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.config.site import Site

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Such as 2025-03-01T06:00; in the site's time zone unless it has its own."
    ),
]


def open_site(path: Path, *, warn: bool = True, lenient: bool = False) -> "Site":
    """Load a site, and tell the user what was assumed. `lenient` lets a broken series file pass."""
    from mpc.config.load import load_site, load_site_leniently

    site = load_site_leniently(path) if lenient else load_site(path)
    for note in site.notes:
        console(stderr=True).print(f"Note: {note}", soft_wrap=True)
    for doubt in site.doubts if warn else ():
        console(stderr=True).print(f"Warning: {doubt}", soft_wrap=True)
    return site


def parse_time(text: str, site: "Site", option: str = "--start") -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError.at(option, f"'{text}' is not a time", "Write it as 2025-03-01T06:00") from None
    if not 1971 <= moment.year <= 2200:
        raise InputError.at(option, f"the year {moment.year} is out of range", "Use one from 1971 to 2200")
    return (moment if moment.tzinfo else moment.replace(tzinfo=site.zone)).timestamp()
