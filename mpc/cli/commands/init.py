"""`wellmpc init`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mpc.cli.options import AsJson
from mpc.cli.output import print_json
from mpc.config.errors import InputError

PANEL = "Commission"


def command(
    site_file: Annotated[Path, typer.Argument(metavar="[SITE]", help="The file to write.")] = Path(
        "site.toml"
    ),
    example: Annotated[
        Literal["sondersoe", "tank"],
        typer.Option(help="sondersoe: like the paper's field. tank: real pumps, a tank and a tariff."),
    ] = "sondersoe",
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a commented starter site file."""
    from mpc.config.examples import example_text
    from mpc.config.files.text import write_file

    if site_file.exists() and not force:
        raise InputError.at(site_file, "the file exists", "Choose another name, or add --force")
    write_file(site_file, example_text(example))
    if as_json:
        print_json({"file": str(site_file), "example": example})
        return
    print(f"Wrote {site_file}, a synthetic field. Edit it, then run: wellmpc check {site_file}")
    if example == "sondersoe":
        print("For efficiency curves, a tank and a tariff, start from --example tank.")
