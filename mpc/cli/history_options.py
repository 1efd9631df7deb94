"""What the commands that read a daemon's history share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import parse_time
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.config.site import Site
    from mpc.daemon.history import History

Since = Annotated[
    str | None, typer.Option(metavar="TIME", help="Leave out what began before this, such as 2025-03-01.")
]
Until = Annotated[
    str | None, typer.Option(metavar="TIME", help="Leave out what began at this time or later.")
]
StorePath = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Read this store or state folder, not the site's own.")
]


def open_history(
    site: "Site", store: Path | None, since: str | None, until: str | None, out: Path
) -> "History":
    from mpc.daemon.history import read_history

    first = None if since is None else parse_time(since, site, "--since")
    last = None if until is None else parse_time(until, site, "--until")
    if first is not None and last is not None and first >= last:
        raise InputError.at("--until", f"{until} is not after --since {since}", "Give a later time")
    if out.resolve() in (site.path.resolve(), store and store.resolve()) or ".sqlite3" in out.name:
        raise InputError.at("--out", f"{out} would replace a site file or a store", "Choose another name")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError.at("--out", f"{out} is not a file in a folder that exists", "Choose another path")
    return read_history(site, store, first, last)


def nothing_recorded(site: "Site", store: Path | None, what: str) -> InputError:
    remedy = "Let the daemon run for a step, or for history.sample; or widen --since and --until"
    return InputError.at(store or site.state_dir, f"there are no {what} in this period", remedy)
