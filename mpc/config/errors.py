"""How bad input is reported: every mistake names its place, its cause and a remedy."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self

_MOST_CHOICES = 20  # that a remedy lists


@dataclass(frozen=True)
class Mistake:
    """One thing that is wrong in a user's input."""

    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."


class InputError(Exception):
    """A user's file or argument is wrong. Commands print it and exit with 2."""

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(map(str, self.mistakes))

    @classmethod
    def at(cls, place: object, cause: str, remedy: str) -> Self:
        return cls([Mistake(str(place), cause, remedy)])


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest one, or else the choices."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if nearest := get_close_matches(word.casefold(), folded, n=1):
        return f"Use '{folded[nearest[0]]}' if that is what was meant"
    if not names:
        return "Define it first"
    return f"Use one of: {', '.join(names[:_MOST_CHOICES])}{', …' if len(names) > _MOST_CHOICES else ''}"
