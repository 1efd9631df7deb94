"""Gathers the commands, and turns failures into exit codes."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from mpc.cli import commands
from mpc.cli.output import Failure
from mpc.config.errors import InputError


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("wellfield-mpc"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run a groundwater well field at the least pumping cost."""


def build_app(only: str | None = None) -> typer.Typer:
    """Each module in `commands` gives a `command` function and the `PANEL` that lists it."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = {module.name.replace("_", "-"): module.name for module in pkgutil.iter_modules(commands.__path__)}
    for name in [only] if only in names else names:
        module = importlib.import_module(f"{commands.__name__}.{names[name]}")
        app.command(name, rich_help_panel=module.PANEL)(module.command)
    return app


def main() -> None:
    # The matrices are small: more threads only compete with the event loop.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Units and names have letters that an old console's code page may lack.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="wellmpc")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except Failure as error:
        print(error, file=sys.stderr)
        sys.exit(1)
