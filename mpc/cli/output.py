"""How commands print."""

import json
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


class Failure(Exception):
    """A command failed for a reason other than wrong input. It prints the message and exits with 1."""


def console(*, stderr: bool = False) -> "Console":
    """A console without markup, so that users' names stay text."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))
